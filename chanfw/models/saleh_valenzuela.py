"""The Saleh-Valenzuela model with Spencer's angles."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import ClassVar, NamedTuple

import attrs
import numpy as np
from numpy.typing import DTypeLike
from scipy import special
from typing_extensions import override

from chanfw import fields
from chanfw.arrays.base import ArrayGeometry
from chanfw.base import Array, UnsupportedLinkError, lazy, limits
from chanfw.fading.fading import Fading
from chanfw.generators import guard
from chanfw.generators.generator import PreparedGenerator
from chanfw.generators.prepared import PreparedModel, sight_alone
from chanfw.generators.taps import Taps, check_realization
from chanfw.link.cluster import DURATION, Cluster
from chanfw.link.link import Link
from chanfw.link.motion import Doppler
from chanfw.link.table import LinkTable
from chanfw.models.rays import PreparedRays
from chanfw.numerics import streams
from chanfw.numerics.backend import blocks
from chanfw.numerics.phasors import unit_vectors
from chanfw.numerics.streams import Seed
from chanfw.paths.sums import scattered
from chanfw.paths.table import PathTable
from chanfw.spectra.isotropic import Isotropic
from chanfw.spectra.laplacian import Laplacian


@attrs.frozen(kw_only=True)
class SalehValenzuela(PreparedGenerator):
    r"""Random clusters and rays, drawn anew in each trial.

    Clusters, and rays within them, arrive as Poisson processes with the given mean intervals,
    and their powers decay exponentially. At each end a cluster's direction is uniform and its
    rays are Laplacian about it. The link gives the arrays, the motion and a line of sight. In
    a realisation, the delays are rounded to multiples of `resolution_s`.

    $$ \mathrm{E} \, |g_{kl}|^2 \propto e^{-T_l / \Gamma} \, e^{-\tau_{kl} / \gamma} $$

    Ray k of cluster l arrives at the time T + τ, with the complex normal gain g.

    Args:
        cluster_decay_s: Γ, in seconds.
        ray_decay_s: γ, in seconds.
        cluster_interval_s: The mean time between clusters, in seconds.
        ray_interval_s: The mean time between a cluster's rays, in seconds.
        spread_deg: The angular spread of a cluster's rays, in degrees.
        resolution_s: The step of a realisation's delays, in seconds.

    Source: Zhao, "Impact of Multipath Clustering on Correlation and MIMO System Performance in
    Rayleigh Fading Channels" (thesis, 2003), (2.41) and (2.42).

    >>> import chanfw as cf
    >>> SalehValenzuela().sample(cf.Link(tx=cf.ULA(2), rx=cf.ULA(4)), 3, rng=1).shape
    (3, 4, 2)
    """

    handles: ClassVar[tuple[str, ...]] = ("distance",)

    cluster_decay_s: float = attrs.field(default=40e-9, validator=DURATION)
    ray_decay_s: float = attrs.field(default=20e-9, validator=DURATION)
    cluster_interval_s: float = attrs.field(default=40e-9, validator=DURATION)
    ray_interval_s: float = attrs.field(default=10e-9, validator=DURATION)
    spread_deg: float = attrs.field(default=25.0, validator=fields.real(0, 360))
    resolution_s: float = attrs.field(default=10e-9, validator=DURATION)

    def __attrs_post_init__(self) -> None:
        environment, rays = self._environment, fields.integer(1, limits.RAYS)
        count = environment.clusters.length * environment.rays.length
        rays.on("The number of rays that these decays and intervals need", count)
        taps = fields.real(high=10_000, hint="Use a coarser resolution_s.")
        taps.on("The number of taps", environment.span / self.resolution_s)

    @property
    def _environment(self) -> _Environment:
        return _Environment(
            _Arrivals(self.cluster_interval_s, self.cluster_decay_s),
            _Arrivals(self.ray_interval_s, self.ray_decay_s),
            self.spread_deg,
            self.resolution_s,
        )

    def random_link(self, tx: ArrayGeometry, rx: ArrayGeometry, *, rng: Seed = None) -> Link:
        """Draw one environment as an ordinary link, with a plane-wave cluster for each ray."""
        delays, powers, azimuths = self._environment.paths(1, streams.generator(rng, "link"))
        rows = zip(delays.flat, powers.flat, *np.degrees(azimuths).reshape(2, -1), strict=True)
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

    @override
    def on_link(self, link: Link) -> PreparedModel:
        """Return the model, whose covariance is that of isotropic scattering at both ends."""
        if not link.scatters:
            return sight_alone(link)
        for end in link.ends:
            guard.require_bare(self, link, end, "it draws its own clusters")
        if link.delays_s.any() or len(link.clusters) > 1:
            raise UnsupportedLinkError(
                "SalehValenzuela cannot model the link's clusters and delays, because it draws "
                "its own. Leave them out of the link."
            )
        return _PreparedPoisson(link, self._environment).plus(link.direct)


_TAIL = 1e-3  # of the mean power, left out with the latest clusters, and with the latest rays
_CELLS = 2**16  # over which the mean delay profile is integrated


class _Arrivals(NamedTuple):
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


class _Environment(NamedTuple):
    """How clusters and their rays arrive, the rays' spread, and the step between taps."""

    clusters: _Arrivals
    rays: _Arrivals
    spread_deg: float
    resolution_s: float

    @property
    def span(self) -> float:
        """The last tap's delay. The few rays that come later are put there."""
        return 12 * max(self.clusters.decay_s, self.rays.decay_s)

    def paths(self, size: int, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """Draw delays and powers (size, clusters, rays), and such azimuths for each end."""
        first = self.clusters.times((size,), rng)[..., None]
        later = self.rays.times(first.shape[:2], rng)
        decay = np.exp(-first / self.clusters.decay_s - later / self.rays.decay_s)
        offsets = Laplacian(0, self.spread_deg).quantile(rng.random((2, *later.shape)))
        azimuth = rng.uniform(-np.pi, np.pi, (2, *first.shape)) + offsets
        return first + later, decay / (self.clusters.power * self.rays.power), azimuth


class _PreparedPoisson(PreparedModel):
    """Random environments between a link's arrays. On average they are isotropic at both ends."""

    def __init__(self, link: Link, environment: _Environment) -> None:
        super().__init__(link)
        self._environment, self._table = environment, LinkTable([link])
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
        self, size: int, rng: np.random.Generator, dtype: DTypeLike, *, timed: bool = False
    ) -> tuple[Array, PathTable]:
        """Return the tap of each ray, and the rays, with a row for each trial."""
        table, environment = self._table, self._environment
        delay, power, azimuth = environment.paths(size, rng)
        power = table.rows.power * power.reshape(size, -1)
        seen = unit_vectors(azimuth.reshape(2, size, -1), None).swapaxes(0, 1)
        amplitude = np.multiply.outer(abs(table.polarisation[..., 0]), np.sqrt(power))
        gains = streams.complex_normal(amplitude.shape, rng=rng, dtype=dtype)
        gains *= amplitude
        tap = np.rint(np.minimum(delay, environment.span) / environment.resolution_s).astype(int)
        return tap.reshape(size, -1), PathTable.of(
            table, np.zeros(size, int), list(seen), gains, rng if timed else None
        )

    def _blocks(self, size: int) -> list[slice]:
        return blocks(size, int(2**15 // self.cost))

    @override
    def draw(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Array:
        channels = np.empty((size, *self.shape), dtype)
        for part in self._blocks(size):
            channels[part] = self._rays(part.stop - part.start, rng, dtype)[1].matrices()
        return channels

    @override
    def taps(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Iterator[Taps]:
        delays = self.delays_s
        for part in self._blocks(size):
            tap, paths = self._rays(part.stop - part.start, rng, dtype)
            each = (max(len(delays), tap.shape[1]), *self.shape)
            limits.check_memory("One trial's rays", each, 16, "Use fewer antennas")
            for own in blocks(len(tap), 2**17 // math.prod(each)):
                used, place = np.unique(tap[own], return_inverse=True)
                values = np.zeros((count := len(tap[own]), len(used), *self.shape), dtype)
                rays = paths.rows(own).single().waves().sums().reshape(count, -1, *self.shape)
                np.add.at(values, (np.arange(count)[:, None], place.reshape(count, -1)), rays)
                yield Taps(delays[used], values, part.start + own.start)

    @override
    def realize(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Fading:
        clusters, rays, *_ = self._environment
        check_realization((size, clusters.length, rays.length, 8, sum(self.shape)))
        tap, paths = self._rays(size, rng, dtype, timed=True)
        parts = paths.single().by_tap(np.arange(size).repeat(tap.shape[1]), tap.ravel())
        return scattered(self.link, parts, self.delays_s, size, dtype)
