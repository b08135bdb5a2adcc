"""Summing taps into a frequency response, as matrix products on all cores."""

import itertools

import numpy as np

from chanfw.numerics.threads import blocks, for_each
from chanfw.values import Array

_STEP = 2**18  # numbers that one product writes


def sum_taps(delaying: Array, taps: Array, out: Array) -> None:
    """Take taps (batch, times, taps, entries) to `out` (batch, times, frequencies, entries)."""

    def multiply(own: tuple[slice, ...]) -> None:
        np.matmul(delaying, taps[own], out=out[own])

    size, count = out.shape[:2]
    step = _STEP // out[0, 0].size
    for_each(multiply, list(itertools.product(blocks(size, step // count), blocks(count, step))))


def sum_taps_at_nodes(delaying: Array, taps: Array, weights: Array, out: Array) -> None:
    """Do the same from the taps at a few nodes, with real weights of shape (times, nodes)."""
    real = weights.astype(out.real.dtype)
    size, count, frequencies, entries = out.shape
    pairs = out.view(real.dtype).reshape(size, count, -1)

    def multiply(item: tuple[slice, ...]) -> None:
        own, band = item
        at_nodes = (delaying[band] @ taps[own]).view(real.dtype)
        target = pairs[own, :, 2 * entries * band.start : 2 * entries * band.stop]
        np.matmul(real, at_nodes.reshape(*at_nodes.shape[:2], -1), out=target)

    step = _STEP // 4 // (taps.shape[1] * entries)  # the sums at the nodes stay in the cache
    for_each(
        multiply,
        list(itertools.product(blocks(size, step // frequencies), blocks(frequencies, step))),
    )
