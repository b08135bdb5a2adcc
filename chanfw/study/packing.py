"""Elements in a rectangle at a least spacing: places to start from, and the search within."""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from chanfw.base import Array, ChanfwError

Objective = Callable[[Array], tuple[float, Array]]


class Region(NamedTuple):
    """So many elements between the origin and a `corner`, no two nearer than a `spacing`."""

    size: int
    corner: Array
    spacing: float

    def nearest(self, places: Array) -> float:
        """Return the least distance between two elements."""
        from scipy.spatial.distance import pdist

        return float(pdist(places).min(initial=math.inf))

    def holds(self, places: Array) -> bool:
        """Tell whether elements lie within it, and far enough apart."""
        within = places.min() >= 0 and (places <= self.corner).all()
        return bool(within and self.nearest(places) >= self.spacing - 1e-10)

    def _grids(self) -> Iterator[Array]:
        """Yield square and staggered grids that fill it."""
        for rows in range(1, self.size + 1):
            column, row = np.divmod(np.arange(self.size), rows)
            wide = np.argwhere(np.indices((2 * self.size, rows)).sum(axis=0) % 2 == 0)
            for steps in (np.column_stack([column, row]), wide[: self.size]):
                yield steps / steps.max(axis=0).clip(1) * self.corner

    def _overlap(self, flat: Array) -> tuple[float, Array]:
        apart = flat.reshape(-1, 1, 2) - flat.reshape(-1, 2)
        short = ((1.000001 * self.spacing) ** 2 - (apart**2).sum(axis=2)).clip(0) * (
            1 - np.eye(self.size)
        )
        return float((short**2).sum()), -8 * np.einsum("mn,mna->ma", short, apart).ravel()

    def _scattered(self, rng: np.random.Generator) -> Array:
        """Return random places, pushed apart as far as that goes."""
        from scipy import optimize

        places = rng.random((self.size, 2))
        if not self.corner.all():
            room = self.corner.max() - (self.size - 1) * self.spacing
            along = np.sort(places[:, 0]) * room + np.arange(self.size) * self.spacing
            return np.outer(along, self.corner > 0).clip(0, self.corner)
        bounds, options = [(0, side) for side in self.corner] * self.size, {"ftol": 0, "gtol": 0}
        minimize: Any = optimize.minimize
        found = minimize(
            self._overlap,
            (places * self.corner).ravel(),
            jac=True,
            bounds=bounds,
            options=options | {"maxiter": 200},
        )
        return np.asarray(found.x.reshape(-1, 2))

    def starts(self, count: int, rng: np.random.Generator) -> list[Array]:
        """Return the widest grid and random places that it holds, or refuse the region."""
        (width, height), found = self.corner, []
        # No packing beats Oler's bound (1961).
        room = self.spacing * (width + height) + 2 * width * height / math.sqrt(3)
        if room >= (self.size - 1) * self.spacing**2 * (1 - 1e-12):
            found = list(filter(self.holds, [max(self._grids(), key=self.nearest)]))
            for tried in range(2 * count + 100):
                if len(found) == count or (found and tried > 2 * count):
                    break
                if self.holds(places := self._scattered(rng)):
                    found.append(places)
        if not found:
            raise ChanfwError(
                f"region is ({width:g}, {height:g}) wavelengths, in which no way was found to "
                f"place {self.size} elements at min_spacing={self.spacing:g}. Give a larger "
                "region, a smaller spacing or fewer elements."
            )
        return found

    def descend(self, objective: Objective, start: Array, steps: int, tolerance: float) -> Array:
        """Return a local minimum near a start, or the last place on the way there that it holds."""
        from scipy import optimize

        free, (first, second) = self.corner > 0, np.triu_indices(self.size, 1)
        pairs, best = np.arange(len(first)), [(math.inf, start)]

        def placed(flat: Array) -> Array:
            places = np.zeros((self.size, 2))
            places[:, free] = flat.reshape(self.size, -1)
            return np.asarray(places.clip(0, self.corner))

        def value(flat: Array) -> tuple[float, Array]:
            own, gradient = objective(places := placed(flat))
            if own < best[0][0] and self.holds(places):
                best[0] = own, places
            return own, gradient[:, free].ravel()

        def gaps(flat: Array) -> Array:
            places = placed(flat)
            return np.asarray(((places[first] - places[second]) ** 2).sum(axis=1) - self.spacing**2)

        def slopes(flat: Array) -> Array:
            places, found = placed(flat)[:, free], np.zeros((len(pairs), self.size, free.sum()))
            found[pairs, first] = 2 * (places[first] - places[second])
            found[pairs, second] = -found[pairs, first]
            return found.reshape(len(pairs), -1)

        minimize: Any = optimize.minimize
        minimize(
            value,
            start[:, free].ravel(),
            method="SLSQP",
            jac=True,
            bounds=[(0, side) for side in self.corner[free]] * self.size,
            constraints=[{"type": "ineq", "fun": gaps, "jac": slopes}] if self.spacing else [],
            options={"maxiter": steps, "ftol": tolerance},
        )
        return best[0][1]
