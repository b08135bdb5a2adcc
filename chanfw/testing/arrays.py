"""Checks for arrays and element patterns."""

import numpy as np

from chanfw.arrays.base import ArrayGeometry
from chanfw.arrays.patterns import ElementPattern
from chanfw.arrays.steering import steering_of
from chanfw.arrays.ula import ULA
from chanfw.base import Array
from chanfw.testing.common import Subject, agree, joined

_AZIMUTH, _ELEVATION = np.linspace(-175, 170, 47), 80 * np.sin(np.arange(47.0))


def _array(component: ArrayGeometry | ElementPattern) -> ArrayGeometry:
    return ULA(1, pattern=component) if isinstance(component, ElementPattern) else component


def behaviour(component: ArrayGeometry | ElementPattern, seed: int) -> Array:
    """Return the positions, and the response in some directions."""
    array = _array(component)
    return joined(
        array.positions() if callable(array.positions) else array.positions,
        array.field(_AZIMUTH, _ELEVATION),
    )


def shapes(subject: Subject) -> None:
    """Positions have shape (n, 3), and patterns, polarisation and coupling fit that n."""
    array = _array(subject.component)
    steering_of(array).grid  # noqa: B018 - reading it checks it
    for count in (1, 2, len(array), 7):
        array.field(_AZIMUTH[:count], _ELEVATION[:count])


def directions_independent(subject: Subject) -> None:
    """The response in a direction does not depend on which others are asked for with it."""
    array = _array(subject.component)
    alone = [array.field(*direction) for direction in zip(_AZIMUTH, _ELEVATION, strict=True)]
    agree(
        "The response", array.field(_AZIMUTH, _ELEVATION), alone, 1e-9, "that direction alone gives"
    )


CHECKS = (shapes, directions_independent)
