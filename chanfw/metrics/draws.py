"""One chunk of trials, as metrics see it."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from chanfw import fields
from chanfw.base import Array, Memo, frozen, lazy, limits, warn
from chanfw.generators.cell import PreparedCell
from chanfw.generators.network import PreparedNetwork
from chanfw.generators.taps import Taps, by_delay
from chanfw.link.squint import Squint
from chanfw.models.beamspace import as_channels
from chanfw.numerics import singular, streams
from chanfw.numerics.backend import blocks
from chanfw.numerics.phasors import phasor
from chanfw.numerics.streams import complex_normal

SNR_DB = fields.real(-200, 300)
_HELD = 2**28  # bytes of taps, or of their response, in one worker

_LOUD = {"F": 1e9, "D": 1e26}  # the SNR of a matrix, up to which rounding adds under 0.001 bit
_BITS = 28  # of capacity, which a matrix of the first of those has at least


def _strongest(sampler: Any) -> float:
    if isinstance(sampler, PreparedNetwork):
        return sampler.power
    channels = sampler.draw(4, streams.substream(0), np.complex128)
    return float((abs(channels) ** 2).sum(axis=(1, 2)).max(initial=0))


_power = Memo(_strongest, 8)


def delay_span(model: Any) -> float:
    """Return the time from a model's first tap to its last; on a cell, the longest of any user."""
    each = model.members if isinstance(model, PreparedCell) else [model]
    return max(float(np.ptp(own.delays_s)) for own in each)


class Draws:
    """A chunk of channels. Each view is computed on first use, and shared between metrics.

    `capacity` and `eigenvalues` skip the matrices themselves where the model allows it.
    """

    def __init__(
        self,
        sampler: Any,
        size: int,
        rng: Callable[[], np.random.Generator],
        dtype: DTypeLike,
        *,
        shared: bool = True,
    ) -> None:
        self._shared = shared  # between several metrics
        self._sampler, self._rng, self._dtype = sampler, rng, np.dtype(dtype)
        self.size = size
        self.shape: tuple[int, int] = sampler.shape
        self._last: tuple[float, Array] | None = None

    @classmethod
    def of(cls, channels: ArrayLike) -> Draws:
        """Wrap given matrices of shape (..., rx, tx), flattening the leading axes."""
        values = as_channels("channels", channels)
        rounded = np.asarray(channels).dtype.char in "fF"
        given = _Given(values.reshape(-1, *values.shape[-2:]), rounded)
        return cls(
            given, len(given.channels), functools.partial(np.random.default_rng, 0), values.dtype
        )

    @lazy
    def channels(self) -> Array:
        """The matrices, read-only: shape (size, rx, tx)."""
        return frozen(self._sampler.draw(self.size, self._rng(), self._dtype).view())

    @lazy
    def eigenvalues(self) -> Array:
        """Those of H Hᴴ, largest first: shape (size, min(rx, tx))."""
        values = self._singular.eigenvalues()
        return frozen(np.pad(values, [(0, 0), (0, min(self.shape) - values.shape[1])]))

    @property
    def mode_powers(self) -> Array | None:
        """Ω, if the channels have the singular values of √Ω ∘ `normals()`."""
        powers: Array | None = self._sampler.mode_powers
        return powers

    def normals(self) -> Array:
        """Return the unit complex normal numbers behind `mode_powers`, one matrix a trial."""
        shape = (self.size, *np.shape(self._sampler.mode_powers))
        return complex_normal(shape, rng=self._rng(), dtype=self._dtype)

    def noise(self, shape: tuple[int, ...]) -> Array:
        """Return unit complex noise (size, *shape), independent of the channels, alike for all."""
        return complex_normal((self.size, *shape), rng=self._rng().spawn(1)[0])

    def snr_per_antenna(self, snr_db: float) -> float:
        """Return snr / n_tx."""
        return float(10 ** (snr_db / 10) / self.shape[1])

    def capacity(self, snr_db: float) -> Array:
        """Return log2 det(I + snr / n_tx · H Hᴴ) for each trial."""
        if self._last is None or self._last[0] != snr_db:
            values, scale = self._singular, self.snr_per_antenna(snr_db)
            lone = not (self._shared or self._last)
            found = singular.lone_log2det(values, scale) if lone else values.log2det(scale)
            if found.max(initial=0) > _BITS and (precise := self.precise(scale)) is not self:
                found = precise.capacity(snr_db)
            self._last = snr_db, frozen(found)
        return self._last[1]

    def frequency_response(self, frequencies_hz: Array) -> Array:
        """Return shape (size, frequencies, rx, tx). At 0 Hz it is `channels`."""
        frequencies_hz = np.asarray(frequencies_hz)
        shape = (len(frequencies_hz), self.size, *self.shape)
        remedy = "Ask for fewer frequencies at once, or use Draws.responses"
        limits.check_memory("The frequency response", shape, self._dtype.itemsize, remedy)
        if self.distinct is not self:
            return self.distinct.frequency_response(frequencies_hz).repeat(self.size, axis=0)
        if self._users:
            response = np.empty(shape, self._dtype)
            for user, place in self._users:
                response[..., *place] = user.frequency_response(frequencies_hz).swapaxes(0, 1)
        elif self._held is not None:
            response = self._delayed(frequencies_hz, *self._held)
        else:
            response = np.zeros(shape, self._dtype)
            for block in self._sampler.taps(self.size, self._rng(), self._dtype):
                if block.squint and frequencies_hz.any():
                    self._add_squinted(block, block.squint, frequencies_hz, response)
                    continue
                values = np.ascontiguousarray(block.values.swapaxes(0, 1))
                for own in blocks(len(response), 4):
                    delayed = self._delayed(frequencies_hz[own], block.delays_s, values)
                    response[own, block.trials] += delayed
        return np.asarray(response.swapaxes(0, 1))

    def responses(self, frequencies_hz: Array) -> Iterator[Array]:
        """Yield `frequency_response` for a few frequencies at a time, within the memory limit."""
        held = self.distinct is self and not self._users and self._held is not None
        most = min(4, self._room) if held else self._room
        for part in blocks(len(frequencies_hz), most):
            response = self.frequency_response(frequencies_hz[part])
            yield from (response[:, own] for own in blocks(response.shape[1], 4))

    def precise(self, snr: float) -> Draws:
        """Return these draws, in double precision if at this SNR rounding would add channels."""
        level = snr * _power(self._sampler)
        rounded = isinstance(self._sampler, _Given) and self._sampler.rounded and level > _LOUD["F"]
        if rounded and (self.eigenvalues[:, -1] < 1e-12 * self.eigenvalues[:, 0]).any():
            warn(
                "channels are of low rank and in single precision, whose rounding adds channels at "
                "an SNR over 90 dB. Draw them with dtype=complex128."
            )
        if level <= _LOUD[self._dtype.char]:
            return self
        if self._dtype == np.complex64:
            return self._double.precise(snr)
        warn(
            "snr_db and the link's gain add up to over 250 dB, where rounding may outweigh the "
            "noise. snr_db is that at gain_db=0."
        )
        return self

    @lazy
    def _double(self) -> Draws:
        return Draws(self._sampler, self.size, self._rng, np.complex128)

    @property
    def delay_span_s(self) -> float:
        """The time from the first tap to the last; on a cell, the longest of any user."""
        return delay_span(self._sampler)

    @property
    def fades(self) -> bool:
        """Whether the trials can differ."""
        return bool(self._sampler.fades)

    @property
    def distinct(self) -> Draws:
        """These draws, or just one of them if the model does not fade."""
        return self if self.size < 2 or self._sampler.fades else self._first

    @lazy
    def _first(self) -> Draws:
        return Draws(self._sampler, 1, self._rng, self._dtype)

    @lazy
    def _users(self) -> list[tuple[Draws, Any]]:
        """On a cell, each user's own draws and place, so that no user pays for another's delays."""
        users = (
            self._sampler.users(self.size, self._rng(), self._dtype)
            if isinstance(self._sampler, PreparedCell)
            else []
        )
        found = [(Draws(own, self.size, rng, self._dtype), place) for own, place, rng in users]
        for own, _ in found:
            vars(own)["_room"] = self._room  # they share the memory as they share H
        return found

    def part(self, index: int) -> Draws:
        """Return the draws of one part of a network's stations. Anything else is its own part."""
        if not isinstance(self._sampler, PreparedNetwork):
            return self
        if self._shared:  # otherwise each part is dropped while it is still in the cache
            return self._users[index][0]
        own, _, rng = self._sampler.seeded(self._rng())[index]
        return Draws(own, self.size, rng, self._dtype)

    def _add_squinted(
        self, block: Taps, squint: Squint, frequencies_hz: Array, response: Array
    ) -> None:
        for index, nodes, weights in squint.bands(frequencies_hz, self._dtype):
            taps = squint.at(nodes)
            for own in blocks(len(index), 4):
                delaying = phasor(-np.outer(frequencies_hz[index[own]], block.delays_s))
                both = (weights[own, :, None] * delaying[:, None]).astype(self._dtype)
                response[index[own], block.trials] += np.tensordot(both, taps, ([1, 2], [0, 2]))

    def _delayed(self, frequencies_hz: Array, delays_s: Array, taps: Array) -> Array:
        delaying = phasor(-np.outer(frequencies_hz, delays_s), self._dtype)
        return np.tensordot(delaying, taps, 1)

    @lazy
    def _room(self) -> int:
        """How many arrays like `channels` may be held."""
        each = max(1, self.size) * math.prod(self.shape) * self._dtype.itemsize
        return int(min(limits.memory() / 4, _HELD) // each)

    @lazy
    def _held(self) -> tuple[Array, Array] | None:
        """The delays, and the taps along the first axis. Too many are drawn again when needed.

        So are taps that squint.
        """
        if len(self._sampler.delays_s) > self._room:
            return None
        drawn = self._sampler.taps(self.size, self._rng(), self._dtype)
        squints: list[Squint] = []

        def steady(block: Taps) -> bool:
            squints.extend([block.squint] if block.squint else [])
            return not squints

        taps = by_delay(itertools.takewhile(steady, drawn), self.size, self._dtype)
        if squints:
            return None
        return np.array(list(taps)), np.stack(list(taps.values()))

    @lazy
    def _singular(self) -> singular.SingularValues:
        short = self._sampler.singular_values(self.size, self._rng(), self._dtype)
        return singular.of_matrices(self.channels) if short is None else short


class _Given:
    mode_powers, delays_s, fades = None, np.zeros(1), True

    def __init__(self, channels: Array, rounded: bool) -> None:
        self.channels, self.shape = channels, channels.shape[1:]
        self.rounded = rounded  # whether they came in single precision

    def draw(self, size: int, rng: object, dtype: DTypeLike) -> Array:
        return self.channels.astype(dtype, copy=False)

    def taps(self, size: int, rng: object, dtype: DTypeLike) -> Iterator[Taps]:
        yield Taps(self.delays_s, self.draw(size, rng, dtype)[:, None])

    def singular_values(self, *_: object) -> None:
        return None
