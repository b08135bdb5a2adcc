"""The Doppler spectrum of a tap, as it follows from motion, angles and element patterns."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple, Self

import attrs
import numpy as np
from typing_extensions import override

from chanfw.base import Array, lazy
from chanfw.link.cluster import Cluster
from chanfw.link.doppler import shifts_of
from chanfw.link.views import End, Tap, polarisation
from chanfw.numerics.phasors import series_length, unit_vectors
from chanfw.numerics.streams import drifting, stratified
from chanfw.spatial.integrals import nodes_for
from chanfw.spectra.angles import Angles, Nodes, angles_of
from chanfw.spectra.composite import Product, Sum, share_out
from chanfw.spectra.isotropic import Isotropic

_ISOTROPIC = Isotropic()
_MOST_LINES = 2**15


def time_bandwidth(angles: Angles) -> int:
    """Return the bandwidth of nodes that shifts are picked from: 2π times the periods they last."""
    return 2048 if angles.planar else 64


class Doppler(ABC):
    """The Doppler spectrum of a tap's scattered waves."""

    @abstractmethod
    def autocorrelation(self, lag_s: float) -> complex:
        """Return E[exp(-2πj · shift · lag)]."""

    @abstractmethod
    def shifts(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Draw shifts in Hz that cover the spectrum evenly along the last axis."""


class Lines(Doppler):
    """Given shifts with given powers."""

    def __init__(self, parts: Sequence[tuple[Array, Array]]) -> None:
        shift, power = (np.concatenate(column) for column in zip(*parts, strict=True))
        order = np.argsort(shift)
        self._shift, self._share = shift[order], (power if power.any() else power + 1)[order]
        self._share /= self._share.sum()
        if len(shift) > _MOST_LINES:
            self._shift = self.quantile((np.arange(_MOST_LINES) + 0.5) / _MOST_LINES)
            self._share = np.full(_MOST_LINES, 1 / _MOST_LINES)

    def quantile(self, uniform: Array, rng: object = None) -> Array:
        """Map uniform numbers to shifts."""
        return self._shift[np.searchsorted(np.cumsum(self._share)[:-1], uniform, "right")]

    @override
    def autocorrelation(self, lag_s: float) -> complex:
        return complex(np.exp(-2j * np.pi * lag_s * self._shift) @ self._share)

    @override
    def shifts(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        return self.quantile(drifting(shape, rng, shuffle=False))


class Heard:
    """A spectrum as one end hears it: in one polarisation, weighted by the ports' mean gain."""

    def __init__(self, end: End, angles: Angles, polarisation: int = 0) -> None:
        self._end, self.angles, self._polarisation = end, angles, polarisation
        self._kept: tuple[int, Array, Array] | None = None

    @classmethod
    def of(cls, end: End, cluster: Cluster, polarisation: int = 0) -> Self:
        """Return a cluster as an end hears it. No spectrum counts as isotropic."""
        spectrum = end.spectrum(cluster)
        return cls(end, angles_of(_ISOTROPIC if spectrum is None else spectrum), polarisation)

    @classmethod
    def shells(cls, end: End, cluster: Cluster, polarisation: int) -> list[tuple[float, Self]]:
        """Return the same in shares, where distance changes the power that the ports receive."""
        if not (whole := cls.of(end, cluster, polarisation)).angles.near:
            return [(1.0, whole)]
        found = []
        for power, angles, where in whole.angles.shells():
            matters = where and (where.taper or not end.steering.plain)
            own = attrs.evolve(end, steering=end.steering.at(where)) if matters else end
            found.append((power, cls(own, angles, polarisation)))
        return found

    @property
    def plain(self) -> bool:
        """Whether all directions are heard alike."""
        return self._end.steering.plain

    def _weighted(self, nodes: Nodes) -> tuple[Array, Array]:
        directions, steering = unit_vectors(nodes.azimuth, nodes.elevation), self._end.steering
        gains = 1 if steering.plain else steering.powers(directions)[self._polarisation]
        return self._end.velocity @ directions, nodes.weight * gains

    def lines(self, phase: float) -> tuple[Array, Array]:
        """Return shifts and powers that stand for it while no shift turns by more than `phase`."""
        if self._end.steering.plain:
            return self._weighted(self.angles.rule(series_length(phase)))
        return self._weighted(nodes_for(self._end.steering, self.angles, phase))

    @lazy
    def gain(self) -> float:
        """The power that the ports receive, on average, of a unit."""
        return 1.0 if self._end.steering.plain else float(self.lines(0)[1].sum())

    def plane_waves(self) -> tuple[Array, Array]:
        """Return the shifts that have power of their own, and their shares."""
        if not self._end.doppler_hz:
            return np.zeros(1), np.ones(1)
        shifts, shares = [np.empty(0)], [np.empty(0)]
        for power, around, up in () if self._end.doppler_spectrum else self.angles.lobes():
            if around.discrete and (up is None or up.discrete):
                lobe = around if up is None else Product(None, around, up)
                shift, weight = self._weighted(lobe.rule(8))
                shifts.append(shift)
                shares.append(power * weight / (self.gain or 1))
        return np.concatenate(shifts), np.concatenate(shares)

    def autocorrelation(self, lag_s: float) -> complex:
        """Return E[exp(-2πj · shift · lag)]."""
        if not (turns := self._end.doppler_hz * lag_s):
            return 1
        if self._end.doppler_spectrum:
            return shifts_of(self._end.doppler_spectrum).autocorrelation(turns)
        # A search asks for many lags, and the patterns cost more than the sum does.
        phase, kept = 2 ** math.ceil(math.log2(max(8, 2 * np.pi * abs(turns)))), self._kept
        if kept is None or kept[0] != phase:
            kept = self._kept = phase, *self.lines(phase)
        _, shift, power = kept
        return complex(np.exp(-2j * np.pi * lag_s * shift) @ power / (power.sum() or 1))

    @lazy
    def _sorted(self) -> Lines:
        return Lines([self.lines(time_bandwidth(self.angles))])

    def quantile(self, uniform: Array, rng: np.random.Generator) -> Array:
        """Map uniform numbers to shifts in Hz."""
        end = self._end
        if not end.doppler_hz:
            return np.zeros(uniform.shape)
        if end.doppler_spectrum:
            return end.doppler_hz * shifts_of(end.doppler_spectrum).quantile(uniform)
        if not end.steering.plain:
            return self._sorted.quantile(uniform)
        placed = self.angles.place(uniform, rng, time_bandwidth(self.angles))
        return np.tensordot(end.velocity, unit_vectors(*placed), 1)


class _Path(NamedTuple):
    """A cluster in one pair of polarisations, and the power that is received of it."""

    power: float
    heard: tuple[Heard, Heard]


class Motion(Doppler):
    """What the motion of both ends does to one tap."""

    def __init__(self, ends: tuple[End, End], tap: Tap) -> None:
        self._ends, paths = ends, []
        for cluster, power in zip(tap.clusters, tap.powers, strict=True):
            rx, tx = (
                [Heard.shells(e, cluster, p) for p in range(e.steering.polarisations)] for e in ends
            )
            for (p, q), share in np.ndenumerate(polarisation(ends, cluster)):
                for (a, one), (b, other) in itertools.product(rx[p], tx[q]) if share else ():
                    if received := power * share * a * b * one.gain * other.gain:
                        paths.append(_Path(received, (one, other)))
        self.power = float(sum(path.power for path in paths))
        """The mean power of an entry of the tap."""
        self._paths = [path._replace(power=path.power / self.power) for path in paths]

    @override
    def autocorrelation(self, lag_s: float) -> complex:
        distinct = {heard for path in self._paths for heard in path.heard}
        each = {heard: heard.autocorrelation(lag_s) for heard in distinct}
        return complex(sum(share * each[rx] * each[tx] for share, (rx, tx) in self._paths))

    def plane_waves(self) -> list[tuple[Array, Array]]:
        """Return the shifts that have power of their own, and those powers."""
        found = []
        for share, heard in self._paths:
            (first, one), (second, other) = (each.plane_waves() for each in heard)
            if len(first) * len(second) <= 2**20:  # more are as good as a continuum
                powers = self.power * share * np.outer(one, other)
                found.append((np.add.outer(first, second).ravel(), powers.ravel()))
        return found

    @lazy
    def _moving(self) -> Heard | Lines:
        """All paths together at the one end that moves."""
        side = 0 if self._ends[0].doppler_hz else 1
        end, shares = self._ends[side], dict[Heard, float]()
        for share, heard in self._paths:
            shares[heard[side]] = shares.get(heard[side], 0) + share
        if end.doppler_spectrum or len(shares) == 1:
            return next(iter(shares))
        if all(heard.plain for heard in shares):
            alike: dict[Angles, float] = {}
            for each, share in shares.items():
                alike[each.angles] = alike.get(each.angles, 0) + share
            return Heard(end, Sum(None, [(share, angles) for angles, share in alike.items()]))
        lines = [(h.lines(time_bandwidth(h.angles)), share / h.gain) for h, share in shares.items()]
        return Lines([(shift, scale * power) for (shift, power), scale in lines])

    @override
    def shifts(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        moving = sum(bool(end.doppler_hz) for end in self._ends)
        if not (moving and self._paths):
            return np.zeros(shape)
        first = drifting(shape, rng, shuffle=False)
        if moving == 1:
            return self._moving.quantile(first, rng)
        # Both ends move: a wave must take both of its shifts from the same path.
        second, shifts = drifting(shape, rng), np.empty(shape)
        owners = share_out(stratified(shape, rng), [path.power for path in self._paths])
        for (_, (rx, tx)), (own, _) in zip(self._paths, owners, strict=True):
            shifts[own] = rx.quantile(first[own], rng) + tx.quantile(second[own], rng)
        return shifts
