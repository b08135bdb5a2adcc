"""The antennas of 3GPP TR 38.901, 7.3."""

from __future__ import annotations

import attrs
import numpy as np
from typing_extensions import override

import chanfw as cf

_SLANTS = {"cross": (-45, 45), "vh": (0, 90), "vertical": (0,), "horizontal": (90,)}
_COUNT = cf.fields.integer(1, 4096)
_LENGTH = cf.fields.real(0)


@attrs.frozen
class SectorPattern(cf.ElementPattern):
    """The element of TR 38.901, Table 7.3-1: parabolic in dB, down to a floor.

    >>> round(20 * float(np.log10(SectorPattern().amplitude(np.zeros(1), np.zeros(1))[0])), 9)
    8.0
    """

    beamwidth_deg: float = attrs.field(default=65.0, validator=cf.fields.real(1, 360))
    vertical_beamwidth_deg: float = attrs.field(default=65.0, validator=cf.fields.real(1, 360))
    floor_db: float = attrs.field(default=30.0, validator=cf.fields.real(0, 200))
    gain_dbi: float = attrs.field(default=8.0, validator=cf.fields.real(-100, 100))

    @override
    def amplitude(self, azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
        """Return the square root of the gain. Both cuts share one floor, as in the standard."""
        across = azimuth / np.radians(self.beamwidth_deg)
        along = elevation / np.radians(self.vertical_beamwidth_deg)
        level_db = self.gain_dbi - np.minimum(12 * (across**2 + along**2), self.floor_db)
        return np.asarray(np.exp(level_db * (np.log(10) / 20)))


@attrs.frozen
class Subarray(cf.ElementPattern):
    """Elements that feed one port, with a beam that is lowered electrically: TR 38.901, (7.3-1).

    The weights have unit norm, so the peak gain is that of the `element` times their number.

    >>> column = Subarray(10, downtilt_deg=12, element=None)
    >>> (column.amplitude(np.zeros(1), np.radians([-12])) ** 2).round(9)
    array([10.])
    """

    rows: int = attrs.field(validator=_COUNT)
    columns: int = attrs.field(default=1, validator=_COUNT)
    downtilt_deg: float = attrs.field(default=0.0, validator=cf.fields.real(-90, 90))
    element: cf.ElementPattern | None = attrs.field(
        kw_only=True,
        default=SectorPattern(),
        validator=cf.fields.instance(cf.ElementPattern, optional=True),
    )
    spacing: float = attrs.field(kw_only=True, default=0.5, validator=_LENGTH)
    vertical_spacing: float = attrs.field(kw_only=True, default=0.5, validator=_LENGTH)

    @override
    def amplitude(self, azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
        """Return the element's amplitude times the array factor about the centre."""
        found = 1 if self.element is None else self.element.amplitude(azimuth, elevation)
        up = np.sin(elevation) + np.sin(np.radians(self.downtilt_deg))
        found = found * _line_factor(self.rows, self.vertical_spacing * up)
        if self.columns > 1:
            across = np.cos(elevation) * np.sin(azimuth)
            found = found * _line_factor(self.columns, self.spacing * across)
        return np.asarray(found)


def _line_factor(count: int, turns: np.ndarray) -> np.ndarray:
    """Return the sum of so many centred phasors, each `turns` ahead of the last, over √count."""
    whole = np.rint(turns)
    angle = np.pi * (turns - whole) + 1e-300  # which keeps 0 / 0 away
    sign = 1 if count % 2 else 1 - 2 * (whole % 2)
    return np.asarray(np.sin(count * angle) / np.sin(angle) * (sign / count**0.5))


@attrs.frozen
class Panel(cf.ArrayGeometry):
    """A centred array of one or more panels that faces +x, as in TR 38.901, Figure 7.3-1.

    `polarisation` is "cross" (-45° and 45°), "vh", "vertical" or "horizontal". Elements count
    down each column, then along y, then through the second polarisation, then through the panels.
    Lengths are in wavelengths, and panels lie edge to edge unless gaps are given. The three turns
    are the standard's bearing, downtilt and slant. `pattern=None` is isotropic.

    >>> len(Panel(rows=4, columns=4))
    32
    """

    rows: int = attrs.field(validator=_COUNT)
    columns: int = attrs.field(validator=_COUNT)
    polarisation: str = attrs.field(default="cross", validator=cf.fields.choice(*_SLANTS))
    pattern: cf.ElementPattern | None = attrs.field(
        kw_only=True,
        default=SectorPattern(),
        validator=cf.fields.instance(cf.ElementPattern, optional=True),
    )
    spacing: float = attrs.field(kw_only=True, default=0.5, validator=_LENGTH)
    vertical_spacing: float = attrs.field(kw_only=True, default=0.5, validator=_LENGTH)
    panel_rows: int = attrs.field(kw_only=True, default=1, validator=_COUNT)
    panel_columns: int = attrs.field(kw_only=True, default=1, validator=_COUNT)
    gap: float = attrs.field(kw_only=True, default=0.0, validator=_LENGTH)
    vertical_gap: float = attrs.field(kw_only=True, default=0.0, validator=_LENGTH)
    rotation_deg: float = attrs.field(kw_only=True, default=0.0, validator=cf.fields.real())
    tilt_deg: float = attrs.field(kw_only=True, default=0.0, validator=cf.fields.real())
    roll_deg: float = attrs.field(kw_only=True, default=0.0, validator=cf.fields.real())

    def __attrs_post_init__(self) -> None:
        len(self)  # checks the count and the aperture

    @property
    def _indices(self) -> np.ndarray:
        slants = len(_SLANTS[self.polarisation])
        count = self.panel_columns * self.panel_rows * slants * self.columns * self.rows
        _COUNT.on("The element count of Panel", count)
        return np.indices(
            (self.panel_columns, self.panel_rows, slants, self.columns, self.rows)
        ).reshape(5, -1)

    @property
    @override
    def positions(self) -> np.ndarray:
        """The elements' places before any rotation."""
        panel_column, panel_row, _, column, row = self._indices
        y = (panel_column * self.columns + column) * self.spacing + panel_column * self.gap
        z = (panel_row * self.rows + row) * self.vertical_spacing + panel_row * self.vertical_gap
        return np.stack([0 * y, y - y.mean(), z.mean() - z], axis=1)

    @property
    def slant_deg(self) -> np.ndarray:
        """Each element's polarisation."""
        return np.asarray(np.array(_SLANTS[self.polarisation])[self._indices[2]])
