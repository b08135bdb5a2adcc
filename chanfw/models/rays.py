"""The geometric model: a sum of plane waves."""

import math
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import DTypeLike

from chanfw import fields, limits
from chanfw.fading.sinusoids import Part, Waves
from chanfw.link.cluster import Cluster
from chanfw.link.link import End, Link
from chanfw.link.motion import end_shifts, is_chosen
from chanfw.numerics import backend
from chanfw.numerics.phasors import phasor, unit_vectors
from chanfw.numerics.products import sum_rays
from chanfw.numerics.streams import complex_normal, stratified
from chanfw.numerics.threads import blocks, for_each
from chanfw.prepared import refusals as ends
from chanfw.prepared.generator import (
    PreparedGenerator,
    check_covariance,
    check_realization,
    direct_covariance,
)
from chanfw.prepared.model import Sampler, WithFixedPart
from chanfw.values import Array

_COMPILED = 256  # entries of a matrix, beyond which BLAS sums the rays quicker


@attrs.frozen
class Rays(PreparedGenerator):
    """H = Σ g · a_rx · a_txᵀ over `count` rays in each cluster (Forenza, Love and Heath (3)).

    Directions are independent and gains Rayleigh. With `regular=True` the rays have equal power
    and cover each spectrum evenly, paired at random, as in 3GPP TR 38.901. `realize` always
    uses regular rays, so that a single long realisation has the statistics of the ensemble.

    >>> import chanfw as cf
    >>> pas = cf.Laplacian(30, 10)
    >>> link = cf.Link(tx=cf.ULA(4), rx=cf.ULA(4), departure=pas, arrival=pas)
    >>> int(np.linalg.matrix_rank(Rays(count=2).sample(link, 1, rng=1)[0]))
    2
    """

    count: int = attrs.field(default=100, validator=fields.integer(1, limits.RAYS))
    regular: bool = attrs.field(default=False, kw_only=True, validator=fields.instance(bool))

    def covariance(self, link: Link, lag_s: float = 0) -> Array:
        """Return E[vec H(t) · vec H(t + lag)ᴴ], which does not depend on the count."""
        lag_s = check_covariance(link, lag_s)
        total = direct_covariance(link, lag_s)
        for term in ends.terms(self, link, lag_s=lag_s):
            total = total + np.kron(term.power * term.tx, term.rx)
        return total

    def _clusters(self, link: Link) -> list[tuple[int, Cluster, float]]:
        for end in link._ends:
            if any(getattr(cluster, end.name) is None for cluster in link.clusters):
                ends.require_plain(self, end)
        return [
            (index, cluster, power)
            for index, tap in enumerate(link._taps)
            for cluster, power in zip(tap.clusters, tap.powers, strict=True)
        ]

    def _prepare(self, link: Link) -> Sampler:
        limits.check_memory("One trial's rays", (self.count, sum(link.shape)), 64, "Use fewer rays")
        scattered = _RaySampler(self, link)
        return scattered if link._direct is None else WithFixedPart(scattered, link._direct[0])

    def _fade(
        self, link: Link, size: int, rng: np.random.Generator, dtype: DTypeLike
    ) -> tuple[Array, list[Part]]:
        clusters, shape = self._clusters(link), (size, self.count)
        check_realization((len(clusters), *shape, 2, sum(link.shape)))
        drawn, shifts = [], np.zeros((len(clusters), *shape))
        for (_, cluster, power), shift in zip(clusters, shifts, strict=True):
            drawn.append(rays := _paths(link, cluster, power, shape, rng, dtype, regular=True))
            for end, directions in zip(link._ends, rays.at_ends, strict=True):
                if getattr(cluster, end.name) is None or is_chosen(link, end):
                    shift += end_shifts(link, end, cluster, stratified(shape, rng), rng)
                else:
                    shift += (end.velocity @ directions).reshape(shape)
        parts: dict[int, Part] = {}

        def steer(group: slice) -> None:
            split = (
                np.split(end, group.stop - group.start, axis=2)
                for end in _joined(drawn[group]).responses()
            )
            for index, rx, tx in zip(range(len(clusters))[group], *split, strict=True):
                parts[index] = waves(clusters[index][0], shifts[index], rx, tx)

        # Clusters are steered a few together, in calls that are long enough for threads to gain.
        work = size * self.count * sum(link.shape)
        alike = all(getattr(c, end.name) is not None for c in link.clusters for end in link._ends)
        groups, total = blocks(len(clusters), 2**18 // work if alike else 1), len(clusters) * work
        with backend.job(total / 8):
            for_each(steer, groups, parallel=total > 2**17)
        return link.delays_s, [parts[index] for index in range(len(clusters))]


class _Paths(NamedTuple):
    """A cluster's rays, whose gains have the shape (rx and tx polarisations, size, rays).

    An end has their directions, (3, size · rays), or with no spectrum its antennas' own fading.
    """

    link: Link
    at_ends: tuple[Array, ...]
    gains: Array

    def responses(self) -> tuple[Array, Array]:
        """Return both ends' responses with the gains: (polarisations, antennas, size, rays)."""
        rx, tx = (
            drawn
            if np.iscomplexobj(drawn)
            else end.array._steer(drawn, self.gains.dtype).reshape(
                -1, len(end.array), *self.gains.shape[2:]
            )
            for end, drawn in zip(self.link._ends, self.at_ends, strict=True)
        )
        return with_gains(rx, tx, self.gains)

    def summed(self) -> Array:
        """Return the channel matrices."""
        arrays = self.link.rx, self.link.tx
        plain = all(array._plain for array in arrays) and not any(
            map(np.iscomplexobj, self.at_ends)
        )
        if plain and math.prod(self.link.shape) <= _COMPILED and backend.kernels():
            return sum_rays(tuple(a.coordinates for a in arrays), self.at_ends, self.gains[0, 0])
        return ray_sum(*self.responses())


def _joined(parts: list[_Paths]) -> _Paths:
    """Return several clusters' rays as one longer batch."""
    at_ends = zip(*(part.at_ends for part in parts), strict=True)
    gains = np.concatenate([part.gains for part in parts], axis=2)
    return _Paths(parts[0].link, tuple(np.concatenate(end, axis=1) for end in at_ends), gains)


def with_gains(rx: Array, tx: Array, gains: Array) -> tuple[Array, Array]:
    """Fold gains (rx polarisations, tx polarisations, size, rays) into the smaller end."""
    if rx.shape[1] > tx.shape[1]:
        tx, rx = with_gains(tx, rx, gains.swapaxes(0, 1))
        return rx, tx
    folded = rx[0] * gains[0][:, None]
    if len(rx) > 1:
        folded += rx[1] * gains[1][:, None]
    return folded, tx


def ray_sum(rx: Array, tx: Array) -> Array:
    """Sum responses with their gains into matrices of shape (size, rx, tx)."""
    products = rx.transpose(0, 2, 1, 3) @ tx.transpose(0, 2, 3, 1)
    return np.asarray(products[0] if len(products) == 1 else products.sum(axis=0))


def waves(tap: int, shift: Array, rx: Array, tx: Array) -> Waves:
    """Return rays as a part of a realisation, where each polarisation counts as a ray."""
    left, right = (np.concatenate(list(end), axis=2).transpose(1, 2, 0) for end in (rx, tx))
    return Waves(tap, np.tile(shift, len(rx)), left, right)


def _paths(
    link: Link,
    cluster: Cluster,
    power: float,
    shape: tuple[int, int],
    rng: np.random.Generator,
    dtype: DTypeLike,
    regular: bool,
) -> _Paths:
    def gains(lead: tuple[int, ...], constant: bool) -> Array:
        whole = (*lead, *shape)
        return (
            phasor(rng.random(whole), dtype)
            if constant
            else complex_normal(whole, rng=rng, dtype=dtype)
        )

    def at_end(end: End) -> Array:
        if (spectrum := getattr(cluster, end.name)) is None:
            return gains((1, len(end.array)), regular)
        angles = (
            spectrum._place(stratified(shape, rng), rng)
            if regular
            else spectrum._scatter(shape, rng)
        )
        return unit_vectors(*angles).reshape(3, -1)

    at_ends = tuple(map(at_end, link._ends))
    amplitude = np.sqrt(link._polarisation(cluster) * (power / shape[1]))
    # An end without a spectrum is Rayleigh already.
    drawn = gains(amplitude.shape, regular or cluster.arrival is None or cluster.departure is None)
    drawn *= amplitude.astype(drawn.real.dtype)[..., None, None]
    return _Paths(link, at_ends, drawn)


class _RaySampler(Sampler):
    def __init__(self, model: Rays, link: Link) -> None:
        self.shape, self._model, self._link = link.shape, model, link
        self._clusters = model._clusters(link)

    @property
    def cost(self) -> float:
        return len(self._clusters) * self._model.count * sum(self.shape) / 4

    def _sum(self, size: int, rng: np.random.Generator, dtype: DTypeLike, taps: int) -> Array:
        count, regular = self._model.count, self._model.regular
        total = np.zeros((size, taps, *self.shape), dtype)
        for tap, cluster, power in self._clusters:
            target = total[:, tap % taps]
            if cluster.arrival is None and cluster.departure is None:
                target += math.sqrt(power) * complex_normal(target.shape, rng=rng, dtype=dtype)
                continue
            for part in blocks(size, 2**18 // (count * sum(self.shape))):
                target[part] += _paths(
                    self._link, cluster, power, (part.stop - part.start, count), rng, dtype, regular
                ).summed()
        return total

    def draw(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Array:
        return self._sum(size, rng, dtype, 1)[:, 0]

    def taps(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> tuple[Array, Array]:
        return self._link.delays_s, self._sum(size, rng, dtype, len(self._link.delays_s))
