"""The `correlation` function."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from chanfw import fields
from chanfw.arrays.base import ArrayGeometry, is_same, modelled
from chanfw.arrays.steering import Steering
from chanfw.base import Array, ChanfwError, UnsupportedLinkError, limits, one_call
from chanfw.numerics import backend
from chanfw.numerics.hermitian import hermitian
from chanfw.spatial import integrals, series, small_angle
from chanfw.spectra.angles import Angles, all_simple, angles_of
from chanfw.spectra.base import AngularSpectrum, Elevated

METHOD = fields.choice("exact", "quadrature", "small-angle")


@one_call()
def correlation(
    array: ArrayGeometry | Sequence[ArrayGeometry],
    spectrum: AngularSpectrum | Sequence[AngularSpectrum],
    method: str = "exact",
) -> Array:
    """Return R = E[a aᴴ] for one spectrum, or a stack of them for a list of spectra.

    A list of arrays goes with one spectrum, or with a spectrum for each.

    "exact" sums the Bessel series to rounding error. "quadrature" integrates the density.
    "small-angle" is Zhao and Loyka's (14), and warns outside its range. A polarised array gets
    the same power in both polarisations.

    >>> import chanfw as cf
    >>> correlation(cf.ULA(2), cf.Isotropic()).real.round(4)  # J0(π)
    array([[ 1.    , -0.3042],
           [-0.3042,  1.    ]])
    """
    method = METHOD.on("method", method)
    arrays, many_arrays = _one_or_list("array", array, ArrayGeometry)
    spectra, many_spectra = _one_or_list("spectrum", spectrum, AngularSpectrum)
    if many_arrays and many_spectra and len(arrays) != len(spectra):
        raise ChanfwError(
            f"array has {len(arrays)} items and spectrum {len(spectra)}. Give one of either, or "
            "equally many."
        )
    spectra, size = spectra if many_spectra else spectra * len(arrays), len(arrays[0])
    limits.check_memory(
        "The correlation matrices", (len(spectra), size, size), 16, "Pass fewer spectra at a time"
    )
    starts = [0, *(i for i in range(1, len(arrays)) if not is_same(arrays[i - 1], arrays[i]))]
    for index in (i for i in starts if len(arrays[i]) != size):
        raise ChanfwError(
            f"array[{index}] has {len(arrays[index])} elements, but array[0] has {size}. Give "
            "arrays of one size, or call once for each."
        )
    runs = itertools.pairwise([*starts, len(spectra)])
    stacks = [_stack(modelled(arrays[start]), spectra[start:stop], method) for start, stop in runs]
    matrices = stacks[0] if len(stacks) == 1 else np.concatenate(stacks)
    return matrices if many_arrays or many_spectra else matrices[0]


def _one_or_list(name: str, given: Any, kind: type) -> tuple[tuple[Any, ...], bool]:
    one = fields.instance(kind)
    if hasattr(given, "__iter__") and not isinstance(given, str | kind):
        return fields.sequence(one).on(name, given), True
    return (one.on(name, given),), False


def _stack(steering: Steering, spectra: Sequence[AngularSpectrum], method: str) -> Array:
    matrices = of_spectra(steering, spectra, method)
    return matrices[:, 0] if steering.polarisations == 1 else matrices.sum(axis=1)


@backend.numpy_only()
def of_spectra(array: Steering, spectra: Sequence[Any], method: str) -> Array:
    """Return `by_polarisation` for each spectrum, from tables that they share where they can."""
    if method == "exact" and not array.directional:
        if all_simple(spectra):
            return _coupled(array, series.on_horizon(array, spectra))[:, None]
        pairs = all(type(each) is Elevated for each in spectra)
        if pairs and (matrices := series.with_elevation(array, spectra)) is not None:
            return _coupled(array, matrices)[:, None]
    return np.stack([by_polarisation(array, angles_of(each), method) for each in spectra])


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
            return _coupled(array, series.in_near_field(array, spectrum.spectrum))
        return _coupled(array, series.over_sphere(array, spectrum))
    if method == "small-angle":
        return _coupled(array, small_angle.correlation(array, spectrum))
    if method == "quadrature" or array.directional:
        return _coupled(array, integrals.by_density(array, spectrum))
    if spectrum.planar:
        return _coupled(array, series.on_horizon(array, [spectrum.spectrum]))
    return _coupled(array, series.over_sphere(array, spectrum))


def _coupled(array: Steering, matrices: Array) -> Array:
    return matrices if array.coupling is None else hermitian(coupled(array, matrices))


def coupled(array: Steering, matrices: Array) -> Array:
    """Take correlations between elements to those between ports."""
    coupling = array.coupling
    return matrices if coupling is None else coupling @ matrices @ coupling.conj().T
