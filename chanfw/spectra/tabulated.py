"""A spectrum from a table."""

from __future__ import annotations

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, ChanfwError, array_like
from chanfw.spectra.base import AngularSpectrum, relative


@attrs.frozen
class Tabulated(AngularSpectrum):
    """Samples of a power density (linear, not dB), joined by straight lines round the circle.

    The angles may be unsorted, uneven, and in 0 to 360 or ±180. A table that covers only a
    sector has no power outside it: the widest gap between angles is left empty if it is over
    180°, or over 45° and more than twice as wide as any other. To have every gap filled, close
    the circle: give both 0 and 360, or both -180 and 180.

    >>> round(Tabulated([350, 0, 10], [0, 1, 0]).rms_spread_deg, 3)
    4.082
    """

    azimuth_deg: Array = attrs.field(
        converter=array_like, validator=fields.array(1), eq=fields.array_key
    )
    powers: Array = attrs.field(
        converter=array_like, validator=fields.array(1, low=0), eq=fields.array_key
    )

    def __attrs_post_init__(self) -> None:
        self._curve  # noqa: B018 - building it checks the table

    @fields.derived
    def _curve(self) -> tuple[Array, Array]:
        """Return rising azimuths over at most one turn, and the normalised density there."""
        powers = relative("Tabulated.powers", self.powers, len(self.azimuth_deg))
        given, counts = np.unique(self.azimuth_deg, return_counts=True)
        if counts.max() > 1:
            raise ChanfwError(
                f"Tabulated.azimuth_deg has {given[counts.argmax()]:g} more than once. "
                "Give each angle once, or use Discrete for separate rays."
            )
        # A table that closes the circle names one direction twice, as 0 and 360.
        angle, index = np.unique(np.round(self.azimuth_deg % 360, 10) % 360, return_inverse=True)
        if len(angle) < 2:
            raise ChanfwError("Tabulated.azimuth_deg has one direction. Give two, or use Discrete.")
        power = np.bincount(index, powers) / np.bincount(index)
        gaps = np.diff(angle, append=angle[0] + 360)
        second, widest = np.sort(gaps)[-2:]
        closed = len(angle) < len(given)
        sector = not closed and (widest > 180 or widest > max(45, 2 * second))
        start = -int(gaps.argmax()) - 1 if sector else 0
        angle, power = np.roll(angle, start), np.roll(power, start)
        angle = angle[0] + (angle - angle[0]) % 360
        if not sector:
            angle, power = np.append(angle, angle[0] + 360), np.append(power, power[0])
        return np.radians(angle), power / np.trapezoid(power, np.radians(angle))

    @override
    def pdf(self, azimuth: Array) -> Array:
        """Return the density, per radian."""
        angle, power = self._curve
        turned = angle[0] + (np.asarray(azimuth) - angle[0]) % (2 * np.pi)
        return np.asarray(np.interp(turned, angle, power, right=0))

    @override
    def breakpoints(self) -> Array:
        """Return the table's angles."""
        return self._curve[0]
