"""Doppler spectra that are chosen rather than derived from angles and motion."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, Component, Memo, lazy, returned, supplies
from chanfw.spectra.density import Density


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
        return shifts_of(self).by_density(probability)


class Shifts:
    """A checked view of a Doppler spectrum."""

    def __init__(self, spectrum: DopplerSpectrum) -> None:
        self._spectrum, self._extent = spectrum, float(getattr(spectrum, "extent", 1.0))
        self._own = supplies(spectrum, "quantile", "pdf")

    def _on_circle(self, angle: Array) -> Array:
        return self._spectrum.pdf(angle * (self._extent / np.pi))

    @lazy
    def _density(self) -> Density:
        return Density(self._spectrum, self._on_circle, np.zeros(1))

    def by_density(self, probability: Array) -> Array:
        """Invert the distribution function of `pdf`."""
        return self._density.quantile(probability) * (self._extent / np.pi)

    def quantile(self, uniform: Array) -> Array:
        """Map uniform numbers of any shape to shifts."""
        shifts = (self._spectrum.quantile if self._own else self.by_density)(uniform.ravel())
        checked = returned(self._spectrum, "quantile", shifts, (uniform.size,), real=True)
        return checked.reshape(uniform.shape)

    def autocorrelation(self, turns: float) -> complex:
        """Return E[exp(-2πj · shift · turns)]."""
        if self._own:
            count = 4096 + 64 * math.ceil(abs(turns) * self._extent)
            shift = self.quantile((np.arange(count) + 0.5) / count)
            return complex(np.exp(-2j * np.pi * turns * shift).mean())
        angle, weight = self._density.rule(2 * abs(turns) * self._extent, np.empty(0))
        return complex(np.exp(-2j * turns * self._extent * angle) @ weight)


shifts_of = Memo(Shifts, 16)


@attrs.frozen
class JakesDoppler(DopplerSpectrum):
    """Clarke and Jakes's spectrum 1 / √(1 - f²), whose autocorrelation is J0(2π f_D τ)."""

    @override
    def pdf(self, shift: Array) -> Array:
        """Return the density."""
        return np.asarray(1 / (np.pi * np.sqrt(1 - shift**2)))

    @override
    def quantile(self, probability: Array) -> Array:
        """Invert the distribution function."""
        return np.asarray(-np.cos(np.pi * probability))


@attrs.frozen
class FlatDoppler(DopplerSpectrum):
    """Equal power at all shifts up to `doppler_hz`."""

    @override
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

    @override
    def pdf(self, shift: Array) -> Array:
        """Return the shape."""
        return np.exp(-0.5 * (shift / self.spread) ** 2)


@attrs.frozen
class BellDoppler(DopplerSpectrum):
    """The IEEE 802.11n bell 1 / (1 + 9 f²), cut at `extent` times `doppler_hz`."""

    extent: float = attrs.field(default=5.0, validator=fields.real(high=1000, above=0))

    @override
    def pdf(self, shift: Array) -> Array:
        """Return the shape."""
        return np.asarray(1 / (1 + 9 * shift**2))
