"""Outage capacity and outage probability."""

from __future__ import annotations

from typing import ClassVar

import attrs
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array
from chanfw.metrics.base import DrawsMetric
from chanfw.metrics.draws import SNR_DB, Draws
from chanfw.metrics.tallies import Distribution, Estimate

PROBABILITY = fields.real(above=0, below=1, hint="Write 1% as 0.01.")


@attrs.frozen
class OutageCapacity(DrawsMetric):
    """The rate that capacity falls below with the given `probability`."""

    unit: ClassVar[str] = "bit/s/Hz"

    snr_db: float = attrs.field(validator=SNR_DB)
    probability: float = attrs.field(validator=PROBABILITY)

    @override
    def from_draws(self, draws: Draws) -> Array:
        """Return each trial's capacity."""
        return draws.capacity(self.snr_db)

    @override
    def summary(self, values: Distribution) -> Estimate:
        """Return the quantile."""
        return values.quantile(self.probability)


@attrs.frozen
class OutageProbability(DrawsMetric):
    """The probability that capacity is below `rate`, in bit/s/Hz.

    If no trial is in outage, the result is the 95% upper bound, about 3 / trials, with the route
    "upper bound". Likewise a "lower bound" if all are.
    """

    counts_events: ClassVar[bool] = True

    snr_db: float = attrs.field(validator=SNR_DB)
    rate: float = attrs.field(validator=fields.real(0))

    @override
    def from_draws(self, draws: Draws) -> Array:
        """Return 1 for each trial in outage, and 0 for the others."""
        return (draws.capacity(self.snr_db) < self.rate).astype(float)
