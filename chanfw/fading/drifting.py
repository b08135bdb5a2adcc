"""Streams through paths whose delays drift.

Over a stretch of samples, a link's impulse response is a short polynomial in time, once the delay
and the shift that all its paths share are taken out. Each stretch is as long as that fit allows.
"""

import functools
import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.polynomial import chebyshev
from typing_extensions import override

from chanfw.base import Array, ChanfwError, limits
from chanfw.fading.delays import BAND, Design
from chanfw.fading.stream import Stream
from chanfw.numerics import backend
from chanfw.numerics.backend import blocks, for_each, thread_count
from chanfw.numerics.phasors import harmonics, phasor

_NODES = np.cos(np.pi * np.arange(10)[::-1] / 9)  # the ends are among them, so no jump is missed
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
_TO_POWERS = np.linalg.solve(np.vander(_NODES, increasing=True), np.linalg.inv(_TO_SERIES))
_TOLERANCE = 1e-4
_LONGEST = 2**20  # samples in a stretch
_SLOW = 2**-15  # turns a sample, of a shift that is cheaper to leave in the polynomial
_LATE_S = 1e-3  # by which a cluster that appears may be later than all before it


class Probe(NamedTuple):
    """A link at some times: the common delay and turns of phase, and the paths beyond those.

    `response` takes frequencies, and phases (times, frequencies) to turn by.
    """

    delay_s: Array
    turns: Array
    extra_s: Array
    response: Callable[[Array, Array], Array]
    wavelengths: float


class _Stretch(NamedTuple):
    """From sample `first` on: filters (terms, rx, tx, width) after a delay, and then a shift."""

    first: int
    length: int
    delay: int
    filters: Array
    pace: float


class _Line:
    """The samples that went in, of which the old ones are dropped."""

    def __init__(self, antennas: int, dtype: np.dtype[Any]) -> None:
        self._held, self._first, self._end = np.empty((0, antennas), dtype), 0, 0

    def add(self, samples: Array, oldest: int) -> None:
        if self._end + len(samples) > self._first + len(self._held):
            first = min(max(self._first, oldest), self._end)
            kept = self._held[first - self._first : self._end - self._first]
            shape, remedy = (2 * len(kept) + len(samples), kept.shape[1]), "Set remove_delay"
            self._held = limits.room_for("The delayed samples", shape, kept.dtype, remedy)
            self._held[: len(kept)], self._first = kept, first
        self._held[self._end - self._first :][: len(samples)] = samples
        self._end += len(samples)

    def read(self, start: int, stop: int) -> Array:
        if self._first > max(start, 0):
            raise ChanfwError(
                f"A path appeared that is over {_LATE_S:g} s later than all before it, which a "
                "stream cannot follow. Use frequency_response."
            )
        own = self._held[max(start - self._first, 0) : max(stop - self._first, 0)]
        return np.pad(own, [(stop - start - len(own), 0), (0, 0)]) if start < 0 else own


class _Filter:
    """One link of a stream, as `TapFilter` is of a still one."""

    def __init__(self, stream: "DriftingStream", probe: Callable[[Array], Probe], tx: int) -> None:
        self._stream, self._probe, self._tx = stream, probe, tx
        self.reset()

    def reset(self) -> None:
        self._line, self._length = _Line(self._tx, self._stream.fading.dtype), 2**12
        self._stretch: _Stretch | None = None
        self._spectra: dict[bool, Array] = {}

    @property
    def memory(self) -> int:
        return self._stretch.delay + self._stretch.filters.shape[3] if self._stretch else 0

    def _sampled(self, first: int, length: int) -> tuple[_Stretch, float]:
        """Return a stretch with the filters at its nodes, and the error that a fit may have."""
        from scipy import fft, special

        stream, places = self._stream, (_NODES + 1) / 2 * (length - 1)
        rate, half = stream.sample_rate_hz, stream.half
        seen = self._probe(stream.times_of(first + places))
        pace = (seen.turns[-1] - seen.turns[0]) / max(1, length - 1)
        pace *= abs(pace) > _SLOW
        delays = (seen.delay_s[:, None] + seen.extra_s) * rate
        low = math.floor(delays.min() - stream.across)
        width = math.ceil(delays.max() + stream.across) - low + 2 * half + 1
        shape = len(places), width, *stream.fading.shape
        limits.check_memory("The stream's filters", shape, 128, "Lower sample_rate_hz")
        # A sinc under a Gaussian window has a spectrum whose edge, about half the rate, is smooth.
        bins = np.arange(-(reach := math.ceil(width * (0.5 + stream.gap))), reach + 1)
        rest = seen.turns - np.rint(seen.turns[0]) - pace * places
        late = seen.delay_s * rate - low + half
        found = seen.response(bins / width * rate, rest[:, None] - late[:, None] * bins / width)
        edge = special.ndtr((0.5 - abs(bins / width)) * math.sqrt(2 * np.pi * half / stream.gap))
        spectra = np.zeros((len(places), 2 * width, *found.shape[2:]), found.dtype)
        spectra[:, bins] = found * edge[:, None, None]
        filters = np.moveaxis(fft.ifft(spectra[:, :width] + spectra[:, width:], axis=1), 1, 3)
        tolerance = max(_TOLERANCE, 2e-14 * seen.wavelengths)  # rounding limits very long paths
        delay = low + stream.delay_samples - half
        return _Stretch(first, length, delay, filters, pace), tolerance

    def _next(self, first: int) -> _Stretch:
        """Fit the stretch that starts at a sample. It does not depend on the signal's blocks."""
        while True:
            length = min(self._length, self._stream.samples_left(first))
            stretch, tolerance = self._sampled(first, length)
            series = _TO_SERIES @ stretch.filters.reshape(len(_NODES), -1)
            sizes = np.linalg.norm(series, axis=1)
            error = (sizes := sizes / (tolerance * sizes.max() or 1))[-2:].max()
            factor = min(4, max(0.1, 0.9 * max(float(error), 1e-9) ** (-1 / 8)))
            if error <= 1 or length == 1:
                break
            self._length = max(1, int(length * min(factor, 0.6)))
        self._length = min(_LONGEST, math.ceil(max(length * factor, self._length / 2)))
        if abs(stretch.pace) > 0.5:
            rate = self._stream.sample_rate_hz
            raise ChanfwError(
                f"The Doppler shift reaches {abs(stretch.pace) * rate:.4g} Hz, above half of "
                f"sample_rate_hz={rate:g}, so it would alias. Raise that, or set remove_doppler."
            )
        terms, nodes = 1 + np.flatnonzero(sizes > 1).max(initial=0), stretch.filters
        powers = (_TO_POWERS[:terms, :terms] @ series[:terms])[::-1].astype(nodes.dtype)
        return stretch._replace(filters=powers.reshape(terms, *nodes.shape[1:]))

    @backend.with_twin
    def _filter(self, stretch: _Stretch, start: int, out: Array) -> None:
        """Write the output from a sample on, within one stretch."""
        from scipy import fft

        width, compiled = stretch.filters.shape[3], backend.kernels()
        length = 4 ** math.ceil(math.log(1.8 * width, 4))
        if (spectra := self._spectra.get(bool(compiled))) is None:
            spectra = fft.fft(stretch.filters, length, norm="forward" if compiled else None)
            spectra = spectra.take(compiled.fft_order(length), axis=3) if compiled else spectra
            self._spectra[bool(compiled)] = spectra
        pace = 2 / max(1, stretch.length - 1)
        signal = self._line.read(
            start - stretch.delay - width + 1, start - stretch.delay + len(out)
        )
        step = length - width + 1

        def run(part: slice) -> None:
            own, since = (
                signal[part.start : part.stop + width - 1],
                start + part.start - stretch.first,
            )
            if compiled:
                compiled.filter_stretch(own, spectra, pace * since - 1, pace, out[part])
            else:
                _by_segments(own, spectra, pace * since - 1, pace, out[part])
            if stretch.pace:
                turning = harmonics(np.array([stretch.pace]), part.stop - part.start, out.dtype).T
                turning *= phasor(np.array(stretch.pace * since), out.dtype)
                out[part] *= turning

        share = 16 * step * math.ceil(len(out) / (16 * step * thread_count()))
        most = share if compiled else step * (1 + 2**18 // spectra[:, :, 0].size)
        for_each(run, blocks(len(out), min(share, most)), parallel=out.size * self._tx > 2**15)

    @backend.single_blas()
    def __call__(self, signal: Array, position: int, output: Array) -> None:
        """Take (1, samples, tx) from a position in the stream on, to (1, samples, rx)."""
        late = math.ceil(_LATE_S * self._stream.sample_rate_hz) + self._stream.delay_samples
        self._line.add(signal[0], position - self.memory - late if self._stretch else 0)
        start, end = position, position + signal.shape[1]
        while start < end:
            if not self._stretch or start >= self._stretch.first + self._stretch.length:
                self._stretch, self._spectra = self._next(start), {}
            stop = min(end, self._stretch.first + self._stretch.length)
            self._filter(self._stretch, start, output[0, start - position : stop - position])
            start = stop


def _by_segments(signal: Array, spectra: Array, origin: float, pace: float, out: Array) -> None:
    """Do what the kernel `filter_stretch` does, with spectra in their natural order."""
    from scipy import fft

    length, memory = spectra.shape[3], len(signal) - len(out)
    padded = np.pad(signal, [(0, -len(out) % (length - memory)), (0, 0)])
    sent = fft.fft(sliding_window_view(padded, length, axis=0)[:: length - memory])
    mixed = spectra.reshape(-1, *spectra.shape[2:]).transpose(2, 0, 1) @ sent.T
    terms = fft.ifft(mixed.transpose(1, 2, 0))[..., memory:].reshape(*spectra.shape[:2], -1)
    time = (origin + pace * np.arange(terms.shape[2])).astype(out.real.dtype)
    out[...] = functools.reduce(lambda total, term: total * time + term, terms).T[: len(out)]


class DriftingStream(Stream):
    """The stream of a `MovingChannel`.

    Its `way` has a probe of each link, the links' places in H, the time by which a path can come
    before the common delay, and the time that a wave takes across the arrays.
    """

    def __init__(
        self, way: tuple[Callable[..., Probe], Mapping[Any, Any], float, float], *others: Any
    ) -> None:
        self._way, self._flushing = way, False
        super().__init__(*others)

    @override
    def _planned(self, band: float) -> tuple[int, list[Any], list[Any]]:
        probe, links, early_s, across_s = self._way
        self.half = Design.of(np.zeros(1), 1e-30, self.sample_rate_hz, band).lag
        self.gap, self.across = (1 - max(band, BAND)) / 2, across_s * self.sample_rate_hz
        filters = [
            _Filter(self, functools.partial(probe, *pair), tx.stop - tx.start)
            for pair, (_, tx) in links.items()
        ]
        lag = self.half + 1 + math.ceil((early_s + across_s) * self.sample_rate_hz)
        return lag, filters, [(slice(None), *own) for own in links.values()]

    def times_of(self, samples: Array) -> Array:
        """Return the times of output samples. Those beyond the tracks' ends get the ends'."""
        times = self._start_s + (samples - self.delay_samples) / self.sample_rate_hz
        return np.asarray(times.clip(*self.fading.layout.span_s))

    def samples_left(self, first: int) -> int:
        """Return how many samples follow before the next that lies at an end of the tracks."""
        ends = (np.array(self.fading.layout.span_s) - self._start_s) * self.sample_rate_hz
        left = np.ceil(ends) + self.delay_samples - first
        return int(left[left > 0].min(initial=_LONGEST))

    @override
    def flush(self) -> Array:
        """Feed zeros until the filter is empty. Nodes whose tracks end meanwhile stand still."""
        self._flushing = True
        try:
            return super().flush()
        finally:
            self._flushing = False

    @override
    def _check(self, signal: Array) -> None:
        last_s = self.time_s + (signal.shape[1] - 1 - self.delay_samples) / self.sample_rate_hz
        if last_s > self._start_s and not self._flushing:
            self.fading.layout.checked_times("The block's last time", np.array([last_s]))
        super()._check(signal)
