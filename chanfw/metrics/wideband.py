"""Capacity over a band."""

from __future__ import annotations

import itertools
import math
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

USUAL_GRID = 64


def grid_size(cycles: float, fades: bool) -> int:
    """Return the subcarriers for a response that turns so many times across the band.

    The logarithm has harmonics of those turns. Random phases average the high ones out, and a
    prime count keeps whole numbers of turns from falling on the grid.
    """
    wanted = math.ceil(min(8 * cycles, 2**12) if fades else min(128 * cycles, 2**16))
    if wanted <= USUAL_GRID:
        return USUAL_GRID
    return next(
        n for n in itertools.count(wanted) if all(n % k for k in range(2, math.isqrt(n) + 1))
    )


@attrs.frozen
class WidebandCapacity(DrawsMetric):
    """Capacity averaged over even `subcarriers` across a band, each with the same power.

    The result is the mean over trials, or with `probability` the outage capacity. By default there
    are 64 subcarriers, or more where the link's delays need them to show the whole band.
    """

    unit: ClassVar[str] = "bit/s/Hz"

    snr_db: float = attrs.field(validator=SNR_DB)
    bandwidth_hz: float = attrs.field(validator=fields.rate())
    subcarriers: int | None = attrs.field(
        default=None, validator=fields.integer(1, 2**16, optional=True)
    )
    probability: float | None = attrs.field(
        default=None, kw_only=True, validator=fields.real(above=0, below=1, optional=True)
    )

    @override
    def from_draws(self, draws: Draws) -> Array:
        """Return each trial's mean over the band."""
        count = self.subcarriers or grid_size(self.bandwidth_hz * draws.delay_span_s, draws.fades)
        numbers = np.arange(count) - (count // 2 if self.subcarriers else count / 2)
        own = draws.precise(scale := draws.snr_per_antenna(self.snr_db)).distinct
        total = np.zeros(own.size)
        for response in own.responses(numbers * (self.bandwidth_hz / count)):
            matrices = response.swapaxes(0, 1).reshape(-1, *draws.shape)
            total += singular.of_matrices(matrices).log2det(scale).reshape(-1, own.size).sum(axis=0)
        return np.broadcast_to(total, draws.size) / count

    @override
    def summary(self, values: Distribution) -> Estimate:
        """Return the mean or the quantile."""
        return values.mean() if self.probability is None else values.quantile(self.probability)
