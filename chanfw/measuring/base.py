"""The `Metric` contract."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from chanfw import limits
from chanfw.errors import ContractError, brief
from chanfw.link.link import Link
from chanfw.measuring.draws import Draws
from chanfw.measuring.tallies import CovarianceSums, Distribution, Estimate, Moments, Tally
from chanfw.prepared.generator import ChannelGenerator, checked_covariance
from chanfw.values import Array, Component, returned, supplies


class Metric(Component, ABC):
    """A number that describes a channel model.

    Implement `per_trial`; the result is then its mean and standard error. You may supply `unit`,
    `summary`, `from_draws` and `exact`. A metric of two models has a parameter `reference`, the
    name of the other model, and supplies `compare`.
    """

    kind: ClassVar[str] = "metric"

    @abstractmethod
    def per_trial(self, channels: Array) -> Array:
        """Return one real number for each matrix of shape (size, rx, tx)."""

    def from_draws(self, draws: Draws) -> Array:
        """Return the same as `per_trial`, from views that are shared with other metrics."""
        return self.per_trial(draws.channels)

    def summary(self, values: Distribution) -> Estimate:
        """Reduce all trials' values to the result."""
        return values.mean()

    def compare(self, values: Distribution, reference: Distribution) -> Estimate:
        """Reduce the values of a model and of the reference model to the result."""
        raise ContractError(f"{type(self).__name__} has a reference. Implement compare for it.")

    def exact(self, link: Link, model: ChannelGenerator) -> Estimate | None:
        """Return the result without any trials, or `None` to have it estimated."""
        return None

    # The members below are how a scenario runs a metric, whichever members it has.

    @property
    def _reference(self) -> str | None:
        return getattr(self, "reference", None)

    @cached_property
    def _member(self) -> str:
        return "from_draws" if supplies(self, "from_draws", "per_trial") else "per_trial"

    @cached_property
    def _keeps_values(self) -> bool:
        return type(self).summary is not Metric.summary or self._reference is not None

    def _values(self, draws: Draws) -> Array:
        given = (
            self.from_draws(draws)
            if self._member == "from_draws"
            else self.per_trial(draws.channels)
        )
        return returned(self, self._member, given, (draws.size,), real=True).astype(
            float, copy=False
        )

    def _known(self, link: Link, model: ChannelGenerator) -> Estimate | Tally | None:
        """Return what is known without trials."""
        known = self.exact(link, model) if supplies(self, "exact", "per_trial") else None
        if known is None:
            return None
        result = self._checked("exact", known)
        return result._replace(route="exact") if result.route == "monte-carlo" else result

    def _tally(self, draws: Draws) -> Tally:
        values = self._values(draws)
        return Distribution.of(values) if self._keeps_values else Moments.of(values)

    def _finish(self, tally: Any, reference: Any) -> Estimate:
        if reference is not None:
            return self._checked("compare", self.compare(tally, reference))
        return (
            self._checked("summary", self.summary(tally))
            if self._keeps_values
            else Moments.estimate(tally)
        )

    def _checked(self, member: str, result: Any) -> Estimate:
        if isinstance(result, tuple) and 2 <= len(result) <= 4:
            estimate = Estimate(*result)
            value = returned(self, member, estimate.value, (), real=True)
            if estimate.stderr >= 0:
                return estimate._replace(value=float(value), stderr=float(estimate.stderr))
        raise ContractError(
            f"{type(self).__name__}.{member} returned {brief(result)}. Return "
            "Estimate(value, stderr), with a standard error of at least 0."
        )


class DrawsMetric(Metric):
    """A built-in metric, which is written in terms of `Draws`."""

    def per_trial(self, channels: ArrayLike) -> Array:
        """Return one number for each matrix of shape (..., rx, tx)."""
        return np.array(self.from_draws(Draws.of(channels))).reshape(np.shape(channels)[:-2])


class CovarianceMetric(Metric):
    """A metric of the covariance of vec H. Implement `of_covariance` in place of `per_trial`.

    Declared covariances give an exact result. Others are estimated from the trials, with a
    jackknife standard error.
    """

    @abstractmethod
    def of_covariance(self, covariance: Array, reference: Array | None) -> float:
        """Return the value. `reference` is the reference model's covariance, if one is named."""

    def per_trial(self, channels: Array) -> Array:
        """Refuse: a single trial has no covariance."""
        raise ContractError(f"{type(self).__name__} has no value for one trial. Use of_covariance.")

    def _known(self, link: Link, model: ChannelGenerator) -> Estimate | Tally | None:
        if supplies(model, "covariance", "draw"):
            return CovarianceSums(checked_covariance(model, link)[None], np.ones(1, int))
        size = math.prod(link.shape)
        remedy = f"Use fewer antennas, or give {type(model).__name__} a covariance method"
        limits.check_memory("The estimate of the covariance", (128, size, size), 16, remedy)
        return None

    def _tally(self, draws: Draws) -> Tally:
        return CovarianceSums.of(draws.channels)

    def _finish(self, tally: Any, reference: Any) -> Estimate:
        def value(without: int | None) -> float:
            given = self.of_covariance(tally.mean(without), reference and reference.mean(without))
            return float(returned(self, "of_covariance", given, (), real=True))

        counts = max((each.counts for each in (tally, reference) if each), key=len)
        if len(counts) == 1:
            return Estimate(value(None), 0.0, "exact")
        groups = np.flatnonzero(counts).tolist()
        if len(groups) < 2:
            return Estimate(value(None), math.inf)
        return Estimate(
            value(None), float(np.std([value(g) for g in groups]) * math.sqrt(len(groups) - 1))
        )
