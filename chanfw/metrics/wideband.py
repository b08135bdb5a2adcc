"""Capacity over a band."""

from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array
from chanfw.metrics.base import DrawsMetric
from chanfw.metrics.draws import SNR_DB, Draws
from chanfw.metrics.tallies import Distribution, Estimate
from chanfw.numerics import singular


@attrs.frozen
class WidebandCapacity(DrawsMetric):
    """Capacity averaged over even `subcarriers` across a band, each with the same power.

    The result is the mean over trials, or with `probability` the outage capacity.
    """

    unit: ClassVar[str] = "bit/s/Hz"

    snr_db: float = attrs.field(validator=SNR_DB)
    bandwidth_hz: float = attrs.field(validator=fields.rate())
    subcarriers: int = attrs.field(default=64, validator=fields.integer(1, 2**16))
    probability: float | None = attrs.field(
        default=None, kw_only=True, validator=fields.real(above=0, below=1, optional=True)
    )

    @override
    def from_draws(self, draws: Draws) -> Array:
        """Return each trial's mean over the band."""
        numbers = np.arange(self.subcarriers) - self.subcarriers // 2
        own, scale = draws.distinct, draws.snr_per_antenna(self.snr_db)
        total = np.zeros(own.size)
        for response in own.responses(numbers * (self.bandwidth_hz / self.subcarriers)):
            matrices = response.swapaxes(0, 1).reshape(-1, *draws.shape)
            total += singular.of_matrices(matrices).log2det(scale).reshape(-1, own.size).sum(axis=0)
        return np.broadcast_to(total, draws.size) / self.subcarriers

    @override
    def summary(self, values: Distribution) -> Estimate:
        """Return the mean or the quantile."""
        return values.mean() if self.probability is None else values.quantile(self.probability)
