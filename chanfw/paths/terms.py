"""The covariance of a table's scattered waves, as Kronecker products."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chanfw.arrays.base import modelled
from chanfw.base import Array
from chanfw.link.table import EndTable, LinkTable
from chanfw.numerics import backend
from chanfw.numerics.backend import blocks
from chanfw.numerics.hermitian import stacked
from chanfw.paths import waves
from chanfw.paths.sums import direct_waves, sum_by, with_sight
from chanfw.spatial import series
from chanfw.spatial.series import of_spectra
from chanfw.spectra.gaussian import GaussianRows


class Terms(NamedTuple):
    """power · kron(tx, rx) for each term of a `link` and `tap`.

    An end has matrices, the first columns of Toeplitz ones, or `None` for independent antennas.
    """

    link: Array
    tap: Array
    power: Array
    ends: tuple[Array | None, ...]


def has_terms(table: LinkTable) -> bool:
    """Tell whether all patterns, polarisations and couplings have directions to go with them."""
    return not table.scatters or all(end.steering.plain or not end.bare.any() for end in table.ends)


def held(table: LinkTable, columns: Sequence[bool] = (False, False)) -> int:
    """Return about how many numbers the terms of one link take."""
    sizes = (n if short else n * n for n, short in zip(table.shape, columns, strict=True))
    return table.polarisation.size * sum(sizes) // len(table) + 1


def _correlations(end: EndTable, links: Array, method: str, column: bool) -> Array | None:
    """Return each row's matrix, or its first column, for each polarisation of an end."""
    if end.bare.all():
        return None
    if method == "exact" and end.angles is not None:
        return waves.correlations(end, links, end.angles)
    if column:
        return series.first_columns(end.steering, end.spectra)[:, None]
    if end.turns is None and not end.bare.any():
        return of_spectra(end.steering, end.spectra, method)
    size, spectra = len(end.steering), end.spectra
    matrices = np.tile(np.eye(size, dtype=complex), (len(links), end.steering.polarisations, 1, 1))
    numbers = np.where(end.bare, -1, end.numbers[links])
    for number in np.unique(numbers[numbers >= 0]):  # the rows of one array share its tables
        own = np.flatnonzero(numbers == number)
        rows = (
            spectra[own]
            if isinstance(spectra, GaussianRows)
            else [spectra[i] for i in own.tolist()]
        )
        matrices[own] = of_spectra(modelled(end.arrays[links[own[0]]]), rows, method)
    return matrices


def has_columns(end: EndTable, method: str) -> bool:
    """Tell whether an end's matrices are known by their first columns."""
    usable = method == "exact" and end.turns is None and end.angles is None and not end.bare.any()
    return usable and series.has_columns(end.steering) and series.are_level(end.spectra)


def mean_gains(stack: Array | None, lead: int) -> Array | float:
    """Return the mean of the diagonal of each matrix or first column, after `lead` axes."""
    if stack is None or stack.ndim == lead + 1:
        return 1.0 if stack is None else stack[..., 0].real
    return np.asarray(np.einsum("...ii->...", stack).real / stack.shape[-1])


def terms(
    table: LinkTable, method: str, *, by_tap: bool, columns: Sequence[bool] = (False, False)
) -> Terms:
    """Return a term for each pair of polarisations of each cluster, or `by_tap` of each tap.

    A tap's term has the mean correlations of its rows and of its columns.
    """
    link, tap, power, _ = table.rows
    with backend.numpy_only():
        rx, tx = (
            _correlations(e, link, method, c) for e, c in zip(table.ends, columns, strict=True)
        )
    powers = (abs(table.polarisation) ** 2 * power).transpose(2, 0, 1)
    group = link * table.delays_s.shape[1] + tap if by_tap else np.arange(len(link))
    first = np.flatnonzero(np.diff(group, prepend=-1))
    if powers.size == len(first):
        return Terms(
            link, tap, powers.ravel(), tuple(s if s is None else s[:, 0] for s in (rx, tx))
        )
    down = np.atleast_2d(mean_gains(rx, 2))[:, :, None]
    across = np.atleast_2d(mean_gains(tx, 2))[:, None]
    received = sum_by(powers * down * across, group)
    own = received > 1e-250
    own[:, 0, 0] = True  # so that every link has a term
    total, ends = received[own].clip(1e-250), []
    for stack, axis, other in ((rx, 2, across), (tx, 1, down)):
        if stack is not None:
            weights = np.expand_dims(powers * other, tuple(range(3, stack.ndim + 1)))
            stack = (sum_by(weights * np.expand_dims(stack, axis), group)[own].T / total).T
        ends.append(stack)
    index = first[np.nonzero(own)[0]]
    return Terms(link[index], tap[index], received[own], tuple(ends))


def _scattered(table: LinkTable, method: str, by_tap: bool) -> Array:
    """Return the covariance of each link's scattered waves."""
    (rows, columns), (link, _, power, ends) = table.shape, terms(table, method, by_tap=by_tap)
    rx, tx = (np.eye(n)[None] if e is None else e for n, e in zip(table.shape, ends, strict=True))
    tx = power[:, None, None] * tx
    if len(link) == len(table):
        total = tx[:, :, None, :, None] * rx[:, None, :, None]
    else:  # each link's terms side by side, padded with zeros, are one matrix product
        place = link, np.arange(len(link)) - np.searchsorted(link, link)
        left, right = (
            np.zeros((len(table), place[1].max() + 1, n * n), complex) for n in (columns, rows)
        )
        left[place], right[place] = tx.reshape(len(tx), -1), rx.reshape(len(rx), -1)
        products = left.swapaxes(1, 2) @ right
        total = products.reshape(-1, columns, columns, rows, rows).swapaxes(2, 3)
    return np.asarray(total, complex).reshape(len(table), rows * columns, -1)


def moments(table: LinkTable | None, method: str, *, by_tap: bool) -> tuple[Array, Array] | None:
    """Return each link's line of sight and the covariance about it, unless a refusal is due.

    With no spectra, one power stands for each covariance.
    """
    if table is None or not has_terms(table):
        return None
    means = with_sight(table, np.zeros((len(table), 1, *table.shape), complex))[:, 0]
    if not table.scatters:
        return means, np.zeros(len(table))
    if all(end.bare.all() for end in table.ends):
        return means, sum_by(table.rows.power * abs(table.polarisation[0, 0]) ** 2, table.rows.link)
    stack = [
        _scattered(table[own], method, by_tap) for own in blocks(len(table), 2**20 // held(table))
    ]
    return means, stack[0] if len(stack) == 1 else np.concatenate(stack)


def row_powers(table: LinkTable, rng: np.random.Generator | None = None) -> Array:
    """Return the mean power that each row gives an entry."""
    link, _, power, _ = table.rows
    rx, tx = (
        np.atleast_2d(mean_gains(_correlations(end, link, "exact", False), 2))
        if end.angles is None
        else waves.mean_gains(end, link, end.angles, rng)
        for end in table.ends
    )
    return np.asarray(
        power * (abs(table.polarisation) ** 2 * rx.T[:, None] * tx.T).sum(axis=(0, 1))
    )


def mean_powers(table: LinkTable, rng: np.random.Generator | None) -> Array | None:
    """Return the mean power of each link's entries, unless a refusal is due.

    With `rng`, rows of plane waves pair their angles in one way.
    """
    if not has_terms(table):
        return None
    (seen, matrices, _), found = direct_waves(table), np.zeros(len(table))
    if table.scatters:
        found += sum_by(row_powers(table, rng), table.rows.link)
    found[seen] += (abs(matrices) ** 2).mean(axis=(1, 2))
    return found


def covariances(
    table: LinkTable | None, lag_s: float, method: str, *, by_tap: bool
) -> Array | None:
    """Return each link's covariance with its line of sight, unless motion or a refusal is in it."""
    if (
        table is None
        or (lag_s and table.moving)
        or not (both := moments(table, method, by_tap=by_tap))
    ):
        return None
    means, total, seen = stacked(both[0]), both[1], table.sight[0]
    if total.ndim == 1:
        total = np.multiply.outer(total, np.eye(means.shape[1], dtype=complex))
    total[seen] += means[seen, :, None] * means[seen, None].conj()
    return total
