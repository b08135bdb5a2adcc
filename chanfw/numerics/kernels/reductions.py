"""Bidiagonal forms of matrices that are given, or are drawn on the way."""

import math
from typing import Any

import numpy as np

from chanfw.base import Array
from chanfw.numerics.jit import (
    Complex,
    Memory,
    Variable,
    Vector,
    constant,
    kernel,
    loop,
    when,
    where,
)
from chanfw.numerics.jit.memory import aligned
from chanfw.numerics.kernels.gram import cholesky, dots, draw_gram, layout
from chanfw.numerics.kernels.normals import draw, pair, tile_width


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
        for j in loop(1, shape[1], 2):
            both = [corner + each * steps[1] for each in pair(j, shape[1])]
            weights = [each * gain for each in dots(tile, corner, both, shape[0], steps[0])]
            for i in loop(shape[0]):
                x, (a, b) = tile[corner + i * steps[0]], (each + i * steps[0] for each in both)
                tile[a], tile[b] = (
                    tile[a].plus_product(x, weights[0]),
                    tile[b].plus_product(x, weights[1]),
                )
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
    tile, (order, length, size) = tile.in_lanes(tile_width(tile.kind)), entries.shape
    for start in loop(0, size, tile.width):
        for j in loop(order):
            for i in loop(length):
                tile[j * length + i] = entries[j, i].read(start, tile.width)
        _reduce(tile, length, form, start)


def reduce_matrices(tall: Array, form: Array) -> None:
    """Write the form (2, order, batch) of matrices (batch, length, order)."""
    _of_matrices(tall.T, aligned((tall[0].size, tile_width(tall.dtype)), tall.dtype), form)


@kernel
def _of_normals(key: Memory, places: Memory, scales: Memory, tile: Memory, form: Memory) -> None:
    tile, count = tile.in_lanes(tile_width(tile.kind)), places.shape[0]
    for start in loop(0, form.shape[2], tile.width):
        draw(tile, key, start * count, count, places, scales)
        _reduce(tile, count // form.shape[1], form, start)


@kernel
def _of_long_normals(key: Memory, count: Vector, form: Memory, *arrays: Memory) -> None:
    """Reduce the Cholesky factor of Hᴴ H in place of H."""
    tile, gram = (each.in_lanes(tile_width(form.kind)) for each in arrays[2:])
    order, zero = form.shape[1], constant(0, tile.kind, tile.width)
    for start in loop(0, form.shape[2], tile.width):
        draw_gram(key, start, count, order, [*arrays[:2], tile, gram])
        cholesky(gram, order, 0)
        for j in loop(order):
            pivot = gram[j * order + j].real
            gram[j * order + j] = Complex(where(pivot > 0, pivot.call("sqrt"), 0), zero)
            for i in loop(j + 1, order):
                gram[j * order + i] = Complex(zero, zero)
        _reduce(gram, order, form, start)


def reduce_normals(key: Array, amplitude: Array, form: Array) -> None:
    """Draw and reduce amplitude ∘ G in one loop, so that it never leaves the cache."""
    own = layout(amplitude, np.result_type(form, 1j))
    # Hᴴ H is safe where twice as many rows as columns are strong in every column.
    if own.length >= 3 * own.order and own.strong_rows >= 2 * own.order:
        _of_long_normals(key, amplitude.size, form, *own.in_blocks())
    else:
        _of_normals(key, *own.whole(), form)
