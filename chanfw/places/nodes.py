"""Stations or users that have one kind of array, and the usual ways to place them."""

import contextlib
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from chanfw import fields
from chanfw.arrays.base import ArrayGeometry
from chanfw.base import Array, ChanfwError, Component, array_like, brief, frozen, limits
from chanfw.numerics import streams
from chanfw.numerics.streams import Seed

_LENGTH = fields.real(above=0)


def _positions(name: str, given: Any) -> Array:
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


def _flags(name: str, given: Any) -> Array:
    flags = np.array(given, object)
    if not all(isinstance(each, bool | np.bool_) for each in flags.flat):
        raise ChanfwError(f"{name} is {brief(given)}. Give true or false, for all or for each.")
    return flags.astype(bool)


@attrs.frozen
class Nodes(Component):
    """Stations, or users, each with the same `array` and with its centre at one of `positions_m`.

    Places are rows of (x, y, z) in metres, with z up. `bearing_deg` turns an array's broadside
    from +x towards +y, and `downtilt_deg` then lowers it, on top of the array's own mounting.
    `indoor` is for propagations that tell the two apart. Each option is one value, or one a node.

    >>> import chanfw as cf
    >>> Nodes(cf.ULA(4), [[0, 0, 25]] * 3, bearing_deg=[30, 150, 270], downtilt_deg=6).downtilt_deg
    array([6., 6., 6.])
    """

    kind: ClassVar[str] = "nodes"

    array: ArrayGeometry = attrs.field(validator=fields.instance(ArrayGeometry))
    positions_m: Array = attrs.field(
        converter=array_like, validator=fields.Check(_positions), eq=fields.array_key
    )
    bearing_deg: Array = attrs.field(
        default=0.0, converter=array_like, validator=fields.array(None), eq=fields.array_key
    )
    downtilt_deg: Array = attrs.field(
        default=0.0, converter=array_like, validator=fields.array(None), eq=fields.array_key
    )
    velocity_mps: Array = attrs.field(
        default=(0.0, 0.0, 0.0),
        converter=array_like,
        validator=fields.array(None),
        eq=fields.array_key,
    )
    indoor: Array = attrs.field(
        default=False, converter=array_like, validator=fields.Check(_flags), eq=fields.array_key
    )

    def __attrs_post_init__(self) -> None:
        len(self.array)
        shapes = {"bearing_deg": (), "downtilt_deg": (), "velocity_mps": (3,), "indoor": ()}
        for name, one in shapes.items():
            if (given := getattr(self, name)).shape not in (one, whole := (len(self), *one)):
                raise ChanfwError(
                    f"Nodes.{name} has shape {given.shape}, but there are {len(self)} positions. "
                    f"Give {'(x, y, z)' if one else 'one value'} for all, or shape {whole}."
                )
            object.__setattr__(self, name, frozen(np.broadcast_to(given, whole).copy()))

    def __len__(self) -> int:
        """Return the number of nodes."""
        return len(self.positions_m)

    @override
    def parameters(self) -> dict[str, Any]:
        """Return the arguments that would make them again, with one value where all share it."""
        own = super().parameters()
        for name in ("bearing_deg", "downtilt_deg", "velocity_mps", "indoor"):
            if (own[name] == own[name][0]).all():
                own[name] = own[name][0].tolist()
        return own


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
    centres = np.zeros((1, 3)) if around_m is None else _positions("around_m", around_m)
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
