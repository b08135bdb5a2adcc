"""The `Network`."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import attrs
from typing_extensions import override

from chanfw import fields
from chanfw.arrays.base import is_same
from chanfw.base import ChanfwError, brief, limits
from chanfw.link.cell import NumberedLinks
from chanfw.link.grid import DIRECTION, OF_LINK, LinkGrid
from chanfw.link.link import Link
from chanfw.link.packed import JoinedLinks, PackedLinks

_ROW = fields.sequence(fields.instance(Link, optional=True))


@attrs.frozen(eq=False, repr=False)
class Rows(Sequence[Sequence[Link]]):
    """A flat sequence of links, seen as a row of so many `users` for each station."""

    links: Sequence[Link]
    users: int

    @override
    def __len__(self) -> int:
        return len(self.links) // self.users

    @override
    def __getitem__(self, index: Any) -> Any:
        own = range(len(self))[index]
        if isinstance(own, int):
            return self.links[own * self.users : (own + 1) * self.users]
        if own.step != 1 or not own:
            return [self[each] for each in own]
        return Rows(self.links[own.start * self.users : own.stop * self.users], self.users)

    @override
    def __eq__(self, other: object) -> bool:
        return isinstance(other, Rows) and list(map(tuple, self)) == list(map(tuple, other))

    @override
    def __hash__(self) -> int:
        return hash((self.users, *self.links))

    @override
    def __repr__(self) -> str:
        return f"<links of {len(self):,} stations x {self.users:,} users>"


def _listed(name: str, given: Any) -> list[Sequence[Any]]:
    """Return rows of equal length, in which `None` stands for a pair that has no path."""
    rows = list(fields.sequence(fields.Check(lambda _, row: row)).on(name, given))
    if all(isinstance(row, NumberedLinks) for row in rows):
        users = sorted({number for row in rows for number in row.numbers})
        rows = [list(map(dict(zip(row.numbers, row, strict=True)).get, users)) for row in rows]
    if isinstance(rows[0], Link):
        raise ChanfwError(f"{name}[0] is a Link. Give a list of links for each station.")
    if not all(isinstance(row, PackedLinks) and not row.turned for row in rows):
        rows = [_ROW.on(f"{name}[{station}]", row) for station, row in enumerate(rows)]
    for station in (i for i, row in enumerate(rows) if len(row) != len(rows[0])):
        raise ChanfwError(
            f"{name}[{station}] has {len(rows[station])} links, but rows[0] has {len(rows[0])}. "
            "Give each station a link to every user, or None where there is no path."
        )
    return rows


def _check_arrays(rows: Sequence[Sequence[Link | None]], direction: str) -> None:
    """Refuse links that disagree about a station's or a user's array."""
    ends = ("rx", "tx") if direction == "uplink" else ("tx", "rx")
    first: dict[tuple[int, int], tuple[tuple[int, int], Any]] = {}
    for place in itertools.product(range(len(rows)), range(len(rows[0]))):
        link = rows[place[0]][place[1]]
        for side, end in enumerate(ends) if link else ():
            where, array = first.setdefault((side, place[side]), (place, getattr(link, end)))
            if not is_same(array, getattr(link, end)):
                raise ChanfwError(
                    f"Network.rows[{place[0]}][{place[1]}].{end}, between station {place[0]} and "
                    f"user {place[1]}, is {brief(getattr(link, end))}, but rows[{where[0]}]"
                    f"[{where[1]}] has {brief(array)}. In the {direction} that is the array of "
                    f"{('station', 'user')[side]} {place[side]}: give its links one array, or "
                    "check the direction."
                )


def _completed(rows: Sequence[Sequence[Link | None]], end: str) -> tuple[Link, ...]:
    """Give each pair with no path another link of its user, at the weakest gain."""
    sides = {"station": rows, "user": list(zip(*rows, strict=True))}
    stations, users = ([next(filter(None, own), None) for own in side] for side in sides.values())
    for kind, firsts in zip(sides, (stations, users), strict=True):
        for index in (i for i, link in enumerate(firsts) if link is None):
            raise ChanfwError(f"Network.rows has no link at all for {kind} {index}. Leave it out.")
    return tuple(
        link or user.replace(**{end: getattr(station, end)}, gain_db=limits.GAIN_DB[0])  # type: ignore[union-attr]
        for row, station in zip(rows, stations, strict=True)
        for link, user in zip(row, users, strict=True)
    )


@attrs.frozen(repr=False)
class Network(LinkGrid):
    """The links between many stations and many users, which fade independently.

    `rows[station][user]` is a `Link`, or `None` where there is no path. In the "uplink" H has the
    stations' antennas down its rows and the users' along its columns, and in the "downlink" it is
    the transpose. A network goes wherever a `Cell` goes. `Layout.network` makes one from places.

    >>> import chanfw as cf
    >>> rows = [[cf.Link(cf.ULA(1), cf.ULA(4), gain_db=g) for g in (0, -3, -9)]] * 2
    >>> network = Network(rows)
    >>> cf.Iid().sample(network, 100, rng=1)[:, *network.place(1, 2)].shape
    (100, 4, 1)
    """

    kind: ClassVar[str] = "network"

    rows: Sequence[Sequence[Link]] = attrs.field()
    direction: str = attrs.field(default="uplink", validator=DIRECTION)

    def __attrs_post_init__(self) -> None:
        rows: Any = _listed("Network.rows", self.rows)
        if isinstance(rows[0], PackedLinks):
            _check_arrays([[row.like] for row in rows], self.direction)
            links: Sequence[Link] = JoinedLinks(rows)
        else:
            _check_arrays(rows, self.direction)
            links = _completed(rows, "rx" if self.uplink else "tx")
        object.__setattr__(self, "rows", Rows(links, len(rows[0])))

    @property
    @override
    def links(self) -> Sequence[Link]:  # type: ignore[override]
        """All links, station by station."""
        rows: Any = self.rows
        return rows.links  # type: ignore[no-any-return]

    @property
    @override
    def counts(self) -> tuple[int, int]:
        """The numbers of stations and of users."""
        return len(self.rows), len(self.links) // len(self.rows)

    def _checked(self, station: int, user: int) -> tuple[int, int]:
        stations, users = (fields.integer(-count, count - 1) for count in self.counts)
        return stations.on("station", station) % self.counts[0], users.on(
            "user", user
        ) % self.counts[1]

    def link(self, station: int, user: int) -> Link:
        """Return the link between a station and a user."""
        station, user = self._checked(station, user)
        return self.links[station * self.counts[1] + user]

    def place(self, station: int, user: int) -> tuple[slice, slice]:
        """Return the rows and the columns of H that hold that link."""
        station, user = self._checked(station, user)
        own = self.station_antennas[station], self.antennas[user]
        return own if self.uplink else own[::-1]

    @override
    def parameters(self) -> dict[str, Any]:
        """Return the arguments that would make this network again."""
        own = super().parameters()
        return own | {"rows": tuple(map(tuple, self.rows))} if "rows" in own else own

    @override
    def replace(self, **changes: Any) -> Self:
        """Return a copy with some parameters changed. One of a link goes into every link."""
        own = {name: changes.pop(name) for name in list(changes) if name in OF_LINK}
        other = super().replace(**changes) if changes else self
        if not own:
            return other
        rows = [[link.replace(**own) for link in row] for row in other.rows]
        return Network(rows, other.direction)  # type: ignore[return-value]

    def reversed(self) -> Self:
        """Return the same stations and users in the other direction, where H is the transpose."""
        rows = [[link.reversed() for link in row] for row in self.rows]
        return self.replace(rows=rows, direction="downlink" if self.uplink else "uplink")

    @override
    def __repr__(self) -> str:
        stations, users = self.counts
        rx, tx = self.shape
        return f"<Network: {stations:,} stations, {users:,} users, {self.direction}, H {rx} x {tx}>"


def some_stations(network: Network, stations: slice) -> Network:
    """Return the network of some neighbouring stations, with no new checks."""
    part = object.__new__(Network)
    object.__setattr__(part, "rows", network.rows[stations])
    object.__setattr__(part, "direction", network.direction)
    return part
