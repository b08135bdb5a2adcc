"""A spectrum needs `pdf`."""

import attrs
import numpy as np
from typing_extensions import override

import chanfw as cf


@attrs.frozen
class WrappedCauchy(cf.AngularSpectrum):
    """A peak with heavy tails, whose power halves at about ±`width_deg`."""

    mean_deg: float = attrs.field(validator=cf.fields.real())
    width_deg: float = attrs.field(validator=cf.fields.real(0.01, 360))

    @override
    def pdf(self, azimuth: np.ndarray) -> np.ndarray:
        """Return the density at azimuths in radians. It need not be normalised."""
        offset: np.ndarray = np.sin((azimuth - np.radians(self.mean_deg)) / 2)
        return np.asarray(1 / (offset**2 + float(np.sinh(np.radians(self.width_deg) / 2)) ** 2))
