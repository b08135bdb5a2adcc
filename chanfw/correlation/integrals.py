"""Weighted sums of a aᴴ over directions, before any mutual coupling."""

import numpy as np

from chanfw.arrays.base import ArrayGeometry
from chanfw.numerics.phasors import harmonic_sums, phasor, unit_vectors
from chanfw.numerics.quadrature import series_length
from chanfw.numerics.threads import blocks
from chanfw.spectra.base import AngularSpectrum, Nodes
from chanfw.values import Array

_PATTERN_BANDWIDTH = 150  # off the horizon, where patterns' kinks follow no grid line


def hermitian(matrices: Array) -> Array:
    """Remove the asymmetry that rounding leaves."""
    return np.asarray((matrices + matrices.conj().swapaxes(-1, -2)) / 2)


def line_step(array: ArrayGeometry) -> Array | None:
    """Return the step between elements that are isotropic and evenly spaced on a line."""
    places = array.coordinates - array.coordinates[0]
    step: Array = places[-1] / max(1, len(places) - 1)
    error = abs(places - np.outer(np.arange(len(places)), step)).max()
    return step if error <= 1e-15 * abs(places).max() and not array._directional else None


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
