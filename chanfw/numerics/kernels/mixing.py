"""Gaussian matrices that are drawn and correlated at both ends in one loop."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from chanfw.numerics.buffers import aligned
from chanfw.numerics.jit import Complex, Memory, Variable, constant, kernel, lanes, loop
from chanfw.numerics.kernels.normals import draw
from chanfw.values import Array

_GROUP = 4  # outputs whose sums are kept in registers


def _grouped(matrix: Array, real: np.dtype[Any]) -> Array:
    """Return shape (groups, inputs, 3 · group): real parts, imaginary parts and their sums."""
    padded = np.zeros((-(-len(matrix) // _GROUP) * _GROUP, matrix.shape[1], 3), real)
    padded[: len(matrix)] = np.stack([matrix.real, matrix.imag, matrix.real + matrix.imag], axis=2)
    grouped = padded.reshape(-1, _GROUP, matrix.shape[1], 3).swapaxes(1, 2)
    return np.ascontiguousarray(grouped).reshape(-1, matrix.shape[1], 3 * _GROUP)


def _products(matrix: Memory, source: Memory, lines: Any) -> Iterator[tuple[Any, Any, Complex]]:
    """Multiply each of a tile's lines by a matrix. Yield the line, the output and its value.

    Gauss's method makes a complex product of three real ones.
    """
    groups, inputs, _ = matrix.shape
    for line in loop(lines):
        for group in loop(groups):
            sums = Variable([constant(0, source.kind, source.width)] * 3 * _GROUP)
            for i in loop(inputs):
                (x, y), factors = source[line * inputs + i], matrix[group, i]
                parts = enumerate(zip(sums.value, (x, y, x + y) * _GROUP, strict=True))
                sums.value = [total + factors[k] * part for k, (total, part) in parts]
            for k in range(_GROUP):
                real, imag, both = sums.value[3 * k : 3 * k + 3]
                yield line, group * _GROUP + k, Complex(real - imag, both - real - imag)


@kernel
def _mix(
    key: Memory,
    places: Memory,
    scales: Memory,
    left: Memory,
    right: Memory,
    tiles: Memory,
    out: Memory,
) -> None:
    tiles, count, columns = tiles.in_lanes(lanes(out.kind)), places.shape[0], right.shape[1]
    drawn, halfway, (rx, tx, size) = tiles[0], tiles[1], out.shape
    for start in loop(0, size, tiles.width):
        draw(drawn, key, start * count, count, places, scales)
        for column, row, value in _products(left, drawn, columns):
            halfway[row * columns + column] = value
        for row, column, value in _products(right, halfway, rx):
            drawn[row * tx + column] = value
        for row in loop(rx):
            for column in loop(tx):
                out[row, column].write(start, drawn[row * tx + column])


def mix_normals(key: Array, left: Array, amplitude: Array, right: Array, out: Array) -> None:
    """Write left · (amplitude ∘ G) · rightᵀ, where G takes the numbers of a stream in order."""
    real, places = out.real.dtype, np.arange(amplitude.size).reshape(amplitude.shape).T.ravel()
    rows, columns = np.maximum(amplitude.shape, out.shape[1:]) + _GROUP
    tiles = aligned((2, rows * columns, lanes(real)), out.dtype)
    scales, ends = amplitude.T.astype(real).ravel(), (_grouped(end, real) for end in (left, right))
    _mix(key, places, scales, *ends, tiles, out.transpose(1, 2, 0))
