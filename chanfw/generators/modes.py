"""The form that the Gaussian models share, and how random numbers become such matrices."""

from __future__ import annotations

import math
from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import DTypeLike

from chanfw import fields
from chanfw.base import Array, ChanfwError, Memo, derived, lazy
from chanfw.numerics import backend, streams
from chanfw.numerics.backend import blocks
from chanfw.numerics.hermitian import (
    eigenmodes,
    is_unit,
    sparse_cholesky,
    stacked,
    unit_matrix,
    unstacked,
)
from chanfw.numerics.sandwich import with_turned

_DENSE = 2**12  # up to this many entries, one matrix does both ends' work faster than two
_TILE, _VECTOR = 2**13, 2**9  # entries of a matrix and of a vector, beyond which BLAS is quicker
_TRIANGULAR = range(5, 129)  # antennas at an end, for which such a factor repays its set-up

_BASIS = fields.Check(fields.array(2, complex).on, is_plain=is_unit)


@attrs.frozen(eq=False)
class Modes:
    """H = rx · (√powers ∘ G) · txᵀ, where G has independent unit complex normal entries.

    With `tx=None`, the columns of `rx` are modes of the whole vec H, and `powers` is one column.
    """

    rx: Array = attrs.field(validator=_BASIS)
    tx: Array | None = attrs.field(validator=fields.Check(_BASIS.on, True, is_plain=is_unit))
    powers: Array = attrs.field(validator=fields.array(2, low=0))

    def __attrs_post_init__(self) -> None:
        needed = (self.rx.shape[1], 1 if self.tx is None else self.tx.shape[1])
        if self.powers.shape != needed:
            raise ChanfwError(
                f"powers has shape {self.powers.shape}. Give shape {needed}: a row for each "
                "receive mode and a column for each transmit mode."
            )

    @classmethod
    def separable(cls, rx: Array, tx: Array) -> Self:
        """Return the modes of the covariance kron(tx, rx)."""
        (rx_powers, rx_basis), (tx_powers, tx_basis) = eigenmodes(rx), eigenmodes(tx)
        return cls(rx_basis, tx_basis, np.outer(rx_powers, tx_powers))

    @classmethod
    def joint(cls, covariance: Array) -> Self:
        """Return the modes of any covariance of vec H."""
        powers, basis = eigenmodes(covariance)
        return cls(basis, None, powers[:, None])

    def scaled(self, gain: float) -> Self:
        """Return these modes with more or less power, and without rows or columns of none."""
        rows, columns = self.powers.max(axis=1) > 0, self.powers.max(axis=0) > 0
        if rows.all() and columns.all():
            return type(self)(self.rx, self.tx, gain * self.powers)
        rows[0] |= not rows.any()
        columns[0] |= not columns.any()
        tx = None if self.tx is None else self.tx[:, columns]
        return type(self)(self.rx[:, rows], tx, gain * self.powers[rows][:, columns])

    @derived
    def unitary(self) -> bool:
        """Whether both bases have orthonormal columns."""
        return self.tx is not None and all(
            is_unit(basis) or abs(basis.conj().T @ basis - np.eye(basis.shape[1])).max() < 1e-10
            for basis in (self.rx, self.tx)
        )

    @property
    def power(self) -> float:
        """E‖H‖², summed over all entries."""
        rx, tx = (
            np.ones(1) if b is None else (abs(b) ** 2).sum(axis=0) for b in (self.rx, self.tx)
        )
        return float(rx @ self.powers @ tx)

    def covariance(self) -> Array:
        """Return E[vec H · vec Hᴴ]."""
        if is_unit(self.rx) and is_unit(self.tx):
            return np.diag(stacked(self.powers) + 0j)
        tx = np.ones((1, 1)) if self.tx is None else self.tx
        if len(tx) > len(self.rx):  # keep the larger end's matrices to as few as possible
            small, large, powers, axes = self.rx, tx, self.powers, (2, 0, 3, 1)
        else:
            small, large, powers, axes = tx, self.rx, self.powers.T, (0, 2, 1, 3)
        pairs = np.einsum("ak,bk->abk", small, small.conj())
        joined = np.tensordot(pairs, (large * powers[:, None]) @ large.conj().T, 1)
        return joined.transpose(axes).reshape(len(tx) * len(self.rx), -1)


def white_modes(shape: tuple[int, int], power: float = 1) -> Modes:
    """Return independent entries of one power."""
    return Modes(unit_matrix(shape[0]), unit_matrix(shape[1]), np.full(shape, power))


def separable_modes(rx: Array, tx: Array) -> Modes:
    """Return the Kronecker model with these one-sided correlations, which share one mean power."""
    power = rx.diagonal().real.mean()
    return Modes.separable(rx, tx / power if power > 0 else tx)


class Mixer:
    """Takes rows of independent unit-power numbers to channel matrices with given modes."""

    def __init__(self, modes: Modes, shape: tuple[int, int]) -> None:
        self.modes, self.shape = modes, shape
        self.amplitude = np.sqrt(modes.powers)
        self._white = is_unit(modes.rx) and is_unit(modes.tx) and modes.powers.size > 64

    @lazy
    def _dense(self) -> Array | None:
        (rx, tx), modes = self.shape, self.modes
        if modes.tx is None:
            rows = unstacked((modes.rx * self.amplitude.T).T, self.shape)
        elif self.amplitude.size * rx * tx <= _DENSE or 1 in self.shape:
            rows = np.einsum("aq,qp,bp->qpab", modes.rx, self.amplitude, modes.tx)
        else:
            return None
        return np.ascontiguousarray(rows).reshape(self.amplitude.size, rx * tx)

    @lazy
    def _quicker(self) -> Mixer | None:
        """The same distribution from triangular factors, if there are any: half the work."""
        modes, powers = self.modes, self.modes.powers
        rows, columns = powers.sum(axis=1), powers.sum(axis=0) / (powers.sum() or 1)
        if modes.tx is None or not np.allclose(np.outer(rows, columns), powers, 1e-12, 0):
            return None
        (rx, down), (tx, across) = _triangular(modes.rx, rows), _triangular(modes.tx, columns)
        if rx is modes.rx and tx is modes.tx:
            return None
        return Mixer(Modes(rx, tx, np.outer(down, across)), self.shape)

    def draw(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Array:
        """Return Gaussian draws of shape (size, rx, tx)."""
        self.fill(channels := np.empty((size, *self.shape), dtype), rng)
        return channels

    def fill(self, channels: Array, rng: np.random.Generator) -> None:
        """Write Gaussian draws into an array of shape (size, rx, tx)."""
        if not channels.flags.c_contiguous:
            channels[...] = self.draw(len(channels), rng, channels.dtype)
            return
        quicker = isinstance(rng, streams.Unmatched) and not self._white and self._quicker
        (quicker or self).from_stream(streams.new_key(rng), channels)

    @backend.with_twin
    def from_stream(self, key: Array, channels: Array) -> None:
        """Write the draws that a stream of normal numbers gives."""
        size = len(channels)
        most = 0 if self._white else _VECTOR if self.modes.tx is None or 1 in self.shape else _TILE
        if size >= 64 and 1 < math.prod(self.shape) <= most and (compiled := backend.kernels()):
            _MIXINGS(self, compiled, channels.dtype).fill(key, channels)
        else:
            numbers = streams.normals(key, 0, size * self.amplitude.size, channels.dtype)
            self(numbers.reshape(size, self.amplitude.size), channels)

    def __call__(self, numbers: Array, out: Array | None = None) -> Array:
        """Return shape (size, rx, tx) for numbers of shape (size, modes)."""
        size, dtype, real = len(numbers), numbers.dtype, numbers.real.dtype
        channels = np.empty((size, *self.shape), dtype) if out is None else out
        if self._white:
            amplitude = self.amplitude.astype(real)
            return np.asarray(np.multiply(numbers.reshape(channels.shape), amplitude, out=channels))
        if self._dense is not None or self.modes.tx is None:
            dense = np.asarray(self._dense, dtype)
            np.matmul(numbers, dense, out=channels.reshape(size, dense.shape[1]))
            return channels
        # BLAS is much quicker on small real matrices than on complex ones. The first product
        # gives each row of X·txᵀ and j times it, so that the second can be real as well.
        rows, columns = self.amplitude.shape
        both = np.concatenate([self.modes.tx.T, 1j * self.modes.tx.T], axis=1)
        right = with_turned(both.astype(dtype, order="C"))
        left = self.modes.rx.astype(dtype, order="C").view(real)
        amplitude = self.amplitude.repeat(2).astype(real)
        for part in blocks(size, 2**15 // (rows * self.shape[1])):
            halfway = (numbers[part].view(real) * amplitude).reshape(-1, 2 * columns) @ right
            np.matmul(
                left,
                halfway.reshape(-1, 2 * rows, 2 * self.shape[1]),
                out=channels[part].view(real),
            )
        return channels


def _triangular(basis: Array, powers: Array) -> tuple[Array, Array]:
    """Return a Cholesky factor and powers of 1 in place of modes, unless rounding would sway it."""
    size, count = basis.shape
    if size not in _TRIANGULAR or count != size or np.count_nonzero(basis) == size:
        return basis, powers
    factor = basis * np.sqrt(powers)
    values = np.linalg.eigvalsh(matrix := factor @ factor.conj().T)
    if not values[0] > 1e-6 * values[-1]:
        return basis, powers
    return sparse_cholesky(matrix), np.ones(size)


def _mixing(mixer: Mixer, compiled: Any, dtype: np.dtype[Any]) -> Any:
    left, right = mixer.modes.rx, mixer.modes.tx
    if right is None:  # the entries are one long column, in the order of memory
        left, right = unstacked(left.T, mixer.shape).reshape(left.shape[::-1]).T, np.eye(1)
    return compiled.Mixing(left, mixer.amplitude, right, dtype)


_MIXINGS = Memo(_mixing, 256)  # they hold addresses, which must not be pickled with a mixer
