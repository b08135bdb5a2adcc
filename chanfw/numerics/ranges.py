"""Distances to sources, and the paths from them."""

import math
from typing import Any, NamedTuple

import numpy as np

from chanfw import fields
from chanfw.base import Array, ChanfwError

SPEED_OF_LIGHT = 299_792_458.0

_FINITE = fields.real(high=1e100, above=0, hint="Infinity is a plane wave.")


def _distance(name: str, value: Any) -> Any:
    return math.inf if isinstance(value, float) and value == math.inf else _FINITE.on(name, value)


DISTANCE = fields.Check(_distance, optional=True)


class Range(NamedTuple):
    """A distance in wavelengths, whether amplitudes fall with it, and its carrier if it had one."""

    distance: float
    taper: bool = False
    carrier_hz: float | None = None


def range_of(
    who: str, distance: float | None, metres: float | None, carrier_hz: float | None, taper: bool
) -> Range | None:
    """Return the range that checked parameters give, or `None` for a plane wave."""
    if metres is not None:
        if distance is not None:
            raise ChanfwError(f"{who} takes distance (wavelengths) or distance_m. Give just one.")
        if carrier_hz is None:
            raise ChanfwError(f"{who}.distance_m needs a carrier. Give carrier_hz too.")
        distance = metres * carrier_hz / SPEED_OF_LIGHT
    elif carrier_hz is not None:
        raise ChanfwError(
            f"{who} has carrier_hz, but no distance_m. Give that for metres, or leave it out."
        )
    if distance is None and taper:
        raise ChanfwError(f"{who}.taper is true, but there is no distance. Give one.")
    return None if distance in (None, math.inf) else Range(distance or 0, taper, carrier_hz)


def shortening(distance: Array | float, along: Array, squared: Array) -> tuple[Array, Array]:
    """Return r - ‖r u - p‖ and ‖r u - p‖ from p·u and ‖p‖², with no difference of long ranges."""
    excess = squared / distance - 2 * along
    ratio = np.sqrt(1 + excess / distance)
    return -excess / (1 + ratio), distance * ratio
