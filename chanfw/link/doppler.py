"""Doppler spectra that are chosen rather than derived from angles and motion."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import ClassVar

import attrs
import numpy as np

from chanfw import fields
from chanfw.spectra.density import Density
from chanfw.values import Array, Component, returned, supplies


class DopplerSpectrum(Component, ABC):
    """The shape of a Doppler spectrum, over shifts in units of the link's `doppler_hz`.

    Implement `pdf`. Set `extent` if there is power beyond ±1, and supply `quantile` if the
    density is infinite somewhere.
    """

    kind: ClassVar[str] = "doppler"

    @abstractmethod
    def pdf(self, shift: Array) -> Array:
        """Return the density at shifts within ±`extent`. It need not be normalised."""

    def quantile(self, probability: Array) -> Array:
        """Map uniform numbers in [0, 1) to shifts that have this spectrum."""
        return self._density.quantile(probability) * (self._extent / np.pi)

    @property
    def _extent(self) -> float:
        return float(getattr(self, "extent", 1.0))

    def _on_circle(self, angle: Array) -> Array:
        return self.pdf(angle * (self._extent / np.pi))

    @cached_property
    def _density(self) -> Density:
        return Density(self, self._on_circle, np.zeros(1))

    def _shifts(self, uniform: Array) -> Array:
        own = supplies(self, "quantile", "pdf")
        quantile: Callable[..., Array] = type(self).quantile if own else DopplerSpectrum.quantile
        shifts = quantile(self, uniform.ravel())
        return returned(self, "quantile", shifts, (uniform.size,), real=True).reshape(uniform.shape)

    def _autocorrelation(self, turns: float) -> complex:
        """Return E[exp(-2πj · shift · turns)]."""
        if supplies(self, "quantile", "pdf"):
            count = 4096 + 64 * math.ceil(abs(turns) * self._extent)
            shift = self._shifts((np.arange(count) + 0.5) / count)
            return complex(np.exp(-2j * np.pi * turns * shift).mean())
        angle, weight = self._density.rule(2 * abs(turns) * self._extent, np.empty(0))
        return complex(np.exp(-2j * turns * self._extent * angle) @ weight)


@attrs.frozen
class JakesDoppler(DopplerSpectrum):
    """Clarke and Jakes's spectrum 1 / √(1 - f²), whose autocorrelation is J0(2π f_D τ)."""

    def pdf(self, shift: Array) -> Array:
        """Return the density."""
        return np.asarray(1 / (np.pi * np.sqrt(1 - shift**2)))

    def quantile(self, probability: Array) -> Array:
        """Invert the distribution function."""
        return np.asarray(-np.cos(np.pi * probability))


@attrs.frozen
class FlatDoppler(DopplerSpectrum):
    """Equal power at all shifts up to `doppler_hz`."""

    def pdf(self, shift: Array) -> Array:
        """Return the density."""
        return np.full(shift.shape, 0.5)


@attrs.frozen
class GaussianDoppler(DopplerSpectrum):
    """A Gaussian whose standard deviation is `spread` times `doppler_hz`.

    The default gives the same RMS Doppler spread as Jakes's spectrum.
    """

    spread: float = attrs.field(default=math.sqrt(0.5), validator=fields.real(above=0))

    @property
    def extent(self) -> float:
        """Six standard deviations."""
        return 6 * self.spread

    def pdf(self, shift: Array) -> Array:
        """Return the shape."""
        return np.exp(-0.5 * (shift / self.spread) ** 2)


@attrs.frozen
class BellDoppler(DopplerSpectrum):
    """The IEEE 802.11n bell 1 / (1 + 9 f²), cut at `extent` times `doppler_hz`."""

    extent: float = attrs.field(default=5.0, validator=fields.real(high=1000, above=0))

    def pdf(self, shift: Array) -> Array:
        """Return the shape."""
        return np.asarray(1 / (1 + 9 * shift**2))
