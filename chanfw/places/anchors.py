"""Clusters along a way. The propagation is asked at anchors that lie a step apart.

Each anchor has plane waves of its own, whose lengths follow the two ends. A link has those of the
anchors about it, faded into each other at constant power, and a direct wave from exact geometry.
"""

import itertools
import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np

from chanfw.base import Array, lazy, warn
from chanfw.base.errors import ChanfwWarning
from chanfw.link.table import LinkTable
from chanfw.numerics import streams
from chanfw.numerics.phasors import phasor
from chanfw.numerics.ranges import SPEED_OF_LIGHT
from chanfw.places.keyed_rays import Rays, keyed, rays_of
from chanfw.places.nodes import Nodes
from chanfw.places.scene import Rows, Scene

_AXES = np.array([[1, 0], [-0.5, 0.75**0.5]])  # of a map of equilateral triangles
_KEPT = 4  # networks, for calls that follow each other closely
_RUN = 128  # times that share one steering of an anchor's rays


def _simplex(places: Array) -> tuple[Array, Array]:
    """Return the whole-numbered corners (n, d + 1, d) about places (n, d), and their weights."""
    first = np.floor(places + 1e-9)
    rest = np.where(places - first > 1e-9, places - first, 0)
    order = np.argsort(-rest, axis=1, kind="stable")
    levels = np.pad(np.take_along_axis(rest, order, 1), [(0, 0), (1, 1)], constant_values=(1, 0))
    steps = np.argsort(order, axis=1)[:, None] < np.arange(places.shape[1] + 1)[:, None]
    return (first[:, None] + steps).astype(np.int64), -np.diff(levels, axis=1)


def _distinct(rows: Array) -> tuple[Array, Array]:
    """Return the first of each kind of row, and each row's kind."""
    flat = np.ascontiguousarray(rows).view(f"V{rows.shape[1] * rows.itemsize}").ravel()
    return np.unique(flat, True, True)[1:]


class _Group(NamedTuple):
    """Anchors that one call of the propagation gave, with their keys and their ends' places."""

    links: Any
    keys: Array
    places: list[Array]
    distance_m: Array


class Anchors:
    """Where a scene's anchors lie.

    Those of a station lie along its way, and so do a user's. If the propagation is spatially
    consistent, users share a lattice on the map instead.
    """

    def __init__(self, scene: Scene, propagation: Any, seed: int, step_m: float) -> None:
        self.scene, self.step_m, self._propagation, self._seed = scene, step_m, propagation, seed
        self._on_map = bool(propagation.spatially_consistent)
        source = streams.generator(seed, "anchors")
        self._key, self._origin = streams.new_key(source)[0], source.random(2)
        self._networks: dict[bytes, Any] = {}
        self._warned = False

    def _nodes(self, side: int, steps: int) -> Nodes:
        course = self.scene.courses[side]
        return self.scene.ends[side].placed(course, course.times_after(steps, self.step_m))  # type: ignore[no-any-return]

    def _propagated(self, users: Nodes, stations: Nodes) -> tuple[Any, list[Any]]:
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always", ChanfwWarning)
            layout = self.scene.layout.replace(stations=stations, users=users)
            return layout.network(self._propagation, self._seed, "downlink"), said

    def _network(self, users: Nodes, steps: int, true: Nodes) -> Any:
        """Return the links to some users. Only what holds for their `true` places is warned of."""
        key = str(steps).encode() + users.positions_m.tobytes() + users.indoor.tobytes()
        if (network := self._networks.pop(key, None)) is None:
            network, said = self._propagated(users, stations := self._nodes(1, steps))
            if said and not self._warned:
                for each in said if true is users else self._propagated(true, stations)[1]:
                    self._warned = True
                    warn(str(each.message), each.category)
        self._networks = dict(list(self._networks.items())[1 - _KEPT :]) | {key: network}
        return network

    def _corners(self, rows: Rows) -> tuple[Array, Array]:
        """Return each row's anchors, as the station's steps and then the user's, and weights."""
        each = zip(self.scene.courses, rows.sides, strict=True)
        user, station = (c.steps_taken(side.nodes, rows.times, self.step_m) for c, side in each)
        if not self._on_map:
            return _simplex(np.column_stack([station, user]))
        nodes, places, _ = rows.sides[0]
        level = places[:, :2] @ np.linalg.inv(_AXES) / self.step_m + self._origin
        climbed = (places[:, 2] - self.scene.ends[0].positions_m[nodes, 2]) / self.step_m
        return _simplex(np.column_stack([station, level, climbed]))

    def _group(self, rows: Rows, corners: Array, weights: Array) -> tuple[_Group, Array]:
        """Return the anchors at some corners that share one call, and each corner's number."""
        (user, places, _), station, users = rows.sides[0], rows.sides[1].nodes, self.scene.ends[0]
        if self._on_map:
            start = users.positions_m[user, 2]
            heights = start + corners[:, 3] * self.step_m
            levels = np.floor(heights / self.step_m).astype(np.int64)
            heights = heights.clip(*users.heights_m()[:, user])
            points = np.column_stack(
                [(corners[:, 1:3] - self._origin) @ _AXES * self.step_m, heights]
            )
            names, indoor = [*corners.T[:3], levels], users.indoor[user]
            order = np.argsort(-weights, kind="stable")
            first, column = _distinct(np.column_stack([*names, heights + 0, indoor])[order])
            first, column = order[first], column[np.argsort(order)]
            nodes, true = (
                Nodes(users.array, p[first], indoor=indoor[first]) for p in (points, places)
            )
        else:
            nodes = true = self._nodes(0, corners[0, 1])
            names, column = [*corners.T, user], user
        network = self._network(nodes, corners[0, 0], true)
        chosen, first, number = np.unique(station * len(nodes) + column, True, True)
        station, stations = station[first], network.layout.stations.positions_m
        site, of_site = _distinct(stations)
        owner = site[of_site][station] if self._on_map else station  # sectors share their rays
        keys = keyed(self._key, owner, *(own[first] for own in names))
        ends = [nodes.positions_m[column[first]], stations[station]]
        distance = network.layout.distance_m.ravel()[chosen]
        self.spherical = network.drawn.spherical
        return _Group(network.links[chosen], keys, ends, distance), number

    def paths(self, rows: Rows) -> "Blend":
        """Return the paths of some rows."""
        corners, weights = self._corners(rows)
        row, slot = np.nonzero(weights)
        _, group = _distinct(corners[row, slot, : 1 if self._on_map else 2])
        numbers, groups = np.full((2, *weights.shape), -1), list[_Group]()
        gains_db, sight = np.zeros((2, *weights.shape))
        for own in np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1]):
            place = row[own], slot[own]
            found, number = self._group(rows.part(row[own]), corners[place], weights[place])
            numbers[0][place], numbers[1][place] = len(groups), number
            gains_db[place] = found.links.gain_db[number]
            if found.links.sight is not None:
                sight[place] = 1 / (1 + 10 ** (-found.links.sight[number, 0] / 10))
            groups.append(found)
        shares = weights**2 / (weights**2).sum(axis=1, keepdims=True)
        powers = shares * 10 ** ((weights * gains_db).sum(axis=1, keepdims=True) / 10)
        direct = np.sqrt((powers * sight).sum(axis=1))
        return Blend(self.scene, groups, self.spherical, rows, numbers, np.sqrt(powers), direct)


def _runs(anchor: Array, angles: Array) -> Iterator[Array]:
    """Cut entries into runs of one anchor and one turn. Yield (runs, times), padded by repeats."""
    new = np.append(True, (np.diff(anchor) != 0) | np.diff(angles, axis=0).any(axis=1))
    index = np.arange(len(anchor))
    starts = np.flatnonzero((index - np.maximum.accumulate(index * new)) % _RUN == 0)
    counts = np.diff(starts, append=len(anchor))
    for size in np.unique(sizes := np.ceil(1.5 * np.log2(counts))):
        own = sizes == size
        yield starts[own, None] + np.minimum(np.arange(counts[own].max()), counts[own, None] - 1)


@attrs.frozen(eq=False, slots=False)
class Blend:
    """The paths of some rows. Each row has slots, with `numbers` of a group and of an anchor."""

    scene: Scene
    groups: list[_Group]
    spherical: bool
    rows: Rows
    numbers: Array
    amplitudes: Array
    direct: Array

    @property
    def width(self) -> int:
        """A bound on the taps of a row."""
        clusters = max(np.diff(group.links.starts).max() for group in self.groups)
        return int(1 + clusters * (self.numbers[0] >= 0).any(axis=0).sum())

    def part(self, own: slice) -> "Blend":
        """Return some of the rows."""
        chosen = self.rows.part(own), self.numbers[:, own], self.amplitudes[own], self.direct[own]
        return Blend(self.scene, self.groups, self.spherical, *chosen)

    def _scattered(self, group: _Group, row: Array, slot: Array) -> Iterator[tuple[Array, ...]]:
        """Yield rows and slots (runs, times) of one group, their clusters' matrices and delays."""
        scene, order = self.scene, np.argsort(self.numbers[1][row, slot], kind="stable")
        row, slot = row[order], slot[order]
        chosen, anchor = np.unique(self.numbers[1][row, slot], return_inverse=True)
        if not (table := LinkTable(group.links[chosen])).scatters:
            return
        rays, rows = rays_of(table, group.keys[chosen], scene.dtype), self.rows.part(row)
        flight = group.distance_m[chosen, None]
        lengths = SPEED_OF_LIGHT * rays.delays_s
        lengths += flight * (SPEED_OF_LIGHT * table.delays_s[:, :1] < flight * (1 - 1e-9))
        moved = [
            s.places - p[chosen][anchor] for s, p in zip(rows.sides, group.places, strict=True)
        ]
        for run in _runs(anchor, np.hstack([side.angles_deg for side in rows.sides])):
            own: Rays = rays.part(first := anchor[run[:, 0]])
            (count, clusters, width), times = own.gains.shape[2:], run.shape[1]
            extra = lengths[first, :, None] - rows.distance_m[run][:, None]
            lead = np.zeros((count, clusters, times, width))
            for steps, directions in zip(moved, own.directions, strict=True):
                if steps.any():
                    lead += steps[run][:, None] @ directions.transpose(1, 2, 0, 3)
            turning = phasor((lead - extra[..., None]) / scene.wavelength, scene.dtype)
            weights = self.amplitudes[row[run], slot[run]].astype(turning.real.dtype)
            turning *= weights[:, None, :, None]
            turns = [each.repeat(clusters, axis=0) for each in scene.turns(rows.part(run[:, 0]))]
            *seen, gains = (
                a.reshape(*a.shape[:-3], -1, a.shape[-1]) for a in (*own.seen, own.gains)
            )
            waves = scene.paths(turns, seen, gains).waves()
            taps = waves.turned(turning.reshape(-1, *turning.shape[2:]))
            delays = (extra - (lead * own.shares[:, :, None]).sum(axis=3)) / SPEED_OF_LIGHT
            yield (
                row[run],
                slot[run],
                taps.reshape(count, clusters, times, -1),
                delays * own.shares[..., :1].astype(bool),
            )

    def taps(self) -> tuple[Array, Array]:
        """Return the matrices (rows, taps, rx, tx) and the delays, both beyond the direct path."""
        return self._taps

    @property
    def delays_s(self) -> Array:
        """Those delays."""
        return self._taps[1]

    @lazy
    def _taps(self) -> tuple[Array, Array]:
        scene, group = self.scene, self.numbers[0]
        each = (
            self._scattered(self.groups[g], *np.nonzero(group == g))
            for g in np.unique(group[group >= 0])
        )
        found = list(itertools.chain.from_iterable(each))
        clusters = max((own[3].shape[1] for own in found), default=0)
        delays = np.zeros((len(group), 1 + clusters * (np.nonzero(group >= 0)[1].max() + 1)))
        taps = np.zeros((*delays.shape, *scene.shape), scene.dtype)
        for row, slot, matrices, later in found:
            place = row[:, None], 1 + slot[:, None] * clusters + np.arange(later.shape[1])[:, None]
            taps.reshape(*delays.shape, -1)[place], delays[place] = matrices, later
        if len(seen := np.flatnonzero(self.direct)):
            matrices = scene.direct(self.rows.part(seen), self.spherical)
            taps[seen, 0] = self.direct[seen, None, None] * matrices
        return taps, delays

    def response(self, frequencies: Array, turns: Array) -> Array:
        """Return shape (rows, frequencies, rx, tx), turned by phases (rows, frequencies)."""
        taps, delays = self.taps()
        delaying = phasor(turns[..., None] - frequencies[:, None] * delays[:, None], taps.dtype)
        return np.asarray(delaying @ taps.reshape(*delays.shape, -1)).reshape(
            *turns.shape, *taps.shape[2:]
        )
