"""Abdi and Kaveh's ring of scatterers round the user."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import special

from chanfw import fields, limits
from chanfw.errors import ChanfwError, UnsupportedLinkError
from chanfw.fading.sinusoids import Part
from chanfw.link.cluster import Cluster
from chanfw.link.link import Link
from chanfw.link.motion import end_autocorrelation, end_shifts
from chanfw.models.rays import waves, with_gains
from chanfw.numerics.hermitian import eigenmodes
from chanfw.numerics.phasors import phasor, unit_vectors
from chanfw.numerics.streams import stratified
from chanfw.numerics.threads import blocks
from chanfw.prepared import refusals as ends
from chanfw.prepared.gaussian import GaussianGenerator
from chanfw.prepared.generator import check_covariance, check_realization, direct_covariance
from chanfw.prepared.modes import Modes
from chanfw.spatial.integrals import bandwidth
from chanfw.spectra.base import AngularSpectrum
from chanfw.values import Array

_LENGTH = fields.real(above=0, optional=True)


@attrs.frozen
class AbdiKaveh(GaussianGenerator):
    """One ring of scatterers round the receiver, with the joint covariance of their (6).

    Both x axes point from the transmitter to the receiver. A scatterer that the receiver sees at
    φ is seen by the transmitter at Δ sin φ, so the link needs an arrival spectrum and has no
    departure spectrum. Give Δ as `beamwidth_deg`, or through tan Δ = `radius_m / distance_m`.
    A realisation has `count` rays in each cluster, and is not separable in space and time.
    """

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

    def _clusters(self, link: Link) -> Iterator[tuple[int, Cluster, AngularSpectrum, float]]:
        ends.require_bare(self, link, link._ends[1], "departures follow from the ring")
        if link.rx._slant is not None or link.tx._slant is not None:
            raise UnsupportedLinkError("AbdiKaveh cannot model polarisation. Use Rays instead.")
        for index, tap in enumerate(link._taps):
            for cluster, power in zip(tap.clusters, tap.powers, strict=True):
                if cluster.arrival is None:
                    raise UnsupportedLinkError(
                        "AbdiKaveh cannot model receive antennas that fade independently. Give the "
                        "link an arrival spectrum, such as Isotropic()."
                    )
                yield index, cluster, cluster.arrival, power

    def _rays(self, link: Link, arrivals: Array, dtype: DTypeLike) -> tuple[Array, Array, Array]:
        """Return both ends' responses (1, n, k) and the Doppler shifts for directions (3, k)."""
        departures = self._beamwidth * arrivals
        departures[0] = 1  # to first order in Δ, as in their (4)
        rx, tx = link._ends
        shift = tx.velocity @ departures + (0 if link.doppler_spectrum else rx.velocity @ arrivals)
        units = departures / np.linalg.norm(departures, axis=0)
        return link.rx._steer(arrivals, dtype), link.tx._steer(units, dtype, departures), shift

    def _columns(self, link: Link, lag_s: float) -> Iterator[tuple[Array, Array]]:
        """Yield weighted vec(a_rx a_txᵀ) as columns, and how each turns in the lag."""
        drift = 2 * np.pi * abs(lag_s) * (link.doppler_hz + self._beamwidth * link.tx_doppler_hz)
        for _, cluster, arrival, power in self._clusters(link):
            extra = drift + self._beamwidth * link.tx._bandwidth() + 150 * link.tx._directional
            nodes = arrival._rule(bandwidth(link.rx, arrival, extra), link.rx._edges)
            directions = unit_vectors(nodes.azimuth, nodes.elevation)
            chosen = (
                end_autocorrelation(link, link._ends[0], cluster, lag_s)
                if link.doppler_spectrum
                else 1
            )
            for part in blocks(len(nodes.weight), 2**22 // math.prod(link.shape)):
                rx, tx, shift = self._rays(link, directions[:, part], complex)
                columns = (tx[0, :, None] * rx).reshape(-1, len(shift))
                yield columns * np.sqrt(power * nodes.weight[part]), chosen * phasor(-shift * lag_s)

    def covariance(self, link: Link, lag_s: float = 0) -> Array:
        """Return their (6) for all pairs of paths: E[vec H(t) · vec H(t + lag)ᴴ]."""
        lag_s = check_covariance(link, lag_s)
        total = direct_covariance(link, lag_s)
        for columns, turning in self._columns(link, lag_s):
            total = total + (columns * turning) @ columns.conj().T
        return total

    def modes(self, link: Link) -> Sequence[Modes]:
        """Return the one term, from the covariance or, if smaller, the nodes' Gram matrix."""
        size, found = math.prod(link.shape), []
        for columns, _ in self._columns(link, 0):
            found.append(columns)
            count = sum(part.shape[1] for part in found)
            if count >= size:
                return [Modes.joint(self.covariance(link))]
            limits.check_memory("The ring's modes", (size, count), 16, "Use fewer antennas")
        columns = np.concatenate(found, axis=1)
        powers, mixing = eigenmodes(columns.conj().T @ columns)
        return [Modes(columns @ mixing, None, np.ones((len(powers), 1)))]

    def _fade(
        self, link: Link, size: int, rng: np.random.Generator, dtype: DTypeLike
    ) -> tuple[Array, list[Part]]:
        shape = (size, self.count)
        check_realization((len(link.clusters), *shape, sum(link.shape)))
        parts: list[Part] = []
        for index, cluster, arrival, power in self._clusters(link):
            directions = unit_vectors(*arrival._place(stratified(shape, rng), rng))
            rx, tx, shift = self._rays(link, directions.reshape(3, -1), dtype)
            shift = shift.reshape(shape)
            if link.doppler_spectrum:
                shift += end_shifts(link, link._ends[0], cluster, stratified(shape, rng), rng)
            gains = phasor(rng.random((1, 1, *shape)), dtype) * math.sqrt(power / self.count)
            responses = with_gains(rx.reshape(1, -1, *shape), tx.reshape(1, -1, *shape), gains)
            parts.append(waves(index, shift, *responses))
        return link.delays_s, parts


def abdi_kaveh_correlation(
    *,
    kappa: float,
    mean_deg: float,
    beamwidth_deg: float = 0,
    tx_spacing: ArrayLike = 0,
    rx_spacing: ArrayLike = 0,
    tx_axis_deg: float = 90,
    rx_axis_deg: float = 90,
    doppler_hz: float = 0,
    motion_deg: float = 0,
    lag_s: ArrayLike = 0,
) -> Array:
    """Return Abdi and Kaveh's closed form (8) for von Mises arrivals, at any κ.

    It is E[h(t) conj(h'(t + lag))], where the antennas of h are the spacings ahead of those of
    h', along the axes. The spacings and the lag broadcast against each other.

    >>> abdi_kaveh_correlation(kappa=0, mean_deg=0, rx_spacing=0.5).real.round(4)  # J0(π)
    np.float64(-0.3042)
    """
    number, numbers = fields.real(), fields.array(None)
    kappa = kappa if kappa == math.inf else fields.real(0).on("kappa", kappa)

    def axis(name: str, degrees: float) -> Any:
        return np.exp(1j * np.radians(number.on(name, degrees)))

    # Vectors in the plane are complex numbers here.
    tx = 2 * np.pi * numbers.on("tx_spacing", tx_spacing) * axis("tx_axis_deg", tx_axis_deg)
    rx = 2 * np.pi * numbers.on("rx_spacing", rx_spacing) * axis("rx_axis_deg", rx_axis_deg)
    travel = 2 * np.pi * number.on("doppler_hz", doppler_hz) * numbers.on("lag_s", lag_s)
    beamwidth = math.radians(number.on("beamwidth_deg", beamwidth_deg))
    offset = rx + 1j * beamwidth * tx.imag - travel * axis("motion_deg", motion_deg)
    along = (offset / axis("mean_deg", mean_deg)).real
    if kappa > 1e8:  # I0(z) is exp(z) / √(2πz) here, and SciPy's gives up past 1e9
        change = 2j * along - abs(offset) ** 2 / kappa
        root = np.sqrt(1 + change / kappa)
        ratio = np.exp(change / (1 + root)) / np.sqrt(root)
    else:
        change = 2j * kappa * along - abs(offset) ** 2
        root = np.sqrt(kappa**2 + change)
        excess = (change / (root + kappa)).real if kappa > 1 else root.real - kappa
        ratio = special.ive(0, root) / special.ive(0, kappa) * np.exp(excess)
    return np.asarray(np.exp(1j * tx.real) * ratio)[()]
