"""The options that every built-in array takes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.arrays.base import ArrayGeometry
from chanfw.arrays.patterns import ElementPattern
from chanfw.base import Array, ChanfwError, array_like
from chanfw.base.values import fitted_repr
from chanfw.numerics.ranges import SPEED_OF_LIGHT

Patterns = ElementPattern | Sequence[ElementPattern] | Callable[[Array, Array], Array]


def _patterns(name: str, value: Any) -> Any:
    one = fields.instance(ElementPattern)
    if isinstance(value, list | tuple):
        return fields.sequence(one).on(name, value)
    return value if callable(value) and not isinstance(value, type) else one.on(name, value)


@attrs.frozen(kw_only=True, repr=False)
class Mounted(ArrayGeometry):
    """An array with the optional members of `ArrayGeometry`, and a carrier, as parameters."""

    carrier_hz: float | None = attrs.field(default=None, validator=fields.carrier(optional=True))
    rotation_deg: float = attrs.field(default=0.0, validator=fields.real())
    tilt_deg: float = attrs.field(default=0.0, validator=fields.real())
    roll_deg: float = attrs.field(default=0.0, validator=fields.real())
    pattern: Patterns | None = attrs.field(default=None, validator=fields.Check(_patterns, True))
    slant_deg: Array | None = attrs.field(
        default=None,
        converter=array_like,
        validator=fields.array(1, optional=True),
        eq=fields.array_key,
    )
    coupling: Array | None = attrs.field(
        default=None,
        converter=array_like,
        validator=fields.array(2, complex, optional=True),
        eq=fields.array_key,
    )

    def __attrs_post_init__(self) -> None:
        len(self)  # checks the places
        if not (self.pattern is None and self.slant_deg is None and self.coupling is None):
            ArrayGeometry.field(self, 0)  # checks every part against the number of elements

    @override
    @fitted_repr
    def __repr__(self) -> str:
        own = sorted(attrs.fields(type(self)), key=lambda field: field.inherited)
        given = [(field, getattr(self, field.name)) for field in own]
        shown = [
            f"{field.name}={value!r}"
            for field, value in given
            if value is not None
            and not (field.inherited and isinstance(value, float) and not value)
        ]
        return f"{type(self).__name__}({', '.join(shown)})"

    def _wavelengths(self, name: str) -> Any:
        """Return a length that was given either as `name` or as `name_m`."""
        plain, metres = getattr(self, name), getattr(self, f"{name}_m")
        cls = type(self).__name__
        if (plain is None) == (metres is None):
            raise ChanfwError(
                f"{cls} takes either {name} (wavelengths) or {name}_m. Give just one."
            )
        if metres is None:
            if self.carrier_hz is not None:
                raise ChanfwError(
                    f"{cls} has carrier_hz, but {name} is in wavelengths. Give {name}_m for "
                    "metres, or leave carrier_hz out."
                )
            return plain
        if self.carrier_hz is None:
            raise ChanfwError(f"{cls}.{name}_m needs a carrier. Give carrier_hz too.")
        return np.multiply(metres, self.carrier_hz / SPEED_OF_LIGHT)


def half_wavelength(array: Any) -> float | None:
    """Return the default spacing, unless one in metres was given."""
    return 0.5 if array.spacing_m is None else None
