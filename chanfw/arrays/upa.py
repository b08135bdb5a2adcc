"""The uniform planar array."""

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields, limits
from chanfw.arrays.mounted import Mounted, half_wavelength
from chanfw.values import Array


@attrs.frozen(repr=False)
class UPA(Mounted):
    """An upright panel that faces +x. Element `row · columns + column` is at (0, column, row) · d.

    >>> UPA(2, 3).coordinates[5]
    array([0. , 1. , 0.5])
    """

    rows: int = attrs.field(validator=fields.integer(1, limits.ELEMENTS))
    columns: int = attrs.field(validator=fields.integer(1, limits.ELEMENTS))
    spacing_m: float | None = attrs.field(
        default=None, kw_only=True, validator=fields.real(0, optional=True)
    )
    spacing: float | None = attrs.field(
        default=attrs.Factory(half_wavelength, takes_self=True),
        validator=fields.real(0, optional=True),
    )

    @property
    def grid(self) -> tuple[int, int]:
        """The rows and columns."""
        return self.rows, self.columns

    @property
    @override
    def positions(self) -> Array:
        """The elements' places before any rotation."""
        size = fields.integer(1, limits.ELEMENTS).on("UPA rows · columns", self.rows * self.columns)
        row, column = np.divmod(np.arange(size), self.columns)
        return np.asarray(self._wavelengths("spacing") * np.stack([0 * row, column, row], axis=1))
