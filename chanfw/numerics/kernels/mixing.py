"""Gaussian matrices that are drawn and correlated at both ends in one loop."""

from typing import Any

import numpy as np

from chanfw.numerics.buffers import aligned
from chanfw.numerics.jit import (
    Argument,
    Complex,
    Memory,
    Variable,
    constant,
    kernel,
    lanes,
    loop,
    minimum,
)
from chanfw.numerics.kernels.normals import draw, in_last_bits, tile_width
from chanfw.numerics.mirrors import mirrored
from chanfw.values import Array

_GROUP = 4  # outputs whose sums Gauss's method keeps in registers


def _grouped(matrix: Array, real: np.dtype[Any]) -> Array:
    """Return shape (groups, inputs, 3 · group): real parts, imaginary parts and their sums."""
    padded = np.zeros((-(-len(matrix) // _GROUP) * _GROUP, matrix.shape[1], 3), real)
    padded[: len(matrix)] = np.stack([matrix.real, matrix.imag, matrix.real + matrix.imag], axis=2)
    grouped = padded.reshape(-1, _GROUP, matrix.shape[1], 3).swapaxes(1, 2)
    return np.ascontiguousarray(grouped).reshape(-1, matrix.shape[1], 3 * _GROUP)


def _by_gauss(groups: Memory, source: Memory, target: Memory, lines: Any, outputs: Any) -> None:
    """Make each complex product of three real ones."""
    inputs, width = groups.shape[1], lanes(source.kind)
    for lane in loop(0, source.width, width):
        given, made = (tile.some_lanes(lane, width) for tile in (source, target))
        for line in loop(lines):
            for group in loop(groups.shape[0]):
                sums = Variable([constant(0, source.kind, width)] * 3 * _GROUP)
                for i in loop(inputs):
                    (x, y), factors = given[line * inputs + i], groups[group, i]
                    parts = enumerate(zip(sums.value, (x, y, x + y) * _GROUP, strict=True))
                    sums.value = [total + factors[k] * part for k, (total, part) in parts]
                for k in range(_GROUP):
                    real, imag, both = sums.value[3 * k : 3 * k + 3]
                    made[(group * _GROUP + k) * lines + line] = Complex(
                        real - imag, both - real - imag
                    )


def _by_mirror(half: Memory, source: Memory, target: Memory, lines: Any, outputs: Any) -> None:
    """Let the four real products of a row serve its conjugate, at the other end, as well."""
    inputs = half.shape[1]
    for line in loop(lines):
        given = source.part(line * inputs, (line + 1) * inputs)
        for row in loop(half.shape[0]):
            factors = half[row]
            sums = Variable([given[0] * part for part in factors[0]])
            for i in loop(1, inputs):
                each = zip(sums.value, factors[i], strict=True)
                sums.value = [total + given[i] * part for total, part in each]
            even, (x, y) = sums.value
            target[row * lines + line] = even + Complex(-y, x)
            target[(outputs - 1 - row) * lines + line] = even - Complex(-y, x)


def _unchanged(_: Memory, source: Memory, target: Memory, lines: Any, outputs: Any) -> None:
    for line in loop(lines):
        for i in loop(outputs):
            target[i * lines + line] = source[line * outputs + i]


# By the number of axes of what `_factor` gives. Each multiplies a tile's lines, and transposes.
_METHODS = {1: _unchanged, 2: _by_mirror, 3: _by_gauss}


def _factor(basis: Array, weights: Array, dtype: np.dtype[Any]) -> tuple[Array, Array]:
    """Return a basis as its quickest method takes it, and the turns that its modes need first."""
    if np.array_equal(basis, np.eye(len(basis))):
        return np.empty(0, dtype), np.zeros(len(basis))
    if found := mirrored(basis, weights, max(np.finfo(dtype).eps, 1e-14)):
        return np.ascontiguousarray(found[0][: (len(basis) + 1) // 2], dtype), found[1]
    return _grouped(basis, np.finfo(dtype).dtype), np.zeros(basis.shape[1])


def _write(tile: Memory, out: Memory) -> None:
    """Give each lane a row of `out`, by transposing squares of 16 bytes a side."""
    width, side = lanes(tile.kind), 16 // int(tile.kind[1])
    low = [i - i % side + i % side // 2 + i % 2 * width for i in range(width)]
    for lane in loop(0, tile.width, width):
        given, targets = tile.some_lanes(lane, width), [out[lane + i] for i in range(width)]
        for entry in loop(0, out.shape[1], side // 2):
            first = minimum(entry, out.shape[1] - side // 2)
            rows = [part for i in range(side // 2) for part in given[first + i]]
            for _ in range(side // 2):
                rows = [
                    one.pick((i + shift for i in low), other)
                    for one, other in zip(rows, rows[side // 2 :], strict=False)
                    for shift in (0, side // 2)
                ]
            for i, target in enumerate(targets):
                target.put(first, rows[i % side].pick(range(i - i % side, i - i % side + side)))


@kernel
def _mix(key: Memory, out: Memory, tiles: Memory, *fixed: Any) -> None:
    rx, tx, rows, left, right, places, scales, phases = fixed
    tiles, count, size = tiles.in_lanes(tile_width(out.kind)), places.shape[0], out.shape[0]
    drawn, halfway = tiles[0], tiles[1]
    for start in loop(0, size, tiles.width):
        first = minimum(start, size - tiles.width)  # the last tile may overlap
        draw(drawn, key, first * count, count, places, scales, phases)
        _METHODS[len(right.shape)](right, drawn, halfway, rows, tx)
        _METHODS[len(left.shape)](left, halfway, drawn, tx, rx)
        _write(drawn, out.part(first, size))


class Mixing:
    """left · (amplitude ∘ G) · rightᵀ, where G takes the numbers of a stream in order."""

    def __init__(self, left: Array, amplitude: Array, right: Array, dtype: np.dtype[Any]) -> None:
        (rx, rows), (tx, columns) = left.shape, right.shape
        first, down = _factor(left, amplitude.max(axis=1), dtype)
        second, across = _factor(right, amplitude.max(axis=0), dtype)
        places, scales = np.arange(amplitude.size), amplitude.astype(np.finfo(dtype).dtype).ravel()
        phases = in_last_bits(np.add.outer(down, across).ravel(), dtype)
        self._fixed = list(map(Argument, (rx, tx, rows, first, second, places, scales, phases)))
        self._entries = (max(rx, rows) + _GROUP) * (max(tx, columns) + _GROUP)

    def fill(self, key: Array, out: Array) -> None:
        """Write at least a tile of matrices, of at least two entries, into a contiguous array."""
        tiles = aligned((2, self._entries, tile_width(out.dtype)), out.dtype)
        _mix(key, out.reshape(len(out), -1), tiles, *self._fixed)
