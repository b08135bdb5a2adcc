"""The SINR of an MMSE combiner over some of many antennas, with a trial in each lane."""

from typing import Any

import numpy as np

from chanfw.base import Array
from chanfw.numerics.jit import Memory, constant, kernel, lanes, loop, minimum
from chanfw.numerics.jit.memory import aligned
from chanfw.numerics.kernels.gram import cholesky, dots

_ACROSS = 4  # products that share the loads of one stream


@kernel
def _last_sinr(streams: Memory, antennas: Memory, out: Memory, *arrays: Memory) -> None:
    tiles, tile, gram = (each.in_lanes(lanes("f8")) for each in arrays)
    order, size = streams.shape[0], antennas.shape[0]
    for block in loop(tiles.shape[0]):
        for i in loop(order):
            for m in loop(size):
                tile[i * size + m] = tiles[block, streams[i], antennas[m]]
        for i in loop(order):
            for j in loop(i, order, _ACROSS):
                others = [minimum(j + step, order - 1) for step in range(_ACROSS)]
                sums = dots(tile, i * size, [each * size for each in others], size)
                for other, own in zip(others, sums, strict=True):
                    gram[other * order + i] = own
        cholesky(gram, order, constant(1, "f8"))
        out.write(block * tile.width, gram[order * order - 1].real)


class Streams:
    """Whitened streams (trials, streams, antennas), laid out for the kernel."""

    def __init__(self, white: Array) -> None:
        (self._size, *shape), width = white.shape, lanes("f8")
        self._tiles = aligned((-(-self._size // width), *shape, width), white.dtype)
        parts: Any = self._tiles.view(float).reshape(len(self._tiles), -1, width)
        rows = white.view(float).reshape(self._size, -1)
        for block, own in enumerate(parts):
            own[:, : self._size - block * width] = rows[block * width :][:width].T
        self._tile = aligned((shape[0] * shape[1], width), white.dtype)
        self._gram = aligned((shape[0] ** 2, width), white.dtype)

    def last_sinr(self, order: Array, antennas: Array) -> Array:
        """Return the SINR of the last of all streams in an `order`, at some antennas."""
        _last_sinr(
            order, antennas, out := np.empty(self._size), self._tiles, self._tile, self._gram
        )
        return out.clip(0)
