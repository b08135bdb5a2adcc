"""Gaussian matrices that are drawn and correlated at both ends in one loop."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from chanfw.base import Array
from chanfw.numerics.hermitian import mirrored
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
from chanfw.numerics.jit.memory import aligned
from chanfw.numerics.kernels.normals import draw, in_last_bits, tile_width

_GROUP = 4  # outputs whose sums Gauss's method keeps in registers


_Put = Callable[[Any, Any, Complex], None]  # takes an output's index, first lane and value


class _End(NamedTuple):
    """A matrix. With one axis it is the identity, with two a mirrored half, or else `_grouped`."""

    size: Any
    inputs: Any
    matrix: Any
    lengths: Any  # of its rows or groups, after which they are 0


def _grouped(matrix: Array, real: np.dtype[Any]) -> Array:
    """Return shape (groups, inputs, 3 · group): real parts, imaginary parts and their sums."""
    padded = np.zeros((-(-len(matrix) // _GROUP) * _GROUP, matrix.shape[1], 3), real)
    padded[: len(matrix)] = np.stack([matrix.real, matrix.imag, matrix.real + matrix.imag], axis=2)
    grouped = padded.reshape(-1, _GROUP, matrix.shape[1], 3).swapaxes(1, 2)
    return np.ascontiguousarray(grouped).reshape(-1, matrix.shape[1], 3 * _GROUP)


def _by_gauss(end: _End, given: Memory, put: _Put) -> None:
    """Make each complex product of three real ones."""
    width = lanes(given.kind)
    for lane in loop(0, given.width, width):
        for group in loop(end.matrix.shape[0]):
            sums = Variable([constant(0, given.kind, width)] * 3 * _GROUP)
            for i in loop(end.lengths[group]):
                (x, y), factors = given.some_lanes(lane, width)[i], end.matrix[group, i]
                parts = enumerate(zip(sums.value, (x, y, x + y) * _GROUP, strict=True))
                sums.value = [total + factors[k] * part for k, (total, part) in parts]
            for k in range(_GROUP):
                real, imag, both = sums.value[3 * k : 3 * k + 3]
                put(group * _GROUP + k, lane, Complex(real - imag, both - real - imag))


def _by_mirror(end: _End, given: Memory, put: _Put) -> None:
    """Let the four real products of a row serve its conjugate, at the other end, as well."""
    for row in loop(end.matrix.shape[0]):
        factors = end.matrix[row]
        sums = Variable([given[0] * part for part in factors[0]])
        for i in loop(1, end.lengths[row]):
            each = zip(sums.value, factors[i], strict=True)
            sums.value = [total + given[i] * part for total, part in each]
        even, (x, y) = sums.value
        put(row, 0, even + Complex(-y, x))
        put(end.size - 1 - row, 0, even - Complex(-y, x))


def _unchanged(end: _End, given: Memory, put: _Put) -> None:
    for i in loop(end.size):
        put(i, 0, given[i])


def _multiply(end: _End, lines: Any, source: Memory, target: Memory, soon: Memory | None) -> None:
    """Multiply each of a tile's lines by an end's matrix, and transpose them.

    Meanwhile, as much as the target holds is fetched of the memory that is written `soon`.
    """

    def put(line: Any, output: Any, lane: Any, value: Complex) -> None:
        target.some_lanes(lane, value.real.width)[output * lines + line] = value
        if soon is not None:
            soon.prefetch((line * end.size + output) * target.width + lane, value.real.width)

    method = (_unchanged, _by_mirror, _by_gauss)[len(end.matrix.shape) - 1]
    for line in loop(lines):
        given = source.part(line * end.inputs, (line + 1) * end.inputs)
        method(end, given, functools.partial(put, line))


def _end(basis: Array, weights: Array, dtype: np.dtype[Any]) -> tuple[_End, Array]:
    """Return a basis as its quickest method takes it, and the turns that its modes need first."""
    size, inputs = basis.shape
    turns = np.zeros(inputs)
    if np.array_equal(basis, np.eye(size)):
        return _End(size, inputs, np.empty(0, dtype), np.empty(0, np.int64)), turns
    if found := mirrored(basis, weights, max(np.finfo(dtype).eps, 1e-14)):
        matrix, turns = np.ascontiguousarray(found[0][: (size + 1) // 2], dtype), found[1]
    else:
        matrix = _grouped(basis, np.finfo(dtype).dtype)
    used = abs(matrix).reshape(*matrix.shape[:2], -1).sum(axis=2) > 0
    return _End(size, inputs, matrix, inputs - used[:, ::-1].argmax(axis=1)), turns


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
    left, right, (places, scales, phases) = _End(*fixed[:4]), _End(*fixed[4:8]), fixed[8:]
    tiles, count, size = tiles.in_lanes(tile_width(out.kind)), places.shape[0], out.shape[0]
    drawn, halfway = tiles[0], tiles[1]
    for start in loop(0, size, tiles.width):
        first = minimum(start, size - tiles.width)  # the last tile may overlap
        draw(drawn, key, first * count, count, places, scales, phases)
        _multiply(right, left.inputs, drawn, halfway, None)
        _multiply(left, right.size, halfway, drawn, out[first])
        _write(drawn, out.part(first, size))


class Mixing:
    """left · (amplitude ∘ G) · rightᵀ, where G takes the numbers of a stream in order."""

    def __init__(self, left: Array, amplitude: Array, right: Array, dtype: np.dtype[Any]) -> None:
        (rx, rows), (tx, columns) = left.shape, right.shape
        first, down = _end(left, amplitude.max(axis=1), dtype)
        second, across = _end(right, amplitude.max(axis=0), dtype)
        places, scales = np.arange(amplitude.size), amplitude.astype(np.finfo(dtype).dtype).ravel()
        phases = in_last_bits(np.add.outer(down, across).ravel(), dtype)
        self._fixed = list(map(Argument, (*first, *second, places, scales, phases)))
        self._entries = (max(rx, rows) + _GROUP) * (max(tx, columns) + _GROUP)

    def fill(self, key: Array, out: Array) -> None:
        """Write at least a tile of matrices, of at least two entries, into a contiguous array."""
        tiles = aligned((2, self._entries, tile_width(out.dtype)), out.dtype)
        _mix(key, out.reshape(len(out), -1), tiles, *self._fixed)
