"""The `Link`."""

from __future__ import annotations

import cmath
import math
import operator
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Self

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.arrays.base import ArrayGeometry, modelled
from chanfw.base import Array, ChanfwError, Component, frozen, limits
from chanfw.base.values import derived_from_fields
from chanfw.link.cluster import ALONE_DB, ENDS, SPECTRUM, Cluster, LineOfSight
from chanfw.link.cluster_table import ClusterTable
from chanfw.link.coherence import coherence_bandwidth, coherence_time
from chanfw.link.doppler import DopplerSpectrum
from chanfw.link.motion import Heard, Motion
from chanfw.link.sight import direct_wave
from chanfw.link.views import End, Tap, Term, Wave, polarisation
from chanfw.numerics import backend
from chanfw.numerics.phasors import unit_vectors
from chanfw.spatial.integrals import between_scales, by_density
from chanfw.spatial.matrix import METHOD
from chanfw.spatial.series import by_polarisation, coupled
from chanfw.spectra.angles import angles_of, near_ones, same_carriers
from chanfw.spectra.base import AngularSpectrum
from chanfw.spectra.mixture import Mixture

_MOTION = ("doppler_hz", "motion_deg", "motion_elevation_deg", "doppler_spectrum")
_PAIRS = (("rx", "tx"), *((name, f"tx_{name}") for name in _MOTION))
_DOPPLER = fields.real(0, 1e9)
GAIN_DB = fields.real(*limits.GAIN_DB, hint="It is in dB: 10 · log10 of the power's factor.")

_CLUSTERS = fields.sequence(fields.instance(Cluster))


def column(clusters: Sequence[Cluster], name: str) -> Array:
    """Return a number of each cluster, with NaN for `None`."""
    if not isinstance(clusters, ClusterTable):
        return np.array(list(map(operator.attrgetter(name), clusters)), float)
    own = getattr(clusters, name)
    return np.full(len(clusters), np.nan) if own is None else np.asarray(own)


def spectra_at_a_distance(clusters: Sequence[Cluster]) -> list[AngularSpectrum]:
    """Return the clusters' spectra that are near. Those of one row stand for a table's."""
    own = clusters
    if isinstance(own, ClusterTable):  # whose rows are all alike in this
        own = () if own.arrival_distance is own.departure_distance is None else own[:1]
    return near_ones([each for cluster in own for each in (cluster.arrival, cluster.departure)])


def are_bare(clusters: Sequence[Cluster], end: str) -> list[bool]:
    """Tell for each cluster whether it has no spectrum at the end "arrival" or "departure"."""
    if isinstance(clusters, ClusterTable):
        return [getattr(clusters, f"{end}_deg") is None] * len(clusters)
    return [spectrum is None for spectrum in map(operator.attrgetter(end), clusters)]


def has_matrices(clusters: Sequence[Cluster]) -> bool:
    """Tell whether any cluster has a polarisation matrix."""
    each: Any = [clusters] if isinstance(clusters, ClusterTable) else clusters
    return any(cluster.polarisation is not None for cluster in each)


def _clusters(name: str, value: Any) -> Any:
    return value if isinstance(value, ClusterTable) else _CLUSTERS.on(name, value)


def _correlation(
    end: End, cluster: Cluster, method: str, lag_s: float, scales: tuple[float, float]
) -> Array:
    if (spectrum := end.spectrum(cluster)) is None:
        end.require_plain("Independent fading")
        still = np.eye(len(end.steering))[None]
    elif scales != (1, 1):
        drift = lag_s * end.velocity * (end.doppler_spectrum is None)
        shells = angles_of(spectrum).shells()
        still = np.asarray(
            sum(p * between_scales(end.steering.at(w), a, drift, scales) for p, a, w in shells)
        )
        lag_s *= end.doppler_spectrum is not None
    elif lag_s and end.doppler_hz and end.doppler_spectrum is None:
        moved = (
            power * by_density(end.steering.at(where), angles, lag_s * end.velocity)
            for power, angles, where in angles_of(spectrum).shells()
        )
        return coupled(end.steering, np.asarray(sum(moved)))
    else:
        still = by_polarisation(end.steering, angles_of(spectrum), method)
    return still * Heard.of(end, cluster).autocorrelation(lag_s) if lag_s else still


def terms_of(
    ends: tuple[End, End], tap: Tap, method: str, lag_s: float, scales: tuple[float, float] = (1, 1)
) -> list[Term]:
    """Return the terms whose sum is one tap's covariance, between two `scales` of the arrays."""
    found = []
    for cluster, power in zip(tap.clusters, tap.powers, strict=True):
        rx, tx = (_correlation(end, cluster, method, lag_s, scales) for end in ends)
        for (p, q), share in np.ndenumerate(polarisation(ends, cluster)):
            if share:
                found.append(Term(power * share, rx[p], tx[q], (p, q)))
    return found


@attrs.frozen(init=False)
class Link(Component):
    """Two arrays, the clusters between them, and optionally motion and a line of sight.

    `departure` and `arrival` are short for one cluster. The receiver moves towards `motion_deg`
    at a speed that gives the largest shift `doppler_hz`; the `tx_` parameters move the
    transmitter. A `doppler_spectrum` replaces the spectrum that the receiver's motion would give.
    `gain_db` scales the power of the whole link, and `phase_deg` turns it. Its taps, terms and
    direct wave are those before both, which are applied around the model. With `beam_squint`, all
    lengths in wavelengths grow with the frequency, in proportion to `carrier_hz`.

    >>> import chanfw as cf
    >>> Link(tx=cf.ULA(2), rx=cf.ULA(4), arrival=cf.Laplacian(30, 10)).shape
    (4, 2)
    """

    kind: ClassVar[str] = "link"

    tx: ArrayGeometry = attrs.field(validator=fields.instance(ArrayGeometry))
    rx: ArrayGeometry = attrs.field(validator=fields.instance(ArrayGeometry))
    clusters: Sequence[Cluster] = attrs.field(validator=fields.Check(_clusters))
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
    gain_db: float = attrs.field(validator=GAIN_DB)
    carrier_hz: float | None = attrs.field(validator=fields.carrier(optional=True))
    beam_squint: bool = attrs.field(validator=fields.instance(bool))
    tx_doppler_spectrum: DopplerSpectrum | None = attrs.field(
        validator=fields.instance(DopplerSpectrum, optional=True)
    )
    phase_deg: float = attrs.field(validator=fields.real())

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
        gain_db: float = 0.0,
        carrier_hz: float | None = None,
        beam_squint: bool = False,
        tx_doppler_spectrum: DopplerSpectrum | None = None,
        phase_deg: float = 0.0,
    ) -> None:
        if clusters is None:
            clusters = [
                Cluster(
                    departure=SPECTRUM.on("Link.departure", departure),
                    arrival=SPECTRUM.on("Link.arrival", arrival),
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
            gain_db,
            carrier_hz,
            beam_squint,
            tx_doppler_spectrum,
            phase_deg,
        )

    def __attrs_post_init__(self) -> None:
        len(self.tx), len(self.rx)
        listed = self.clusters if type(self.clusters) is tuple else ()  # a table makes none here
        if not any([each.power for each in listed] or column(self.clusters, "power")):
            raise ChanfwError(
                "The power of Link.clusters is all zeros. Give at least one positive power."
            )
        # Links are made by the thousand, and most have no carrier that could differ.
        spectra = (each for cluster in listed for each in (cluster.arrival, cluster.departure))
        near = self.line_of_sight or any(hasattr(each, "_holds_distances") for each in spectra)
        mounted = getattr(self.tx, "carrier_hz", None) or getattr(self.rx, "carrier_hz", None)
        if near or mounted or self.carrier_hz or self.beam_squint:
            self._check_carriers()

    def _check_carriers(self) -> None:
        stated = _carriers(self)
        if self.beam_squint and not stated:
            raise ChanfwError("Link.beam_squint needs a carrier. Give carrier_hz too.")
        near = spectra_at_a_distance(self.clusters)
        same_carriers(stated, near, self.tx, self.rx, self.line_of_sight)

    @override
    def replace(self, **changes: Any) -> Self:
        """Return a copy with some parameters changed. A spectrum goes into every cluster."""
        if spectra := {end: changes.pop(end) for end in ENDS if end in changes}:
            clusters = changes.get("clusters", self.clusters)
            changes["clusters"] = [cluster.replace(**spectra) for cluster in clusters]
        return type(self)(**super().parameters() | changes)

    @override
    def parameters(self) -> dict[str, Any]:
        """Return the arguments that would make this link again."""
        return super().parameters() | {"clusters": tuple(self.clusters)}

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

    @derived_from_fields
    def delays_s(self) -> Array:
        """The distinct delays of the clusters, in rising order: one for each tap."""
        return frozen(np.unique(column(self.clusters, "delay_s")))

    @derived_from_fields
    def taps(self) -> tuple[Tap, ...]:
        """The clusters of each delay in `delays_s`."""
        powers = (given := column(self.clusters, "power")) / given.max()
        powers /= powers.sum()
        if self.line_of_sight:
            powers = powers / (1 + 10 ** (self.line_of_sight.k_factor_db / 10))
        members: dict[float, list[int]] = {}
        for index, cluster in enumerate(self.clusters):
            members.setdefault(cluster.delay_s, []).extend([index] if cluster.power else [])
        return tuple(
            Tap(delay, tuple(self.clusters[i] for i in own), powers[own])
            for delay, own in sorted(members.items())
        )

    @fields.derived
    def ends(self) -> tuple[End, End]:
        """The receiver, then the transmitter."""
        azimuth = np.radians([self.motion_deg, self.tx_motion_deg])
        elevation = np.radians([self.motion_elevation_deg, self.tx_motion_elevation_deg])
        with backend.numpy_only():
            rx, tx = (unit_vectors(azimuth, elevation) * [self.doppler_hz, self.tx_doppler_hz]).T
        return (
            End("arrival", self.rx, modelled(self.rx), rx, self.doppler_spectrum),
            End("departure", self.tx, modelled(self.tx), tx, self.tx_doppler_spectrum),
        )

    @fields.derived
    @backend.numpy_only()
    def direct(self) -> Wave | None:
        """The line of sight as a channel matrix and a Doppler shift."""
        if (sight := self.line_of_sight) is None:
            return None
        return direct_wave(self.ends, sight, self.squint_carrier_hz)

    @property
    def squint_carrier_hz(self) -> float | None:
        """With beam squint, the carrier: the link's own, or else that of a part."""
        return stated_carrier(self) if self.beam_squint else None

    @derived_from_fields
    def near(self) -> bool:
        """Whether the line of sight, or any scatterer, is at a distance."""
        if self.line_of_sight and self.line_of_sight.range:
            return True
        return bool(spectra_at_a_distance(self.clusters))

    @derived_from_fields
    def polarisation_matrices(self) -> bool:
        """Whether any cluster has a polarisation matrix."""
        return has_matrices(self.clusters)

    def reversed(self) -> Self:
        """Return the same channel from the other end, whose H is the transpose."""
        own, clusters = super().parameters(), self.clusters
        swapped = {a: own[b] for pair in _PAIRS for a, b in (pair, pair[::-1])}
        return self.replace(
            clusters=clusters.reversed()
            if isinstance(clusters, ClusterTable)
            else [cluster.reversed() for cluster in clusters],
            line_of_sight=self.line_of_sight and self.line_of_sight.reversed(),
            **swapped,
        )

    @property
    def moving(self) -> bool:
        """Whether either end moves."""
        return bool(self.doppler_hz or self.tx_doppler_hz)

    @property
    def gain(self) -> float:
        """The factor of the power that `gain_db` stands for."""
        return math.pow(10, self.gain_db / 10)

    @property
    def amplitude(self) -> complex:
        """The factor of H that `gain_db` and `phase_deg` stand for."""
        size = math.sqrt(self.gain)
        return cmath.rect(size, math.radians(self.phase_deg)) if self.phase_deg else size

    @property
    def scatters(self) -> bool:
        """Whether it has more than a line of sight."""
        return self.line_of_sight is None or self.line_of_sight.k_factor_db < ALONE_DB

    def flat(self, tap: Tap) -> Self:
        """Return the link that has just the scattering of one tap, at unit power and no delay."""
        if (
            len(self.clusters) == 1
            and tap is self.taps[0]
            and self.amplitude == 1
            and not (tap.delay_s or self.line_of_sight or self.beam_squint)
        ):
            return self
        clusters = [cluster.replace(delay_s=0.0) for cluster in tap.clusters]
        return self.replace(
            clusters=clusters, line_of_sight=None, gain_db=0, phase_deg=0, beam_squint=False
        )

    def polarisation(self, cluster: Cluster) -> Array:
        """Return a cluster's power from each tx polarisation (columns) to each rx one (rows)."""
        return polarisation(self.ends, cluster)

    def terms(self, method: str = "exact", lag_s: float = 0) -> list[Term]:
        """Return the terms whose sum is the covariance of the scattered waves."""
        method, lag_s = METHOD.on("method", method), fields.real().on("lag_s", lag_s)
        return [term for tap in self.taps for term in terms_of(self.ends, tap, method, lag_s)]

    @property
    def tap_powers(self) -> Array:
        """Each tap's share of the power before the antennas. The first has the line of sight."""
        powers = np.array([tap.power for tap in self.taps])
        powers[0] += self.line_of_sight.share if self.line_of_sight else 0
        return powers

    @property
    def received_tap_powers(self) -> Array:
        """The mean of |H[i, j]|² in each tap, with gain, patterns, polarisation and coupling."""
        if all(end.steering.plain for end in self.ends) and not (
            self.near or self.polarisation_matrices
        ):
            return self.gain * self.tap_powers
        powers = np.array([Motion(self.ends, tap).power for tap in self.taps])
        powers[0] += 0 if self.direct is None else np.mean(abs(self.direct.matrix) ** 2)
        return np.asarray(self.gain * powers)

    @property
    def rms_delay_spread_s(self) -> float:
        """The standard deviation of the received power delay profile."""
        shares = self._received_shares()
        return math.sqrt(shares @ (self.delays_s - shares @ self.delays_s) ** 2)

    def coherence_bandwidth_hz(self, level: float = 0.5) -> float:
        """Return the first offset at which |frequency correlation| is `level`; inf if never."""
        return coherence_bandwidth(self.delays_s, self._received_shares(), level)

    def coherence_time_s(self, level: float = 0.5) -> float:
        """Return the first lag at which |autocorrelation| is `level`; inf if never."""
        self._received_shares()
        return coherence_time([Motion(self.ends, tap) for tap in self.taps], self.direct, level)

    def _received_shares(self) -> Array:
        if not (powers := self.received_tap_powers).any():
            raise ChanfwError(
                "The link's antennas receive no power. Turn them towards the clusters, and check "
                "their polarisations."
            )
        return np.asarray(powers / powers.sum())

    def _spectrum(self, end: str) -> AngularSpectrum | None:
        spectra = [getattr(cluster, end) for cluster in self.clusters]
        if all(spectrum is spectra[0] for spectrum in spectra):
            return spectra[0]  # type: ignore[no-any-return]
        if any(spectrum is None for spectrum in spectra):
            raise ChanfwError(f"Only some clusters have a {end} spectrum. Read each cluster's own.")
        return Mixture(spectra, [cluster.power for cluster in self.clusters])

    if TYPE_CHECKING:

        def __attrs_init__(self, *values: Any) -> None: ...


def _carriers(link: Link) -> dict[str, float]:
    """Return the carriers that a link, its arrays and its line of sight state, by their names."""
    parts = {"": link, "tx.": link.tx, "rx.": link.rx, "line_of_sight.": link.line_of_sight}
    each = ((name, getattr(part, "carrier_hz", None)) for name, part in parts.items())
    return {f"Link.{name}carrier_hz": hertz for name, hertz in each if hertz}


def stated_carrier(link: Link) -> float | None:
    """Return the link's own carrier, or else that of a part."""
    return next(iter(_carriers(link).values()), None)
