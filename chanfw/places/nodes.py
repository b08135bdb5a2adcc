"""Stations or users that have one kind of array, at rest or on their way."""

from __future__ import annotations

from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from chanfw import fields
from chanfw.arrays.base import ArrayGeometry
from chanfw.base import Array, ChanfwError, Component, array_like, brief, frozen
from chanfw.base.values import derived_from_fields
from chanfw.places.courses import Course, check_speeds
from chanfw.places.positions import checked_positions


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
    With `follows_heading` the bearing counts from the direction in which a node moves on the map.

    >>> import chanfw as cf
    >>> Nodes(cf.ULA(4), [[0, 0, 25]] * 3, bearing_deg=[30, 150, 270], downtilt_deg=6).downtilt_deg
    array([6., 6., 6.])
    """

    kind: ClassVar[str] = "nodes"

    array: ArrayGeometry = attrs.field(validator=fields.instance(ArrayGeometry))
    positions_m: Array = attrs.field(
        converter=array_like, validator=fields.Check(checked_positions), eq=fields.array_key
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
    follows_heading: bool = attrs.field(
        default=False, kw_only=True, validator=fields.instance(bool)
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
            if given.shape != whole:
                object.__setattr__(self, name, frozen(np.broadcast_to(given, whole).copy()))
        check_speeds("Nodes.velocity_mps", self.velocity_mps, "It is in m/s")

    @staticmethod
    def along(
        array: ArrayGeometry, times_s: ArrayLike, positions_m: ArrayLike, **options: Any
    ) -> Tracks:
        """Return nodes that pass `positions_m` (times, n, 3) at `times_s`. See `Tracks`."""
        make: Any = Tracks  # type checkers expect positions_m too
        return make(array, times_s=times_s, waypoints_m=positions_m, **options)  # type: ignore[no-any-return]

    def course(self, time_s: float) -> Course:
        """Return their way, if they are at `positions_m` at a time."""
        return Course.straight(self.positions_m, self.velocity_mps, time_s)

    def heights_m(self) -> Array:
        """Return each node's least and greatest height: shape (2, n)."""
        rising = self.velocity_mps[:, 2] != 0
        return np.where(rising, [[-np.inf], [np.inf]], self.positions_m[:, 2])

    def placed(self, course: Course, times_s: Array) -> Nodes:
        """Return plain nodes, each as it stands on that way at its own time."""
        places, velocities, headings = course.states(np.arange(len(self)), times_s)
        bearings = self.bearing_deg + headings * self.follows_heading
        return Nodes(self.array, places, bearings, self.downtilt_deg, velocities, self.indoor)

    def __len__(self) -> int:
        """Return the number of nodes."""
        return len(self.positions_m)

    @override
    def parameters(self) -> dict[str, Any]:
        """Return the arguments that would make them again, with one value where all share it."""
        own = super().parameters()
        for name in ("bearing_deg", "downtilt_deg", "velocity_mps", "indoor"):
            if name in own and (own[name] == own[name][0]).all():
                own[name] = own[name][0].tolist()
        return own


def _without_places(cls: type, found: list[Any]) -> list[Any]:
    return [field for field in found if field.name not in ("positions_m", "velocity_mps")]


@attrs.frozen(field_transformer=_without_places)
class Tracks(Nodes):
    """Nodes that pass `waypoints_m` (times, n, 3) at rising `times_s`. `Nodes.along` makes them.

    They go straight from one waypoint to the next, or with `smooth` along a cubic spline. Their
    `positions_m` and `velocity_mps` are those at the first.

    >>> import chanfw as cf
    >>> Nodes.along(cf.ULA(1), [0, 10], [[[0, 0, 1.5]], [[30, 40, 1.5]]]).velocity_mps
    array([[3., 4., 0.]])
    """

    times_s: Array = attrs.field(
        kw_only=True, converter=array_like, validator=fields.array(1), eq=fields.array_key
    )
    waypoints_m: Array = attrs.field(
        kw_only=True, converter=array_like, validator=fields.array(None), eq=fields.array_key
    )
    smooth: bool = attrs.field(default=False, kw_only=True, validator=fields.instance(bool))

    @override
    def __attrs_post_init__(self) -> None:
        times, shape = self.times_s, self.waypoints_m.shape
        if len(times) < 2 or len(shape) != 3 or shape[::2] != (len(times), 3):
            raise ChanfwError(
                f"The waypoints have shape {shape}, for {len(times)} times_s. Give two times or "
                "more, and shape (times, n, 3). For one node, that is positions_m[:, None]."
            )
        for index in np.flatnonzero(np.diff(times) <= 0) + 1:
            raise ChanfwError(
                f"times_s[{index}] is {times[index]:g}, after {times[index - 1]:g}. Give times "
                "that rise. A node waits if two waypoints are at one place."
            )
        chords = np.diff(self.waypoints_m, axis=0) / np.diff(times)[:, None, None]
        for velocities in (chords, self._course.terms[-2]):
            check_speeds("The track", velocities, "Give times in seconds and places in metres")
        super().__attrs_post_init__()

    @derived_from_fields
    def _course(self) -> Course:
        return Course.through(self.times_s, self.waypoints_m, self.smooth)

    @property
    @override
    def positions_m(self) -> Array:
        """The first waypoints."""
        return self.waypoints_m[0]  # type: ignore[no-any-return]

    @property
    @override
    def velocity_mps(self) -> Array:
        """The velocities there."""
        return frozen(self._course.terms[-2, 0])

    @override
    def course(self, time_s: float) -> Course:
        """Return their way, which has its own times."""
        return self._course

    @override
    def heights_m(self) -> Array:
        """Return each node's least and greatest height: shape (2, n)."""
        return np.array([own(self.waypoints_m[..., 2], axis=0) for own in (np.min, np.max)])
