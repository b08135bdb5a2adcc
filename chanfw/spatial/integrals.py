"""Weighted sums of a aᴴ over directions, before any mutual coupling."""

import numpy as np

from chanfw.arrays.base import ArrayGeometry
from chanfw.numerics.phasors import harmonic_sums, harmonics, phasor, unit_vectors
from chanfw.numerics.quadrature import series_length
from chanfw.numerics.threads import blocks
from chanfw.spectra.base import AngularSpectrum, Nodes
from chanfw.values import Array

_PATTERN_BANDWIDTH = 150  # off the horizon, where patterns' kinks follow no grid line


def hermitian(matrices: Array) -> Array:
    """Remove the asymmetry that rounding leaves."""
    return np.asarray((matrices + matrices.conj().swapaxes(-1, -2)) / 2)


def _lattice(array: ArrayGeometry, rows: int, columns: int) -> Array | None:
    """Return the steps between rows and between columns of evenly spaced, isotropic elements."""
    places = (array.coordinates - array.coordinates[0]).reshape(rows, columns, 3)
    steps = np.stack([places[-1, 0] / max(1, rows - 1), places[0, -1] / max(1, columns - 1)])
    error = abs(places - np.tensordot(np.indices((rows, columns)), steps, (0, 0))).max()
    return steps if error <= 1e-15 * abs(places).max() and not array._directional else None


def line_step(array: ArrayGeometry) -> Array | None:
    """Return the step between elements that are isotropic and evenly spaced on a line."""
    steps = _lattice(array, 1, len(array))
    return None if steps is None else steps[1]


def _on_panel(steps: Array, rows: int, columns: int, nodes: Nodes) -> Array:
    """Sum once for each lag between rows and between columns, rather than for each pair."""
    lags = np.zeros((rows, 2 * columns - 1), complex)
    for part in blocks(len(nodes.weight), 2**18 // (rows + columns)):
        up = None if nodes.elevation is None else nodes.elevation[part]
        down, across = steps @ unit_vectors(nodes.azimuth[part], up)
        weighted = harmonics(down, rows).T * nodes.weight[part]
        lags += weighted @ phasor(np.outer(across, np.arange(1 - columns, columns)))
    every = np.concatenate([lags[:0:-1, ::-1].conj(), lags])
    row, column = (np.subtract.outer(i, i) for i in np.divmod(np.arange(rows * columns), columns))
    return hermitian(every[None, row + rows - 1, column + columns - 1])


def toeplitz_view(columns: Array) -> Array:
    """Return the Hermitian Toeplitz matrices with these first columns, as a read-only view."""
    lags = np.concatenate([columns[:, :0:-1], columns[:, :1].real, columns[:, 1:].conj()], axis=1)
    return np.lib.stride_tricks.sliding_window_view(lags, columns.shape[1], axis=1)[:, ::-1]


def bandwidth(array: ArrayGeometry, spectrum: AngularSpectrum, extra: float = 0) -> int:
    """Return the bandwidth that nodes need for an array, and `extra` radians of other phase."""
    planar = spectrum._planar
    rough = _PATTERN_BANDWIDTH if array._directional and not planar else 0
    return series_length(array._bandwidth(2 if planar else 3) + extra) + rough


def weighted_sum(array: ArrayGeometry, nodes: Nodes, drift: Array | None = None) -> Array:
    """Return Σ weight · a aᴴ · exp(-2πj drift·u): shape (polarisations, n, n)."""
    size, step = len(array), line_step(array) if drift is None else None
    panel = step is None and drift is None and len(grid := array._grid) == 2
    if panel and (steps := _lattice(array, *grid)) is not None:
        return _on_panel(steps, grid[0], grid[1], nodes)
    places = array.coordinates - array.coordinates.mean(axis=0)
    total: Array = np.zeros(())
    for part in blocks(len(nodes.weight), 2**16 if step is not None else 2**21 // size):
        up = None if nodes.elevation is None else nodes.elevation[part]
        directions, weight = unit_vectors(nodes.azimuth[part], up), nodes.weight[part]
        if step is not None:
            total = total + harmonic_sums(step @ directions, weight, size)
            continue
        if drift is not None:
            weight = weight * phasor(-drift @ directions)
        steered = phasor(places @ directions)[None]
        if array._directional:
            steered = steered * array._gains(directions)
        total = total + (steered * weight) @ steered.conj().swapaxes(1, 2)
    if step is not None:
        return toeplitz_view(total[None]).copy()
    return total if drift is not None else hermitian(total)


def by_density(
    array: ArrayGeometry, spectrum: AngularSpectrum, drift: Array | None = None
) -> Array:
    """Integrate over Gauss panels that follow the kinks of the density and of the patterns."""
    extra = 0 if drift is None else 2 * np.pi * float(np.linalg.norm(drift))
    edges = array._edges
    if not spectrum._planar and len(edges) > 200:  # a tabulated pattern: fewer, even cuts will do
        edges = np.linspace(-np.pi, np.pi, 91)
    return weighted_sum(array, spectrum._rule(bandwidth(array, spectrum, extra), edges), drift)
