"""Singular values of many small matrices, held as the squares of a real bidiagonal form.

The reduction (Golub and Kahan, 1965) is the costly step. After it, log det(I + s H Hᴴ) takes a
few operations for each s, all on positive numbers. H Hᴴ is formed only where it is well
conditioned, so nearly singular matrices keep their accuracy in single precision.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from chanfw.base import Array
from chanfw.numerics import backend, streams
from chanfw.numerics.backend import blocks

SMALL = 32  # matrices whose shorter side is longer than this go to LAPACK
_FAINT = 1e-5  # bits, below which 1 + x has lost too many digits of x


class Bidiagonal(NamedTuple):
    """Squared diagonal and superdiagonal entries, each of shape (order, batch)."""

    diagonal: Array
    upper: Array

    @backend.with_twin
    def log2det(self, scale: float) -> Array:
        """Return log2 det(I + scale · H Hᴴ) for each matrix, in double precision."""
        if compiled := backend.kernels():
            compiled.log2det(*self, float(scale), total := np.empty(self.diagonal.shape[1]))
        else:
            total = _log2det(*self, scale)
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


def _log2det(diagonal: Array, upper: Array, scale: float) -> Array:
    factor, total = np.float64(scale), np.zeros(diagonal.shape[1])
    carry = np.ones_like(total)
    for rows in blocks(len(diagonal), 8):  # eight factors cannot overflow
        product = np.ones_like(carry)
        for on, above in zip(diagonal[rows], upper[rows], strict=True):
            product *= factor * on
            product += carry
            carry *= factor * above
            carry += product
        total += np.log2(product)
        carry /= product
    return total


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


def _no_form(shape: tuple[int, ...], size: int, dtype: DTypeLike) -> Array:
    form = np.empty((2, min(shape), size), backend.real_dtype(dtype))
    form[1, -1] = 0
    return form


@backend.with_twin
def reduce_matrices(channels: Array) -> Bidiagonal:
    """Reduce complex matrices of shape (batch, rows, columns)."""
    size, rows, columns = channels.shape
    form = _no_form((rows, columns), size, channels.dtype)
    tall = channels if rows >= columns else channels.swapaxes(1, 2)
    if not size or min(rows, columns) > SMALL:
        form[0], form[1] = np.linalg.svd(channels, compute_uv=False).T ** 2, 0
    elif compiled := backend.kernels():
        compiled.reduce_matrices(tall, form)
    else:
        _reduce_in_numpy(tall, Bidiagonal(*form))
    return Bidiagonal(*form)


@backend.with_twin
def reduce_normals(key: Array, amplitude: Array, size: int, dtype: DTypeLike) -> Bidiagonal:
    """Draw and reduce amplitude ∘ G with the compiled kernels."""
    if not (compiled := backend.kernels()):
        return reduce_matrices(streams.matrices(key, amplitude, size, dtype, by_entry=False))
    compiled.reduce_normals(key, amplitude, form := _no_form(amplitude.shape, size, dtype))
    return Bidiagonal(*form)
