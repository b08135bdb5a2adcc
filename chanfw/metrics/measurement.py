"""Running a metric, whichever members it has: what is known, chunks of trials, and the result."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from typing_extensions import override

from chanfw.base import Array, ContractError, brief, limits, returned, supplies
from chanfw.generators.generator import ChannelGenerator, prepare
from chanfw.generators.prepared import ESTIMATE_TRIALS, watching_estimates
from chanfw.link.grid import LinkGrid
from chanfw.link.link import Link
from chanfw.metrics.base import CovarianceMetric, Metric, ModelMetric, PreparedMetric
from chanfw.metrics.draws import Draws
from chanfw.metrics.tallies import (
    HEAVY_TAILED,
    Z95,
    Distribution,
    Estimate,
    GroupSums,
    Moments,
    Tally,
)

_BIAS = 1.1  # times the bias, as a standard error: its 95% interval reaches 0 from pure noise


class Measurement:
    """A metric of single trials. `measurement(metric)` makes it."""

    def __init__(self, metric: Metric) -> None:
        self.metric = metric
        self.reference: str | None = getattr(metric, "reference", None)
        """The name of the model that each is compared with, if any."""
        self._member = "from_draws" if supplies(metric, "from_draws") else "per_trial"
        self._keeps_values = supplies(metric, "summary") or self.reference is not None

    def on(
        self, link: Link | LinkGrid, model: ChannelGenerator, models: Mapping[str, ChannelGenerator]
    ) -> "Measurement":
        """Return the measurement of one of a scenario's models."""
        return self

    def known(self, link: Any, model: ChannelGenerator) -> Estimate | Tally | None:
        """Return what is known without trials. Nothing is exact that rests on an estimate."""
        if self.reference is not None or not supplies(self.metric, "exact"):
            return None
        declared = supplies(self.metric, "exact_on_any_link", "exact")
        plain = (
            isinstance(link, Link) and link.amplitude == 1 and not (link.beam_squint or link.near)
        )
        if not (plain or (declared and self.metric.exact_on_any_link)):
            return None
        with watching_estimates() as used:
            known = self.metric.exact(link, model)
        if known is None:
            return None
        result = self._checked("exact", known)
        if result.route not in ("monte-carlo", "exact"):
            return result
        return None if used else result._replace(route="exact")

    def values(self, draws: Draws) -> Array:
        """Return the checked number of each trial."""
        given = getattr(self.metric, self._member)(
            draws if self._member == "from_draws" else draws.channels
        )
        values = returned(self.metric, self._member, given, (draws.size,), real=True)
        return values.astype(float, copy=False)

    def tally(self, draws: Draws) -> Tally:
        """Summarise a chunk of trials."""
        values = self.values(draws)
        if self._keeps_values:
            return Distribution.of(values)
        member = self.metric.control_variates  # a metric may have a flag of that name
        if (rows := member(draws) if callable(member) else None) is not None:
            shape = (len(np.atleast_2d(rows)), draws.size)
            rows = returned(self.metric, "control_variates", rows, shape, real=True)
        return Moments.of(values, rows)

    def footprint(self, shape: tuple[int, int], trials: int) -> int:
        """Return about how many bytes its tallies take while a run is under way."""
        return 32 * min(trials, 2**18 if self._keeps_values else 2**14)

    def finish(self, tally: Any, reference: Any, *, estimated: bool = False) -> Estimate:
        """Return the result. A model that is `estimated` adds the noise of its own set-up."""
        if reference is not None:
            result = self._checked("compare", self.metric.compare(tally, reference))
        elif self._keeps_values:
            result = self._checked("summary", self.metric.summary(tally))
        else:
            result = tally.estimate()
            constant = not tally.scatter[0, 0] and result.value in (0, 1)
            if constant and getattr(self.metric, "counts_events", False):
                return bound(tally.count, every=bool(result.value))
        if not estimated:
            return result
        plain = result.stderr
        if isinstance(tally, Moments):  # control variates cannot take that noise away
            plain = math.sqrt(tally.scatter[0, 0]) / tally.count
        added = plain * math.sqrt(tally.count / ESTIMATE_TRIALS)
        return result._replace(stderr=math.hypot(result.stderr, added))

    def first_values(self, tally: Any) -> Array | None:
        """Return the values of the first trials, if single trials have values."""
        return getattr(tally, "head", None)

    def by_user(self, tally: Any) -> tuple[float, ...] | None:
        """Return each user's own value, if the metric has such."""
        return None

    def served(self, count: int) -> tuple[int, ...]:
        """Return the index in the cell of each of the `count` users that have a value."""
        return tuple(range(count))

    def _checked(self, member: str, result: Any) -> Estimate:
        if isinstance(result, tuple) and 2 <= len(result) <= 4:
            estimate = Estimate(*result)
            value = returned(self.metric, member, estimate.value, (), real=True)
            if estimate.stderr >= 0:
                return estimate._replace(value=float(value), stderr=float(estimate.stderr))
        raise ContractError(
            f"{type(self.metric).__name__}.{member} returned {brief(result)}. Return "
            "Estimate(value, stderr), with a standard error of at least 0."
        )


def bound(trials: int, *, every: bool) -> Estimate:
    """Return the 95% bound on the probability of what happened in no trial, or in `every` one."""
    bound = -math.expm1(math.log(0.05) / trials)
    if every:
        return Estimate(1 - bound, bound / Z95, "lower bound")
    return Estimate(bound, bound / Z95, "upper bound")


class OfCovariance(Measurement):
    """Exact where the covariance is, and otherwise with a jackknife error."""

    metric: CovarianceMetric

    @override
    def known(self, link: Any, model: ChannelGenerator) -> Estimate | Tally | None:
        if (own := super().known(link, model)) is not None:
            return own
        if (prepared := prepare(model, link)).exact:
            with watching_estimates() as used:
                covariance = prepared.covariance()
            if not used:
                return GroupSums(covariance[None], np.ones(1, int))
        size = math.prod(link.shape)
        remedy = f"Use fewer antennas, or give {type(model).__name__} a covariance method"
        limits.check_memory("The estimate of the covariance", (128, size, size), 16, remedy)
        return None

    @override
    def tally(self, draws: Draws) -> Tally:
        return GroupSums.of(draws.channels)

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

        whole = value(None)
        counts = max((each.counts for each in (tally, reference) if each), key=len)
        if len(counts) == 1:
            return Estimate(whole, 0.0, "exact")
        if len(groups := np.flatnonzero(counts).tolist()) < 2:
            return Estimate(whole, math.inf)
        others = np.array([value(group) for group in groups])
        if tally is reference and abs(others - whole).max() < 1e-12:
            return Estimate(whole, 0.0, "reference")
        variance = 1 + estimated * counts.sum() / ESTIMATE_TRIALS
        error = others.std() * math.sqrt((len(groups) - 1) * variance)
        bias = abs(others.mean() - whole) * (len(groups) - 1) * variance
        floor = None if reference is None else self._floor(tally, reference, math.sqrt(variance))
        return Estimate(whole, float(error + _BIAS * bias), noise_floor=floor)

    def _floor(self, tally: GroupSums, reference: GroupSums, scale: float) -> float:
        """Return the mean value between covariances that differ by such noise alone."""
        rng, centre = np.random.default_rng(0), reference.mean()
        pairs = (
            [centre + scale * each.noise(rng) for each in (tally, reference)] for _ in range(8)
        )
        return float(np.mean([self._value(*pair) for pair in pairs]))


def _is_mean(prepared: object) -> bool:
    return getattr(type(prepared), "value", None) is PreparedMetric.value


class OfModel(Measurement):
    """A `ModelMetric`. It can run once `on` has prepared it."""

    metric: ModelMetric

    def __init__(self, metric: Metric, prepared: Any = None, estimated: bool = False) -> None:
        super().__init__(metric)
        self._prepared: PreparedMetric = prepared
        self._estimated, self._is_mean = estimated, _is_mean(prepared)

    @override
    def on(
        self, link: Link | LinkGrid, model: ChannelGenerator, models: Mapping[str, ChannelGenerator]
    ) -> Measurement:
        name = type(self.metric).__name__
        with watching_estimates() as used:
            prepared = self.metric.on_model(prepare(model, link), models)
        if not isinstance(prepared, PreparedMetric):
            raise ContractError(
                f"{name}.on_model returned {brief(prepared)}. Return a PreparedMetric."
            )
        if self.reference is not None or (self._keeps_values and not _is_mean(prepared)):
            raise ContractError(
                f"{name} has a reference, or a summary of trials that have no value of their own. "
                "Leave that out, and compute the result in its PreparedMetric."
            )
        return OfModel(self.metric, prepared, bool(used))

    @override
    def known(self, link: Any, model: ChannelGenerator) -> Estimate | Tally | None:
        if (own := super().known(link, model)) is not None or self._keeps_values or self._estimated:
            return own
        with watching_estimates() as used:
            means = self._prepared.known_means()
        if means is None or used:
            return None
        means = returned(self._prepared, "known_means", means, (np.size(means),), real=True)
        return Moments(0, means, np.empty((0, 0)), np.empty(0))

    def _rows(self, draws: Draws) -> Array:
        rows = self._prepared.statistics(draws)
        shape = (len(np.atleast_2d(rows)), draws.size)
        return np.asarray(returned(self._prepared, "statistics", rows, shape, real=True), float)

    @override
    def values(self, draws: Draws) -> Array:
        return np.asarray(self._rows(draws)[0])

    @override
    def tally(self, draws: Draws) -> Tally:
        if self._keeps_values:
            return super().tally(draws)
        rows = self._rows(draws)
        if self._prepared.many_statistics:
            return GroupSums.of_rows(rows)
        limits.check_memory("The statistics' scatter", (len(rows),) * 2, 8, "Use fewer users")
        return Moments.of(rows[0].copy(), rows[1:])

    @override
    def footprint(self, shape: tuple[int, int], trials: int) -> int:
        return super().footprint(shape, trials) + 64 * math.prod(shape) * max(shape)

    def _value(self, means: Array) -> float:
        return float(returned(self._prepared, "value", self._prepared.value(means), (), real=True))

    @override
    def finish(self, tally: Any, reference: Any, *, estimated: bool = False) -> Estimate:
        estimated |= self._estimated
        if self._keeps_values:
            return super().finish(tally, None, estimated=estimated)
        if not tally.count:
            return Estimate(self._value(tally.means), 0.0, "exact")
        variance = 1 + estimated * tally.count / ESTIMATE_TRIALS
        if isinstance(tally, GroupSums):
            value, error = map(float, tally.through(self._value))
            rare = self._prepared.heavy_tailed(tally.mean(), 0 * tally.mean())
            route = "unresolved" if error == math.inf else HEAVY_TAILED if rare else "monte-carlo"
            return Estimate(value, error * math.sqrt(variance), route)
        if self._is_mean:
            first = Moments(tally.count, tally.means[:1], tally.scatter[:1, :1], tally.head)
            return super().finish(first, None, estimated=estimated)
        result = tally.through(self._value)
        deviations = np.sqrt(tally.scatter.diagonal() / tally.count)
        rare = math.isfinite(result.stderr) and self._prepared.heavy_tailed(tally.means, deviations)
        route = HEAVY_TAILED if rare else result.route
        return Estimate(result.value, result.stderr * math.sqrt(variance), route)

    @override
    def first_values(self, tally: Any) -> Array | None:
        return super().first_values(tally) if self._is_mean and tally.count else None

    @override
    def by_user(self, tally: Any) -> tuple[float, ...] | None:
        grouped = isinstance(tally, GroupSums)
        if self._keeps_values:
            return None
        if (values := self._prepared.by_user(tally.mean() if grouped else tally.means)) is None:
            return None
        values = tally.through(self._prepared.by_user)[0] if grouped else values
        checked = returned(self._prepared, "by_user", values, (np.size(values),), real=True)
        return tuple(checked.astype(float).tolist())

    @override
    def served(self, count: int) -> tuple[int, ...]:
        return tuple(self._prepared.served or range(count))


def measurement(metric: Metric) -> Measurement:
    """Return the way to run a metric."""
    if isinstance(metric, CovarianceMetric):
        return OfCovariance(metric)
    if isinstance(metric, ModelMetric) and supplies(metric, "on_model", "per_trial", "from_draws"):
        return OfModel(metric)
    return Measurement(metric)
