"""What a propagation says of all links, and how that becomes links that are held as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from chanfw import fields
from chanfw.arrays.base import ArrayGeometry
from chanfw.arrays.turned import TurnedArrays
from chanfw.base import Array, ContractError
from chanfw.link.cluster import ALONE_DB, Cluster
from chanfw.link.cluster_table import ClusterTable
from chanfw.link.link import GAIN_DB, Link, column
from chanfw.link.packed import PackedLinks
from chanfw.numerics.phasors import frame, unit_vectors
from chanfw.numerics.ranges import SPEED_OF_LIGHT
from chanfw.places.nodes import Nodes


@attrs.frozen(eq=False)
class LinkParameters:
    """What a `Propagation` returns. Each array has shape (stations, users), or broadcasts to it.

    It describes the downlink: waves depart from the stations. All angles are those of the map, as
    `Layout.departure_deg` is, since the arrays are turned for you.

    Args:
        gain_db: Minus the path loss, with shadowing, between isotropic antennas.
        clusters: Equally many for each link, station by station and then user by user; a power of
            0 pads. By default all antennas fade apart.
        k_factor_db: That of a line of sight, whose direction and phase follow from the places.
            Where it is -inf there is none, and where it is inf there is nothing else.
        spherical: Whether that wave has each pair of elements' own range, or is plane.
    """

    gain_db: ArrayLike
    clusters: Sequence[Cluster] | None = None
    k_factor_db: ArrayLike | None = None
    spherical: bool = False


def _of_links(
    name: str, given: Any, counts: tuple[int, int], check: fields.Check, ends: bool = False
) -> Array:
    """Return a flat array of a value for each link. With `ends`, infinities pass the check."""
    try:
        values = np.broadcast_to(np.asarray(given).astype(float, casting="same_kind"), counts)
    except (TypeError, ValueError):
        raise ContractError(
            f"{name} has shape {np.shape(given)} or is not real. Give real numbers of shape "
            f"{counts}, which is (stations, users)."
        ) from None
    own = np.where(np.isinf(values) & ends, 0, values)
    for index in (own.argmin(), own.argmax()):  # each finds a NaN too
        check.on(
            "{} of station {} and user {}".format(name, *divmod(index, counts[1])), own.flat[index]
        )
    return values.ravel()


def _clusters(given: Any, counts: tuple[int, int]) -> Sequence[Cluster]:
    count = counts[0] * counts[1]
    if given is None:
        return ClusterTable(np.ones(count), np.zeros(count))
    if not isinstance(given, ClusterTable):
        given = fields.sequence(fields.instance(Cluster)).on("clusters", given)
    if len(given) % count:
        raise ContractError(
            f"There are {len(given)} clusters. Give equally many for each of the {count} links."
        )
    for index in np.flatnonzero(~column(given, "power").reshape(count, -1).any(axis=1)):
        station, user = divmod(index, counts[1])
        raise ContractError(
            f"The clusters of station {station} and user {user} have no power. Give one some."
        )
    return given  # type: ignore[no-any-return]


def _motion(prefix: str, velocity: Array) -> dict[str, Array]:
    """Return a link's parameters for velocities in wavelengths a second."""
    x, y, z = velocity.T
    return {
        f"{prefix}doppler_hz": np.linalg.norm(velocity, axis=1),
        f"{prefix}motion_deg": np.degrees(np.arctan2(y, x)),
        f"{prefix}motion_elevation_deg": np.degrees(np.arctan2(z, np.hypot(x, y))),
    }


class _End:
    """The stations or the users, as the end of each link that has the node `numbers`."""

    def __init__(self, nodes: Nodes, numbers: Array) -> None:
        self.nodes, self.numbers = nodes, numbers
        self.arrays = TurnedArrays(nodes.array, nodes.bearing_deg, nodes.downtilt_deg, numbers)
        self.alike = not (np.ptp(nodes.bearing_deg) or np.ptp(nodes.downtilt_deg))
        self.first: ArrayGeometry = self.arrays[0]

    def lead(self, links: Array | slice, azimuth_deg: Array, elevation_deg: Array) -> Array:
        """Return the turns of phase by which a wave at the array's centre leads its origin."""
        turns = frame(np.radians(self.nodes.bearing_deg), -np.radians(self.nodes.downtilt_deg))
        centres = (self.nodes.array.coordinates.mean(axis=0) @ turns)[self.numbers[links]]
        directions = unit_vectors(np.radians(azimuth_deg), np.radians(elevation_deg))
        return np.asarray(np.einsum("la,al->l", centres, directions))


def _about_centres(
    paths: Sequence[Cluster], ends: dict[str, _End], phase_deg: Array
) -> Sequence[Cluster]:
    """Count the phases of paths, which are those between the arrays' centres, as a link does."""
    if np.isnan(phases := column(paths, "phase_deg")).all():
        return paths
    if not isinstance(paths, ClusterTable):
        raise ContractError("The clusters have phases. Give such paths as a ClusterTable.")
    links = np.arange(len(phase_deg)).repeat(len(paths) // len(phase_deg))
    phases = phases - phase_deg[links]
    for name, end in ends.items():
        angles = paths.angles_deg(name, near=True)
        if angles is not None and angles.shape[2] == 1:
            phases -= 360 * end.lead(links, *angles[..., 0].T)
    return attrs.evolve(paths, phase_deg=phases)


def packed_links(layout: Any, given: LinkParameters, uplink: bool) -> PackedLinks:
    """Return a layout's links, station by station."""
    counts, wavelength = layout.distance_m.shape, SPEED_OF_LIGHT / layout.carrier_hz
    station, user = np.indices(counts).reshape(2, -1)
    ends = {"departure": _End(layout.stations, station), "arrival": _End(layout.users, user)}
    columns, sight = {"gain_db": _of_links("gain_db", given.gain_db, counts, GAIN_DB)}, None
    spherical, phase_deg = (
        fields.instance(bool).on("spherical", given.spherical),
        np.zeros(len(user)),
    )
    if given.k_factor_db is not None:
        factors = _of_links("k_factor_db", given.k_factor_db, counts, fields.real(-300, 300), True)
        distance, names = layout.distance_m.ravel() / wavelength, list(ends)[:: -1 if uplink else 1]
        angles = {
            n: [getattr(layout, f"{n}{part}_deg").ravel() for part in ("", "_elevation")]
            for n in names
        }
        turns = distance % 1 + sum(
            ends[name].lead(slice(None), *own) for name, own in angles.items()
        )
        columns["phase_deg"] = phase_deg = np.where(factors > -np.inf, -360 * (turns % 1), 0)
        rows = [angles[name][part] for part in (0, 1) for name in names]
        sight = np.column_stack(
            [np.minimum(factors, ALONE_DB), *rows, np.where(spherical, distance, np.inf)]
        )
    elif spherical:
        raise ContractError("spherical is true, but there is no line of sight. Give k_factor_db.")
    paths = _about_centres(_clusters(given.clusters, counts), ends, phase_deg)
    if uplink:
        paths = (
            paths.reversed() if isinstance(paths, ClusterTable) else [c.reversed() for c in paths]
        )
    tx, rx = list(ends.values())[:: -1 if uplink else 1]
    for prefix, end in (("", rx), ("tx_", tx)):
        if end.nodes.velocity_mps.any():
            motion = _motion(prefix, end.nodes.velocity_mps / wavelength)
            columns |= {name: own[end.numbers] for name, own in motion.items()}
    starts = np.arange(len(user) + 1) * (len(paths) // len(user))
    like = Link(tx.first, rx.first, paths[: starts[1]], carrier_hz=layout.carrier_hz)
    turned = {name: end.arrays for name, end in (("rx", rx), ("tx", tx)) if not end.alike}
    return PackedLinks(like, paths, starts, columns, sight, turned)
