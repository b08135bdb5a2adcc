"""What the families that are symmetric about a mean direction share."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, ChanfwError
from chanfw.numerics.phasors import harmonics
from chanfw.numerics.quadrature import wrap
from chanfw.spectra.angles import has_formula
from chanfw.spectra.base import AngularSpectrum

_PLANE_WAVE = 1e-10  # radians of spread; its effect on any allowed array is below 1e-10
_TINY = 1e-30  # a spread in radians that stands in for none


class Symmetric(AngularSpectrum, ABC):
    """A shape on the real line, moved to `mean_deg` and wrapped round the circle."""

    mean_deg: float

    @property
    @abstractmethod
    def _scale(self) -> float:
        """Roughly the standard deviation, in radians."""

    @property
    def _reach(self) -> float:
        """The largest offset that has power."""
        return math.pi

    @abstractmethod
    def _profile(self, offset: Array) -> Array:
        """Return the density at offsets from 0 to `_reach`."""

    @abstractmethod
    def _harmonics(self, orders: Array) -> Array:
        """Return E[cos(m · offset)] for the orders 0, 1, 2, ..."""

    @property
    def _mean(self) -> float:
        return math.radians(math.remainder(self.mean_deg, 360))

    @property
    def is_plane_wave(self) -> bool:
        """Whether it has no spread."""
        return self._scale < _PLANE_WAVE and has_formula(self, "fourier")

    @override
    def pdf(self, azimuth: Array) -> Array:
        """Return the density, per radian."""
        if self._scale < _PLANE_WAVE:
            raise ChanfwError(f"{self!r} is a plane wave, which has no density. Give it a spread.")
        offset = wrap(np.asarray(azimuth, float) - self._mean)
        turns = math.ceil((self._reach - math.pi) / (2 * math.pi))
        total = np.zeros(offset.shape)
        for turn in range(-turns, turns + 1):
            distance = abs(offset + 2 * np.pi * turn)
            total += (distance <= self._reach) * self._profile(np.minimum(distance, self._reach))
        return total

    @override
    def breakpoints(self) -> Array:
        """Return the peak, the ends, and steps that lead away from a narrow peak."""
        steps = np.minimum(self._scale * 2.0 ** np.arange(6), self._reach)
        return np.asarray(
            self._mean + np.concatenate([[0, self._reach, -self._reach], steps, -steps])
        )

    @override
    def fourier(self, order: int) -> Array:
        """Return the Fourier coefficients, in closed form."""
        orders = np.arange(order + 1.0)
        turning: Array = np.exp((1j * self._mean) * orders)
        return turning if self._scale < _PLANE_WAVE else turning * self._harmonics(orders)

    @classmethod
    @override
    def fourier_batch(cls, spectra: Sequence[Any], order: int) -> Array:
        """Return the closed form for many spectra at once."""
        turns = np.array([spectrum.mean_deg for spectrum in spectra]) % 360 / 360
        return np.asarray(harmonics(turns, order + 1) * cls._harmonics_of(spectra, order))

    @classmethod
    def _harmonics_of(cls, spectra: Sequence[Any], order: int) -> Array:
        orders = np.arange(order + 1.0)
        ones = np.ones(order + 1)
        return np.array([ones if s.is_plane_wave else cls._harmonics(s, orders) for s in spectra])

    @property
    @override
    def circular_mean_deg(self) -> float:
        """The axis of symmetry, within ±180°."""
        if has_formula(self, "fourier"):
            return math.remainder(self.mean_deg, 360)
        return super().circular_mean_deg


@attrs.frozen
class Spread(Symmetric):
    """A shape of standard deviation `spread_deg`, whose harmonics are its `characteristic`."""

    mean_deg: float = attrs.field(validator=fields.real())
    spread_deg: float = attrs.field(validator=fields.real(0, 360))

    @property
    @override
    def _scale(self) -> float:
        return math.radians(self.spread_deg)

    @override
    def _harmonics(self, orders: Array) -> Array:
        return self.characteristic(orders)


@attrs.frozen
class Truncated(Spread):
    """A shape of standard deviation `spread_deg`, cut at ±`limit_deg` and renormalised."""

    limit_deg: float = attrs.field(default=180.0, validator=fields.real(1e-3, 180))

    @property
    @override
    def _reach(self) -> float:
        return math.radians(self.limit_deg)

    @staticmethod
    @abstractmethod
    def _transform(scale: Any, reach: Any, x: Array) -> Array:
        """Return E[cos(x · offset)] of the cut shape, for one scale and reach or for columns."""

    @override
    def _harmonics(self, orders: Array) -> Array:
        return self._transform(max(self._scale, _TINY), self._reach, orders)

    @classmethod
    @override
    def _harmonics_of(cls, spectra: Sequence[Any], order: int) -> Array:
        scale, reach = np.radians([(s.spread_deg, s.limit_deg) for s in spectra]).T[..., None]
        shared = reach[0] if (reach == reach[0]).all() else reach
        return cls._transform(scale.clip(_TINY), shared, np.arange(order + 1.0))
