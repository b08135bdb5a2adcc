"""Outage capacity and outage probability."""

import math
from typing import Any, ClassVar

import attrs

from chanfw import fields
from chanfw.measuring.base import DrawsMetric
from chanfw.measuring.draws import SNR_DB, Draws
from chanfw.measuring.tallies import Z95, Distribution, Estimate, Moments
from chanfw.values import Array

PROBABILITY = fields.real(above=0, below=1, hint="Write 1% as 0.01.")


@attrs.frozen
class OutageCapacity(DrawsMetric):
    """The rate that capacity falls below with the given `probability`."""

    unit: ClassVar[str] = "bit/s/Hz"

    snr_db: float = attrs.field(validator=SNR_DB)
    probability: float = attrs.field(validator=PROBABILITY)

    def from_draws(self, draws: Draws) -> Array:
        """Return each trial's capacity."""
        return draws.capacity(self.snr_db)

    def summary(self, values: Distribution) -> Estimate:
        """Return the quantile."""
        return values.quantile(self.probability)


@attrs.frozen
class OutageProbability(DrawsMetric):
    """The probability that capacity is below `rate`, in bit/s/Hz.

    If no trial is in outage, the result is the 95% upper bound, about 3 / trials, with the route
    "upper bound". Likewise a "lower bound" if all are.
    """

    snr_db: float = attrs.field(validator=SNR_DB)
    rate: float = attrs.field(validator=fields.real(0))

    def from_draws(self, draws: Draws) -> Array:
        """Return 1 for each trial in outage, and 0 for the others."""
        return (draws.capacity(self.snr_db) < self.rate).astype(float)

    def _finish(self, tally: Any, reference: Any) -> Estimate:
        if not isinstance(tally, Moments) or tally.scatter[0, 0]:
            return super()._finish(tally, reference)
        bound = -math.expm1(math.log(0.05) / tally.count)
        if tally.means[0]:
            return Estimate(1 - bound, bound / Z95, "lower bound")
        return Estimate(bound, bound / Z95, "upper bound")
