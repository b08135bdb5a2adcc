"""The frequency response of delay lines, as small real matrix products on all cores."""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from chanfw.base import Array
from chanfw.fading.lines import Change, DelayLines
from chanfw.numerics import backend, interpolation
from chanfw.numerics.backend import blocks, for_each
from chanfw.numerics.phasors import phasor
from chanfw.numerics.sandwich import with_turned

_SHARE = 2**22  # numbers that a thread writes in one go: whole pages of fresh memory
_SMALL = 990_000  # multiplications in a product that BLAS does without copying its factors


def _bands(lines: DelayLines, frequencies: Array) -> Iterator[tuple[Any, Array, Change]]:
    """Yield some frequencies' indices, the matrices that take taps to them, and those taps.

    There is one matrix (frequencies, taps) for each trial, or one for all. With squint there is a
    tap for each delay and each of a few frequencies.
    """
    delays = lines.delays_s[: 1 if (lines.delays_s == lines.delays_s[0]).all() else None]
    delaying = phasor(-frequencies[:, None] * delays[:, None], lines.dtype)
    if not (lines.squint and frequencies.any()):
        each = len(delays) > 1 and lines.size > 1
        yield slice(None), delaying.repeat(lines.size, axis=0) if each else delaying, lines.taps
        return
    for index, nodes, weights in lines.squint.bands(frequencies, lines.dtype):
        both = (weights[:, :, None] * delaying[0, index, None]).astype(lines.dtype)
        yield index, both.reshape(1, len(index), -1), functools.partial(lines.at_nodes, nodes)


def respond(lines: DelayLines, times: Array, frequencies: Array, response: Array) -> None:
    """Write the response, of shape (batch, times, frequencies, rx, tx)."""
    out = response.reshape(*response.shape[:3], entries := math.prod(lines.shape))
    for index, delaying, taps_at in _bands(lines, frequencies):
        whole, (_, width, count) = isinstance(index, slice), delaying.shape
        each = (count + width * (not whole)) * entries
        for part in blocks(len(times), 2**22 // (lines.batch * each)):
            own, start = times[part], times[part].min()
            span = float(own.max() - start)
            nodes = interpolation.node_count(lines.max_doppler_hz * span, lines.dtype)
            # In real multiplications for each result: 4 for each tap, and 2 for each node.
            cheaper = 4 * count * nodes / len(own) + 2 * nodes <= 3.6 * count and len(own) > 1
            if cheaper and whole and lines.band_limited and len(delaying) == 1:
                taps = lines.taps(span * interpolation.nodes(nodes), start)
                weights = interpolation.weights((own - start) / (span or 1), nodes)
                _sum_taps_at_nodes(
                    delaying[0], taps.reshape(*taps.shape[:3], -1), weights, out[:, part]
                )
                continue
            target = (
                out[:, part] if whole else np.empty((len(out), len(own), width, entries), out.dtype)
            )
            _sum_taps(delaying, taps_at(own).reshape(len(out), len(own), count, entries), target)
            if not whole:
                out[:, part, index] = target


def receive(lines: DelayLines, times: Array, frequencies: Array, symbols: Array) -> Array:
    """Take symbols (batch, times, frequencies, tx) to the receive antennas."""
    (rx, tx), lead = lines.shape, symbols.shape[:3]
    received = np.empty((*lead, rx), lines.dtype)
    for index, delaying, taps_at in _bands(lines, frequencies):
        _, width, count = delaying.shape
        for part in blocks(len(times), 2**22 // (lines.batch * count * rx * max(tx, width))):
            taps = taps_at(times[part])
            rows = taps.reshape(*taps.shape[:2], count * rx, tx)
            paths = symbols[:, part, index] @ rows.swapaxes(2, 3)
            paths = paths.reshape(*paths.shape[:3], count, rx)
            received[:, part, index] = (delaying[:, None, :, None] @ paths)[..., 0, :]
    return received


def _sum_taps(delaying: Array, taps: Array, out: Array) -> None:
    """Take taps (batch, times, taps, entries) to `out` (batch, times, frequencies, entries)."""
    size, count, frequencies, entries = out.shape
    delays, pairs = delaying.view(out.real.dtype)[:, None], out.view(out.real.dtype)
    bands = blocks(frequencies, max(16, _SMALL // (2 * entries * delays.shape[3])))

    def multiply(own: tuple[slice, ...]) -> None:
        both, factor = with_turned(taps[own]), delays[own[0]] if len(delays) > 1 else delays
        for band in bands:
            np.matmul(factor[:, :, band], both, out=pairs[own][:, :, band])

    step = _SHARE // 8 // (max(frequencies, delays.shape[3]) * entries)
    for_each(multiply, list(itertools.product(blocks(size, step // count), blocks(count, step))))


@backend.with_twin
def _sum_taps_at_nodes(delaying: Array, taps: Array, weights: Array, out: Array) -> None:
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
