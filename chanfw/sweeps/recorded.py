"""What saved results keep of a link function."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from typing_extensions import override

from chanfw.errors import ChanfwError
from chanfw.link.cell import Cell
from chanfw.link.link import Link
from chanfw.sweeps.axes import Axis, describe, length, points


class Recorded:
    """Stands in for a link function, with the links that it returned at each point and drop."""

    def __init__(
        self, links: list[Link | Cell | None], axes: Sequence[Axis], drops: int | None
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

    def __call__(self, **values: Any) -> Link | Cell:
        """Return the link of the first point that has these values."""
        return self.of_drop(0, values)

    def of_drop(self, drop: int, values: Mapping[str, Any]) -> Link | Cell:
        """Return the same for one of the drops."""
        if (names := tuple(values)) not in self._rows:
            self._rows[names] = {}
            for row, point in enumerate(self._points):
                key = tuple(id(point.get(name, self)) for name in names)
                self._rows[names].setdefault(key, []).append(row)
        for row in self._rows[names].get(tuple(map(id, values.values())), ()):
            link: Link | Cell | None = self._links[row, drop]
            if link:
                return link
        raise ChanfwError(f"No link was saved for {describe(values)}. Use the original function.")

    @override
    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_rows": {}}  # it holds identities
