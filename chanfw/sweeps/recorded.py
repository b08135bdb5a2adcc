"""What saved results keep of a link function."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from chanfw.errors import ChanfwError
from chanfw.link.link import Link
from chanfw.sweeps.axes import Axis, describe, length, points


class Recorded:
    """Stands in for a link function, with the links that it returned at each point."""

    def __init__(self, links: list[Link | None], axes: Sequence[Axis]) -> None:
        if len(links) != len(every := points(axes)):
            raise ChanfwError(f"link is a list of {len(links)}. Give one [link] table.")
        self._links = list(zip(every, links, strict=True))
        grid = np.fromiter(links, object, len(links)).reshape([length(axis) for axis in axes])
        self.varies = {
            name: bool((grid != grid.take([0], index)).any())
            for index, axis in enumerate(axes)
            for name in axis
        }
        """For each name that was swept, whether the link changes along its axis."""

    def __call__(self, **values: Any) -> Link:
        """Return the link of the first point that has these values."""
        for point, link in self._links:
            if link and all(
                name in point and point[name] is value for name, value in values.items()
            ):
                return link
        raise ChanfwError(f"No link was saved for {describe(values)}. Use the original function.")
