"""A realisation of a channel."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, ChanfwError, frozen, limits, warn
from chanfw.fading.response import sum_taps, sum_taps_at_nodes
from chanfw.fading.signals import Piece, at_nodes, at_offsets, checked_signal
from chanfw.fading.sinusoids import Part, Waves, evaluate
from chanfw.fading.stream import Stream
from chanfw.link.cluster import DELAY
from chanfw.link.squint import Squint
from chanfw.link.views import Wave
from chanfw.numerics import backend, interpolation
from chanfw.numerics.buffers import room_for
from chanfw.numerics.phasors import phasor, turns_after
from chanfw.numerics.sandwich import Sandwich, transposed
from chanfw.numerics.streams import Seed
from chanfw.numerics.threads import blocks, for_each

_AXIS = fields.array(1, empty=True)
_CYCLES = 16  # of the fastest sinusoid, in a stretch that is interpolated as one


class Fading:
    """One realisation of a channel, or a batch of them, as a function of absolute time.

    A generator's `realize` makes it. In a batch, every result has a leading batch axis.

    >>> import chanfw as cf
    >>> link = cf.Link(tx=cf.ULA(2), rx=cf.ULA(4), doppler_hz=100)
    >>> cf.Kronecker().realize(link, rng=1).at([0, 1e-3, 3600]).shape
    (3, 1, 4, 2)
    """

    def __init__(
        self,
        parts: Sequence[Part],
        delays_s: Array,
        shape: tuple[int, int],
        size: int | None,
        dtype: DTypeLike,
        squint: Squint | None = None,
    ) -> None:
        self.squint = squint
        """With beam squint, the taps at other frequencies than the carrier."""
        self._parts = list(parts)
        self._batch = 1 if size is None else size
        self.delays_s = frozen(np.array(delays_s, float))
        """The delay of each tap."""
        self.shape = shape
        """The shape of one channel matrix: (rx, tx)."""
        self.size = size
        """The length of the batch axis, or `None` if there is none."""
        self.batch_shape: tuple[int, ...] = () if size is None else (size,)
        """The leading axes of every result: for a list of links, theirs and then that of `size`."""
        self.dtype = np.dtype(dtype)
        self.max_doppler_hz = max((float(abs(part.shift).max()) for part in parts), default=0.0)
        """The largest Doppler shift in the realisation."""
        self.band_limited = True
        """Whether nothing in it varies faster than that, so that it can be interpolated."""

    @classmethod
    def from_sinusoids(
        cls, delays_s: ArrayLike, doppler_hz: ArrayLike, gains: ArrayLike
    ) -> "Fading":
        """Make H(t, tap) = Σ gains · exp(2πj · doppler_hz · t), for a plugin's own `realize`.

        `doppler_hz` has shape ([batch,] taps, sinusoids), and `gains` that and (rx, tx).
        """
        delays = fields.sequence(DELAY).on("delays_s", delays_s)
        shifts = fields.array(None).on("doppler_hz", doppler_hz)
        single = np.asarray(gains).dtype == np.complex64
        values = fields.array(None, complex).on("gains", gains).astype("F" if single else "D")
        if (
            shifts.ndim not in (2, 3)
            or values.shape[:-2] != shifts.shape
            or shifts.shape[-2] != len(delays)
        ):
            raise ChanfwError(
                f"doppler_hz has shape {shifts.shape} and gains {values.shape}. Give "
                f"([batch,] {len(delays)}, sinusoids), and that followed by (rx, tx)."
            )
        size = len(shifts) if shifts.ndim == 3 else None
        shifts = shifts.reshape(-1, *shifts.shape[-2:])
        flat = values.reshape(*shifts.shape, -1)
        parts = [matrix_waves(tap, shifts[:, tap], flat[:, tap]) for tap in range(len(delays))]
        return cls(parts, np.array(delays), values.shape[-2:], size, values.dtype)

    @override
    def __repr__(self) -> str:
        return (
            f"<Fading: {self.shape[0]} rx x {self.shape[1]} tx, {len(self.delays_s)} taps, "
            f"Doppler up to {self.max_doppler_hz:.4g} Hz, size={self.size}>"
        )

    def at(self, times_s: ArrayLike) -> Array:
        """Return the taps at any times, in any order: shape (times, taps, rx, tx).

        With beam squint they are those at the carrier.
        """
        return self._shown(self._taps(_AXIS.on("times_s", times_s)))

    def frequency_response(
        self, times_s: ArrayLike, frequencies_hz: ArrayLike, *, out: Array | None = None
    ) -> Array:
        """Return H at offsets from the carrier: shape (times, frequencies, rx, tx).

        `out` is an array to write it into, which saves the time that fresh memory takes.
        """
        times, frequencies = (
            _AXIS.on("times_s", times_s),
            _AXIS.on("frequencies_hz", frequencies_hz),
        )
        shape = (len(times), len(frequencies), *self.shape)
        remedy = "Ask for fewer times at once, or use apply_ofdm"
        response = room_for(
            "The frequency response", (*self.batch_shape, *shape), self.dtype, remedy, out
        )
        with backend.job(response.size / 8):
            self._fill_response(times, frequencies, response.reshape(self._batch, *shape))
        return response

    def _fill_response(self, times: Array, frequencies: Array, response: Array) -> None:
        flat = response.reshape(*response.shape[:3], math.prod(self.shape))
        if self.squint and frequencies.any():
            for index, delaying, taps_at in self._bands(frequencies):
                each = (len(index) + delaying.shape[1]) * flat.shape[3]
                for part in self._stretches(len(times), each):
                    taps = taps_at(times[part])
                    own = np.empty((*taps.shape[:2], len(index), flat.shape[3]), self.dtype)
                    sum_taps(delaying, taps.reshape(*taps.shape[:3], -1), own)
                    flat[:, part, index] = own
            return
        delaying = self._delaying(frequencies)
        for part in self._stretches(len(times)) if len(frequencies) else ():
            self._respond(times[part], delaying, flat[:, part])

    def apply_ofdm(self, grid: ArrayLike, times_s: ArrayLike, frequencies_hz: ArrayLike) -> Array:
        """Pass symbols (times, frequencies, tx) through the channel: (times, frequencies, rx).

        The response is never held whole. The channel is taken as constant within a symbol, and
        the cyclic prefix as longer than the delays.
        """
        times, frequencies = (
            _AXIS.on("times_s", times_s),
            _AXIS.on("frequencies_hz", frequencies_hz),
        )
        symbols = checked_signal(
            self, "grid", grid, ("times", "frequencies"), (len(times), len(frequencies))
        )
        shape = (self._batch, len(times), len(frequencies), self.shape[0])
        limits.check_memory("The received grid", shape, self.dtype.itemsize, "Pass it in parts")
        received = np.empty(shape, self.dtype)
        self._receive(symbols, times, frequencies, received)
        return self._shown(received)

    def _receive(self, symbols: Array, times: Array, frequencies: Array, received: Array) -> None:
        rx, tx = self.shape
        for index, delaying, taps_at in self._bands(frequencies):
            count = delaying.shape[1]
            for part in self._stretches(len(times), count * rx * max(tx, len(delaying))):
                taps = taps_at(times[part])
                rows = taps.reshape(*taps.shape[:2], count * rx, tx)
                paths = symbols[:, part, index] @ rows.swapaxes(2, 3)
                paths = paths.reshape(*paths.shape[:3], count, rx)
                received[:, part, index] = (delaying[:, None] @ paths)[..., 0, :]

    def _bands(self, frequencies: Array) -> Iterator[tuple[Any, Array, Callable[[Array], Array]]]:
        """Yield some frequencies' indices, the matrix that takes taps to them, and those taps.

        With squint there is a tap for each delay and each of a few frequencies.
        """
        delaying = self._delaying(frequencies)
        if not (self.squint and frequencies.any()):
            yield slice(None), delaying, self._taps
            return
        for index, nodes, weights in self.squint.bands(frequencies, self.dtype):
            both = (weights[:, :, None] * delaying[index, None]).astype(self.dtype)
            yield index, both.reshape(len(index), -1), functools.partial(at_nodes, self, nodes)

    def stream(
        self,
        sample_rate_hz: float,
        *,
        snr_db: float | None = None,
        signal_power: float = 1.0,
        start_s: float = 0.0,
        rng: Seed = None,
        bandwidth_hz: float | None = None,
    ) -> Stream:
        """Return a filter that takes a signal through this channel, block after block.

        With `snr_db`, each receive antenna gets white noise of power `signal_power / snr`, where
        `signal_power` is that of all transmit antennas together. `rng` seeds the noise. Delays
        between samples are right over `bandwidth_hz`, by default 80% of the sample rate.
        """
        return Stream(self, sample_rate_hz, snr_db, signal_power, start_s, rng, bandwidth_hz)

    def transformed(
        self, left: ArrayLike | None = None, right: ArrayLike | None = None
    ) -> "Fading":
        """Return the realisation left · H · right, for square matrices or numbers."""
        change = Sandwich(self.shape, left, right)
        parts = [part.transformed(change) for part in self._parts]
        return self._with(parts, self.squint and self.squint.then(change))

    def plus(self, wave: Wave, *more: Wave) -> "Fading":
        """Return the realisation with waves added."""
        waves, parts = (wave, *more), list(self._parts)
        for tap, each in itertools.groupby(waves, lambda own: own.tap):
            shifts, flat = zip(*((w.doppler_hz, w.matrix.ravel()) for w in each), strict=True)
            gains = np.array(flat, self.dtype)
            batch = (
                np.tile(shifts, (self._batch, 1)),
                np.broadcast_to(gains, (self._batch, *gains.shape)),
            )
            parts.append(matrix_waves(tap, *batch)._replace(fixed=True))
        at = functools.partial(_with_waves, self, waves)
        return self._with(parts, Squint.of_all(at, [self.squint, *(w.squint for w in waves)]))

    def with_squint(self, squint: Squint) -> "Fading":
        """Return it with given taps (offsets, batch, times, taps, rx, tx) at other frequencies."""
        return self._with(self._parts, squint)

    def reversed(self) -> "Fading":
        """Return the same channel from the other end: Hᵀ at every time and frequency."""
        parts = [part.reversed(self.shape) for part in self._parts]
        squint = self.squint and self.squint.then(transposed)
        return Fading(parts, self.delays_s, self.shape[::-1], self.size, self.dtype, squint)

    def unbatched(self) -> "Fading":
        """Return a batch of one as a realisation with no batch axis."""
        fields.integer(1, 1).on("The size of the batch", self._batch)
        return Fading(self._parts, self.delays_s, self.shape, None, self.dtype, self.squint)

    def doppler_lines(self, tap: int) -> tuple[Array, Array]:
        """Return the shifts in Hz of the waves that fade in a tap, and their relative powers."""
        own = [part.lines() for part in self._parts if part.tap == tap]
        shifts, powers = zip((np.zeros(1), np.zeros(1)), *own, strict=True)
        return np.concatenate(shifts), np.concatenate(powers)

    @property
    def members(self) -> "tuple[Fading, ...]":
        """For a list of links or a cell, each link's own realisation. Otherwise just itself."""
        return (self,)

    def pieces(self) -> Sequence[Piece]:
        """Return the realisations that add up to it, each with its place."""
        return [Piece(self)]

    def _with(self, parts: Sequence[Part], squint: Squint | None) -> "Fading":
        return Fading(parts, self.delays_s, self.shape, self.size, self.dtype, squint)

    def _respond(self, times: Array, delaying: Array, out: Array) -> None:
        start, span, count = times.min(), float(np.ptp(times)), len(self.delays_s)
        nodes = interpolation.node_count(self.max_doppler_hz * span, self.dtype)
        # In real multiplications for each result: 4 for each tap, and 2 for each node.
        if not self.band_limited or 4 * count * nodes / len(times) + 2 * nodes > 3.6 * count:
            taps = self._taps(times)
            sum_taps(delaying, taps.reshape(*taps.shape[:3], -1), out)
        else:
            taps = self._taps(span * interpolation.nodes(nodes), start)
            weights = interpolation.weights((times - start) / (span or 1), nodes)
            sum_taps_at_nodes(delaying, taps.reshape(*taps.shape[:3], -1), weights, out)

    def _shown(self, values: Array) -> Array:
        return values.reshape(*self.batch_shape, *values.shape[1:])

    def _delaying(self, frequencies: Array) -> Array:
        reach = abs(frequencies).max(initial=0)
        if 0 < reach < 1e3 and 0 < reach * np.ptp(self.delays_s) < 1e-3 and np.ptp(frequencies):
            warn(
                f"frequencies_hz reaches only {reach:g}, over which this channel is flat. It is "
                "in Hz: write 20 MHz as 20e6."
            )
        return phasor(-np.outer(frequencies, self.delays_s), self.dtype)

    def _stretches(self, count: int, per_time: int = 0) -> list[slice]:
        per_time = max(per_time, len(self.delays_s) * math.prod(self.shape))
        return blocks(count, 2**22 // (self._batch * per_time))

    def _no_taps(self, times: int) -> Array:
        shape = (self._batch, times, len(self.delays_s), *self.shape)
        limits.check_memory("The taps", shape, self.dtype.itemsize, "Ask for fewer times at once")
        return np.zeros(shape, self.dtype)

    def _taps(self, times: Array, origin: float | None = None) -> Array:
        """Return shape (batch, times, taps, rx, tx). With an `origin`, the times count from it."""
        taps = self._no_taps(len(times))
        flat = taps.reshape(*taps.shape[:3], math.prod(self.shape))
        rising = bool((np.diff(times) >= 0).all())
        order = np.arange(len(times)) if rising else np.argsort(times)
        ordered = times[order]
        members: dict[int, list[Part]] = {}
        for part in self._parts:
            members.setdefault(part.tap, []).append(part)

        def fill(item: tuple[int, slice]) -> None:
            tap, piece = item
            first, *others = (
                evaluate(part, ordered[piece], self.max_doppler_hz, self.dtype)
                if origin is None
                else part.values(np.array([origin]), ordered[piece], self.dtype)
                for part in members[tap]
            )
            flat[:, piece if rising else order[piece], tap] = sum(others, first)

        items = [(tap, piece) for piece in self._spans(ordered) for tap in members]
        work = sum(part.shift.size for part in self._parts) * len(times)
        with backend.job(work / 16):
            for_each(fill, items, parallel=work > 2**18)
        return taps

    def _spans(self, times: Array) -> list[slice]:
        """Cut rising times into stretches that are short enough to interpolate, where dense."""
        longest = max(1, min(4096, 2**22 // (self._batch * math.prod(self.shape))))
        span = _CYCLES / self.max_doppler_hz if self.max_doppler_hz else math.inf
        pieces, start = [], 0
        while start < len(times):
            near = int(np.searchsorted(times, times[start] + span, "right")) - start
            stop = min(len(times), start + min(longest, near if near >= 1024 else 1024))
            pieces.append(slice(start, stop))
            start = stop
        return pieces


def _with_waves(fading: Fading, waves: Sequence[Wave], offsets_hz: Array, times_s: Array) -> Array:
    taps = np.array(at_offsets(fading, offsets_hz, times_s))
    for wave in waves:
        matrices = wave.squint.at(offsets_hz) if wave.squint else wave.matrix[None]
        turning = phasor(turns_after(np.array(wave.doppler_hz), times_s))
        taps[:, :, :, wave.tap] += matrices[:, None, None] * turning[:, None, None]
    return taps


def matrix_waves(tap: int, shift: Array, gains: Array) -> Waves:
    """Return sinusoids (batch, n) that each carry a flattened matrix: (batch, n, rx · tx)."""
    return Waves(tap, shift, np.ones((*shift.shape, 1), gains.dtype), gains)
