"""The best places for an array's elements."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chanfw import fields
from chanfw.arrays.base import modelled
from chanfw.arrays.positions import Positions
from chanfw.base import Array, ChanfwError, UnsupportedLinkError, limits
from chanfw.link.grid import LinkGrid
from chanfw.link.link import Link, are_bare
from chanfw.metrics.capacity import Capacity
from chanfw.metrics.draws import SNR_DB
from chanfw.models.kronecker import Kronecker
from chanfw.numerics import backend, streams
from chanfw.numerics.streams import Seed
from chanfw.study.objectives import Receiver
from chanfw.study.packing import Objective, Region
from chanfw.study.scenario import Scenario

_MOUNTING = ("pattern", "slant_deg", "rotation_deg", "tilt_deg", "roll_deg")
_MOST = 64  # elements, since each pair is a constraint
_FRESH = 20_000  # trials behind the value


class Placement(NamedTuple):
    """The best array that was found, and the objective's value there with its standard error."""

    array: Positions
    value: float
    stderr: float


def _receiving(links: Sequence[Link], end: str) -> list[Link]:
    """Return the links with that end as their receiver, or refuse them."""
    turned = [link if end == "rx" else link.reversed() for link in links]
    side, first = "arrival" if end == "rx" else "departure", modelled(turned[0].rx)
    for index, link in enumerate(turned):
        name, view = f"link{f'[{index}]' * (len(links) > 1)}", modelled(link.rx)
        refusals = {
            f"no {side} spectrum, so places do not matter. Give it one": link.scatters
            and any(are_bare(link.clusters, "arrival")),
            "a coupling matrix, which holds for its present places. Leave it out": view.coupling
            is not None,
            "sources at a distance. Give it plane waves": link.near,
            "no scattering, so all places are equally good. Give it some": not link.scatters,
            f"another {end} array than the first. Give all links one": view.build != first.build
            or not np.array_equal(view.turn, first.turn),  # type: ignore[arg-type]
        }
        for reason in (reason for reason, holds in refusals.items() if holds):
            raise UnsupportedLinkError(f"optimise_positions cannot use {name}, which has {reason}.")
    return turned


def _mean(each: Sequence[Objective], sign: int, places: Array) -> tuple[float, Array]:
    values, gradients = zip(*(own(places) for own in each), strict=True)
    return sign * sum(values) / len(each), sign * np.mean(gradients, axis=0)


@fields.checked_keywords
def optimise_positions(
    link: Link | Sequence[Link],
    end: str = "rx",
    region: Sequence[float] = (4.0, 0.0),
    min_spacing: float = 0.5,
    snr_db: float | None = None,
    rng: Seed = None,
    *,
    objective: str = "capacity",
    starts: int = 12,
    trials: int = 1000,
) -> Placement:
    """Find where the elements at one `end` of a link, or of several links, had best lie.

    The array keeps its number of elements, its patterns, its slants and its turn. Lengths are in
    wavelengths. The search ends in a local optimum, and keeps the best of several `starts`.

    Args:
        link: One link, or several with one array at that end, whose mean then counts.
        end: "rx" or "tx".
        region: The width along the array's own y, and the height along its z, which may be 0.
        min_spacing: The least distance between two elements.
        snr_db: That of the capacity, by default 10 dB.
        rng: The seed of the starts and of the trials.
        objective: The mean "capacity" under `Kronecker`, or the "correlation", which is the mean
            of |ρ|² over all pairs of elements, and is minimised.
        starts: The number of arrays from which it searches.
        trials: Those on which capacity is optimised. The value comes from 20,000 fresh ones.

    >>> import chanfw as cf
    >>> link = cf.Link(cf.ULA(1), cf.ULA(2), arrival=cf.Isotropic())
    >>> best = optimise_positions(link, "rx", (0.6, 0), 0.1, objective="correlation", rng=1)
    >>> round(float(np.ptp(best.array.positions[:, 1])), 3)  # the first zero of J0
    0.383
    """
    if isinstance(link, LinkGrid):
        raise ChanfwError(
            f"link is a {type(link).__name__}, whose users interfere. For the mean over its links, "
            "each by itself, pass link.links."
        )
    given = (
        [link]
        if isinstance(link, Link)
        else fields.sequence(fields.instance(Link)).on("link", link)
    )
    links = _receiving(given, fields.choice("rx", "tx").on("end", end))
    corner = np.array(fields.sequence(fields.real(0, limits.APERTURE)).on("region", region))
    if len(corner) != 2 or not corner.any():
        raise ChanfwError(f"region is {region}. Give a width and a height, not both 0.")
    count = fields.integer(2, _MOST).on(f"The number of elements of {end}", len(links[0].rx))
    space = Region(count, corner, fields.real(0).on("min_spacing", min_spacing))
    by_capacity = fields.choice("capacity", "correlation").on("objective", objective) == "capacity"
    if snr_db is not None and not by_capacity:
        raise ChanfwError("snr_db has no part in the correlation. Leave it out.")
    snr_db, trials = (
        SNR_DB.on("snr_db", 10 if snr_db is None else snr_db),
        fields.integer(10).on("trials", trials),
    )
    seed, starts = streams.root_seed(rng), fields.integer(1, 1000).on("starts", starts)
    source = streams.generator(seed, "positions")
    found = space.starts(starts, source)
    own = modelled(links[0].rx).upright.coordinates[:, 1:]
    found += filter(space.holds, [(own - own.min(axis=0)).round(12)])
    mounting = {n: v for n in _MOUNTING if (v := getattr(links[0].rx, n, None)) is not None}
    origin = Positions(np.zeros((count, 3)), **mounting)
    with backend.single_blas(), backend.numpy_only():
        ends = [Receiver(each, origin, corner) for each in links]
        if not all(each.terms for each in ends):
            raise ChanfwError(
                "The link's antennas receive no power. Turn them towards the clusters."
            )
        snrs = [10 ** (snr_db / 10) / len(each.tx) for each in given]
        drawn = [each.trials(trials, source) for each in ends if by_capacity]

        def on(size: int) -> Objective:
            if not by_capacity:
                return functools.partial(_mean, [each.correlation for each in ends], 1)
            every = zip(ends, drawn, snrs, strict=True)
            each = [
                functools.partial(e.capacity, trials=g[:, :size].copy(), snr=s) for e, g, s in every
            ]
            return functools.partial(_mean, each, -1)

        best = search(space, found, on(max(10, trials // 8)), whole := on(trials))
    array = origin.replace(xyz=np.pad(best, [(0, 0), (1, 0)]))
    if not by_capacity:
        return Placement(array, whole(best)[0], 0.0)
    studies = (Scenario(each.replace(**{end: array})).compare(model=Kronecker()) for each in given)
    runs = [own.measure(value=Capacity(snr_db)).run(_FRESH, rng=source) for own in studies]
    error = math.hypot(*(run.stderr() for run in runs)) / len(runs)
    return Placement(array, float(np.mean([run.value() for run in runs])), error)


def search(space: Region, starts: Sequence[Array], rough: Objective, whole: Objective) -> Array:
    """Descend from every start on a rough objective, and go on from the best two on the whole."""
    found = sorted(
        (space.descend(rough, start, 60, 1e-4) for start in starts), key=lambda p: whole(p)[0]
    )
    return min(
        (space.descend(whole, own, 200, 1e-9) for own in found[:2]), key=lambda p: whole(p)[0]
    )
