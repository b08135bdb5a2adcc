"""A realisation of a channel."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, ChanfwError, lazy, returned, warn
from chanfw.base.limits import room_for
from chanfw.fading.layout import Layout, Placed
from chanfw.fading.lines import Change, DelayLines, Part
from chanfw.fading.response import receive, respond
from chanfw.fading.signals import checked_signal
from chanfw.fading.sinusoids import matrix_waves
from chanfw.fading.stream import Stream
from chanfw.link.cluster import DELAY
from chanfw.link.squint import Squint
from chanfw.link.views import Wave, checked_waves
from chanfw.numerics.sandwich import Sandwich
from chanfw.numerics.streams import Seed

_AXIS = fields.array(1, empty=True)

_RADIO_HZ = 4e8  # a narrow band that starts beyond this offset is taken for a slip


class Piece(NamedTuple):
    """One link's realisation, and where it lies in a larger one: in the flat batch, and in H."""

    channel: Fading
    batch: slice
    rows: slice
    columns: slice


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
        lines = DelayLines(
            parts, np.array(delays_s, float, ndmin=2), shape, size or 1, np.dtype(dtype), squint
        )
        self.layout = Layout.of_lines(lines, size, listed=np.ndim(delays_s) == 2)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of one channel matrix: (rx, tx)."""
        return self.layout.shape

    @property
    def batch_shape(self) -> tuple[int, ...]:
        """The leading axes of every result: for a list of links, theirs and then that of `size`."""
        return self.layout.batch_shape

    @property
    def size(self) -> int | None:
        """The length of the first of those axes, or `None` if there is none."""
        return self.batch_shape[0] if self.batch_shape else None

    @property
    def dtype(self) -> np.dtype[Any]:
        """The type of every result."""
        return self.layout.dtype

    @property
    def delays_s(self) -> Array:
        """The delay of each tap of `at`: for a list or a cell, the distinct delays of all links."""
        return self.layout.delays_s

    @property
    def max_doppler_hz(self) -> float:
        """The largest Doppler shift in the realisation."""
        return self.layout.max_doppler_hz

    @property
    def band_limited(self) -> bool:
        """Whether nothing in it varies faster than that, so that it can be interpolated."""
        return all(own.lines.band_limited for own in self.layout.placed)

    @property
    def squint(self) -> Squint | None:
        """With beam squint, the taps at other frequencies than the carrier."""
        return self.layout.squint

    @classmethod
    def from_sinusoids(cls, delays_s: ArrayLike, doppler_hz: ArrayLike, gains: ArrayLike) -> Fading:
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
        batch, tap = np.indices(shifts.shape[:2]).reshape(2, -1)
        waves = matrix_waves(shifts.reshape(len(tap), -1), values)
        parts = [Part(batch, tap, waves, values.shape[-2:])]
        return cls(parts, np.array(delays), values.shape[-2:], size, values.dtype)

    @override
    def __repr__(self) -> str:
        return (
            f"<Fading: {self.shape[0]} rx x {self.shape[1]} tx, {len(self.delays_s)} taps, "
            f"Doppler up to {self.max_doppler_hz:.4g} Hz, size={self.size}>"
        )

    def at(self, times_s: ArrayLike, *, carrier: bool = False) -> Array:
        """Return the taps at any times, in any order: shape (times, taps, rx, tx).

        A list or a cell has a tap for every delay of any link; `cir` keeps each link's own. With
        beam squint the taps are those at the carrier alone, and it warns unless `carrier` is set.
        """
        taps = self.layout.taps(self._times(times_s, carrier))
        return taps.reshape(*self.batch_shape, *taps.shape[1:])

    def cir(self, times_s: ArrayLike, *, carrier: bool = False) -> tuple[Array, Array]:
        """Return each link's own taps (links, times, taps, rx, tx) and delays (links, taps).

        A link with fewer taps than the others repeats its last delay, with zero gains. In a cell
        the links are the users'. One link has no such axis, and `size` adds one before the times.
        """
        return self.layout.cir(self._times(times_s, carrier))

    def _times(self, times_s: ArrayLike, carrier: bool) -> Array:
        if not fields.instance(bool).on("carrier", carrier) and self.squint and self.squint.reach_s:
            warn(
                "Taps are those at the carrier, so they have no beam squint. Use frequencies_hz, "
                "apply_ofdm or a stream; or if the carrier's are meant, give at() carrier=True."
            )
        times: Array = _AXIS.on("times_s", times_s)
        return times

    def _axes(self, times_s: ArrayLike, frequencies_hz: ArrayLike) -> tuple[Array, Array]:
        times = _AXIS.on("times_s", times_s)
        frequencies = _AXIS.on("frequencies_hz", frequencies_hz)
        if 0 < (reach := abs(frequencies).max(initial=0)) < 1e3 and np.ptp(frequencies):
            spread = max(np.ptp(own.lines.delays_s, axis=1).max() for own in self.layout.placed)
            if 0 < reach * spread < 1e-3:
                warn(
                    f"frequencies_hz reaches only {reach:g}, over which this channel is flat. It "
                    "is in Hz: write 20 MHz as 20e6."
                )
        lowest, squint = frequencies.min(initial=math.inf), self.squint
        carrier = squint.carrier_hz if squint else self.layout.carrier_hz
        beyond = carrier / 2 if carrier else max(_RADIO_HZ, 2 * (reach - lowest))
        if beyond <= lowest < math.inf and (squint or self.delays_s.any()):
            warn(
                f"frequencies_hz starts at {lowest:g}, which looks like a radio frequency. Give "
                "offsets from the carrier, such as -10e6 to 10e6."
                + " If they are offsets, give the link its carrier_hz."
                * (not carrier)
            )
        return times, frequencies

    def frequency_response(
        self, times_s: ArrayLike, frequencies_hz: ArrayLike, *, out: Array | None = None
    ) -> Array:
        """Return H at offsets from the carrier: shape (times, frequencies, rx, tx).

        `out` is an array to write it into, which saves the time that fresh memory takes.
        """
        times, frequencies = self._axes(times_s, frequencies_hz)
        shape = (len(times), len(frequencies), *self.shape)
        remedy = "Ask for fewer times at once, or use apply_ofdm"
        response = room_for(
            "The frequency response", (*self.batch_shape, *shape), self.dtype, remedy, out
        )
        if response.size:
            flat = response.reshape(self.layout.batch, *shape)
            self.layout.gather(flat, lambda own, out: respond(own.lines, times, frequencies, out))
        return response

    def apply_ofdm(self, grid: ArrayLike, times_s: ArrayLike, frequencies_hz: ArrayLike) -> Array:
        """Pass symbols (times, frequencies, tx) through the channel: (times, frequencies, rx).

        The response is never held whole. The channel is taken as constant within a symbol, and
        the cyclic prefix as longer than the delays.
        """
        times, frequencies = self._axes(times_s, frequencies_hz)
        lengths = len(times), len(frequencies)
        symbols = checked_signal(self, "grid", grid, ("times", "frequencies"), lengths)
        shape = (*self.batch_shape, *lengths, self.shape[0])
        received = room_for("The received grid", shape, self.dtype, "Pass it in parts")

        def write(own: Placed, out: Array) -> None:
            sent = [symbols[batch, :, :, columns] for batch, _, columns in own.places()]
            given = sent[0] if len(sent) == 1 else np.concatenate(sent)
            out[..., 0] = receive(own.lines, times, frequencies, given)

        if received.size:
            self.layout.gather(received.reshape(self.layout.batch, *shape[-3:], 1), write)
        return received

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
        `signal_power` is that of all transmit antennas together, before any gain or pattern. For
        the SNR at the receiver, wrap the model in `UnitPower`. `rng` seeds the noise. Delays
        between samples are right over `bandwidth_hz`, by default 80% of the sample rate.
        """
        return Stream(self, sample_rate_hz, snr_db, signal_power, start_s, rng, bandwidth_hz)

    def transformed(self, left: ArrayLike | None = None, right: ArrayLike | None = None) -> Fading:
        """Return the realisation left · H · right, for square matrices or numbers."""
        change = Sandwich(self.shape, left, right)
        return self if change.idle else fading_of(self.layout.transformed(change))

    def plus(self, wave: Wave, *more: Wave) -> Fading:
        """Return the realisation with waves added."""
        return fading_of(
            self.layout.plus(checked_waves((wave, *more), self.shape, len(self.delays_s)))
        )

    def with_squint(self, squint: Squint) -> Fading:
        """Return it with given taps (offsets, batch, times, taps, rx, tx) at other frequencies."""
        lines, starts = self.layout.whole()
        return fading_of(self.layout.holding([Placed(attrs.evolve(lines, squint=squint), starts)]))

    def reversed(self) -> Fading:
        """Return the same channel from the other end: Hᵀ at every time and frequency."""
        return fading_of(self.layout.reversed())

    def unbatched(self) -> Fading:
        """Return a batch of one as a realisation with no batch axis."""
        fields.integer(1, 1).on("The size of the batch", self.layout.batch)
        of = None if self.layout.of == "links" else self.layout.of
        return fading_of(attrs.evolve(self.layout, batch_shape=(), of=of))

    def doppler_lines(self, tap: int) -> tuple[Array, Array]:
        """Return the shifts in Hz of the waves that fade in a tap, and their relative powers."""
        return self.layout.doppler_lines(tap)

    @lazy
    def members(self) -> tuple[Fading, ...]:
        """For a list of links or a cell, each link's own realisation. Otherwise just itself."""
        return tuple(map(fading_of, self.layout.members())) or (self,)

    def pieces(self) -> Sequence[Piece]:
        """Return the realisations that add up to it, each with its place."""
        return [
            Piece(fading_of(self.layout.alone([own])), *own.places()[0])
            for own in self.layout.each()
        ]


def fading_of(layout: Layout) -> Fading:
    """Return the realisation that a layout holds."""
    fading = object.__new__(Fading)
    fading.layout = layout
    return fading


def _mapped(function: Change, taps: Array) -> Array:
    return returned("map_fading", "function", function(taps), taps.shape).astype(taps.dtype)


def map_fading(fading: Fading, function: Callable[[Array], Array]) -> Fading:
    """Return a realisation whose taps are a function of another's at the same time.

    The function takes and returns shape (..., taps, rx, tx), and need not be linear. On a moving
    link a stream then evaluates it for every sample, which is slow.

    >>> import chanfw as cf
    >>> fading = cf.Iid().realize(cf.Link(cf.ULA(1), cf.ULA(2), doppler_hz=10), rng=1)
    >>> abs(map_fading(fading, lambda taps: taps / abs(taps)).at([0.3])).round(9).ravel()
    array([1., 1.])
    """
    fields.instance(Fading).on("fading", fading)
    whole = fading.layout.whole(functools.partial(_mapped, function))
    return fading_of(fading.layout.holding([whole]))
