"""The line of sight between two ends, as a plane wave or with every element's own range."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from chanfw.arrays.steering import Steering, twist, twisted
from chanfw.base import Array, ChanfwError
from chanfw.link.cluster import LineOfSight
from chanfw.link.squint import Squint
from chanfw.link.views import End, Wave
from chanfw.numerics.phasors import frame, phasor
from chanfw.numerics.ranges import shortening

# Facing each other, the ends' horizontal unit vectors are opposite.
FACING = np.diag([1, -1])


def _plane_waves(ends: tuple[End, End], directions: Sequence[Array], scales: Array) -> Array:
    """Return a_rx · a_txᵀ for each scale of the arrays, and unit vectors (3, 1) or (3, scales)."""
    rx, tx = (
        end.steering(np.broadcast_to(towards, (3, len(scales))).copy(), scale=scales)
        for end, towards in zip(ends, directions, strict=True)
    )
    return np.asarray(np.einsum("pas,pq,qbs->sab", rx, FACING[: len(rx), : len(tx)], tx))


def _check_apart(distance: float, nearest: float, *views: Steering) -> None:
    """Refuse arrays that reach past each other, if one's elements come among the other's."""
    from scipy.spatial import KDTree

    places = (np.unique(view.offsets, axis=0) for view in views)
    gaps = [np.max(KDTree(own).query(own, [2])[0]) for own in places if len(own) > 1]
    if nearest <= max([0.5, *gaps]):
        raise ChanfwError(
            f"LineOfSight.distance is {distance:.6g} wavelengths, at which the arrays overlap: two "
            f"of their elements are {nearest:.3g} apart. Give more than "
            f"{sum(view.radius for view in views):.6g}, or turn the arrays to face each other."
        )


def element_gains(view: Steering, frames: Array, turns: Array | None, towards: Array) -> Array:
    """Return the gains (polarisations, links, n, m) for directions (links, 3, n, m) in `frames`."""
    directions = np.einsum("lab,lanm->bnlm", frames, towards)
    local = directions if turns is None else np.einsum("lab,anlm->bnlm", turns, directions)
    gains = view.gains(local.reshape(3, len(view), -1))
    gains = np.broadcast_to(gains, (len(gains), len(view), local[0, 0].size))
    gains = gains.reshape(-1, *local.shape[1:])
    if turns is not None and view.polarisations > 1:
        gains = twisted(gains, twist(turns[:, :, 2].T[:, None, :, None], directions))
    return gains.swapaxes(1, 2)


def spherical_waves(
    views: Sequence[Steering],
    frames: Sequence[Array],
    distances: Array,
    turns: Sequence[Array | None] = (None, None),
    taper: bool = False,
    scales: Array | float = 1.0,
) -> Array:
    """Return the matrices of some links, whose arrays may each have their own `turns`.

    `frames` are those of `frame` towards the other end. Several `scales` add a first axis.
    """
    (rx, tx), distance, mirror = (
        views,
        distances[:, None, None],
        np.array([1, 1, -1])[:, None, None],
    )
    for view in views:
        view.check_outside("LineOfSight.distance", distances.min())
    local = [own if turn is None else own @ turn for own, turn in zip(frames, turns, strict=True)]
    near, far = local[0] @ rx.offsets.T, local[1] @ tx.offsets.T
    # From each receiving element to each sending one is distance · u less this, in the first frame.
    closer = near[..., None] + mirror * far[:, :, None]
    with np.errstate(invalid="ignore"):  # elements that meet are refused below
        lead, lengths = shortening(distance, closer[:, 0], (closer**2).sum(axis=1))
    for link in np.flatnonzero(closer[:, 0].max(axis=(1, 2)) > distances * (1 - 1e-9)):
        _check_apart(distances[link], float(np.nan_to_num(lengths[link]).min()), rx, tx)
    gains = np.asarray(distance / lengths if taper else 1)
    if rx.patterned or tx.patterned:
        towards = -closer / lengths[:, None]
        towards[:, 0] += distance / lengths
        first = element_gains(rx, frames[0], turns[0], towards)
        second = element_gains(tx, frames[1], turns[1], (mirror * towards).swapaxes(2, 3))
        pairs = zip(FACING.diagonal(), first, second, strict=False)
        gains = gains * sum(sign * one * other.swapaxes(1, 2) for sign, one, other in pairs)
    for view, own in zip(views, local, strict=True):
        lead += (own[:, 0] @ view.coordinates.mean(axis=0))[:, None, None]
    matrices = gains * phasor(np.multiply.outer(scales, lead))
    matrices = matrices if rx.coupling is None else rx.coupling @ matrices
    return np.asarray(matrices if tx.coupling is None else matrices @ tx.coupling.T)


def _matrices(
    ends: tuple[End, End], sight: LineOfSight, carrier_hz: float, offsets_hz: Array
) -> Array:
    frames, scales = _frames(sight), 1 + offsets_hz / carrier_hz
    if (where := sight.range) is None:
        directions = [axes[0, :, None] for axes in frames]
        return np.asarray(math.sqrt(sight.share) * _plane_waves(ends, directions, scales))
    views, each = [end.steering for end in ends], [axes[None] for axes in frames]
    waves = spherical_waves(
        views, each, np.array([where.distance]), taper=where.taper, scales=scales
    )
    return np.asarray(math.sqrt(sight.share) * waves[:, 0])


def _frames(sight: LineOfSight) -> list[Array]:
    """Return, at each end, unit vectors towards the other end, across and upward."""
    arrival = sight.arrival_deg, sight.arrival_elevation_deg
    departure = sight.departure_deg, sight.departure_elevation_deg
    return [frame(*map(math.radians, angles)) for angles in (arrival, departure)]


def direct_wave(ends: tuple[End, End], sight: LineOfSight, squint_hz: float | None) -> Wave:
    """Return the wave, which squints if a carrier is given."""
    at = functools.partial(_matrices, ends, sight, squint_hz or 1)
    shift = sum(end.velocity @ axes[0] for end, axes in zip(ends, _frames(sight), strict=True))
    return Wave(at(np.zeros(1))[0], float(shift), squint=Squint.across(ends, at, squint_hz))
