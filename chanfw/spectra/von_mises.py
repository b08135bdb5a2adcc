"""The von Mises spectrum."""

import math

import attrs
import numpy as np
from scipy import special
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array
from chanfw.spectra.symmetric import Symmetric

_FINITE = fields.real(0, 1e9, hint="For a plane wave give inf.")
KAPPA = fields.Check(lambda name, value: value if value == math.inf else _FINITE.on(name, value))


@attrs.frozen
class VonMises(Symmetric):
    """Power ∝ exp(κ cos β) (Abdi and Kaveh (7)). κ = 0 is isotropic, κ = inf a plane wave.

    >>> round(VonMises(mean_deg=180, kappa=100).rms_spread_deg, 2)
    5.74
    """

    mean_deg: float = attrs.field(validator=fields.real())
    kappa: float = attrs.field(validator=KAPPA)

    @property
    @override
    def _scale(self) -> float:
        return 1 / math.sqrt(1 + self.kappa)

    @override
    def _profile(self, offset: Array) -> Array:
        shape = np.exp(-2 * self.kappa * np.sin(offset / 2) ** 2)
        return np.asarray(shape / (2 * np.pi * special.i0e(self.kappa)))

    @override
    def _harmonics(self, orders: Array) -> Array:
        return np.asarray(special.ive(orders, self.kappa) / special.ive(0, self.kappa))
