"""A number of rays in each cluster of a link."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from typing_extensions import override

from chanfw import limits
from chanfw.fading.fading import Fading
from chanfw.fading.sinusoids import Part
from chanfw.link.cluster import Cluster
from chanfw.link.link import Link
from chanfw.link.motion import Doppler, Heard, Motion, time_bandwidth
from chanfw.link.terms import terms_of
from chanfw.link.views import End, Tap
from chanfw.numerics import backend
from chanfw.numerics.phasors import phasor, unit_vectors
from chanfw.numerics.products import sum_rays
from chanfw.numerics.streams import complex_normal, drifting, stratified
from chanfw.numerics.threads import blocks, for_each
from chanfw.prepared.model import PreparedModel, check_covariance
from chanfw.prepared.modes import Mixer, Modes
from chanfw.prepared.processes import SINUSOIDS, gaussian_part
from chanfw.prepared.ray_sums import ray_sum, waves, with_gains
from chanfw.prepared.taps import Taps, check_realization
from chanfw.spatial.integrals import bandwidth
from chanfw.spectra.angles import Angles, angles_of
from chanfw.values import Array

_COMPILED = 256  # entries of a matrix, beyond which BLAS sums the rays quicker
_MANY = 16  # even rays whose spacing may drift by a quarter, with no effect on their sum


class _Bundle(NamedTuple):
    """A cluster with its tap, its power, and at each end its spectrum and needed bandwidth."""

    tap: int
    cluster: Cluster
    power: float
    angles: tuple[tuple[Angles, int] | None, ...]


class _Paths(NamedTuple):
    """A cluster's rays, whose gains have the shape (rx and tx polarisations, size, rays).

    An end has their directions, (3, size · rays), or with no spectrum its antennas' own fading.
    """

    ends: tuple[End, End]
    at_ends: tuple[Array, ...]
    gains: Array

    def responses(self) -> tuple[Array, Array]:
        """Return both ends' responses with the gains: (polarisations, antennas, size, rays)."""
        rx, tx = (
            drawn
            if np.iscomplexobj(drawn)
            else end.steering(drawn, self.gains.dtype).reshape(
                -1, len(end.steering), *self.gains.shape[2:]
            )
            for end, drawn in zip(self.ends, self.at_ends, strict=True)
        )
        return with_gains(rx, tx, self.gains)

    def summed(self) -> Array:
        """Return the channel matrices."""
        rx, tx = (end.steering for end in self.ends)
        plain = rx.plain and tx.plain and not any(map(np.iscomplexobj, self.at_ends))
        if plain and len(rx) * len(tx) <= _COMPILED and backend.kernels():
            return sum_rays((rx.coordinates, tx.coordinates), self.at_ends, self.gains[0, 0])
        return ray_sum(*self.responses())


def _joined(parts: list[_Paths]) -> _Paths:
    """Return several clusters' rays as one longer batch."""
    at_ends = zip(*(part.at_ends for part in parts), strict=True)
    gains = np.concatenate([part.gains for part in parts], axis=2)
    return _Paths(parts[0].ends, tuple(np.concatenate(end, axis=1) for end in at_ends), gains)


def _is_point(end: End) -> bool:
    """Tell whether a ray's direction at this end shows in nothing but its Doppler shift."""
    return len(end.steering) == 1 and end.steering.plain


class PreparedRays(PreparedModel):
    """`count` rays in each cluster: independent and Rayleigh, or `regular`."""

    def __init__(self, link: Link, count: int, regular: bool) -> None:
        super().__init__(link)
        self._ends, self._count, self._regular = link.ends, count, regular

        def seen(end: End, cluster: Cluster) -> tuple[Angles, int] | None:
            if (spectrum := end.spectrum(cluster)) is None:
                return None
            angles = angles_of(spectrum)
            nodes = any(part and part.by_nodes for lobe in angles.lobes() for part in lobe[1:])
            return angles, bandwidth(end.steering, angles) if nodes else 0

        self._bundles = [
            _Bundle(index, cluster, power, tuple(seen(end, cluster) for end in self._ends))
            for index, tap in enumerate(link.taps)
            for cluster, power in zip(tap.clusters, tap.powers, strict=True)
        ]

    @property
    @override
    def cost(self) -> float:
        return len(self._bundles) * self._count * sum(self.shape) / 4

    @override
    def tap_covariance(self, index: int, lag_s: float = 0) -> Array:
        lag_s = check_covariance(self.link, lag_s)
        total = np.zeros((math.prod(self.shape),) * 2, complex)
        for term in terms_of(self._ends, self.link.taps[index], "exact", lag_s):
            total += np.kron(term.power * term.tx, term.rx)
        return total

    @override
    def doppler(self, index: int) -> Doppler:
        return Motion(self._ends, self.link.taps[index])

    def _paths(
        self, bundle: _Bundle, size: int, rng: np.random.Generator, dtype: DTypeLike, *, timed: bool
    ) -> _Paths:
        """Draw a cluster's rays. Where they are `timed`, they are as even as their law allows."""
        shape, regular = (size, self._count), self._regular
        if timed and self._count >= SINUSOIDS and all(map(_is_point, self._ends)):
            regular = True

        def gains(lead: tuple[int, ...], constant: bool) -> Array:
            if constant:
                return phasor(rng.random((*lead, *shape)), dtype)
            return complex_normal((*lead, *shape), rng=rng, dtype=dtype)

        def at_end(end: End, seen: tuple[Angles, int] | None) -> Array:
            if seen is None:
                return gains((1, len(end.steering)), regular)
            angles, fineness = seen
            if timed and end.doppler_hz:
                fineness = max(fineness, time_bandwidth(angles))
            if timed and (_is_point(end) or (regular and self._count >= _MANY)):
                placed = angles.place(drifting(shape, rng), rng, fineness)
            elif regular:
                placed = angles.place(stratified(shape, rng), rng, fineness)
            else:
                placed = angles.scatter(shape, rng, fineness)
            return unit_vectors(*placed).reshape(3, -1)

        at_ends = tuple(map(at_end, self._ends, bundle.angles))
        amplitude = np.sqrt(self.link.polarisation(bundle.cluster) * (bundle.power / self._count))
        # An end without a spectrum is Rayleigh already.
        drawn = gains(amplitude.shape, regular or None in bundle.angles)
        drawn *= amplitude.astype(drawn.real.dtype)[..., None, None]
        return _Paths(self._ends, at_ends, drawn)

    @override
    def taps(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Iterator[Taps]:
        limits.check_memory(
            "One trial's rays", (self._count, sum(self.shape)), 64, "Use fewer rays"
        )
        for bundle in self._bundles:
            delay = self.delays_s[bundle.tap : bundle.tap + 1]
            if not any(bundle.angles):
                white = complex_normal((size, 1, *self.shape), rng=rng, dtype=dtype)
                yield Taps(delay, math.sqrt(bundle.power) * white)
                continue
            for part in blocks(size, 2**18 // (self._count * sum(self.shape))):
                paths = self._paths(bundle, part.stop - part.start, rng, dtype, timed=False)
                yield Taps(delay, paths.summed()[:, None], part.start)

    def _white(
        self, bundle: _Bundle, size: int, rng: np.random.Generator, dtype: DTypeLike
    ) -> Part:
        """Return a cluster with no spectrum at either end, whose antennas all fade apart."""
        rx, tx = self.shape
        check_realization((len(self._bundles), size, rx * tx, SINUSOIDS if self.link.moving else 1))
        modes = Modes(np.eye(rx), np.eye(tx), np.full(self.shape, bundle.power))
        motion = Motion(self._ends, Tap(0, (bundle.cluster,), np.ones(1)))
        doppler = motion if self.link.moving else None
        return gaussian_part(bundle.tap, Mixer(modes, self.shape), doppler, size, rng, dtype)

    @override
    def realize(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Fading:
        bundles, shape = [b for b in self._bundles if any(b.angles)], (size, self._count)
        check_realization((len(bundles), *shape, 2, sum(self.shape)))
        drawn, shifts = [], np.zeros((len(bundles), *shape))
        for bundle, shift in zip(bundles, shifts, strict=True):
            drawn.append(rays := self._paths(bundle, size, rng, dtype, timed=True))
            for end, seen, directions in zip(self._ends, bundle.angles, rays.at_ends, strict=True):
                if seen is None or end.doppler_spectrum:
                    shift += Heard.of(end, bundle.cluster).quantile(drifting(shape, rng), rng)
                else:
                    shift += (end.velocity @ directions).reshape(shape)
        steered: dict[int, Part] = {}

        def steer(group: slice) -> None:
            split = (
                np.split(end, group.stop - group.start, axis=2)
                for end in _joined(drawn[group]).responses()
            )
            for index, rx, tx in zip(range(len(bundles))[group], *split, strict=True):
                steered[index] = waves(bundles[index].tap, shifts[index], rx, tx)

        # Clusters are steered a few together, in calls that are long enough for threads to gain.
        work, alike = size * self._count * sum(self.shape), all(all(b.angles) for b in bundles)
        groups, total = blocks(len(bundles), 2**18 // work if alike else 1), len(bundles) * work
        with backend.job(total / 8):
            for_each(steer, groups, parallel=total > 2**17)
        parts = [steered[index] for index in range(len(bundles))]
        parts += [self._white(b, size, rng, dtype) for b in self._bundles if not any(b.angles)]
        return Fading(parts, self.delays_s, self.shape, size, dtype)
