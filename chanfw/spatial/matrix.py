"""The `correlation` function."""

from collections.abc import Sequence

import numpy as np

from chanfw import fields, limits
from chanfw.arrays.base import ArrayGeometry, modelled
from chanfw.arrays.steering import Steering
from chanfw.numerics import backend
from chanfw.spatial import integrals, series, small_angle
from chanfw.spectra.angles import Angles, all_planar, angles_of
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
    steering = modelled(array)
    if method == "exact" and not steering.directional and all_planar(spectra):
        with backend.numpy_only():
            matrices = _coupled(steering, series.on_horizon(steering, spectra))
    else:
        views = map(angles_of, spectra)
        matrices = np.stack([by_polarisation(steering, each, method).sum(axis=0) for each in views])
    return matrices if many else matrices[0]


@backend.numpy_only()
def by_polarisation(array: Steering, spectrum: Angles, method: str = "exact") -> Array:
    """Return one matrix for each polarisation that the array tells apart: (1 or 2, n, n)."""
    if method == "small-angle":
        return _coupled(array, small_angle.correlation(array, spectrum))
    if method == "quadrature" or array.directional:
        return _coupled(array, integrals.by_density(array, spectrum))
    if spectrum.planar:
        return _coupled(array, series.on_horizon(array, [spectrum.spectrum]))
    return _coupled(array, series.over_sphere(array, spectrum))


def _coupled(array: Steering, matrices: Array) -> Array:
    return matrices if array.coupling is None else integrals.hermitian(coupled(array, matrices))


def coupled(array: Steering, matrices: Array) -> Array:
    """Take correlations between elements to those between ports."""
    coupling = array.coupling
    return matrices if coupling is None else coupling @ matrices @ coupling.conj().T
