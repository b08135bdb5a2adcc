"""Capacity with the channel known at the transmitter."""

from __future__ import annotations

from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from chanfw.base import Array
from chanfw.metrics.base import DrawsMetric
from chanfw.metrics.draws import SNR_DB, Draws


@attrs.frozen
class WaterFillingCapacity(DrawsMetric):
    """Mean capacity when each trial's total power is water-filled over its eigenmodes.

    >>> WaterFillingCapacity(snr_db=0).per_trial(np.diag([1.0, 0.1])[None]).round(9)
    array([1.])
    """

    unit: ClassVar[str] = "bit/s/Hz"

    snr_db: float = attrs.field(validator=SNR_DB)

    @override
    def from_draws(self, draws: Draws) -> Array:
        """Return each trial's capacity."""
        gains = np.maximum(draws.precise(10 ** (self.snr_db / 10)).eigenvalues, 1e-200)
        counts = np.arange(1, gains.shape[1] + 1)
        # The true water level is the lowest of those that fill the strongest k modes.
        # Counting it from the strongest mode's floor keeps the digits of a low SNR.
        floors = 1 / gains - 1 / gains[:, :1]
        levels = (10 ** (self.snr_db / 10) + np.cumsum(floors, axis=1)) / counts
        powers = np.maximum(levels.min(axis=1, keepdims=True) - floors, 0)
        return np.asarray(np.log1p(powers * gains).sum(axis=1) / np.log(2))
