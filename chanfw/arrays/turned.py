"""An array that is turned on top of its own mounting."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.arrays.base import ArrayGeometry, modelled
from chanfw.arrays.steering import turn_of
from chanfw.base import Array
from chanfw.numerics.phasors import frame


def whole_turns(array: ArrayGeometry, bearing_deg: Any, downtilt_deg: Any) -> Array:
    """Return the whole rotation of an array for each bearing and downtilt: (..., 3, 3)."""
    turns = frame(np.radians(bearing_deg), -np.radians(downtilt_deg)).swapaxes(-1, -2)
    return turns if (own := turn_of(array)) is None else turns @ own


def _passed_on(name: str) -> Any:
    """Return a property that reads a member of the inner array, and is absent if that is."""
    return property(lambda self: getattr(self.array, name), doc="That of the array.")


@attrs.frozen
class Turned(ArrayGeometry):
    """Any array, with its broadside turned towards +y by a bearing, and then lowered by a downtilt.

    >>> import chanfw as cf
    >>> Turned(cf.ULA(2), bearing_deg=-90).coordinates.round(9)[1] + 0
    array([0.5, 0. , 0. ])
    """

    array: ArrayGeometry = attrs.field(validator=fields.instance(ArrayGeometry))
    bearing_deg: float = attrs.field(default=0.0, validator=fields.real())
    downtilt_deg: float = attrs.field(default=0.0, validator=fields.real())

    positions, pattern, slant_deg, coupling, grid, carrier_hz = map(
        _passed_on, ("positions", "pattern", "slant_deg", "coupling", "grid", "carrier_hz")
    )

    def __attrs_post_init__(self) -> None:
        modelled(self.array)  # checks it

    @fields.derived
    def _angles_deg(self) -> list[float]:
        turn = whole_turns(self.array, self.bearing_deg, self.downtilt_deg)
        x, y, z = turn[:, 0]
        around, up = math.atan2(y, x), math.atan2(z, math.hypot(x, y))
        # The roll is whatever those two leave, so it holds for a broadside straight down too.
        _, across, upward = frame(around, up) @ turn[:, 1]
        return [round(math.degrees(x), 12) for x in (around, -up, math.atan2(upward, across))]

    @property
    def rotation_deg(self) -> float:
        """The whole turn about z."""
        return self._angles_deg[0]

    @property
    def tilt_deg(self) -> float:
        """The whole turn about the new y."""
        return self._angles_deg[1]

    @property
    def roll_deg(self) -> float:
        """The whole turn about the new x."""
        return self._angles_deg[2]


class TurnedArrays(Sequence[ArrayGeometry]):
    """One array at each node's bearing and downtilt. Item i is that of the node `numbers[i]`.

    A node's array is made when it is first asked for, and all slices share it.
    """

    def __init__(
        self, array: ArrayGeometry, bearing_deg: Array, downtilt_deg: Array, numbers: Array
    ) -> None:
        self.array, self.numbers, self._angles = array, numbers, (bearing_deg, downtilt_deg)
        self.turns = whole_turns(array, bearing_deg, downtilt_deg)
        """Each node's whole rotation."""
        self._made: dict[tuple[float, float], ArrayGeometry] = {(0.0, 0.0): array}

    @override
    def __len__(self) -> int:
        return len(self.numbers)

    @override
    def __getitem__(self, index: Any) -> Any:
        """Return one array, or for a slice or an array of indices some of them."""
        if (node := self.numbers[index]).ndim:
            some = object.__new__(TurnedArrays)
            vars(some).update(vars(self), numbers=node)
            return some
        angles = float(self._angles[0][node]), float(self._angles[1][node])
        if angles not in self._made:
            self._made.setdefault(angles, Turned(self.array, *angles))
        return self._made[angles]
