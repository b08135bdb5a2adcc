"""Diversity gain."""

from __future__ import annotations

import math
from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, ChanfwError, limits
from chanfw.generators.generator import ChannelGenerator, prepare
from chanfw.link.link import Link
from chanfw.metrics.base import DrawsMetric
from chanfw.metrics.draws import Draws
from chanfw.metrics.maximum_ratio import gain_db
from chanfw.metrics.outage import PROBABILITY
from chanfw.metrics.tallies import Distribution, Estimate

_MOST = 4096  # entries of H, beyond which trials are quicker than the covariance's eigenvalues


@attrs.frozen
class DiversityGain(DrawsMetric):
    """The gain in SNR at an outage `probability`, over one Rayleigh branch (Zhao's thesis 5.2.2).

    Every entry of H is a branch. `combining` is "maximum-ratio", "selection" or "equal-gain".
    With `method="auto"`, maximum-ratio combining on a Rayleigh model is computed exactly.
    """

    unit: ClassVar[str] = "dB"
    exact_on_any_link: ClassVar[bool] = True

    probability: float = attrs.field(validator=PROBABILITY)
    combining: str = attrs.field(
        default="maximum-ratio", validator=fields.choice("maximum-ratio", "selection", "equal-gain")
    )
    method: str = attrs.field(
        default="auto", kw_only=True, validator=fields.choice("auto", "exact", "monte-carlo")
    )

    @override
    def from_draws(self, draws: Draws) -> Array:
        """Return each trial's combined SNR, in dB over the mean of one branch."""
        branches = abs(draws.channels).reshape(draws.size, -1).astype(float)
        if self.combining == "selection":
            power = branches.max(axis=1) ** 2
        elif self.combining == "equal-gain":
            power = branches.sum(axis=1) ** 2 / branches.shape[1]
        else:
            power = (branches**2).sum(axis=1)
        return np.asarray(10 * np.log10(np.maximum(power, 1e-300)))

    @override
    def summary(self, values: Distribution) -> Estimate:
        """Return the quantile, less that of one Rayleigh branch."""
        level = values.quantile(self.probability)
        return level._replace(value=level.value - 10 * math.log10(-math.log1p(-self.probability)))

    @override
    def exact(self, link: Link, model: ChannelGenerator) -> Estimate | None:
        """Return the exact gain where there is one."""
        if self.method == "monte-carlo":
            return None
        prepared = prepare(model, link)
        if self.combining == "maximum-ratio" and prepared.gaussian and prepared.exact:
            if (powers := prepared.mode_powers) is None:
                entries = math.prod(link.shape)
                if self.method == "auto" and (entries > _MOST or 16 * entries**2 > limits.memory()):
                    return None
                powers = np.linalg.eigvalsh(prepared.covariance())
                powers = powers[powers > 1e-13 * powers[-1]]
            return Estimate(gain_db(powers.ravel(), self.probability), 0, "exact")
        if self.method == "exact":
            raise ChanfwError(
                'DiversityGain.method is "exact", which needs maximum-ratio combining and a '
                f"Gaussian model with no line of sight and an exact covariance, not "
                f"{self.combining} on "
                f'{type(model).__name__}. Use "auto".'
            )
        return None
