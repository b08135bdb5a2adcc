"""Control variates for mean capacity: functions of the same draws whose means are known.

They need a channel with the singular values of X = √Ω ∘ G. The logarithms of sums of |X|² have
means that are one-dimensional integrals. If Ω has rank one, as in the Kronecker model, the
leading minors of X are products of gamma variables, and E det(I + X Xᴴ) is a polynomial.
"""

import functools
import math

import numpy as np
from scipy import special

from chanfw.base import Array
from chanfw.metrics.draws import Draws

_LINES = 3  # leading rows and columns that get controls of their own
_MINORS = 4
_SOFTENING = (0.1, 0.5, 2.0)


def _mean_log_sum(powers: Array) -> float:
    """Return E log(1 + Σ powers · |g|²), by Frullani's integral."""
    t = np.exp(np.arange(-40 - math.log1p(powers.sum()), 4, 0.25))
    logs = sum(
        np.log1p(np.outer(t, part)).sum(axis=1)
        for part in np.array_split(powers, 1 + len(powers) // 4096)
    )
    return float(0.25 * np.exp(-t) @ -np.expm1(-np.asarray(logs)))


@functools.cache
def _mean_log_minor(order: int, softening: float) -> float:
    """Return E log(1 + |det G|² / (softening · order!)), by its Mellin-Barnes integral."""
    s = 0.5 + 1j * np.arange(-12, 12, 0.05)
    moments = sum(special.loggamma(k + s) - math.lgamma(k) for k in range(1, order + 1))
    scaled = np.exp(moments - s * math.log(softening * math.factorial(order)))
    return float(0.025 * (scaled / (s * np.sin(np.pi * s))).sum().real)


def _log2_mean_determinant(powers: Array) -> float:
    """Return log2 Σ k! e_k(rx) e_k(tx), with the elementary symmetric polynomials e_k."""

    def log_symmetric(values: Array) -> Array:
        logs = np.append(0, np.full(min(powers.shape), -np.inf))
        for value in np.log(values):
            logs[1:] = np.logaddexp(logs[1:], logs[:-1] + value)
        return logs

    terms = log_symmetric(powers[:, 0]) + log_symmetric(powers[0] / powers[0, 0])
    return float(
        np.logaddexp.reduce(terms + special.gammaln(np.arange(len(terms)) + 1)) / math.log(2)
    )


@functools.lru_cache(maxsize=64)
def _plan(shape: tuple[int, int], contents: bytes) -> tuple[Array, Array, bool, dict[int, float]]:
    """Return the sums' entries and mean logarithms, if Ω has rank one, and mean determinants."""
    powers = np.frombuffer(contents).reshape(shape)
    rows, columns = np.argsort(np.argsort(-powers.sum(1))), np.argsort(np.argsort(-powers.sum(0)))
    row, column = np.repeat(rows, shape[1]), np.tile(columns, shape[0])
    masks = [row >= 0, np.maximum(row, column) < 1, np.maximum(row, column) < 2]
    masks += [line == k for k in range(_LINES) for line in (row, column)]
    chosen = np.array([mask for mask in masks if mask.any()])
    means = np.array([_mean_log_sum(powers.ravel()[mask]) for mask in chosen])
    separable = powers.all() and np.allclose(
        np.outer(powers[:, 0], powers[0] / powers[0, 0]), powers, 1e-9, 0
    )
    # Beyond a few modes the determinant's tail is too heavy for an honest error bar.
    drops_db = (0, 10) if separable and min(shape) <= _MINORS else ()
    determinants = {drop: _log2_mean_determinant(powers / 10 ** (drop / 10)) for drop in drops_db}
    return chosen, means, bool(separable), determinants


def controls(draws: Draws, snr_db: float) -> Array | None:
    """Return rows with a true mean of zero, or `None` if the model offers none."""
    if draws.mode_powers is None or not draws.mode_powers.any():
        return None
    powers = draws.mode_powers * draws.snr_per_antenna(snr_db)
    chosen, means, separable, determinants = _plan(powers.shape, powers.tobytes())
    normals = draws.normals()
    flat = normals.reshape(draws.size, -1)
    sums = (chosen * powers.ravel()) @ (flat.real**2 + flat.imag**2).T
    rows = [sums[:1] - powers.sum(), np.log1p(sums) - means[:, None]]
    if separable:
        order = min(_MINORS, *powers.shape)
        work = np.array(normals[:, :order, :order].transpose(1, 2, 0), complex, order="C")
        minor = np.ones(draws.size)
        for k in range(1, order):  # Gaussian elimination; the pivots multiply to the minors
            minor = minor * abs(work[k - 1, k - 1]) ** 2
            work[k:, k:] -= work[k:, k - 1, None] * (work[k - 1, k:] / work[k - 1, k - 1])
            scaled = minor * abs(work[k, k]) ** 2 / math.factorial(k + 1)
            rows += [np.log1p(scaled / c) - _mean_log_minor(k + 1, c) for c in _SOFTENING]
    rows += [
        np.expm1(math.log(2) * (draws.capacity(snr_db - drop) - mean))
        for drop, mean in determinants.items()
    ]
    return np.vstack(rows)
