"""The symmetry of arrays such as ULAs and UPAs, whose last element mirrors the first.

Reversing their correlation matrices conjugates them, and so it does to the eigenvectors, up to a
phase. Such centro-Hermitian matrices can be factorised and applied in real arithmetic.
"""

import numpy as np

from chanfw.base import Array


def _has_symmetry(matrix: Array, tolerance: float) -> bool:
    return bool(abs(matrix - matrix[::-1, ::-1].conj()).max() <= tolerance * abs(matrix).max())


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Factorise a Hermitian matrix, by way of a real one if it has the symmetry."""
    if not _has_symmetry(matrix, 1e-15):
        return np.linalg.eigh(matrix.astype(complex))
    values, vectors = np.linalg.eigh((matrix.real - matrix.imag[:, ::-1]).astype(float))
    return values, (vectors + 1j * vectors[::-1]) * 0.5**0.5


def cholesky(matrix: Array) -> Array:
    """Return F with F Fᴴ = matrix, half of whose entries are 0. It keeps the symmetry.

    With that, rows i and n − 1 − i end after 2 i + 2 entries. Without, F is lower triangular.
    """
    if not _has_symmetry(matrix, 1e-13):
        return np.linalg.cholesky(matrix)
    index = np.arange(len(matrix))
    half = np.eye(len(matrix))[:, index // 2] * 1j ** (index % 2)
    pairs = half + half[::-1].conj()
    pairs /= np.linalg.norm(pairs, axis=0)
    return np.asarray(pairs @ np.linalg.cholesky((pairs.conj().T @ matrix @ pairs).real))


def mirrored(basis: Array, weights: Array, tolerance: float) -> tuple[Array, Array] | None:
    """Return columns with the symmetry and their phases in turns, if the weighted misfit allows."""
    turns = np.angle(np.multiply(basis, basis[::-1], dtype=complex).sum(axis=0)) / (4 * np.pi)
    columns = basis * np.exp(-2j * np.pi * turns)
    misfit = abs((columns - columns[::-1].conj()) * weights).max()
    return (columns, turns) if misfit <= tolerance * abs(basis * weights).max() else None
