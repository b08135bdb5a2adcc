"""Summaries of trials that can be merged, and whose size does not grow with their number."""

import math
from functools import cached_property
from typing import NamedTuple, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike

from chanfw.numerics.hermitian import stacked
from chanfw.values import Array

Z95 = 1.959963984540054
_HEAD = 2**14  # first values, kept for plots of the distribution
_EXACT = 2**18  # values that a distribution keeps one by one
_DROPPED_BITS = 38  # of a double's 52, which leaves bins 2**-14 of their value wide at most
_GROUPS = 16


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
            return Estimate(
                float(self.means[0]), math.sqrt(self.scatter[0, 0] / (self.count - 1) / self.count)
            )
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
        spread = math.sqrt(probability * (1 - probability) / self.count)
        low, high = max(0, probability - Z95 * spread), min(1, probability + Z95 * spread)
        below, value, above = self._quantiles(np.array([low, probability, high]))
        if self.count * min(probability, 1 - probability) < 2:
            return Estimate(float(value), math.inf, "unresolved")
        return Estimate(float(value), float((above - below) / (high - low) * spread))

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
class CovarianceSums:
    """Sums of vec H · vec Hᴴ in groups, for the jackknife. A single group is an exact answer."""

    sums: Array
    counts: Array

    @classmethod
    def of(cls, channels: Array) -> Self:
        """Deal trials into the groups, and sum each."""
        groups = [stacked(channels).astype(complex)[start::_GROUPS] for start in range(_GROUPS)]
        return cls(np.stack([g.T @ g.conj() for g in groups]), np.array([len(g) for g in groups]))

    def merge(self, other: Self) -> Self:
        """Return the sums over both sets of trials."""
        turn = int(self.counts.sum() % _GROUPS)  # carry on dealing where the last trial went
        return type(self)(
            self.sums + np.roll(other.sums, turn, 0), self.counts + np.roll(other.counts, turn)
        )

    @cached_property
    def _total(self) -> Array:
        return np.asarray(self.sums.sum(axis=0))

    def mean(self, without: int | None = None) -> Array:
        """Return the covariance, leaving out one group if there are several."""
        if without is None or len(self.counts) == 1:
            return np.asarray(self._total / self.counts.sum())
        return np.asarray(
            (self._total - self.sums[without]) / (self.counts.sum() - self.counts[without])
        )


Tally = Moments | Distribution | CovarianceSums


def head(tally: Tally) -> Array | None:
    """Return the first values of a tally that has any."""
    moments = tally._moments if isinstance(tally, Distribution) else tally
    return moments.head if isinstance(moments, Moments) else None
