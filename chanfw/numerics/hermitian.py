"""Checking and factorising correlation matrices, which are usually singular in floating point."""

import functools
import itertools
from typing import Any

import numpy as np

from chanfw import fields
from chanfw.base import Array, ChanfwError, frozen, limits, warn

_NEGLIGIBLE = 1e-13  # of the largest eigenvalue
_PRINTED = 1e-4  # one unit in the last place of a four-digit table


def eigenmodes(matrix: Array, *, complete: bool = False) -> tuple[Array, Array]:
    """Return eigenvalues, largest first, and eigenvectors that do not depend on the LAPACK build.

    Negligible modes are dropped, unless `complete`.
    """
    if not np.count_nonzero(matrix - np.diag(matrix.diagonal())):
        if not np.ptp(matrix.diagonal().real) and matrix[0, 0].real > 0:
            return matrix.diagonal().real, unit_matrix(len(matrix))
        order = np.argsort(-matrix.diagonal().real, kind="stable")
        values = matrix.diagonal().real[order]
        vectors = np.eye(len(matrix), dtype=complex)[:, order]
    else:
        values, vectors = _eigh(matrix)
        values, vectors = values[::-1], vectors[:, ::-1]
        vectors = _pinned(values, vectors)
    values = np.where(values > _NEGLIGIBLE * values[0], values, 0.0)
    count = len(values) if complete else max(1, int(np.count_nonzero(values)))
    return values[:count], vectors[:, :count]


def _pinned(values: Array, vectors: Array) -> Array:
    """Fix each eigenvector's phase, and the basis within each repeated eigenvalue."""
    index = np.arange(1, len(values) + 1)
    starts = np.flatnonzero(-np.diff(values) > _NEGLIGIBLE * values[0] / 10) + 1
    for start, stop in itertools.pairwise([0, *starts.tolist(), len(values)]):
        if stop - start > 1 and values[start] > _NEGLIGIBLE * values[0]:
            span = vectors[:, start:stop]
            vectors[:, start:stop] = span @ np.linalg.eigh(span.conj().T * np.sqrt(index) @ span)[1]
    # No array symmetry makes a vector orthogonal to this irregular one.
    overlap = (np.exp(1j * index**2) / np.sqrt(index)) @ vectors
    return np.asarray(vectors * np.exp(-1j * np.angle(overlap)))


def partial_traces(covariance: Array, rx: int, tx: int) -> tuple[Array, Array]:
    """Return the mean receive and transmit correlation within a covariance of vec H."""
    blocks = covariance.reshape(tx, rx, tx, rx)
    return np.einsum("iaib->ab", blocks) / tx, np.einsum("aibi->ab", blocks) / rx


def stacked(channels: Array) -> Array:
    """Return vec H, with columns stacked, for matrices along the last two axes."""
    return channels.swapaxes(-1, -2).reshape(*channels.shape[:-2], -1)


def unstacked(vectors: Array, shape: tuple[int, int]) -> Array:
    """Return the matrices whose vec H are the rows."""
    return vectors.reshape(-1, *shape[::-1]).swapaxes(1, 2)


def sample_covariance(channels: Array) -> Array:
    """Return the mean of vec H · vec Hᴴ over matrices of shape (samples, rx, tx)."""
    size = channels[0].size
    limits.check_memory("The covariance", (size, size), 16, "Use fewer antennas")
    vectors = stacked(channels)
    return np.asarray(vectors.T @ vectors.conj() / len(vectors))


def one_sided(channels: Array) -> tuple[Array, Array]:
    """Return the mean correlation of the columns (receive) and of the rows (transmit)."""
    columns, rows = (h.reshape(-1, h.shape[2]) for h in (channels.swapaxes(1, 2), channels))
    return columns.T @ columns.conj() / len(columns), rows.T @ rows.conj() / len(rows)


def _repaired(name: str, value: Any) -> Array:
    matrix: Array = fields.array(2, complex).on(name, value)
    size = len(matrix)
    if matrix.shape != (size, size):
        raise ChanfwError(f"{name} has shape {matrix.shape}. Give a square matrix.")
    scale = float(abs(matrix).max())
    if scale == 0:
        raise ChanfwError(f"{name} is all zeros. Give a matrix with power on its diagonal.")
    skew = abs(matrix - matrix.conj().T)
    if skew.max() > 1.5 * _PRINTED * scale:
        i, j = np.unravel_index(skew.argmax(), skew.shape)
        raise ChanfwError(
            f"{name} is not Hermitian: [{i}, {j}] is {matrix[i, j]:.6g} but [{j}, {i}] is "
            f"{matrix[j, i]:.6g}. Make each the complex conjugate of the other."
        )
    matrix = (matrix + matrix.conj().T) / 2
    values, vectors = np.linalg.eigh(matrix)
    if values[0] < -0.75 * _PRINTED * size * scale:
        raise ChanfwError(
            f"{name} is not positive semi-definite: it has the eigenvalue {values[0]:.3g}, which "
            "rounding cannot explain. Check its entries, or give them with more digits."
        )
    if values[0] < -1e-11 * size * scale or skew.max() > 1e-11 * scale:
        clipped = (vectors * values.clip(0)) @ vectors.conj().T
        gain = np.sqrt(matrix.diagonal().real.clip(0) / clipped.diagonal().real.clip(1e-300))
        clipped = (clipped + clipped.conj().T) / 2 * np.outer(gain, gain)
        warn(
            f"{name} is Hermitian and positive semi-definite only to the rounding of a printed "
            f"table (smallest eigenvalue {values[0]:.2g}). It was repaired, changing entries "
            f"by up to {max(abs(clipped - matrix).max(), skew.max() / 2):.1g}."
        )
        matrix = clipped
    return frozen(matrix)


def semidefinite(*, optional: bool = False) -> fields.Check:
    """Accept a Hermitian positive semi-definite matrix, repairing the rounding of a table."""
    return fields.Check(_repaired, optional)


def hermitian(matrices: Array) -> Array:
    """Remove the asymmetry that rounding leaves."""
    return np.asarray((matrices + matrices.conj().swapaxes(-1, -2)) / 2)


def toeplitz_view(columns: Array) -> Array:
    """Return the Hermitian Toeplitz matrices with these first columns, as a read-only view."""
    lags = np.concatenate([columns[:, :0:-1], columns[:, :1].real, columns[:, 1:].conj()], axis=1)
    return np.lib.stride_tricks.sliding_window_view(lags, columns.shape[1], axis=1)[:, ::-1]


@functools.lru_cache(maxsize=64)
def unit_matrix(size: int) -> Array:
    """Return the one identity matrix of a size, which takes no memory and needs no product."""
    return np.asarray(toeplitz_view(np.eye(1, size, dtype=complex))[0])


def is_unit(matrix: Any) -> bool:
    """Tell whether something is that very matrix."""
    return (
        isinstance(matrix, np.ndarray)
        and matrix.ndim == 2
        and matrix is unit_matrix(len(matrix) or 1)
    )


def _has_symmetry(matrix: Array, tolerance: float) -> bool:
    """Tell whether reversing a matrix conjugates it, as it does for a ULA or a UPA.

    Such centro-Hermitian matrices can be factorised and applied in real arithmetic.
    """
    return bool(abs(matrix - matrix[::-1, ::-1].conj()).max() <= tolerance * abs(matrix).max())


def _eigh(matrix: Array) -> tuple[Array, Array]:
    """Factorise a Hermitian matrix, by way of a real one if it has the symmetry."""
    if not _has_symmetry(matrix, 1e-15):
        return np.linalg.eigh(matrix.astype(complex))
    values, vectors = np.linalg.eigh((matrix.real - matrix.imag[:, ::-1]).astype(float))
    return values, (vectors + 1j * vectors[::-1]) * 0.5**0.5


def sparse_cholesky(matrix: Array) -> Array:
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


def outer_sums(rows: Array) -> Array:
    """Return Σ x xᴴ over the rows x of each matrix."""
    return np.asarray(rows.swapaxes(-1, -2) @ rows.conj())


def real_forms(matrices: Array) -> Array | None:
    """Return the real Uᴴ R U for U = (I + j J) / √2, if reversing each R conjugates it."""
    probe = np.exp(1j * np.arange(matrices.shape[-1]) ** 2)
    one, other = np.moveaxis(matrices @ np.column_stack([probe, probe[::-1].conj()]), -1, 0)
    misfit = abs(one - other[..., ::-1].conj()).max(axis=-1)
    if (misfit > _NEGLIGIBLE * np.einsum("...ii->...", matrices).real).any():
        return None
    return np.asarray(matrices.real - matrices.imag[..., ::-1])


def in_real_basis(rows: Array, *, back: bool = False) -> Array:
    """Return Uᴴ x for each row x, or to go `back` U x."""
    found = np.multiply(rows[..., ::-1], 1j if back else -1j, order="C")
    found += rows
    found *= 0.5**0.5
    return np.asarray(found)


def times_columns(matrices: Array, columns: Array) -> Array:
    """Return matrices · columns. Real matrices take complex columns as pairs, at half the work."""
    if np.iscomplexobj(matrices):
        return np.asarray(matrices.astype(columns.dtype, copy=False) @ columns)
    real = columns.real.dtype
    return np.asarray((matrices.astype(real, copy=False) @ columns.view(real)).view(columns.dtype))
