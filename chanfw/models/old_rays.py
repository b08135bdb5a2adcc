"""A number of rays in each cluster of a link."""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from typing_extensions import override

from chanfw.arrays.steering import Steering
from chanfw.base import Array, limits
from chanfw.fading.fading import Fading
from chanfw.fading.sinusoids import SINUSOIDS, Part, evaluate
from chanfw.generators.gaussian import gaussian_part
from chanfw.generators.modes import Mixer, Modes
from chanfw.generators.prepared import PreparedModel, check_covariance
from chanfw.generators.taps import Taps, check_realization
from chanfw.link.cluster import Cluster
from chanfw.link.link import Link
from chanfw.link.motion import Doppler, Heard, Motion, time_bandwidth
from chanfw.link.squint import Squint
from chanfw.link.terms import terms_of
from chanfw.link.views import End, Tap
from chanfw.models.ray_paths import Paths
from chanfw.models.ray_sums import waves
from chanfw.numerics import backend
from chanfw.numerics.phasors import phasor, unit_vectors
from chanfw.numerics.streams import complex_normal, drifting, stratified
from chanfw.numerics.threads import blocks, for_each
from chanfw.spatial.integrals import bandwidth
from chanfw.spectra.angles import Angles, angles_of
from chanfw.spectra.composite import share_out

_MANY = 16  # even rays whose spacing may drift by a quarter, with no effect on their sum


class _Seen(NamedTuple):
    """A share of a cluster at one end: its spectrum, the bandwidth it needs, and which response."""

    share: float
    angles: Angles
    fineness: int
    view: int


class _Bundle(NamedTuple):
    """A cluster with its tap, its power, and at each end its shares, if it has a spectrum."""

    tap: int
    cluster: Cluster
    power: float
    angles: tuple[list[_Seen], ...]


def _is_point(end: End) -> bool:
    """Tell whether a ray's direction at this end shows in nothing but its Doppler shift."""
    return len(end.steering) == 1 and end.steering.plain


class PreparedRays(PreparedModel):
    """`count` rays in each cluster: independent and Rayleigh, or `regular`."""

    def __init__(self, link: Link, count: int, regular: bool) -> None:
        super().__init__(link)
        self._ends, self._count, self._regular = link.ends, count, regular

        self._views = tuple([end.steering] for end in self._ends)
        self._carrier = link.squint_carrier_hz

        def seen(end: End, views: list[Steering], cluster: Cluster) -> list[_Seen]:
            found = []
            for share, spectrum, view in end.shells(cluster):
                views.extend([] if view in views else [view])
                angles = angles_of(spectrum)
                nodes = any(part and part.by_nodes for lobe in angles.lobes() for part in lobe[1:])
                # Squint makes the arrays larger, by up to their size again in any sane band.
                extra = view.bandwidth() if self._carrier else 0
                fineness = bandwidth(view, angles, extra) if nodes else 0
                found.append(_Seen(share, angles, fineness, views.index(view)))
            return found

        self._bundles = [
            _Bundle(
                index,
                cluster,
                power,
                tuple(seen(*own, cluster) for own in zip(self._ends, self._views, strict=True)),
            )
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
    ) -> Paths:
        """Draw a cluster's rays. Where they are `timed`, they are as even as their law allows."""
        shape, regular = (size, self._count), self._regular
        if timed and self._count >= SINUSOIDS and all(map(_is_point, self._ends)):
            regular = True

        def gains(lead: tuple[int, ...], constant: bool) -> Array:
            if constant:
                return phasor(rng.random((*lead, *shape)), dtype)
            return complex_normal((*lead, *shape), rng=rng, dtype=dtype)

        def at_end(end: End, views: list[Steering], shares: list[_Seen]) -> Array:
            if not shares:
                return gains((1, len(end.steering)), regular)
            even = None
            if timed and (_is_point(end) or (regular and self._count >= _MANY)):
                even = drifting(shape, rng)
            elif regular:
                even = stratified(shape, rng)

            def directions(seen: _Seen, uniform: Array | None, own: tuple[int, ...]) -> Array:
                angles, moving = seen.angles, timed and end.doppler_hz
                fineness = max(seen.fineness, time_bandwidth(angles) if moving else 0)
                if uniform is None:
                    return unit_vectors(*angles.scatter(own, rng, fineness)).reshape(3, -1)
                return unit_vectors(*angles.place(uniform, rng, fineness)).reshape(3, -1)

            if len(shares) == 1:
                found = directions(shares[0], even, shape)
                number = np.full(found.shape[1], shares[0].view)
                return found if len(views) == 1 else np.vstack([found, number])
            found, numbers = (
                np.empty((4, math.prod(shape))),
                rng.random(shape) if even is None else even,
            )
            owners = share_out(numbers.ravel(), [seen.share for seen in shares])
            for seen, (own, within) in zip(shares, owners, strict=True):
                if len(within):
                    found[:3, own] = directions(
                        seen, None if even is None else within, within.shape
                    )
                    found[3, own] = seen.view
            return found

        at_ends = tuple(map(at_end, self._ends, self._views, bundle.angles))
        amplitude = np.sqrt(self.link.polarisation(bundle.cluster) * (bundle.power / self._count))
        # An end without a spectrum is Rayleigh already.
        drawn = gains(amplitude.shape, regular or not all(bundle.angles))
        drawn *= amplitude.astype(drawn.real.dtype)[..., None, None]
        return Paths(self._views, at_ends, drawn)

    def _squint(self, at: Callable[..., Array], *given: object) -> Squint | None:
        if not (carrier := self._carrier):
            return None
        reach = sum(end.steering.reach for end in self._ends)
        return Squint(functools.partial(at, *given, carrier), reach / carrier, carrier)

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
                yield Taps(
                    delay, paths.summed()[:, None], part.start, self._squint(paths.at_offsets)
                )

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
                if not seen or end.doppler_spectrum:
                    shift += Heard.of(end, bundle.cluster).quantile(drifting(shape, rng), rng)
                else:
                    shift += (end.velocity @ directions[:3]).reshape(shape)
        steered: dict[int, Part] = {}

        def steer(group: slice) -> None:
            split = (
                np.split(end, group.stop - group.start, axis=2)
                for end in Paths.joined(drawn[group]).responses()
            )
            for index, rx, tx in zip(range(len(bundles))[group], *split, strict=True):
                steered[index] = waves(bundles[index].tap, shifts[index], rx, tx)

        # Clusters are steered a few together, in calls that are long enough for threads to gain.
        work, alike = size * self._count * sum(self.shape), all(all(b.angles) for b in bundles)
        groups, total = blocks(len(bundles), 2**18 // work if alike else 1), len(bundles) * work
        with backend.job(total / 8):
            for_each(steer, groups, parallel=total > 2**17)
        parts = [steered[index] for index in range(len(bundles))]
        white = [self._white(b, size, rng, dtype) for b in self._bundles if not any(b.angles)]
        every = list(zip([bundle.tap for bundle in bundles], shifts, drawn, strict=True))
        rest = Fading(white, self.delays_s, self.shape, size, dtype)
        squint = self._squint(_at_offsets, rest, every)
        return Fading(parts + white, self.delays_s, self.shape, size, dtype, squint)


def _at_offsets(
    white: Fading,
    rays: list[tuple[int, Array, Paths]],
    carrier_hz: float,
    offsets_hz: Array,
    times_s: Array,
) -> Array:
    """Return a realisation's taps at each offset, from its rays and its part that has none."""
    steady, scales = white.at(times_s), 1 + offsets_hz / carrier_hz
    limits.check_memory(
        "The taps", (len(scales), *steady.shape), steady.itemsize, "Ask for fewer times at once"
    )
    taps = np.repeat(steady[None], len(scales), axis=0)
    if not (rays and len(times_s)):
        return taps
    order = np.argsort(times_s)

    def add(own: slice) -> None:
        for tap, shift, paths in rays:
            count = own.stop - own.start
            part = waves(tap, np.tile(shift, (count, 1)), *paths.responses(scales[own]))
            values = evaluate(part, times_s[order], float(abs(shift).max()), taps.dtype)
            target = taps[own, :, :, tap]
            target[:, :, order] += values.reshape(target.shape)

    for_each(add, rays[0][2].groups(len(scales)))
    return taps
