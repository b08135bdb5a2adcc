"""Where the delay lines of a list or a cell lie in its results."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from chanfw.base import Array, ChanfwError, frozen, lazy
from chanfw.base.limits import room_for
from chanfw.fading.lines import Change, DelayLines, Given
from chanfw.link.squint import Squint, then
from chanfw.link.views import Wave
from chanfw.numerics import backend
from chanfw.numerics.backend import blocks, for_each
from chanfw.numerics.sandwich import Sandwich, transposed

Place = tuple[slice, slice, slice]  # in the flattened batch, the rows and the columns

_FEWER = "Ask for fewer times at once"

_BLOCK = 2**19  # numbers in the rays and the results of the links that a thread takes at once


class Placed(NamedTuple):
    """Delay lines, and where each of their links begins in the batch, the rows and the columns."""

    lines: DelayLines
    starts: Array

    def links(self, own: slice, *, alone: bool = False) -> "Placed":
        """Return some of the links."""
        return Placed(self.lines.links(own, alone=alone), self.starts[own])

    def each(self) -> list["Placed"]:
        """Return each link by itself."""
        return [self.links(own, alone=True) for own in blocks(len(self.lines), 1)]

    def places(self) -> list[Place]:
        """Return each link's place."""
        ends = np.add(self.starts, (self.lines.size, *self.lines.shape))
        pairs = zip(self.starts.tolist(), ends.tolist(), strict=True)
        return [(slice(a, x), slice(b, y), slice(c, z)) for (a, b, c), (x, y, z) in pairs]


@attrs.frozen(eq=False, slots=False)
class Layout:
    """Delay lines that add up to a realisation `of` "links", of "users", or of one link."""

    placed: Sequence[Placed]
    shape: tuple[int, int]
    batch_shape: tuple[int, ...]
    of: str | None = None
    carrier_hz: float | None = None  # if the links state one
    by_rows: bool = True  # whether the users' links count along each row of blocks first

    @classmethod
    def of_lines(cls, lines: DelayLines, size: int | None, *, listed: bool) -> "Layout":
        """Return that of one link, or of links that are `listed` along a leading axis."""
        starts = np.outer(np.arange(len(lines)), [lines.size, 0, 0])
        batch = (len(lines),) * listed + (lines.size,) * (size is not None)
        return cls([Placed(lines, starts)], lines.shape, batch, "links" if listed else None)

    def moved(self, starts: Array, amplitudes: Array | None = None) -> list[Placed]:
        """Return the lines with each link of the list at a new start, and times an amplitude."""
        found, each = [], self.batch // len(starts)
        for lines, old in self.placed:
            if amplitudes is not None and (amplitudes != 1).any():
                lines = lines.scaled(
                    amplitudes[(old[:, :1] + np.arange(lines.size)).ravel() // each]
                )
            link = old[:, 0] // each
            found.append(Placed(lines, old + starts[link] - np.outer(link, [each, 0, 0])))
        return found

    def holding(self, placed: Sequence[Placed]) -> "Layout":
        """Return it with other lines."""
        return attrs.evolve(self, placed=placed)

    def each(self) -> list[Placed]:
        """Return each link's lines by themselves."""
        return [one for own in self.placed for one in own.each()]

    @property
    def batch(self) -> int:
        """The length of all batch axes together."""
        return math.prod(self.batch_shape)

    @property
    def _single(self) -> DelayLines | None:
        return self.placed[0].lines if len(self.placed) == 1 and self.of is None else None

    @lazy
    def dtype(self) -> np.dtype[Any]:
        """The type of every result."""
        return np.result_type(*{own.lines.dtype for own in self.placed})

    @lazy
    def delays_s(self) -> Array:
        """The distinct delays of all lines."""
        each = np.concatenate([own.lines.delays_s.ravel() for own in self.placed])
        return frozen(each if self._single else np.unique(each))

    @lazy
    def max_doppler_hz(self) -> float:
        """The largest Doppler shift."""
        return max(own.lines.max_doppler_hz for own in self.placed)

    @property
    def squint(self) -> Squint | None:
        """The taps at other frequencies, if any line squints."""
        return Squint.of_all(self._at_offsets, (own.lines.squint for own in self.placed))

    def gather(self, out: Array, write: Callable[[Placed, Array], None]) -> Array:
        """Fill `out` (batch, ..., rx, tx) with what `write` gives for blocks of links, in threads.

        If `out` has just one column, all that H has are added up into it.
        """
        placed, shape = self.placed, self.shape
        summed, inner = out.shape[-1] < shape[1], math.prod(out.shape[1:-2])
        covered = sum(own.lines.batch * math.prod(own.lines.shape) for own in placed)
        apart = covered == len(out) * math.prod(shape)
        apart &= not (summed and any(own.starts[:, 2].any() for own in placed))

        def fill(item: tuple[Placed, slice]) -> None:
            lines, starts = own = item[0].links(item[1])
            if apart and lines.shape == shape and (np.diff(starts[:, 0]) == lines.size).all():
                write(own, out[starts[0, 0] :][: lines.batch])
                return
            each = (*out.shape[1:-2], lines.shape[0], 1 if summed else lines.shape[1])
            write(own, values := np.empty((lines.batch, *each), lines.dtype))
            values = values.reshape(len(lines), lines.size, *each)
            for (batch, rows, columns), value in zip(own.places(), values, strict=True):
                target = out[batch, ..., rows, slice(None) if summed else columns]
                target[...] = value if apart else target + value

        items, work = [], 0
        for own in placed:
            rays = sum(part.source.shift.size for part in own.lines.parts) * sum(own.lines.shape)
            work += (load := rays + own.lines.batch * inner * math.prod(own.lines.shape))
            length = _BLOCK * len(own.lines) // (load + 1)
            items += [(own, part) for part in blocks(len(own.lines), length)]
        if not apart:
            out[...] = 0
        with backend.job(work / 8):
            for_each(fill, items, parallel=apart and work > len(items) * _BLOCK / 16)
        return out

    def taps(self, times: Array) -> Array:
        """Return shape (batch, times, taps, rx, tx), with a tap for each of `delays_s`."""
        if self._single:
            return self._single.taps(times)
        return self._merged((len(times),), lambda lines: lines.taps(times))

    def _at_offsets(self, offsets_hz: Array, times_s: Array) -> Array:
        def taps(lines: DelayLines) -> Array:
            return lines.at_offsets(offsets_hz, times_s).swapaxes(0, 1)

        return self._merged((len(offsets_hz), len(times_s)), taps).swapaxes(0, 1)

    def _merged(self, axes: tuple[int, ...], taps_of: Callable[[DelayLines], Array]) -> Array:
        def write(own: Placed, out: Array) -> None:
            taps, out[...] = taps_of(own.lines), 0
            places = np.searchsorted(self.delays_s, own.lines.delays_s).repeat(own.lines.size, 0)
            for tap, place in enumerate(places.T):
                out[np.arange(len(out)), ..., place, :, :] += taps[..., tap, :, :]

        shape = (self.batch, *axes, len(self.delays_s), *self.shape)
        return self.gather(room_for("The taps", shape, self.dtype, _FEWER), write)

    def cir(self, times: Array) -> tuple[Array, Array]:
        """Return each member's own taps and delays, along a first axis if there are members."""
        placed, numbers, listed = self.placed, self._numbers, self.of == "links"
        if not numbers:
            taps, delays = self.taps(times), np.tile(self.delays_s, (*self.batch_shape[:listed], 1))
            return taps.reshape(*self.batch_shape, *taps.shape[1:]), delays
        if sum(map(len, numbers)) > (count := max(own.max() for own in numbers) + 1):
            placed = [own.whole() for own in self.members()]
            numbers = list(np.arange(count)[:, None])
        if len(shapes := {own.lines.shape for own in placed}) > 1:
            raise ChanfwError(
                f"The cell's links have the shapes {sorted(shapes)}, which do not stack. Call cir "
                "on each of fading.members."
            )
        delays, stack = np.empty((count, max(own.lines.delays_s.shape[1] for own in placed))), []
        for (lines, _), own in zip(placed, numbers, strict=True):
            delays[own] = lines.delays_s.take(range(delays.shape[1]), axis=1, mode="clip")
            stack.append(Placed(lines, np.outer(own, [lines.size, 0, 0])))
        each = Layout(stack, shapes.pop(), (count, *self.batch_shape[listed:]))
        shape = (len(times), delays.shape[1], *each.shape)
        gains = room_for("The taps", (*each.batch_shape, *shape), self.dtype, _FEWER)

        def write(own: Placed, out: Array) -> None:
            width = own.lines.delays_s.shape[1]
            out[:, :, :width], out[:, :, width:] = own.lines.taps(times), 0

        each.gather(gains.reshape(each.batch, *shape), write)
        return gains, delays

    def doppler_lines(self, tap: int) -> tuple[Array, Array]:
        """Return the shifts that fade in a tap, and their powers."""
        own = [
            found
            for lines, _ in self.each()
            for index in np.flatnonzero(lines.delays_s[0] == self.delays_s[tap]).tolist()
            for found in lines.doppler_lines(index)
        ]
        shifts, powers = zip((np.zeros(1), np.zeros(1)), *own, strict=True)
        return np.concatenate(shifts), np.concatenate(powers)

    def transformed(self, change: Sandwich) -> "Layout":
        """Return it changed. Where a matrix acts along a cell's users, each meets a block of it."""
        placed = []
        for own in self.placed:
            sides = zip(change.factors, self.shape, own.lines.shape, strict=True)
            if not any(np.ndim(factor) and part < whole for factor, whole, part in sides):
                block = change.within(*Placed(own.lines, own.starts[:1]).places()[0][1:])
                placed.append(own._replace(lines=own.lines.changed(block, own.lines.shape)))
                continue
            for one in own.each():
                block = change.within(*one.places()[0][1:])
                starts = one.starts * (1, *np.equal(block.after, block.shape))
                placed.append(Placed(one.lines.changed(block, block.after), starts))
        return self.holding(placed)

    def reversed(self) -> "Layout":
        """Return it from the other end."""
        placed = [
            Placed(lines.changed(transposed, lines.shape[::-1]), starts[:, [0, 2, 1]])
            for lines, starts in self.placed
        ]
        return attrs.evolve(self, placed=placed, shape=self.shape[::-1], by_rows=not self.by_rows)

    def plus(self, waves: Sequence[Wave]) -> "Layout":
        """Return it with waves added."""
        if self._single:
            return self.holding([self.placed[0]._replace(lines=self._single.plus(waves))])
        taps = sorted({own.tap for own in waves})
        apart = self.of == "links" and not any(own.squint for own in waves)
        delays = np.tile(self.delays_s[taps], (self.batch_shape[0] if apart else 1, 1))
        lines = DelayLines([], delays, self.shape, self.batch // len(delays), self.dtype)
        lines = lines.plus([attrs.evolve(own, tap=taps.index(own.tap)) for own in waves])
        return self.holding([*self.placed, *Layout.of_lines(lines, None, listed=True).placed])

    def whole(self, function: Change | None = None) -> Placed:
        """Return it as one link's delay line, whose taps may be a function of its own."""
        if self._single and function is None:
            return self.placed[0]
        given = Given(
            then(self.taps, function or np.asarray), self.doppler_lines, self.max_doppler_hz
        )
        squint = self.squint and self.squint.then(function or np.asarray)
        lines = DelayLines(
            [], self.delays_s[None], self.shape, self.batch, self.dtype, squint, given
        )
        return Placed(lines, np.zeros((1, 3), int))

    @lazy
    def _numbers(self) -> list[Array]:
        """For each of the placed lines, the number of each link's member; none if members mix."""
        placed = self.placed
        if self.of == "links":
            each = self.batch // self.batch_shape[0]
            apart = all(own.lines.size == each for own in placed)
            return [own.starts[:, 0] // each for own in placed] if apart else []
        steps = (self.shape[1], 1) if self.by_rows else (1, self.shape[0])
        corners = [own.starts[:, 1:] @ steps for own in placed]
        taken = {
            (c, own.lines.shape) for own, each in zip(placed, corners, strict=True) for c in each
        }
        apart = sum(math.prod(shape) for _, shape in taken) == math.prod(self.shape)
        firsts = np.unique(np.concatenate(corners))
        return [np.searchsorted(firsts, own) for own in corners] if self.of and apart else []

    def members(self) -> list["Layout"]:
        """Return that of each link of a list or a cell, unless they are mixed."""
        found: dict[int, list[Placed]] = {}
        for own, numbers in zip(self.placed, self._numbers, strict=False):
            for one, number in zip(own.each(), numbers.tolist(), strict=True):
                found.setdefault(number, []).append(one)
        return [self.alone(found[number]) for number in sorted(found)]

    def alone(self, placed: Sequence[Placed]) -> "Layout":
        """Return that of one member's lines."""
        first = np.min([own.starts[0] for own in placed], axis=0)
        moved = [Placed(lines, starts - first) for lines, starts in placed]
        rx, tx = np.max([starts[0, 1:] + lines.shape for lines, starts in moved], axis=0).tolist()
        listed = self.of == "links" and math.prod(self.batch_shape[1:]) == placed[0].lines.size
        users = any(own.starts.any() for own in moved)
        return Layout(
            moved,
            (rx, tx),
            self.batch_shape[listed:],
            "users" if users else None,
            self.carrier_hz,
            self.by_rows,
        )
