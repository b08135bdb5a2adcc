"""Arrays of any shape."""

from __future__ import annotations

import attrs
from typing_extensions import override

from chanfw import fields
from chanfw.arrays.mounted import Mounted
from chanfw.base import Array, ChanfwError, array_like


@attrs.frozen(repr=False)
class Positions(Mounted):
    """Elements at given (x, y, z): `xyz` in wavelengths, or `xyz_m` with a carrier.

    >>> len(Positions([[0, 0, 0], [0, 0.5, 0], [0, 0, 0.5]]))
    3
    """

    xyz: Array | None = attrs.field(
        default=None,
        converter=array_like,
        validator=fields.array(2, optional=True),
        eq=fields.array_key,
    )
    xyz_m: Array | None = attrs.field(
        default=None,
        kw_only=True,
        converter=array_like,
        validator=fields.array(2, optional=True),
        eq=fields.array_key,
    )

    @property
    @override
    def positions(self) -> Array:
        """The elements' places before any rotation."""
        places: Array = self._wavelengths("xyz")
        if places.shape[1] != 3:
            raise ChanfwError(
                f"Positions.xyz has shape {places.shape}. Give one row of x, y, z for each element."
            )
        return places
