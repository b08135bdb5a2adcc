"""Fixed matrices on both sides of many channel matrices."""

import numpy as np
from numpy.typing import ArrayLike

from chanfw import fields
from chanfw.base import Array, ChanfwError


def _checked(name: str, given: ArrayLike | None, size: int) -> tuple[complex, Array | None]:
    """Split a factor into a number, and a matrix unless it is only that."""
    values: Array = fields.array(None, complex).on(name, 1 if given is None else given)
    if values.shape not in ((), (size, size)):
        raise ChanfwError(f"{name} has shape {values.shape}. Give shape {(size, size)}.")
    return (1, values) if values.ndim else (complex(values), None)


class Sandwich:
    """H to left · H · right. Each factor is a square matrix, a number, or `None` for 1."""

    def __init__(
        self, shape: tuple[int, int], left: ArrayLike | None, right: ArrayLike | None
    ) -> None:
        self.shape, self._factors = shape, (left, right)
        first, self._left = _checked("left", left, shape[0])
        second, self._right = _checked("right", right, shape[1])
        gain = complex(first * second)
        self._gain = gain if gain.imag else gain.real

    def transposed(self) -> "Sandwich":
        """Return the same change of Hᵀ."""
        left, right = (None if each is None else np.transpose(each) for each in self._factors)
        return Sandwich(self.shape[::-1], right, left)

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

    def columns(self, vectors: Array) -> Array:
        """Change columns of H, which lie along the last axis. They take the number too."""
        return (
            vectors * self._gain
            if self._left is None
            else _times(vectors, self._gain * self._left.T)
        )

    def rows(self, vectors: Array) -> Array:
        """Change rows of H, which lie along the last axis."""
        return vectors if self._right is None else _times(vectors, self._right)

    def __call__(self, channels: Array) -> Array:
        """Change matrices of shape (..., rx, tx)."""
        changed = self.columns(self.rows(channels).swapaxes(-1, -2)).swapaxes(-1, -2)
        return np.ascontiguousarray(changed)

    def covariance(self, matrix: Array) -> Array:
        """Change a covariance of vec H."""
        for _ in range(2):
            columns = matrix.T.reshape(-1, *self.shape[::-1]).swapaxes(1, 2)
            matrix = self(columns.astype(complex)).swapaxes(1, 2).reshape(matrix.shape).conj()
        return matrix


def _times(vectors: Array, matrix: Array) -> Array:
    if np.count_nonzero(matrix) == np.count_nonzero(matrix.diagonal()):
        return np.asarray(vectors * matrix.diagonal().astype(vectors.dtype))
    product = vectors.reshape(-1, len(matrix)) @ matrix.astype(vectors.dtype)
    return np.asarray(product.reshape(vectors.shape))


def transposed(channels: Array) -> Array:
    """Return Hᵀ for matrices of shape (..., rx, tx)."""
    return np.ascontiguousarray(channels.swapaxes(-1, -2))
