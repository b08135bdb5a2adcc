"""Exact correlation from Fourier coefficients.

exp(j z sin φ) = Σ J_m(z) exp(j m φ), and the terms vanish soon after |m| = z. So a aᴴ is a
trigonometric polynomial, and its mean under any spectrum is a weighted sum over an even grid,
with weights that are the inverse FFT of the spectrum's first coefficients.
"""

from collections.abc import Sequence

import numpy as np

from chanfw.arrays.base import ArrayGeometry
from chanfw.correlation.integrals import hermitian, line_step, toeplitz, weighted_sum
from chanfw.errors import ChanfwError
from chanfw.numerics.phasors import harmonics, phasor, unit_vectors
from chanfw.numerics.quadrature import series_length
from chanfw.numerics.threads import blocks
from chanfw.spectra.base import AngularSpectrum, Nodes
from chanfw.values import Array

_MOST_DIRECTIONS = 3e8
_TABLE = 2**22  # entries of a table that is shared between spectra


def _grid_weights(spectra: Sequence[AngularSpectrum], order: int) -> tuple[Array, Array]:
    # A length with only small factors keeps the FFT quick.
    count = min(f * 2 ** max(0, int(np.ceil(np.log2((2 * order + 1) / f)))) for f in (1, 3, 5, 9))
    orders = np.arange(order + 1.0)
    means, centred = zip(*(spectrum._centred(orders) for spectrum in spectra), strict=True)
    coefficients = harmonics(np.array(means) / (2 * np.pi), order + 1)
    coefficients *= centred
    return np.arange(count) * (-2 * np.pi / count), np.fft.irfft(coefficients, count)


def on_horizon(array: ArrayGeometry, spectra: Sequence[AngularSpectrum]) -> Array:
    """Return a matrix for each spectrum without elevation."""
    size, step = len(array), line_step(array)
    order = series_length(array._bandwidth(2))
    if len(parts := blocks(len(spectra), _TABLE // order)) > 1:
        return np.concatenate([on_horizon(array, spectra[part]) for part in parts])
    azimuth, weights = _grid_weights(spectra, order)
    if len(spectra) < 8 or len(azimuth) * (size if step is not None else size**2) > _TABLE:
        matrices = np.concatenate([weighted_sum(array, Nodes(azimuth, None, w)) for w in weights])
    else:
        table = phasor(unit_vectors(azimuth, None).T @ (array.coordinates - array.coordinates[0]).T)
        if step is None:
            table = (table[:, :, None] * table[:, None].conj()).reshape(len(azimuth), -1)
        sums = (weights @ table.view(float)).view(complex)
        matrices = toeplitz(sums) if step is not None else hermitian(sums.reshape(-1, size, size))
    matrices[:, range(size), range(size)] = 1
    return matrices


def _shorter_rule(spectrum: AngularSpectrum, order: int) -> tuple[Array, Array]:
    """Return the even grid, or Gauss nodes where a narrow spectrum needs fewer of those."""
    angle, _, weight = spectrum._rule(order)
    if len(angle) <= 2 * order:
        return angle, weight
    angle, weights = _grid_weights([spectrum], order)
    return angle, weights[0]


def over_sphere(array: ArrayGeometry, spectrum: AngularSpectrum) -> Array:
    """Return the matrix, of shape (1, n, n), for a spectrum with elevation."""
    around, up = series_length(array._bandwidth(2)), series_length(array._bandwidth())
    total = np.zeros((1, len(array), len(array)), complex)
    for lobe in spectrum._lobes():
        if lobe.elevation is None:
            total += lobe.power * weighted_sum(array, lobe.azimuth._rule(up))
            continue
        azimuth, across = _shorter_rule(lobe.azimuth, around)
        elevation, along = _shorter_rule(lobe.elevation, up)
        if len(across) * len(along) > _MOST_DIRECTIONS:
            raise ChanfwError(
                f"This array and spectrum need {len(across):,} x {len(along):,} directions; the "
                f'limit is {_MOST_DIRECTIONS:,.0f}. Use method="small-angle" or a smaller aperture.'
            )
        for part in blocks(len(along), 2**21 // len(across)):
            weight = np.outer(along[part], across)
            nodes = Nodes(
                np.tile(azimuth, len(weight)), elevation[part].repeat(len(across)), weight.ravel()
            )
            total += lobe.power * weighted_sum(array, nodes)
    total[:, range(len(array)), range(len(array))] = 1
    return total
