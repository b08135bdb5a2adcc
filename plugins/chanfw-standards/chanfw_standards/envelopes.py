"""The map from a Rayleigh envelope to a Nakagami one, and what it does to a correlation."""

import functools

import numpy as np
from scipy import interpolate, special

_LOGS = np.linspace(-80, 5, 4096)  # of the powers that are tabulated
_ORDERS = 2048


@functools.lru_cache(16)
def _log_factor(m: float) -> interpolate.CubicSpline:
    power = np.exp(_LOGS)
    low, high = special.gammaincinv(m, -np.expm1(-power)), special.gammainccinv(m, np.exp(-power))
    return interpolate.CubicSpline(_LOGS, (np.log(np.where(power < 1, low, high) / m) - _LOGS) / 2)


def factor(m: float, power: np.ndarray) -> np.ndarray:
    """Return what takes a unit Rayleigh entry of this power to the same quantile of Nakagami-m."""
    logs = np.log(power.clip(*np.exp(_LOGS[[0, -1]])))
    return np.asarray(np.exp(_log_factor(m)(logs)))


def _shares(m: float) -> np.ndarray:
    """Return the map's power in each order of its Laguerre series."""
    edges = np.concatenate([[0], np.geomspace(1e-7, 0.05, 20), np.linspace(0.1, 8, 160)])
    nodes, weights = np.polynomial.legendre.leggauss(12)
    half = np.diff(edges)[:, None] / 2
    power = (edges[:-1, None] + half * (nodes + 1)).ravel() ** 2
    weight = (half * weights).ravel() * 2 * power**1.5 * np.exp(-power) * factor(m, power)
    before, now, shares = np.zeros_like(power), np.ones_like(power), np.empty(_ORDERS)
    for k in range(_ORDERS):
        shares[k] = (weight @ now) ** 2 / (k + 1)
        before, now = now, (2 - power / (k + 1)) * now - before
    return shares


@functools.lru_cache(16)
def _shrinking(m: float) -> interpolate.CubicSpline:
    """Return Σ share · |ρ|^(2 · order) over √(1 − |ρ|²)."""
    shares, beyond = _shares(m), _ORDERS * np.geomspace(1.02, 1e7, 400)
    rest = beyond ** (-1 - 1 / m)  # the shares fall as order^(−2 − 1/m)
    shares = np.concatenate([shares, rest * (1 - shares.sum()) / rest.sum()])
    orders, gaps = np.concatenate([np.arange(_ORDERS), beyond]), np.linspace(0, 1, 512) ** 2
    return interpolate.CubicSpline(gaps, (1 - gaps[:, None] ** 2) ** orders @ shares)


def mapped_correlation(m: float, correlation: np.ndarray) -> np.ndarray:
    """Return the correlation that two entries have after the map."""
    return np.asarray(correlation * _shrinking(m)(np.sqrt((1 - abs(correlation) ** 2).clip(0))))
