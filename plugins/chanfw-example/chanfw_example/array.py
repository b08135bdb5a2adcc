"""An array needs `positions`."""

import math

import attrs
import numpy as np
from typing_extensions import override

import chanfw as cf


@attrs.frozen
class Coprime(cf.ArrayGeometry):
    """Two sparse lines along y that share their first element: a long aperture from few."""

    first: int = attrs.field(validator=cf.fields.integer(1, 100))
    second: int = attrs.field(validator=cf.fields.integer(1, 100))
    spacing: float = attrs.field(default=0.5, validator=cf.fields.real(above=0))

    def __attrs_post_init__(self) -> None:
        if math.gcd(self.first, self.second) != 1:
            raise cf.ChanfwError(f"{self} has counts with a common factor. Try 3 and 4.")

    @property
    @override
    def positions(self) -> np.ndarray:
        """The elements' (x, y, z) in wavelengths."""
        steps = np.union1d(np.arange(self.first) * self.second, np.arange(self.second) * self.first)
        return np.outer(steps, [0, self.spacing, 0])
