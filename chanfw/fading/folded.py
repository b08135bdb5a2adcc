"""A stream's taps, folded into one filter for each antenna pair and each power of the time.

Over a stretch of samples the taps are a short polynomial. The work for each sample then no longer
grows with their number.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from chanfw.base import Array
from chanfw.fading.lines import DelayLines
from chanfw.numerics import interpolation
from chanfw.numerics.backend import blocks, for_each, thread_count

_HELD = 2**22  # numbers in the folded filters of one stretch
_CALL = 300_000  # vector operations that take as long as Python does for a stretch


class Plan(NamedTuple):
    """The FFT's length, the polynomial's terms, and the samples of a stretch and of a step."""

    length: int
    terms: int
    stretch: int
    step: int

    @classmethod
    def cheapest(cls, fading: DelayLines, filters: Array, rate: float, lanes: int) -> "Plan | None":
        """Return the plan with the fewest operations, unless the fading is too fast for any."""
        (rx, tx), (taps, width), costs = fading.shape, filters.shape, {}
        for passes, terms in itertools.product(range(2, 8), range(1, 13)):
            length, cycles = 4**passes, interpolation.cycles_within(terms, fading.dtype)
            step, numbers = lanes * (length - width + 1), terms * rx * tx * length
            longest = min(2**40, int(cycles * rate / (fading.max_doppler_hz or 1e-30)))
            if 0 < step <= longest and max(numbers, taps * length) <= _HELD:
                filtering = length * (tx + terms * rx) * (10 * passes + 8) + 4 * numbers
                cache = 1 + 0.3 * max(0, passes - 4)
                plan = cls(length, terms, longest // step * step, step)
                folding = 6 * taps * numbers / lanes + _CALL
                costs[plan] = cache * filtering / step + folding / plan.stretch
        return min(costs, key=costs.__getitem__, default=None)


class Folded:
    """Filters by a plan. `taps_at` gives (batch, positions, taps, rx, tx) at rising positions."""

    def __init__(
        self, plan: Plan, filters: Array, taps_at: Callable[[Array], Array], compiled: Any
    ) -> None:
        self.plan, self._taps_at = plan, taps_at
        spectra = np.fft.fft(filters, plan.length)[:, compiled.fft_order(plan.length)]
        self._spectra = np.ascontiguousarray(spectra / plan.length, filters.dtype)
        self._nodes = interpolation.nodes(plan.terms)
        self._to_terms = np.linalg.inv(np.vander(2 * self._nodes - 1))
        self._last: tuple[int, Array] | None = None  # a stretch and its terms
        self._kept: dict[tuple[int, int], Array] = {}

    def _terms(self, first: int, last: int) -> list[Array]:
        """Return shape (batch, terms, rx, tx, taps) for each of some stretches."""
        known = [self._last[1]] if self._last and self._last[0] == first else []
        if len(new := np.arange(first + len(known), last + 1)):
            taps = self._taps_at(self.plan.stretch * (new[:, None] + self._nodes).ravel())
            terms = self._to_terms @ taps.reshape(len(taps), len(new), self.plan.terms, -1)
            terms = terms.reshape(*terms.shape[:3], *taps.shape[2:]).transpose(1, 0, 2, 4, 5, 3)
            known += list(np.ascontiguousarray(terms, taps.dtype))
        self._last = last, known[-1]
        return known

    def __call__(self, padded: Array, position: int, output: Array, compiled: Any) -> None:
        """Filter (batch, memory + samples, tx), from a position on, into `output`."""
        (size, count, _), (length, _, stretch, step) = output.shape, self.plan
        first, last = position // stretch, (position + count - 1) // stretch
        terms, memory = self._terms(first, last), padded.shape[1] - count
        earlier, self._kept = self._kept, {}

        def run(item: tuple[int, slice]) -> None:
            own, start, end = item[0], item[1].start, item[1].stop
            while start < end:
                number, offset = divmod(position + start, stretch)
                stop, now = min(end, start + stretch - offset), terms[number - first][own]
                if (spectra := earlier.get((own, number))) is None:
                    flat = now.reshape(-1, now.shape[3]) @ self._spectra
                    spectra = flat.reshape(*now.shape[:3], length)
                if number == last and size * spectra.size <= _HELD:
                    self._kept[own, number] = spectra
                signal, origin = padded[own, start : stop + memory], 2 * offset / stretch - 1
                compiled.filter_stretch(
                    signal, spectra, origin, 2 / stretch, output[own, start:stop]
                )
                start = stop

        share = step * math.ceil(count / step / math.ceil(thread_count() / size))
        items = list(itertools.product(range(size), blocks(count, share)))
        for_each(run, items, parallel=output.size * padded.shape[2] > 2**16)
