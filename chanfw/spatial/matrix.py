"""The `correlation` function."""

from collections.abc import Sequence

import numpy as np

from chanfw import fields, limits
from chanfw.arrays.base import ArrayGeometry
from chanfw.spatial import integrals, series, small_angle
from chanfw.spectra.base import AngularSpectrum
from chanfw.values import Array

METHOD = fields.choice("exact", "quadrature", "small-angle")


def correlation(
    array: ArrayGeometry,
    spectrum: AngularSpectrum | Sequence[AngularSpectrum],
    method: str = "exact",
) -> Array:
    """Return R = E[a aᴴ] for one spectrum, or a stack of them for a list of spectra.

    "exact" sums the Bessel series to rounding error. "quadrature" integrates the density.
    "small-angle" is Zhao and Loyka's (14), and warns outside its range. A polarised array gets
    the same power in both polarisations.

    >>> import chanfw as cf
    >>> correlation(cf.ULA(2), cf.Isotropic()).real.round(4)  # J0(π)
    array([[ 1.    , -0.3042],
           [-0.3042,  1.    ]])
    """
    array = fields.instance(ArrayGeometry).on("array", array)
    method = METHOD.on("method", method)
    one = fields.instance(AngularSpectrum)
    many = hasattr(spectrum, "__iter__") and not isinstance(spectrum, str | AngularSpectrum)
    spectra = (
        fields.sequence(one).on("spectrum", spectrum) if many else [one.on("spectrum", spectrum)]
    )
    shape = (len(spectra), len(array), len(array))
    limits.check_memory("The correlation matrices", shape, 16, "Pass fewer spectra at a time")
    if method == "exact" and not array._directional and all(each._planar for each in spectra):
        matrices = _coupled(array, series.on_horizon(array, spectra))
    else:
        matrices = np.stack([by_polarisation(array, each, method).sum(axis=0) for each in spectra])
    return matrices if many else matrices[0]


def by_polarisation(
    array: ArrayGeometry, spectrum: AngularSpectrum, method: str = "exact"
) -> Array:
    """Return one matrix for each polarisation that the array tells apart: (1 or 2, n, n)."""
    if method == "small-angle":
        return _coupled(array, small_angle.correlation(array, spectrum))
    if method == "quadrature" or array._directional:
        return _coupled(array, integrals.by_density(array, spectrum))
    if spectrum._planar:
        return _coupled(array, series.on_horizon(array, [spectrum]))
    return _coupled(array, series.over_sphere(array, spectrum))


def _coupled(array: ArrayGeometry, matrices: Array) -> Array:
    return matrices if array._coupling is None else integrals.hermitian(coupled(array, matrices))


def coupled(array: ArrayGeometry, matrices: Array) -> Array:
    """Take correlations between elements to those between ports."""
    coupling = array._coupling
    return matrices if coupling is None else coupling @ matrices @ coupling.conj().T
