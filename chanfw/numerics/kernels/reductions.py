"""Bidiagonal forms of matrices that are given, or are drawn on the way."""

import math
from typing import Any

import numpy as np

from chanfw.numerics.buffers import aligned
from chanfw.numerics.jit import (
    Complex,
    Memory,
    Variable,
    Vector,
    constant,
    kernel,
    lanes,
    loop,
    when,
    where,
)
from chanfw.numerics.kernels.normals import draw
from chanfw.values import Array

_BLOCK = 128  # entries of a long matrix that are drawn at a time, to stay in the first-level cache


def _width(dtype: Any) -> int:
    return 2 * lanes(dtype)


def _dot(tile: Memory, first: Any, second: Any, count: Any, step: Any) -> Complex:
    """Return Σ conj(x) · y over two lines of a tile, in sums that do not wait for each other."""
    sums = Variable([constant(0, tile.kind, tile.width)] * 4)
    for i in loop(count):
        (x, y), (a, b), (p, q, r, s) = tile[first + i * step], tile[second + i * step], sums.value
        sums.value = p + x * a, q + x * b, r + y * b, s + y * a
    p, q, r, s = sums.value
    return Complex(p + r, q - s)


def _reflect(tile: Memory, corner: Any, shape: tuple[Any, Any], steps: tuple[Any, Any]) -> Any:
    """Rotate a block's first column onto the first axis, and return its squared norm.

    Entry (i, j) of the block is in row `corner + i * steps[0] + j * steps[1]` of the tile.
    """
    tiny, square = math.sqrt(np.finfo(tile.kind).tiny), Variable(constant(0, tile.kind, tile.width))
    for i in loop(shape[0]):
        square.value += tile[corner + i * steps[0]].power()
    with when((shape[0] > 1) & (shape[1] > 1)):
        top = tile[corner]
        norm, lead = square.value.call("sqrt"), top.power().call("sqrt")
        x, y = top * (1 + norm / lead)
        tile[corner] = Complex(where(lead > tiny, x, norm), where(lead > tiny, y, 0))
        gain = where(norm > tiny, -1 / (norm * (norm + lead)), 0)
        for j in loop(1, shape[1]):
            column = corner + j * steps[1]
            weight = _dot(tile, corner, column, shape[0], steps[0]) * gain
            for i in loop(shape[0]):
                entry = column + i * steps[0]
                tile[entry] = tile[entry].plus_product(tile[corner + i * steps[0]], weight)
    return square.value


def _reduce(tile: Memory, length: Any, form: Memory, start: Any) -> None:
    """Bidiagonalise tall matrices that are stored column by column: from the left, then right."""
    order = form.shape[1]
    for turn in loop(2 * order - 1):
        k, side = turn >> 1, turn & 1
        rows, columns, right = length - k, order - k - side, side > 0
        shape = where(right, columns, rows), where(right, rows, columns)
        steps = where(right, length, 1), where(right, 1, length)
        form[side, k].write(start, _reflect(tile, k + (k + side) * length, shape, steps))


@kernel
def _of_matrices(entries: Memory, tile: Memory, form: Memory) -> None:
    tile, (order, length, size) = tile.in_lanes(_width(tile.kind)), entries.shape
    for start in loop(0, size, tile.width):
        for j in loop(order):
            for i in loop(length):
                tile[j * length + i] = entries[j, i].read(start, tile.width)
        _reduce(tile, length, form, start)


def reduce_matrices(tall: Array, form: Array) -> None:
    """Write the form (2, order, batch) of matrices (batch, length, order)."""
    _of_matrices(tall.T, aligned((tall[0].size, _width(tall.dtype)), tall.dtype), form)


@kernel
def _of_normals(key: Memory, places: Memory, scales: Memory, tile: Memory, form: Memory) -> None:
    tile, count = tile.in_lanes(_width(tile.kind)), places.shape[0]
    for start in loop(0, form.shape[2], tile.width):
        draw(tile, key, start * count, count, places, scales)
        _reduce(tile, count // form.shape[1], form, start)


def _cholesky(gram: Memory, order: Any) -> None:
    """Replace the upper triangle of Rᴴ R, stored column by column, by R."""
    for i in loop(order):
        gain = Variable(constant(0, gram.kind, gram.width))
        for j in loop(i, order):
            rest = gram[j * order + i] - _dot(gram, i * order, j * order, i, 1)
            with when(j < i + 1):
                tiny = np.finfo(gram.kind).tiny
                gain.value = where(rest.real > tiny, 1 / rest.real.call("sqrt"), 0)
            gram[j * order + i] = rest * gain.value


@kernel
def _of_long_normals(
    key: Memory,
    count: Vector,
    places: Memory,
    scales: Memory,
    tile: Memory,
    gram: Memory,
    form: Memory,
) -> None:
    """Sum Hᴴ H over blocks of rows, and reduce its Cholesky factor."""
    tile, gram = (each.in_lanes(_width(tile.kind)) for each in (tile, gram))
    order, zero = form.shape[1], constant(0, tile.kind, tile.width)
    rows = places.shape[1] // order
    for start in loop(0, form.shape[2], tile.width):
        for entry in loop(order * order):
            gram[entry] = Complex(zero, zero)
        for block in loop(places.shape[0]):
            draw(tile, key, start * count, count, places[block], scales[block])
            for j in loop(order):
                for i in loop(j + 1):
                    gram[j * order + i] += _dot(tile, i * rows, j * rows, rows, 1)
        _cholesky(gram, order)
        _reduce(gram, order, form, start)


def _well_conditioned(tall: Array) -> bool:
    """Tell whether Hᴴ H is safe: twice as many rows as columns are strong in every column."""
    length, order = tall.shape
    if length < 3 * order:
        return False
    strong = (tall >= 0.05 * tall.max(axis=0)).all(axis=1)
    return bool(np.count_nonzero(strong) >= 2 * order)


def reduce_normals(key: Array, amplitude: Array, form: Array) -> None:
    """Draw and reduce amplitude ∘ G in one loop, so that it never leaves the cache."""
    places: Array = np.arange(amplitude.size).reshape(amplitude.shape)
    dtype = np.result_type(form, 1j)
    wide = amplitude.shape[0] < amplitude.shape[1]
    places, tall = (places.T, amplitude.T) if wide else (places, amplitude)
    (length, order), width = tall.shape, _width(dtype)
    if not _well_conditioned(tall):
        scales = tall.T.astype(form.dtype).ravel()
        _of_normals(key, places.T.ravel(), scales, aligned((tall.size, width), dtype), form)
        return
    count = min(length, -(-tall.size // _BLOCK))

    def in_blocks(values: Array) -> Array:
        padded = np.zeros((-(-length // count) * count, order), values.dtype)
        padded[:length] = values  # rows beyond the last get no power
        return np.ascontiguousarray(padded.reshape(count, -1, order).swapaxes(1, 2)).reshape(
            count, -1
        )

    scales = in_blocks(tall.astype(form.dtype))
    tile, gram = (aligned((rows, width), dtype) for rows in (scales.shape[1], order * order))
    _of_long_normals(key, tall.size, in_blocks(places), scales, tile, gram, form)
