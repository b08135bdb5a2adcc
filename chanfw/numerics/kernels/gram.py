"""Hᴴ H of matrices that are drawn a block of rows at a time, and its Cholesky factor."""

from typing import Any

import numpy as np

from chanfw.base import Array, Memo, lazy
from chanfw.numerics.jit import Argument, Complex, Memory, Variable, constant, loop, when, where
from chanfw.numerics.jit.memory import aligned
from chanfw.numerics.kernels.normals import draw, pair, tile_width

_BLOCK = 128  # entries that are drawn at a time, to stay in the first-level cache


class _Layout:
    """How the kernels draw amplitude ∘ G, with its longer side first. Each chunk needs the same."""

    def __init__(self, amplitude: Array, dtype: np.dtype[Any]) -> None:
        places, tall = np.arange(amplitude.size).reshape(amplitude.shape), amplitude
        if len(tall) < tall.shape[1]:
            places, tall = places.T, tall.T
        self.length, self.order = tall.shape
        self.strongest = float((tall**2).sum(axis=0).max())  # the mean power of a column
        self.strong_rows = np.count_nonzero((tall >= 0.05 * tall.max(axis=0)).all(axis=1))
        self._values, self._dtype = (places, tall.astype(np.finfo(dtype).dtype)), dtype

    def _cut(self, count: int) -> list[Array]:
        """Return places and scales of shape (count, entries), column by column in each block."""
        rows = [(0, -self.length % count), (0, 0)]  # those beyond the last get no power
        blocks = (np.pad(each, rows).reshape(count, -1, self.order) for each in self._values)
        return [np.ascontiguousarray(each.swapaxes(1, 2)).reshape(count, -1) for each in blocks]

    @lazy
    def _whole(self) -> list[Argument]:
        return [Argument(each[0]) for each in self._cut(1)]

    @lazy
    def _blocks(self) -> tuple[int, list[Argument]]:
        arrays = self._cut(-(-self.length // max(16, _BLOCK // self.order)))
        return arrays[0].shape[1], list(map(Argument, arrays))

    def _tile(self, rows: int) -> Array:
        return aligned((rows, tile_width(self._dtype)), self._dtype)

    def whole(self) -> list[Any]:
        """Return what `draw` takes: places, scales and a tile."""
        return [*self._whole, self._tile(self.length * self.order)]

    def in_blocks(self) -> list[Any]:
        """Return what `draw_gram` takes: places and scales (blocks, entries), a tile, and Hᴴ H."""
        rows, fixed = self._blocks
        return [*fixed, self._tile(rows), self._tile(self.order**2)]


layout = Memo(_Layout, 64)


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
