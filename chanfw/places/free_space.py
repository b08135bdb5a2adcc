"""Propagation with nothing in the way."""

import attrs
import numpy as np
from typing_extensions import override

from chanfw.link.cluster_table import ClusterTable
from chanfw.numerics.ranges import SPEED_OF_LIGHT
from chanfw.places.layout import Layout, Propagation
from chanfw.places.links import LinkParameters


@attrs.frozen
class FreeSpace(Propagation):
    r"""One spherical wave on each link, which no model lets fade.

    $$ H_{mn} = \frac{\lambda}{4 \pi d} \, e^{-j 2 \pi d_{mn} / \lambda} $$

    d is the distance between the arrays' centres, and gives the delay. Each pair of elements has
    its own distance in the phase, so the near field is exact. Patterns come on top.

    >>> import chanfw as cf
    >>> ends = cf.Nodes(cf.ULA(1), [[0, 0, 0]]), cf.Nodes(cf.ULA(1), [[1e3, 0, 0]])
    >>> cf.Layout(*ends, carrier_hz=1e9).network(FreeSpace()).gain_db.round(2)
    array([[-92.45]])
    """

    @override
    def propagate(self, layout: Layout, rng: np.random.Generator) -> LinkParameters:
        """Return Friis's gain, and a line of sight with nothing beside it."""
        delays_s = layout.distance_m / SPEED_OF_LIGHT
        gain_db = -20 * np.log10(4 * np.pi * layout.carrier_hz * delays_s)
        clusters = ClusterTable(np.ones(delays_s.size), delays_s.ravel())
        return LinkParameters(gain_db, clusters, k_factor_db=np.inf, spherical=True)
