"""The von Mises-Fisher spectrum."""

from __future__ import annotations

import math
from collections.abc import Sequence

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array
from chanfw.numerics.phasors import frame
from chanfw.spectra.angles import Angles, Nodes, has_formula, view
from chanfw.spectra.sphere import Sphere, SphericalSpectrum

_POINTED = 1e10  # κ, beyond which a few nodes about the mean do for any allowed aperture


def _mean_of_exp(x: Array | float) -> Array:
    """Return (1 - exp(-2x)) / 2x."""
    twice = np.where(abs(np.asarray(x)) < 1e-100, 1e-100, 2 * np.asarray(x))
    return np.asarray(-np.expm1(-twice) / twice)


@attrs.frozen
class VonMisesFisher(SphericalSpectrum):
    """Power ∝ exp(κ cos β) on the sphere, where β is the angle from the mean direction.

    κ = 0 is even over the sphere, and a large κ has a spread of 1 / √κ radians along each axis.

    >>> import chanfw as cf
    >>> R = cf.correlation(cf.ULA(2, 0.25), VonMisesFisher(0, 0, kappa=0))
    >>> round(float(R[1, 0].real), 6)  # 2 / π
    0.63662
    """

    mean_deg: float = attrs.field(validator=fields.real())
    mean_elevation_deg: float = attrs.field(validator=fields.real(-90, 90))
    kappa: float = attrs.field(validator=fields.real(0, 1e300))

    @property
    def _mean(self) -> tuple[float, float]:
        return math.radians(math.remainder(self.mean_deg, 360)), math.radians(
            self.mean_elevation_deg
        )

    @override
    def pdf(self, azimuth: Array, elevation: Array) -> Array:  # type: ignore[override]
        """Return the density, per steradian."""
        around, up = self._mean
        level = np.cos(elevation) * math.cos(up) * np.sin((azimuth - around) / 2) ** 2
        haversine = np.sin((elevation - up) / 2) ** 2 + level
        return np.asarray(
            np.exp(-2 * self.kappa * haversine) / (4 * np.pi * _mean_of_exp(self.kappa))
        )

    @override
    def peaks(self) -> Sequence[tuple[float, float, float]]:
        """Return the one lobe, if it is narrow."""
        return [(*self._mean, self.kappa**-0.5)] if self.kappa > 100 else []

    @override
    def spatial_correlation(self, separations: Array) -> Array:
        """Return κ sinh s / (s sinh κ), in a form that neither overflows nor cancels."""
        scale = max(1, self.kappa)
        kappa, phases = self.kappa / scale, 2 * np.pi * separations
        change = 2j * kappa * (frame(*self._mean)[0] @ phases) - (phases**2).sum(axis=0) / scale
        root = np.sqrt(kappa**2 + change / scale)
        excess = change / np.where(root + kappa == 0, 1, root + kappa)
        return np.asarray(np.exp(excess) * _mean_of_exp(scale * root) / _mean_of_exp(self.kappa))

    @override
    def directions(self, first: Array, second: Array) -> tuple[Array, Array]:
        """Invert the distribution of cos β, and turn evenly about the mean."""
        kappa = max(self.kappa, 1e-100)
        return self.about_mean(-np.log1p(first * math.expm1(-2 * kappa)) / kappa, second)

    def about_mean(self, versine: Array, turns: Array) -> tuple[Array, Array]:
        """Return the directions with these 1 - cos β, at these turns about the mean."""
        across = np.sqrt((versine * (2 - versine)).clip(0)) * np.exp(2j * np.pi * turns)
        x, y, z = frame(*self._mean).T @ [1 - versine, across.real, across.imag]
        return np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))


class _Pointed(Sphere):
    """A lobe too narrow for panels: κ (1 - cos β) is exponential, which suits Laguerre's nodes."""

    @override
    def _nodes(self, around: float, up: float, edges: Array, heights: Array) -> Nodes:
        places, weights = np.polynomial.laguerre.laggauss(16)
        versine, turns = places.repeat(32) / self.spectrum.kappa, np.tile(np.arange(32) / 32, 16)
        azimuth, elevation = self.spectrum.about_mean(versine, turns)
        return Nodes(azimuth, elevation, weights.repeat(32) / 32)


@view.register
def _von_mises_fisher(spectrum: VonMisesFisher) -> Angles:
    pointed = spectrum.kappa > _POINTED and has_formula(spectrum, "about_mean")
    return (_Pointed if pointed else Sphere)(spectrum)
