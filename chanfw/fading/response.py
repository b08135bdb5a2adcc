"""Summing taps into a frequency response, as small real matrix products on all cores."""

import itertools

import numpy as np

from chanfw.base import Array
from chanfw.numerics import backend
from chanfw.numerics.products import with_turned
from chanfw.numerics.threads import blocks, for_each

_SHARE = 2**22  # numbers that a thread writes in one go: whole pages of fresh memory
_SMALL = 990_000  # multiplications in a product that BLAS does without copying its factors


def sum_taps(delaying: Array, taps: Array, out: Array) -> None:
    """Take taps (batch, times, taps, entries) to `out` (batch, times, frequencies, entries)."""
    size, count, frequencies, entries = out.shape
    delays, pairs = delaying.view(out.real.dtype), out.view(out.real.dtype)
    bands = blocks(frequencies, max(16, _SMALL // (2 * entries * delays.shape[1])))

    def multiply(own: tuple[slice, ...]) -> None:
        both = with_turned(taps[own])
        for band in bands:
            np.matmul(delays[band], both, out=pairs[own][:, :, band])

    step = _SHARE // 8 // (max(frequencies, delays.shape[1]) * entries)
    for_each(multiply, list(itertools.product(blocks(size, step // count), blocks(count, step))))


def sum_taps_at_nodes(delaying: Array, taps: Array, weights: Array, out: Array) -> None:
    """Do the same from the taps at a few nodes, with real weights of shape (times, nodes)."""
    real = weights.astype(out.real.dtype)
    size, count, frequencies, entries = out.shape
    compiled = backend.kernels() if entries >= 8 else None
    delays, pairs = delaying.view(real.dtype), out.view(real.dtype).reshape(size, count, -1)
    width = max(4, _SMALL // (2 * entries * max(real.size, delays.shape[1])))  # frequencies
    group = _SMALL // (2 * entries * real.size * min(width, frequencies))  # realisations

    def multiply(item: tuple[slice, ...]) -> None:
        own, wide = item
        if compiled:
            for part in blocks(own.stop - own.start, 2**15 // taps[0].size):
                both, target = with_turned(taps[own][part]), out.view(real.dtype)[own][part]
                compiled.respond_from_nodes(delays[wide], both, real, target[:, :, wide])
            return
        for part in blocks(own.stop - own.start, group):
            both, target = with_turned(taps[own][part]), pairs[own][part]
            for start in range(wide.start, wide.stop, width):
                stop = min(start + width, wide.stop)
                at_nodes = (delays[start:stop] @ both).reshape(*both.shape[:2], -1)
                np.matmul(real, at_nodes, out=target[..., 2 * entries * start : 2 * entries * stop])

    step = _SHARE // (count * entries)
    items = itertools.product(blocks(size, step // frequencies), blocks(frequencies, step))
    for_each(multiply, list(items))
