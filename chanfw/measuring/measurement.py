"""The choice of how to run a metric."""

from chanfw.measuring.base import CovarianceMetric, Metric, ModelMetric
from chanfw.measuring.of_covariance import OfCovariance
from chanfw.measuring.of_model import OfModel
from chanfw.measuring.of_trials import Measurement
from chanfw.members import supplies


def measurement(metric: Metric) -> Measurement:
    """Return the way to run a metric."""
    if isinstance(metric, CovarianceMetric):
        return OfCovariance(metric)
    if isinstance(metric, ModelMetric) and supplies(metric, "on_model", "per_trial", "from_draws"):
        return OfModel(metric)
    return Measurement(metric)
