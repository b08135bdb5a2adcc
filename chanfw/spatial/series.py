"""Exact correlation from Fourier coefficients.

exp(j z sin φ) = Σ J_m(z) exp(j m φ), and the terms vanish soon after |m| = z. So a aᴴ is a
trigonometric polynomial, and its mean under any spectrum is a weighted sum over an even grid,
with weights that are the inverse FFT of the spectrum's first coefficients.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from chanfw.arrays.steering import Steering
from chanfw.base import Array, ChanfwError, Memo, UnsupportedLinkError, lazy, returned, supplies
from chanfw.numerics import backend
from chanfw.numerics.backend import blocks, for_each
from chanfw.numerics.hermitian import hermitian, toeplitz_view
from chanfw.numerics.phasors import harmonic_sums, phasor, series_length, unit_vectors
from chanfw.spatial import integrals, small_angle
from chanfw.spatial.integrals import weighted_sum
from chanfw.spectra.angles import Angles, Nodes, all_simple, angles_of, coefficients_of
from chanfw.spectra.base import AngularSpectrum, Elevated
from chanfw.spectra.gaussian import GaussianRows

_MOST_DIRECTIONS = 3e8
_TABLE = 2**22  # entries of a table that is shared between spectra


def _grid(order: int) -> Array:
    # A length with only small factors keeps the FFT quick.
    count = min(f * 2 ** max(0, int(np.ceil(np.log2((2 * order + 1) / f)))) for f in (1, 3, 5, 9))
    return np.asarray(np.arange(count) * (-2 * np.pi / count))


def _grid_weights(spectrum: AngularSpectrum, order: int) -> tuple[Array, Array]:
    azimuth = _grid(order)
    return azimuth, np.fft.irfft(coefficients_of(spectrum, order), len(azimuth))


def _by_order(values: Array, order: int) -> Array:
    """Take real values on a grid, along the first axis, to factors of the coefficients."""
    terms = np.fft.rfft(values, axis=0)[: order + 1] * (2 / len(values))
    terms[0] /= 2
    return np.stack([terms.real, terms.imag], axis=1).reshape(2 * order + 2, *values.shape[1:])


def _make_table(array: Steering) -> Array:
    """Return the real matrix that takes coefficients to R, or to a line's first column of it."""
    azimuth = _grid(order := series_length(array.bandwidth(2)))
    waves = phasor(unit_vectors(azimuth, None).T @ (array.coordinates - array.coordinates[0]).T)
    if array.line_step is None:
        waves = (waves[:, :, None] * waves[:, None].conj()).reshape(len(azimuth), -1)
    return _by_order(waves.view(float), order)


_table = Memo(_make_table, 2)


def _coefficients(spectra: Sequence[AngularSpectrum], order: int) -> Array:
    if isinstance(spectra, GaussianRows):
        return spectra.coefficients(order)
    first = spectra[0]
    alike = len(set(map(type, spectra))) == 1
    if not (alike and supplies(first, "fourier_batch", "fourier", "pdf", "nodes")):
        return AngularSpectrum.fourier_batch(spectra, order)
    rows = first.fourier_batch(spectra, order)
    checked = returned(first, "fourier_batch", rows, (len(spectra), order + 1))
    return np.ascontiguousarray(checked, complex)


def are_level(spectra: Sequence[AngularSpectrum]) -> bool:
    """Tell whether spectra are plane waves on the horizon."""
    return spectra.elevation is None if isinstance(spectra, GaussianRows) else all_simple(spectra)


def has_columns(array: Steering) -> bool:
    """Tell whether `first_columns` takes an array: a plain, even line that is not too long."""
    short = 2 * series_length(array.bandwidth(2)) * len(array) <= _TABLE
    return array.plain and short and array.line_step is not None


def first_columns(array: Steering, spectra: Sequence[AngularSpectrum]) -> Array:
    """Return R[:, 0] for each spectrum without elevation, which is all of a Toeplitz matrix."""
    order = series_length(array.bandwidth(2))
    parts = (_coefficients(spectra[part], order) for part in blocks(len(spectra), 2**15 // order))
    return np.concatenate([part.view(float) @ _table(array) for part in parts]).view(complex)


def on_horizon(array: Steering, spectra: Sequence[AngularSpectrum]) -> Array:
    """Return a matrix for each spectrum without elevation."""
    size, line = len(array), array.line_step is not None
    order = series_length(array.bandwidth(2))
    matrices = np.empty((len(spectra), size, size), complex)
    if len(spectra) < 8 or 2 * order * (size if line else size**2) > _TABLE:
        for matrix, spectrum in zip(matrices, spectra, strict=True):
            azimuth, weights = _grid_weights(spectrum, order)
            if (step := array.line_step) is None:
                matrix[:] = weighted_sum(array, Nodes(azimuth, None, weights))[0]
            else:
                turns = step @ unit_vectors(azimuth, None)
                matrix[:] = toeplitz_view(harmonic_sums(turns, weights, size)[None])[0]
            np.fill_diagonal(matrix, 1)
        return matrices
    table = _table(array)

    def fill(part: slice) -> None:
        own = spectra[part]
        sums = (_coefficients(own, order).view(float) @ table).view(complex)
        sums[:, :: size + 1] = 1  # the diagonal
        matrices[part] = toeplitz_view(sums) if line else hermitian(sums.reshape(-1, size, size))

    for_each(fill, blocks(len(spectra), min(2**20 // size**2, 2**18 // order)))
    return matrices


class _SphereTable:
    """Takes the coefficients of an azimuth and an elevation to R, for each distinct separation."""

    def __init__(self, array: Steering) -> None:
        self.orders = series_length(array.bandwidth(2)), series_length(array.bandwidth())
        apart = (array.coordinates[:, None] - array.coordinates).reshape(-1, 3)
        # A separation and its opposite have conjugate correlations.
        signs = np.where(apart @ [1, math.pi, math.e] < 0, -1, 1)
        apart *= signs[:, None]
        _, first, index = np.unique(apart.round(14), True, True, axis=0)
        self._index, self._lags = index.ravel() + len(first) * (signs < 0), apart[first]
        self.fits = 4 * math.prod(self.orders) * len(first) <= _TABLE

    @lazy
    def _terms(self) -> tuple[Array, Array, Array]:
        """The coefficients' parts that matter, and the real table (around, up, lags) for them."""
        grid = np.meshgrid(*map(_grid, self.orders), indexing="ij")
        table = phasor(np.tensordot(unit_vectors(*grid), self._lags.T, (0, 0))).view(float)
        table = _by_order(
            _by_order(table.swapaxes(0, 1), self.orders[1]).swapaxes(0, 1), self.orders[0]
        )
        around, up = (np.flatnonzero(abs(table).max(axis=(other, 2)) > 2e-15) for other in (1, 0))
        return around, up, table[around][:, up].reshape(len(around), -1)

    def __call__(self, spectra: Sequence[Any]) -> Array:
        around, up, table = self._terms
        if isinstance(spectra, GaussianRows):
            both: Any = spectra, spectra.elevation
        else:
            both = [each.azimuth for each in spectra], [each.elevation for each in spectra]
        first, second = (each.view(float) for each in map(_coefficients, both, self.orders))
        halfway = (first[:, around] @ table).reshape(len(spectra), len(up), -1)
        lags = (second[:, None, up] @ halfway)[:, 0].view(complex)
        lags[:, ~self._lags.any(axis=1)] = 1
        return np.hstack([lags, lags.conj()]).take(self._index, axis=1)


_sphere_table = Memo(_SphereTable, 2)


def with_elevation(array: Steering, spectra: Sequence[Any]) -> Array | None:
    """Return a matrix for each `Elevated` spectrum, if they are enough to repay a table."""
    if len(spectra) < 8 or len(array) > 256 or not (table := _sphere_table(array)).fits:
        return None
    parts = [table(spectra[part]) for part in blocks(len(spectra), 128)]
    return np.concatenate(parts).reshape(len(spectra), len(array), -1)


def _shorter_rule(spectrum: Angles, order: int) -> tuple[Array, Array]:
    """Return the even grid, or Gauss nodes where a narrow spectrum needs fewer of those."""
    angle, _, weight = spectrum.rule(order)
    return (angle, weight) if len(angle) <= 2 * order else _grid_weights(spectrum.spectrum, order)


def _in_closed_form(array: Steering, spectrum: Angles) -> Array | None:
    places, rows = array.coordinates.T, []
    for part in blocks(len(array), 2**18 // len(array)):
        separations = (places[:, part, None] - places[:, None]).reshape(3, -1)
        if (values := spectrum.transform(separations)) is None:
            return None
        rows.append(values)
    return hermitian(np.concatenate(rows).reshape(len(array), -1))


def in_near_field(array: Steering, spectrum: AngularSpectrum) -> Array:
    """Return the matrix (1, n, n) of isotropic elements for sources on the horizon.

    a aᴴ is smooth in azimuth at any distance, so the even grid serves here as well.
    """
    azimuth, weights = _grid_weights(spectrum, series_length(array.bandwidth(2)))
    count = len(azimuth)
    if count % 4 == 0 and not np.ptp(array.coordinates[:, 0]):  # front and back answer alike
        front = np.arange(-count // 4, count // 4 + 1)
        azimuth, weights = azimuth[front], weights[front] + weights[count // 2 - front]
        weights[[0, -1]] /= 2
    total = np.zeros((len(array),) * 2, complex)
    for part in blocks(len(azimuth), 2**20 // len(array)):
        steered = array.uncoupled(unit_vectors(azimuth[part], None))[0]
        total += (steered * weights[part]) @ steered.conj().T
    return hermitian(total[None])


def over_sphere(array: Steering, spectrum: Angles) -> Array:
    """Return the matrix (1, n, n) of isotropic elements for a spectrum with elevation."""
    around, up = series_length(array.bandwidth(2)), series_length(array.bandwidth())
    total = np.zeros((1, len(array), len(array)), complex)
    for lobe in spectrum.lobes():
        if not array.directional and (closed := _in_closed_form(array, lobe.azimuth)) is not None:
            total += lobe.power * closed
            continue
        if lobe.elevation is None:
            total += lobe.power * weighted_sum(array, lobe.azimuth.rule(up))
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
    if not array.directional:
        total[:, range(len(array)), range(len(array))] = 1
    return total


@backend.numpy_only()
def of_spectra(array: Steering, spectra: Sequence[Any], method: str) -> Array:
    """Return `by_polarisation` for each spectrum, from tables that they share where they can."""
    if method == "exact" and not array.directional:
        if are_level(spectra):
            return _coupled(array, on_horizon(array, spectra))[:, None]
        pairs = isinstance(spectra, GaussianRows) or all(type(each) is Elevated for each in spectra)
        if pairs and (matrices := with_elevation(array, spectra)) is not None:
            return _coupled(array, matrices)[:, None]
    quick: list[Array | None] = [None] * len(spectra)
    up = spectra.elevation if isinstance(spectra, GaussianRows) else None
    if isinstance(spectra, GaussianRows) and up and method == "exact" and array.patterned:
        rows = np.radians([[spectra.mean_deg, up.mean_deg], [spectra.spread_deg, up.spread_deg]])
        for row in np.flatnonzero(rows[1].all(axis=0)):
            quick[row] = integrals.about_mean(array, *rows[..., row])
    return np.stack(
        [
            by_polarisation(array, angles_of(spectra[row]), method)
            if own is None
            else _coupled(array, own)
            for row, own in enumerate(quick)
        ]
    )


@backend.numpy_only()
def by_polarisation(array: Steering, spectrum: Angles, method: str = "exact") -> Array:
    """Return one matrix for each polarisation that the array tells apart: (1 or 2, n, n)."""
    if spectrum.near and method == "small-angle":
        raise UnsupportedLinkError(
            'The small-angle method cannot model a spectrum at a distance. Use method="exact".'
        )
    if spectrum.near:
        each = (
            p * by_polarisation(array.at(where), own, method) for p, own, where in spectrum.shells()
        )
        return np.asarray(sum(each))
    if method == "exact" and array.directional and not (array.patterned or spectrum.discrete):
        if spectrum.planar:  # the sources are near, which keeps the integrand smooth
            return _coupled(array, in_near_field(array, spectrum.spectrum))
        return _coupled(array, over_sphere(array, spectrum))
    if method == "small-angle":
        return _coupled(array, small_angle.correlation(array, spectrum))
    if method == "quadrature" or array.directional:
        return _coupled(array, integrals.by_density(array, spectrum))
    if spectrum.planar:
        return _coupled(array, on_horizon(array, [spectrum.spectrum]))
    return _coupled(array, over_sphere(array, spectrum))


def _coupled(array: Steering, matrices: Array) -> Array:
    return matrices if array.coupling is None else hermitian(coupled(array, matrices))


def coupled(array: Steering, matrices: Array) -> Array:
    """Take correlations between elements to those between ports."""
    coupling = array.coupling
    return matrices if coupling is None else coupling @ matrices @ coupling.conj().T
