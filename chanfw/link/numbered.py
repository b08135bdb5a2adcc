"""A list of links that remembers where each came from."""

from collections.abc import Iterable

from typing_extensions import override

from chanfw.base.reprs import shortened
from chanfw.link.link import Link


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
