"""The geometric model: a sum of plane waves."""

import math
from typing import NamedTuple

import attrs
import numpy as np
from numpy.typing import DTypeLike

from chanfw import fields, limits
from chanfw.fading.sinusoids import Part, Waves
from chanfw.generators import ends
from chanfw.generators.base import (
    PreparedGenerator,
    check_covariance,
    check_realization,
    direct_covariance,
)
from chanfw.generators.sampler import Sampler, WithFixedPart
from chanfw.link.cluster import Cluster
from chanfw.link.link import End, Link
from chanfw.link.motion import end_shifts, is_chosen
from chanfw.numerics import backend
from chanfw.numerics.phasors import phasor, unit_vectors
from chanfw.numerics.streams import complex_normal, stratified
from chanfw.numerics.threads import blocks, for_each
from chanfw.values import Array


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
        seeds = rng.integers(2**63, size=len(clusters))
        parts: dict[int, Part] = {}

        def make(index: int) -> None:
            tap, cluster, power = clusters[index]
            own = np.random.default_rng(seeds[index])
            rays = _rays(link, cluster, power, shape, own, dtype, regular=True)
            shift = np.zeros(shape)
            for end, directions in zip(link._ends, rays.directions, strict=True):
                if directions is None or is_chosen(link, end):
                    shift += end_shifts(link, end, cluster, stratified(shape, own), own)
                else:
                    shift += (end.velocity @ directions).reshape(shape)
            parts[index] = waves(tap, shift, rays.rx, rays.tx)

        work = len(clusters) * size * self.count * sum(link.shape)
        with backend.job(work / 8):
            for_each(make, range(len(clusters)), parallel=work > 2**17)
        return link.delays_s, [parts[index] for index in range(len(clusters))]


class _Bundle(NamedTuple):
    """Rays' responses with their gains, as (polarisations, antennas, size, rays)."""

    rx: Array
    tx: Array
    directions: tuple[Array | None, ...]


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


def _responses(
    end: End,
    cluster: Cluster,
    shape: tuple[int, int],
    rng: np.random.Generator,
    dtype: DTypeLike,
    regular: bool,
) -> tuple[Array, Array | None]:
    spectrum, whole = getattr(cluster, end.name), (len(end.array), *shape)
    if spectrum is None:
        fading = (
            phasor(rng.random(whole), dtype)
            if regular
            else complex_normal(whole, rng=rng, dtype=dtype)
        )
        return fading[None], None
    angles = (
        spectrum._place(stratified(shape, rng), rng) if regular else spectrum._scatter(shape, rng)
    )
    directions = unit_vectors(*angles).reshape(3, -1)
    return end.array._steer(directions, dtype).reshape(-1, *whole), directions


def _rays(
    link: Link,
    cluster: Cluster,
    power: float,
    shape: tuple[int, int],
    rng: np.random.Generator,
    dtype: DTypeLike,
    regular: bool,
) -> _Bundle:
    (rx, arrival), (tx, departure) = (
        _responses(e, cluster, shape, rng, dtype, regular) for e in link._ends
    )
    amplitude = np.sqrt(link._polarisation(cluster) * (power / shape[1]))
    whole = (*amplitude.shape, *shape)
    if (
        regular or arrival is None or departure is None
    ):  # an end without a spectrum is Rayleigh already
        gains = phasor(rng.random(whole), dtype)
    else:
        gains = complex_normal(whole, rng=rng, dtype=dtype)
    gains *= amplitude.astype(gains.real.dtype)[..., None, None]
    return _Bundle(*with_gains(rx, tx, gains), (arrival, departure))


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
            for part in blocks(size, 2**17 // (count * sum(self.shape))):
                rays = _rays(
                    self._link, cluster, power, (part.stop - part.start, count), rng, dtype, regular
                )
                target[part] += ray_sum(rays.rx, rays.tx)
        return total

    def draw(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Array:
        return self._sum(size, rng, dtype, 1)[:, 0]

    def taps(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> tuple[Array, Array]:
        return self._link.delays_s, self._sum(size, rng, dtype, len(self._link.delays_s))
