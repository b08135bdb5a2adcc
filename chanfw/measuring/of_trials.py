"""Running a metric, whichever members it has: what is known, chunks of trials, and the result."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from chanfw.errors import ContractError, brief
from chanfw.link.cell import Cell
from chanfw.link.link import Link
from chanfw.measuring.base import Metric
from chanfw.measuring.draws import Draws
from chanfw.measuring.tallies import Z95, Distribution, Estimate, Moments, Tally
from chanfw.members import returned, supplies
from chanfw.prepared import estimates
from chanfw.prepared.generator import ChannelGenerator
from chanfw.values import Array


class Measurement:
    """A metric of single trials. `measurement(metric)` makes it."""

    def __init__(self, metric: Metric) -> None:
        self.metric = metric
        self.reference: str | None = getattr(metric, "reference", None)
        """The name of the model that each is compared with, if any."""
        self._member = "from_draws" if supplies(metric, "from_draws") else "per_trial"
        self._keeps_values = supplies(metric, "summary") or self.reference is not None

    def on(
        self, link: Link | Cell, model: ChannelGenerator, models: Mapping[str, ChannelGenerator]
    ) -> "Measurement":
        """Return the measurement of one of a scenario's models."""
        return self

    def known(self, link: Any, model: ChannelGenerator) -> Estimate | Tally | None:
        """Return what is known without trials. Nothing is exact that rests on an estimate."""
        if self.reference is not None or not supplies(self.metric, "exact"):
            return None
        declared = supplies(self.metric, "exact_on_any_link", "exact")
        plain = not (isinstance(link, Cell) or link.gain_db or link.beam_squint or link.near)
        if not (plain or (declared and self.metric.exact_on_any_link)):
            return None
        with estimates.watching() as used:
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
        added = plain * math.sqrt(tally.count / estimates.TRIALS)
        return result._replace(stderr=math.hypot(result.stderr, added))

    def first_values(self, tally: Any) -> Array | None:
        """Return the values of the first trials, if single trials have values."""
        return getattr(tally, "head", None)

    def by_user(self, tally: Any) -> tuple[float, ...] | None:
        """Return each user's own value, if the metric has such."""
        return None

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
