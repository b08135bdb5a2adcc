"""The parameters of the families whose tails are cut."""

import math

import attrs

from chanfw import fields
from chanfw.spectra.symmetric import Symmetric


@attrs.frozen
class Truncated(Symmetric):
    """A shape of standard deviation `spread_deg`, cut at ±`limit_deg` and renormalised."""

    mean_deg: float = attrs.field(validator=fields.real())
    spread_deg: float = attrs.field(validator=fields.real(0, 360))
    limit_deg: float = attrs.field(default=180.0, validator=fields.real(1e-3, 180))

    @property
    def _scale(self) -> float:
        return math.radians(self.spread_deg)

    @property
    def _reach(self) -> float:
        return math.radians(self.limit_deg)
