"""Passing a signal through a realisation, block after block."""

import math
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from chanfw import fields, limits
from chanfw.errors import ChanfwError, warn
from chanfw.fading.delays import BAND, delay_filters
from chanfw.fading.signals import BandWatch, Channel, checked_signal
from chanfw.numerics import interpolation, streams
from chanfw.numerics.streams import Seed
from chanfw.numerics.threads import blocks, for_each, single_blas
from chanfw.values import Array

_SEGMENT = 1024  # samples in one FFT, unless the filters are long
_MOST_NODES = 12  # in a segment; faster fading is filtered sample by sample
_CYCLES = 2  # of the fastest sinusoid, in a stretch whose taps are kept


class Stream:
    """A time-varying filter that keeps its clock and memory from one block to the next.

    Output sample n is what the channel delivers at `start_s + (n - delay_samples) / rate`.
    However a signal is split into blocks, the output is the same. `Fading.stream` makes it.

    >>> import chanfw as cf
    >>> link = cf.Link(tx=cf.ULA(2), rx=cf.ULA(4), doppler_hz=100)
    >>> stream = cf.Kronecker().realize(link, rng=1).stream(sample_rate_hz=1e6)
    >>> stream(np.ones((500, 2))).shape, stream.delay_samples
    ((500, 4), 0)
    """

    def __init__(
        self,
        fading: Channel,
        sample_rate_hz: float,
        snr_db: float | None,
        signal_power: float,
        start_s: float,
        rng: Seed,
        bandwidth_hz: float | None = None,
    ) -> None:
        self.fading: Any = fading
        """The `Fading` that it was made from."""
        self.sample_rate_hz: float = fields.real(above=0).on("sample_rate_hz", sample_rate_hz)
        if fading.max_doppler_hz > self.sample_rate_hz / 2:
            raise ChanfwError(
                f"The Doppler shift reaches {fading.max_doppler_hz:.4g} Hz, above half of "
                f"sample_rate_hz={self.sample_rate_hz:g}, so it would alias. Raise the sample "
                "rate (it is in Hz) or lower doppler_hz."
            )
        fields.rate().on("sample_rate_hz", sample_rate_hz)
        chosen = fields.rate(optional=True).on("bandwidth_hz", bandwidth_hz)
        snr_db = fields.real(-200, 200, optional=True).on("snr_db", snr_db)
        power: float = fields.real(above=0).on("signal_power", signal_power)
        self.noise_power = 0.0 if snr_db is None else power * math.pow(10, -snr_db / 10)
        """The power of the noise at each receive antenna."""
        self._start_s: float = fields.real().on("start_s", start_s)
        self._key = streams.new_key(streams.generator(rng))
        band = BAND if chosen is None else chosen / self.sample_rate_hz
        filters, lag = delay_filters(fading.delays_s, self.sample_rate_hz, band)
        self._watch: BandWatch | None = BandWatch(band) if lag and chosen is None else None
        self.delay_samples = lag
        """The filter's own lag, on top of the channel's delays: 0 if they are whole samples."""
        self._filters = filters.astype(fading.dtype)
        self._spectra: dict[int, Array] = {}
        self._stretch: tuple[int, Array] | None = None
        self.reset()

    @property
    def time_s(self) -> float:
        """The time of the next input sample."""
        return self._start_s + self._position / self.sample_rate_hz

    def reset(self) -> None:
        """Go back to the start: the same input then gives the same output, noise included."""
        self._position, self._watch = 0, self._watch and BandWatch(BAND)
        shape = (self.fading.size or 1, self._filters.shape[1] - 1, self.fading.shape[1])
        self._history = np.zeros(shape, self.fading.dtype)

    def flush(self) -> Array:
        """Feed zeros until the filter is empty, and return what comes out. The clock runs on."""
        return self(np.zeros(self._history.shape[1:]))

    def __call__(self, block: ArrayLike) -> Array:
        """Take samples of shape (samples, tx) and return as many, of shape (samples, rx)."""
        fading = self.fading
        signal = checked_signal(fading, "The block", block, ("samples",), (-1,))
        (size, count, _), (rx, _) = signal.shape, fading.shape
        limits.check_memory(
            "The output", (size, count, rx), fading.dtype.itemsize, "Pass shorter blocks"
        )
        self._check_band(signal)
        output = np.empty((size, count, rx), fading.dtype)
        history, memory = self._history, self._history.shape[1]
        length = self._fft_length(count)
        per_sample = size * len(self._filters) * math.prod(fading.shape)
        step = (
            (length - memory) * max(1, min(128, 2**19 // per_sample))
            if length
            else 2**20 // per_sample
        )
        for part in blocks(count, step):
            padded = np.concatenate([history, signal[:, part]], axis=1)
            first = self._position + part.start
            with single_blas():
                if length:
                    self._by_segments(padded, first, length, output[:, part])
                else:
                    self._by_samples(padded, first, output[:, part])
            history = padded[:, padded.shape[1] - memory :]
        if self.noise_power:
            noise = streams.normals(
                self._key, self._position * size * rx, output.size, fading.dtype
            )
            output += math.sqrt(self.noise_power) * noise.reshape(count, size, rx).swapaxes(0, 1)
        self._history, self._position = history.copy(), self._position + count
        return output if fading.size else np.asarray(output[0])

    def _check_band(self, signal: Array) -> None:
        if self._watch and (share := self._watch.stray_share(signal)):
            self._watch = None
            warn(
                f"About {min(share, 1):.1%} of the signal's power lies beyond the central "
                f"{BAND:.0%} of the sample rate, where delays between samples are not right. Give "
                "stream() the signal's bandwidth_hz, which adds lag, or raise the sample rate."
            )

    def _nodes(self, samples: float) -> int:
        cycles = self.fading.max_doppler_hz * samples / self.sample_rate_hz
        return interpolation.node_count(cycles, self.fading.dtype)

    def _fft_length(self, count: int) -> int:
        """Return the length for filtering by FFT, or 0 where sample by sample is quicker."""
        memory = self._history.shape[1]
        if memory == 0 or count < 32:
            return 0
        length = 1 << (min(count + memory, max(_SEGMENT, 4 * memory)) - 1).bit_length()
        while length > memory + 16 and self._nodes(length - memory) > _MOST_NODES:
            length //= 2
        return length if length > memory + 16 else 0

    def _taps(self, samples: Array) -> Array:
        """Return the taps at rising output positions. Slow fading is interpolated from a few."""

        def exact(positions: Array) -> Array:
            times = self._start_s + (positions - self.delay_samples) / self.sample_rate_hz
            taps: Array = self.fading.at(times)
            return taps if self.fading.size else taps[None]

        length = min(2.0**40, _CYCLES * self.sample_rate_hz / (self.fading.max_doppler_hz or 1e-30))
        if length < 2048:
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

    def _by_segments(self, padded: Array, first: int, length: int, output: Array) -> None:
        """Filter by overlap-save, once for the taps at each node, and interpolate the outputs."""
        from scipy import fft

        size, count, rx = output.shape
        memory = self._history.shape[1]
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
