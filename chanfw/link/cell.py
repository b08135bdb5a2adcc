"""The `Cell`, and lists of links."""

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Self

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.arrays.base import ArrayGeometry, is_same
from chanfw.base import Array, ChanfwError, Component, brief, frozen, keywords
from chanfw.base.reprs import shortened
from chanfw.base.values import derived_from_fields
from chanfw.link.cluster import ENDS
from chanfw.link.link import Link
from chanfw.link.table import LinkTable
from chanfw.link.traced import TracedLinks

OF_LINK = frozenset({*keywords(Link), *ENDS})


@attrs.frozen
class Cell(Component):
    """The links between one station and its users, which fade independently.

    In the "uplink" they share `rx`, and H has the users' columns side by side. In the "downlink"
    they share `tx`, and H has the users' rows. A cell goes wherever a link goes.

    >>> import chanfw as cf
    >>> users = [cf.Link(tx=cf.ULA(n), rx=cf.ULA(8), gain_db=-3 * n) for n in (1, 2)]
    >>> cf.Iid().sample(Cell(users), 100, rng=1).shape
    (100, 8, 3)
    """

    kind: ClassVar[str] = "cell"

    links: Sequence[Link] = attrs.field(validator=fields.sequence(fields.instance(Link)))
    direction: str = attrs.field(default="uplink", validator=fields.choice("uplink", "downlink"))

    def __attrs_post_init__(self) -> None:
        shared, other = ("rx", "tx") if self.uplink else ("tx", "rx")

        def stranger(end: str) -> int | None:
            first, *rest = (getattr(link, end) for link in self.links)
            return next((i for i, each in enumerate(rest, 1) if not is_same(first, each)), None)

        if index := stranger(shared):
            turned = (
                "" if stranger(other) else f", or the other direction, since they share {other}"
            )
            raise ChanfwError(
                f"Cell.links[{index}].{shared} is {brief(getattr(self.links[index], shared))}, but "
                f"links[0] has {brief(self.array)}. In the {self.direction} all links share "
                f"{shared}: give them one array{turned}."
            )

    @override
    def replace(self, **changes: Any) -> Self:
        """Return a copy with some parameters changed. One of a link goes into every link."""
        if own := {name: changes.pop(name) for name in list(changes) if name in OF_LINK}:
            changes["links"] = [link.replace(**own) for link in changes.get("links", self.links)]
        return super().replace(**changes)

    def reversed(self) -> Self:
        """Return the same users in the other direction, where H is the transpose."""
        links = [link.reversed() for link in self.links]
        return self.replace(links=links, direction="downlink" if self.uplink else "uplink")

    @property
    def uplink(self) -> bool:
        """Whether the station receives."""
        return self.direction == "uplink"

    @property
    def array(self) -> ArrayGeometry:
        """The station's array."""
        return self.links[0].rx if self.uplink else self.links[0].tx

    @fields.derived
    def antennas(self) -> tuple[slice, ...]:
        """Each user's columns of H in the uplink, or rows in the downlink."""
        counts = (len(link.tx if self.uplink else link.rx) for link in self.links)
        ends = itertools.accumulate(counts, initial=0)
        return tuple(itertools.starmap(slice, itertools.pairwise(ends)))

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a channel matrix: (rx, tx)."""
        station, users = len(self.array), self.antennas[-1].stop
        return (station, users) if self.uplink else (users, station)

    def place(self, user: int) -> tuple[slice, slice]:
        """Return the rows and the columns of H that hold a user's link."""
        own = self.antennas[user]
        return (slice(None), own) if self.uplink else (own, slice(None))

    @derived_from_fields
    def delays_s(self) -> Array:
        """The distinct delays of all links, in rising order."""
        return frozen(np.unique(np.concatenate([link.delays_s for link in self.links])))

    @property
    def moving(self) -> bool:
        """Whether any end moves."""
        return any(link.moving for link in self.links)


LINK_OR_CELL = fields.either(Link, Cell)


def checked_list(given: Any) -> Sequence[Any]:
    """Return a list of links, or of cells, that all have one shape."""
    if isinstance(given, TracedLinks | LinkTable):
        return given
    links: tuple[Any, ...] = fields.sequence(LINK_OR_CELL).on("links", given)
    shape = links[0].shape
    for index, (before, link) in enumerate(itertools.pairwise(links), 1):
        same = type(before) is type(link) is Link and before.rx is link.rx and before.tx is link.tx
        if not same and link.shape != shape:
            raise ChanfwError(
                f"links[{index}] has shape {link.shape}, but links[0] has {shape}. Give links "
                "with equal antenna counts, or call once for each shape."
            )
    return links


class NumberedLinks(list[Link]):
    """A list of links. `numbers` has that of each in its source, as some may be left out.

    >>> import chanfw as cf
    >>> link = cf.Link(cf.ULA(1), cf.ULA(2))
    >>> links = NumberedLinks([(0, link), (1, None), (2, link)])
    >>> links.numbers, cf.Iid().sample(links, 5).shape
    ((0, 2), (2, 5, 2, 1))
    """

    def __init__(self, pairs: Iterable[tuple[int, Link | None]] = ()) -> None:
        kept = [(int(number), link) for number, link in pairs if link is not None]
        super().__init__(link for _, link in kept)
        self.numbers = tuple(number for number, _ in kept)

    @override
    def __repr__(self) -> str:
        return f"<NumberedLinks: {shortened(list(self))}, numbers={shortened(self.numbers)}>"
