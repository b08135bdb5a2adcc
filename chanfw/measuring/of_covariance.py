"""Running a `CovarianceMetric`."""

import math
from typing import Any

import numpy as np
from typing_extensions import override

from chanfw import limits
from chanfw.measuring.base import CovarianceMetric
from chanfw.measuring.draws import Draws
from chanfw.measuring.of_trials import Measurement
from chanfw.measuring.tallies import CovarianceSums, Estimate, Tally
from chanfw.members import returned
from chanfw.prepared import estimates
from chanfw.prepared.generator import ChannelGenerator, prepare
from chanfw.values import Array

_BIAS = 1.1  # times the bias, as a standard error: its 95% interval reaches 0 from pure noise


class OfCovariance(Measurement):
    """Exact where the covariance is, and otherwise with a jackknife error."""

    metric: CovarianceMetric

    @override
    def known(self, link: Any, model: ChannelGenerator) -> Estimate | Tally | None:
        if (own := super().known(link, model)) is not None:
            return own
        if (prepared := prepare(model, link)).exact:
            with estimates.watching() as used:
                covariance = prepared.covariance()
            if not used:
                return CovarianceSums(covariance[None], np.ones(1, int))
        size = math.prod(link.shape)
        remedy = f"Use fewer antennas, or give {type(model).__name__} a covariance method"
        limits.check_memory("The estimate of the covariance", (128, size, size), 16, remedy)
        return None

    @override
    def tally(self, draws: Draws) -> Tally:
        return CovarianceSums.of(draws.channels)

    @override
    def footprint(self, shape: tuple[int, int], trials: int) -> int:
        return 1024 * math.prod(shape) ** 2

    def _value(self, covariance: Array, reference: Array | None) -> float:
        given = self.metric.of_covariance(covariance, reference)
        return float(returned(self.metric, "of_covariance", given, (), real=True))

    @override
    def finish(self, tally: Any, reference: Any, *, estimated: bool = False) -> Estimate:
        def value(without: int | None) -> float:
            return self._value(tally.mean(without), reference and reference.mean(without))

        whole, counts = (
            value(None),
            max((each.counts for each in (tally, reference) if each), key=len),
        )
        if len(counts) == 1:
            return Estimate(whole, 0.0, "exact")
        if len(groups := np.flatnonzero(counts).tolist()) < 2:
            return Estimate(whole, math.inf)
        others = np.array([value(group) for group in groups])
        if tally is reference and abs(others - whole).max() < 1e-12:
            return Estimate(whole, 0.0, "reference")
        variance = 1 + estimated * counts.sum() / estimates.TRIALS
        error = others.std() * math.sqrt((len(groups) - 1) * variance)
        bias = abs(others.mean() - whole) * (len(groups) - 1) * variance
        floor = None if reference is None else self._floor(tally, reference, math.sqrt(variance))
        return Estimate(whole, float(error + _BIAS * bias), noise_floor=floor)

    def _floor(self, tally: CovarianceSums, reference: CovarianceSums, scale: float) -> float:
        """Return the mean value between covariances that differ by such noise alone."""
        rng, centre = np.random.default_rng(0), reference.mean()
        pairs = (
            [centre + scale * each.noise(rng) for each in (tally, reference)] for _ in range(8)
        )
        return float(np.mean([self._value(*pair) for pair in pairs]))
