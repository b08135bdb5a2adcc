"""Distances between two models."""

from __future__ import annotations

import math

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array
from chanfw.metrics.base import CovarianceMetric, DrawsMetric
from chanfw.metrics.draws import SNR_DB, Draws
from chanfw.metrics.tallies import Distribution, Estimate

_NAME = fields.instance(str)


@attrs.frozen
class CovarianceDistance(CovarianceMetric):
    """Ψ = ‖C_ref - C‖ / ‖C_ref‖ in the Frobenius norm (Forenza, Love and Heath (35)).

    `reference` names one of the scenario's models.

    >>> CovarianceDistance("exact").of_covariance(2 * np.eye(3), np.eye(3))
    1.0
    """

    reference: str = attrs.field(validator=_NAME)

    @override
    def of_covariance(self, covariance: Array, reference: Array | None) -> float:
        """Return the distance between two matrices."""
        other = np.asarray(reference)
        return float(np.linalg.norm(other - covariance) / np.linalg.norm(other))


@attrs.frozen
class CorrelationMatrixDistance(CovarianceMetric):
    """CMD = 1 - tr(C_ref C) / (‖C_ref‖ ‖C‖): 0 for equal structure, whatever the scale.

    `reference` names one of the scenario's models.

    >>> CorrelationMatrixDistance("exact").of_covariance(np.diag([1, 0]), np.diag([0, 1]))
    1.0
    """

    reference: str = attrs.field(validator=_NAME)

    @override
    def of_covariance(self, covariance: Array, reference: Array | None) -> float:
        """Return the distance between two matrices."""
        other = np.asarray(reference)
        overlap = np.vdot(other, covariance).real
        return max(0.0, float(1 - overlap / (np.linalg.norm(other) * np.linalg.norm(covariance))))


@attrs.frozen
class PdfDistance(DrawsMetric):
    """D_pdf: half the area between two capacity densities (Forenza, Love and Heath (37)).

    The densities are histograms with `bins` common bins. Two samples of one model differ too,
    by the `noise_floor` that is reported beside the value; a value near it shows no difference.
    """

    snr_db: float = attrs.field(validator=SNR_DB)
    reference: str = attrs.field(validator=_NAME)
    bins: int = attrs.field(default=40, validator=fields.integer(2, 10_000))

    @override
    def from_draws(self, draws: Draws) -> Array:
        """Return each trial's capacity."""
        return draws.capacity(self.snr_db)

    @override
    def compare(self, values: Distribution, reference: Distribution) -> Estimate:
        """Return the distance, with its error and noise floor from a parametric bootstrap."""
        samples = (values, reference)
        ends = np.concatenate([sample.extent for sample in samples])
        edges = np.linspace(ends.min(), ends.max(), self.bins + 1)[1:-1]
        own, other = (np.diff(sample.cdf(edges), prepend=0, append=1).clip(0) for sample in samples)
        pooled = (values.count * own + reference.count * other) / (values.count + reference.count)
        rng = np.random.default_rng(0)

        def resampled(first: Array, second: Array) -> Array:
            a, b = (
                rng.multinomial(s.count, p, 400) / s.count
                for s, p in zip(samples, (first, second), strict=True)
            )
            return np.asarray(abs(a - b).sum(axis=1) / 2)

        floor = float(resampled(pooled, pooled).mean())
        if values is reference:
            return Estimate(0.0, 0.0, "reference", floor)
        stderr = float(resampled(own, other).std()) if values.count > 1 else math.inf
        return Estimate(float(abs(own - other).sum() / 2), stderr, noise_floor=floor)
