"""Matrices that change with the offset from the carrier, because the arrays' sizes do."""

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import attrs
import numpy as np
from numpy.typing import DTypeLike

from chanfw.base import Array, ChanfwError
from chanfw.numerics import interpolation

_CYCLES = 4  # of the longest path across a band that is interpolated as one


@attrs.frozen(eq=False)
class Squint:
    """`at(offsets_hz, ...)` gives some matrices at each offset, along a new first axis.

    No path across the arrays is longer than `reach_s`, so a few offsets stand for a whole band.
    """

    at: Callable[..., Array]
    reach_s: float
    carrier_hz: float

    @classmethod
    def across(
        cls, ends: Iterable[Any], at: Callable[..., Array], carrier_hz: float | None
    ) -> "Squint | None":
        """Return that of waves between two ends, if there is a carrier for it."""
        reach = sum(end.steering.reach for end in ends) if carrier_hz else 0
        return cls(at, reach / carrier_hz, carrier_hz) if carrier_hz else None

    @classmethod
    def of_all(cls, at: Callable[..., Array], parts: Iterable["Squint | None"]) -> "Squint | None":
        """Return that of a sum, if any of its parts squints."""
        if not (own := [part for part in parts if part]):
            return None
        return cls(at, max(part.reach_s for part in own), min(part.carrier_hz for part in own))

    def then(self, change: Callable[[Array], Array]) -> "Squint":
        """Return it with its matrices changed."""
        return attrs.evolve(self, at=then(self.at, change))

    def check(self, name: str, lowest_hz: float) -> None:
        """Refuse an offset that reaches to 0 Hz."""
        if lowest_hz <= -self.carrier_hz:
            raise ChanfwError(
                f"{name} reaches an offset of {lowest_hz:g} Hz, which is at or below 0 Hz for "
                f"carrier_hz={self.carrier_hz:g}. Narrow the band, or check the carrier's unit."
            )

    def bands(self, offsets_hz: Array, dtype: DTypeLike) -> Iterator[tuple[Array, Array, Array]]:
        """Yield indices of offsets, nodes, and weights (offsets, nodes) that interpolate them."""
        self.check("The band", float(offsets_hz.min()))
        numbers = (offsets_hz - offsets_hz.min()) * self.reach_s // _CYCLES
        for index in (np.flatnonzero(numbers == number) for number in np.unique(numbers)):
            own = offsets_hz[index]
            low, span = own.min(), float(np.ptp(own))
            count = interpolation.node_count(span * self.reach_s, dtype)
            if count >= len(own):
                yield index, own, np.eye(len(own))
            else:
                weights = interpolation.weights((own - low) / (span or 1), count)
                yield index, low + span * interpolation.nodes(count), weights


def then(function: Callable[..., Array], change: Callable[[Array], Array]) -> Callable[..., Array]:
    """Return a function whose results are changed, in a form that can be pickled."""
    return functools.partial(_then, change, function)


def _then(change: Callable[[Array], Array], at: Callable[..., Array], *given: Any) -> Array:
    return change(at(*given))
