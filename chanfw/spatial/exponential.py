"""The exponential correlation matrix."""

import cmath
from typing import Any

import numpy as np

from chanfw import fields
from chanfw.base import Array, ChanfwError, brief, limits
from chanfw.numerics.hermitian import toeplitz_view


def _coefficient(name: str, value: Any) -> complex:
    if not isinstance(value, complex | np.complexfloating):
        return fields.real(-1, 1).on(name, value)  # type: ignore[no-any-return]
    if cmath.isfinite(value) and abs(complex(value)) <= 1 + 1e-15:
        return complex(value)
    raise ChanfwError(f"{name} is {brief(value)}. Give a number of magnitude at most 1.")


COEFFICIENT = fields.Check(_coefficient)


def exponential_correlation(size: int, coefficient: complex) -> Array:
    """Return R[m, n] = coefficient ** (m - n) for m ≥ n, and its conjugate above the diagonal.

    >>> exponential_correlation(3, 0.5).real[0]
    array([1.  , 0.5 , 0.25])
    """
    size = fields.integer(1, limits.ELEMENTS).on("size", size)
    column = complex(_coefficient("coefficient", coefficient)) ** np.arange(size)
    return np.array(toeplitz_view(column[None])[0], order="C")
