"""The `Link`."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import attrs
import numpy as np

from chanfw import fields
from chanfw.arrays.base import ArrayGeometry
from chanfw.errors import ChanfwError
from chanfw.link.cluster import Cluster, LineOfSight
from chanfw.link.doppler import DopplerSpectrum
from chanfw.numerics.phasors import unit_vectors
from chanfw.spectra.base import AngularSpectrum, relative
from chanfw.spectra.mixture import Mixture
from chanfw.values import Array, Component, frozen

ENDS = ("arrival", "departure")
_DOPPLER = fields.real(0, 1e9)


class End(NamedTuple):
    """One end of a link: its array, and its velocity in wavelengths a second."""

    name: str
    array: ArrayGeometry
    velocity: Array


class Tap(NamedTuple):
    """The clusters of one delay, and the share of the link's power in each."""

    clusters: tuple[Cluster, ...]
    powers: Array

    @property
    def power(self) -> float:
        """The share of the link's power in this tap."""
        return float(self.powers.sum())


@attrs.frozen(init=False)
class Link(Component):
    """Two arrays, the clusters between them, and optionally motion and a line of sight.

    `departure` and `arrival` are short for one cluster. The receiver moves towards `motion_deg`
    at a speed that gives the largest shift `doppler_hz`; the `tx_` parameters move the
    transmitter. A `doppler_spectrum` replaces the spectrum that the receiver's motion would give.

    >>> import chanfw as cf
    >>> Link(tx=cf.ULA(2), rx=cf.ULA(4), arrival=cf.Laplacian(30, 10)).shape
    (4, 2)
    """

    kind: ClassVar[str] = "link"

    tx: ArrayGeometry = attrs.field(validator=fields.instance(ArrayGeometry))
    rx: ArrayGeometry = attrs.field(validator=fields.instance(ArrayGeometry))
    clusters: Sequence[Cluster] = attrs.field(validator=fields.sequence(fields.instance(Cluster)))
    line_of_sight: LineOfSight | None = attrs.field(
        validator=fields.instance(LineOfSight, optional=True)
    )
    doppler_hz: float = attrs.field(validator=_DOPPLER)
    motion_deg: float = attrs.field(validator=fields.real())
    motion_elevation_deg: float = attrs.field(validator=fields.real(-90, 90))
    tx_doppler_hz: float = attrs.field(validator=_DOPPLER)
    tx_motion_deg: float = attrs.field(validator=fields.real())
    tx_motion_elevation_deg: float = attrs.field(validator=fields.real(-90, 90))
    doppler_spectrum: DopplerSpectrum | None = attrs.field(
        validator=fields.instance(DopplerSpectrum, optional=True)
    )

    def __init__(
        self,
        tx: ArrayGeometry,
        rx: ArrayGeometry,
        clusters: Sequence[Cluster] | None = None,
        *,
        departure: AngularSpectrum | None = None,
        arrival: AngularSpectrum | None = None,
        line_of_sight: LineOfSight | None = None,
        doppler_hz: float = 0.0,
        motion_deg: float = 0.0,
        motion_elevation_deg: float = 0.0,
        tx_doppler_hz: float = 0.0,
        tx_motion_deg: float = 0.0,
        tx_motion_elevation_deg: float = 0.0,
        doppler_spectrum: DopplerSpectrum | None = None,
    ) -> None:
        if clusters is None:
            spectrum = fields.instance(AngularSpectrum, optional=True)
            clusters = [
                Cluster(
                    departure=spectrum.on("Link.departure", departure),
                    arrival=spectrum.on("Link.arrival", arrival),
                )
            ]
        elif departure is not None or arrival is not None:
            raise ChanfwError(
                "Link has both clusters and departure or arrival, which are short for one "
                "cluster. Put the spectra into the clusters."
            )
        self.__attrs_init__(
            tx,
            rx,
            clusters,
            line_of_sight,
            doppler_hz,
            motion_deg,
            motion_elevation_deg,
            tx_doppler_hz,
            tx_motion_deg,
            tx_motion_elevation_deg,
            doppler_spectrum,
        )

    def __attrs_post_init__(self) -> None:
        len(self.tx), len(self.rx), self._taps

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some parameters changed. A spectrum goes into every cluster."""
        if spectra := {end: changes.pop(end) for end in ENDS if end in changes}:
            clusters = changes.get("clusters", self.clusters)
            changes["clusters"] = [cluster.replace(**spectra) for cluster in clusters]
        return super().replace(**changes)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a channel matrix: (rx, tx)."""
        return len(self.rx), len(self.tx)

    @property
    def departure(self) -> AngularSpectrum | None:
        """The spectrum of all clusters together at the transmitter."""
        return self._spectrum("departure")

    @property
    def arrival(self) -> AngularSpectrum | None:
        """The spectrum of all clusters together at the receiver."""
        return self._spectrum("arrival")

    @cached_property
    def delays_s(self) -> Array:
        """The distinct delays of the clusters, in rising order: one for each tap."""
        return frozen(np.unique([cluster.delay_s for cluster in self.clusters]))

    @property
    def tap_powers(self) -> Array:
        """The share of the power in each tap, with the line of sight in the first."""
        powers = np.array([tap.power for tap in self._taps])
        powers[0] += self.line_of_sight.share if self.line_of_sight else 0
        return powers

    @property
    def rms_delay_spread_s(self) -> float:
        """The standard deviation of the power delay profile."""
        powers = self.tap_powers
        return math.sqrt(powers @ (self.delays_s - powers @ self.delays_s) ** 2)

    def coherence_bandwidth_hz(self, level: float = 0.5) -> float:
        """Return the first offset at which |frequency correlation| is `level`; inf if never."""
        from chanfw.link.coherence import coherence_bandwidth

        return coherence_bandwidth(self, level)

    def coherence_time_s(self, level: float = 0.5) -> float:
        """Return the first lag at which |autocorrelation| is `level`; inf if never."""
        from chanfw.link.coherence import coherence_time

        return coherence_time(self, level)

    def _spectrum(self, end: str) -> AngularSpectrum | None:
        spectra = [getattr(cluster, end) for cluster in self.clusters]
        if all(spectrum is spectra[0] for spectrum in spectra):
            return spectra[0]  # type: ignore[no-any-return]
        if any(spectrum is None for spectrum in spectra):
            raise ChanfwError(f"Only some clusters have a {end} spectrum. Read each cluster's own.")
        return Mixture(spectra, [cluster.power for cluster in self.clusters])

    @cached_property
    def _taps(self) -> list[Tap]:
        given = np.array([cluster.power for cluster in self.clusters])
        powers = relative("The power of Link.clusters", given, len(given))
        if self.line_of_sight:
            powers = powers / (1 + 10 ** (self.line_of_sight.k_factor_db / 10))
        members: dict[float, list[int]] = {delay: [] for delay in self.delays_s}
        for index, cluster in enumerate(self.clusters):
            members[cluster.delay_s] += [index] if cluster.power else []
        return [Tap(tuple(self.clusters[i] for i in own), powers[own]) for own in members.values()]

    @cached_property
    def _ends(self) -> tuple[End, End]:
        """The receiver, then the transmitter."""
        azimuth = np.radians([self.motion_deg, self.tx_motion_deg])
        elevation = np.radians([self.motion_elevation_deg, self.tx_motion_elevation_deg])
        rx, tx = (unit_vectors(azimuth, elevation) * [self.doppler_hz, self.tx_doppler_hz]).T
        return End("arrival", self.rx, rx), End("departure", self.tx, tx)

    def _only(self, tap: Tap) -> "Link":
        """Return the flat link that has just the scattering of one tap, at unit power."""
        clusters = [cluster.replace(delay_s=0.0) for cluster in tap.clusters]
        return self.replace(clusters=clusters, line_of_sight=None)

    def _polarisation(self, cluster: Cluster) -> Array:
        """Return the power from each transmit polarisation (columns) into each receive one."""
        leak = 0.0 if cluster.xpr_db is None else 10 ** (-cluster.xpr_db / 10)
        rows, columns = (1 if end.array._slant is None else 2 for end in self._ends)
        return np.array([[1, leak], [leak, 1]])[:rows, :columns]

    @cached_property
    def _direct(self) -> tuple[Array, float] | None:
        """The line of sight's channel matrix at time 0, and its Doppler shift."""
        if (sight := self.line_of_sight) is None:
            return None
        directions = unit_vectors(
            np.radians([sight.arrival_deg, sight.departure_deg]),
            np.radians([sight.arrival_elevation_deg, sight.departure_elevation_deg]),
        ).T
        pairs = list(zip(self._ends, directions, strict=True))
        rx, tx = (end.array._steer(u[:, None])[..., 0] for end, u in pairs)
        # Facing each other, the ends' horizontal unit vectors are opposite.
        matrix = rx.T @ np.diag([1, -1])[: len(rx), : len(tx)] @ tx
        return math.sqrt(sight.share) * matrix, float(sum(end.velocity @ u for end, u in pairs))

    if TYPE_CHECKING:

        def __attrs_init__(self, *values: Any) -> None: ...
