"""Weighted sums of a aᴴ over directions, before any mutual coupling."""

import numpy as np

from chanfw.arrays.steering import Steering
from chanfw.base import Array, warn
from chanfw.numerics.backend import blocks
from chanfw.numerics.hermitian import hermitian, toeplitz_view
from chanfw.numerics.phasors import harmonic_sums, harmonics, phasor, series_length, unit_vectors
from chanfw.numerics.quadrature import corners
from chanfw.spectra.angles import NO_EDGES, Angles, Lobe, Nodes

_PATTERN_BANDWIDTH = 150  # off the horizon, where patterns' kinks follow no grid line
_FINE = 3e-5  # the difference between grids at which the finest is good to about 1e-5
_ROUGH = 2e-3  # the error in power beyond which an integral gets a warning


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


def bandwidth(array: Steering, spectrum: Angles, extra: float = 0) -> int:
    """Return the bandwidth that nodes need for an array, and `extra` radians of other phase."""
    planar = spectrum.planar
    rough = _PATTERN_BANDWIDTH if array.patterned and not planar else 0
    return series_length(array.bandwidth(2 if planar else 3) + extra) + rough


def weighted_sum(array: Steering, nodes: Nodes, drift: Array | None = None) -> Array:
    """Return Σ weight · a aᴴ · exp(-2πj drift·u): shape (polarisations, n, n)."""
    size, step = len(array), array.line_step if drift is None else None
    panel = step is None and drift is None and len(grid := array.grid) == 2
    if panel and (steps := array.lattice(*grid)) is not None:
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
        if array.directional:
            steered = steered * array.gains(directions)
        total = total + (steered * weight) @ steered.conj().swapaxes(1, 2)
    if step is not None:
        return toeplitz_view(total[None]).copy()
    return total if drift is not None else hermitian(total)


def nodes_for(array: Steering, spectrum: Angles, extra: float = 0, scale: float = 1) -> Nodes:
    """Return Gauss nodes that follow the kinks of the density and of the patterns."""
    edges = array.edges
    if not spectrum.planar and len(edges) > 200:  # a tabulated pattern: fewer, even cuts will do
        edges = np.linspace(-np.pi, np.pi, 91)
    elif not spectrum.planar and len(edges):  # the cuts that closed in on a kink are not needed
        edges = np.union1d(edges[1:][np.diff(edges) > 5e-3], corners(edges, 48))
    spread = any(lobe.elevation and not lobe.elevation.by_nodes for lobe in spectrum.lobes())
    heights = array.heights if spread else NO_EDGES
    return spectrum.rule(scale * bandwidth(array, spectrum, extra), edges, heights)


def _check_resolved(array: Steering, spectrum: Angles, power: float) -> None:
    """Warn if other nodes give another power: the patterns have edges that no panel follows."""
    nodes = nodes_for(array, spectrum, scale=0.71)
    other = 0.0
    for part in blocks(len(nodes.weight), 2**20 // len(array)):
        up = None if nodes.elevation is None else nodes.elevation[part]
        gains = array.gains(unit_vectors(nodes.azimuth[part], up))
        other += float((abs(gains) ** 2).mean(axis=1).sum(axis=0) @ nodes.weight[part])
    if abs(other - power) > _ROUGH * max(power, 1e-9):
        warn(
            f"The element pattern could be integrated over {type(spectrum.spectrum).__name__} only "
            f"to about {abs(other - power) / max(power, other):.1%}. Smooth the pattern's edges."
        )


def by_density(array: Steering, spectrum: Angles, drift: Array | None = None) -> Array:
    """Integrate a aᴴ, turned by the `drift` in wavelengths that the array has moved."""
    extra = 0 if drift is None else 2 * np.pi * float(np.linalg.norm(drift))
    matrices = weighted_sum(array, nodes_for(array, spectrum, extra), drift)
    if array.patterned and drift is None and not all(map(_exact_rule, spectrum.lobes())):
        _check_resolved(
            array, spectrum, float(np.einsum("pii->p", matrices).real.sum() / len(array))
        )
    return matrices


def between_scales(
    array: Steering, spectrum: Angles, drift: Array, scales: tuple[float, float]
) -> Array:
    """Do the same with all lengths times one scale in a and another in aᴴ, and with coupling."""
    wider = abs(scales[0] - scales[1]) * array.reach + float(np.linalg.norm(drift))
    nodes = nodes_for(array, spectrum, 2 * np.pi * wider, max(1, *scales))
    total: Array = np.zeros(())
    for part in blocks(len(nodes.weight), 2**20 // len(array)):
        up = None if nodes.elevation is None else nodes.elevation[part]
        directions = unit_vectors(nodes.azimuth[part], up)
        first, second = (array(directions, scale=own) for own in scales)
        first *= nodes.weight[part] * phasor(-drift @ directions)
        total = total + first @ second.conj().swapaxes(1, 2)
    return total


def about_mean(array: Steering, means: Array, spreads: Array) -> Array | None:
    """Integrate over a Gaussian azimuth and elevation in radians, on ever finer even grids.

    That needs far fewer directions than panels which follow a pattern's kinks. It gives up unless
    three grids agree.
    """
    reach, found = np.minimum(7 * spreads, np.pi), list[Array]()
    counts = reach / np.pi * (array.bandwidth() + _PATTERN_BANDWIDTH) + 16
    while counts.prod() < 2**20:
        sizes = zip(reach, counts.astype(int), strict=True)
        grid = np.meshgrid(*(r * (2 * np.arange(n) + 1 - n) / n for r, n in sizes))
        azimuth, elevation = offsets = np.reshape(grid, (2, -1))
        weight = np.exp(-((offsets / spreads[:, None]) ** 2).sum(axis=0) / 2)
        nodes = Nodes(means[0] + azimuth, means[1] + elevation, weight / weight.sum())
        found.append(last := weighted_sum(array, nodes))
        if len(found) > 2 and abs(found[-3:-1] - last).max() <= _FINE * abs(last).max(initial=1e-6):
            return last
        counts *= 1.4
    return None


def _exact_rule(lobe: Lobe) -> bool:
    """Tell whether a lobe's nodes are plane waves, or panels that follow the horizon's edges."""
    if lobe.elevation is None:
        return lobe.azimuth.discrete or not lobe.azimuth.by_nodes
    return lobe.azimuth.discrete and lobe.elevation.discrete
