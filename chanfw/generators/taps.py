"""The taps of many trials, in blocks that need never be held together."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from chanfw.base import Array, limits
from chanfw.fading.fading import Fading
from chanfw.fading.lines import Part
from chanfw.fading.sinusoids import matrix_waves
from chanfw.link.link import Link
from chanfw.link.squint import Squint


class Taps(NamedTuple):
    """A part of some taps for the trials from `start` on: shape (trials, delays, rx, tx).

    Blocks add up, so several may have the same delay and the same trials.
    """

    delays_s: Array
    values: Array
    start: int = 0
    squint: Squint | None = None  # the values at other frequencies

    def changed(self, change: Callable[[Array], Array]) -> Taps:
        """Return it with its matrices changed, at all frequencies."""
        squint = self.squint and self.squint.then(change)
        return self._replace(values=change(self.values), squint=squint)

    @property
    def trials(self) -> slice:
        """The trials that it belongs to."""
        return slice(self.start, self.start + len(self.values))


def by_delay(blocks: Iterable[Taps], size: int, dtype: DTypeLike) -> dict[float, Array]:
    """Add blocks up to an array of shape (size, rx, tx) for each delay."""
    taps: dict[float, Array] = {}
    for block in blocks:
        for delay, values in zip(block.delays_s, block.values.swapaxes(0, 1), strict=True):
            if delay not in taps:
                taps[delay] = np.zeros((size, *values.shape[1:]), dtype)
            taps[delay][block.trials] += values
    return taps


def check_realization(shape: tuple[int, ...]) -> None:
    """Refuse a realisation whose sinusoids would not fit into memory."""
    limits.check_memory("The realisation", shape, 16, "Use a smaller size")


def still_fading(
    link: Link, delays_s: Array, blocks: Iterable[Taps], size: int, dtype: DTypeLike
) -> Fading:
    """Return the realisations that keep these taps for ever."""
    check_realization((size, len(delays_s), *link.shape))
    still = np.zeros((size, 1))
    parts = [
        Part.of_tap(int(np.searchsorted(delays_s, delay)), matrix_waves(still, values), link.shape)
        for delay, values in by_delay(blocks, size, dtype).items()
    ]
    return Fading(parts, delays_s, link.shape, size, dtype)
