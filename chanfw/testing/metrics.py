"""Checks for metrics."""

import contextlib
import functools
import math

import numpy as np

from chanfw.arrays.ula import ULA
from chanfw.base import Array, ChanfwError, ContractError, UnsupportedLinkError, returned
from chanfw.generators.generator import prepare
from chanfw.link.cell import Cell
from chanfw.link.cluster import exponential_profile
from chanfw.link.link import Link
from chanfw.metrics.base import CovarianceMetric, Metric, ModelMetric
from chanfw.metrics.draws import Draws
from chanfw.metrics.measurement import Measurement, measurement
from chanfw.metrics.tallies import Estimate
from chanfw.models.iid import Iid
from chanfw.models.kronecker import Kronecker
from chanfw.models.rays import Rays
from chanfw.numerics.streams import complex_normal, substream
from chanfw.spectra.laplacian import Laplacian
from chanfw.testing.common import SIGMAS, Subject, agree

_SHAPES = ((3, 2), (2, 5), (4, 4))
_MOST_USERS = 65
_SPECTRUM = Laplacian(30, 25)
_WIDEBAND = Link(ULA(3), ULA(4), exponential_profile(50e-9, taps=3, arrival=_SPECTRUM))


def _draws(model: Kronecker | Rays, link: Link | Cell, size: int, seed: int) -> Draws:
    return Draws(prepare(model, link), size, functools.partial(substream, seed), np.complex128)


def _run(metric: Metric, link: Link | Cell) -> Measurement:
    name = getattr(metric, "assume", None)
    return measurement(metric).on(link, Kronecker(), {name: Iid()} if isinstance(name, str) else {})


def _estimate(metric: Metric, link: Link | Cell, size: int, seed: int) -> Estimate:
    run = _run(metric, link)
    own = run.tally(_draws(Kronecker(), link, size, seed))
    return run.finish(own, run.tally(_draws(Rays(3), link, size, seed)) if run.reference else None)


def _taken(metric: ModelMetric) -> Link | Cell:
    """Return a link that a metric takes, or else a cell of as few users as it takes."""
    refusal = None
    for count in (0, *range(2, _MOST_USERS), 1):
        array = ULA(max(4, count + 1))
        users = [
            Link(ULA(1), array, arrival=Laplacian(17 * i, 25), gain_db=-i % 7) for i in range(count)
        ]
        try:
            _run(metric, link := Cell(users) if users else _WIDEBAND)
        except ContractError:
            raise
        except ChanfwError as error:
            refusal = error
        else:
            return link
    raise refusal or AssertionError


def behaviour(metric: Metric, seed: int) -> Array:
    """Return the metric's value on a wideband link, and on single trials of many sizes."""
    if isinstance(metric, ModelMetric):
        return np.array([_estimate(metric, _taken(metric), 400, seed).value])
    value = _estimate(metric, _WIDEBAND, 400, seed).value
    if isinstance(metric, CovarianceMetric):
        return np.array([value])
    channels = complex_normal((200, 4, 3), rng=seed) * np.geomspace(1e-3, 1e2, 200)[:, None, None]
    return np.append(measurement(metric).values(Draws.of(channels)), value)


def shapes(subject: Subject) -> None:
    """There is one finite real number for each matrix, also for unequal antenna counts."""
    metric = subject.component
    if isinstance(metric, ModelMetric):
        for size in (1, 7):
            _estimate(metric, _taken(metric), size, 1)
        return
    for rx, tx in _SHAPES:
        # A receiver may refuse to have fewer antennas than there are streams.
        with contextlib.suppress(*[UnsupportedLinkError] * (rx < tx)):
            for size in () if isinstance(metric, CovarianceMetric) else (1, 7):
                channels = Draws.of(complex_normal((size, rx, tx), rng=1)).channels  # read-only
                returned(metric, "per_trial", metric.per_trial(channels), (size,), real=True)
            _estimate(metric, Link(ULA(tx), ULA(rx)), 100, 1)


def trials_independent(subject: Subject) -> None:
    """A trial's value does not depend on the others in its chunk."""
    metric, channels = subject.component, complex_normal((9, 4, 3), rng=1)
    if not isinstance(metric, CovarianceMetric | ModelMetric):
        alone = np.concatenate([metric.per_trial(matrix[None].copy()) for matrix in channels])
        agree(
            "per_trial",
            metric.per_trial(channels),
            alone,
            1e-8 * (1 + abs(alone)),
            "that trial alone gives",
        )


def routes_agree(subject: Subject) -> None:
    """A supplied `from_draws` agrees with `per_trial`, and `exact` with the trials."""
    metric, link = subject.component, Link(ULA(3), ULA(4))
    if isinstance(metric, ModelMetric):
        _exact_agrees(metric, _taken(metric))
    if isinstance(metric, CovarianceMetric | ModelMetric):
        return
    draws = _draws(Kronecker(), link.replace(arrival=_SPECTRUM), 50, 1)
    expected = metric.per_trial(draws.channels)
    agree(
        "from_draws",
        measurement(metric).values(draws),
        expected,
        1e-7 * (1 + abs(expected)),
        "per_trial gives",
    )
    for each in (link, link.replace(gain_db=-5), Cell([link, link.replace(gain_db=-5)])):
        _exact_agrees(metric, each, refusable=each is not link)


def _exact_agrees(metric: Metric, link: Link | Cell, *, refusable: bool = False) -> None:
    known, run = None, _run(metric, link)
    with contextlib.suppress(*[ChanfwError] * refusable):
        known = run.known(link, Kronecker())
    if not isinstance(known, Estimate | None):
        known = run.finish(known, None)
    if isinstance(known, Estimate) and known.route == "exact":
        found = _estimate(metric, link, 50_000, 1)
        allowed = SIGMAS * math.hypot(found.stderr, known.stderr) + 1e-9
        agree("exact", known.value, found.value, allowed, "50,000 trials give")


CHECKS = (shapes, trials_independent, routes_agree)
