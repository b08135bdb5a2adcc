"""Capacity over a band."""

from typing import ClassVar

import attrs
import numpy as np

from chanfw import fields
from chanfw.measuring.base import DrawsMetric
from chanfw.measuring.draws import SNR_DB, Draws
from chanfw.measuring.tallies import Distribution, Estimate
from chanfw.numerics import singular
from chanfw.values import Array


@attrs.frozen
class WidebandCapacity(DrawsMetric):
    """Capacity averaged over even `subcarriers` across a band, each with the same power.

    The result is the mean over trials, or with `probability` the outage capacity.
    """

    unit: ClassVar[str] = "bit/s/Hz"

    snr_db: float = attrs.field(validator=SNR_DB)
    bandwidth_hz: float = attrs.field(validator=fields.real(above=0))
    subcarriers: int = attrs.field(default=64, validator=fields.integer(1, 2**16))
    probability: float | None = attrs.field(
        default=None, kw_only=True, validator=fields.real(above=0, below=1, optional=True)
    )

    def from_draws(self, draws: Draws) -> Array:
        """Return each trial's mean over the band."""
        numbers = np.arange(self.subcarriers) - self.subcarriers // 2
        total = np.zeros(draws.size)
        for group in np.array_split(numbers, -(-self.subcarriers // 4)):
            response = draws.frequency_response(group * (self.bandwidth_hz / self.subcarriers))
            capacity = singular.of_matrices(response.reshape(-1, *draws.shape)).log2det(
                draws._scale(self.snr_db)
            )
            total += capacity.reshape(draws.size, -1).sum(axis=1)
        return total / self.subcarriers

    def summary(self, values: Distribution) -> Estimate:
        """Return the mean or the quantile."""
        return values.mean() if self.probability is None else values.quantile(self.probability)
