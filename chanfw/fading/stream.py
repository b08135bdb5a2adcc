"""Passing a signal through a realisation, block after block."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chanfw import fields
from chanfw.base import Array, ChanfwError, warn
from chanfw.base.limits import room_for
from chanfw.fading.delays import BAND, Design
from chanfw.fading.filter import TapFilter
from chanfw.fading.signals import BandWatch, checked_signal
from chanfw.numerics import backend, streams
from chanfw.numerics.streams import Seed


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
        fading: Any,
        sample_rate_hz: float,
        snr_db: float | None,
        signal_power: float,
        start_s: float,
        rng: Seed,
        bandwidth_hz: float | None = None,
    ) -> None:
        self.fading: Any = fading
        """The `Fading`, or the `MovingChannel`, that it was made from."""
        self.sample_rate_hz: float = fields.real(above=0).on("sample_rate_hz", sample_rate_hz)
        chosen = fields.rate(optional=True).on("bandwidth_hz", bandwidth_hz)
        snr_db = fields.real(-200, 300, optional=True).on("snr_db", snr_db)
        power: float = fields.real(above=0).on("signal_power", signal_power)
        self.noise_power = 0.0 if snr_db is None else power * math.pow(10, -snr_db / 10)
        """The power of the noise at each receive antenna."""
        self._start_s: float = fields.real().on("start_s", start_s)
        self._key = streams.new_key(streams.generator(streams.root_seed(rng), "noise"))
        band = BAND if chosen is None else chosen / self.sample_rate_hz
        lag, self._filters, self._places = self._planned(band)
        fields.rate().on("sample_rate_hz", sample_rate_hz)
        self._watch: BandWatch | None = BandWatch(band) if lag and chosen is None else None
        self.delay_samples = lag
        """The filter's own lag, on top of the channel's delays: 0 if they are whole samples."""
        self.reset()

    def _planned(self, band: float) -> tuple[int, list[Any], list[Any]]:
        """Return the lag, a filter for each link, and each one's place."""
        fading = self.fading
        if fading.max_doppler_hz > self.sample_rate_hz / 2:
            raise ChanfwError(
                f"The Doppler shift reaches {fading.max_doppler_hz:.4g} Hz, above half of "
                f"sample_rate_hz={self.sample_rate_hz:g}, so it would alias. Raise the sample "
                "rate (it is in Hz) or lower doppler_hz."
            )
        reach_s = fading.squint.reach_s if fading.squint else 0
        design = Design.of(fading.delays_s, reach_s, self.sample_rate_hz, band)
        links = fading.layout.each()
        filters = [TapFilter(own.lines, design, self._start_s) for own in links]
        return design.lag, filters, [place for own in links for place in own.places()]

    @property
    def time_s(self) -> float:
        """The time of the next input sample."""
        return self._start_s + self._position / self.sample_rate_hz

    def reset(self) -> None:
        """Go back to the start: the same input then gives the same output, noise included."""
        self._position, self._watch = 0, self._watch and BandWatch(BAND)
        for each in self._filters:
            each.reset()

    def flush(self) -> Array:
        """Feed zeros until the filter is empty, and return what comes out. The clock runs on."""
        return self(np.zeros((max(each.memory for each in self._filters), self.fading.shape[1])))

    def __call__(self, block: ArrayLike, *, out: Array | None = None) -> Array:
        """Take samples of shape (samples, tx) and return as many, of shape (samples, rx).

        `out` is an array to write them into.
        """
        fading = self.fading
        signal = checked_signal(fading, "The block", block, ("samples",), (-1,))
        (size, count, tx), (rx, _) = signal.shape, fading.shape
        shape, remedy = (*fading.batch_shape, count, rx), "Pass shorter blocks"
        result = room_for("The output", shape, fading.dtype, remedy, out)
        if np.may_share_memory(result, signal):
            signal = signal.copy()
        output = result.reshape(size, count, rx)
        self._check(signal)
        with backend.job(output.size * tx):
            if len(self._filters) == 1:
                self._filters[0](signal, self._position, output)
            else:
                output[...] = 0
                for (batch, rows, columns), each in zip(self._places, self._filters, strict=True):
                    own = np.empty_like(output[batch, :, rows])
                    each(signal[batch, :, columns], self._position, own)
                    output[batch, :, rows] += own
            if self.noise_power:
                first = self._position * size * rx
                noise = streams.normals(self._key, first, output.size, fading.dtype)
                noise *= math.sqrt(self.noise_power)
                output += noise.reshape(count, size, rx).swapaxes(0, 1)
        self._position += count
        return result

    def _check(self, signal: Array) -> None:
        if self._watch and (share := self._watch.stray_share(signal)):
            self._watch = None
            warn(
                f"About {min(share, 1):.1%} of the signal's power lies beyond the central "
                f"{BAND:.0%} of the sample rate, where delays between samples are not right. Give "
                "stream() the signal's bandwidth_hz, which adds lag, or raise the sample rate."
            )
