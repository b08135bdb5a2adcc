"""Elements with patterns in closed form. Each is lossless: its gain averages to 1."""

from __future__ import annotations

from abc import abstractmethod

import attrs
import numpy as np
from typing_extensions import override

import chanfw as cf


class _Lossless(cf.ElementPattern):
    @abstractmethod
    def _shape(self, azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
        """Return the amplitude on any scale."""

    @cf.fields.derived
    def _scale(self) -> float:
        points, weights = np.polynomial.legendre.leggauss(96)
        front = points * np.pi / 2
        azimuth, elevation = np.meshgrid(np.append(front, front + np.pi), front)
        power = self._shape(azimuth, elevation) ** 2 * np.cos(elevation)
        return float((weights @ power @ np.tile(weights, 2) * np.pi / 16) ** -0.5)

    @override
    def amplitude(self, azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
        """Return the square root of the gain, with the sign of each lobe."""
        return np.asarray(self._scale * self._shape(azimuth, elevation))


@attrs.frozen
class Dipole(_Lossless):
    """A thin, centre-fed dipole along z, `length` wavelengths long, with a sinusoidal current.

    >>> round(float(Dipole().amplitude(np.zeros(1), np.zeros(1))[0] ** 2), 2)
    1.64
    """

    length: float = attrs.field(default=0.5, validator=cf.fields.real(0, 5))

    @override
    def _shape(self, azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
        # (cos(πL sin el) - cos πL) / cos el as a product, which is finite at the poles.
        half, rise = self.length / 2, np.sin(elevation)
        return np.asarray(
            np.cos(elevation) * np.sinc(half * (1 + rise)) * np.sinc(half * (1 - rise))
        )


@attrs.frozen
class Patch(_Lossless):
    """A rectangular patch on an endless ground plane, facing +x and polarised along z.

    It is the two-slot model: slots `width` long, `length` apart, in free-space wavelengths.
    """

    width: float = attrs.field(default=0.4, validator=cf.fields.real(0, 2))
    length: float = attrs.field(default=0.33, validator=cf.fields.real(0, 0.5))

    @override
    def _shape(self, azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
        side = np.sin(azimuth) * np.cos(elevation)
        slots = np.sqrt(1 - side**2) * np.sinc(self.width * side)
        return np.asarray(
            slots * np.cos(np.pi * self.length * np.sin(elevation)) * (np.cos(azimuth) >= 0)
        )
