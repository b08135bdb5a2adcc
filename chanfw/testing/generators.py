"""Checks for channel generators."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from chanfw.arrays.patterns import CosinePattern
from chanfw.arrays.ula import ULA
from chanfw.base import Array, ChanfwError, ContractError, returned, supplies, warn
from chanfw.generators.generator import ChannelGenerator, prepare
from chanfw.link.cluster import ENDS, LineOfSight
from chanfw.link.doppler import FlatDoppler
from chanfw.link.link import Link
from chanfw.link.traced import link_from_paths
from chanfw.spatial.matrix import correlation
from chanfw.spectra.laplacian import Laplacian
from chanfw.testing import laws
from chanfw.testing.common import SIGMAS, ConformanceError, Subject, agree, differ, joined

_TRIALS = 20_000
_SPECTRA: dict[str, Any] = {"arrival": Laplacian(30, 12), "departure": Laplacian(-50, 20)}
_NEAR = _SPECTRA["arrival"].at_distance(3)


def _accepts(generator: ChannelGenerator, link: Link) -> bool:
    try:
        generator.draw(link, 1, np.random.default_rng(0))
    except Exception as error:  # any other fault is for the checks to report
        return isinstance(error, ContractError) or not isinstance(error, ChanfwError)
    return True


def _accepted(generator: ChannelGenerator, rx: int, tx: int) -> Iterator[Link]:
    for ends in (ENDS, ENDS[:1], ENDS[1:], ()):
        link = Link(ULA(tx), ULA(rx), **{end: _SPECTRA[end] for end in ends})
        if _accepts(generator, link):
            yield link


def probe_links(generator: ChannelGenerator) -> tuple[Link, ...]:
    """Return links that the generator takes: the richest first, and with a line of sight."""
    for shape in [(3, 2), *itertools.product(range(1, 9), repeat=2)]:
        if link := next(_accepted(generator, *shape), None):
            rician = link.replace(line_of_sight=LineOfSight(3, 20, -35))
            return (link, rician) if _accepts(generator, rician) else (link,)
        traced = link_from_paths(
            ULA(shape[1]), ULA(shape[0]), [0.8, 0.6j], [0, 9e-8], [-50, 5], [30, 12]
        )
        if _accepts(generator, traced):
            return (traced,)
    return ()


def _links(subject: Subject) -> tuple[Link, ...]:
    if not subject.links:
        raise ConformanceError(
            "It refuses every link that was tried. Give one that it takes, as link=."
        )
    return subject.links


def behaviour(links: tuple[Link, ...], generator: ChannelGenerator, seed: int) -> Array:
    """Return some draws, and a realisation's response."""
    found = [generator.sample(link, 8, rng=seed) for link in links]
    own = supplies(generator, "realize")
    for link in (links[0].replace(doppler_hz=50 * own), links[0]) if links else ():
        if _accepts(generator, link):
            found.append(generator.realize(link, rng=seed).frequency_response([0.01], [3e6]))
            break
    return joined([], *found)


def shapes(subject: Subject) -> None:
    """Draws have shape (size, rx, tx), also for unequal antenna counts and for one antenna."""
    generator = subject.component
    others = [link for shape in ((2, 5), (1, 3), (4, 1)) for link in _accepted(generator, *shape)]
    for link, size in itertools.product([*_links(subject), *others], (1, 7)):
        channels = generator.draw(link, size, np.random.default_rng(1))
        returned(generator, "draw", channels, (size, *link.shape))


def unit_power(subject: Subject) -> None:
    """With isotropic elements, the mean of |H[i, j]|² is 1, times the link's gain."""
    for link in _links(subject):
        if all(end.steering.plain for end in link.ends):
            powers = (abs(subject.component.sample(link, _trials(link), rng=1)) ** 2).mean(
                axis=(1, 2)
            )
            allowed = SIGMAS * powers.std() / math.sqrt(len(powers)) + 1e-6 * link.gain
            found = powers.mean()
            if _is_fixed(subject.component, link):  # its paths interfere
                found = sum(
                    np.mean(abs(w.matrix) ** 2) for w in prepare(subject.component, link).waves
                )
            agree("The mean power", found, link.gain, allowed, "should be")


def _is_fixed(generator: ChannelGenerator, link: Link) -> bool:
    """Tell whether a model keeps the phases of traced paths, and says that nothing fades."""
    if all(cluster.phase_deg is None for cluster in link.clusters):
        return False
    prepared = prepare(generator, link)
    taps = range(len(prepared.delays_s))
    return prepared.exact and not any(prepared.tap_covariance(tap).any() for tap in taps)


def _trials(link: Link) -> int:
    return max(500, min(_TRIALS, 2**22 // math.prod(link.shape)))


def _mixes(generator: ChannelGenerator, base: Link) -> Iterator[Link]:
    """Yield links with many parts at once: in each, all of a list that the generator takes."""
    cluster, *traced = base.clusters
    other = {
        end: Laplacian(-20, 30) for end in ENDS if getattr(cluster, end) is not None and not traced
    }
    echo = cluster.replace(delay_s=150e-9, power=0.6, **other)
    facing = base.rx.replace(pattern=CosinePattern(), rotation_deg=20)
    lists: tuple[list[dict[str, Any]], ...] = (
        [
            {"clusters": [cluster, echo]},
            {"doppler_hz": 80, "motion_deg": 70},
            {"rx": facing},
            {"gain_db": -4, "phase_deg": 50},
        ],
        [
            {"line_of_sight": LineOfSight(0, 40, -15)},
            {"doppler_hz": 30},
            {"tx_doppler_hz": 60},
            {"tx_doppler_spectrum": FlatDoppler()},
            {"line_of_sight": LineOfSight(0, 40, -15, distance=4)},
            {"arrival": _NEAR},
        ],
    )
    for changes in lists:
        link = base
        for change in changes:
            link = changed if _accepts(generator, changed := link.replace(**change)) else link
        if link is not base:
            yield link


def _as_check(law: laws.Law) -> Callable[[Subject], None]:
    """Return the check that holds a generator to a law, on the given link or on many."""

    @functools.wraps(law)
    def check(subject: Subject) -> None:
        first = _links(subject)[0]
        for link in (first,) if subject.given else (first, *_mixes(subject.component, first)):
            laws.hold(subject.component, link, [law])

    return check


def phase_convention(subject: Subject) -> None:
    """Waves from a side turn the phase along an array in the sense of exp(+j 2π d sin azimuth)."""
    link = _links(subject)[0]
    draws = subject.component.sample(link, _trials(link), rng=1)
    for end, channels in zip(link.ends, (draws, draws.swapaxes(1, 2)), strict=True):
        spectra = {getattr(cluster, end.name) is not None for cluster in link.clusters}
        steady = link.line_of_sight or _is_fixed(subject.component, link)
        if spectra == {True} and len(end.array) > 1 and not steady:
            expected = correlation(end.array, getattr(link, end.name))[1, 0]
            products = (channels[:, 1] * channels[:, 0].conj()).mean(axis=1)
            allowed = SIGMAS * products.imag.std() / math.sqrt(len(products))
            if (
                abs(expected.imag) > 0.1
                and products.imag.mean() * np.sign(expected.imag) < -allowed
            ):
                raise ConformanceError(
                    f"R[1, 0] at the {end.name} end is {products.mean():.3g}, but the link gives "
                    f"{expected:.3g}. A conjugate is swapped: H is Σ g · a_rx · a_txᵀ."
                )


def draws_vary(subject: Subject) -> None:
    """Another seed gives other draws."""
    first, second = (subject.component.sample(_links(subject)[0], 64, rng=seed) for seed in (1, 2))
    if not (differ(first, second) or _is_fixed(subject.component, _links(subject)[0])):
        raise ConformanceError(
            f"rng=1 and rng=2 both give {first.flat[0]:.6g} and {second.flat[0]:.6g}. Draw from "
            "the rng that is passed in."
        )


def link_parts_matter(subject: Subject) -> None:
    """Each part of a link changes the draws or is refused. One that is ignored gives a warning."""
    generator, link = subject.component, _links(subject)[0]
    changes: dict[str, Any] = {end: Laplacian(-10, 4) for end in ENDS}
    changes["line_of_sight"] = LineOfSight(9, 10, 40)
    before = generator.sample(link, 16, rng=1)
    ignored = [
        name
        for name, value in changes.items()
        if _accepts(generator, changed := link.replace(**{name: value}))
        and link.shape != (1, 1)
        and not differ(generator.sample(changed, 16, rng=1), before)
    ]
    far = link.replace(arrival=_NEAR.spectrum)
    if len(link.rx) > 1 and _accepts(generator, near := far.replace(arrival=_NEAR)):
        same = not differ(*(generator.sample(each, 16, rng=1) for each in (near, far)))
        ignored += ["distance"] * same
    if ignored:
        warn(
            f"{type(generator).__name__} ignores the link's {' and '.join(ignored)}. Model each "
            "part, or raise UnsupportedLinkError for it."
        )


CHECKS = (
    shapes,
    unit_power,
    *map(_as_check, laws.LAWS),
    phase_convention,
    draws_vary,
    link_parts_matter,
)
