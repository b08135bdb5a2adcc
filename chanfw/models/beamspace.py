"""Sayeed's virtual representation: a channel seen through fixed, orthogonal beams."""

from __future__ import annotations

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chanfw import fields
from chanfw.arrays.base import ArrayGeometry
from chanfw.arrays.steering import steering_of
from chanfw.base import Array, ChanfwError
from chanfw.generators.guard import check_shape
from chanfw.generators.prepared import LINK
from chanfw.link.link import Link
from chanfw.numerics import singular

_SNR = fields.real(-200, 200)


def beam_numbers(grid: tuple[int, ...]) -> Array:
    """Return each beam's signed number along each axis of a grid: shape (n, axes)."""
    return np.asarray(np.indices(grid).reshape(len(grid), -1).T - np.array(grid) // 2)


def beams(grid: tuple[int, ...]) -> Array:
    """Return the unitary matrix whose columns are a grid's beams, in rising order."""
    axes: list[Array] = [
        np.exp(2j * np.pi * np.outer(range(n), beam_numbers((n,))) / n) / math.sqrt(n) for n in grid
    ]
    return np.asarray(functools.reduce(np.kron, axes))


def as_channels(name: str, channels: ArrayLike) -> Array:
    """Check matrices of shape (..., rx, tx)."""
    values: Array = fields.array(None, complex).on(name, channels)
    if values.ndim < 2:
        raise ChanfwError(f"{name} has shape {values.shape}. Give shape (..., rx, tx).")
    return values


def _bases(channels: Array, link: Link | None) -> tuple[Array, Array]:
    if link is None:
        return beams(channels.shape[-2:-1]), beams(channels.shape[-1:])
    check_shape("The channel", channels.shape[-2:], LINK.on("link", link))
    rx, tx = (beams(end.steering.grid) for end in link.ends)
    return rx, tx


def to_virtual(channels: ArrayLike, link: Link | None = None) -> Array:
    """Return H_V = A_rxᴴ H conj(A_tx), Sayeed's (7). Pass the link if it has planar arrays.

    Entry (q, p) is the gain from transmit beam p to receive beam q.

    >>> abs(to_virtual(np.ones((3, 3)))).round(9)[1]
    array([0., 3., 0.])
    """
    values = as_channels("channels", channels)
    rx, tx = _bases(values, link)
    return np.asarray(rx.conj().T @ values @ tx.conj())


def beamspace_powers(channels: ArrayLike, link: Link | None = None) -> Array:
    """Return the mean |H_V|² of one or many matrices."""
    virtual = to_virtual(channels, link)
    return np.asarray((abs(virtual) ** 2).reshape(-1, *virtual.shape[-2:]).mean(axis=0))


def from_virtual(virtual: ArrayLike, link: Link | None = None) -> Array:
    """Return H = A_rx H_V A_txᵀ, Sayeed's (5)."""
    values = as_channels("virtual", virtual)
    rx, tx = _bases(values, link)
    return np.asarray(rx @ values @ tx.T)


def _grid(array: ArrayGeometry) -> tuple[int, ...]:
    return steering_of(fields.instance(ArrayGeometry).on("array", array)).grid


def _steps(array: ArrayGeometry) -> Array:
    """Return the spacing along each axis of an unrotated ULA (y) or UPA (z, then y)."""
    grid = _grid(array)
    places = (array.coordinates - array.coordinates[0])[:, [0, 2, 1]]
    index = np.indices(grid).reshape(len(grid), -1).T
    steps = places[-1, -len(grid) :] / np.maximum(index[-1], 1)
    if (
        len(grid) > 2
        or places[:, : -len(grid)].any()
        or not np.allclose(places[:, -len(grid) :], index * steps)
    ):
        raise ChanfwError(
            f"The beams of {type(array).__name__} have no single angles. "
            "Give an unrotated ULA or UPA."
        )
    return np.asarray(np.where(steps == 0, 1e-300, steps))


def virtual_angles_deg(array: ArrayGeometry) -> Array:
    """Return the beams' azimuths, Sayeed's (6); for a UPA, rows of (azimuth, elevation).

    Under half a wavelength of spacing some beams point nowhere, and get NaN.

    >>> import chanfw as cf
    >>> virtual_angles_deg(cf.ULA(4)).round(9)
    array([-90., -30.,   0.,  30.])
    """
    sines = beam_numbers(_grid(array)) / _steps(array) / _grid(array)
    with np.errstate(all="ignore"):
        if sines.shape[1] == 1:
            return np.asarray(np.degrees(np.arcsin(sines[:, 0].round(14))))
        elevation = np.arcsin(sines[:, 0].round(14))
        azimuth = np.arcsin((sines[:, 1] / np.cos(elevation)).round(14))
        return np.asarray(np.degrees(np.stack([azimuth, elevation], 1)))


def virtual_bins(array: ArrayGeometry, low_deg: float, high_deg: float) -> tuple[int, int]:
    """Return the signed numbers ⌊n d sin φ⌋ of a ULA's beams at a cluster's two edges."""
    edges = [
        fields.real(-90, 90).on(*pair) for pair in (("low_deg", low_deg), ("high_deg", high_deg))
    ]
    low, high = np.floor(
        np.round(_grid(array)[-1] * _steps(array)[-1] * np.sin(np.radians(edges)), 12)
    )
    return int(low), int(high)


def _active(powers: ArrayLike, threshold_db: float) -> Any:
    from scipy import sparse

    values = fields.array(2, low=0).on("powers", powers)
    floor = values.max() * 10 ** (fields.real(high=0).on("threshold_db", threshold_db) / 10)
    return sparse.csr_array((values >= floor) & (values > 0))


def virtual_clusters(powers: ArrayLike, threshold_db: float = -10) -> list[tuple[Array, Array]]:
    """Return the rows and columns of each sub-matrix that shares no beam with another.

    Entries count if they are within `threshold_db` of the strongest.
    """
    from scipy import sparse

    active = _active(powers, threshold_db)
    graph = sparse.block_array([[None, active], [active.T, None]])
    count, labels = sparse.csgraph.connected_components(graph)
    rows, columns = np.split(labels, [active.shape[0]])
    found = [
        (np.flatnonzero(rows == label), np.flatnonzero(columns == label)) for label in range(count)
    ]
    return [pair for pair in found if len(pair[0]) and len(pair[1])]


def cluster_capacity(
    virtual: ArrayLike, clusters: list[tuple[Array, Array]], snr_db: float
) -> Array:
    """Return the sum of the sub-matrices' capacities, Sayeed's (12), for each matrix."""
    values = as_channels("virtual", virtual)
    scale = 10 ** (_SNR.on("snr_db", snr_db) / 10) / values.shape[-1]
    flat = values.reshape(-1, *values.shape[-2:])
    total = np.zeros(len(flat))
    for rows, columns in clusters:
        total += singular.of_matrices(flat[:, rows][:, :, columns]).log2det(scale)
    return total.reshape(values.shape[:-2])


def parallel_channels(powers: ArrayLike, threshold_db: float = -10) -> int:
    """Return Sayeed's P: the most active entries of which no two share a beam."""
    from scipy.sparse import csgraph

    return int(csgraph.structural_rank(_active(powers, threshold_db)))


def diversity_level(powers: ArrayLike, threshold_db: float = -10) -> float:
    """Return Sayeed's D: the number of active entries for each parallel channel."""
    return float(
        _active(powers, threshold_db).nnz / max(1, parallel_channels(powers, threshold_db))
    )
