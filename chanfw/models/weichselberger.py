"""The Weichselberger model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar, Self

import attrs
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, ChanfwError, array_like
from chanfw.generators import guard
from chanfw.generators.gaussian import GaussianGenerator
from chanfw.generators.modes import Modes
from chanfw.link.link import Link
from chanfw.link.views import marginals, powers_in_bases
from chanfw.numerics.hermitian import eigenmodes, one_sided

_BASIS = fields.array(2, complex, optional=True)


@attrs.frozen(kw_only=True)
class Weichselberger(GaussianGenerator):
    r"""Each end's eigenvectors, with any powers Ω between them.

    A rank-one Ω gives the Kronecker model, and Fourier bases the virtual one. All three matrices
    come from the link, tap by tap, unless you give them.

    $$ H = U_\mathrm{rx} \, (\sqrt{\Omega} \circ G) \, U_\mathrm{tx}^\mathsf{T} $$

    Args:
        rx_basis: The receive modes, as the columns of a unitary matrix.
        tx_basis: The transmit modes.
        powers: Ω, as linear powers with a row for each receive mode.

    Source: the joint-correlation model of Weichselberger and co-authors.

    >>> import chanfw as cf
    >>> eye = [[1, 0], [0, 1]]
    >>> model = Weichselberger(rx_basis=eye, tx_basis=eye, powers=[[3, 0], [0, 1]])
    >>> model.covariance(cf.Link(cf.ULA(2), cf.ULA(2))).diagonal().real.round(9)
    array([3., 0., 0., 1.])
    """

    handles: ClassVar[tuple[str, ...]] = ("distance", "polarisation_matrix")

    rx_basis: Array | None = attrs.field(
        default=None, converter=array_like, validator=_BASIS, eq=fields.array_key
    )
    tx_basis: Array | None = attrs.field(
        default=None, converter=array_like, validator=_BASIS, eq=fields.array_key
    )
    powers: Array | None = attrs.field(
        default=None,
        converter=array_like,
        validator=fields.array(2, low=0, optional=True),
        eq=fields.array_key,
    )

    def __attrs_post_init__(self) -> None:
        missing = [name for name, value in self.parameters().items() if value is None]
        if 0 < len(missing) < 3:
            raise ChanfwError(
                f"Weichselberger lacks {' and '.join(missing)}. Give all three matrices, or none."
            )
        self._own()

    def _own(self) -> Modes | None:
        if self.rx_basis is None or self.powers is None:
            return None
        return Modes(self.rx_basis, self.tx_basis, self.powers)

    @override
    def modes(self, link: Link) -> Sequence[Modes]:
        """Return the one term."""
        if (own := self._own()) is not None and own.tx is not None:
            guard.require_own_statistics(self, link)
            guard.check_shape("Weichselberger", (len(own.rx), len(own.tx)), link)
            return [own]
        guard.require_directions(self, link)
        terms = link.terms()
        rx, tx = (eigenmodes(matrix)[1] for matrix in marginals(terms))
        return [Modes(rx, tx, powers_in_bases(terms, rx, tx))]

    @classmethod
    def fit(cls, channels: Array) -> Self:
        """Take the eigenvectors of the one-sided correlations, and the mean powers between them."""
        rx, tx = (eigenmodes(matrix, complete=True)[1] for matrix in one_sided(channels))
        powers = (abs(rx.conj().T @ channels @ tx.conj()) ** 2).mean(axis=0)
        return cls(rx_basis=rx, tx_basis=tx, powers=powers)

    @override
    def parameter_count(self) -> int:
        """Return the real numbers in two unitary bases and Ω, less its fixed sum."""
        if self.powers is None:
            return 0
        return sum(n * (n - 1) for n in self.powers.shape) + self.powers.size - 1
