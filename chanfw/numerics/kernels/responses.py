"""Frequency responses as real matrix products that are too small for BLAS to gain on."""

import numpy as np

from chanfw.base import Array
from chanfw.numerics.jit import Memory, Variable, constant, kernel, lanes, loop, minimum
from chanfw.numerics.jit.memory import aligned

_BAND = 24  # frequencies whose values at the nodes stay in the cache


def _multiply(left: Memory, right: Memory, out: Memory, rows: int) -> None:
    """Write left · right, with the sums of some rows and two registers of columns held."""
    width = 2 * lanes(out.kind)
    for column in loop(0, out.shape[1], width):
        for first in loop(0, out.shape[0], rows):
            own = [minimum(first + i, out.shape[0] - 1) for i in range(rows)]
            sums, lines = Variable([constant(0, out.kind, width)] * rows), [left[i] for i in own]
            for k in loop(left.shape[1]):
                factor, each = right[k].read(column, width), zip(sums.value, lines, strict=True)
                sums.value = [total + line[k] * factor for total, line in each]
            for row, total in zip(own, sums.value, strict=True):
                out[row].write(column, total)


@kernel
def _respond(delays: Memory, taps: Memory, weights: Memory, held: Memory, out: Memory) -> None:
    for own in loop(taps.shape[0]):
        for start in loop(0, delays.shape[0], _BAND):
            count = minimum(delays.shape[0] - start, _BAND)
            for node in loop(taps.shape[1]):
                band = held[node].part(0, count)
                _multiply(delays.part(start, start + count), taps[own, node], band, 6)
            for f in loop(count):
                _multiply(weights, held.swapped()[f], out[own].swapped()[start + f], 5)


def respond_from_nodes(delays: Array, taps: Array, weights: Array, out: Array) -> None:
    """Write weights (times, nodes) · delays (frequencies, k) · taps (batch, nodes, k, numbers)."""
    # An odd number of cache lines in a row keeps the rows out of each other's places there.
    size, nodes, count, numbers = taps.shape
    padded = (-(-numbers * out.itemsize // 64) | 1) * 64 // out.itemsize
    rows, held = (
        aligned((*shape, padded), out.dtype)[..., :numbers]
        for shape in ((size, nodes, count), (nodes, _BAND))
    )
    np.copyto(rows, taps)
    _respond(delays, rows, weights, held, out)
