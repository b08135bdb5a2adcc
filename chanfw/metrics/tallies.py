"""Summaries of trials that can be merged, and whose size does not grow with their number."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from chanfw.base import Array, limits
from chanfw.numerics.hermitian import stacked

Z95 = 1.959963984540054
_HEAD = 2**14  # first values, kept for plots of the distribution
_EXACT = 2**18  # values that a distribution keeps one by one
_DROPPED_BITS = 38  # of a double's 52, which leaves bins 2**-14 of their value wide at most
_GROUPS = 16
_FEW = 40  # trials, below which the spread of a mean is itself uncertain
_CURVED = 20  # trials, below which a function of means has too much bias to correct
_STEP = 0.05  # of a standard error, in differences
_RARE = 100  # events, below which their count is not taken to be normal
_THIN = 1000  # the same for the trials beyond a quantile

HEAVY_TAILED = "heavy-tailed"  # the route of a mean that a few rare trials carry


class Estimate(NamedTuple):
    """A metric's value, its standard error, and the route that gave it."""

    value: float
    stderr: float = 0.0
    route: str = "monte-carlo"
    noise_floor: float | None = None


@attrs.frozen(eq=False)
class Moments:
    """The count, means and centred cross products of a value and of its control variates."""

    count: int
    means: Array
    scatter: Array
    head: Array

    @classmethod
    def of(cls, values: Array, controls: Array | None = None) -> Self:
        """Summarise values. Each row of `controls` has a true mean of zero."""
        if controls is None:
            mean = values.sum() / len(values)
            centred = values - mean
            return cls(
                len(values), np.array([mean]), np.array([[centred @ centred]]), values[:_HEAD]
            )
        rows = np.vstack([values, controls])
        means = rows.mean(axis=1)
        rows -= means[:, None]
        return cls(len(values), means, rows @ rows.T, values[:_HEAD])

    def merge(self, other: Self) -> Self:
        """Return the summary of these trials followed by the others (Chan, Golub and LeVeque)."""
        count, step = self.count + other.count, other.means - self.means
        between = step[:, None] * step * (self.count * other.count / count)
        full = len(self.head) >= _HEAD
        head = self.head if full else np.concatenate([self.head, other.head])[:_HEAD]
        means = self.means + step * (other.count / count)
        return type(self)(count, means, self.scatter + other.scatter + between, head)

    def estimate(self) -> Estimate:
        """Return the mean, less its regression on the controls if there are trials enough."""
        controls = len(self.means) - 1
        if self.count < 2:
            return Estimate(float(self.means[0]), math.inf)
        if not controls or self.count < 100 * controls:
            error = self._plain_error()
            route = HEAVY_TAILED if self._rests_on_few(error) else "monte-carlo"
            return Estimate(float(self.means[0]), error, route)
        norms = np.sqrt(self.scatter.diagonal()[1:]).clip(1e-300)
        inverse = np.linalg.pinv(
            self.scatter[1:, 1:] / norms / norms[:, None], rcond=1e-9, hermitian=True
        )
        along, offset = self.scatter[0, 1:] / norms, self.means[1:] / norms
        residual = max(0, self.scatter[0, 0] - along @ inverse @ along) / (
            self.count - controls - 1
        )
        stderr = math.sqrt(residual * (1 / self.count + offset @ inverse @ offset))
        return Estimate(float(self.means[0] - along @ inverse @ offset), stderr, "control-variates")

    def through(self, function: Callable[[Array], float]) -> Estimate:
        """Return a function of all the means, less its bias, with the delta method's error."""
        value = function(self.means)
        if self.count < _CURVED:
            return Estimate(value, math.inf, "unresolved")
        norms = np.sqrt(self.scatter.diagonal()).clip(1e-150)
        variances, axes = np.linalg.eigh(self.scatter / norms / norms[:, None])
        steps = (
            _STEP * norms * (axes * np.sqrt(variances.clip(0) / (self.count - 1) / self.count)).T
        )
        above, below = (
            np.array([function(self.means + s) for s in each]) for each in (steps, -steps)
        )
        bias = (above + below - 2 * value).sum() / (2 * _STEP**2)
        error = np.linalg.norm(above - below) / (2 * _STEP)
        return Estimate(float(value - bias), float(error) * student(self.count))

    def _rests_on_few(self, error: float) -> bool:
        """Tell whether the mean is too skewed for an error bar: as if under 16 trials made it."""
        mean, head = abs(float(self.means[0])), self.head
        if not (len(head) and error > 0.03 * mean) or np.isin(head, (0, 1)).all():
            return False
        scaled = (head - head.mean()) / (head.std() or 1)
        skew = abs(float(np.mean(scaled**3)))
        if (head.min() >= 0 or head.max() <= 0) and mean:  # later trials may hold the rare ones
            skew = max(skew, error * math.sqrt(self.count) / mean)
        return skew > max(5, 0.25 * math.sqrt(self.count))

    def _plain_error(self) -> float:
        """Return the standard error, widened to the 95% interval of few trials or few events."""
        count, mean, scatter = self.count, float(self.means[0]), float(self.scatter[0, 0])
        events = round(count * min(mean, 1 - mean))
        binary = 0 <= events < _RARE and math.isclose(scatter, events * (1 - events / count))
        if binary and np.isin(self.head, (0, 1)).all():  # Clopper and Pearson's far side
            high = special.betaincinv(events + 1, count - events, 0.975)
            return float(high - events / count) / Z95
        return student(count) * math.sqrt(scatter / (count - 1) / count)


def student(count: int) -> float:
    """Return the factor that widens a standard error to the 95% interval of few samples."""
    return float(special.stdtrit(count - 1, 0.975)) / Z95 if count < _FEW else 1


@attrs.frozen(eq=False)
class Distribution:
    """The values that a metric took.

    Up to 262,144 are kept exactly. More are counted in bins no wider than 0.006% of their
    value, within which `quantile` and `cdf` interpolate.
    """

    _moments: Moments
    _values: Array
    _counts: Array | None = None

    @classmethod
    def of(cls, values: ArrayLike) -> Self:
        """Make the distribution of given values."""
        flat = np.ravel(np.asarray(values, float))
        return cls(Moments.of(flat), flat)

    @property
    def count(self) -> int:
        """The number of trials."""
        return self._moments.count

    @property
    def head(self) -> Array:
        """The values of the first 16,384 trials."""
        return self._moments.head

    @property
    def extent(self) -> tuple[float, float]:
        """The lowest and the highest value."""
        low, high = self._quantiles(np.array([0.0, 1.0]))
        return float(low), float(high)

    def mean(self) -> Estimate:
        """Return the mean."""
        return self._moments.estimate()

    def cdf(self, values: ArrayLike) -> Array:
        """Return the fraction of trials at or below each value."""
        if self._counts is None:
            return np.asarray(np.searchsorted(self._sorted, values, "right") / self.count)
        return np.asarray(np.interp(np.asarray(values, float), *self._curve))

    def quantile(self, probability: float) -> Estimate:
        """Return a quantile. Its error comes from the order statistics that bound it at 95%."""
        count, tail = self.count, min(probability, 1 - probability)
        value = float(self._quantiles(np.array([probability]))[0])
        if count * tail >= _THIN:
            below, above = self._quantiles(
                probability + np.array([-Z95, Z95]) * math.sqrt(tail * (1 - tail) / count)
            )
            return Estimate(value, float(above - below) / (2 * Z95))
        # The number of trials beyond the true quantile is binomial.
        beyond = np.arange(min(count, count * tail + 5 * math.sqrt(count * tail) + 5))
        chance = special.betaincc(beyond + 1, count - beyond, tail)
        ranks = np.searchsorted(chance, [0.025, 0.975], "right") + np.array([0, 1])
        if ranks[0] < 1 or ranks[1] > count:
            return Estimate(value, math.inf, "unresolved")
        places = (ranks - 1 / 3) / (count + 1 / 3)
        bounds = self._quantiles(places if probability <= 0.5 else 1 - places)
        return Estimate(value, float(abs(bounds - value).max()) / Z95)

    def merge(self, other: Self) -> Self:
        """Return the distribution of both sets of trials."""
        moments = self._moments.merge(other._moments)
        if moments.count <= _EXACT:
            return type(self)(moments, np.concatenate([self._values, other._values]))
        values, counts = map(np.concatenate, zip(self._binned(), other._binned(), strict=True))
        order = np.argsort(values, kind="stable")
        values = values[order]
        starts = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
        return type(self)(moments, values[starts], np.add.reduceat(counts[order], starts))

    def _binned(self) -> tuple[Array, Array]:
        if self._counts is not None:
            return self._values, self._counts
        bits = self._values.view(np.int64) + 2 ** (_DROPPED_BITS - 1)
        centres = (bits >> _DROPPED_BITS << _DROPPED_BITS).view(float)
        return np.unique(centres, return_counts=True)

    @cached_property
    def _sorted(self) -> Array:
        return np.sort(self._values)

    @cached_property
    def _curve(self) -> tuple[Array, Array]:
        centres, counts = self._binned()
        half = abs(np.spacing(centres)) * 2.0 ** (_DROPPED_BITS - 1)
        edges = np.maximum.accumulate(np.stack([centres - half, centres + half], axis=1).ravel())
        return edges, np.append(0, np.cumsum(counts)).repeat(2)[1:-1] / self.count

    def _quantiles(self, probabilities: Array) -> Array:
        if self._counts is None:
            return np.asarray(np.quantile(self._sorted, probabilities, method="median_unbiased"))
        return np.asarray(np.interp(probabilities, *self._curve[::-1]))


@attrs.frozen(eq=False)
class GroupSums:
    """Sums over groups of trials, for the jackknife. A single group is an exact answer."""

    sums: Array
    counts: Array

    @classmethod
    def of(cls, channels: Array) -> Self:
        """Deal trials into the groups, and sum vec H · vec Hᴴ in each."""
        groups = [stacked(channels).astype(complex)[start::_GROUPS] for start in range(_GROUPS)]
        return cls(np.stack([g.T @ g.conj() for g in groups]), np.array([len(g) for g in groups]))

    @classmethod
    def of_rows(cls, rows: Array) -> Self:
        """Do the same for statistics of shape (statistics, trials)."""
        limits.check_memory("The statistics' sums", (_GROUPS, len(rows)), 64, "Serve fewer users")
        groups = [rows[:, start::_GROUPS] for start in range(min(_GROUPS, rows.shape[1]))]
        return cls(
            np.stack([g.sum(axis=1) for g in groups]), np.array([g.shape[1] for g in groups])
        )

    @property
    def count(self) -> int:
        """The number of trials."""
        return int(self.counts.sum())

    def through(self, function: Callable[[Array], Any]) -> tuple[Array, Array]:
        """Return a function of the means less its bias, and its error, from the jackknife."""
        whole = np.asarray(function(self.mean()))
        if self.count < _CURVED:
            return whole, whole + math.inf
        others = np.array([function(self.mean(group)) for group in range(_GROUPS)])
        ratios = (self.count / self.counts).reshape(-1, *[1] * whole.ndim)  # the groups may differ
        pseudo = ratios * whole - (ratios - 1) * others
        value = (pseudo / ratios).sum(axis=0)
        return value, student(_GROUPS) * np.sqrt(
            ((pseudo - value) ** 2 / (ratios - 1)).mean(axis=0)
        )

    def merge(self, other: Self) -> Self:
        """Return the sums over both sets of trials."""
        turn = (self.count + np.arange(len(other.counts))) % _GROUPS  # carry on dealing from there
        sums = np.zeros((_GROUPS, *self.sums.shape[1:]), self.sums.dtype)
        sums[: len(self.sums)], counts = (
            self.sums,
            np.pad(self.counts, (0, _GROUPS - len(self.counts))),
        )
        sums[turn] += other.sums
        counts[turn] += other.counts
        return type(self)(sums, counts)

    @cached_property
    def _total(self) -> Array:
        return np.asarray(self.sums.sum(axis=0))

    def noise(self, rng: np.random.Generator) -> Array:
        """Return a matrix like the error of `mean`: the groups' deviations, with random signs."""
        signs, count = rng.choice([-1.0, 1.0], len(self.counts)), self.counts.sum()
        used = int(np.count_nonzero(self.counts))
        deviations = np.tensordot(signs, self.sums, 1) - signs @ self.counts * self.mean()
        return np.asarray(deviations / count * math.sqrt(used / max(1, used - 1)))

    def mean(self, without: int | None = None) -> Array:
        """Return the mean, leaving out one group if there are several."""
        if without is None or len(self.counts) == 1:
            return np.asarray(self._total / self.counts.sum())
        return np.asarray(
            (self._total - self.sums[without]) / (self.counts.sum() - self.counts[without])
        )


Tally = Moments | Distribution | GroupSums
