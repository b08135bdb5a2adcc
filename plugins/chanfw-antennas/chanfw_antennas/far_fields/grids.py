"""From rows to a grid over azimuth and elevation: folded at the poles, and with gaps bridged."""

from typing import NamedTuple

import numpy as np

from chanfw_antennas.far_fields.series import Directions

_POLE = 90.1  # elevations up to this are rounded ones


class Grid(NamedTuple):
    """Rising azimuths and elevations, and the cell of each row."""

    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray
    cells: np.ndarray
    directions: Directions

    @classmethod
    def of(cls, directions: Directions) -> "Grid":
        """Return the grid that the rows lie on, unless they are cut off or leave most of it out."""
        azimuth, elevation, error = directions
        for wrong in np.flatnonzero((abs(azimuth) > 720) | (abs(elevation) > 810)):
            raise error("an angle is beyond two turns. Mend the line.", int(wrong))
        elevation = np.where(abs(elevation) < _POLE, elevation.clip(-90, 90), elevation)
        (across, column), (up, row) = (
            np.unique(angles.round(9), return_inverse=True) for angles in (azimuth, elevation)
        )
        cells, size = column * len(up) + row, len(across) * len(up)
        present = np.unique(cells)
        if len(present) < size:
            missing = np.flatnonzero(np.append(present, -1) != np.arange(len(present) + 1))[:1]
            sparse = 2 * len(present) < size
            missing = missing if sparse else np.setdiff1d(np.arange(size), present)
            apart = abs(np.array(np.divmod(missing, len(up))).T - [column[-1], row[-1]])
            in_last_sweep = (apart == 0).all(axis=0).any() and (apart.sum(axis=1) == 1).any()
            if sparse or in_last_sweep:
                raise error(
                    f"there is no row for azimuth {across[missing[0] // len(up)]:g}° at elevation "
                    f"{up[missing[0] % len(up)]:g}°. Give a full grid, with the nominal angles; "
                    "if the file is cut off, save it again.",
                    len(cells) - 1,
                )
        return cls(across, up, cells, directions)

    @property
    def repeats(self) -> int:
        """The angles that a turntable's log has again. If most are, they are several patterns."""
        count = int((np.bincount(self.cells) > 1).sum())
        few = len(self.elevation_deg) == 1 and 4 * count <= len(self.azimuth_deg)
        return count if few else 0

    def filled(self, values: np.ndarray, phases: bool) -> np.ndarray:
        """Return the rows' values with the shape (azimuths, elevations). A gap is NaN."""
        grid = np.full(len(self.azimuth_deg) * len(self.elevation_deg), np.nan)
        rows = np.flatnonzero(~np.isnan(values))
        cells, own = self.cells[rows], values[rows]
        grid[cells[::-1]] = own[::-1]
        steps = own - grid[cells]
        for row in rows[steps != 0] if not self.repeats else ():
            raise self.directions.error(
                "this direction has a second, different value. Give each once; or if a column "
                "tells several patterns apart, give it the title Element.",
                int(row),
            )
        if steps.any():
            steps = np.angle(np.exp(1j * steps)) if phases else steps
            np.add.at(grid, cells, steps / np.bincount(cells)[cells])
        return grid.reshape(len(self.azimuth_deg), -1)


class Folding:
    """Takes a grid whose elevations pass over the poles to one whose azimuths go round instead."""

    def __init__(self, azimuth_deg: np.ndarray, elevation_deg: np.ndarray) -> None:
        self.azimuth_deg, self.elevation_deg = azimuth_deg, elevation_deg
        self._sources: list[tuple[np.ndarray, tuple[np.ndarray, ...]]] = []
        if abs(elevation_deg).max() <= 90:
            return
        turned = (elevation_deg + 90) % 360 - 90
        heights = np.where(turned > 90, 180 - turned, turned).round(9)
        azimuths = (azimuth_deg % 360).round(9), ((azimuth_deg + 180) % 360).round(9)
        self.azimuth_deg, self.elevation_deg = np.unique(azimuths), np.unique(heights)
        for kept, around in zip((turned <= 90, abs(turned) >= 90), azimuths, strict=True):
            columns = np.searchsorted(self.azimuth_deg, around)
            self._sources.append(
                (kept, np.ix_(columns, np.searchsorted(self.elevation_deg, heights[kept])))
            )

    def __call__(self, values: np.ndarray, sign: int = 1) -> np.ndarray:
        """Fold values. Those from over a pole get the `sign`, unless the other one joins up."""
        if not self._sources:
            return values
        shape = len(self.azimuth_deg), len(self.elevation_deg)
        own, over = np.full((2, *shape), np.nan, values.dtype)
        for grid, (kept, places) in zip((own, over), self._sources, strict=True):
            grid[places] = values[:, kept]
        if np.iscomplexobj(values) and len(self.azimuth_deg) >= 12:
            inner = abs(self.elevation_deg) < 90
            products = [(own * np.roll(over, step, 0).conj())[:, inner] for step in (-1, 1)]
            if abs(seam := np.nansum(products).real) > 0.5 * np.nansum(np.abs(products)):
                sign = int(np.sign(seam))
        return np.asarray(np.where(np.isnan(own), sign * over, own))


def bridged(azimuth_deg: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Fill each gap from its neighbours in azimuth, the magnitude and the phase apart."""
    values = values.copy()
    for ring in (ring for ring in values.T if np.isnan(ring).any()):
        gaps = np.isnan(ring)
        size, turn = (
            np.interp(azimuth_deg[gaps], azimuth_deg[~gaps], known, period=360)
            for known in (abs(ring[~gaps]), ring[~gaps])
        )
        ring[gaps] = size * np.exp(1j * np.angle(turn))
    return values
