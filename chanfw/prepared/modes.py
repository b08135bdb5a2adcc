"""The kernel that the Kronecker, virtual and Weichselberger models share."""

from typing import Any, Self

import attrs
import numpy as np
from numpy.typing import DTypeLike

from chanfw import fields
from chanfw.errors import ChanfwError
from chanfw.memo import Memo, lazy
from chanfw.numerics import backend, products, streams
from chanfw.numerics.hermitian import eigenmodes
from chanfw.numerics.threads import blocks
from chanfw.values import Array

_DENSE = 2**12  # up to this many entries, one matrix does both ends' work faster than two
_TILE = 2048  # entries of a matrix, beyond which BLAS is quicker than the compiled kernel
_VECTOR = 12  # antennas facing a single one, beyond which that matrix beats the compiled kernel


@attrs.frozen(eq=False)
class Modes:
    """H = rx · (√powers ∘ G) · txᵀ, where G has independent unit complex normal entries.

    With `tx=None`, the columns of `rx` are modes of the whole vec H, and `powers` is one column.
    """

    rx: Array = attrs.field(validator=fields.array(2, complex))
    tx: Array | None = attrs.field(validator=fields.array(2, complex, optional=True))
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
        rows[0] |= not rows.any()
        columns[0] |= not columns.any()
        tx = None if self.tx is None else self.tx[:, columns]
        return type(self)(self.rx[:, rows], tx, gain * self.powers[rows][:, columns])

    @property
    def unitary(self) -> bool:
        """Whether both bases have orthonormal columns."""
        return self.tx is not None and all(
            abs(basis.conj().T @ basis - np.eye(basis.shape[1])).max() < 1e-10
            for basis in (self.rx, self.tx)
        )

    def covariance(self) -> Array:
        """Return E[vec H · vec Hᴴ]."""
        tx = np.ones((1, 1)) if self.tx is None else self.tx
        if len(tx) > len(self.rx):  # keep the larger end's matrices to as few as possible
            small, large, powers, axes = self.rx, tx, self.powers, (2, 0, 3, 1)
        else:
            small, large, powers, axes = tx, self.rx, self.powers.T, (0, 2, 1, 3)
        pairs = np.einsum("ak,bk->abk", small, small.conj())
        joined = np.tensordot(pairs, (large * powers[:, None]) @ large.conj().T, 1)
        return joined.transpose(axes).reshape(len(tx) * len(self.rx), -1)


class Mixer:
    """Takes rows of independent unit-power numbers to channel matrices with given modes."""

    def __init__(self, modes: Modes, shape: tuple[int, int]) -> None:
        self.modes, self.shape = modes, shape
        self.amplitude = np.sqrt(modes.powers)

    @lazy
    def _dense(self) -> Array | None:
        (rx, tx), modes = self.shape, self.modes
        if modes.tx is None:
            rows = (modes.rx * self.amplitude.T).T.reshape(-1, tx, rx).swapaxes(1, 2)
        elif self.amplitude.size * rx * tx <= _DENSE or 1 in self.shape:
            rows = np.einsum("aq,qp,bp->qpab", modes.rx, self.amplitude, modes.tx)
        else:
            return None
        return np.ascontiguousarray(rows).reshape(self.amplitude.size, rx * tx)

    def draw(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Array:
        """Return Gaussian draws of shape (size, rx, tx)."""
        self.fill(channels := np.empty((size, *self.shape), dtype), rng)
        return channels

    def fill(self, channels: Array, rng: np.random.Generator) -> None:
        """Write Gaussian draws into a contiguous array of shape (size, rx, tx)."""
        key, (size, rx, tx) = streams.new_key(rng), channels.shape
        if (
            self.modes.tx is not None
            and size >= 64
            and 1 < rx * tx <= (_VECTOR if 1 in self.shape else _TILE)
            and (compiled := backend.kernels())
        ):
            _MIXINGS(self, compiled, channels.dtype).fill(key, channels)
        else:
            numbers = streams.normals(key, 0, size * self.amplitude.size, channels.dtype)
            self(numbers.reshape(size, self.amplitude.size), channels)

    def __call__(self, numbers: Array, out: Array | None = None) -> Array:
        """Return shape (size, rx, tx) for numbers of shape (size, modes)."""
        size, dtype, real = len(numbers), numbers.dtype, numbers.real.dtype
        channels = np.empty((size, *self.shape), dtype) if out is None else out
        if self._dense is not None or self.modes.tx is None:
            dense = np.asarray(self._dense, dtype)
            np.matmul(numbers, dense, out=channels.reshape(size, dense.shape[1]))
            return channels
        # BLAS is much quicker on small real matrices than on complex ones. The first product
        # gives each row of X·txᵀ and j times it, so that the second can be real as well.
        rows, columns = self.amplitude.shape
        both = np.concatenate([self.modes.tx.T, 1j * self.modes.tx.T], axis=1)
        right = products.with_turned(both.astype(dtype, order="C"))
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


def _mixing(mixer: Mixer, compiled: Any, dtype: np.dtype[Any]) -> Any:
    return compiled.Mixing(mixer.modes.rx, mixer.amplitude, mixer.modes.tx, dtype)


_MIXINGS = Memo(_mixing, 256)  # they hold addresses, which must not be pickled with a mixer


def separable_modes(rx: Array, tx: Array) -> Modes:
    """Return the Kronecker model with these one-sided correlations, which share one mean power."""
    power = rx.diagonal().real.mean()
    return Modes.separable(rx, tx / power if power > 0 else tx)
