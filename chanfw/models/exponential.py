"""The exponential correlation model."""

import cmath
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from chanfw import fields, limits
from chanfw.errors import ChanfwError, brief
from chanfw.link.link import Link
from chanfw.prepared import refusals as ends
from chanfw.prepared.gaussian import GaussianGenerator
from chanfw.prepared.modes import Modes
from chanfw.spatial.integrals import toeplitz_view
from chanfw.values import Array


def _coefficient(name: str, value: Any) -> complex:
    if not isinstance(value, complex | np.complexfloating):
        return fields.real(-1, 1).on(name, value)  # type: ignore[no-any-return]
    if cmath.isfinite(value) and abs(complex(value)) <= 1 + 1e-15:
        return complex(value)
    raise ChanfwError(f"{name} is {brief(value)}. Give a number of magnitude at most 1.")


def exponential_correlation(size: int, coefficient: complex) -> Array:
    """Return R[m, n] = coefficient ** (m - n) for m ≥ n, and its conjugate above the diagonal.

    >>> exponential_correlation(3, 0.5).real[0]
    array([1.  , 0.5 , 0.25])
    """
    size = fields.integer(1, limits.ELEMENTS).on("size", size)
    column = complex(_coefficient("coefficient", coefficient)) ** np.arange(size)
    return np.array(toeplitz_view(column[None])[0], order="C")


@attrs.frozen(kw_only=True)
class Exponential(GaussianGenerator):
    """The Kronecker model with `exponential_correlation` at each end.

    `rx` and `tx` are the correlations of neighbouring antennas, and may be complex.
    """

    rx: complex = attrs.field(default=0.0, validator=fields.Check(_coefficient))
    tx: complex = attrs.field(default=0.0, validator=fields.Check(_coefficient))

    def modes(self, link: Link) -> Sequence[Modes]:
        """Return the one term."""
        ends.require_own_statistics(self, link)
        rx, tx = link.shape
        return [
            Modes.separable(
                exponential_correlation(rx, self.rx), exponential_correlation(tx, self.tx)
            )
        ]
