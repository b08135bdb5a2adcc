"""Clusters and rays that arrive as Poisson processes, drawn anew in each trial."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from scipy import special
from typing_extensions import override

from chanfw.base import Array, lazy, limits
from chanfw.fading.fading import Fading
from chanfw.fading.sinusoids import Part
from chanfw.generators.prepared import PreparedModel
from chanfw.generators.taps import Taps, check_realization
from chanfw.link.link import Link
from chanfw.link.motion import Doppler, Heard
from chanfw.models.old_rays import PreparedRays
from chanfw.models.ray_sums import ray_sum, waves, with_gains
from chanfw.numerics import streams
from chanfw.numerics.phasors import unit_vectors
from chanfw.numerics.threads import blocks
from chanfw.spectra.isotropic import Isotropic
from chanfw.spectra.laplacian import Laplacian

_TAIL = 1e-3  # of the mean power, left out with the latest clusters, and with the latest rays
_CELLS = 2**16  # over which the mean delay profile is integrated


class Arrivals(NamedTuple):
    """A Poisson process that starts at 0, and whose power decays exponentially."""

    interval_s: float
    decay_s: float

    @property
    def ratio(self) -> float:
        """The mean power of an arrival over that of the one before."""
        return 1 / (1 + self.interval_s / self.decay_s)

    @property
    def length(self) -> int:
        """How many arrivals are drawn."""
        return math.ceil(math.log(_TAIL) / math.log(self.ratio))

    @property
    def power(self) -> float:
        """The mean power of them all."""
        return (1 - self.ratio**self.length) / (1 - self.ratio)

    def times(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Draw the times of arrival, along a new last axis."""
        gaps = rng.exponential(self.interval_s, (*shape, self.length))
        return np.asarray(gaps.cumsum(axis=-1) - gaps[..., :1])

    def profile(self, times: Array) -> Array:
        """Return the share of the mean power that is nearest to each of even times from 0."""
        shares = np.zeros(len(times))
        if self.length > 1:
            drawn = special.gammaincc(self.length - 1, times / self.interval_s)
            shares = np.exp(-times / self.decay_s) * drawn
            shares[0] /= 2
            shares *= (1 - 1 / self.power) / shares.sum()
        shares[0] += 1 / self.power
        return shares


class Paths(NamedTuple):
    """Each has shape (size, clusters, rays); `azimuth` has one such for each end."""

    delay: Array
    power: Array
    azimuth: Array


class Environment(NamedTuple):
    """How clusters and their rays arrive, the rays' spread, and the step between taps."""

    clusters: Arrivals
    rays: Arrivals
    spread_deg: float
    resolution_s: float

    @property
    def span(self) -> float:
        """The last tap's delay. The few rays that come later are put there."""
        return 12 * max(self.clusters.decay_s, self.rays.decay_s)

    def paths(self, size: int, rng: np.random.Generator) -> Paths:
        """Draw `size` sets of paths."""
        first = self.clusters.times((size,), rng)[..., None]
        later = self.rays.times(first.shape[:2], rng)
        decay = np.exp(-first / self.clusters.decay_s - later / self.rays.decay_s)
        offsets = Laplacian(0, self.spread_deg).quantile(rng.random((2, *later.shape)))
        azimuth = rng.uniform(-np.pi, np.pi, (2, *first.shape)) + offsets
        return Paths(first + later, decay / (self.clusters.power * self.rays.power), azimuth)


class PreparedPoisson(PreparedModel):
    """Random environments between a link's arrays. On average they are isotropic at both ends."""

    def __init__(self, link: Link, environment: Environment) -> None:
        super().__init__(link)
        self._environment = environment
        self._mean = PreparedRays(
            link.replace(arrival=Isotropic(), departure=Isotropic()), 1, False
        )

    @property
    @override
    def delays_s(self) -> Array:
        step = self._environment.resolution_s
        return np.arange(round(self._environment.span / step) + 1) * step

    @property
    @override
    def cost(self) -> float:
        return (
            self._environment.clusters.length * self._environment.rays.length * sum(self.shape) / 4
        )

    @lazy
    def _shares(self) -> Array:
        """The mean power in each tap."""
        clusters, rays, _, step = self._environment
        times = np.linspace(0, 2 * self._environment.span, _CELLS)
        first, later = (np.fft.rfft(each.profile(times), 2 * _CELLS) for each in (clusters, rays))
        below = np.cumsum(np.fft.irfft(first * later)[:_CELLS])
        ends = np.interp(self.delays_s[:-1] + step / 2, times + times[1] / 2, below)
        return np.asarray(np.diff(ends, prepend=0, append=1).clip(0))

    @lazy
    def _covariance(self) -> Array:
        return self._mean.covariance()

    @override
    def tap_covariance(self, index: int, lag_s: float = 0) -> Array:
        whole = self._mean.covariance(lag_s) if lag_s else self._covariance
        return np.asarray(self._shares[index] * whole)

    @override
    def covariance(self, lag_s: float = 0) -> Array:
        return self._mean.covariance(lag_s)

    @lazy
    def _doppler(self) -> Doppler:
        return self._mean.doppler(0)

    @override
    def doppler(self, index: int) -> Doppler:
        return self._doppler

    def _rays(
        self, size: int, rng: np.random.Generator, dtype: DTypeLike
    ) -> tuple[Array, Array, Array, Array]:
        """Return tap numbers, directions, and both ends' responses with the gains."""
        link, environment = self.link, self._environment
        paths = environment.paths(size, rng)
        power = link.taps[0].power * paths.power.reshape(size, -1)
        directions = unit_vectors(paths.azimuth.reshape(2, -1), None).swapaxes(0, 1)
        rx, tx = (
            end.steering(u, dtype).reshape(-1, len(end.steering), *power.shape)
            for end, u in zip(link.ends, directions, strict=True)
        )
        amplitude = np.sqrt(np.multiply.outer(link.polarisation(link.clusters[0]), power))
        gains = streams.complex_normal(amplitude.shape, rng=rng, dtype=dtype)
        gains *= amplitude
        tap = np.rint(np.minimum(paths.delay, environment.span) / environment.resolution_s)
        return tap.astype(int).reshape(size, -1), directions, *with_gains(rx, tx, gains)

    def _blocks(self, size: int) -> list[slice]:
        return blocks(size, int(2**15 // self.cost))

    @override
    def draw(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Array:
        channels = np.empty((size, *self.shape), dtype)
        for part in self._blocks(size):
            channels[part] = ray_sum(*self._rays(part.stop - part.start, rng, dtype)[2:])
        return channels

    @override
    def taps(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Iterator[Taps]:
        delays = self.delays_s
        for part in self._blocks(size):
            tap, _, rx, tx = self._rays(part.stop - part.start, rng, dtype)
            for own in blocks(
                len(tap), 2**17 // (max(len(delays), tap.shape[1]) * math.prod(self.shape))
            ):
                used, place = np.unique(tap[own], return_inverse=True)
                shape = (own.stop - own.start, tap.shape[1], *self.shape)
                limits.check_memory("One trial's rays", shape, 16, "Use fewer antennas")
                values = np.zeros((shape[0], len(used), *self.shape), dtype)
                places = np.arange(shape[0])[:, None], place.reshape(shape[:2])
                np.add.at(
                    values, places, np.einsum("pabn,pcbn->bnac", rx[:, :, own], tx[:, :, own])
                )
                yield Taps(delays[used], values, part.start + own.start)

    @override
    def realize(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Fading:
        clusters, rays, *_ = self._environment
        check_realization((size, clusters.length, rays.length, 8, sum(self.shape)))
        tap, directions, rx, tx = self._rays(size, rng, dtype)
        shift = np.zeros(tap.shape)
        for end, own in zip(self.link.ends, directions, strict=True):
            if end.doppler_spectrum:
                shift += Heard.of(end, self.link.clusters[0]).quantile(rng.random(tap.shape), rng)
            else:
                shift += (end.velocity @ own).reshape(tap.shape)
        parts: list[Part] = []
        batch = np.arange(size)[:, None]
        for index in np.unique(tap):
            # Each realisation's rays of this tap come first; the rest pad it with no gain.
            own = tap == index
            chosen = batch, np.argsort(~own, axis=1, kind="stable")[:, : own.sum(axis=1).max()]
            parts.append(
                waves(int(index), shift[chosen], rx[..., *chosen] * own[chosen], tx[..., *chosen])
            )
        return Fading(parts, self.delays_s, self.shape, size, dtype)
