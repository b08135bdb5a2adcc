"""The uniform circular array."""

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.arrays.mounted import Mounted
from chanfw.base import Array, limits


@attrs.frozen(repr=False)
class UCA(Mounted):
    """A uniform circular array in the horizontal plane, with element m at azimuth 2πm / size.

    >>> UCA(4, radius=2).coordinates.round(9)[1]
    array([0., 2., 0.])
    """

    size: int = attrs.field(validator=fields.integer(1, limits.ELEMENTS))
    radius: float | None = attrs.field(default=None, validator=fields.real(0, optional=True))
    radius_m: float | None = attrs.field(
        default=None, kw_only=True, validator=fields.real(0, optional=True)
    )

    @property
    @override
    def positions(self) -> Array:
        """The elements' places before any rotation."""
        angle = 2 * np.pi * np.arange(self.size) / self.size
        circle = np.stack([np.cos(angle), np.sin(angle), 0 * angle], axis=1)
        return np.asarray(self._wavelengths("radius") * circle)
