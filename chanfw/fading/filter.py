"""The time-varying filter of one realisation."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from chanfw.base import Array
from chanfw.fading.delays import Design
from chanfw.fading.folded import Folded, Plan
from chanfw.fading.lines import DelayLines
from chanfw.numerics import backend, interpolation
from chanfw.numerics.backend import blocks, for_each, single_blas

_SEGMENT = 1024  # samples in one FFT, unless the filters are long
_MOST_NODES = 12  # in a segment; faster fading is filtered sample by sample
_CYCLES = 2  # of the fastest sinusoid, in a stretch whose taps are kept


class TapFilter:
    """A realisation's taps behind filters for their delays."""

    def __init__(self, fading: DelayLines, design: Design, start_s: float) -> None:
        self._fading, self._rate, self._start_s = fading, design.rate, start_s
        self._offsets, count = None, 1
        if squint := fading.squint:
            squint.check("sample_rate_hz", -design.rate / 2)
            count = interpolation.node_count(squint.reach_s * design.rate, np.complex64)
            self._offsets = (interpolation.nodes(count) - 0.5) * design.rate
            squint.at(self._offsets[:1], np.zeros(1))  # a model that cannot squint says so now
        self._filters = design.filters(fading.delays_s[0], count).astype(fading.dtype)
        self.lag, self.memory = design.lag, self._filters.shape[1] - 1
        self._spectra: dict[int, Array] = {}
        self._stretch: tuple[int, Array] | None = None
        self._folded: list[Folded | None] = []  # once it has been planned
        self.reset()

    def reset(self) -> None:
        """Forget the samples that went in."""
        shape = (self._fading.batch, self.memory, self._fading.shape[1])
        self._history = np.zeros(shape, self._fading.dtype)

    @backend.with_twin
    def __call__(self, signal: Array, position: int, output: Array) -> None:
        """Take (batch, samples, tx) from a position in the stream on, to (batch, samples, rx)."""
        fading, history, memory = self._fading, self._history, self.memory
        size, count, _ = signal.shape
        compiled = backend.kernels() if fading.band_limited else None
        folded = compiled and self._folding(compiled)
        per_sample = size * len(self._filters) * math.prod(fading.shape)
        route: Callable[[Array, int, Array], None]
        if folded and 8 * count >= folded.plan.step:
            stretches = max(1, 2**20 // (per_sample * folded.plan.terms))
            step = min(stretches * folded.plan.stretch, max(2**17, 8 * folded.plan.step))
            route = functools.partial(folded, compiled=compiled)
        elif length := self._fft_length(count):
            step = (length - memory) * max(1, min(128, 2**19 // per_sample))
            route = functools.partial(self._by_segments, length)
        else:
            step, route = 2**20 // per_sample, self._by_samples
        for part in blocks(count, step):
            padded = np.concatenate([history, signal[:, part]], axis=1, dtype=fading.dtype)
            with single_blas():
                route(padded, position + part.start, output[:, part])
            history = padded[:, padded.shape[1] - memory :]
        self._history = history.copy()

    def _folding(self, compiled: Any) -> Folded | None:
        if not self._folded:
            lanes = compiled.lanes(self._fading.dtype)
            plan = Plan.cheapest(self._fading, self._filters, self._rate, lanes)
            self._folded = [plan and Folded(plan, self._filters, self._taps, compiled)]
        return self._folded[0]

    def _nodes(self, samples: float) -> int:
        cycles = self._fading.max_doppler_hz * samples / self._rate
        return interpolation.node_count(cycles, self._fading.dtype)

    def _fft_length(self, count: int) -> int:
        """Return the length for filtering by FFT, or 0 where sample by sample is quicker."""
        memory = self.memory
        if memory == 0 or count < 32 or not self._fading.band_limited:
            return 0
        length = 1 << (min(count + memory, max(_SEGMENT, 4 * memory)) - 1).bit_length()
        while length > memory + 16 and self._nodes(length - memory) > _MOST_NODES:
            length //= 2
        return length if length > memory + 16 else 0

    def _taps(self, samples: Array) -> Array:
        """Return the taps at rising output positions. Slow fading is interpolated from a few."""

        def exact(positions: Array) -> Array:
            times = self._start_s + (positions - self.lag) / self._rate
            if self._offsets is not None:
                return self._fading.at_nodes(self._offsets, times)
            return self._fading.taps(times)

        length = min(2.0**40, _CYCLES * self._rate / (self._fading.max_doppler_hz or 1e-30))
        if length < 2048 or not self._fading.band_limited:
            return exact(samples)
        index = (samples // length).astype(int)
        parts = []
        for stretch in range(index[0], index[-1] + 1):
            if self._stretch is None or self._stretch[0] != stretch:
                places = stretch + interpolation.nodes(self._nodes(length))
                self._stretch = stretch, exact(places * length)
            places = samples[index == stretch] / length - stretch
            parts.append(interpolation.interpolate(self._stretch[1], places))
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)

    def _by_samples(self, padded: Array, first: int, output: Array) -> None:
        windows = sliding_window_view(padded, self._filters.shape[1], axis=1)
        delayed = windows if self._filters.size == 1 else windows @ self._filters[:, ::-1].T
        taps = self._taps(first + np.arange(output.shape[1], dtype=float))
        np.einsum("bnlrt,bntl->bnr", taps, delayed, out=output)

    def _by_segments(self, length: int, padded: Array, first: int, output: Array) -> None:
        """Filter by overlap-save, once for the taps at each node, and interpolate the outputs."""
        from scipy import fft

        size, count, rx = output.shape
        memory = self.memory
        segments = blocks(count, step := length - memory)
        nodes = self._nodes(step)
        starts = np.arange(len(segments))[:, None]
        taps = self._taps(first + step * (starts + interpolation.nodes(nodes)).ravel())
        taps = taps.reshape(size, len(segments), nodes, *taps.shape[2:]).transpose(0, 1, 2, 4, 3, 5)
        taps = taps.reshape(size, len(segments), nodes * rx, -1)
        weights = interpolation.weights(np.arange(step) / step, nodes).T.repeat(2, axis=1)
        weights = weights.astype(output.real.dtype, order="C")
        if length not in self._spectra:
            self._spectra[length] = fft.fft(self._filters, length)[:, None]
        spectra = self._spectra[length]

        def filter_segment(item: tuple[int, int]) -> None:
            own, part = item[0], segments[item[1]]
            sent = fft.fft(padded[own, part.start : part.stop + memory].T, length)
            mixed = taps[item] @ (spectra * sent).reshape(-1, length)
            filtered = fft.ifft(mixed, overwrite_x=True).view(weights.dtype)
            pairs = np.einsum(
                "prn,pn->rn", filtered.reshape(nodes, rx, -1)[..., 2 * memory :], weights
            )
            output[own, part] = pairs.view(output.dtype).T[: part.stop - part.start]

        items = [(own, index) for own in range(size) for index in range(len(segments))]
        for_each(filter_segment, items, parallel=len(items) > 4)
