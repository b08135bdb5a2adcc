"""The form that the Kronecker, virtual and Weichselberger models share."""

from typing import Self

import attrs
import numpy as np

from chanfw import fields
from chanfw.errors import ChanfwError
from chanfw.memo import derived
from chanfw.numerics.hermitian import eigenmodes
from chanfw.values import Array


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

    @derived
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


def separable_modes(rx: Array, tx: Array) -> Modes:
    """Return the Kronecker model with these one-sided correlations, which share one mean power."""
    power = rx.diagonal().real.mean()
    return Modes.separable(rx, tx / power if power > 0 else tx)
