"""Hᴴ H of matrices that are drawn a block of rows at a time, and its Cholesky factor."""

from typing import Any

import numpy as np

from chanfw.numerics.buffers import aligned
from chanfw.numerics.jit import Complex, Memory, Variable, constant, loop, when, where
from chanfw.numerics.kernels.normals import draw, pair, tile_width
from chanfw.values import Array

_BLOCK = 128  # entries that are drawn at a time, to stay in the first-level cache


def as_tall(amplitude: Array) -> tuple[Array, Array]:
    """Return each entry's place in the stream and its amplitude, with the longer side first."""
    places = np.arange(amplitude.size).reshape(amplitude.shape)
    return (places.T, amplitude.T) if len(amplitude) < amplitude[0].size else (places, amplitude)


def in_blocks(amplitude: Array, dtype: Any) -> tuple[Array, ...]:
    """Return what `draw_gram` takes: places and scales (blocks, entries), a tile, and Hᴴ H."""
    places, tall = as_tall(amplitude)
    length, order = tall.shape
    count = -(-length // max(16, _BLOCK // order))

    def cut(values: Array) -> Array:
        padded = np.zeros((-(-length // count) * count, order), values.dtype)
        padded[:length] = values  # rows beyond the last get no power
        return padded.reshape(count, -1, order).swapaxes(1, 2).copy().reshape(count, -1)

    scales = cut(tall.astype(np.finfo(dtype).dtype))
    tiles = (aligned((rows, tile_width(dtype)), dtype) for rows in (scales.shape[1], order**2))
    return cut(places), scales, *tiles


def dots(tile: Memory, first: Any, others: list[Any], count: Any, step: Any = 1) -> list[Complex]:
    """Return Σ conj(x) · y between one line of a tile and each of some others."""
    zero = constant(0, tile.kind, tile.width)
    sums = Variable([Complex(zero, zero)] * len(others))
    for i in loop(count):
        x, each = tile[first + i * step].conj(), zip(sums.value, others, strict=True)
        sums.value = [total.plus_product(x, tile[other + i * step]) for total, other in each]
    return list(sums.value)


def draw_gram(key: Memory, start: Any, count: Any, order: Any, arrays: list[Memory]) -> None:
    """Sum the upper triangle, column by column, for matrices of `count` entries from `start` on."""
    places, scales, tile, gram = arrays
    rows, zero = places.shape[1] // order, constant(0, tile.kind, tile.width)
    for j in loop(order):
        for i in loop(j + 1):
            gram[j * order + i] = Complex(zero, zero)
    for block in loop(places.shape[0]):
        draw(tile, key, start * count, count, places[block], scales[block])
        for i in loop(order):
            for j in loop(i, order, 2):
                both = pair(j, order)
                sums = dots(tile, i * rows, [each * rows for each in both], rows)
                totals = [gram[k * order + i] + own for k, own in zip(both, sums, strict=True)]
                gram[both[0] * order + i], gram[both[1] * order + i] = totals


def cholesky(gram: Memory, order: Any, shift: Any) -> None:
    """Replace Hᴴ H by R, where Rᴴ R = Hᴴ H + shift · I. The diagonal gets |R|² less the shift."""
    for i in loop(order):
        excess = Variable(gram[i * order + i].real)
        for k in loop(i):
            excess.value -= gram[i * order + k].power()
        gram[i * order + i] = Complex(excess.value, excess.value)
        with when(i + 1 < order):
            pivot = excess.value + shift
            gain = where(pivot > np.finfo(gram.kind).tiny, 1 / pivot.call("sqrt"), 0)
            for j in loop(i + 1, order, 2):
                both = [each * order for each in pair(j, order)]
                each = zip(both, dots(gram, i * order, both, i), strict=True)
                gram[both[0] + i], gram[both[1] + i] = [
                    (gram[k + i] - own) * gain for k, own in each
                ]
