"""Tapped delay lines: the realisations of some links, each with its own delays."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import attrs
import numpy as np

from chanfw.base import Array, lazy, limits
from chanfw.fading.sinusoids import Processes, Waves, evaluate, matrix_waves
from chanfw.link.squint import Squint, then
from chanfw.link.views import Wave
from chanfw.numerics import backend
from chanfw.numerics.backend import blocks, for_each
from chanfw.numerics.phasors import phasor, turns_after

_CYCLES = 16  # of the fastest sinusoid, in a stretch that is interpolated as one
Change = Callable[[Array], Array]


class Source(Protocol):
    """Rows of sinusoids, which may be worked out only when they are needed."""

    @property
    def shift(self) -> Array:
        """Their Doppler shifts in Hz."""

    def rows(self, own: slice) -> "Source":
        """Return some of the rows."""

    def scaled(self, amplitudes: Array) -> "Source":
        """Return each row times its own amplitude."""


class Part(NamedTuple):
    """Sinusoids whose rows each go into another `tap` of the `batch`, link after link.

    Their matrices have a `shape`, and then undergo some `changes`.
    """

    batch: Array
    tap: Array
    source: Source
    shape: tuple[int, int]
    changes: tuple[Change, ...] = ()

    @classmethod
    def of_tap(cls, tap: int, source: Source, shape: tuple[int, int]) -> "Part":
        """Return one tap of the whole batch."""
        return cls(np.arange(size := len(source.shift)), np.full(size, tap), source, shape)

    def sinusoids(self, rows: slice) -> Waves | Processes:
        """Return some rows, ready to be summed."""
        own: Any = self.source.rows(rows)
        return own if isinstance(own, Waves | Processes) else own.waves()

    def changed(self, flat: Array) -> Array:
        """Take the source's flat matrices to those of the channel."""
        matrices = flat.reshape(*flat.shape[:-1], *self.shape)
        return functools.reduce(lambda each, change: change(each), self.changes, matrices)


class Given(NamedTuple):
    """Taps that are no sum of sinusoids: a function of time, and what a `Fading` says of it."""

    taps: Callable[[Array], Array]
    doppler_lines: Callable[[int], tuple[Array, Array]]
    max_doppler_hz: float


@attrs.frozen(eq=False, slots=False)
class DelayLines:
    """`size` trials of each link, as a sum of `parts` and perhaps of `given` taps.

    `delays_s` has shape (links, taps). A link with fewer taps repeats its last delay, with no gain.
    The batch runs over the links, and within each over the trials. With `squint` or `given` taps,
    there is just one link.
    """

    parts: Sequence[Part]
    delays_s: Array
    shape: tuple[int, int]
    size: int
    dtype: np.dtype[Any]
    squint: Squint | None = None
    given: Given | None = None

    def __len__(self) -> int:
        """Return the number of links."""
        return len(self.delays_s)

    @property
    def batch(self) -> int:
        """The trials of all links."""
        return len(self) * self.size

    @lazy
    def max_doppler_hz(self) -> float:
        """The largest Doppler shift."""
        shifts = [float(abs(part.source.shift).max(initial=0)) for part in self.parts]
        return max([self.given.max_doppler_hz if self.given else 0.0, *shifts])

    @property
    def band_limited(self) -> bool:
        """Whether nothing varies faster than that."""
        return not (self.given and self.given.max_doppler_hz)

    def links(self, own: slice, *, alone: bool = False) -> "DelayLines":
        """Return some of the links. One that stands `alone` is made ready for frequent use."""
        if len(delays := self.delays_s[own]) == len(self):
            return self
        parts, first = [], own.start * self.size
        for part in self.parts:
            rows = slice(*np.searchsorted(part.batch, [first, own.stop * self.size]))
            source = (
                part.sinusoids(rows) if alone and rows.stop > rows.start else part.source.rows(rows)
            )
            parts.append(Part(part.batch[rows] - first, part.tap[rows], source, *part[3:]))
        delays = np.unique(delays)[None] if alone else delays
        return attrs.evolve(self, parts=[p for p in parts if len(p.tap)], delays_s=delays)

    def changed(self, change: Change, shape: tuple[int, int]) -> "DelayLines":
        """Return them with a linear change of each matrix, which then has a shape."""
        parts = [part._replace(changes=(*part.changes, change)) for part in self.parts]
        given = self.given and self.given._replace(taps=then(self.given.taps, change))
        squint = self.squint and self.squint.then(change)
        return attrs.evolve(self, parts=parts, shape=shape, squint=squint, given=given)

    def scaled(self, amplitudes: Array) -> "DelayLines":
        """Return them with each trial of the batch times its own amplitude."""
        parts = [p._replace(source=p.source.scaled(amplitudes[p.batch])) for p in self.parts]
        change = functools.partial(
            np.multiply, amplitudes.astype(self.dtype).reshape(-1, 1, 1, 1, 1)
        )
        return attrs.evolve(self.changed(change, self.shape), parts=parts)

    def plus(self, waves: Sequence[Wave]) -> "DelayLines":
        """Return them with the same waves in every trial."""
        parts = list(self.parts)
        for tap, each in itertools.groupby(waves, lambda own: own.tap):
            shifts, matrices = zip(*((w.doppler_hz, w.matrix) for w in each), strict=True)
            one = np.array(shifts, float), np.array(matrices, self.dtype)
            shift, gains = (np.broadcast_to(own, (self.batch, *own.shape)) for own in one)
            parts.append(Part.of_tap(tap, matrix_waves(shift, gains, fixed=True), self.shape))
        at = functools.partial(self._with_waves, waves)
        squint = Squint.of_all(at, [self.squint, *(wave.squint for wave in waves)])
        return attrs.evolve(self, parts=parts, squint=squint)

    def _with_waves(self, waves: Sequence[Wave], offsets_hz: Array, times_s: Array) -> Array:
        taps = np.array(self.at_offsets(offsets_hz, times_s))
        for wave in waves:
            matrices = wave.squint.at(offsets_hz) if wave.squint else wave.matrix[None]
            turning = phasor(turns_after(np.array(wave.doppler_hz), times_s))
            taps[:, :, :, wave.tap] += matrices[:, None, None] * turning[:, None, None]
        return taps

    def doppler_lines(self, tap: int) -> Iterator[tuple[Array, Array]]:
        """Yield the shifts in Hz that fade in a tap, and their powers."""
        if self.given:
            yield self.given.doppler_lines(tap)
        for part in self.parts:
            for row in np.flatnonzero(part.tap == tap):
                own = part.sinusoids(slice(row, row + 1))
                powers = (abs(part.changed(own.fading())) ** 2).sum(axis=(-2, -1), dtype=float)
                yield own.shift.ravel(), np.broadcast_to(powers, own.shift.shape).ravel()

    @lazy
    def _layers(self) -> list[list[Part]]:
        """The parts in groups, within which no two share a tap, so that threads do not meet."""
        depth, layers = np.zeros((self.batch, self.delays_s.shape[1]), int), dict[int, list[Part]]()
        for part in self.parts:
            layers.setdefault(layer := int(depth[part.batch, part.tap].max()), []).append(part)
            depth[part.batch, part.tap] = layer + 1
        return list(layers.values())

    def taps(self, times: Array, origin: float | None = None) -> Array:
        """Return shape (batch, times, taps, rx, tx). With an `origin`, the times count from it."""
        shape = (self.batch, len(times), self.delays_s.shape[1], *self.shape)
        limits.check_memory("The taps", shape, self.dtype.itemsize, "Ask for fewer times at once")
        if (np.diff(times) < 0).any():
            order = np.argsort(times)
            return self.taps(times[order], origin).take(np.argsort(order), axis=1)
        given = self.given
        taps = np.array(given.taps(times + (origin or 0))) if given else np.zeros(shape, self.dtype)

        def fill(adding: bool, item: tuple[Part, slice, slice]) -> None:
            part, rows, span = item
            if origin is None:
                flat = evaluate(part.sinusoids(rows), times[span], self.max_doppler_hz, self.dtype)
            else:
                flat = part.sinusoids(rows).values(np.array([origin]), times[span], self.dtype)
            batch, tap, values = part.batch[rows], part.tap[rows], part.changed(flat)
            place: Any = batch, span, tap
            if batch[-1] - batch[0] == len(batch) - 1 and (tap == tap[0]).all():  # which is quicker
                place = slice(batch[0], batch[-1] + 1), span, tap[0]
            taps[place] = taps[place] + values if adding else values

        spans, entries = self._spans(times), math.prod(self.shape)
        work = sum(part.source.shift.size for part in self.parts) * len(times)
        with backend.job(work / 16):
            for index, layer in enumerate(self._layers):
                items = [
                    (part, rows, span)
                    for span in spans
                    for part in layer
                    for rows in blocks(len(part.tap), 2**18 // ((span.stop - span.start) * entries))
                ]
                for_each(
                    functools.partial(fill, bool(index or given)), items, parallel=work > 2**18
                )
        return taps

    def _spans(self, times: Array) -> list[slice]:
        """Cut rising times into stretches that are short enough to interpolate, where dense."""
        longest = max(1, min(4096, 2**22 // math.prod(self.shape)))
        span = _CYCLES / self.max_doppler_hz if self.max_doppler_hz else math.inf
        pieces, start = [], 0
        while start < len(times):
            near = int(np.searchsorted(times, times[start] + span, "right")) - start
            stop = min(len(times), start + min(longest, near if near >= 1024 else 1024))
            pieces.append(slice(start, stop))
            start = stop
        return pieces

    def at_offsets(self, offsets_hz: Array, times_s: Array) -> Array:
        """Return the taps as each offset from the carrier sees them, along a new first axis."""
        if self.squint:
            return self.squint.at(offsets_hz, times_s)
        taps = self.taps(times_s)
        return np.broadcast_to(taps, (len(offsets_hz), *taps.shape))

    def at_nodes(self, offsets_hz: Array, times_s: Array) -> Array:
        """Return the same as more taps: shape (batch, times, offsets · taps, rx, tx)."""
        taps = np.moveaxis(self.at_offsets(offsets_hz, times_s), 0, 2)
        return taps.reshape(*taps.shape[:2], -1, *self.shape)
