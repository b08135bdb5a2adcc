"""The Saleh-Valenzuela model with Spencer's angles."""

from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.arrays.base import ArrayGeometry
from chanfw.base import UnsupportedLinkError, limits
from chanfw.generators import refusals
from chanfw.generators.generator import PreparedGenerator
from chanfw.generators.prepared import PreparedModel
from chanfw.link.cluster import DURATION, Cluster
from chanfw.link.link import Link
from chanfw.models.poisson import Arrivals, Environment, PreparedPoisson
from chanfw.numerics import streams
from chanfw.numerics.streams import Seed
from chanfw.spectra.laplacian import Laplacian


@attrs.frozen(kw_only=True)
class SalehValenzuela(PreparedGenerator):
    r"""Random clusters and rays, drawn anew in each trial.

    Clusters, and rays within them, arrive as Poisson processes with the given mean intervals,
    and their powers decay exponentially. At each end a cluster's direction is uniform and its
    rays are Laplacian about it. The link gives the arrays, the motion and a line of sight. In
    a realisation, the delays are rounded to multiples of `resolution_s`.

    $$ \mathrm{E} \, |g_{kl}|^2 \propto e^{-T_l / \Gamma} \, e^{-\tau_{kl} / \gamma} $$

    Ray k of cluster l arrives at the time T + τ, with the complex normal gain g.

    Args:
        cluster_decay_s: Γ, in seconds.
        ray_decay_s: γ, in seconds.
        cluster_interval_s: The mean time between clusters, in seconds.
        ray_interval_s: The mean time between a cluster's rays, in seconds.
        spread_deg: The angular spread of a cluster's rays, in degrees.
        resolution_s: The step of a realisation's delays, in seconds.

    Source: Zhao, "Impact of Multipath Clustering on Correlation and MIMO System Performance in
    Rayleigh Fading Channels" (thesis, 2003), (2.41) and (2.42).

    >>> import chanfw as cf
    >>> SalehValenzuela().sample(cf.Link(tx=cf.ULA(2), rx=cf.ULA(4)), 3, rng=1).shape
    (3, 4, 2)
    """

    handles: ClassVar[tuple[str, ...]] = ("distance",)

    cluster_decay_s: float = attrs.field(default=40e-9, validator=DURATION)
    ray_decay_s: float = attrs.field(default=20e-9, validator=DURATION)
    cluster_interval_s: float = attrs.field(default=40e-9, validator=DURATION)
    ray_interval_s: float = attrs.field(default=10e-9, validator=DURATION)
    spread_deg: float = attrs.field(default=25.0, validator=fields.real(0, 360))
    resolution_s: float = attrs.field(default=10e-9, validator=DURATION)

    def __attrs_post_init__(self) -> None:
        environment, rays = self._environment, fields.integer(1, limits.RAYS)
        count = environment.clusters.length * environment.rays.length
        rays.on("The number of rays that these decays and intervals need", count)
        taps = fields.real(high=10_000, hint="Use a coarser resolution_s.")
        taps.on("The number of taps", environment.span / self.resolution_s)

    @property
    def _environment(self) -> Environment:
        return Environment(
            Arrivals(self.cluster_interval_s, self.cluster_decay_s),
            Arrivals(self.ray_interval_s, self.ray_decay_s),
            self.spread_deg,
            self.resolution_s,
        )

    def random_link(self, tx: ArrayGeometry, rx: ArrayGeometry, *, rng: Seed = None) -> Link:
        """Draw one environment as an ordinary link, with a plane-wave cluster for each ray."""
        paths = self._environment.paths(1, streams.generator(rng))
        rows = zip(
            paths.delay.flat,
            paths.power.flat,
            *np.degrees(paths.azimuth).reshape(2, -1),
            strict=True,
        )
        clusters = [
            Cluster(
                arrival=Laplacian(arrival, 0),
                departure=Laplacian(departure, 0),
                power=power,
                delay_s=delay,
            )
            for delay, power, arrival, departure in rows
        ]
        return Link(tx, rx, clusters)

    @override
    def on_link(self, link: Link) -> PreparedModel:
        """Return the model, whose covariance is that of isotropic scattering at both ends."""
        for end in link.ends:
            refusals.require_bare(self, link, end, "it draws its own clusters")
        if link.delays_s.any() or len(link.clusters) > 1:
            raise UnsupportedLinkError(
                "SalehValenzuela cannot model the link's clusters and delays, because it draws "
                "its own. Leave them out of the link."
            )
        return PreparedPoisson(link, self._environment).plus(link.direct)
