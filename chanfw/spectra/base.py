"""The `AngularSpectrum` contract."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from chanfw import fields, limits
from chanfw.errors import ChanfwError, ContractError
from chanfw.numerics import streams
from chanfw.numerics.phasors import harmonic_sums
from chanfw.numerics.quadrature import wrap
from chanfw.numerics.streams import Seed
from chanfw.spectra.density import Density
from chanfw.values import Array, Component, returned, supplies

Directions = tuple[Array, Array | None]  # azimuth, and elevation unless all are on the horizon

_NO_EDGES = np.empty(0)
_SAMPLING_BANDWIDTH = 256


class Nodes(NamedTuple):
    """Directions in radians, and weights that stand for a spectrum in integrals."""

    azimuth: Array
    elevation: Array | None
    weight: Array


class Lobe(NamedTuple):
    """A share of the power whose azimuth and elevation are independent."""

    power: float
    azimuth: "AngularSpectrum"
    elevation: "AngularSpectrum | None"


class AngularSpectrum(Component):
    """How power is spread over direction.

    Implement `pdf`. The rest is derived numerically, unless you supply `fourier`, `quantile`,
    `draw`, `characteristic` or `breakpoints`. Point masses and spectra with elevation implement
    `nodes` instead of `pdf`. These members take and return radians; the others use degrees.
    """

    kind: ClassVar[str] = "spectrum"

    def pdf(self, azimuth: Array) -> Array:
        """Return the density at azimuths in [-π, π). It need not be normalised."""
        if supplies(self, "nodes", "pdf"):
            raise ChanfwError(f"{type(self).__name__} has no density. Use its nodes or samples.")
        raise ContractError(f"{type(self).__name__} is not complete. Implement pdf(azimuth).")

    def breakpoints(self) -> ArrayLike:
        """Return azimuths of kinks, jumps and peaks narrower than 0.02°."""
        return _NO_EDGES

    def nodes(self, bandwidth: float) -> tuple[Array, Array | None, Array]:
        """Return azimuths, elevations (or `None`) and weights that stand for the spectrum.

        They integrate functions whose phase turns by up to `bandwidth` radians per radian.
        """
        return self._rule(bandwidth)

    def fourier(self, order: int) -> Array:
        """Return E[exp(j m azimuth)] for m = 0, ..., order."""
        return self._fourier_by_rule(order)

    def quantile(self, probability: Array) -> Array:
        """Map uniform numbers in [0, 1) to azimuths that have this spectrum."""
        return self._place(probability, np.random.default_rng(0))[0]

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Return `size` random azimuths."""
        return self._scatter((size,), rng)[0]

    def characteristic(self, x: Array) -> Array:
        """Return E[exp(j x β)] for real x, where β is the offset from the mean direction."""
        offset, weight = self._offsets(float(np.max(np.abs(x), initial=0)))
        values = [np.exp(1j * each * offset) @ weight for each in np.ravel(x)]
        return np.reshape(values, np.shape(x))

    def density(self, azimuth_deg: ArrayLike) -> Array:
        """Return the normalised density, per radian, at any azimuths."""
        azimuth = np.radians(fields.array(None, empty=True).on("azimuth_deg", azimuth_deg))
        return np.asarray(
            self._density(wrap(azimuth.ravel())).reshape(np.shape(azimuth)) / self._density.total
        )

    def coefficients(self, order: int) -> Array:
        """Return the Fourier coefficients E[exp(j m azimuth)] for m = 0, ..., order."""
        order = fields.integer(0, 10**6).on("order", order)
        if not supplies(self, "fourier", "pdf"):
            return self._fourier_by_rule(order)
        values = returned(self, "fourier", self.fourier(order), (order + 1,))
        if abs(values[0] - 1) > 1e-9:
            raise ContractError(
                f"{type(self).__name__}.fourier gives {values[0]} for m = 0. Normalise it to 1."
            )
        return values

    def sample_deg(self, size: int, *, rng: Seed = None) -> Array:
        """Return `size` random azimuths in [-180, 180)."""
        size = fields.integer(0).on("size", size)
        limits.check_memory("The sample", (size,), 8, "Draw it in parts")
        return np.degrees(wrap(self._scatter((size,), streams.generator(rng))[0]))

    @property
    def circular_mean_deg(self) -> float:
        """The direction of E[exp(j azimuth)], or 0 where that vanishes."""
        first = self.coefficients(1)[1]
        return math.degrees(np.angle(first)) if abs(first) > 1e-12 else 0.0

    @cached_property
    def rms_spread_deg(self) -> float:
        """The root mean square of the offset from the mean direction, taken within ±180°."""
        offset, weight = self._offsets(8)
        return math.degrees(math.sqrt(weight @ offset**2))

    # The members below are how the rest of chanfw reads a spectrum, whichever members it has.

    @cached_property
    def _density(self) -> Density:
        hints = self.breakpoints() if supplies(self, "breakpoints", "pdf") else _NO_EDGES
        return Density(self, self.pdf, np.ravel(np.asarray(hints, float)))

    @property
    def _by_nodes(self) -> bool:
        return supplies(self, "nodes", "pdf")

    def _rule(self, bandwidth: float, edges: Array = _NO_EDGES) -> Nodes:
        """Return checked nodes, for an integrand that may have kinks at `edges`."""
        if not self._by_nodes:
            azimuth, weight = self._density.rule(bandwidth, edges)
            return Nodes(azimuth, None, weight)
        azimuth, elevation, weight = self.nodes(bandwidth)
        shape = (np.size(azimuth),)
        azimuth, weight = (returned(self, "nodes", v, shape, real=True) for v in (azimuth, weight))
        if weight.sum() <= 0 or weight.min() < 0:
            raise ContractError(
                f"{type(self).__name__}.nodes gives negative or no power. Return weights of at "
                "least 0, not all 0."
            )
        if elevation is not None:
            elevation = returned(self, "nodes", elevation, shape, real=True)
        level = elevation is None or not elevation.any()
        return Nodes(azimuth, None if level else elevation, weight / weight.sum())

    def _azimuth_rule(self, bandwidth: float, edges: Array = _NO_EDGES) -> tuple[Array, Array]:
        rules = [(lobe.power, lobe.azimuth._rule(bandwidth, edges)) for lobe in self._lobes()]
        return (
            np.concatenate([rule.azimuth for _, rule in rules]),
            np.concatenate([power * rule.weight for power, rule in rules]),
        )

    def _fourier_by_rule(self, order: int) -> Array:
        azimuth, weight = self._azimuth_rule(order)
        return harmonic_sums(azimuth / (2 * np.pi), weight, order + 1)

    @classmethod
    def _coefficients_of(cls, spectra: Sequence[Any], order: int) -> Array:
        """Return a row of coefficients for each of several spectra of this class."""
        return np.array([spectrum.coefficients(order) for spectrum in spectra], complex)

    def _offsets(self, bandwidth: float) -> tuple[Array, Array]:
        mean = math.radians(self.circular_mean_deg)
        azimuth, weight = self._azimuth_rule(bandwidth, np.array([mean + np.pi]))
        return wrap(azimuth - mean), weight

    def _lobes(self) -> list[Lobe]:
        return [Lobe(1.0, self, None)]

    @property
    def _planar(self) -> bool:
        """Whether all power is on the horizon."""
        return not self._by_nodes or self._rule(8).elevation is None

    def _place(self, uniform: Array, rng: np.random.Generator) -> Directions:
        """Map uniform numbers to directions, so that even numbers give even directions."""
        if supplies(self, "quantile", "pdf"):
            azimuth = self.quantile(uniform.ravel())
            checked = returned(self, "quantile", azimuth, (uniform.size,), real=True)
            return checked.reshape(uniform.shape), None
        if not self._by_nodes:
            return self._density.quantile(uniform), None
        azimuth, elevation, steps = self._ladder
        if steps is None:
            index = np.minimum((uniform * len(azimuth)).astype(int), len(azimuth) - 1)
        else:
            index = np.searchsorted(steps, uniform, "right")
        return azimuth[index], None if elevation is None else elevation[index]

    @cached_property
    def _ladder(self) -> tuple[Array, Array | None, Array | None]:
        """The nodes to sample from, and their cumulative weights unless all are equal."""
        azimuth, elevation, weight = self._rule(_SAMPLING_BANDWIDTH)
        return azimuth, elevation, np.cumsum(weight)[:-1] if np.ptp(weight) else None

    def _scatter(self, shape: tuple[int, ...], rng: np.random.Generator) -> Directions:
        """Draw independent directions."""
        if supplies(self, "draw", "pdf") and self._planar:
            size = math.prod(shape)
            return returned(self, "draw", self.draw(size, rng), (size,), real=True).reshape(
                shape
            ), None
        return self._place(rng.random(shape), rng)

    def with_elevation(self, elevation: "AngularSpectrum") -> "AngularSpectrum":
        """Return this spectrum with an independent spectrum of elevation angles."""
        from chanfw.spectra.elevated import Elevated

        return Elevated(self, elevation)


def relative(name: str, powers: Array | None, count: int) -> Array:
    """Check that there is a power for each of `count` things, and return them with sum 1."""
    if powers is None:
        return np.full(count, 1 / count)
    if len(powers) != count:
        raise ChanfwError(
            f"{name} has {len(powers)} values, but {count} are needed. Give one each."
        )
    if not powers.any():
        raise ChanfwError(f"{name} is all zeros. Give at least one positive power.")
    scaled = powers / powers.max()
    return np.asarray(scaled / scaled.sum())
