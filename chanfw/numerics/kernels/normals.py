"""The numbers of `streams`, made in tiles: arrays whose last axis is a vector's lanes."""

from typing import Any

import numpy as np

from chanfw.numerics.buffers import aligned
from chanfw.numerics.jit import (
    Complex,
    Memory,
    Vector,
    constant,
    joined,
    kernel,
    lanes,
    loop,
    minimum,
    where,
)
from chanfw.numerics.kernels.series import log, turned
from chanfw.numerics.splitmix import GAMMA, MIX_1, MIX_2, ONE
from chanfw.values import Array

_ROWS = 32  # of a tile that are made in one go, to stay in the first-level cache


def tile_width(dtype: Any) -> int:
    """Return the number of matrices in a tile: two registers' worth hide each other's latency."""
    return 2 * lanes(dtype)


def _word(z: Any) -> Any:
    z = (z ^ (z >> 30)) * MIX_1
    z = (z ^ (z >> 27)) * MIX_2
    return z ^ (z >> 31)


def _parting(width: int) -> list[int]:
    """Return the lanes with the middle pairs of each eight swapped, where there are eight."""
    return [i ^ 6 if width % 8 == 0 and 2 <= i % 8 < 6 else i for i in range(width)]


def _uniforms(states: list[Vector], kind: str, order: list[int]) -> Complex:
    """Return the uniform number, less 1 if that gives it more digits, and the phase in turns."""
    word = _word(states[0])
    if kind == "f8":
        extra = _word(states[1])
        uniform = ((word >> 24 << 12) | (extra >> 52) | ONE).view("f8") - (1 - 2.0**-53)
        phase = ((word << 40 >> 12) | (extra & 0xFFFFFFF) | ONE).view("f8") - 1.5
        return Complex(where(uniform > 0.5, uniform - 1, uniform), phase)
    # Halves are cheapest to part in an order that is its own inverse, so the words are made in it.
    low, high = (word.view("i4").pick(2 * i + half for i in order) for half in (0, 1))
    below = high.signed_shift(31)  # all ones where the number counts down from 1
    fine = ((low >> 24) + (below << 8)).astype("f4") * 2.0**-40 + 2.0**-41
    uniform = (high - below).astype("f4") * 2.0**-32 + fine
    return Complex(uniform, (low & 0xFFFFFF).astype("f4") * 2.0**-24 - 0.5)


def draw(tile: Memory, key: Memory, first: Any, apart: Any, places: Memory, scales: Memory) -> None:
    """Fill a tile: lane l of row i is scales[i] times number first + l · apart + places[i]."""
    order = _parting(tile.width) if tile.kind == "f4" else list(range(tile.width))
    starts = (constant(order, "i8") * apart + (first + 1)) * GAMMA
    states = [starts + key[0], starts + key[1]]
    # Short loops over four registers at a time keep the most numbers in flight.
    together, width = 4 * lanes(tile.kind) // tile.width, tile.width

    every = [row * width + lane for row in range(together) for lane in order]

    def uniform(rows: list[Vector]) -> Complex:
        ahead = [places[row] * GAMMA for row in rows]
        return _uniforms(
            [joined([each + step for step in ahead]) for each in states], tile.kind, every
        )

    def exponential(rows: list[Vector]) -> Complex:
        given, turns = map(joined, zip(*(tile[row] for row in rows), strict=True))
        return Complex(-log(where(given < 0, given + 1, given), given), turns)

    def normal(rows: list[Vector]) -> Any:
        power, turns = map(joined, zip(*(tile[row] for row in rows), strict=True))
        return turned(turns) * (
            power.call("sqrt") * joined([scales[r].spread(width) for r in rows])
        )

    for start in loop(0, places.shape[0], _ROWS):
        stop = minimum(start + _ROWS, places.shape[0])
        for step in (uniform, exponential, normal):
            for row in loop(start, stop, together):
                rows = [row, *(minimum(row + i, stop - 1) for i in range(1, together))]
                values = step(rows)
                for i, own in enumerate(rows):
                    tile[own] = Complex(
                        *(v.pick(range(i * width, (i + 1) * width)) for v in values)
                    )


@kernel
def _fill(
    key: Memory, first: Vector, places: Memory, ones: Memory, tile: Memory, out: Memory
) -> None:
    tile = tile.in_lanes(width := tile_width(tile.kind))
    for start in loop(0, out.shape[0], _ROWS * width):
        draw(tile, key, first + start, 1, places, ones)
        for row in loop(_ROWS):
            out.write(start + row * width, tile[row])


def fill_normal(key: Array, start: int, values: Array) -> None:
    """Write complex normals from position `start` of a stream."""
    tile = aligned((_ROWS, tile_width(values.dtype)), values.dtype)
    places, ones = np.arange(0, tile.size, tile.shape[1]), np.ones(_ROWS, values.real.dtype)
    _fill(key, start, places, ones, tile, values)
