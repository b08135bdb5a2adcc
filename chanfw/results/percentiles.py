"""Percentiles of the users' values, with errors that come from the drops."""

import math

import numpy as np

from chanfw.base import Array
from chanfw.metrics.tallies import student

_RESAMPLES = 400


def user_quantiles(values: Array, served: Array, levels: Array) -> tuple[Array, Array]:
    """Return quantiles of all drops' users, and their standard errors, which one drop cannot give.

    The users of a drop share its stations, so the bootstrap resamples whole drops. Within a drop
    the indices in `served` rise, which shows where the next one begins.
    """
    found, drop = np.quantile(values, levels), np.cumsum(np.diff(served, prepend=-1) <= 0)
    if (count := int(drop[-1]) + 1) < 2:
        return found, found + math.inf
    order, rng = np.argsort(values), np.random.default_rng(0)
    values, drop = values[order], drop[order]
    picks = (
        np.bincount(rng.integers(count, size=count), minlength=count) for _ in range(_RESAMPLES)
    )
    others = [np.quantile(values.repeat(own[drop]), levels) for own in picks]
    errors = np.std(others, axis=0) * math.sqrt(count / (count - 1)) * student(count)
    # With under two users beyond a quantile, resampling cannot show how far the tail goes.
    return found, np.where(np.minimum(levels, 1 - levels) * len(values) < 2, math.inf, errors)
