"""Sums of spectra."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, ChanfwError, array_like
from chanfw.spectra.angles import Angles, angles_of, view
from chanfw.spectra.base import AngularSpectrum, is_as_made, relative
from chanfw.spectra.composite import Sum


def _powers(name: str, value: Any) -> Any:
    if isinstance(value, str):
        return fields.choice("width").on(name, value)
    return fields.array(1, low=0).on(name, value)


@attrs.frozen
class Mixture(AngularSpectrum):
    """Several spectra with relative powers: equal, given, or "width" (Zhao's thesis 3.3).

    With `powers="width"` each has power in proportion to its RMS spread, so that uniform
    clusters have one common density.

    >>> import chanfw as cf
    >>> Mixture([cf.Uniform(0, 6), cf.Uniform(40, 2)], "width").shares.round(2)
    array([0.75, 0.25])
    """

    _holds_distances: ClassVar[bool] = True

    spectra: Sequence[AngularSpectrum] = attrs.field(
        validator=fields.sequence(fields.instance(AngularSpectrum))
    )
    powers: Array | str | None = attrs.field(
        default=None,
        converter=array_like,
        validator=fields.Check(_powers, optional=True),
        eq=fields.array_key,
    )

    def __attrs_post_init__(self) -> None:
        self._parts()

    @property
    def shares(self) -> Array:
        """The fraction of the power in each spectrum."""
        if not isinstance(self.powers, str):
            return relative("Mixture.powers", self.powers, len(self.spectra))
        widths = np.array([spectrum.rms_spread_deg for spectrum in self.spectra])
        if not widths.any():
            raise ChanfwError('Mixture.powers is "width", but no spectrum has any. Give numbers.')
        return np.asarray(widths / widths.sum())

    def _parts(self) -> list[tuple[float, AngularSpectrum]]:
        return [(float(s), part) for s, part in zip(self.shares, self.spectra, strict=True) if s]

    @override
    def pdf(self, azimuth: Array) -> Array:
        """Return the density of azimuth, if every part has one."""
        degrees = np.degrees(azimuth)
        return np.asarray(sum(share * part.density(degrees) for share, part in self._parts()))

    @override
    def breakpoints(self) -> Array:
        """Return those of all parts."""
        return np.concatenate([np.ravel(part.breakpoints()) for _, part in self._parts()])

    @override
    def fourier(self, order: int) -> Array:
        """Return the weighted sum of the parts' coefficients."""
        return np.asarray(sum(share * part.coefficients(order) for share, part in self._parts()))


@view.register
def _mixture(spectrum: Mixture) -> Angles:
    if not is_as_made(spectrum, Mixture):
        return Angles(spectrum)
    parts = zip(spectrum.shares, spectrum.spectra, strict=True)
    return Sum(spectrum, [(float(share), angles_of(part)) for share, part in parts if share])
