"""Rays whose chance comes from a key for each link, so that no link depends on another."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from chanfw.base import Array, UnsupportedLinkError
from chanfw.link.cluster_table import share_of
from chanfw.link.link import spectra_at_a_distance
from chanfw.link.motion import time_bandwidth
from chanfw.link.table import EndTable, LinkTable
from chanfw.numerics import streams
from chanfw.numerics.phasors import phasor, unit_vectors
from chanfw.numerics.splitmix import GAMMA
from chanfw.spatial.integrals import bandwidth
from chanfw.spectra.angles import angles_of
from chanfw.spectra.gaussian import GaussianRows

_RAYS = 31  # odd, so that even directions do not come in opposite pairs
_ENOUGH = 16  # waves of a cluster, which are then its rays


def keyed(key: np.uint64, *names: Array) -> Array:
    """Return a key for each row of some whole numbers."""
    keys = np.zeros(len(names[0]), np.uint64)
    for own in names:
        keys = streams.words(key, keys + own.astype(np.uint64), np.zeros(1, np.uint64))[:, 0]
    return keys


def _uniform(keys: Array, use: int, *shape: int) -> Array:
    """Return numbers between 0 and 1 of shape (keys, *shape)."""
    steps = np.arange(math.prod(shape), dtype=np.uint64) * GAMMA
    words = streams.words(np.uint64(use), keys, steps) >> 12
    return np.asarray((words.view(np.int64) + 0.5) * 2.0**-52).reshape(len(keys), *shape)


class Rays(NamedTuple):
    """Arrays whose last axes are (links, clusters, rays), padded by rays that have no `shares`.

    Each end has `directions` on the map, and `seen`, as a `PathTable` has that.
    """

    directions: list[Array]
    seen: list[Array]
    gains: Array
    shares: Array
    delays_s: Array  # (links, clusters)

    def part(self, own: Array) -> "Rays":
        """Return some of the links."""
        directions = [each[:, own] for each in self.directions]
        seen = [
            s[:, own] if np.iscomplexobj(s) else d
            for s, d in zip(self.seen, directions, strict=True)
        ]
        return Rays(directions, seen, self.gains[:, :, own], self.shares[own], self.delays_s[own])


def _directions(end: EndTable, even: Array, keys: Array) -> Array:
    """Take two even numbers for each ray (2, rows, rays) to its direction."""
    if end.angles is not None:
        index = (even * end.angle_counts(end.angles.shape[2])[:, None]).astype(int)
        return unit_vectors(*np.take_along_axis(end.angles.swapaxes(0, 1), index, 2))
    if isinstance(spectra := end.spectra if not end.bare.all() else (), GaussianRows):
        high = None if spectra.elevation is None else spectra.elevation.quantile(even[1])
        return unit_vectors(spectra.quantile(even[0]), high)
    around, up = 2 * np.pi * even[0], 0 * even[1]
    for row in np.flatnonzero(~end.bare).tolist():
        angles, view = angles_of(spectra[row]), end.steering
        nodes = any(part and part.by_nodes for lobe in angles.lobes() for part in lobe[1:])
        fine = nodes and max(time_bandwidth(angles), bandwidth(view, angles, view.bandwidth()))
        around[row], own = angles.place(even[0, row], streams.substream(int(keys[row])), fine)
        up[row] = 0 if own is None else own
    return unit_vectors(around, up)


def _check(table: LinkTable) -> None:
    if spectra_at_a_distance(table.clusters) or not np.isnan(table.column("phase_deg")).all():
        raise UnsupportedLinkError(
            "Layout.realize cannot follow clusters that have a phase or a distance. Derive the "
            "propagation from SingleBounce, or use FixedPaths on layout.at(time_s).network(...)."
        )
    for end in table.ends:
        if end.bare.any() and not end.steering.plain:
            raise UnsupportedLinkError(
                "Layout.realize cannot model the pattern, polarisation or coupling of an array "
                f"whose waves have no direction. Give the propagation {end.name} angles or spreads."
            )


def rays_of(table: LinkTable, keys: Array, dtype: DTypeLike) -> Rays:
    """Draw equal rays with even directions, which are paired at random, as TR 38.901 has them."""
    from scipy import special

    _check(table)
    link, tap, power, _ = table.rows
    rank = np.arange(len(link)) - np.searchsorted(link, link)
    keys = keyed(GAMMA, keys[link], rank)
    widths = [end.angles.shape[2] for end in table.ends if end.angles is not None]
    rays = most if (most := max(widths, default=0)) >= _ENOUGH else _RAYS
    counts = share_of(rays, table.ray_shares)[:, None]
    used, drawn = np.arange(rays) < counts, _uniform(keys, 0, 4, rays + 1).swapaxes(0, 1)
    even = (np.argsort(drawn[..., 1:] + ~used, axis=2) * used + drawn[..., :1]) / counts
    gains = phasor(np.moveaxis(_uniform(keys, 1, *table.polarisation.shape[:2], rays), 0, 2), dtype)
    gains *= abs(table.polarisation)[..., None] * (used * np.sqrt(power[:, None] / counts))
    spread = np.nan_to_num(table.column("xpr_spread_db"))[:, None] * (math.log(10) / 20)
    if gains.shape[:2] != (1, 1) and spread.any():
        crossing = np.exp(spread * (special.ndtri(_uniform(keys, 2, rays)) - spread))
        gains[:1, 1:] *= crossing  # its square has the mean 1
        gains[1:, :1] *= crossing
    rows = np.zeros((len(table), rank.max() + 1), int)
    rows[link, rank] = np.arange(len(link))
    real = np.arange(rows.shape[1]) < np.bincount(link, minlength=len(table))[:, None]
    directions, seen = [], []
    for side, end in enumerate(table.ends):
        own = _directions(end, even[2 * side : 2 * side + 2], keys + np.uint64(side))
        directions.append(own[:, rows])
        seen.append(directions[-1])
        if end.bare.any():  # there the antennas fade apart
            apart = _uniform(keys, 3 + side, len(end.steering), rays).swapaxes(0, 1)
            seen[-1] = phasor(apart, dtype)[:, rows]
        if end.bare.any() != end.bare.all():
            raise UnsupportedLinkError(
                f"Layout.realize cannot model links on which only some clusters have a spectrum of "
                f"{end.name}. Give each one, such as Isotropic()."
            )
    shares, delays_s = (used / counts)[rows] * real[..., None], table.delays_s[link, tap][rows]
    return Rays(directions, seen, gains[:, :, rows] * real[..., None], shares, delays_s)
