"""Singular values of many small matrices, held as the squares of a real bidiagonal form.

The reduction (Golub and Kahan, 1965) is the costly step. After it, log det(I + s H Hᴴ) takes a
few operations for each s, all on positive numbers. H Hᴴ is never formed, so nearly singular
matrices keep their accuracy in single precision.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from chanfw.numerics import backend
from chanfw.numerics.threads import blocks
from chanfw.values import Array

SMALL = 32  # matrices whose shorter side is longer than this go to LAPACK


class Bidiagonal(NamedTuple):
    """Squared diagonal and superdiagonal entries, each of shape (order, batch)."""

    diagonal: Array
    upper: Array

    def log2det(self, scale: float) -> Array:
        """Return log2 det(I + scale · H Hᴴ) for each matrix, in double precision."""
        compiled = backend.kernels()
        advance = compiled.advance_determinant if compiled else _advance_determinant
        carry = np.ones(self.diagonal.shape[1])
        total = None
        for rows in blocks(len(self.diagonal), 8):  # eight factors cannot overflow
            logs = np.log2(product := advance(self.diagonal[rows], self.upper[rows], scale, carry))
            total = logs if total is None else total + logs
            if rows.stop < len(self.diagonal):
                carry /= product
        return np.asarray(total)

    def eigenvalues(self) -> Array:
        """Return the eigenvalues of H Hᴴ on its shorter side: (batch, order), largest first."""
        order, size = self.diagonal.shape
        if not self.upper.any():
            return np.sort(self.diagonal.T.astype(float))[:, ::-1]
        matrices = np.zeros((size, order, order))
        index = np.arange(order)
        matrices[:, index, index] = np.sqrt(self.diagonal.T)
        matrices[:, index[:-1], index[1:]] = np.sqrt(self.upper[:-1].T)
        return np.asarray(np.linalg.svd(matrices, compute_uv=False) ** 2)


def _advance_determinant(diagonal: Array, upper: Array, scale: float, carry: Array) -> Array:
    product = np.ones_like(carry)
    factor = np.float64(scale)
    for on, above in zip(diagonal, upper, strict=True):
        product *= factor * on
        product += carry
        carry *= factor * above
        carry += product
    return product


def _reflect(block: Array) -> Array:
    """Rotate the first column onto the first axis, in place, and return its squared norm."""
    column = block[:, 0]
    conjugate = column.conj()
    square: Array = (column * conjugate).real.sum(axis=0)
    if block.shape[1] > 1 and block.shape[0] > 1:
        norm, lead = np.sqrt(square), abs(column[0])
        tiny = np.sqrt(np.finfo(norm.dtype).tiny)
        column[0] = np.where(lead > tiny, column[0] * (1 + norm / np.maximum(lead, tiny)), norm)
        conjugate[0] = column[0].conj()
        rest = block[:, 1:]
        work = conjugate[:, None] * rest
        weights = work.sum(axis=0)
        weights *= np.where(norm > tiny, 1 / np.maximum(norm * (norm + lead), tiny**2), 0)
        rest -= np.multiply(column[:, None], weights, out=work)
    return square


def _reduce_in_numpy(channels: Array, form: Bidiagonal) -> None:
    order = channels.shape[2]
    for part in blocks(len(channels), max(64, 2**20 // channels[0].nbytes)):
        work = np.array(channels[part].transpose(1, 2, 0), order="C")
        for k in range(order):
            form.diagonal[k, part] = _reflect(work[k:, k:])
            if k + 1 < order:
                form.upper[k, part] = _reflect(work[k:, k + 1 :].transpose(1, 0, 2))


def _workspace(
    shape: tuple[int, ...], size: int, dtype: DTypeLike, width: int
) -> tuple[Array, Array, Array]:
    """Return the order in which the kernels take entries, their result, and their tile."""
    entries = np.arange(math.prod(shape)).reshape(shape)
    real = backend.real_dtype(dtype)
    form = backend.aligned((2, min(shape), -(-size // width) * width), real)
    tall = entries.T if shape[0] >= shape[1] else entries
    return tall.ravel(), form, backend.aligned((2, entries.size * width), real)


def reduce_matrices(channels: Array) -> Bidiagonal:
    """Reduce complex matrices of shape (batch, rows, columns)."""
    size, rows, columns = channels.shape
    small = size > 0 and min(rows, columns) <= SMALL
    if small and (compiled := backend.kernels()):
        entries, padded, tile = _workspace((rows, columns), size, channels.dtype, compiled.WIDTH)
        pairs = np.ascontiguousarray(channels).reshape(size, -1).view(tile.dtype)
        compiled.reduce_matrices(pairs, entries, padded, *tile)
        return Bidiagonal(*np.ascontiguousarray(padded[..., :size]))
    form = Bidiagonal(*np.zeros((2, min(rows, columns), size), backend.real_dtype(channels.dtype)))
    if small:
        _reduce_in_numpy(channels if rows >= columns else channels.transpose(0, 2, 1), form)
    else:
        form.diagonal[:] = np.linalg.svd(channels, compute_uv=False).T ** 2
    return form


def reduce_normals(key: Array, amplitude: Array, size: int, dtype: DTypeLike) -> Bidiagonal:
    """Draw and reduce amplitude ∘ G in one compiled loop, so that it never leaves the cache."""
    compiled = backend.kernels()
    entries, padded, tile = _workspace(amplitude.shape, size, dtype, compiled.WIDTH)
    scales = amplitude.ravel()[entries]
    compiled.reduce_normals(key, entries, scales, padded, *tile, compiled.series(tile))
    return Bidiagonal(*np.ascontiguousarray(padded[..., :size]))
