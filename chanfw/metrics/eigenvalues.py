"""Statistics of the eigenvalues of H Hᴴ."""

from __future__ import annotations

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array
from chanfw.metrics.base import DrawsMetric
from chanfw.metrics.draws import SNR_DB, Draws
from chanfw.metrics.tallies import Distribution, Estimate


@attrs.frozen
class Eigenvalue(DrawsMetric):
    """The mean of one eigenvalue of H Hᴴ, or with `probability` its quantile.

    `index` 0 is the largest, and -1 the smallest of the min(rx, tx).
    """

    index: int = attrs.field(default=0, validator=fields.integer())
    probability: float | None = attrs.field(
        default=None, validator=fields.real(above=0, below=1, optional=True)
    )

    @override
    def from_draws(self, draws: Draws) -> Array:
        """Return each trial's eigenvalue."""
        count = min(draws.shape)
        return draws.eigenvalues[
            :, fields.integer(-count, count - 1).on("Eigenvalue.index", self.index)
        ]

    @override
    def summary(self, values: Distribution) -> Estimate:
        """Return the mean or the quantile."""
        return values.mean() if self.probability is None else values.quantile(self.probability)


@attrs.frozen
class DegreesOfFreedom(DrawsMetric):
    """The effective number of parallel channels: the bits gained by doubling the SNR.

    It is the mean of Σ x / (1 + x) over the eigenmodes' SNRs x = snr / n_tx · λ, so a mode counts
    as far as it is active (Zhao's thesis 4.2.3).
    """

    snr_db: float = attrs.field(validator=SNR_DB)

    @override
    def from_draws(self, draws: Draws) -> Array:
        """Return each trial's sum."""
        ratios = draws.eigenvalues * draws.snr_per_antenna(self.snr_db)
        return np.asarray((ratios / (1 + ratios)).sum(axis=1))
