"""What a study's jobs have found, point by point, pooled over the drops."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from chanfw.base import ChanfwError
from chanfw.metrics.measurement import bound
from chanfw.metrics.tallies import Estimate, Moments
from chanfw.results.outcome import Answer, Key, quantiles_of
from chanfw.results.settings import Settings
from chanfw.study.job import Job

_SEEN = {"upper bound": 0.0, "lower bound": 1.0}  # the share of events behind each bound


def _estimate(estimates: Sequence[Estimate]) -> Estimate:
    routes = {each.route for each in estimates}
    if len(routes) == 1 and routes <= _SEEN.keys():  # the event may belong to a rare drop
        return bound(len(estimates), every=routes == {"lower bound"})
    values = np.array([_SEEN.get(each.route, each.value) for each in estimates])
    # Drops fade independently, so the spread between them holds that of their trials.
    value, stderr, route, _ = Moments.of(values).estimate()
    if "unresolved" in routes:
        return Estimate(value, math.inf, "unresolved")
    labels = sorted(routes - {"monte-carlo", "control-variates", "exact", *_SEEN})
    route = labels[0] if labels else route
    floors = [each.noise_floor for each in estimates if each.noise_floor is not None]
    if not floors:
        return Estimate(value, stderr, route)
    own = float(np.mean([each.stderr for each in estimates]))  # it has a bias that all drops share
    return Estimate(value, math.hypot(stderr, own), route, float(np.mean(floors)))


def pooled(answers: Sequence[Answer]) -> Answer:
    """Return the mean over the drops, with the trials and the users of them all."""
    values = np.array([value for answer in answers for value in answer.quantiles or ()])
    users = itertools.chain.from_iterable(answer.users or () for answer in answers)
    served = [answer.served or () for answer in answers]
    return Answer(
        _estimate([answer.estimate for answer in answers]),
        sum(answer.trials for answer in answers),
        quantiles_of(values) if len(values) else None,
        tuple(users) or None,
        tuple(itertools.chain.from_iterable(served)) if all(served) else None,
    )


def answers_of(jobs: Sequence[Job], settings: Settings) -> dict[Key, Answer]:
    """Return the finished numbers. With drops, those are the ones that every drop has."""
    found: dict[Key, list[Answer]] = {}
    for job in jobs:
        for key, answer in job.answers.items():
            found.setdefault(key, []).append(answer)
    if settings.drops is None:
        return {key: answer for key, (answer,) in found.items()}
    return {key: pooled(own) for key, own in found.items() if len(own) == settings.drops}


def failures_of(jobs: Sequence[Job]) -> dict[int, Exception]:
    """Return each failed point's error: with drops, that of the first one to fail."""
    found: dict[int, Exception] = {}
    for job in jobs:
        for point, error in job.failures.items():
            if point not in found:
                named = job.setup.drop is not None and isinstance(error, ChanfwError)
                found[point] = type(error)(f"Drop {job.setup.drop}: {error}") if named else error
    return found
