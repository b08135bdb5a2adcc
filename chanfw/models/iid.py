"""The i.i.d. Rayleigh channel."""

from collections.abc import Sequence
from typing import ClassVar, Self

import attrs
import numpy as np
from typing_extensions import override

from chanfw.base import Array
from chanfw.generators import refusals
from chanfw.generators.gaussian import GaussianGenerator
from chanfw.generators.modes import Modes
from chanfw.link.link import Link
from chanfw.models import crowds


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
        refusals.require_own_statistics(self, link)
        return [Modes(np.eye(link.shape[0]), np.eye(link.shape[1]), np.ones(link.shape))]

    @override
    def draw_links(
        self, links: Sequence[Link], size: int, rng: np.random.Generator
    ) -> Array | None:
        """Draw for all links at once."""
        clusters = (cluster for link in links for cluster in link.clusters)
        bare = all(c.arrival is None and c.departure is None for c in clusters)
        return crowds.kronecker_draws(links, size, rng, "exact") if bare else None

    @classmethod
    def fit(cls, channels: Array) -> Self:
        """Return the model, which has nothing to fit."""
        return cls()

    @override
    def parameter_count(self) -> int:
        """Return 0."""
        return 0
