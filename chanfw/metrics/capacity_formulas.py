"""Mean capacity without trials."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike

from chanfw import fields
from chanfw.base import Array, limits
from chanfw.metrics.draws import SNR_DB
from chanfw.numerics.hermitian import semidefinite
from chanfw.numerics.quadrature import gauss_rule


def telatar_capacity(rx: int, tx: int, snr_db: float) -> float:
    """Return the exact mean capacity of the i.i.d. Rayleigh channel (Telatar, Theorem 2).

    >>> round(telatar_capacity(4, 4, snr_db=10), 3)
    10.941
    """
    count = fields.integer(1, limits.ELEMENTS)
    snr = 10 ** (SNR_DB.on("snr_db", snr_db) / 10)
    return iid_capacity(count.on("rx", rx), count.on("tx", tx), snr)


def iid_capacity(rx: int, tx: int, snr: float) -> float:
    """Return the same for a linear SNR."""
    order, longer = sorted([rx, tx])
    scale, excess = snr / tx, longer - order
    # The eigenvalue density oscillates evenly in √x. Graded panels follow the logarithm at 0.
    reach = math.sqrt(order) + math.sqrt(longer) + 7
    edges = np.concatenate(
        [[0], 2.0 ** np.arange(-40, 0, 2), np.linspace(1, reach, math.ceil(reach))]
    )
    root, weight = gauss_rule(edges, 16 * math.sqrt(order))
    x = root**2
    log_gain = excess * np.log(x) - x - math.lgamma(excess + 1)
    before, current, density = np.zeros_like(x), np.ones_like(x), np.zeros_like(x)
    for k in range(order):  # orthonormal Laguerre functions, rescaled so as not to overflow
        density += current**2 * np.exp(log_gain)
        following = (2 * k + 1 + excess - x) * current - math.sqrt(k * (k + excess)) * before
        following /= math.sqrt((k + 1) * (k + 1 + excess))
        size = np.hypot(current, following)
        before, current, log_gain = current / size, following / size, log_gain + 2 * np.log(size)
    return float((np.log1p(scale * x) * density * 2 * root) @ weight / math.log(2))


def jensen_bound(rx_matrix: ArrayLike, snr_db: float) -> float:
    """Return log2 det(I + snr · R), which bounds the mean capacity from above.

    R is the correlation of the receive antennas. Zhao's (4.11) divides the SNR by n once more.

    >>> round(jensen_bound(np.eye(2), snr_db=0), 9)
    2.0
    """
    powers = np.linalg.eigvalsh(semidefinite().on("rx_matrix", rx_matrix))
    return float(
        np.log1p(10 ** (SNR_DB.on("snr_db", snr_db) / 10) * powers.clip(0)).sum() / math.log(2)
    )


def large_array_capacity(rx_matrix: ArrayLike, tx_matrix: ArrayLike, snr_db: float) -> float:
    """Return the mean capacity of the Kronecker model in the limit of many antennas.

    >>> round(large_array_capacity(np.eye(4), np.eye(4), snr_db=10), 2)
    10.89
    """
    rx, tx = (
        np.linalg.eigvalsh(semidefinite().on(name, matrix)).clip(0)
        for name, matrix in (("rx_matrix", rx_matrix), ("tx_matrix", tx_matrix))
    )
    return deterministic_equivalent(
        np.outer(rx, tx) * 10 ** (SNR_DB.on("snr_db", snr_db) / 10) / len(tx)
    )


def deterministic_equivalent(powers: Array) -> float:
    """Approximate E log2 det(I + X Xᴴ) for independent entries of X with the given powers."""
    rows, columns = np.ones(len(powers)), np.ones(powers.shape[1])
    for _ in range(10_000):
        rows = 1 / (1 + powers @ columns)
        previous, columns = columns, 1 / (1 + rows @ powers)
        # The solution has Σ rows - Σ columns = rx - tx. Enforcing that removes the slow mode.
        excess, first, second = len(rows) - len(columns), rows.sum(), columns.sum()
        root = math.sqrt(excess**2 + 4 * first * second)
        balance = (excess + root) / (2 * first) if excess >= 0 else 2 * second / (root - excess)
        rows, columns = rows * balance, columns / balance
        if abs(columns / previous - 1).max() < 1e-10:
            break
    logs = np.log1p(powers @ columns).sum() + np.log1p(rows @ powers).sum()
    return float((logs - rows @ powers @ columns) / math.log(2))
