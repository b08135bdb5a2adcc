"""The `Metric` contract."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from chanfw.base import Array, ChanfwError, Component, ContractError
from chanfw.base.members import guard_member, withdraw
from chanfw.generators.generator import ChannelGenerator
from chanfw.generators.prepared import PreparedModel
from chanfw.link.link import Link
from chanfw.metrics.draws import Draws
from chanfw.metrics.tallies import Distribution, Estimate


def _by_draws(self: Metric, channels: ArrayLike) -> Array:
    """Return one number for each matrix of shape (..., rx, tx)."""
    return np.array(self.from_draws(Draws.of(channels))).reshape(np.shape(channels)[:-2])


class Metric(Component, ABC):
    """A number that describes a channel model.

    Implement `per_trial`; the result is then its mean and standard error. You may supply `unit`,
    `counts_events`, `summary`, `from_draws`, `control_variates` and `exact`. A metric of two
    models has a parameter `reference`, the name of the other model, and supplies `compare`.
    `exact` is asked about a cell, a gain, a distance or squint only if `exact_on_any_link` is set.
    With `warns_of_bound`, an upper bound in place of a value comes with a warning.
    """

    kind: ClassVar[str] = "metric"
    exact_on_any_link: ClassVar[bool] = False

    @override
    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        defining = ("per_trial", "from_draws", "summary", "compare", "of_covariance")
        withdraw(cls, "exact", defining, Metric.exact)
        withdraw(cls, "from_draws", ("per_trial",), Metric.from_draws)
        withdraw(cls, "per_trial", ("from_draws",), _by_draws)
        for name in defining:
            guard_member(cls, name, Metric)

    @abstractmethod
    def per_trial(self, channels: Array) -> Array:
        """Return one real number for each matrix of shape (size, rx, tx)."""

    def from_draws(self, draws: Draws) -> Array:
        """Return the same as `per_trial`, from views that are shared with other metrics."""
        return self.per_trial(draws.channels)

    def control_variates(self, draws: Draws) -> Array | None:
        """Return rows of one number a trial, each with a true mean of 0, to regress the mean on."""
        return None

    def summary(self, values: Distribution) -> Estimate:
        """Reduce all trials' values to the result."""
        return values.mean()

    def compare(self, values: Distribution, reference: Distribution) -> Estimate:
        """Reduce the values of a model and of the reference model to the result."""
        raise ContractError(f"{type(self).__name__} has a reference. Implement compare for it.")

    def exact(self, link: Link, model: ChannelGenerator) -> Estimate | None:
        """Return the result without any trials, or `None` to have it estimated."""
        return None


class DrawsMetric(Metric):
    """A built-in metric, which is written in terms of `Draws`."""

    per_trial = _by_draws


class CovarianceMetric(Metric):
    """A metric of the covariance of vec H. Implement `of_covariance` in place of `per_trial`.

    Exact covariances give an exact result. Others are estimated from the trials, with a
    jackknife error that covers the bias of their noise.
    """

    @abstractmethod
    def of_covariance(self, covariance: Array, reference: Array | None) -> float:
        """Return the value. `reference` is the reference model's covariance, if one is named."""

    @override
    def per_trial(self, channels: Array) -> Array:
        """Refuse: a single trial has no covariance."""
        raise ContractError(f"{type(self).__name__} has no value for one trial. Use of_covariance.")


class PreparedMetric(ABC):
    """A metric for one model on one link: a function of the means of some statistics.

    It is shared between threads, and is pickled for workers.
    """

    served: Sequence[int] = ()
    """The index in the cell of each user that `by_user` gives, if those are not all."""
    many_statistics: bool = False
    """Whether they are too many to keep their covariance. A jackknife then gives the error."""

    @abstractmethod
    def statistics(self, draws: Draws) -> Array:
        """Return rows of one real number a trial: shape (statistics, size)."""

    def known_means(self) -> Array | None:
        """Return the statistics' true means, if a closed form gives them."""
        return None

    def value(self, means: Array) -> float:
        """Return the result, which by default is the first mean. Its error follows from theirs."""
        return float(means[0])

    def by_user(self, means: Array) -> Array | None:
        """Return each user's own value, if there are users."""
        return None

    def heavy_tailed(self, means: Array, deviations: Array) -> bool:
        """Tell whether rare trials carry a statistic's mean, given the spread of each."""
        return False


class ModelMetric(Metric):
    """A metric that must know the model and its link. Implement `on_model`, not `per_trial`."""

    @abstractmethod
    def on_model(
        self, model: PreparedModel, models: Mapping[str, ChannelGenerator]
    ) -> PreparedMetric:
        """Return the metric for a model, or refuse it. `models` are all of the scenario's."""

    @override
    def per_trial(self, channels: Array) -> Array:
        """Refuse: matrices alone do not say enough."""
        raise ChanfwError(
            f"{type(self).__name__} needs a model and its link, not just matrices. Measure it in a "
            "Scenario."
        )
