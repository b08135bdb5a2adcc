"""Running a `ModelMetric`."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from typing_extensions import override

from chanfw import limits
from chanfw.errors import ContractError, brief
from chanfw.link.cell import Cell
from chanfw.link.link import Link
from chanfw.measuring.base import Metric, ModelMetric, PreparedMetric
from chanfw.measuring.draws import Draws
from chanfw.measuring.of_trials import Measurement
from chanfw.measuring.tallies import Estimate, Moments, Tally
from chanfw.members import returned
from chanfw.prepared import estimates
from chanfw.prepared.generator import ChannelGenerator, prepare
from chanfw.values import Array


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
        self, link: Link | Cell, model: ChannelGenerator, models: Mapping[str, ChannelGenerator]
    ) -> Measurement:
        name = type(self.metric).__name__
        with estimates.watching() as used:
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
        with estimates.watching() as used:
            means = self._prepared.known_means()
        if means is None or used:
            return None
        means = returned(self._prepared, "known_means", means, (np.size(means),), real=True)
        return Moments(0, means, np.empty((0, 0)), np.empty(0))

    def _rows(self, draws: Draws) -> Array:
        rows = self._prepared.statistics(draws)
        shape = (len(np.atleast_2d(rows)), draws.size)
        limits.check_memory("The statistics' scatter", (len(rows),) * 2, 8, "Use fewer users")
        return returned(self._prepared, "statistics", rows, shape, real=True).astype(float)

    @override
    def values(self, draws: Draws) -> Array:
        return np.asarray(self._rows(draws)[0])

    @override
    def tally(self, draws: Draws) -> Tally:
        if self._keeps_values:
            return super().tally(draws)
        rows = self._rows(draws)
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
        if self._is_mean:
            first = Moments(tally.count, tally.means[:1], tally.scatter[:1, :1], tally.head)
            return super().finish(first, None, estimated=estimated)
        result = tally.through(self._value)
        variance = 1 + estimated * tally.count / estimates.TRIALS
        return Estimate(result.value, result.stderr * math.sqrt(variance), result.route)

    @override
    def first_values(self, tally: Any) -> Array | None:
        return tally.head if self._is_mean and tally.count else None

    @override
    def by_user(self, tally: Any) -> tuple[float, ...] | None:
        if self._keeps_values or (values := self._prepared.by_user(tally.means)) is None:
            return None
        checked = returned(self._prepared, "by_user", values, (np.size(values),), real=True)
        return tuple(checked.astype(float).tolist())
