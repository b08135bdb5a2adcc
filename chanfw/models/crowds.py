"""A few draws for each of many links, with no set-up for each."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from chanfw.arrays.base import ArrayGeometry, is_same, modelled
from chanfw.arrays.steering import Steering
from chanfw.base import Array
from chanfw.link.link import ENDS, Link
from chanfw.models.ray_paths import Paths
from chanfw.numerics import backend
from chanfw.numerics.factors import dense_times, toeplitz_times
from chanfw.numerics.phasors import unit_vectors
from chanfw.numerics.streams import complex_normal
from chanfw.numerics.threads import blocks
from chanfw.spatial import series
from chanfw.spatial.integrals import bandwidth, toeplitz_view
from chanfw.spatial.matrix import correlation
from chanfw.spectra.angles import all_simple, angles_of

_HELD = 2**20  # complex numbers in the working arrays of one call


class _Clusters(NamedTuple):
    """The clusters of many links in a row. Those of one tap, and of one link, are neighbours."""

    owners: Array
    taps: Array
    powers: Array
    arrays: tuple[list[ArrayGeometry], ...]  # at the receiver, then at the transmitter
    spectra: tuple[list[Any], ...]

    @classmethod
    def of(cls, links: Sequence[Link]) -> "_Clusters":
        rows, numbers = [], itertools.count()
        for owner, link in enumerate(links):
            if len(link.clusters) == 1 and link.line_of_sight is None:
                rows.append((owner, next(numbers), 1.0, link.rx, link.tx, link.clusters[0]))
                continue
            for tap, number in zip(link.taps, numbers, strict=False):
                own = zip(tap.powers, tap.clusters, strict=True)
                rows += [(owner, number, power, link.rx, link.tx, each) for power, each in own]
        owners, taps, powers, rx, tx, clusters = map(list, zip(*rows, strict=True))
        spectra = tuple([getattr(cluster, end) for cluster in clusters] for end in ENDS)
        return cls(np.array(owners), np.array(taps), np.array(powers), (rx, tx), spectra)


def _starts(numbers: Array) -> Array:
    return np.flatnonzero(np.diff(numbers, prepend=-1))


def _summed(values: Array, numbers: Array) -> Array:
    """Add up the neighbours that have one number."""
    starts = _starts(numbers)
    return values if len(starts) == len(values) else np.add.reduceat(values, starts)


def _with_sight(channels: Array, links: Sequence[Link]) -> Array:
    for own, link in zip(channels, links, strict=True):
        if link.line_of_sight and link.direct:
            own += link.direct.matrix
    return channels


def _distinct(arrays: Sequence[ArrayGeometry]) -> list[ArrayGeometry]:
    """Return the arrays that differ from the one before."""
    pairs = itertools.pairwise(arrays)
    return [arrays[0], *(later for earlier, later in pairs if not is_same(earlier, later))]


def _line(distinct: Sequence[ArrayGeometry], spectra: list[Any], method: str) -> Steering | None:
    """Return the one array of an end, if its matrices are known by their first columns."""
    if method != "exact" or len(distinct) > 1 or any(spectrum is None for spectrum in spectra):
        return None
    view = modelled(distinct[0])
    return view if series.has_columns(view) and all_simple(spectra) else None


def _correlations(
    arrays: list[ArrayGeometry], spectra: list[Any], method: str, line: Steering | None
) -> Array | None:
    """Return each cluster's matrix, or its first column. `None` is independent fading for all."""
    if line:
        with backend.numpy_only():
            return series.first_columns(line, spectra)
    given = [index for index, spectrum in enumerate(spectra) if spectrum is not None]
    if len(given) == len(spectra):
        return correlation(arrays, spectra, method)
    if not given:
        return None
    matrices = np.tile(np.eye(len(arrays[0]), dtype=complex), (len(spectra), 1, 1))
    matrices[given] = correlation([arrays[i] for i in given], [spectra[i] for i in given], method)
    return matrices


def _correlated(channels: Array, stack: Array, axis: int) -> Array:
    """Give each tap's channels the correlation of its matrix, or first column, along an axis."""
    turned = np.moveaxis(channels, axis, 1)
    vectors = turned.reshape(*turned.shape[:2], -1)
    if stack.ndim == 3:
        mixed = dense_times(stack, vectors)
    elif (mixed := toeplitz_times(stack, vectors)) is None:  # type: ignore[assignment]
        parts = blocks(len(stack), _HELD // stack.shape[1] ** 2)
        mixed = np.concatenate(
            [dense_times(toeplitz_view(stack[p]).copy(), vectors[p]) for p in parts]
        )
    return np.asarray(np.moveaxis(mixed.reshape(turned.shape), 1, axis))


def kronecker_draws(
    links: Sequence[Link], size: int, rng: np.random.Generator, method: str
) -> Array | None:
    """Return the Kronecker model's draws, unless polarisation or a refusal needs the long way."""
    clusters, (rx, tx) = _Clusters.of(links), links[0].shape
    lines, held = [], size * rx * tx
    for arrays, spectra, count in zip(clusters.arrays, clusters.spectra, (rx, tx), strict=True):
        distinct, bare = _distinct(arrays), [spectrum is None for spectrum in spectra]
        for view in map(modelled, distinct):
            if view.polarisations > 1 or (not view.plain and any(bare)):
                return None
        few = 8 * size * rx * tx <= count * max(count, 32)  # else BLAS is quicker than recursion
        lines.append(_line(distinct, spectra, method) if few else None)
        held += count if lines[-1] or all(bare) else count**2
    if len(clusters.owners) * held > _HELD:
        return _by_halves(kronecker_draws, links, size, rng, method)
    each = zip(clusters.arrays, clusters.spectra, lines, strict=True)
    stacks = [_correlations(arrays, spectra, method, line) for arrays, spectra, line in each]
    gains = [
        1 if stack is None or stack.ndim == 2 else np.einsum("kii->k", stack).real / stack.shape[1]
        for stack in stacks
    ]
    received, starts = clusters.powers * gains[0] * gains[1], _starts(clusters.taps)
    channels = complex_normal((len(starts), size, rx, tx), rng=rng)
    channels *= np.sqrt(_summed(received, clusters.taps).clip(0))[:, None, None, None]
    for stack, other, axis in zip(stacks, gains[::-1], (2, 3), strict=True):
        if stack is not None:
            if len(starts) < len(stack):
                stack.T[...] *= clusters.powers * other
            channels = _correlated(channels, _summed(stack, clusters.taps), axis)
    return _with_sight(_summed(channels, clusters.owners[starts]), links)


def ray_draws(
    links: Sequence[Link], size: int, rng: np.random.Generator, count: int
) -> Array | None:
    """Return sums of independent rays, if the links share plain arrays and have planar spectra."""
    clusters, (rx, tx) = _Clusters.of(links), links[0].shape
    rows = len(clusters.owners) * size
    if rows * count > 2**18:
        return _by_halves(ray_draws, links, size, rng, count)
    distinct = [_distinct(arrays) for arrays in clusters.arrays]
    views = [modelled(arrays[0]) for arrays in distinct]
    if any(len(arrays) > 1 for arrays in distinct) or not all(view.plain for view in views):
        return None
    directions: list[Array | None] = []
    for view, spectra in zip(views, clusters.spectra, strict=True):
        if len(view) == 1 and all(spectrum is None for spectrum in spectra):
            directions.append(None)  # its fading is that of the rays' gains
            continue
        if any(spectrum is None for spectrum in spectra) or not all_simple(spectra):
            return None
        azimuths = [
            each.scatter((size, count), rng, bandwidth(view, each) if _has_nodes(each) else 0)[0]
            for each in map(angles_of, spectra)
        ]
        directions.append(unit_vectors(np.concatenate(azimuths), None))
    if all(each is None for each in directions):
        return None
    gains = complex_normal((rows, count), rng=rng)
    gains *= np.sqrt(clusters.powers / count).repeat(size)[:, None]
    channels = np.empty((rows, rx, tx), complex)
    for part in blocks(rows, 2**16 // (count * (rx + tx))):
        nowhere = np.zeros((3, gains[part].size))
        own = tuple(nowhere if u is None else u[:, part].reshape(3, -1) for u in directions)
        channels[part] = Paths(tuple([v] for v in views), own, gains[None, None, part]).summed()
    return _with_sight(_summed(channels.reshape(-1, size, rx, tx), clusters.owners), links)


def _has_nodes(angles: Any) -> bool:
    return any(lobe.azimuth.by_nodes for lobe in angles.lobes())


def _by_halves(draw: Any, links: Sequence[Link], *arguments: Any) -> Array | None:
    """Draw too much work in parts."""
    if len(links) == 1:
        return None
    half = math.ceil(len(links) / 2)
    if (first := draw(links[:half], *arguments)) is None:
        return None
    second = draw(links[half:], *arguments)
    return None if second is None else np.concatenate([first, second])
