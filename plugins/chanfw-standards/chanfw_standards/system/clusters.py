"""Steps 5 to 7 and 11: the clusters of the links of one state, as arrays (links, clusters).

A K-factor is that of each link, with shape (links, 1), or `None` where there is no line of sight.
"""

import functools
from typing import Any

import numpy as np
from numpy.polynomial.polynomial import polyval

from chanfw_standards.profiles import tables
from chanfw_standards.system.sites import Array, Sites

Table = dict[str, Any]
RAYS = 20


def chances(sites: Sites, count: int, distance_m: float, links: Array, seed: int) -> Array:
    """Draw for the mask of `links` what is random in each cluster: shape (5, 2, links, clusters).

    The first pair is for the delay, by which they are sorted, and for the power. Each angle then
    has a unit normal number and a sign. With spatial consistency a site's signs are the same
    everywhere, so that no cluster jumps to the other side.
    """
    rng = np.random.default_rng(seed)
    normals = sites.normals(distance_m, rng, 6 * count, links.any(axis=0))[links]
    signs = rng.random((sites.shape[0], 1 if sites.consistent else sites.shape[1], 4 * count)) < 0.5
    signs = np.broadcast_to(2 * signs - 1, (*sites.shape, 4 * count))[links]
    both = np.hstack([normals, signs]).reshape(-1, 10, count)[:, [0, 1, 2, 6, 3, 7, 4, 8, 5, 9]]
    both = np.take_along_axis(both, np.argsort(both[:, :1]), 2)
    return both.swapaxes(0, 1).reshape(5, 2, -1, count)


def delays_s(table: Table, spread_s: Array, normals: Array) -> Array:
    """Step 5: return exponential delays, before the first is moved to 0."""
    from scipy import special

    return np.asarray(-table["delay_scaling"] * spread_s * special.log_ndtr(-normals))


def stretched(delays: Array, k_db: Array | None) -> Array:
    """(7.5-4): make up for the delay spread that a line of sight takes away."""
    return delays if k_db is None else delays / polyval(k_db, [0.7705, -0.0433, 2e-4, 1.7e-5])


def powers(table: Table, delays: Array, spread_s: Array, normals: Array) -> Array:
    """Step 6: draw powers that fall with the delay, and add up to 1."""
    shadowing = table["cluster_shadowing_db"] * normals
    found = np.exp(-delays / spread_s * (1 - 1 / table["delay_scaling"])) * 10 ** (-shadowing / 10)
    return np.asarray(found / found.sum(axis=1, keepdims=True))


def pruned(power: Array) -> Array:
    """Step 6: remove the clusters that are over 25 dB below the strongest."""
    kept = power * (power >= 10**-2.5 * power.max(axis=1, keepdims=True))
    return np.asarray(kept / kept.sum(axis=1, keepdims=True))


def depths(power: Array, k_db: Array | None) -> Array:
    """(7.5-8): return ln(strongest / each power), with the line of sight in the first cluster."""
    if k_db is not None:
        power = power + 10 ** (k_db / 10) * (np.arange(power.shape[1]) == 0)
    return np.asarray(np.log(power.max(axis=1, keepdims=True) / power))


def _scattered(sizes: Array, spread: Array, k_db: Array | None, chance: Array) -> Array:
    """(7.5-11) and (7.5-12): give angles a sign and a jitter. A line of sight anchors the first."""
    angles: Array = chance[1] * sizes + spread / 7 * chance[0]
    return angles if k_db is None else angles - angles[:, :1]


def azimuths_deg(
    depth: Array, spread: Array, centre: Array, k_db: Array | None, chance: Array
) -> Array:
    """Step 7: draw azimuths with a Gaussian profile, (7.5-9)."""
    scaling = tables("system")["angle_scaling"][str(depth.shape[1])][0]
    scaling *= 1 if k_db is None else polyval(k_db, [1.1035, -0.028, -0.002, 1e-4])
    angles = _scattered(2 * spread / 1.4 * np.sqrt(depth) / scaling, spread, k_db, chance)
    return np.asarray((centre + angles + 180) % 360 - 180)


def zeniths_deg(
    depth: Array, spread: Array, centre: Array, k_db: Array | None, chance: Array
) -> Array:
    """Step 7: draw zenith angles with a Laplacian profile, (7.5-14). They turn back at a pole."""
    scaling = tables("system")["angle_scaling"][str(depth.shape[1])][1]
    scaling *= 1 if k_db is None else polyval(k_db, [1.3086, 0.0339, -0.0077, 2e-4])
    angles = _scattered(spread * depth / scaling, spread, k_db, chance)
    return np.asarray(abs((centre + angles + 180) % 360 - 180))


@functools.cache
def ray_offsets() -> tuple[Array, Array]:
    """Tables 7.5-3 and 7.5-5: the offsets and the share of a cluster, and of each sub-cluster."""
    every = np.outer(tables("cdl")["ray_offsets"], [1, -1]).ravel()
    each = [every, *(every[np.subtract(rays, 1)] for rays in tables("system")["subcluster_rays"])]
    return np.array([np.resize(own, RAYS) for own in each]), np.array(list(map(len, each))) / RAYS


def split(power: Array) -> tuple[Array, Array]:
    """Step 11: cut the two strongest clusters into three sub-clusters each.

    Return, for four more rows than there are clusters, each row's cluster and its `ray_offsets`.
    """
    links, count = power.shape
    strongest = np.argsort(-power, axis=1)[:, :2]
    cluster = np.hstack([np.broadcast_to(np.arange(count), power.shape), strongest.repeat(2, 1)])
    kind = np.tile([0] * count + [2, 3] * 2, (links, 1))
    np.put_along_axis(kind, strongest, 1, axis=1)
    return cluster, kind
