"""What a `Cell` and a `Network` share: links between stations and users, as blocks of one H."""

from __future__ import annotations

import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from chanfw import fields
from chanfw.base import Array, Component, frozen, keywords
from chanfw.base.values import derived_from_fields
from chanfw.link.cluster import ENDS
from chanfw.link.link import Link, column
from chanfw.link.packed import JoinedLinks, PackedLinks, link_column

OF_LINK = frozenset({*keywords(Link), *ENDS})
DIRECTION = fields.choice("uplink", "downlink")


def name_of(index: int, users: int = 0) -> str:
    """Return what messages call a link of a list, or of a network with so many users."""
    return "station {}, user {}".format(*divmod(index, users)) if users else f"links[{index}]"


def _spans(counts: Iterable[int]) -> tuple[slice, ...]:
    ends = itertools.accumulate(counts, initial=0)
    return tuple(itertools.starmap(slice, itertools.pairwise(ends)))


class LinkGrid(Component, ABC):
    """A link from every station to every user. `links` runs station by station."""

    links: Sequence[Link]
    direction: str

    @property
    @abstractmethod
    def counts(self) -> tuple[int, int]:
        """The numbers of stations and of users."""

    @property
    def naming(self) -> Callable[[int], str]:
        """What messages call each of the `links`. It holds none of them, so workers can have it."""
        return functools.partial(name_of, users=0 if self.kind == "cell" else self.counts[1])

    @property
    def uplink(self) -> bool:
        """Whether the stations receive."""
        return self.direction == "uplink"

    def _sizes(self, indices: range, receive: bool) -> list[int]:
        links = self.links
        if isinstance(links, PackedLinks):
            return [links.like.shape[not receive]] * len(indices)
        if isinstance(links, JoinedLinks):
            return [links.pieces[i // self.counts[1]].like.shape[not receive] for i in indices]
        return [links[index].shape[not receive] for index in indices]

    @fields.derived
    def station_antennas(self) -> tuple[slice, ...]:
        """Each station's rows of H in the uplink, or columns in the downlink."""
        return _spans(self._sizes(range(0, len(self.links), self.counts[1]), self.uplink))

    @fields.derived
    def antennas(self) -> tuple[slice, ...]:
        """Each user's columns of H in the uplink, or rows in the downlink."""
        return _spans(self._sizes(range(self.counts[1]), not self.uplink))

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a channel matrix: (rx, tx)."""
        stations, users = self.station_antennas[-1].stop, self.antennas[-1].stop
        return (stations, users) if self.uplink else (users, stations)

    def places(self) -> list[tuple[slice, slice]]:
        """Return the rows and the columns of H that hold each of the `links`."""
        pairs = itertools.product(self.station_antennas, self.antennas)
        return [pair if self.uplink else pair[::-1] for pair in pairs]

    def starts(self) -> Array:
        """Return where each link begins in a realisation's batch, rows and columns."""
        ends = ([own.start for own in each] for each in (self.station_antennas, self.antennas))
        station, user = (own.ravel() for own in np.meshgrid(*ends, indexing="ij"))
        return np.column_stack([0 * user, *((station, user) if self.uplink else (user, station))])

    @derived_from_fields
    def gain_db(self) -> Array:
        """Each link's gain between isotropic antennas: shape (stations, users)."""
        return frozen(link_column(self.links, "gain_db").reshape(self.counts))

    @derived_from_fields
    def delays_s(self) -> Array:
        """The distinct delays of all links, in rising order."""
        links = self.links
        pieces = links.pieces if isinstance(links, JoinedLinks) else [links]
        each = [
            clusters
            for own in pieces
            for clusters in (
                [own.paths] if isinstance(own, PackedLinks) else (x.clusters for x in own)
            )
        ]
        return frozen(np.unique(np.concatenate([column(own, "delay_s") for own in each])))

    @property
    def moving(self) -> bool:
        """Whether any end moves."""
        return any(link_column(self.links, f"{end}doppler_hz").any() for end in ("", "tx_"))


LINK_OR_GRID = fields.either(Link, LinkGrid)
