"""Many links as one table of arrays, with a row for each cluster that has power."""

import itertools
from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import attrs
import numpy as np
from typing_extensions import override

from chanfw.arrays.base import ArrayGeometry, modelled
from chanfw.arrays.steering import turned_away
from chanfw.base import Array, Memo, lazy
from chanfw.base.values import identity
from chanfw.link.cluster import ALONE_DB, Cluster, LineOfSight
from chanfw.link.cluster_table import ClusterTable, angles_deg, share_of
from chanfw.link.doppler import DopplerSpectrum
from chanfw.link.link import Link, are_bare, column, has_matrices, spectra_at_a_distance
from chanfw.link.packed import JoinedLinks, PackedLinks, link_column, representatives
from chanfw.link.sight import FACING
from chanfw.numerics.phasors import unit_vectors

_SIGHT = attrgetter(*(field.name for field in attrs.fields(LineOfSight)[:5]))

_UNTURNED = np.eye(3)
without_gain: Memo[Link] = Memo(
    lambda link, squint: link.replace(gain_db=0, phase_deg=0, beam_squint=squint), 64
)


class Rows(NamedTuple):
    """Each row's link, tap, share of the link's power, and number among all clusters."""

    link: Array
    tap: Array
    power: Array
    cluster: Array


class LinkTable(Sequence[Link]):
    """Links without their gains, whose arrays differ by a turn at most. `alike` finds such links.

    Its rows run link by link, and within a link tap by tap. One link is a table of one.
    """

    def __init__(self, links: Sequence[Link]) -> None:
        self.given: Sequence[Link] = links.given if isinstance(links, LinkTable) else links
        self.packed = self.given if isinstance(self.given, PackedLinks) else None
        self.distinct = representatives(self.given)
        """Links that have all that the table has, but for what is packed into arrays."""
        self.shape = self.distinct[0].shape

    @classmethod
    def of(cls, links: Sequence[Link]) -> "LinkTable | None":
        """Return some links as a table, if they are alike."""
        if len(alike(links)) != 1:
            return None
        table = links if isinstance(links, LinkTable) else cls(links)
        # Near a turned array, each element sees a wave's polarisation at an angle of its own.
        near = table.near and spectra_at_a_distance(table.clusters)
        twists = near and any(
            e.turns is not None and e.steering.polarisations > 1 for e in table.ends
        )
        return None if twists else table

    @override
    def __len__(self) -> int:
        return len(self.given)

    @override
    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, slice):
            link = self.given[index]
            return link if link.amplitude == 1 else without_gain(link, link.beam_squint)
        if (own := range(len(self))[index]) == range(len(self)):
            return self
        return LinkTable(self.given[index]) if own else ()

    @lazy
    def clusters(self) -> Sequence[Cluster]:
        """All links' clusters, as arrays if they all are."""
        if self.packed is not None:
            return self.packed.paths
        each: list[Any] = [link.clusters for link in self.given]
        if len(each) == 1:
            return self.given[0].clusters
        if all(isinstance(own, ClusterTable) for own in each):
            columns = [own.columns() for own in each]
            if all(own.keys() == columns[0].keys() for own in columns):
                return ClusterTable(
                    **{n: np.concatenate([c[n] for c in columns]) for n in columns[0]}
                )
        return list(itertools.chain.from_iterable(each))

    @lazy
    def sight(self) -> tuple[Array, Array]:
        """The links that have a line of sight, and its K-factor, four angles and distance."""
        if self.packed is not None and self.packed.sight is not None:
            seen = np.flatnonzero(np.isfinite(self.packed.sight[:, 0]))
            return seen, self.packed.sight[seen]
        own = {i: link.line_of_sight for i, link in enumerate(self.distinct) if link.line_of_sight}
        rows = [(*_SIGHT(each), (each.range or [np.inf])[0]) for each in own.values()]
        return np.array(list(own), int), np.array(rows).reshape(-1, 6)

    @lazy
    def _sorted(self) -> tuple[Rows, Array]:
        counts = cluster_counts(self.given)
        link, firsts = np.arange(len(self)).repeat(counts), np.cumsum(counts) - counts
        order = np.lexsort((delay := column(self.clusters, "delay_s"), link))
        delay, power = delay[order], column(self.clusters, "power")[order]
        tap = np.cumsum(np.diff(delay, prepend=0) != 0)
        tap -= tap[firsts][link]
        delays = np.zeros((len(self), tap.max() + 1))
        delays[link, tap], kept = delay, power > 0
        power /= np.maximum.reduceat(power, firsts)[link]
        total = np.add.reduceat(power, firsts)
        total[self.sight[0]] *= 1 + 10 ** (self.sight[1][:, 0] / 10)
        rows = Rows(link[kept], tap[kept], (power / total[link])[kept], order[kept])
        return rows, np.maximum.accumulate(delays, axis=1)

    @property
    def rows(self) -> Rows:
        """The clusters that have power."""
        return self._sorted[0]

    @property
    def delays_s(self) -> Array:
        """The delays (links, taps). A link with fewer taps repeats its last."""
        return self._sorted[1]

    def column(self, name: str) -> Array:
        """Return a number of each row's cluster, with NaN for `None`."""
        return np.asarray(column(self.clusters, name)[self.rows.cluster])

    @lazy
    def ray_shares(self) -> Array:
        """Each row's `ray_share`."""
        return np.nan_to_num(self.column("ray_share"), nan=1)

    @lazy
    def ends(self) -> "tuple[EndTable, EndTable]":
        """The receivers, then the transmitters."""
        return EndTable(self, "arrival", "rx", ""), EndTable(self, "departure", "tx", "tx_")

    @lazy
    def polarisation(self) -> Array:
        """Each row's amplitudes between the polarisations that the arrays have: (rx, tx, rows)."""
        rx, tx = (end.steering.polarisations for end in self.ends)
        matrices = np.multiply.outer(FACING.astype(complex), np.ones(len(self.rows.link)))
        if rx * tx > 1:
            matrices[0, 1] = matrices[1, 0] = np.nan_to_num(10 ** (-self.column("xpr_db") / 20))
        if isinstance(self.clusters, ClusterTable) and self.clusters.polarisation is not None:
            matrices = np.moveaxis(self.clusters.polarisation[self.rows.cluster], 0, 2)
        elif self.polarisation_matrices:
            for row, index in enumerate(self.rows.cluster):
                if (own := self.clusters[index].polarisation) is not None:
                    matrices[..., row] = own
        return np.asarray(matrices[:rx, :tx])

    @lazy
    def polarisation_matrices(self) -> bool:
        """Whether any cluster has a polarisation matrix."""
        return has_matrices(self.clusters)

    @lazy
    def near(self) -> bool:
        """Whether a line of sight, or any scatterer, is at a distance."""
        return bool(np.isfinite(self.sight[1][:, 5]).any() or spectra_at_a_distance(self.clusters))

    @property
    def tx_doppler_spectrum(self) -> DopplerSpectrum | None:
        """The one that all links have, if any."""
        return self.distinct[0].tx_doppler_spectrum

    @property
    def moving(self) -> bool:
        """Whether any end moves."""
        return any(link_column(self.given, f"{end}doppler_hz").any() for end in ("", "tx_"))

    @property
    def scatters(self) -> bool:
        """Whether any link has more than a line of sight."""
        return bool(np.count_nonzero(self.sight[1][:, 0] == ALONE_DB) < len(self))


class EndTable:
    """One end of a table's links. `steering` is that of all, before any `turns` that differ."""

    def __init__(self, table: LinkTable, name: str, array: str, prefix: str) -> None:
        self.name, self._prefix = name, prefix
        self._links, self._clusters, self._rows = table.given, table.clusters, table.rows
        self._shares = table.ray_shares if isinstance(table.clusters, ClusterTable) else None
        self.doppler_spectrum = getattr(table.distinct[0], f"{prefix}doppler_spectrum")
        if table.packed is not None and (turned := table.packed.turned.get(array)) is not None:
            self.arrays: Sequence[ArrayGeometry] = turned
            self.numbers, self.steering = turned.numbers, modelled(turned.array).upright
            self.turns: Array | None = turned.turns[turned.numbers]
            return
        self.arrays = list(map(attrgetter(array), table.distinct))
        views = {key: modelled(each) for key, each in {id(a): a for a in self.arrays}.items()}
        turns = {key: _UNTURNED if v.turn is None else v.turn for key, v in views.items()}
        self.steering, self.turns = views[id(self.arrays[0])], None
        self.numbers = np.zeros(len(table), int)
        """A number for each link, which those with the same array share."""
        if len(views) > 1 and np.ptp(list(turns.values()), axis=0).any():
            self.steering = self.steering.upright
            self.turns = np.array([turns[id(each)] for each in self.arrays])
            self.numbers = np.array(list(map(id, self.arrays)))

    @lazy
    def velocity(self) -> Array:
        """Each link's, in wavelengths a second: shape (3, links)."""
        names = ("doppler_hz", "motion_deg", "motion_elevation_deg")
        speed, *angles = (link_column(self._links, self._prefix + name) for name in names)
        return np.asarray(speed * unit_vectors(*np.radians(angles)))

    @lazy
    def spectra(self) -> Sequence[Any]:
        """Each row's spectrum, or `None`."""
        if isinstance(self._clusters, ClusterTable) and (
            own := self._clusters.gaussians(self.name)
        ):
            return own[self._rows.cluster]  # type: ignore[no-any-return]
        every = list(map(attrgetter(self.name), self._clusters))
        return [every[index] for index in self._rows.cluster.tolist()]

    @lazy
    def bare(self) -> Array:
        """Whether each row has no spectrum."""
        return np.asarray(are_bare(self._clusters, self.name))[self._rows.cluster]

    @lazy
    def angles(self) -> Array | None:
        """The azimuths and elevations (rows, 2, n) in radians, if all rows are plane waves."""
        if isinstance(self._clusters, ClusterTable):
            own = self._clusters[self._rows.cluster].angles_deg(self.name)
            return None if own is None else np.radians(own, out=own)
        each: Any = list(itertools.takewhile(bool, map(angles_deg, self.spectra)))
        even = len(each) == len(self.spectra) and len({len(around) for around, _ in each}) == 1
        return np.radians(each) if even else None

    def angle_counts(self, width: int) -> Array:
        """Return how many of its `angles` each row has, which are padded to a width."""
        shares = np.ones(len(self._rows.link)) if self._shares is None else self._shares
        return share_of(width, shares)

    def local(self, links: Array, directions: Array) -> tuple[Array, Array | None]:
        """Take directions (3, rows, rays) of these links to the frame of `steering`.

        With them comes the `twist` of the polarisations, if there is one.
        """
        if self.turns is None:
            return directions, None
        return turned_away(self.steering, self.turns[links], directions)


def cluster_counts(links: Sequence[Link]) -> Array:
    """Return the number of each link's clusters."""
    links = links.given if isinstance(links, LinkTable) else links
    if isinstance(links, PackedLinks):
        return np.diff(links.starts)
    return np.array([len(link.clusters) for link in links])


def alike(links: Sequence[Link]) -> list[Sequence[int]]:
    """Sort the indices of links into groups that can each be one table."""
    if isinstance(links, PackedLinks | LinkTable):
        return [range(len(links))]
    if isinstance(links, JoinedLinks):
        return list(links.spans)
    groups: dict[object, Any] = {}
    builds: dict[object, int] = {}
    known: dict[int, int] = {}
    for array in {id(each): each for link in links for each in (link.rx, link.tx)}.values():
        known[id(array)] = builds.setdefault(modelled(array).build, len(builds))
    for index, link in enumerate(links):
        key: Any = known[id(link.rx)], known[id(link.tx)], _waves(link.clusters)
        if link.doppler_spectrum or link.tx_doppler_spectrum:
            key = key, identity(link.doppler_spectrum), identity(link.tx_doppler_spectrum)
        groups.setdefault(key, []).append(index)
    return list(groups.values())


def _waves(clusters: Sequence[Cluster]) -> tuple[int, ...]:
    """Return the number of the first cluster's azimuths at each end, or 0 if it is no table's."""
    if type(clusters) is not tuple and isinstance(clusters, ClusterTable):
        ends = clusters.arrival_deg, clusters.departure_deg, clusters.offsets
        near = clusters.arrival_distance, clusters.departure_distance
        return tuple(0 if own is None else own[0].size for own in (*ends, *near))
    rx, tx = angles_deg(clusters[0].arrival), angles_deg(clusters[0].departure)
    return len(rx[0]) if rx else 0, len(tx[0]) if tx else 0, 0, 0, 0
