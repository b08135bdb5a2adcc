"""Abdi and Kaveh's ring of scatterers round the user."""

import math
from collections.abc import Sequence
from typing import ClassVar

import attrs
from typing_extensions import override

from chanfw import fields
from chanfw.base import ChanfwError, UnsupportedLinkError, limits
from chanfw.generators import refusals
from chanfw.generators.gaussian import GaussianGenerator
from chanfw.generators.modes import Modes
from chanfw.generators.prepared import PreparedModel
from chanfw.link.link import Link
from chanfw.models.ring import PreparedRing
from chanfw.spectra.angles import is_near

_LENGTH = fields.real(above=0, optional=True)


@attrs.frozen
class AbdiKaveh(GaussianGenerator):
    r"""One ring of scatterers round the receiver, which ties both ends and time together.

    Both x axes point from the transmitter to the receiver. A scatterer that the receiver sees at
    φ is seen by the transmitter at Δ sin φ, so the link needs an arrival spectrum and has no
    departure spectrum. Give Δ as `beamwidth_deg`, or through tan Δ = `radius_m / distance_m`.
    A realisation has at least `count` rays in each cluster, and is not separable in space and time.

    $$ \rho = \int e^{j [c (\cos \alpha + \Delta \sin \alpha \sin \phi) + b \cos(\phi - \beta)
    - a \cos(\phi - \gamma)]} f(\phi) \, d\phi $$

    c and b are 2π times the spacings at the transmitter and the receiver, and α and β their
    directions. a is 2π times the Doppler shift times the lag, and γ the direction of motion.

    Args:
        beamwidth_deg: Δ, the half angle under which the transmitter sees the ring, in degrees.
        radius_m: The ring's radius in metres.
        distance_m: Its distance from the transmitter in metres.
        count: The fewest rays of a realisation.

    Source: Abdi and Kaveh, "Space-Time Correlation Modeling of Multielement Antenna Systems in
    Mobile Fading Channels", (6).

    >>> import chanfw as cf
    >>> link = cf.Link(tx=cf.ULA(2, spacing=5), rx=cf.ULA(1), arrival=cf.Isotropic())
    >>> round(float(abs(AbdiKaveh(beamwidth_deg=2).covariance(link)[0, 1])), 4)  # J0(10π Δ)
    0.7212
    """

    handles: ClassVar[tuple[str, ...]] = ("distance",)

    beamwidth_deg: float | None = attrs.field(
        default=None, validator=fields.real(0, 45, optional=True)
    )
    radius_m: float | None = attrs.field(default=None, kw_only=True, validator=_LENGTH)
    distance_m: float | None = attrs.field(default=None, kw_only=True, validator=_LENGTH)
    count: int = attrs.field(default=256, kw_only=True, validator=fields.integer(1, limits.RAYS))

    def __attrs_post_init__(self) -> None:
        given = [
            value is not None for value in (self.beamwidth_deg, self.radius_m, self.distance_m)
        ]
        if given not in ([True, False, False], [False, True, True]):
            raise ChanfwError(
                "AbdiKaveh needs its ring: give beamwidth_deg, or radius_m and distance_m."
            )
        if self.radius_m and self.distance_m:
            outside = fields.real(
                high=self.distance_m, hint="The ring must not hold the transmitter."
            )
            outside.on("AbdiKaveh.radius_m", self.radius_m)

    @property
    def _beamwidth(self) -> float:
        if self.radius_m and self.distance_m:
            return math.atan(self.radius_m / self.distance_m)
        return math.radians(self.beamwidth_deg or 0)

    def _ring(self, link: Link) -> PreparedRing:
        refusals.require_bare(self, link, link.ends[1], "departures follow from the ring")
        if any(end.steering.polarisations > 1 for end in link.ends):
            raise UnsupportedLinkError("AbdiKaveh cannot model polarisation. Use Rays instead.")
        if any(cluster.arrival is None and cluster.power for cluster in link.clusters):
            raise UnsupportedLinkError(
                "AbdiKaveh cannot model receive antennas that fade independently. Give the "
                "link an arrival spectrum, such as Isotropic()."
            )
        if any(is_near(cluster.arrival) for cluster in link.clusters):
            raise UnsupportedLinkError(
                "AbdiKaveh cannot model a spectrum at a distance, because it has a ring of its "
                "own. Leave the distance out, or use Rays."
            )
        if link.tx_doppler_spectrum:
            raise UnsupportedLinkError(
                "AbdiKaveh cannot model the link's tx_doppler_spectrum. Leave it out."
            )
        return PreparedRing(link, self._beamwidth, self.count)

    @override
    def modes(self, link: Link) -> Sequence[Modes]:
        """Return the one term."""
        return [self._ring(link).modes(0)]

    @override
    def on_link(self, link: Link) -> PreparedModel:
        """Return their (6) for all pairs of paths, and rays that have it."""
        if type(self).modes is not AbdiKaveh.modes:
            return super().on_link(link)
        return self._ring(link).plus(link.direct)
