"""A layout in time: where the two ends of some links are, and how they are turned."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import attrs
import numpy as np

from chanfw.arrays.base import modelled
from chanfw.arrays.steering import Steering, turned_away, twisted
from chanfw.arrays.turned import whole_turns
from chanfw.base import Array, ChanfwError, lazy
from chanfw.link.sight import FACING, spherical_waves
from chanfw.numerics.phasors import frame
from chanfw.numerics.ranges import SPEED_OF_LIGHT
from chanfw.paths.table import PathTable
from chanfw.places.courses import Course


class Side(NamedTuple):
    """The users or the stations of some rows: numbers, places, and bearings and downtilts."""

    nodes: Array
    places: Array
    angles_deg: Array


class Rows(NamedTuple):
    """Links of the downlink, each at its own time. `sides` has the users, then the stations.

    `offset_m` leads to the user from the station's nearest copy.
    """

    times: Array
    sides: tuple[Side, ...]
    offset_m: Array
    distance_m: Array

    def part(self, own: slice | Array) -> "Rows":
        """Return some of the rows."""
        sides = tuple(Side(*(each[own] for each in side)) for side in self.sides)
        return Rows(self.times[own], sides, self.offset_m[own], self.distance_m[own])


@attrs.frozen(eq=False, slots=False)
class Scene:
    """What all paths of a moving channel start from. Each pair has the users, then the stations."""

    layout: Any
    dtype: np.dtype[Any]

    @lazy
    def ends(self) -> tuple[Any, Any]:
        """The nodes."""
        return self.layout.users, self.layout.stations

    @lazy
    def courses(self) -> list[Course]:
        """Their ways."""
        return [own.course(self.layout.time_s) for own in self.ends]

    @lazy
    def views(self) -> list[Steering]:
        """Their arrays before any turn, with phases that count from the centre."""
        return [modelled(own.array).upright.centred for own in self.ends]

    @property
    def shape(self) -> tuple[int, int]:
        """That of one link's matrix."""
        return len(self.views[0]), len(self.views[1])

    @property
    def wavelength(self) -> float:
        """The carrier's, in metres."""
        return float(SPEED_OF_LIGHT / self.layout.carrier_hz)

    def rows(self, stations: Array, users: Array, times: Array) -> Rows:
        """Return a row for each station, user and time of some, with the times innermost."""
        station, user, times = (
            a.ravel() for a in np.meshgrid(stations, users, times, indexing="ij")
        )
        sides = []
        for end, course, nodes in zip(self.ends, self.courses, (user, station), strict=True):
            places, _, headings = course.states(nodes, times)
            bearings = end.bearing_deg[nodes] + headings * end.follows_heading
            sides.append(Side(nodes, places, np.column_stack([bearings, end.downtilt_deg[nodes]])))
        offset = sides[0].places - sides[1].places
        if self.layout.wrap_m is not None:
            shifts = np.vstack([[0, 0], self.layout.wrap_m])
            offset[:, :2] -= shifts[
                ((offset[:, None, :2] - shifts) ** 2).sum(axis=2).argmin(axis=1)
            ]
        for row in np.flatnonzero((distance := np.linalg.norm(offset, axis=1)) < 1e-9):
            raise ChanfwError(
                f"At {times[row]:g} s, user {user[row]} is at the very place of station "
                f"{station[row]}. Let it pass by, or give them different heights."
            )
        return Rows(times, tuple(sides), offset, distance)

    def turns(self, rows: Rows) -> list[Array]:
        """Return each end's rotations (rows, 3, 3)."""
        each = zip(self.ends, rows.sides, strict=True)
        return [whole_turns(end.array, *side.angles_deg.T) for end, side in each]

    def paths(self, turns: Sequence[Array], seen: Sequence[Array], gains: Array) -> PathTable:
        """Return rays with directions (3, rows, rays) on the map, or with complex responses."""
        local = list(seen)
        for side, view in enumerate(self.views):
            if not np.iscomplexobj(seen[side]):
                local[side], turning = turned_away(view, turns[side], seen[side])
                if turning is not None:
                    gains = twisted(gains.swapaxes(0, side), turning.conj()).swapaxes(0, side)
        views = tuple([view] for view in self.views)
        return PathTable(views, tuple(local), gains, np.broadcast_to(0.0, gains.shape[2:]))

    def direct(self, rows: Rows, spherical: bool, scales: Array | float = 1.0) -> Array:
        """Return the direct waves' matrices, with no phase between the centres and no loss.

        Spherical waves can have several `scales` of the carrier, which add a first axis.
        """
        x, y, z = rows.offset_m.T
        around, up = np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))
        frames, turns = [frame(around - np.pi, -up), frame(around, up)], self.turns(rows)
        if spherical:
            distances = rows.distance_m / self.wavelength
            return spherical_waves(self.views, frames, distances, turns, scales=scales)
        facing = FACING[: self.views[0].polarisations, : self.views[1].polarisations]
        gains = np.multiply.outer(facing, np.ones((len(x), 1))).astype(self.dtype)
        return self.paths(turns, [own[:, 0].T[..., None] for own in frames], gains).matrices()
