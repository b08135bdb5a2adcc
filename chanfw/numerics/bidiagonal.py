"""Singular values of many small matrices, held as the squares of a real bidiagonal form.

The reduction (Golub and Kahan, 1965) is the costly step. After it, log det(I + s H Hᴴ) takes a
few operations for each s, all on positive numbers. H Hᴴ is formed only where it is well
conditioned, so nearly singular matrices keep their accuracy in single precision.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from chanfw.numerics import backend
from chanfw.numerics.buffers import aligned
from chanfw.numerics.threads import blocks
from chanfw.values import Array

SMALL = 32  # matrices whose shorter side is longer than this go to LAPACK
_FAINT = 1e-5  # bits, below which 1 + x has lost too many digits of x
_BLOCK = 64  # entries of a long matrix that are drawn at a time, to stay in the first-level cache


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
        total = np.asarray(total)
        if total.size and total.min() < _FAINT:
            faint = total < _FAINT
            total[faint] = _faint_log2det(self.diagonal[:, faint], self.upper[:, faint], scale)
        return total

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


def _faint_log2det(diagonal: Array, upper: Array, scale: float) -> Array:
    """Follow each pivot's excess over 1, whose digits the determinant itself rounds away."""
    total, excess = np.zeros((2, diagonal.shape[1]))
    for on, above in zip(scale * diagonal.astype(float), scale * upper.astype(float), strict=True):
        total += np.log1p(excess + on)
        excess = above * (1 + excess) / (1 + excess + on)
    return np.asarray(total / math.log(2))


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


def _padded_form(order: int, size: int, dtype: DTypeLike, width: int) -> Array:
    return aligned((2, order, -(-size // width) * width), backend.real_dtype(dtype))


def _trimmed(form: Array, size: int) -> Bidiagonal:
    return Bidiagonal(*np.ascontiguousarray(form[..., :size]))


def _tall_entries(shape: tuple[int, ...]) -> Array:
    """Return the number of each entry of a matrix, with its longer side first."""
    entries = np.arange(math.prod(shape)).reshape(shape)
    return entries if shape[0] >= shape[1] else entries.T


def reduce_matrices(channels: Array) -> Bidiagonal:
    """Reduce complex matrices of shape (batch, rows, columns)."""
    size, rows, columns = channels.shape
    small = size > 0 and min(rows, columns) <= SMALL
    if small and (compiled := backend.kernels()):
        padded = _padded_form(min(rows, columns), size, channels.dtype, compiled.WIDTH)
        tile = aligned((2, rows * columns * compiled.WIDTH), padded.dtype)
        pairs = np.ascontiguousarray(channels).reshape(size, -1).view(tile.dtype)
        compiled.reduce_matrices(pairs, _tall_entries((rows, columns)).T.ravel(), padded, *tile)
        return _trimmed(padded, size)
    form = Bidiagonal(*np.zeros((2, min(rows, columns), size), backend.real_dtype(channels.dtype)))
    if small:
        _reduce_in_numpy(channels if rows >= columns else channels.transpose(0, 2, 1), form)
    else:
        form.diagonal[:] = np.linalg.svd(channels, compute_uv=False).T ** 2
    return form


def _well_conditioned(tall: Array) -> bool:
    """Tell whether Hᴴ H is safe: twice as many rows as columns are strong in every column."""
    length, order = tall.shape
    if length < 3 * order:
        return False
    strong = (tall >= 0.05 * tall.max(axis=0)).all(axis=1)
    return bool(np.count_nonzero(strong) >= 2 * order)


def reduce_normals(key: Array, amplitude: Array, size: int, dtype: DTypeLike) -> Bidiagonal:
    """Draw and reduce amplitude ∘ G in one compiled loop, so that it never leaves the cache."""
    compiled, entries = backend.kernels(), _tall_entries(amplitude.shape)
    (length, order), tall, width = entries.shape, amplitude.ravel()[entries], compiled.WIDTH
    form = _padded_form(order, size, dtype, width)
    real, taylor = form.dtype, compiled.series(form)
    if _well_conditioned(tall):
        count = -(-amplitude.size // _BLOCK)
        rows = -(-length // count)
        padded = np.zeros((count * rows, order))  # rows beyond the last get no power
        padded[:length] = tall
        stream = (
            compiled.tile_steps(entries[:rows], amplitude.size),
            compiled.tile_scales(padded, real).reshape(count, -1),
            rows * int(entries[1, 0]),
            amplitude.size,
        )
        block = aligned((2, rows, order, width), real)
        gram = aligned((2, order * order * width), real)
        compiled.reduce_long_normals(key, stream, form, block, gram, taylor)
    else:
        steps = compiled.tile_steps(entries.T, amplitude.size)
        tile = aligned((2, len(steps)), real)
        compiled.reduce_normals(key, steps, compiled.tile_scales(tall.T, real), form, *tile, taylor)
    return _trimmed(form, size)
