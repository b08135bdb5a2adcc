"""The Saleh-Valenzuela model with Spencer's angles."""

import math
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import DTypeLike

from chanfw import fields, limits
from chanfw.arrays.base import ArrayGeometry
from chanfw.errors import UnsupportedLinkError
from chanfw.fading.sinusoids import Part
from chanfw.link.cluster import DURATION, Cluster
from chanfw.link.link import Link
from chanfw.link.motion import end_shifts
from chanfw.models.rays import Rays, ray_sum, waves, with_gains
from chanfw.numerics import streams
from chanfw.numerics.phasors import unit_vectors
from chanfw.numerics.streams import Seed
from chanfw.numerics.threads import blocks
from chanfw.prepared import refusals as ends
from chanfw.prepared.generator import PreparedGenerator, check_realization
from chanfw.prepared.model import Sampler, WithFixedPart
from chanfw.spectra.isotropic import Isotropic
from chanfw.spectra.laplacian import Laplacian
from chanfw.values import Array

_TAIL = 1e-3  # of the mean power, left out with the latest clusters, and with the latest rays


class _Paths(NamedTuple):
    """Each has shape (size, clusters, rays); `azimuth` has one such for each end."""

    delay: Array
    power: Array
    azimuth: Array


@attrs.frozen(kw_only=True)
class SalehValenzuela(PreparedGenerator):
    """Random clusters and rays, drawn anew in each trial (Zhao's thesis (2.41) and (2.42)).

    Clusters, and rays within them, arrive as Poisson processes with the given mean intervals,
    and their powers decay exponentially. At each end a cluster's direction is uniform and its
    rays are Laplacian about it. The link gives the arrays, the motion and a line of sight. In
    a realisation, the delays are rounded to multiples of `resolution_s`.
    """

    cluster_decay_s: float = attrs.field(default=40e-9, validator=DURATION)
    ray_decay_s: float = attrs.field(default=20e-9, validator=DURATION)
    cluster_interval_s: float = attrs.field(default=40e-9, validator=DURATION)
    ray_interval_s: float = attrs.field(default=10e-9, validator=DURATION)
    spread_deg: float = attrs.field(default=25.0, validator=fields.real(0, 360))
    resolution_s: float = attrs.field(default=10e-9, validator=DURATION)

    def __attrs_post_init__(self) -> None:
        rays = fields.integer(1, limits.RAYS)
        rays.on("The number of rays that these decays and intervals need", math.prod(self._counts))
        taps = fields.real(high=10_000, hint="Use a coarser resolution_s.")
        taps.on("The number of taps", self._span / self.resolution_s)

    @property
    def _ratios(self) -> tuple[float, float]:
        """The mean power of a cluster, and of a ray, over that of the one before."""
        return (
            1 / (1 + self.cluster_interval_s / self.cluster_decay_s),
            1 / (1 + self.ray_interval_s / self.ray_decay_s),
        )

    @property
    def _counts(self) -> tuple[int, ...]:
        return tuple(math.ceil(math.log(_TAIL) / math.log(ratio)) for ratio in self._ratios)

    @property
    def _span(self) -> float:
        """The last tap's delay. The few rays that come later are put there."""
        return 12 * max(self.cluster_decay_s, self.ray_decay_s)

    def _paths(self, size: int, rng: np.random.Generator) -> _Paths:
        shape = (size, *self._counts)

        def arrivals(interval: float, shape: tuple[int, ...]) -> Array:
            gaps = rng.exponential(interval, shape)
            return np.asarray(gaps.cumsum(axis=-1) - gaps[..., :1])

        first = arrivals(self.cluster_interval_s, shape[:2])[..., None]
        later = arrivals(self.ray_interval_s, shape)
        mean = math.prod(
            (1 - r**n) / (1 - r) for r, n in zip(self._ratios, self._counts, strict=True)
        )
        power = np.exp(-first / self.cluster_decay_s - later / self.ray_decay_s) / mean
        offsets = Laplacian(0, self.spread_deg).quantile(rng.random((2, *shape)))
        return _Paths(
            first + later, power, rng.uniform(-np.pi, np.pi, (2, *shape[:2], 1)) + offsets
        )

    def random_link(self, tx: ArrayGeometry, rx: ArrayGeometry, *, rng: Seed = None) -> Link:
        """Draw one environment as an ordinary link, with a plane-wave cluster for each ray."""
        paths = self._paths(1, streams.generator(rng))
        rows = zip(
            paths.delay.flat,
            paths.power.flat,
            *np.degrees(paths.azimuth).reshape(2, -1),
            strict=True,
        )
        clusters = [
            Cluster(
                arrival=Laplacian(arrival, 0),
                departure=Laplacian(departure, 0),
                power=power,
                delay_s=delay,
            )
            for delay, power, arrival, departure in rows
        ]
        return Link(tx, rx, clusters)

    def _check(self, link: Link) -> None:
        for end in link._ends:
            ends.require_bare(self, link, end, "it draws its own clusters")
        if link.delays_s.any() or len(link.clusters) > 1:
            raise UnsupportedLinkError(
                "SalehValenzuela cannot model the link's clusters and delays, because it draws "
                "its own. Leave them out of the link."
            )

    def covariance(self, link: Link, lag_s: float = 0) -> Array:
        """Return the covariance, which is that of isotropic scattering at both ends."""
        self._check(link)
        return Rays().covariance(link.replace(arrival=Isotropic(), departure=Isotropic()), lag_s)

    def _rays(
        self, link: Link, size: int, rng: np.random.Generator, dtype: DTypeLike
    ) -> tuple[Array, Array, Array, Array]:
        """Return tap numbers, directions, and both ends' responses with the gains."""
        paths = self._paths(size, rng)
        power = link._taps[0].power * paths.power.reshape(size, -1)
        directions = unit_vectors(paths.azimuth.reshape(2, -1), None).swapaxes(0, 1)
        rx, tx = (
            end.array._steer(u, dtype).reshape(-1, len(end.array), *power.shape)
            for end, u in zip(link._ends, directions, strict=True)
        )
        amplitude = np.sqrt(np.multiply.outer(link._polarisation(link.clusters[0]), power))
        gains = streams.complex_normal(amplitude.shape, rng=rng, dtype=dtype)
        gains *= amplitude
        tap = np.rint(np.minimum(paths.delay, self._span) / self.resolution_s).astype(int)
        return tap.reshape(size, -1), directions, *with_gains(rx, tx, gains)

    @property
    def _delays(self) -> Array:
        return np.arange(round(self._span / self.resolution_s) + 1) * self.resolution_s

    def _prepare(self, link: Link) -> Sampler:
        self._check(link)
        scattered = _Sampler(self, link)
        return scattered if link._direct is None else WithFixedPart(scattered, link._direct[0])

    def _fade(
        self, link: Link, size: int, rng: np.random.Generator, dtype: DTypeLike
    ) -> tuple[Array, list[Part]]:
        self._check(link)
        check_realization((size, *self._counts, 8, sum(link.shape)))
        tap, (arrivals, departures), rx, tx = self._rays(link, size, rng, dtype)
        moving_rx, moving_tx = link._ends
        shift = (moving_tx.velocity @ departures).reshape(tap.shape)
        if link.doppler_spectrum:
            shift += end_shifts(link, moving_rx, link.clusters[0], rng.random(tap.shape), rng)
        else:
            shift += (moving_rx.velocity @ arrivals).reshape(tap.shape)
        parts: list[Part] = []
        batch = np.arange(size)[:, None]
        for index in np.unique(tap):
            # Each realisation's rays of this tap come first; the rest pad it with no gain.
            own = tap == index
            chosen = batch, np.argsort(~own, axis=1, kind="stable")[:, : own.sum(axis=1).max()]
            parts.append(
                waves(int(index), shift[chosen], rx[..., *chosen] * own[chosen], tx[..., *chosen])
            )
        return self._delays, parts


class _Sampler(Sampler):
    def __init__(self, model: SalehValenzuela, link: Link) -> None:
        self.shape, self._model, self._link = link.shape, model, link

    @property
    def cost(self) -> float:
        return math.prod(self._model._counts) * sum(self.shape) / 4

    def _blocks(self, size: int) -> list[slice]:
        return blocks(size, int(2**15 // self.cost))

    def draw(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Array:
        channels = np.empty((size, *self.shape), dtype)
        for part in self._blocks(size):
            channels[part] = ray_sum(
                *self._model._rays(self._link, part.stop - part.start, rng, dtype)[2:]
            )
        return channels

    def taps(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> tuple[Array, Array]:
        taps = np.zeros((size, len(self._model._delays), *self.shape), dtype)
        for part in self._blocks(size):
            tap, _, rx, tx = self._model._rays(self._link, part.stop - part.start, rng, dtype)
            np.add.at(
                taps[part],
                (np.arange(len(tap))[:, None], tap),
                np.einsum("pabn,pcbn->bnac", rx, tx),
            )
        return self._model._delays, taps
