"""The parameters of the families whose tails are cut."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.spectra.symmetric import Symmetric
from chanfw.values import Array

_TINY = 1e-30  # a spread in radians that stands in for none


@attrs.frozen
class Truncated(Symmetric):
    """A shape of standard deviation `spread_deg`, cut at ±`limit_deg` and renormalised."""

    mean_deg: float = attrs.field(validator=fields.real())
    spread_deg: float = attrs.field(validator=fields.real(0, 360))
    limit_deg: float = attrs.field(default=180.0, validator=fields.real(1e-3, 180))

    @property
    @override
    def _scale(self) -> float:
        return math.radians(self.spread_deg)

    @property
    @override
    def _reach(self) -> float:
        return math.radians(self.limit_deg)

    @staticmethod
    @abstractmethod
    def _transform(scale: Any, reach: Any, x: Array) -> Array:
        """Return E[cos(x · offset)] of the cut shape, for one scale and reach or for columns."""

    @override
    def _harmonics(self, orders: Array) -> Array:
        return self._transform(max(self._scale, _TINY), self._reach, orders)

    @classmethod
    @override
    def _harmonics_of(cls, spectra: Sequence[Any], order: int) -> Array:
        scale, reach = np.radians([(s.spread_deg, s.limit_deg) for s in spectra]).T[..., None]
        shared = reach[0] if (reach == reach[0]).all() else reach
        return cls._transform(scale.clip(_TINY), shared, np.arange(order + 1.0))
