"""Links of traced paths: a cluster of one plane wave for each."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike

from chanfw import fields
from chanfw.arrays.base import ArrayGeometry
from chanfw.base import Array, ChanfwError, brief, limits
from chanfw.base.values import check_keywords
from chanfw.link.cluster import DELAY
from chanfw.link.cluster_table import ClusterTable, check_each
from chanfw.link.link import Link, column
from chanfw.link.packed import PackedLinks

_TOTAL = fields.real(*limits.GAIN_DB, hint="Gains are complex amplitudes, not dB. Scale them.")
_ELEVATION = fields.real(-90, 90, hint="It is up from the horizon: 90° less the zenith angle.")

_ANGLES = ("departure_deg", "arrival_deg", "departure_elevation_deg", "arrival_elevation_deg")


def _sums(values: Array, counts: Array) -> Array:
    """Add up runs of so many values. Each sum has the very digits that its run gives alone."""
    sums, starts = np.empty(len(counts)), np.cumsum(counts) - counts
    for count in np.unique(counts):
        sums[counts == count] = values[starts[counts == count, None] + np.arange(count)].sum(axis=1)
    return sums


def traced_links(
    tx: ArrayGeometry,
    rx: ArrayGeometry,
    paths: ClusterTable,
    counts: Array,
    level_db: Array | float | None,
    direct: bool,
    options: dict[str, Any],
) -> PackedLinks:
    """Return links of so many paths each. If `direct`, a link's earliest is its line of sight.

    `level_db` is what a power of 1 stands for. With `None`, each link's powers are relative.
    """
    fields.integer(1, limits.RAYS).on("The number of paths", int(np.max(counts)))
    starts, link = np.append(0, np.cumsum(counts)), np.arange(len(counts)).repeat(counts)
    gain_db = np.full(len(counts), fields.real().on("gain_db", options.get("gain_db", 0)))
    if level_db is not None:
        gain_db += level_db + 10 * np.log10(_sums(paths.power, counts))
        check_each("The paths' total power in dB", gain_db.squeeze(), _TOTAL)
    power = paths.power / np.maximum.reduceat(paths.power, starts[:-1])[link]
    phase, sight = paths.phase_deg, None
    if fields.instance(bool).on("line_of_sight", direct):
        if paths.polarisation is not None:
            raise ChanfwError(
                "line_of_sight is true, but a LineOfSight has no polarisation matrix. Leave it "
                "out, or give one number a path."
            )
        first = np.lexsort((-power, paths.delay_s, link))[starts[:-1]]
        own, power[first] = power[first], 0  # its cluster stays, to hold its delay
        others = _sums(np.delete(power, first), counts - 1)
        for index in np.flatnonzero((own == 0) | (others == 0)):
            raise ChanfwError(
                f"links[{index}]: " * (len(own) > 1)
                + "A line of sight needs power in the first path, and in another."
            )
        angles = [column(paths, name)[first] for name in _ANGLES]
        sight = np.nan_to_num(np.column_stack([10 * np.log10(own / others), *angles]))
        sight = np.column_stack([sight, np.full(len(sight), np.inf)])
        phase = None if phase is None else phase - phase[first][link]
    paths = attrs.evolve(paths, power=power, phase_deg=phase)
    like = Link(tx, rx, paths[: starts[1]], **options | {"gain_db": gain_db[0]})
    return PackedLinks(like, paths, starts, {"gain_db": gain_db}, sight)


def _of_paths(name: str, given: ArrayLike, kept: Array, check: fields.Check) -> Array:
    """Return a value for each path that is kept. The others may have anything."""
    try:
        real = np.ma.asarray(given).astype(float, casting="same_kind")
        values = np.broadcast_to(np.ma.filled(real, np.nan), kept.shape)
    except (TypeError, ValueError):
        count = " x ".join(map(str, kept.shape))
        raise ChanfwError(
            f"{name} is {brief(given)}. Give a real number for each of the {count} gains."
        ) from None
    check_each(name, values, check, kept)
    return np.asarray(values[kept])


def link_from_paths(
    tx: ArrayGeometry,
    rx: ArrayGeometry,
    gains: ArrayLike,
    delays_s: ArrayLike = 0.0,
    departure_deg: ArrayLike | None = None,
    arrival_deg: ArrayLike | None = None,
    departure_elevation_deg: ArrayLike | None = None,
    arrival_elevation_deg: ArrayLike | None = None,
    *,
    line_of_sight: bool = False,
    **options: Any,
) -> Any:
    """Return the link of traced paths, whose total power becomes its `gain_db`.

    `gains` are complex amplitudes at the carrier, between isotropic antennas at the arrays'
    origins. A path of zero gain is padding, whatever its other values. `FixedPaths` keeps the
    phases; other models let each path fade. With `line_of_sight` the earliest path fades in no
    model, and all phases count from its own. Further options go to `Link`.

    Gains of shape (links, paths) give a sequence of links, which is held as arrays. With two more
    axes, each path has a 2 × 2 polarisation matrix, as in `Cluster`. The other arrays broadcast.

    >>> import chanfw as cf
    >>> link = link_from_paths(cf.ULA(1), cf.ULA(2), [0.1, 0.1j], arrival_deg=[0, 30])
    >>> round(link.gain_db), cf.FixedPaths().sample(link, 1)[0, :, 0].round(9) + 0
    (-17, array([0.1+0.1j, 0. +0.j ]))
    """
    check_keywords(link_from_paths, options, Link)
    given = gains
    with contextlib.suppress(ValueError, TypeError):  # what is no array of numbers is refused next
        if np.ma.is_masked(np.ma.asarray(gains)):
            given = np.ma.filled(np.ma.asarray(gains), 0)
    values = np.atleast_1d(fields.array(None, complex).on("gains", given))
    if (polarised := values.ndim > 2) and (values.ndim > 4 or values.shape[-2:] != (2, 2)):
        raise ChanfwError(
            f"gains has shape {values.shape}. Give ([links,] paths), or ([links,] paths, 2, 2)."
        )
    amplitudes = np.linalg.norm(values, axis=(-2, -1)) / math.sqrt(2) if polarised else abs(values)
    kept, peaks = amplitudes > 0, amplitudes.max(axis=-1, keepdims=True)
    for index in np.flatnonzero(peaks == 0):
        which = f"[{index}]" * (kept.ndim - 1)
        raise ChanfwError(f"gains{which} is all zeros, so there is no path. Give at least one.")
    angles = departure_deg, arrival_deg, departure_elevation_deg, arrival_elevation_deg
    paths = ClusterTable(
        ((amplitudes / peaks) ** 2)[kept],
        _of_paths("delays_s", 0.0 if delays_s is None else delays_s, kept, DELAY),
        np.zeros(kept.sum()) if polarised else np.angle(values[kept], deg=True),
        polarisation=values[kept] / amplitudes[kept][:, None, None] if polarised else None,
        **{
            name: _of_paths(name, own, kept, _ELEVATION if "elevation" in name else fields.real())
            for name, own in zip(_ANGLES, angles, strict=True)
            if own is not None
        },
    )
    counts, level_db = kept.sum(axis=-1).reshape(-1), 20 * np.log10(peaks.ravel())
    links = traced_links(tx, rx, paths, counts, level_db, line_of_sight, options)
    return links if kept.ndim == 2 else links[0]
