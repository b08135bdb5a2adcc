"""From a network's impedances to the matrix that chanfw's arrays take."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

import chanfw as cf


def coupling_matrix(impedance_ohm: ArrayLike, load_ohm: ArrayLike = 50) -> np.ndarray:
    """Return C = 2 √Re Z_L · (Z + Z_L)⁻¹ · √Re diag Z, for one load or one at each port.

    C takes the signals of the elements, each with the others open, to the waves delivered to the
    loads. It includes the loss of mismatch, and is 1 for a single matched element.

    >>> coupling_matrix([[73 + 42j]], load_ohm=73 - 42j).real
    array([[1.]])
    """
    impedance = cf.fields.array(2, complex).on("impedance_ohm", impedance_ohm)
    load = cf.fields.array(1, complex, low=0).on("load_ohm", load_ohm)
    size = len(impedance)
    if impedance.shape != (size, size) or len(load) not in (1, size):
        raise cf.ChanfwError(
            f"impedance_ohm has shape {impedance.shape} and load_ohm {load.shape}. Give a square "
            "matrix, and one load or one for each port."
        )
    resistance = cf.fields.array(1, low=0).on(
        "The resistance of the ports", impedance.diagonal().real
    )
    cf.fields.real(above=0).on("The resistance of load_ohm", load.real.min())
    currents = np.linalg.solve(impedance + load * np.eye(size), np.diag(np.sqrt(resistance)))
    return np.asarray(2 * np.sqrt(load.real)[:, None] * currents)
