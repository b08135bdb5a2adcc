"""The geometric model: a sum of plane waves."""

from collections.abc import Sequence
from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, limits
from chanfw.generators import refusals
from chanfw.generators.generator import PreparedGenerator
from chanfw.generators.prepared import PreparedModel
from chanfw.link.link import Link
from chanfw.models import crowds
from chanfw.models.old_rays import PreparedRays
from chanfw.numerics import backend


@attrs.frozen
class Rays(PreparedGenerator):
    r"""A sum of plane waves, with `count` rays in each cluster.

    Directions are independent and gains Rayleigh. With `regular=True` the rays have equal power
    and cover each spectrum evenly, paired at random, as in 3GPP TR 38.901. A single long
    realisation of regular rays has the statistics of the ensemble.

    $$ H = \sum_{i} g_i \, a_\mathrm{rx}(u_i) \, a_\mathrm{tx}(v_i)^\mathsf{T} $$

    Args:
        count: The number of rays in each cluster.
        regular: Whether they have equal powers and even directions.

    Source: Forenza, Love and Heath, "Simplified Spatial Correlation Models for Clustered MIMO
    Channels with Different Array Configurations", (3), without their conjugate at the transmitter.

    >>> import chanfw as cf, numpy as np
    >>> pas = cf.Laplacian(30, 10)
    >>> link = cf.Link(tx=cf.ULA(4), rx=cf.ULA(4), departure=pas, arrival=pas)
    >>> int(np.linalg.matrix_rank(Rays(count=2).sample(link, 1, rng=1)[0]))
    2
    """

    handles: ClassVar[tuple[str, ...]] = ("distance", "beam_squint")

    count: int = attrs.field(default=100, validator=fields.integer(1, limits.RAYS))
    regular: bool = attrs.field(default=False, kw_only=True, validator=fields.instance(bool))

    @override
    def on_link(self, link: Link) -> PreparedModel:
        """Return the rays, whose covariance does not depend on their count."""
        refusals.require_directions(self, link)
        return PreparedRays(link, self.count, self.regular).plus(link.direct)

    @override
    def draw_links(
        self, links: Sequence[Link], size: int, rng: np.random.Generator
    ) -> Array | None:
        """Sum all links' rays at once."""
        rx, tx = links[0].shape
        with backend.dearer(self.count * (rx + tx) / (4 * rx * tx)):
            return None if self.regular else crowds.ray_draws(links, size, rng, self.count)
