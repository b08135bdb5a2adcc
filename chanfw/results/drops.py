"""One answer from those of many drops."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from chanfw.measuring.of_trials import bound
from chanfw.measuring.tallies import Estimate, Moments
from chanfw.results.outcome import Answer, quantiles_of

_SEEN = {"upper bound": 0.0, "lower bound": 1.0}  # the share of events behind each bound


def _estimate(estimates: Sequence[Estimate]) -> Estimate:
    routes = {each.route for each in estimates}
    if len(routes) == 1 and routes <= _SEEN.keys():  # the event may belong to a rare drop
        return bound(len(estimates), every=routes == {"lower bound"})
    values = np.array([_SEEN.get(each.route, each.value) for each in estimates])
    # Drops fade independently, so the spread between them holds that of their trials.
    value, stderr, *_ = Moments.of(values).estimate()
    if "unresolved" in routes:
        return Estimate(value, math.inf, "unresolved")
    labels = sorted(routes - {"monte-carlo", "control-variates", "exact", *_SEEN})
    route = labels[0] if labels else "monte-carlo"
    floors = [each.noise_floor for each in estimates if each.noise_floor is not None]
    if not floors:
        return Estimate(value, stderr, route)
    own = float(np.mean([each.stderr for each in estimates]))  # it has a bias that all drops share
    return Estimate(value, math.hypot(stderr, own), route, float(np.mean(floors)))


def pooled(answers: Sequence[Answer]) -> Answer:
    """Return the mean over the drops, with the trials and the users of them all."""
    values = np.array([value for answer in answers for value in answer.quantiles or ()])
    users = itertools.chain.from_iterable(answer.users or () for answer in answers)
    return Answer(
        _estimate([answer.estimate for answer in answers]),
        sum(answer.trials for answer in answers),
        quantiles_of(values) if len(values) else None,
        tuple(users) or None,
    )
