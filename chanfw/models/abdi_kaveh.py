"""Abdi and Kaveh's ring of scatterers round the user."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import ClassVar

import attrs
import numpy as np
from numpy.typing import DTypeLike
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, ChanfwError, UnsupportedLinkError, lazy, limits
from chanfw.fading.fading import Fading
from chanfw.fading.lines import Part
from chanfw.fading.sinusoids import SINUSOIDS
from chanfw.generators import guard
from chanfw.generators.gaussian import GaussianGenerator, PreparedGaussian
from chanfw.generators.modes import Modes
from chanfw.generators.prepared import PreparedModel, check_covariance
from chanfw.generators.taps import Taps, check_realization
from chanfw.link.cluster import Cluster
from chanfw.link.link import Link
from chanfw.link.motion import Doppler, Heard, Lines, time_bandwidth
from chanfw.numerics import backend
from chanfw.numerics.backend import blocks, for_each, single_blas
from chanfw.numerics.hermitian import eigenmodes
from chanfw.numerics.phasors import phasor, unit_vectors
from chanfw.numerics.streams import drifting
from chanfw.paths.table import PathTable
from chanfw.spatial.integrals import bandwidth, nodes_for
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

    def _ring(self, link: Link) -> _PreparedRing:
        guard.require_bare(self, link, link.ends[1], "departures follow from the ring")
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
        return _PreparedRing(link, self._beamwidth, self.count)

    @override
    def modes(self, link: Link) -> Sequence[Modes]:
        """Return the one term."""
        return [self._ring(link).modes(0)]

    @override
    def on_link(self, link: Link) -> PreparedModel:
        """Return their (6) for all pairs of paths, and rays that have it."""
        if type(self).modes is not AbdiKaveh.modes or not link.scatters:
            return super().on_link(link)
        return self._ring(link).plus(link.direct)


_WHOLE = 256  # entries, up to which the whole covariance is factorised
_GROUP = 192  # nodes
_RAYS_A_RADIAN = 8  # of phase across the arrays, with which equal rays add up to a Gaussian


class _RingDoppler(Doppler):
    """The shifts of the ring's waves, plus those of a chosen spectrum if there is one."""

    def __init__(self, lines: Lines, chosen: Heard | None) -> None:
        self._lines, self._chosen = lines, chosen

    @override
    def autocorrelation(self, lag_s: float) -> complex:
        chosen = self._chosen.autocorrelation(lag_s) if self._chosen else 1
        return chosen * self._lines.autocorrelation(lag_s)

    @override
    def shifts(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        chosen = self._chosen.quantile(drifting(shape, rng), rng) if self._chosen else 0
        return chosen + self._lines.shifts(shape, rng)


class _PreparedRing(PreparedModel):
    """A ring that the transmitter sees within ±`beamwidth` radians. It fades as `count` rays."""

    gaussian = True

    def __init__(self, link: Link, beamwidth: float, count: int) -> None:
        super().__init__(link)
        (self._rx, self._tx), self._beamwidth, self._count = link.ends, beamwidth, count
        self._chosen = Heard.of(self._rx, Cluster()) if link.doppler_spectrum else None
        self._across = beamwidth * self._tx.steering.bandwidth()

    def _clusters(self, index: int) -> Iterator[tuple[Heard, float]]:
        tap = self.link.taps[index]
        for cluster, power in zip(tap.clusters, tap.powers, strict=True):
            yield Heard.of(self._rx, cluster), power

    def _rays(self, arrivals: Array, dtype: DTypeLike) -> tuple[Array, Array, Array]:
        """Return both ends' responses (1, n, k) and the Doppler shifts for directions (3, k)."""
        departures = self._beamwidth * arrivals
        departures[0] = 1  # to first order in Δ, as in Abdi and Kaveh's (4)
        shift = self._tx.velocity @ departures + (
            0 if self._chosen else self._rx.velocity @ arrivals
        )
        units = departures / np.linalg.norm(departures, axis=0)
        return (
            self._rx.steering(arrivals, dtype),
            self._tx.steering(units, dtype, departures),
            shift,
        )

    def _nodes(self, index: int, drift: float | None) -> tuple[Array, Array]:
        """Return the directions and weights of nodes that last `drift` radians."""
        directions, weights = [np.zeros((3, 0))], [np.zeros(0)]
        for heard, power in self._clusters(index):
            turning = time_bandwidth(heard.angles) if drift is None else drift
            extra = turning + self._across + 150 * self._tx.steering.directional
            nodes = nodes_for(self._rx.steering, heard.angles, extra)
            directions.append(unit_vectors(nodes.azimuth, nodes.elevation))
            weights.append(power * nodes.weight)
        return np.hstack(directions), np.hstack(weights)

    def _columns(self, index: int, drift: float | None) -> Iterator[tuple[Array, Array]]:
        """Yield weighted vec(a_rx a_txᵀ) and the shifts at the nodes."""
        directions, weights = self._nodes(index, drift)
        for part in blocks(len(weights), 2**22 // math.prod(self.shape)):
            rx, tx, shift = self._rays(directions[:, part], complex)
            yield (tx[0, :, None] * rx).reshape(-1, len(shift)) * np.sqrt(weights[part]), shift

    @override
    def tap_covariance(self, index: int, lag_s: float = 0) -> Array:
        lag_s = check_covariance(self.link, lag_s)
        fastest = self._rx.doppler_hz + self._beamwidth * self._tx.doppler_hz
        total = np.zeros((math.prod(self.shape),) * 2, complex)
        for columns, shift in self._columns(index, 2 * np.pi * abs(lag_s) * fastest):
            total += (columns * phasor(-shift * lag_s)) @ columns.conj().T
        return total * self._chosen.autocorrelation(lag_s) if self._chosen else total

    @override
    def doppler(self, index: int) -> Doppler:
        lines = [(shift, (abs(c) ** 2).sum(axis=0)) for c, shift in self._columns(index, None)]
        return _RingDoppler(Lines(lines or [(np.zeros(1), np.ones(1))]), self._chosen)

    @backend.numpy_only()
    def modes(self, index: int) -> Modes:
        """Return a tap's modes. They need not be orthogonal, so large arrays need no large matrix.

        Neighbouring nodes have nearly the same responses: each group of them gives a few modes.
        """
        (directions, weights), size = self._nodes(index, 0), math.prod(self.shape)
        if size <= min(_WHOLE, len(weights)):
            return Modes.joint(self.tap_covariance(index))
        places = self._rx.steering.coordinates, self._beamwidth * self._tx.steering.coordinates
        order = np.argsort(
            directions[np.ptp(np.vstack(places), axis=0).argmax()].round(9), kind="stable"
        )
        groups = blocks(len(order), len(order) if size <= _WHOLE else _GROUP)
        found: dict[int, Array] = {}
        most = size if size <= 2 * _WHOLE else 3 * size  # dearer draws, but no large factorisation

        def compress(part: slice) -> None:
            if (count := sum(each.shape[1] for each in list(found.values()))) >= most:
                return
            limits.check_memory("The ring's modes", (size, count), 16, "Use fewer antennas")
            (rx,), (tx,), _ = self._rays(directions[:, order[part]], complex)
            tx = tx * np.sqrt(weights[order[part]])
            mixing = eigenmodes((rx.conj().T @ rx) * (tx.conj().T @ tx))[1]
            found[part.start] = (tx[:, None] * rx).reshape(size, -1) @ mixing

        for_each(compress, groups)
        if (count := sum(each.shape[1] for each in found.values())) >= most:
            return Modes.joint(self.tap_covariance(index))
        return Modes(np.hstack([found[part.start] for part in groups]), None, np.ones((count, 1)))

    @lazy
    def _still(self) -> PreparedGaussian:
        """The Gaussian that it is at any one time."""
        with single_blas():
            taps = enumerate(self.link.taps)
            return PreparedGaussian(
                self.link, [[self.modes(i)] if t.power else [] for i, t in taps]
            )

    @property
    @override
    def cost(self) -> float:
        return self._still.cost

    @override
    def draw(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Array:
        return self._still.draw(size, rng, dtype)

    @override
    def taps(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Iterator[Taps]:
        return self._still.taps(size, rng, dtype)

    @override
    def for_workers(self) -> PreparedModel:
        return self._still.for_workers()

    @override
    def realize(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Fading:
        phase = self._rx.steering.bandwidth() + self._across
        shape = (size, max(self._count, SINUSOIDS, math.ceil(_RAYS_A_RADIAN * phase)))
        check_realization((len(self.link.clusters), *shape, sum(self.shape)))
        parts: list[Part] = []
        for index in range(len(self.delays_s)):
            for heard, power in self._clusters(index):
                angles = heard.angles
                fineness = bandwidth(self._rx.steering, angles, self._across)
                placed = angles.place(
                    drifting(shape, rng), rng, max(fineness, time_bandwidth(angles))
                )
                rx, tx, shift = self._rays(unit_vectors(*placed).reshape(3, -1), dtype)
                shift = shift.reshape(shape)
                if self._chosen:
                    shift += self._chosen.quantile(drifting(shape, rng), rng)
                gains = phasor(rng.random((1, 1, *shape)), dtype) * math.sqrt(power / shape[1])
                responses = rx.reshape(-1, *shape), tx.reshape(-1, *shape)
                paths = PathTable(
                    ([self._rx.steering], [self._tx.steering]), responses, gains, shift
                )
                parts.append(Part.of_tap(index, paths.waves(), self.shape))
        return Fading(parts, self.delays_s, self.shape, size, dtype)
