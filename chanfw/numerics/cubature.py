"""Adaptive panels for many functions at once, from which integrals over two angles are built."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from chanfw.base import Array
from chanfw.numerics.quadrature import PANEL_PHASE, legendre, probe

_CLOSER = 8  # pieces of each first panel, which show what that panel's own points miss
_SMALL = 6  # radians of oscillation that 16 Gauss points take

Function = Callable[[Array, Array], Array]  # of row numbers and places, alike in shape


class Strips(NamedTuple):
    """Panels, in no order: each one's row, ends and integral."""

    row: Array
    left: Array
    right: Array
    mass: Array

    def only(self, kept: Array) -> "Strips":
        """Return some of them."""
        return Strips(*(each[kept] for each in self))


def _probed(function: Function, row: Array, left: Array, right: Array) -> tuple[Strips, Array]:
    mass, error = probe(lambda x: function(row.repeat(len(x) // max(1, len(row))), x), left, right)
    return Strips(row, left, right, mass), error


def _cut(strips: Strips, pieces: Array | int) -> tuple[Array, Array, Array]:
    counts = np.broadcast_to(pieces, strips.row.shape)
    index = np.repeat(np.arange(len(counts)), counts)
    step = (np.arange(len(index)) - (np.cumsum(counts) - counts)[index]) / counts[index]
    left, width = strips.left[index], (strips.right - strips.left)[index]
    return strips.row[index], left + step * width, left + (step + 1 / counts[index]) * width


def resolve(
    function: Function, rows: int, edges: Array, tolerance: float, most: int
) -> tuple[Strips, Array]:
    """Cut each row until it is resolved. Return the panels, and each row's error that is left.

    It gives up once a step would cut more than the `most` panels a row, beside the first ones.
    """
    numbers = np.arange(rows).repeat(len(edges) - 1)
    strips, error = _probed(function, numbers, np.tile(edges[:-1], rows), np.tile(edges[1:], rows))
    closer = _probed(function, *_cut(strips, _CLOSER))[0].mass.reshape(-1, _CLOSER).sum(axis=1)
    error, pieces = error + abs(closer - strips.mass), _CLOSER
    done, totals, left_over = [], np.zeros(rows), np.zeros(rows)
    limit = len(strips.row)
    while len(strips.row):
        known = totals + np.bincount(strips.row, strips.mass, rows)
        rough = error > tolerance * known[strips.row] + 1e-290
        split = rough & (strips.right - strips.left > 1e-14) & (rough.sum() <= limit)
        limit = most * rows
        left_over += np.bincount(strips.row, error * (rough & ~split), rows)
        done.append(kept := strips.only(~split))
        totals += np.bincount(kept.row, kept.mass, rows)
        if not split.any():
            break
        (strips, error), pieces = _probed(function, *_cut(strips.only(split), pieces)), 2
    return Strips(*map(np.concatenate, zip(*done, strict=True))), left_over


def merged(function: Function, strips: Strips, tolerance: float) -> Strips:
    """Join the many panels that closed in on each side of a jump, where one is as good."""
    strips = strips.only(np.lexsort((strips.left, strips.row)))
    allowed = tolerance * np.bincount(strips.row, strips.mass)
    open_ = np.append(strips.row[1:] == strips.row[:-1], False)  # may it join the next one?
    while open_.any():
        index = np.arange(len(open_))
        since = index - np.maximum.accumulate(np.where(open_, -1, index))
        first = np.flatnonzero(open_ & (since % 2 == 1))
        row, mass = strips.row[first], strips.mass[first] + strips.mass[first + 1]
        both, error = _probed(function, row, strips.left[first], strips.right[first + 1])
        good = error + abs(both.mass - mass) <= allowed[row]
        open_[first], kept = open_[first + 1] & good, np.ones(len(open_), bool)
        strips.right[first[good]], strips.mass[first[good]] = both.right[good], mass[good]
        kept[first[good] + 1] = False
        strips, open_ = strips.only(kept), open_[kept]
    return strips


def with_cuts(strips: Strips, cuts: Array) -> Strips:
    """Cut all panels at some rising places."""
    first, last = np.searchsorted(cuts, strips.left, "right"), np.searchsorted(cuts, strips.right)
    counts = (last - first).clip(0) + 1
    index = np.repeat(np.arange(len(counts)), counts)
    place = first[index] + np.arange(len(index)) - (np.cumsum(counts) - counts)[index]
    bounds, each = np.concatenate([[-np.inf], cuts, [np.inf]]), strips.only(index)
    left, right = np.maximum(each.left, bounds[place]), np.minimum(each.right, bounds[place + 1])
    return each._replace(left=left, right=right)


def node_count(strips: Strips, bandwidth: float) -> int:
    """Bound the number of `gauss_nodes`."""
    return int(32 * ((strips.right - strips.left) * bandwidth // PANEL_PHASE + 1).sum())


def gauss_nodes(strips: Strips, bandwidth: float) -> tuple[Array, Array, Array]:
    """Return rows, places and weights for the function times oscillations up to a bandwidth."""
    phase, found = (strips.right - strips.left) * bandwidth, []
    for own, order in ((phase <= _SMALL, 16), (phase > _SMALL, 32)):
        row, left, right = _cut(strips.only(own), (phase[own] // PANEL_PHASE).astype(int) + 1)
        (points, weights), width = legendre(order), right - left
        places = left[:, None] + np.outer(width, points)
        found.append((row.repeat(order), places.ravel(), np.outer(width, weights).ravel()))
    rows, places, weights = map(np.concatenate, zip(*found, strict=True))
    return rows, places, weights
