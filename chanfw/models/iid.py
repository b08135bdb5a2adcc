"""The i.i.d. Rayleigh channel."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar, Self

import attrs
import numpy as np
from numpy.typing import DTypeLike
from typing_extensions import override

from chanfw.base import Array
from chanfw.fading.fading import Fading
from chanfw.generators import guard
from chanfw.generators.gaussian import GaussianGenerator
from chanfw.generators.modes import Modes, white_modes
from chanfw.link.link import Link
from chanfw.link.table import LinkTable
from chanfw.models.kronecker import Kronecker


@attrs.frozen
class Iid(GaussianGenerator):
    r"""Independent Rayleigh fading between all antennas, on a link with no spectra.

    $$ H_{mn} \sim \mathcal{CN}(0, 1) $$

    Source: the channel of Telatar's capacity formula, which `telatar_capacity` evaluates.

    >>> import chanfw as cf
    >>> Iid().covariance(cf.Link(tx=cf.ULA(1), rx=cf.ULA(2))).real
    array([[1., 0.],
           [0., 1.]])
    """

    handles: ClassVar[tuple[str, ...]] = ("distance",)

    @override
    def modes(self, link: Link) -> Sequence[Modes]:
        """Return the one term."""
        guard.require_own_statistics(self, link)
        return [white_modes(link.shape)]

    @override
    def draw_links(
        self, links: Sequence[Link], size: int, rng: np.random.Generator
    ) -> Array | None:
        """Draw for all links at once."""
        return Kronecker().draw_links(links, size, rng) if _are_bare(links) else None

    @override
    def covariance_links(self, links: Sequence[Link], lag_s: float) -> Array | None:
        """Return those of all links at once."""
        return Kronecker().covariance_links(links, lag_s) if _are_bare(links) else None

    @override
    def moments_links(self, links: Sequence[Link]) -> tuple[Array, Array] | None:
        """Return the means and the scattered powers of all links at once."""
        return Kronecker().moments_links(links) if _are_bare(links) else None

    @override
    def realize_links(
        self, links: Sequence[Link], size: int, rng: np.random.Generator, dtype: DTypeLike
    ) -> Fading | None:
        """Draw the taps of all links at once, if none moves."""
        return Kronecker().realize_links(links, size, rng, dtype) if _are_bare(links) else None

    @classmethod
    def fit(cls, channels: Array) -> Self:
        """Return the model, which has nothing to fit."""
        return cls()

    @override
    def parameter_count(self) -> int:
        """Return 0."""
        return 0


def _are_bare(links: Sequence[Link]) -> bool:
    """Tell whether links have no spectra, so that the Kronecker model is this one."""
    table = LinkTable.of(links)
    return table is not None and all(end.bare.all() for end in table.ends)
