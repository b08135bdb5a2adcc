"""The uniform linear array."""

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.arrays.mounted import Mounted, half_wavelength
from chanfw.base import Array, limits


@attrs.frozen(repr=False)
class ULA(Mounted):
    """A uniform linear array from the origin along +y: a[m] = exp(j 2π d m sin azimuth).

    >>> ULA(3).response(30).round(9).imag
    array([0., 1., 0.])
    >>> ULA(2, spacing_m=0.0625, carrier_hz=2.4e9).coordinates.round(2)[1]
    array([0. , 0.5, 0. ])
    """

    size: int = attrs.field(validator=fields.integer(1, limits.ELEMENTS))
    spacing_m: float | None = attrs.field(
        default=None, kw_only=True, validator=fields.real(0, optional=True)
    )
    spacing: float | None = attrs.field(
        default=attrs.Factory(half_wavelength, takes_self=True),
        validator=fields.real(0, optional=True),
    )

    @property
    @override
    def positions(self) -> Array:
        """The elements' places before any rotation."""
        return np.outer(np.arange(self.size), [0, self._wavelengths("spacing"), 0])
