"""Discrete rays."""

from __future__ import annotations

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, ChanfwError, array_like
from chanfw.spectra.angles import Nodes
from chanfw.spectra.base import AngularSpectrum, relative


@attrs.frozen
class Discrete(AngularSpectrum):
    """Plane waves from given directions, with relative powers (equal by default).

    >>> round(Discrete([-10, 10]).rms_spread_deg, 9)
    10.0
    """

    azimuth_deg: Array = attrs.field(
        converter=array_like, validator=fields.array(1), eq=fields.array_key
    )
    powers: Array | None = attrs.field(
        default=None,
        converter=array_like,
        validator=fields.array(1, low=0, optional=True),
        eq=fields.array_key,
    )
    elevation_deg: Array | None = attrs.field(
        default=None,
        converter=array_like,
        validator=fields.array(1, optional=True),
        eq=fields.array_key,
    )

    def __attrs_post_init__(self) -> None:
        relative("Discrete.powers", self.powers, len(self.azimuth_deg))
        if self.elevation_deg is not None and len(self.elevation_deg) != len(self.azimuth_deg):
            raise ChanfwError(
                f"Discrete.elevation_deg has {len(self.elevation_deg)} values for "
                f"{len(self.azimuth_deg)} azimuths. Give one each."
            )

    @override
    def nodes(self, bandwidth: float) -> tuple[Array, Array | None, Array]:
        """Return the rays."""
        return Nodes(
            np.radians(self.azimuth_deg),
            None if self.elevation_deg is None else np.radians(self.elevation_deg),
            relative("Discrete.powers", self.powers, len(self.azimuth_deg)),
        )
