"""The usual ways to place stations and users."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chanfw import fields
from chanfw.base import Array, ChanfwError, brief, limits
from chanfw.numerics import streams
from chanfw.numerics.streams import Seed

_LENGTH = fields.real(above=0)


def checked_positions(name: str, given: Any) -> Array:
    """Return finite places of shape (n, 3), or refuse them."""
    places = np.empty((0, 3))
    with contextlib.suppress(TypeError, ValueError):  # what is no array of numbers is refused below
        places = np.asarray(given).astype(float, casting="same_kind")
    if places.ndim != 2 or places.shape[1] != 3:
        raise ChanfwError(
            f"{name} has shape {places.shape}. Give shape (n, 3): a row of x, y and z in metres "
            "for each station or user."
        )
    for node in np.flatnonzero(~np.isfinite(places).all(axis=1)):
        raise ChanfwError(
            f"{name}[{node}] is {places[node]}. Give station or user {node} a finite place."
        )
    checked: Array = fields.array(2).on(name, given)
    return checked


def _sides(name: str, given: Any) -> Array:
    sides: Array = np.array(fields.sequence(_LENGTH).on(name, given if np.ndim(given) else [given]))
    if len(sides) > 2:
        raise ChanfwError(
            f"{name} is {brief(given)}. Give one length, or two: along x and along y."
        )
    return np.broadcast_to(sides, 2)


def grid_positions(rows: int, columns: int, spacing_m: ArrayLike, height_m: float = 0.0) -> Array:
    """Return the centres of rows × columns cells, row by row, in an area about the origin.

    `spacing_m` is one length, or that along x and that along y.

    >>> grid_positions(1, 2, 100, height_m=25)
    array([[-50.,   0.,  25.],
           [ 50.,   0.,  25.]])
    """
    counts = [fields.integer(1).on(name, n) for name, n in (("columns", columns), ("rows", rows))]
    limits.check_memory("The positions", (*counts, 3), 24, "Use fewer rows or columns")
    steps = _sides("spacing_m", spacing_m)
    x, y = np.meshgrid(
        *(step * (np.arange(n) - (n - 1) / 2) for step, n in zip(steps, counts, strict=True))
    )
    return np.column_stack(
        [x.ravel(), y.ravel(), np.full(x.size, fields.real().on("height_m", height_m))]
    )


def random_positions(
    count: int,
    size_m: ArrayLike,
    height_m: float = 0.0,
    *,
    around_m: ArrayLike | None = None,
    min_distance_m: float = 0.0,
    rng: Seed = None,
) -> Array:
    """Return `count` places that are uniform in a square, or a rectangle, about the origin.

    With places `around_m`, such as the stations', each of those gets an area and `count` places of
    its own, one after the other. None is nearer to its centre than `min_distance_m` on the map.

    >>> random_positions(10, 250, around_m=grid_positions(4, 4, 250), min_distance_m=35).shape
    (160, 3)
    """
    count, sides = fields.integer(1).on("count", count), _sides("size_m", size_m)
    centres = np.zeros((1, 3)) if around_m is None else checked_positions("around_m", around_m)
    limits.check_memory("The positions", (len(centres), count, 3), 24, "Use a smaller count")
    room = fields.real(0, sides.max() / 2, hint="That is half of size_m.")
    least, source = room.on("min_distance_m", min_distance_m), streams.generator(rng, "places")
    places = np.full((len(centres) * count, 3), fields.real().on("height_m", height_m))
    left = np.arange(len(places))
    while len(left):
        places[left, :2] = sides * source.uniform(-0.5, 0.5, (len(left), 2))
        left = left[np.hypot(*places[left, :2].T) < least]
    places[:, :2] += centres[:, :2].repeat(count, axis=0)
    return places


def rectangular_wrap(size_m: ArrayLike) -> Array:
    """Return the `wrap_m` that joins the opposite edges of a square, or of a rectangle.

    >>> rectangular_wrap(1000).shape
    (9, 2)
    """
    return grid_positions(3, 3, _sides("size_m", size_m))[:, :2]
