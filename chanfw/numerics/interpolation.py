"""Chebyshev interpolation of band-limited signals, to 1e-12, or 1e-7 in single precision."""

import functools
import math

import numpy as np
from numpy.typing import DTypeLike

from chanfw.base import Array


def _tolerance(dtype: DTypeLike) -> float:
    return 1e-7 if np.dtype(dtype) == np.complex64 else 1e-12


def cycles_within(count: int, dtype: DTypeLike) -> float:
    """Return the most cycles that this many nodes reproduce."""
    return 2 / math.pi * math.pow(_tolerance(dtype) / 2 * math.factorial(count), 1 / count)


def node_count(cycles: float, dtype: DTypeLike) -> int:
    """Return how many nodes reproduce a tone that has this many cycles in the interval."""
    tolerance = _tolerance(dtype)
    if cycles > 100:
        return math.ceil(5 * cycles)
    count, error = 1, math.pi * cycles  # twice the first neglected Bessel term, at most
    while error > tolerance:
        count += 1
        error *= math.pi * cycles / (2 * count)
    return count


def nodes(count: int) -> Array:
    """Return Chebyshev nodes within [0, 1]."""
    return np.asarray((1 - np.cos(np.pi * (np.arange(count) + 0.5) / count)) / 2)


@functools.cache
def _to_terms(count: int) -> Array:
    return np.linalg.inv(np.polynomial.chebyshev.chebvander(2 * nodes(count) - 1, count - 1))


def weights(places: Array, count: int) -> Array:
    """Return the matrix that takes values at the nodes to values at places within [0, 1]."""
    return np.asarray(
        np.polynomial.chebyshev.chebvander(2 * places - 1, count - 1) @ _to_terms(count)
    )


def interpolate(values: Array, places: Array) -> Array:
    """Interpolate complex values of shape (batch, nodes, ...) to (batch, places, ...)."""
    size, count, *rest = values.shape
    pairs = (
        np.ascontiguousarray(values).reshape(size, count, math.prod(rest)).view(values.real.dtype)
    )
    mixed = weights(places, count).astype(pairs.dtype) @ pairs
    return np.asarray(mixed.view(values.dtype).reshape(size, len(places), *rest))
