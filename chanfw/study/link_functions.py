"""Link functions in a study: drawn anew for each drop, or recorded in saved results."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from typing_extensions import override

from chanfw.base import ChanfwError, keywords, limits
from chanfw.link.grid import LinkGrid
from chanfw.link.link import Link
from chanfw.numerics import streams
from chanfw.results.axes import Axis, describe, length, points


class Recorded:
    """Stands in for a link function, with the links that it returned at each point and drop."""

    def __init__(
        self, links: list[Link | LinkGrid | None], axes: Sequence[Axis], drops: int | None
    ) -> None:
        self._points, self.drops = points(axes), drops
        if len(links) != len(self._points) * (drops or 1):
            raise ChanfwError(f"link is a list of {len(links)}. Give one [link] table.")
        grid = np.fromiter(links, object, len(links)).reshape(*map(length, axes), -1)
        self._links = grid.reshape(len(self._points), -1)
        self._rows: dict[tuple[str, ...], dict[tuple[int, ...], list[int]]] = {}
        self.varies = {
            name: bool((grid != grid.take([0], index)).any())
            for index, axis in enumerate(axes)
            for name in axis
        }
        """For each name that was swept, whether the link changes along its axis."""

    def __call__(self, **values: Any) -> Link | LinkGrid:
        """Return the link of the first point that has these values."""
        return self.of_drop(0, values)

    def of_drop(self, drop: int, values: Mapping[str, Any]) -> Link | LinkGrid:
        """Return the same for one of the drops."""
        if (names := tuple(values)) not in self._rows:
            self._rows[names] = {}
            for row, point in enumerate(self._points):
                key = tuple(id(point.get(name, self)) for name in names)
                self._rows[names].setdefault(key, []).append(row)
        for row in self._rows[names].get(tuple(map(id, values.values())), ()):
            link: Link | LinkGrid | None = self._links[row, drop]
            if link:
                return link
        raise ChanfwError(f"No link was saved for {describe(values)}. Use the original function.")

    @override
    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_rows": {}}  # it holds identities


def check_drops(link: Any, drops: int, axes: Sequence[Axis]) -> None:
    """Refuse drops that a scenario cannot make."""
    if isinstance(link, Recorded):
        if drops > (link.drops or 0):
            raise ChanfwError(
                f"drops is {drops}, but the links of {link.drops or 'no'} drops were saved. Use "
                "the original function."
            )
    elif not (callable(link) and "rng" in keywords(link)):
        raise ChanfwError(
            f"drops is {drops}, but the link is not drawn at random. Give Scenario a function "
            "with a parameter rng that returns a Link or a Cell."
        )
    if any(name in ("rng", "link.rng") for axis in axes for name in axis):
        raise ChanfwError("'rng' is swept, but drops gives it too. Leave one of them out.")
    if (count := drops * len(points(axes))) > limits.SWEEP_POINTS:
        raise ChanfwError(
            f"drops is {drops:,}, which makes {count:,} with the sweep's points; the limit is "
            f"{limits.SWEEP_POINTS:,}. Use fewer of either."
        )


def in_drop(function: Callable[..., Any], seed: int, drop: int) -> Callable[..., Any]:
    """Return a link function as it is in one drop: each call gets the same random numbers."""

    def link(**values: Any) -> Any:
        return function(**values, rng=streams.substream(seed, 0, drop))

    vars(link)["__wrapped__"] = functools.partial(function, rng=None)  # which gives the signature
    return link
