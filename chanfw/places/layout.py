"""The `Layout`, the `Propagation` contract, and the network that the two give."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from typing_extensions import override

from chanfw import fields
from chanfw.base import (
    Array,
    ChanfwError,
    Component,
    ContractError,
    array_like,
    brief,
    frozen,
    limits,
    located,
)
from chanfw.base.values import derived_from_fields
from chanfw.link.grid import DIRECTION
from chanfw.link.link import Link
from chanfw.link.network import Network, Rows
from chanfw.numerics import streams
from chanfw.numerics.streams import Seed
from chanfw.places.links import LinkParameters, packed_links
from chanfw.places.maps import correlated_normals
from chanfw.places.moving import MovingChannel
from chanfw.places.nodes import Nodes, Tracks


class Propagation(Component, ABC):
    """What lies between stations and users: path loss, shadowing and scattering.

    Implement `propagate`. A model, such as `Kronecker`, then lets the links fade.
    """

    kind: ClassVar[str] = "propagation"

    @property
    def spatially_consistent(self) -> bool:
        """Whether all that it gives a user follows from the seed, the place and `indoor` alone.

        In `Layout.realize`, users then share their rays, and so do the sectors of a site.
        """
        return False

    @abstractmethod
    def propagate(self, layout: Layout, rng: np.random.Generator) -> LinkParameters:
        """Return the gains and the clusters of all links at once, using only `rng` for chance."""


def _shifts(name: str, given: Any) -> Array:
    shifts: Array = fields.array(None).on(name, given)
    if shifts.ndim != 2 or shifts.shape[1] != 2:
        raise ChanfwError(
            f"{name} has shape {shifts.shape}. Give a row of x and y for each copy of the "
            "stations, as rectangular_wrap(size_m) does."
        )
    return shifts


@attrs.frozen
class Layout(Component):
    """Stations and users on a map. Its arrays of distances and angles have shape (stations, users).

    With `wrap_m`, the stations have a copy at each of these shifts (k, 2), and each link takes the
    nearest, so that no user is at an edge. The arrays' wavelength is that of `carrier_hz`.
    Nodes with a velocity are at their positions at `time_s`, and tracks have their own times.

    >>> import chanfw as cf
    >>> layout = Layout(Nodes(cf.ULA(4), [[0, 0, 5]]), Nodes(cf.ULA(1), [[3, 0, 1], [0, 30, 5]]))
    >>> layout.distance_m, layout.network(cf.FreeSpace()).gain_db.round(1)
    (array([[ 5., 30.]]), array([[-57.3, -72.9]]))
    """

    kind: ClassVar[str] = "layout"

    stations: Nodes = attrs.field(validator=fields.instance(Nodes))
    users: Nodes = attrs.field(validator=fields.instance(Nodes))
    carrier_hz: float = attrs.field(default=3.5e9, validator=fields.carrier())
    wrap_m: Array | None = attrs.field(
        default=None,
        converter=array_like,
        validator=fields.Check(_shifts, optional=True),
        eq=fields.array_key,
    )
    time_s: float = attrs.field(default=0.0, kw_only=True, validator=fields.real())

    def __attrs_post_init__(self) -> None:
        if (span := self.span_s)[0] > span[1]:
            raise ChanfwError(
                f"Some tracks end at {span[1]:g} s, before the others begin at {span[0]:g} s. Give "
                "the stations and the users times in common."
            )
        shape = len(self.stations), len(self.users)
        limits.check_memory("The links of the layout", shape, 512, "Use fewer stations or users")
        fields.same_carrier(
            "Layout.carrier_hz", self.carrier_hz, self.stations.array, self.users.array
        )
        for station, user in np.argwhere(self.distance_m < 1e-9):
            raise ChanfwError(
                f"user {user} is at {self.users.positions_m[user]}, the very place of station "
                f"{station}{' or of a copy' * (self.wrap_m is not None)}. Move them apart, or give "
                "them different heights."
            )

    @derived_from_fields
    def span_s(self) -> tuple[float, float]:
        """The first and the last time at which all tracks are known."""
        tracks = [own.times_s for own in (self.stations, self.users) if isinstance(own, Tracks)]
        first = max((own[0] for own in tracks), default=-np.inf)
        return float(first), float(min((own[-1] for own in tracks), default=np.inf))

    @property
    def start_s(self) -> float:
        """The time at which its tracks begin, or without any, `time_s`."""
        return self.span_s[0] if np.isfinite(self.span_s[0]) else self.time_s

    def checked_times(self, name: str, times: Array) -> Array:
        """Refuse times that lie outside the tracks by more than rounding."""
        own = times.clip(*self.span_s)
        for time in times[abs(times - own) > 1e-12 * (1 + abs(own))]:
            raise ChanfwError(
                f"{name} has {time:.12g} s, but the tracks last from {self.span_s[0]:.12g} to "
                f"{self.span_s[1]:.12g} s. Stay within them, or add waypoints."
            )
        return np.asarray(own)

    def at(self, time_s: float) -> Layout:
        """Return the layout as it stands at a time, with the nodes' places and velocities then."""
        times = self.checked_times("time_s", np.array([fields.real().on("time_s", time_s)]))
        stations, users = (
            own.placed(own.course(self.time_s), times.repeat(len(own)))
            for own in (self.stations, self.users)
        )
        return self.replace(stations=stations, users=users, time_s=time_s)

    @derived_from_fields
    def _copies(self) -> tuple[Array, Array]:
        """The shifts (k, 3) of the stations' copies, and the number of each link's nearest."""
        shifts = np.zeros((1, 2)) if self.wrap_m is None else np.vstack([[0, 0], self.wrap_m])
        apart = (
            self.users.positions_m[:, :2].T[:, None] - self.stations.positions_m[:, :2].T[..., None]
        )
        nearest, least = np.zeros(apart.shape[1:], int), np.full(apart.shape[1:], np.inf)
        for index, (x, y) in enumerate(shifts):
            squared = (apart[0] - x) ** 2 + (apart[1] - y) ** 2
            nearest[squared < least], least = index, np.minimum(least, squared)
        return np.pad(shifts, [(0, 0), (0, 1)]), nearest

    @derived_from_fields
    def offset_m(self) -> Array:
        """From each station's nearest copy to each user: shape (stations, users, 3)."""
        shifts, nearest = self._copies
        return frozen(self.users.positions_m - self.stations.positions_m[:, None] - shifts[nearest])

    @derived_from_fields
    def horizontal_m(self) -> Array:
        """The distances on the map."""
        return frozen(np.hypot(self.offset_m[..., 0], self.offset_m[..., 1]))

    @derived_from_fields
    def distance_m(self) -> Array:
        """The distances in three dimensions."""
        return frozen(np.hypot(self.horizontal_m, self.offset_m[..., 2]))

    @property
    def departure_deg(self) -> Array:
        """The azimuth at which each station sees each user."""
        return np.asarray(np.degrees(np.arctan2(self.offset_m[..., 1], self.offset_m[..., 0])))

    @property
    def departure_elevation_deg(self) -> Array:
        """The elevation at which each station sees each user."""
        return np.asarray(np.degrees(np.arctan2(self.offset_m[..., 2], self.horizontal_m)))

    @property
    def arrival_deg(self) -> Array:
        """The azimuth at which each user sees each station."""
        return np.asarray(self.departure_deg % 360 - 180)

    @property
    def arrival_elevation_deg(self) -> Array:
        """The elevation at which each user sees each station."""
        return 0 - self.departure_elevation_deg

    def correlated_normals(
        self, distance_m: float, rng: Seed = None, *, floors: ArrayLike = 0, size: int | None = None
    ) -> Array:
        """Draw a unit normal number for each link, as shadowing needs: shape (stations, users).

        Two users' numbers correlate as exp(-separation / `distance_m`) on the map, also across a
        wrapped edge, and two stations' are independent. A user's do not depend on the other users.
        Users whose `floors` have different numbers are independent too. `size` adds a last axis of
        independent draws.
        """
        distance_m = fields.real(above=0).on("distance_m", distance_m)
        shifts, nearest = self._copies
        levels = fields.array(None).on("floors", floors)
        if levels.shape not in ((), nearest.shape[1:]):
            raise ChanfwError(f"floors has shape {levels.shape}. Give a number for each user.")
        # Each floor takes a part of the map that is far from all others.
        places = self.users.positions_m[:, :2] / distance_m + 1e5 * levels[..., None]
        source = streams.generator(rng, "map")
        count = fields.integer(1, 10_000, optional=True).on("size", size) or 1
        limits.check_memory("The numbers", (*nearest.shape, count), 8, "Use a smaller size")
        found = correlated_normals(places, shifts[:, :2] / distance_m, nearest, count, source)
        return found if size else found[..., 0]

    @fields.checked_keywords
    def realize(
        self,
        propagation: Propagation,
        rng: Seed = None,
        direction: str = "uplink",
        *,
        dtype: DTypeLike = np.complex128,
        step_m: float | None = None,
        remove_delay: bool = False,
        remove_doppler: bool = False,
    ) -> MovingChannel:
        """Return the channel along the nodes' ways, whose gains, angles and delays follow them.

        Clusters are drawn at places that are `step_m` apart, by default 32 wavelengths but a metre
        at least. `remove_delay` and `remove_doppler` take out of each link those of the straight
        line between its ends, as a receiver does that knows where its sender is.
        """
        fields.instance(Propagation).on("propagation", propagation)
        removed = remove_delay, remove_doppler
        return MovingChannel(self, propagation, rng, direction, dtype, step_m, removed)

    def network(
        self, propagation: Propagation, rng: Seed = None, direction: str = "uplink"
    ) -> LayoutNetwork:
        """Return the `Network` that a propagation gives, in the "uplink" or the "downlink".

        One seed gives both directions the same links. With tracks, it is that of their beginning.
        """
        make: Callable[..., LayoutNetwork] = LayoutNetwork  # type checkers expect rows too
        return make(self, propagation, rng, direction)


def _seed(name: str, given: Any) -> int:
    return streams.root_seed(given)


def _without_rows(cls: type, found: list[Any]) -> list[Any]:
    return [field for field in found if field.name != "rows"]


@attrs.frozen(repr=False, field_transformer=_without_rows)
class LayoutNetwork(Network):
    """The network of a layout and a propagation, as `Layout.network` gives it.

    It is saved, and swept, by these and by the seed `rng`, not link by link.
    """

    layout: Layout = attrs.field(validator=fields.instance(Layout))
    propagation: Propagation = attrs.field(validator=fields.instance(Propagation))
    rng: Any = attrs.field(default=None, validator=fields.Check(_seed))
    direction: str = attrs.field(default="uplink", validator=DIRECTION)

    @override
    def __attrs_post_init__(self) -> None:
        self.rows  # noqa: B018 - what is wrong shows now

    @derived_from_fields
    def _standing(self) -> Layout:
        """The layout, with plain nodes."""
        own, ends = self.layout, (self.layout.stations, self.layout.users)
        plain = not any(isinstance(end, Tracks) or end.follows_heading for end in ends)
        return own if plain else own.at(own.start_s)

    @derived_from_fields
    def drawn(self) -> Any:
        """The `LinkParameters` that the propagation returned, with all else that it put there."""
        name = f"{type(self.propagation).__name__}.propagate"
        given = self.propagation.propagate(
            self._standing, streams.generator(self.rng, "propagation")
        )
        if not isinstance(given, LinkParameters):
            raise ContractError(f"{name} returned {brief(given)}. Return LinkParameters(gain_db).")
        return given

    @derived_from_fields
    @override
    def rows(self) -> Sequence[Sequence[Link]]:
        """The links of each station."""
        given = self.drawn
        with located(f"{type(self.propagation).__name__}.propagate"):
            return Rows(packed_links(self._standing, given, self.uplink), len(self.layout.users))

    def in_layout(self, direction: str) -> dict[str, tuple[str, ...]]:
        """Return where the layout has those parameters of a link that gains and phases rest on."""
        rx, tx = ("stations", "users")[:: 1 if direction == "uplink" else -1]
        return {"rx": (rx, "array"), "tx": (tx, "array"), "carrier_hz": ("carrier_hz",)}

    @override
    def replace(self, **changes: Any) -> Self:
        """Return a copy with some parameters changed. Arrays and the carrier go into the layout."""
        for name, (part, *inner) in self.in_layout(
            changes.get("direction", self.direction)
        ).items():
            if name in changes:
                layout, value = changes.get("layout", self.layout), changes.pop(name)
                value = getattr(layout, part).replace(array=value) if inner else value
                changes["layout"] = layout.replace(**{part: value})
        return super().replace(**changes)

    @override
    def reversed(self) -> Self:
        """Return the same stations and users in the other direction, where H is the transpose."""
        return self.replace(direction="downlink" if self.uplink else "uplink")
