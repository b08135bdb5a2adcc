"""The numbers of `streams`, made in tiles: arrays whose last axis is a vector's lanes."""

from typing import Any

import numpy as np

from chanfw.base import Array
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
from chanfw.numerics.jit.memory import aligned
from chanfw.numerics.kernels.series import log, turned
from chanfw.numerics.splitmix import GAMMA, MIX_1, MIX_2, ONE

_ROWS = 32  # of a tile that are made in one go, to stay in the first-level cache


def tile_width(dtype: Any) -> int:
    """Return the number of matrices in a tile: two registers' worth hide each other's latency."""
    return 2 * lanes(dtype)


def pair(index: Any, stop: Any) -> list[Any]:
    """Return an index and the next one, or the last one twice."""
    return [index, minimum(index + 1, stop - 1)]


def _word(z: Any) -> Any:
    z = (z ^ (z >> 30)) * MIX_1
    z = (z ^ (z >> 27)) * MIX_2
    return z ^ (z >> 31)


def _parting(width: int) -> list[int]:
    """Return the lanes with the middle pairs of each eight swapped, where there are eight."""
    return [i ^ 6 if width % 8 == 0 and 2 <= i % 8 < 6 else i for i in range(width)]


def _uniforms(states: list[Vector], kind: str, order: list[int], ahead: Any) -> Complex:
    """Return a uniform number from −½ to ½, which counts down from 1 if negative, and a phase.

    The phase is in turns, and is `ahead` by that many of its last bit.
    """
    word = _word(states[0])
    if kind == "f8":
        extra = _word(states[1])
        uniform = ((word >> 24 << 12) | (extra >> 52) | ONE).view("f8") - (1 - 2.0**-53)
        phase = (((word << 28) | (extra & 0xFFFFFFF)) + ahead) & (2**52 - 1)
        return Complex(where(word < 0, uniform - 1, uniform), (phase | ONE).view("f8") - 1.5)
    # Halves are cheapest to part in an order that is its own inverse, so the words are made in it.
    low, high = (word.view("i4").pick(2 * i + half for i in order) for half in (0, 1))
    uniform = high.astype("f4") * 2.0**-32 + ((low >> 24).astype("f4") * 2.0**-40 + 2.0**-41)
    return Complex(uniform, ((low + ahead) & 0xFFFFFF).astype("f4") * 2.0**-24 - 0.5)


def in_last_bits(turns: Array, dtype: Any) -> Array:
    """Return phases as `draw` takes them."""
    whole, bits = ("i4", 24) if np.dtype(dtype) == np.complex64 else ("i8", 52)
    return np.asarray(np.rint(turns * 2.0**bits).astype(whole))


def draw(
    tile: Memory,
    key: Memory,
    first: Any,
    apart: Any,
    places: Memory,
    scales: Memory,
    phases: Memory | None = None,
) -> None:
    """Fill a tile: lane l of row i is scales[i] times number first + l · apart + places[i].

    With `phases`, it is turned by phases[i].
    """
    width, whole = tile.width, f"i{tile.kind[1]}"
    order = _parting(width) if tile.kind == "f4" else list(range(width))
    starts = (constant(order, "i8") * apart + (first + 1)) * GAMMA
    states = [starts + key[0], starts + key[1]]

    def uniform(rows: list[Vector]) -> Complex:
        words = [joined([each + places[row] * GAMMA for row in rows]) for each in states]
        ahead = 0 if phases is None else joined([phases[row].spread(width) for row in rows])
        return _uniforms(words, tile.kind, [*order, *(width + lane for lane in order)], ahead)

    def normal(rows: list[Vector]) -> Complex:
        given, turns = map(joined, zip(*(tile[row] for row in rows), strict=True))
        power = log(where(given.view(whole) < 0, given + 1, given), -1, given)
        return turned(turns, power.call("sqrt") * joined([scales[r].spread(width) for r in rows]))

    # Short loops over four registers at a time keep the most numbers in flight.
    for start in loop(0, places.shape[0], _ROWS):
        stop = minimum(start + _ROWS, places.shape[0])
        for step in (uniform, normal):
            for row in loop(start, stop, 2):
                values = step(rows := pair(row, stop))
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
