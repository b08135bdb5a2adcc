"""The realisations of several links as one: a list of them, or a cell."""

import copy
import math
from collections.abc import Callable, Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, returned
from chanfw.fading.fading import Fading
from chanfw.fading.signals import Piece, at_offsets, flattened
from chanfw.link.squint import Squint
from chanfw.link.views import Wave
from chanfw.numerics.sandwich import Sandwich, transposed


@attrs.frozen
class _Mapping:
    """Any function of taps, as they are or `turned` to be seen from the other end."""

    function: Callable[[Array], Array]
    turned: bool = False

    def __call__(self, taps: Array) -> Array:
        given = transposed(taps) if self.turned else taps
        mapped = returned(self, "function", self.function(given), given.shape).astype(taps.dtype)
        return transposed(mapped) if self.turned else mapped

    def transposed(self) -> "_Mapping":
        return _Mapping(self.function, not self.turned)


class Joined(Fading):
    """Pieces that add up, and perhaps a `change` of their sum.

    Its taps are at the delays of all pieces. Responses and signals go piece by piece, so their
    cost does not grow with other pieces' delays.
    """

    def __init__(
        self,
        pieces: Sequence[Piece],
        shape: tuple[int, int],
        batch_shape: tuple[int, ...],
        change: Sandwich | _Mapping | None = None,
    ) -> None:
        own: list[Fading] = [piece.channel for piece in pieces]
        delays = np.unique(np.concatenate([fading.delays_s for fading in own]))
        dtype = np.result_type(*{fading.dtype for fading in own})
        super().__init__([], delays, shape, batch_shape[0] if batch_shape else None, dtype)
        self._batch, self.batch_shape = math.prod(batch_shape), batch_shape
        self.max_doppler_hz = max(fading.max_doppler_hz for fading in own)
        bent = isinstance(change, _Mapping) and self.max_doppler_hz
        self.band_limited = not bent and all(fading.band_limited for fading in own)
        self._placed, self._change, self._members = list(pieces), change, tuple(own)
        self.squint = Squint.of_all(self._at_offsets, (fading.squint for fading in own))

    @classmethod
    def listed(cls, members: Sequence[Fading]) -> "Joined":
        """Return realisations of one shape along a new leading axis."""
        first = members[0]
        each = math.prod(first.batch_shape)
        pieces = [Piece(own, slice(i * each, (i + 1) * each)) for i, own in enumerate(members)]
        return cls(pieces, first.shape, (len(members), *first.batch_shape))

    @property
    @override
    def members(self) -> tuple[Fading, ...]:
        return self._members

    @override
    def pieces(self) -> Sequence[Piece]:
        return super().pieces() if self._change else self._placed

    def _whole(self, pieces: Sequence[Piece], change: Sandwich | None = None) -> Fading:
        """Return it changed in a way that need not keep its links apart."""
        whole = Joined(pieces, self.shape, self.batch_shape, change)
        vars(whole)["_members"] = (whole,)
        return whole

    @override
    def transformed(self, left: ArrayLike | None = None, right: ArrayLike | None = None) -> Fading:
        return self._whole([Piece(self)], Sandwich(self.shape, left, right))

    @override
    def plus(self, wave: Wave, *more: Wave) -> Fading:
        taps = sorted({own.tap for own in (wave, *more)})
        fixed = Fading([], self.delays_s[taps], self.shape, self._batch, self.dtype)
        waves = (attrs.evolve(own, tap=taps.index(own.tap)) for own in (wave, *more))
        return self._whole([*self.pieces(), Piece(fixed.plus(*waves))])

    @override
    def with_squint(self, squint: Squint) -> Fading:
        whole = self.transformed(1)
        whole.squint = squint
        return whole

    @override
    def reversed(self) -> Fading:
        pieces = [Piece(own.reversed(), batch, b, a) for own, batch, a, b in self._placed]
        change = self._change and self._change.transposed()
        whole = Joined(pieces, self.shape[::-1], self.batch_shape, change)
        whole.squint = self.squint and self.squint.then(transposed)
        members = (whole if own is self else own.reversed() for own in self._members)
        vars(whole)["_members"] = tuple(members)
        return whole

    @override
    def unbatched(self) -> Fading:
        fields.integer(1, 1).on("The size of the batch", self._batch)
        single = copy.copy(self)
        members = tuple(single if own is self else own.unbatched() for own in self._members)
        vars(single).update(size=None, batch_shape=(), _members=members)
        return single

    @override
    def doppler_lines(self, tap: int) -> tuple[Array, Array]:
        own = [
            piece.channel.doppler_lines(index)
            for piece in self._placed
            for index in np.flatnonzero(piece.channel.delays_s == self.delays_s[tap])
        ]
        shifts, powers = zip(*own, strict=True)
        return np.concatenate(shifts), np.concatenate(powers)

    @override
    def _taps(self, times: Array, origin: float | None = None) -> Array:
        taps = self._no_taps(len(times))[None]
        return np.asarray(
            self._summed(taps, lambda own: flattened(own, own.at(times + (origin or 0)))[None])[0]
        )

    def _at_offsets(self, offsets_hz: Array, times_s: Array) -> Array:
        taps = self._no_taps(len(offsets_hz) * len(times_s))
        taps = taps.reshape(len(offsets_hz), self._batch, len(times_s), *taps.shape[2:])
        return self._summed(taps, lambda own: at_offsets(own, offsets_hz, times_s))

    def _summed(self, taps: Array, of_piece: Callable[[Fading], Array]) -> Array:
        """Add the pieces into zeros of shape (offsets, batch, times, taps, rx, tx)."""
        for own, batch, rows, columns in self._placed:
            values = of_piece(own)
            for index, place in enumerate(np.searchsorted(self.delays_s, own.delays_s)):
                taps[:, batch, :, place, rows, columns] += values[:, :, :, index]
        return self._change(taps) if self._change else taps

    @override
    def _fill_response(self, times: Array, frequencies: Array, response: Array) -> None:
        if self._change:
            super()._fill_response(times, frequencies, response)
            return
        response[...] = 0
        for own, batch, rows, columns in self._placed:
            values = own.frequency_response(times, frequencies)
            response[batch, :, :, rows, columns] += flattened(own, values)

    @override
    def _receive(self, symbols: Array, times: Array, frequencies: Array, received: Array) -> None:
        if self._change:
            super()._receive(symbols, times, frequencies, received)
            return
        received[...] = 0
        for own, batch, rows, columns in self._placed:
            sent = symbols[batch, :, :, columns]
            sent = sent.reshape(*own.batch_shape, *sent.shape[1:])
            received[batch, :, :, rows] += flattened(own, own.apply_ofdm(sent, times, frequencies))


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
    whole = Joined([Piece(fading)], fading.shape, fading.batch_shape, _Mapping(function))
    vars(whole)["_members"] = (whole,)
    return whole
