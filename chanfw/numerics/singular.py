"""Functions of the singular values of a batch of matrices, by the fastest accurate route."""

from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import DTypeLike

from chanfw.base import Array, lazy
from chanfw.numerics import backend, bidiagonal, streams
from chanfw.numerics.backend import blocks

_BY_ENTRY = 144  # entries, up to which loops over the batch are quicker than BLAS on each matrix


class SingularValues(Protocol):
    """What metrics ask of a batch of matrices when its singular vectors do not matter."""

    def log2det(self, scale: float) -> Array:
        """Return log2 det(I + scale · H Hᴴ) for each matrix."""

    def eigenvalues(self) -> Array:
        """Return the eigenvalues of H Hᴴ on its shorter side: (batch, order), largest first."""


class _Gram:
    """The route through Hᴴ H, which takes the fewest NumPy operations.

    It squares the condition number, so it hands very high and low SNRs to the bidiagonal form.
    """

    def __init__(self, channels: Array) -> None:
        size, rows, columns = channels.shape
        self._channels = channels = channels if rows >= columns else channels.swapaxes(1, 2)
        order = min(rows, columns)
        if order > bidiagonal.SMALL:
            self._gram = (channels.conj().swapaxes(1, 2) @ channels).transpose(1, 2, 0)
        elif rows * columns > _BY_ENTRY:
            self._gram = np.empty((order, order, size), channels.dtype)
            for part in blocks(size, 2**20 // channels[0].nbytes):
                # Small real products are quick in BLAS. The copy keeps NumPy from calling syrk.
                pairs = np.ascontiguousarray(channels[part]).view(channels.real.dtype)
                sums = (pairs.swapaxes(1, 2) @ pairs.copy()).transpose(1, 2, 0)
                np.add(sums[::2, ::2], sums[1::2, 1::2], out=self._gram.real[..., part])
                np.subtract(sums[::2, 1::2], sums[1::2, ::2], out=self._gram.imag[..., part])
        else:
            lines = channels.transpose(2, 1, 0)
            lines = lines if lines.strides[2] == lines.itemsize else lines.copy()
            self._gram = np.empty((order, order, size), channels.dtype)
            together = max(1, 2**17 // lines[0].size)  # so that the products stay in the cache
            for k in range(order):  # the lower triangle
                other, column = lines[k].conj(), self._gram[k:, k]
                for part in blocks(order - k, together):
                    (lines[k:][part] * other).sum(axis=1, out=column[part])
        largest = float(np.trace(self._gram.real).max())
        self._highest = (1e3 if channels.dtype == np.complex64 else 1e6) / max(largest, 1e-30)

    @lazy
    def _bidiagonal(self) -> bidiagonal.Bidiagonal:
        return bidiagonal.reduce_matrices(self._channels)

    def log2det(self, scale: float) -> Array:
        if scale > self._highest:
            return self._bidiagonal.log2det(scale)
        order = len(self._gram)
        if order > bidiagonal.SMALL:
            work = self._gram * scale
            work[range(order), range(order)] += 1
            pivots = np.linalg.cholesky(work.transpose(2, 0, 1)).diagonal(0, 1, 2).real.T ** 2
        else:
            work = np.empty_like(self._gram)
            pivots = np.empty(work.shape[1:], work.real.dtype)
            for k in range(order):  # LDLᴴ by columns; the upper triangle keeps Lᴴ
                column = np.multiply(self._gram[k:, k], scale, out=work[k:, k])
                column[0] += 1
                if k:
                    column -= (work[k:, :k] * work[:k, k]).sum(axis=1)
                pivots[k] = work[k, k].real
                np.multiply(work[k + 1 :, k].conj(), 1 / pivots[k], out=work[k, k + 1 :])
        total: Array = np.log2(pivots).sum(axis=0, dtype=float)
        least = order * (1e-2 if pivots.dtype == np.float32 else 1e-5)
        if total.min() < least:  # pivots next to 1 have lost their digits
            faint = total < least
            total[faint] = bidiagonal.reduce_matrices(self._channels[faint]).log2det(scale)
        return total

    def eigenvalues(self) -> Array:
        return np.asarray(np.linalg.svd(self._channels, compute_uv=False).astype(float) ** 2)


class _Drawn:
    """The compiled routes for amplitude ∘ G. Nothing is drawn until it is known what is asked."""

    def __init__(self, key: Array, amplitude: Array, size: int, dtype: DTypeLike) -> None:
        self._key, self._amplitude, self._size, self._dtype = key, amplitude, size, np.dtype(dtype)

    @lazy
    def _bidiagonal(self) -> bidiagonal.Bidiagonal:
        return bidiagonal.reduce_normals(self._key, self._amplitude, self._size, self._dtype)

    def log2det(self, scale: float) -> Array:
        return self._bidiagonal.log2det(scale)

    @backend.with_twin
    def lone_log2det(self, scale: float) -> Array:
        given, compiled = (self._key, self._amplitude, scale), backend.kernels()
        found: Array | None = compiled and compiled.log2det_of_normals(
            *given, self._size, self._dtype
        )
        return self.log2det(scale) if found is None else found

    def eigenvalues(self) -> Array:
        return self._bidiagonal.eigenvalues()


class Scaled(NamedTuple):
    """The singular values of matrices whose power is multiplied by `gain`."""

    inner: SingularValues
    gain: float

    def log2det(self, scale: float) -> Array:
        """Return log2 det(I + scale · H Hᴴ) for each matrix."""
        return self.inner.log2det(scale * self.gain)

    def eigenvalues(self) -> Array:
        """Return the eigenvalues of H Hᴴ."""
        return self.gain * self.inner.eigenvalues()


def lone_log2det(values: SingularValues, scale: float) -> Array:
    """Return `log2det` where nothing more will be asked, which may have a quicker route."""
    if isinstance(values, Scaled):
        return lone_log2det(values.inner, scale * values.gain)
    return values.lone_log2det(scale) if isinstance(values, _Drawn) else values.log2det(scale)


def _compiled(shape: tuple[int, ...]) -> bool:
    return min(shape) <= bidiagonal.SMALL and backend.kernels() is not None


def of_matrices(channels: Array) -> SingularValues:
    """Prepare complex matrices of shape (batch, rows, columns)."""
    _, rows, columns = channels.shape
    if not len(channels) or _compiled((rows, columns)):
        return bidiagonal.reduce_matrices(channels)
    return _Gram(channels)


def of_normals(key: Array, amplitude: Array, size: int, dtype: DTypeLike) -> SingularValues:
    """Prepare the matrices amplitude ∘ G, where G takes the numbers of a stream in order."""
    if _compiled(amplitude.shape):
        return _Drawn(key, amplitude, size, dtype)
    by_entry = amplitude.size <= _BY_ENTRY
    return of_matrices(streams.matrices(key, amplitude, size, dtype, by_entry=by_entry))
