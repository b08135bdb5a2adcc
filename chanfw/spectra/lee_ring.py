"""Lee's ring of scatterers."""

from __future__ import annotations

import math

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, limits
from chanfw.spectra.angles import Nodes
from chanfw.spectra.base import AngularSpectrum


@attrs.frozen
class LeeRing(AngularSpectrum):
    """`count` scatterers on a distant ring, at mean + (R/D) sin(2πi / count).

    The source is Zhao's thesis (2.25). It holds for a radius R far below the distance D.

    >>> round(LeeRing(mean_deg=0, radius_m=100, distance_m=2000).rms_spread_deg, 2)
    2.03
    """

    mean_deg: float = attrs.field(validator=fields.real())
    radius_m: float = attrs.field(validator=fields.real(0))
    distance_m: float = attrs.field(validator=fields.real(above=0))
    count: int = attrs.field(default=64, validator=fields.integer(1, limits.RAYS))

    def __attrs_post_init__(self) -> None:
        inside = fields.real(below=self.distance_m, hint="The array must be outside the ring.")
        inside.on("LeeRing.radius_m", self.radius_m)

    @override
    def nodes(self, bandwidth: float) -> tuple[Array, Array | None, Array]:
        """Return the scatterers' directions."""
        around = np.sin(2 * np.pi * np.arange(self.count) / self.count)
        azimuth = math.radians(self.mean_deg) + self.radius_m / self.distance_m * around
        return Nodes(azimuth, None, np.ones(self.count))
