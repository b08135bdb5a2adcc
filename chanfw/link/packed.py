"""Sequences of links that are held as arrays, and make a `Link` only when asked for one."""

import bisect
import itertools
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import Any

import attrs
import numpy as np
from typing_extensions import override

from chanfw.arrays.turned import TurnedArrays
from chanfw.base import Array
from chanfw.link.cluster import Cluster, LineOfSight
from chanfw.link.cluster_table import ClusterTable
from chanfw.link.link import Link


@attrs.frozen(eq=False, repr=False)
class PackedLinks(Sequence[Link]):
    """Links that are `like` one link, but for what the arrays hold.

    Link i has the `paths` from `starts[i]` to `starts[i + 1]`. `columns` has other numbers that
    differ, and `turned` the arrays of "rx" or "tx", by their names in `Link`. A row of `sight` has
    the first six parameters of a line of sight, with a K-factor of -inf where there is none.
    """

    like: Link
    paths: Sequence[Cluster]
    starts: Array
    columns: Mapping[str, Array]
    sight: Array | None
    turned: Mapping[str, TurnedArrays] = attrs.Factory(dict)

    @property
    def gain_db(self) -> Array:
        """Each link's gain."""
        return self.columns["gain_db"]

    @override
    def __len__(self) -> int:
        return len(self.starts) - 1

    @override
    def __getitem__(self, index: Any) -> Any:
        """Return one `Link`, or the links that a slice, an array of indices or a mask chooses."""
        if isinstance(index, int | np.integer):
            return self._link(range(len(self))[index])
        first, counts = self.starts[:-1][index], self.starts[1:][index] - self.starts[:-1][index]
        if not len(counts):
            return ()
        starts = np.append(0, np.cumsum(counts))
        paths: Any = self.paths
        if isinstance(index, slice) and index.step in (None, 1):
            paths = paths[first[0] : first[0] + starts[-1]]
        else:
            rows = np.arange(starts[-1]) + (first - starts[:-1]).repeat(counts)
            paths = paths[rows] if isinstance(paths, ClusterTable) else [paths[i] for i in rows]
        return PackedLinks(
            self.like,
            paths,
            starts,
            {name: own[index] for name, own in self.columns.items()},
            None if self.sight is None else self.sight[index],
            {name: own[index] for name, own in self.turned.items()},
        )

    def _link(self, index: int) -> Link:
        both: dict[str, Any] = {**self.columns, **self.turned}
        own = {name: each[index] for name, each in both.items()}
        if self.sight is not None and np.isfinite((row := self.sight[index])[0]):
            distance = row[5] if np.isfinite(row[5]) else None
            own["line_of_sight"] = LineOfSight(*row[:5], distance=distance)
        clusters: Any = self.paths[self.starts[index] : self.starts[index + 1]]
        if isinstance(clusters, ClusterTable) and not clusters.power.all():
            kept = clusters.power > 0  # the others pad, unless they make a tap of their own
            clusters = clusters[kept | ~np.isin(clusters.delay_s, clusters.delay_s[kept])]
        return self.like.replace(clusters=clusters, **own)

    @override
    def __repr__(self) -> str:
        rx, tx = self.like.shape
        return f"<{len(self):,} links of {len(self.paths):,} traced paths, {rx} rx x {tx} tx>"


class JoinedLinks(Sequence[Link]):
    """Several such sequences, one after the other. Each has its `spans`."""

    def __init__(self, pieces: Sequence[PackedLinks]) -> None:
        self.pieces, self._ends = pieces, list(itertools.accumulate(map(len, pieces), initial=0))
        self.spans = list(itertools.starmap(range, itertools.pairwise(self._ends)))

    @override
    def __len__(self) -> int:
        return self._ends[-1]

    @override
    def __getitem__(self, index: Any) -> Any:
        """Return one `Link`, or a slice, which is still held as arrays."""
        own = range(len(self))[index]
        if isinstance(own, int):
            number = bisect.bisect(self._ends, own) - 1
            return self.pieces[number][own - self._ends[number]]
        if own.step != 1 or not own:
            return [self[each] for each in own]
        found = [
            piece[max(0, own.start - span.start) : own.stop - span.start]
            for piece, span in zip(self.pieces, self.spans, strict=True)
            if span.start < own.stop and own.start < span.stop
        ]
        return found[0] if len(found) == 1 else JoinedLinks(found)


def link_column(links: Sequence[Link], name: str) -> Array:
    """Return a number of each link, such as "gain_db"."""
    if isinstance(links, JoinedLinks):
        return np.concatenate([link_column(piece, name) for piece in links.pieces])
    if not isinstance(links, PackedLinks):
        return np.array(list(map(attrgetter(name), links)), float)
    own = links.columns.get(name)
    return np.full(len(links), getattr(links.like, name), float) if own is None else own


def amplitudes(links: Sequence[Link]) -> Array:
    """Return each link's `amplitude`."""
    sizes, phases = 10 ** (link_column(links, "gain_db") / 20), link_column(links, "phase_deg")
    return np.asarray(sizes * np.exp(1j * np.radians(phases)) if phases.any() else sizes)


def representatives(links: Sequence[Link]) -> Sequence[Link]:
    """Return links that have all that these have, but for what is packed into arrays."""
    if isinstance(links, JoinedLinks):
        return [piece.like for piece in links.pieces]
    return [links.like] if isinstance(links, PackedLinks) else links
