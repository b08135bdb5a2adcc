"""The Kronecker model."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import ClassVar, Self

import attrs
import numpy as np
from numpy.typing import DTypeLike
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, array_like
from chanfw.fading.fading import Fading
from chanfw.fading.lines import Part
from chanfw.fading.sinusoids import matrix_waves
from chanfw.generators import guard
from chanfw.generators.gaussian import GaussianGenerator
from chanfw.generators.modes import Modes, separable_modes
from chanfw.generators.taps import check_realization
from chanfw.link.link import Link
from chanfw.link.table import LinkTable
from chanfw.link.views import Term, marginals
from chanfw.numerics.backend import blocks
from chanfw.numerics.factors import correlated
from chanfw.numerics.hermitian import one_sided, semidefinite
from chanfw.numerics.streams import complex_normal
from chanfw.paths.sums import batch_numbers, realisation, sum_by, with_sight
from chanfw.paths.terms import covariances, has_columns, has_terms, held, mean_gains, moments, terms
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

    handles: ClassVar[tuple[str, ...]] = ("distance", "polarisation_matrix")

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
        guard.check_shape("Kronecker's rx_matrix or tx_matrix", tuple(sizes), link)
        for end, (name, matrix) in zip(link.ends, own.items(), strict=True):
            if matrix is not None:
                guard.require_bare(self, link, end, f"it has its own {name}_matrix")
        guard.require_directions(self, link)
        groups: dict[tuple[int, ...], list[Term]] = {}
        for term in link.terms(self.method):
            rx = term.rx if self.rx_matrix is None else self.rx_matrix
            tx = term.tx if self.tx_matrix is None else self.tx_matrix
            groups.setdefault(term.polarisations, []).append(attrs.evolve(term, rx=rx, tx=tx))
        return [separable_modes(*marginals(group)) for group in groups.values()]

    def _table(self, links: Sequence[Link]) -> LinkTable | None:
        """Return the links as a table, unless the model has matrices of its own or refuses them."""
        table = LinkTable.of(links) if self.rx_matrix is None and self.tx_matrix is None else None
        return table if table and has_terms(table) else None

    @override
    def draw_links(
        self, links: Sequence[Link], size: int, rng: np.random.Generator
    ) -> Array | None:
        """Draw from all links' correlation matrices at once."""
        if (table := self._table(links)) is None:
            return None
        link, _, taps = _taps(table, size, rng, self.method)
        return with_sight(table, sum_by(taps, link))

    @override
    def covariance_links(self, links: Sequence[Link], lag_s: float) -> Array | None:
        """Add up a Kronecker product for each tap of each link."""
        return covariances(self._table(links), lag_s, self.method, by_tap=True)

    @override
    def moments_links(self, links: Sequence[Link]) -> tuple[Array, Array] | None:
        """Return the same without the lines of sight, which are the means."""
        return moments(self._table(links), self.method, by_tap=True)

    @override
    def realize_links(
        self, links: Sequence[Link], size: int, rng: np.random.Generator, dtype: DTypeLike
    ) -> Fading | None:
        """Draw the taps of all links at once, if none moves."""
        if (table := self._table(links)) is None or table.moving:
            return None
        check_realization((len(table.rows.link), size, *table.shape))
        link, tap, taps = _taps(table, size, rng, self.method)
        waves = matrix_waves(np.zeros((len(tap) * size, 1)), taps.astype(dtype, copy=False))
        part = Part(batch_numbers(link, size), tap.repeat(size), waves, table.shape)
        return realisation(table, [part], size, dtype)

    @classmethod
    def fit(cls, channels: Array) -> Self:
        """Take both one-sided sample correlations of channels with unit mean power."""
        rx, tx = one_sided(channels)
        return cls(rx_matrix=rx, tx_matrix=tx)

    @override
    def parameter_count(self) -> int:
        """Return the real numbers in its own matrices, less their fixed traces."""
        return sum(int(np.size(m)) - 1 for m in (self.rx_matrix, self.tx_matrix) if m is not None)


def _taps(table: LinkTable, size: int, rng: np.random.Generator, method: str) -> list[Array]:
    """Draw all taps that have power: their links, their numbers, and (taps, size, rx, tx)."""
    # For more draws than these, BLAS on whole matrices is quicker than a recursion on columns.
    few = [8 * size * math.prod(table.shape) <= n * max(n, 32) for n in table.shape]
    columns = [own and has_columns(end, method) for own, end in zip(few, table.ends, strict=True)]
    found = []
    for part in blocks(len(table), 2**19 // held(table, columns)):
        link, tap, power, ends = terms(table[part], method, by_tap=True, columns=columns)
        channels = complex_normal((len(link), size, *table.shape), rng=rng)
        power = power * mean_gains(ends[0], 1) * mean_gains(ends[1], 1)
        channels *= np.sqrt(power.clip(0))[:, None, None, None]
        for axis, stack in enumerate(ends, 2):
            channels = channels if stack is None else correlated(channels, stack, axis)
        first = np.flatnonzero(np.diff(place := link * table.delays_s.shape[1] + tap, prepend=-1))
        found.append((part.start + link[first], tap[first], sum_by(channels, place)))
    return [np.concatenate(own) for own in zip(*found, strict=True)]
