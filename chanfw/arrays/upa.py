"""The uniform planar array."""

from typing import Any

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.arrays.mounted import Mounted, half_wavelength
from chanfw.base import Array, ChanfwError, brief, limits


def _spacing(name: str, value: Any) -> float | tuple[float, ...]:
    if not (isinstance(value, list | tuple) or np.ndim(value)):
        return float(fields.real(0).on(name, value))
    if len(pair := fields.sequence(fields.real(0)).on(name, value)) != 2:
        raise ChanfwError(
            f"{name} is {brief(value)}. Give one number, or two: between rows, between columns."
        )
    return tuple(pair)


@attrs.frozen(repr=False)
class UPA(Mounted):
    """An upright panel that faces +x. Element `row · columns + column` is at (0, column, row) · d.

    The spacing d is one number, or a pair: that between rows, and that between columns.

    >>> UPA(2, 3).coordinates[5], UPA(2, 3, spacing=(0.5, 0.7)).coordinates[5]
    (array([0. , 1. , 0.5]), array([0. , 1.4, 0.5]))
    """

    rows: int = attrs.field(validator=fields.integer(1, limits.ELEMENTS))
    columns: int = attrs.field(validator=fields.integer(1, limits.ELEMENTS))
    spacing_m: float | tuple[float, float] | None = attrs.field(
        default=None, kw_only=True, validator=fields.Check(_spacing, optional=True)
    )
    spacing: float | tuple[float, float] | None = attrs.field(
        default=attrs.Factory(half_wavelength, takes_self=True),
        validator=fields.Check(_spacing, optional=True),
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
        up, across = np.broadcast_to(self._wavelengths("spacing"), 2)
        return np.stack([0 * row, across * column, up * row], axis=1)
