"""The symmetry of arrays such as ULAs and UPAs, whose last element mirrors the first.

Reversing their correlation matrices conjugates them, and so it does to the eigenvectors, up to a
phase. Half the numbers then do (Lee, "Centrohermitian and skew-centrohermitian matrices", 1980).
"""

import numpy as np

from chanfw.values import Array


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Factorise a Hermitian matrix, by way of a real one if it has the symmetry."""
    if abs(matrix - matrix[::-1, ::-1].conj()).max() > 1e-15 * abs(matrix).max():
        return np.linalg.eigh(matrix.astype(complex))
    values, vectors = np.linalg.eigh((matrix.real - matrix.imag[:, ::-1]).astype(float))
    return values, (vectors + 1j * vectors[::-1]) * 0.5**0.5


def mirrored(basis: Array, weights: Array, tolerance: float) -> tuple[Array, Array] | None:
    """Return columns with the symmetry and their phases in turns, if the weighted misfit allows."""
    turns = np.angle(np.multiply(basis, basis[::-1], dtype=complex).sum(axis=0)) / (4 * np.pi)
    columns = basis * np.exp(-2j * np.pi * turns)
    misfit = abs((columns - columns[::-1].conj()) * weights).max()
    return (columns, turns) if misfit <= tolerance * abs(basis * weights).max() else None
