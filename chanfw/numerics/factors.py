"""Cholesky factors of many correlation matrices, kept for many draws or applied to a few vectors.

For a few vectors, each matrix is first scaled to a mean diagonal of 1, and lifted so that a
singular one has a factor.
"""

import numpy as np

from chanfw.base import Array
from chanfw.numerics.backend import blocks
from chanfw.numerics.hermitian import toeplitz_view

_LIFT = 1e-11
_NEGLIGIBLE = 1e-13  # of the largest diagonal entry


def _scales(diagonals: Array) -> Array:
    powers = diagonals.real.mean(axis=1)
    return np.asarray(1 / np.where(powers > 1e-250, powers, 1))


def dense_times(matrices: Array, vectors: Array) -> Array:
    """Return L · vectors for matrices (k, n, n), which are overwritten, and vectors (k, n, m)."""
    scales = _scales(diagonals := np.einsum("kii->ki", matrices))
    diagonals += _LIFT / scales[:, None]
    try:
        lower = np.linalg.cholesky(matrices)
    except np.linalg.LinAlgError:  # rounding has outweighed the lift
        values, modes = np.linalg.eigh(matrices)
        lower = modes * np.sqrt(values.clip(0))[:, None]
    return np.asarray(lower @ (vectors * np.sqrt(scales)[:, None, None]))


def toeplitz_times(columns: Array, vectors: Array) -> Array | None:
    """Do the same from the first columns (k, n) of Toeplitz matrices, unless rounding forbids it.

    Schur's recursion gives L column by column in n² steps, for all matrices at once.
    """
    size = columns.shape[1]
    lead = np.multiply(columns.T, _scales(columns[:, :1]), order="C")
    lead[0] = 1 + _LIFT
    trail, weights = lead.copy(), np.ascontiguousarray(vectors.transpose(2, 1, 0))
    total, (first, second) = np.zeros(weights.shape, complex), np.empty((2, *lead.shape), complex)
    for step in range(size):
        own, one, other = (each[: size - step] for each in (lead, first, second))
        if step:
            rest = trail[step:]
            reflection = rest[0] / own[0].real
            np.multiply(own, reflection, out=one)
            own -= np.multiply(rest, reflection.conj(), out=other)
            rest -= one
        if not (pivots := own[0].real).min() > 0:
            return None
        for row, weight in zip(total, weights[:, step] / np.sqrt(pivots), strict=True):
            row[step:] += np.multiply(own, weight, out=one)
    return total.transpose(2, 1, 0)


def correlated(channels: Array, stack: Array, axis: int) -> Array:
    """Give each row of channels the correlation of its matrix, or first column, along an axis."""
    turned = np.moveaxis(channels, axis, 1)
    vectors = turned.reshape(*turned.shape[:2], -1)
    mixed = dense_times(stack, vectors) if stack.ndim == 3 else toeplitz_times(stack, vectors)
    if mixed is None:
        parts = blocks(len(stack), 2**20 // stack.shape[1] ** 2)
        mixed = np.concatenate(
            [dense_times(toeplitz_view(stack[p]).copy(), vectors[p]) for p in parts]
        )
    return np.asarray(np.moveaxis(mixed.reshape(turned.shape), 1, axis))


def narrow_factors(matrices: Array) -> list[Array]:
    """Return F (sets, rank, n) with Fᵀ conj(F) equal to each of matrices (k, sets, n, n).

    Each step of this Cholesky factorisation takes the largest diagonal entry that is left, so a
    singular matrix needs no lift. Unequal weights keep rounding from deciding between equal ones.
    """
    _, sets, size, _ = matrices.shape
    weights, found = 1 + 1e-3 * np.sin(np.arange(size) ** 2), []
    for part in blocks(len(matrices), 2**19 // (sets * size**2)):
        own = matrices[part].reshape(-1, size, size)
        left, each = np.einsum("kii->ki", own).real.copy(), np.arange(len(own))
        rows, floor = np.empty(own.shape, own.dtype), _NEGLIGIBLE * left.max(axis=1)
        ranks = np.ones(len(own), int)
        for step in range(size):
            pivot = (left * weights).argmax(axis=1)
            if not (kept := (powers := left[each, pivot]) > floor).any() and step:
                break
            known = rows[each, :step, pivot].conj()[:, None] @ rows[:, :step]
            scale = kept / np.sqrt(np.where(kept, powers, 1))
            rows[:, step] = row = (own[each, pivot].conj() - known[:, 0]) * scale[:, None]
            left, ranks[kept] = left - (row * row.conj()).real, step + 1
        pairs = zip(rows.reshape(-1, sets, size, size), ranks.reshape(-1, sets), strict=True)
        found += [factor[:, : rank.max()].copy() for factor, rank in pairs]
    return found
