"""Adaptive panels on the circle, and Gauss rules on them for oscillating integrands."""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from chanfw.base import Array

_DEGREE = 16
_LEVELS = 11  # the first look takes 2**11 panels, with no gap over 0.02°
_TOLERANCE = 2e-14  # of the whole integral, for each panel
_MOST_PANELS = 200_000
PANEL_PHASE = 40  # radians of oscillation that a 32-point Gauss rule takes on one panel


class Panels(NamedTuple):
    """Edges between which a function is close to a polynomial, and the relative error left."""

    edges: Array
    error: float


def wrap(angle: Array) -> Array:
    """Bring angles into [-π, π)."""
    wrapped = angle - 2 * np.pi * np.rint(angle * (0.5 / np.pi))
    return np.where(wrapped >= np.pi, -np.pi, np.maximum(wrapped, -np.pi))


@functools.cache
def _chebyshev() -> tuple[Array, Array]:
    """Return points in [0, 1], and the map from values there to a mean and two last terms."""
    points = -np.cos(np.linspace(0, np.pi, _DEGREE + 1))
    to_terms = np.linalg.inv(np.polynomial.chebyshev.chebvander(points, _DEGREE))
    means = 1 / (1 - np.arange(0, _DEGREE + 1, 2) ** 2)
    return (points + 1) / 2, np.stack([means @ to_terms[::2], to_terms[-2], to_terms[-1]], axis=1)


def probe(function: Callable[[Array], Array], left: Array, right: Array) -> tuple[Array, Array]:
    """Return each panel's integral and error. The ends are sampled, so no jump can hide."""
    points, summarise = _chebyshev()
    width = right - left
    margin = np.minimum(4e-15, width / 4)[:, None]
    grid = np.clip(
        left[:, None] + np.outer(width, points), left[:, None] + margin, right[:, None] - margin
    )
    mean, *tail = (function(grid.ravel()).reshape(grid.shape) @ summarise).T
    return mean * width, (abs(tail[0]) + abs(tail[1])) * width


def find_panels(function: Callable[[Array], Array], breakpoints: Array) -> Panels:
    """Cut [-π, π] until a non-negative function is resolved, kinks and jumps included."""
    grid = np.linspace(-np.pi, np.pi, 2**_LEVELS + 1)
    edges = np.union1d(grid, wrap(breakpoints))
    left, right = edges[:-1], edges[1:]
    cuts = [wrap(breakpoints)]
    mass = np.zeros(len(grid) - 1)
    left_over, count = 0.0, 0
    while len(left):
        integral, error = probe(function, left, right)
        rough = error > _TOLERANCE * (mass.sum() + integral.sum())
        count += len(left)
        split = rough & (right - left > 1e-14) & (count < _MOST_PANELS)
        left_over += error[rough & ~split].sum()
        np.add.at(mass, np.searchsorted(grid, left[~split], "right") - 1, integral[~split])
        middle = (left[split] + right[split]) / 2
        cuts.append(middle)
        left, right = np.append(left[split], middle), np.append(middle, right[split])
    total = mass.sum()
    inner = np.concatenate(cuts)
    smooth = np.histogram(inner, grid)[0] == 0
    for _ in range(_LEVELS - 3):  # join neighbours while the joined panel is as good
        mass = mass[::2] + mass[1::2]
        integral, error = probe(function, grid[:-1:2], grid[2::2])
        smooth = smooth[::2] & smooth[1::2] & (error + abs(integral - mass) <= _TOLERANCE * total)
        cuts.append(grid[1::2][~smooth])
        grid = grid[::2]
    return Panels(np.unique(np.concatenate([grid, *cuts])), left_over / total if total else 0.0)


def corners(edges: Array, most: int) -> Array:
    """Return the jumps and kinks on which `find_panels` closed in, up to the `most` sharpest."""
    width = np.diff(edges)
    padded = np.pad(width, 1, constant_values=np.inf)
    found = np.flatnonzero((width < 1e-4) & (width <= padded[:-2]) & (width <= padded[2:]))
    found = found[np.diff(edges[found], prepend=-np.inf) > 1e-6]
    return edges[found[np.argsort(width[found], kind="stable")[:most]]]


def subdivide(edges: Array, pieces: Array) -> Array:
    """Cut each panel into its number of equal pieces."""
    ends = np.append(0, np.cumsum(pieces))
    return np.asarray(np.interp(np.arange(ends[-1] + 1), ends, edges))


@functools.cache
def legendre(order: int) -> tuple[Array, Array]:
    """Return Gauss's points and weights on [0, 1]."""
    points, weights = np.polynomial.legendre.leggauss(order)
    return (points + 1) / 2, weights / 2


def gauss_rule(edges: Array, bandwidth: float = 0, order: int = 32) -> tuple[Array, Array]:
    """Return nodes and weights for the panels' function times exp(jmx), |m| ≤ bandwidth."""
    edges = subdivide(edges, (np.diff(edges) * bandwidth // PANEL_PHASE).astype(int) + 1)
    points, weights = legendre(order)
    width = np.diff(edges)
    return (edges[:-1, None] + np.outer(width, points)).ravel(), np.outer(width, weights).ravel()
