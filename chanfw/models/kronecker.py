"""The Kronecker model."""

from collections.abc import Sequence
from typing import ClassVar, Self

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, array_like
from chanfw.generators import refusals
from chanfw.generators.gaussian import GaussianGenerator
from chanfw.generators.modes import Modes, separable_modes
from chanfw.link.link import Link
from chanfw.link.terms import marginals
from chanfw.link.views import Term
from chanfw.models import crowds
from chanfw.numerics.hermitian import one_sided, semidefinite
from chanfw.spatial.matrix import METHOD


@attrs.frozen
class Kronecker(GaussianGenerator):
    r"""A correlation matrix at each end, for each distinct delay.

    The matrices come from the link by `method`. At an end with no spectrum, `rx_matrix` or
    `tx_matrix` can give your own, as E[a aᴴ].

    $$ H = R_\mathrm{rx}^{1/2} \, G \, (R_\mathrm{tx}^{1/2})^\mathsf{T} $$

    G has independent unit complex normal entries.

    Args:
        method: "exact", "quadrature" or "small-angle", as for `correlation`.
        rx_matrix: A correlation matrix (rx, rx) in place of the link's.
        tx_matrix: The same at the transmitter.

    Source: Forenza, Love and Heath, "Simplified Spatial Correlation Models for Clustered MIMO
    Channels with Different Array Configurations", (8) and (9).

    >>> import chanfw as cf
    >>> link = cf.Link(tx=cf.ULA(1), rx=cf.ULA(2))
    >>> Kronecker(rx_matrix=[[1, 0.5], [0.5, 1]]).covariance(link).real.round(9)
    array([[1. , 0.5],
           [0.5, 1. ]])
    """

    handles: ClassVar[tuple[str, ...]] = ("distance",)

    method: str = attrs.field(default="exact", validator=METHOD)
    rx_matrix: Array | None = attrs.field(
        default=None,
        kw_only=True,
        converter=array_like,
        validator=semidefinite(optional=True),
        eq=fields.array_key,
    )
    tx_matrix: Array | None = attrs.field(
        default=None,
        kw_only=True,
        converter=array_like,
        validator=semidefinite(optional=True),
        eq=fields.array_key,
    )

    @override
    def modes(self, link: Link) -> Sequence[Modes]:
        """Return one term, or one for each pair of polarisations."""
        own = {"rx": self.rx_matrix, "tx": self.tx_matrix}
        sizes = [
            len(end.array) if m is None else len(m)
            for end, m in zip(link.ends, own.values(), strict=True)
        ]
        refusals.check_shape("Kronecker's rx_matrix or tx_matrix", tuple(sizes), link)
        for end, (name, matrix) in zip(link.ends, own.items(), strict=True):
            if matrix is not None:
                refusals.require_bare(self, link, end, f"it has its own {name}_matrix")
        refusals.require_directions(self, link)
        groups: dict[tuple[int, ...], list[Term]] = {}
        for term in link.terms(self.method):
            rx = term.rx if self.rx_matrix is None else self.rx_matrix
            tx = term.tx if self.tx_matrix is None else self.tx_matrix
            groups.setdefault(term.polarisations, []).append(attrs.evolve(term, rx=rx, tx=tx))
        return [separable_modes(*marginals(group)) for group in groups.values()]

    @override
    def draw_links(
        self, links: Sequence[Link], size: int, rng: np.random.Generator
    ) -> Array | None:
        """Draw from all links' correlation matrices at once."""
        if self.rx_matrix is not None or self.tx_matrix is not None:
            return None
        return crowds.kronecker_draws(links, size, rng, self.method)

    @classmethod
    def fit(cls, channels: Array) -> Self:
        """Take both one-sided sample correlations of channels with unit mean power."""
        rx, tx = one_sided(channels)
        return cls(rx_matrix=rx, tx_matrix=tx)

    @override
    def parameter_count(self) -> int:
        """Return the real numbers in its own matrices, less their fixed traces."""
        return sum(int(np.size(m)) - 1 for m in (self.rx_matrix, self.tx_matrix) if m is not None)
