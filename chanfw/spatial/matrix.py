"""The `correlation` function."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np

from chanfw import fields
from chanfw.arrays.base import ArrayGeometry, is_same, modelled
from chanfw.arrays.steering import Steering
from chanfw.base import Array, ChanfwError, limits, one_call
from chanfw.spatial.series import of_spectra
from chanfw.spectra.angles import near_ones, same_carriers
from chanfw.spectra.base import AngularSpectrum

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
    hertz = getattr(arrays[0], "carrier_hz", None)
    if near := near_ones(spectra[:1] if len(starts) > 1 or not hertz else spectra):
        same_carriers({"array.carrier_hz": hertz} if hertz else {}, near)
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
