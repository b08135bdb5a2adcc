"""Patterns from samples."""

from __future__ import annotations

import attrs
import numpy as np
from typing_extensions import override

import chanfw as cf

_ROW = cf.fields.array(1)
_BY_VALUE = cf.fields.array_key


def _rising(name: str, angles: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Sort values by angle along their first axis. A direction given twice gets their mean."""
    if len(values) != len(angles):
        raise cf.ChanfwError(
            f"{name} has {len(angles)} angles for {len(values)} values. Give one each."
        )
    distinct, index, counts = np.unique(angles.round(9), return_inverse=True, return_counts=True)
    means = np.zeros((len(distinct), *values.shape[1:]), values.dtype)
    np.add.at(means, index, values)
    return distinct, (means.T / counts).T


def _circle(name: str, degrees: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return samples in order round the circle, with the first again at the end."""
    angles, values = _rising(name, degrees.round(9) % 360, values)
    return np.append(angles, angles[0] + 360), np.concatenate([values, values[:1]])


def _between(grid: np.ndarray, angles: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the samples below and above each angle, and the weight of the one above."""
    place = np.interp(angles, grid, np.arange(len(grid)))
    below = np.minimum(place.astype(int), max(0, len(grid) - 2))
    return below, np.minimum(below + 1, len(grid) - 1), place - below


@attrs.frozen
class TabulatedPattern(cf.ElementPattern):
    """Complex amplitudes over azimuth, or of shape (azimuths, elevations).

    Magnitude and phase are interpolated apart, so a turning phase loses no gain. A gap in azimuth
    of over 90° and over twice any other has no gain. Beyond the elevations, the nearest holds.
    """

    azimuth_deg: np.ndarray = attrs.field(validator=_ROW, eq=_BY_VALUE)
    amplitudes: np.ndarray = attrs.field(validator=cf.fields.array(None, complex), eq=_BY_VALUE)
    elevation_deg: np.ndarray | None = attrs.field(
        default=None, validator=cf.fields.array(1, optional=True), eq=_BY_VALUE
    )

    def __attrs_post_init__(self) -> None:
        self._grid  # noqa: B018 - building it checks the samples

    @cf.fields.derived
    def _grid(self) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
        """The azimuths, which of their gaps have gain, the elevations and the amplitudes."""
        heights = np.zeros(1) if self.elevation_deg is None else self.elevation_deg
        shape = (len(self.azimuth_deg), len(heights))[: 1 if self.elevation_deg is None else 2]
        if self.amplitudes.shape != shape:
            raise cf.ChanfwError(
                f"TabulatedPattern.amplitudes has shape {self.amplitudes.shape}. "
                f"Give shape {shape}."
            )
        cf.fields.real(high=90).on("The largest |elevation_deg|", abs(heights).max())
        azimuths, values = _circle(
            "azimuth_deg", self.azimuth_deg, self.amplitudes.reshape(shape[0], -1)
        )
        elevations, values = _rising("elevation_deg", heights, values.T)
        gaps = np.diff(azimuths)
        return azimuths, gaps <= max(90, 2 * np.sort(gaps)[-2:][0]), elevations, values.T

    @override
    def amplitude(self, azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
        """Interpolate between the four nearest samples."""
        azimuths, covered, elevations, values = self._grid
        left, right, across = _between(
            azimuths, azimuths[0] + (np.degrees(azimuth) - azimuths[0]) % 360
        )
        low, high, up = _between(elevations, np.degrees(elevation))
        corners = values[np.stack([left, right, left, right]), np.stack([low, low, high, high])]
        weights = np.stack(
            [(1 - across) * (1 - up), across * (1 - up), (1 - across) * up, across * up]
        )
        magnitude = (weights * abs(corners)).sum(axis=0) * (
            covered[left] | (abs(across - 0.5) > 0.5 - 1e-12)
        )
        return np.asarray(magnitude * np.exp(1j * np.angle((weights * corners).sum(axis=0))))


@attrs.frozen
class CutsPattern(cf.ElementPattern):
    """A pattern from its horizontal and vertical cuts, each as dB below `gain_dbi`.

    The vertical cut goes round over the top: from the azimuth of the peak if it reaches the peak's
    level, and else from broadside. Off the cuts their losses are added, blending the front and
    back halves of the vertical one: an estimate, not a measurement.
    """

    azimuth_deg: np.ndarray = attrs.field(validator=_ROW, eq=_BY_VALUE)
    horizontal_db: np.ndarray = attrs.field(validator=_ROW, eq=_BY_VALUE)
    elevation_deg: np.ndarray = attrs.field(validator=_ROW, eq=_BY_VALUE)
    vertical_db: np.ndarray = attrs.field(validator=_ROW, eq=_BY_VALUE)
    gain_dbi: float = attrs.field(default=0.0, validator=cf.fields.real(-100, 100))

    def __attrs_post_init__(self) -> None:
        self._cuts  # noqa: B018 - building them checks the samples

    @cf.fields.derived
    def _cuts(self) -> list[tuple[np.ndarray, np.ndarray]]:
        return [
            _circle("CutsPattern.azimuth_deg", self.azimuth_deg, self.horizontal_db),
            _circle("CutsPattern.elevation_deg", self.elevation_deg, self.vertical_db),
        ]

    def _loss(self, cut: int, radians: np.ndarray | float) -> np.ndarray:
        angles, losses = self._cuts[cut]
        return np.asarray(
            np.interp(angles[0] + (np.degrees(radians) - angles[0]) % 360, angles, losses)
        )

    @cf.fields.derived
    def _crossing(self) -> tuple[float, float]:
        """The azimuth of the vertical cut, and how far the horizontal one is above the horizon."""
        (around, across), (over, along) = self._cuts
        least, ahead = across.min(), along[np.cos(np.radians(over)) >= 0].min(initial=np.inf)
        peak = float(np.angle(np.exp(1j * np.radians(around[:-1][across[:-1] == least])).sum()))
        if ahead > along.min() + 1:  # the beam is in the back half
            return 0.0, float(self._loss(1, np.pi) - self._loss(0, np.pi))
        on_horizon, broadside = float(self._loss(1, 0)), float(self._loss(0, 0))
        true_cuts = abs(on_horizon - broadside) <= 0.3 and (
            broadside < least + 1 or least > ahead + 0.5
        )
        if true_cuts or ahead > least + 0.5:
            return 0.0, on_horizon - broadside
        return peak if broadside > least + 1 else 0.0, float(on_horizon - least)

    @cf.fields.derived
    def _height(self) -> float:
        """The elevation of the horizontal cut: the horizon's, or that of a tilted beam's peak."""
        over, along = (own[:-1] for own in self._cuts[1])
        peak = np.angle(np.exp(1j * np.radians(over[along == along.min()])).sum())
        behind = bool(np.cos(peak) < 0)
        level = self._loss(0, np.pi if behind else self._crossing[0])
        on_horizon = abs(level - self._loss(1, np.pi * behind)) <= abs(level - along.min())
        return 0.0 if on_horizon else float(np.arcsin(np.sin(peak)))

    @override
    def amplitude(self, azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
        """Return the square root of the gain."""
        # A tilted beam's horizontal cut runs through its peak, above the level on the horizon.
        bearing, tilt = self._crossing
        front = (1 + np.cos(azimuth - bearing)) / 2
        ahead = self._loss(1, elevation) - self._loss(1, 0) + max(tilt, 0)
        behind = self._loss(1, np.pi - elevation) - self._loss(1, np.pi - self._height)
        if self._height and self._loss(1, np.pi - self._height) < self._loss(1, self._height):
            ahead = self._loss(1, elevation) - self._loss(1, self._height)  # the beam is behind
        loss = self._loss(0, azimuth) + front * ahead + (1 - front) * behind
        least = min(self.horizontal_db.min(), self.vertical_db.min())
        return np.asarray(10 ** ((self.gain_dbi - np.maximum(loss, least)) / 20))
