"""The `Cell`, and lists of links."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from typing import Any, ClassVar, Self

import attrs
from typing_extensions import override

from chanfw import fields
from chanfw.arrays.base import ArrayGeometry, is_same
from chanfw.base import ChanfwError, brief
from chanfw.base.reprs import shortened
from chanfw.link.grid import DIRECTION, LINK_OR_GRID, OF_LINK, LinkGrid
from chanfw.link.link import Link
from chanfw.link.packed import PackedLinks
from chanfw.link.table import LinkTable


@attrs.frozen
class Cell(LinkGrid):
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
    direction: str = attrs.field(default="uplink", validator=DIRECTION)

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
    @override
    def counts(self) -> tuple[int, int]:
        """The numbers of stations and of users."""
        return 1, len(self.links)

    @property
    def array(self) -> ArrayGeometry:
        """The station's array."""
        return self.links[0].rx if self.uplink else self.links[0].tx

    def place(self, user: int) -> tuple[slice, slice]:
        """Return the rows and the columns of H that hold a user's link."""
        own = self.antennas[user]
        return (slice(None), own) if self.uplink else (own, slice(None))


def checked_list(given: Any) -> Sequence[Any]:
    """Return a list of links, cells or networks that all have one shape."""
    if isinstance(given, PackedLinks | LinkTable):
        return given
    links: tuple[Any, ...] = fields.sequence(LINK_OR_GRID).on("links", given)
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
