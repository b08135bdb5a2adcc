"""Products of many channel matrices with fixed ones."""

import copy

import numpy as np
from numpy.typing import ArrayLike

from chanfw import fields
from chanfw.base import Array, ChanfwError, lazy


def _checked(name: str, given: ArrayLike | None, size: int) -> tuple[complex, Array | None]:
    """Split a factor into a number, and a matrix unless it is only that."""
    if given is None:
        return 1, None
    values: Array = fields.array(None, complex).on(name, given)
    if values.shape not in ((), (size, size)):
        raise ChanfwError(f"{name} has shape {values.shape}. Give shape {(size, size)}.")
    return (1, values) if values.ndim else (complex(values), None)


class Sandwich:
    """H to left · H · right. Each factor is a square matrix, a number, or `None` for 1."""

    def __init__(
        self, shape: tuple[int, int], left: ArrayLike | None, right: ArrayLike | None
    ) -> None:
        first, self._left = _checked("left", left, shape[0])
        second, self._right = _checked("right", right, shape[1])
        gain = complex(first * second)
        self._gain = gain if gain.imag else gain.real
        self.shape = self.after = shape
        self.factors = (
            (first if self._left is None else self._left),
            (second if self._right is None else self._right),
        )
        self.idle = gain == 1 and self._left is None and self._right is None

    def within(self, rows: slice, columns: slice) -> "Sandwich":
        """Return what it does to a block of H. Where blocks mix, the result spans that axis."""
        own = copy.copy(self)
        vars(own).pop("_weights", None)
        left, right = _block(self._left, rows), _block(_turned(self._right), columns)
        shape = len(range(self.shape[0])[rows]), len(range(self.shape[1])[columns])
        after = tuple(n if m is None else len(m) for n, m in zip(shape, (left, right), strict=True))
        factors = (
            self.factors[0] if left is None else left,
            self.factors[1] if right is None else right.T,
        )
        vars(own).update(
            _left=left, _right=_turned(right), shape=shape, after=after, factors=factors
        )
        return own

    @property
    def power_gain(self) -> float | None:
        """The factor of all squared singular values, if they change alike."""
        gain = abs(self._gain) ** 2
        for matrix in (m for m in (self._left, self._right) if m is not None):
            gram = matrix.conj().T @ matrix
            gain *= (scale := gram[0, 0].real)
            if abs(gram - scale * np.eye(len(gram))).max() > 1e-12 * scale:
                return None
        return gain

    @lazy
    def _weights(self) -> Array | None:
        """The factor of each entry, if both matrices are diagonal."""
        ends = [np.ones(1) if m is None else m.diagonal() for m in (self._left, self._right)]
        full = (m for m in (self._left, self._right) if m is not None)
        if self.after != self.shape or any(
            np.count_nonzero(m) > np.count_nonzero(m.diagonal()) for m in full
        ):
            return None
        weights = self._gain * np.outer(*ends)
        return weights if weights.size == 1 else np.broadcast_to(weights, self.shape).copy()

    def __call__(self, channels: Array, out: Array | None = None) -> Array:
        """Change matrices of shape (..., rx, tx), into `out` if it is given."""
        if self.idle:
            return channels
        if self._weights is not None:
            return np.asarray(np.multiply(channels, self._weights.astype(channels.dtype), out=out))
        if self._right is not None:
            channels = _times(channels, self._right)
        if self._left is not None:
            channels = _times(channels.swapaxes(-1, -2), self._left.T).swapaxes(-1, -2)
        return np.asarray(np.multiply(channels, self._gain, out=out, order="C"))

    def covariance(self, matrix: Array) -> Array:
        """Change a covariance of vec H."""
        if self._left is None and self._right is None:
            return matrix if self.idle else abs(self._gain) ** 2 * matrix
        for _ in range(2):
            columns = matrix.T.reshape(-1, *self.shape[::-1]).swapaxes(1, 2)
            matrix = self(columns.astype(complex)).swapaxes(1, 2).reshape(matrix.shape).conj()
        return matrix


def _turned(matrix: Array | None) -> Array | None:
    return None if matrix is None else matrix.T


def _block(matrix: Array | None, own: slice) -> Array | None:
    """Return some columns of a factor, and just the same rows if the others are zero."""
    if matrix is None:
        return None
    apart = np.count_nonzero(matrix[own, own]) == np.count_nonzero(matrix[:, own])
    return matrix[own, own] if apart else matrix[:, own]


def _times(vectors: Array, matrix: Array) -> Array:
    product = vectors.reshape(-1, len(matrix)) @ matrix.astype(vectors.dtype)
    return np.asarray(product.reshape(*vectors.shape[:-1], matrix.shape[1]))


def transposed(channels: Array) -> Array:
    """Return Hᵀ for matrices of shape (..., rx, tx)."""
    return np.ascontiguousarray(channels.swapaxes(-1, -2))


def with_turned(rows: Array) -> Array:
    """Return each row and j times it as pairs, so that a complex product becomes a real one."""
    both = np.ascontiguousarray(np.stack([rows, 1j * rows], axis=-2)).view(rows.real.dtype)
    return both.reshape(*rows.shape[:-2], -1, both.shape[-1])
