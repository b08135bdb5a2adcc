"""Linear estimates of the users' streams (Björnson, Hoydis and Sanguinetti, chapter 3).

Noise has unit power. A pilot is one orthogonal sequence for each antenna of the users who share
it, and τ is the number of all sequences, so the station sees y = √τ Σ x + noise for each pilot.
"""

import itertools
import math
import weakref
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from chanfw import fields
from chanfw.base import Array, Memo, lazy, warn
from chanfw.generators import estimates
from chanfw.generators.generator import ChannelGenerator
from chanfw.generators.prepared import PreparedModel
from chanfw.metrics.draws import Draws
from chanfw.metrics.users import Prior, Users, assumed_members

ESTIMATOR = fields.choice("mmse", "element-wise", "least-squares")


class _Pilot(NamedTuple):
    """The users who share a pilot, and the sequences that it takes."""

    users: list[int]
    sequences: slice


def _padded(values: Array, length: int) -> Array:
    return values if len(values) == length else np.pad(values, (0, length - len(values)))


class Training:
    """The pilots of a cell, and the `priors` of the channels that they pass."""

    def __init__(self, users: Users, pilots: Sequence[int], priors: Sequence[Prior]) -> None:
        self.users, self.priors = users, priors
        sharers: dict[int, list[int]] = {}
        for user, pilot in enumerate(pilots):
            sharers.setdefault(pilot, []).append(user)
        lengths = (int(users.counts[own].max()) for own in sharers.values())
        ends = list(itertools.accumulate(lengths, initial=0))
        spans = itertools.starmap(slice, itertools.pairwise(ends))
        self.pilots = list(itertools.starmap(_Pilot, zip(sharers.values(), spans, strict=True)))
        self.length = ends[-1]

    def seen(self, pilot: _Pilot) -> Iterator[tuple[int, Prior, Prior]]:
        """Yield each of a pilot's users, with the prior of y, and of all in y but that user."""
        size = (pilot.sequences.stop - pilot.sequences.start) * self.users.size
        own = [self.priors[user] for user in pilot.users]
        means = [math.sqrt(self.length) * _padded(prior.mean, size) for prior in own]
        parts = [self.length * _padded(prior.covariance, size) for prior in own]
        # The others are summed, not subtracted from the whole, so that a weak one keeps its digits.
        before = list(itertools.accumulate(parts, initial=np.eye(size)))
        after = list(itertools.accumulate(parts[:0:-1], initial=np.zeros(())))[::-1]
        whole = Prior(np.sum(means, axis=0), before[-1])
        for user, mean, earlier, later in zip(pilot.users, means, before, after, strict=False):
            yield user, whole, Prior(whole.mean - mean, earlier + later)

    def each(self) -> list[tuple[Prior, Prior]]:
        """Return those two priors for each user."""
        found = {user: (y, rest) for pilot in self.pilots for user, y, rest in self.seen(pilot)}
        return [found[user] for user in range(len(self.users))]


class Estimator:
    """x̂ = offset + matrix · y for each user, made for the priors of a `training`."""

    def __init__(self, training: Training, kind: str) -> None:
        self.training, self._users, root = training, training.users, math.sqrt(training.length)
        self._matrices, self._offsets = list[Array](), list[Array]()
        for prior, (y, _) in zip(training.priors, training.each(), strict=True):
            own, matrix = len(prior.mean), np.eye(len(prior.mean), len(y.mean), dtype=complex)
            if kind == "mmse":
                columns = _padded(prior.covariance, len(y.mean))[:, :own]
                matrix = root * np.linalg.solve(y.covariance, columns).conj().T
            elif kind == "element-wise":
                ratios = prior.covariance.diagonal().real / y.covariance.diagonal().real[:own]
                matrix *= root * ratios[:, None]
            else:
                matrix /= root
            self._matrices.append(matrix)
            self._offsets.append((prior.mean - matrix @ y.mean) * (kind != "least-squares"))

    def __call__(self, streams: Array, noise: Array) -> Array:
        """Estimate streams (size, streams, antennas), given noise (size, sequences, antennas)."""
        found, spans, size = np.empty_like(streams), self._users.spans, len(streams)
        rows = found.reshape(size, -1)
        for users, sequences in self.training.pilots:
            y = noise[:, sequences].copy()
            for own in (streams[:, spans[user]] for user in users):
                y[:, : own.shape[1]] += math.sqrt(self.training.length) * own
            for user in users:
                start, stop = (
                    self._users.size * end for end in (spans[user].start, spans[user].stop)
                )
                np.matmul(y.reshape(size, -1), self._matrices[user].T, out=rows[:, start:stop])
                if self._offsets[user].any():
                    rows[:, start:stop] += self._offsets[user]
        return found

    def errors(self, truth: Training) -> list[Array]:
        """Return each user's E[(x - x̂)(x - x̂)ᴴ], as a sum of parts that do not cancel."""
        found, root = [], math.sqrt(truth.length)
        rows = zip(truth.priors, truth.each(), self._matrices, self._offsets, strict=True)
        for prior, (y, rest), matrix, offset in rows:
            missed = np.eye(len(matrix)) - root * matrix[:, : len(matrix)]
            own = missed @ prior.covariance @ missed.conj().T
            foreign = matrix @ rest.covariance @ matrix.conj().T
            found.append(Prior(prior.mean - offset - matrix @ y.mean, own + foreign).moment())
        return found

    @lazy
    def believed_errors(self) -> Array:
        """Those of each stream if its own priors hold: shape (streams, antennas, antennas)."""
        return self._users.by_stream(self.errors(self.training))

    def outputs(self, truth: Training) -> list[Prior]:
        """Return the prior of each user's x̂."""
        rows = zip(truth.each(), self._matrices, self._offsets, strict=True)
        return [Prior(b + a @ y.mean, a @ y.covariance @ a.conj().T) for (y, _), a, b in rows]

    def overlaps(self, truth: Training) -> Array:
        """Return E[x̂_kᴴ x_i] for all pairs of streams (k, i), if all means are zero."""
        users = self._users
        found = np.zeros((len(users.owners),) * 2, complex)
        for pilot in truth.pilots:
            for k, i in itertools.product(pilot.users, repeat=2):
                covariance = truth.priors[i].covariance
                left = self._matrices[k][:, : len(covariance)].reshape(users.counts[k], -1)
                block = left.conj() @ covariance.reshape(users.counts[i], -1).T
                found[users.spans[k], users.spans[i]] = math.sqrt(truth.length) * block
        return found


def _estimate(draws: Draws, estimator: Estimator) -> Array:
    users, length = estimator.training.users, estimator.training.length
    return estimator(users.streams(draws), draws.noise((length, users.size)))


estimate = Memo(_estimate, 64)


class Knowledge:
    """The `truth` of a cell's training, and the estimator that the station `uses`."""

    def __init__(self, truth: Training, belief: Training, kind: str, estimated: bool) -> None:
        self.truth, self.uses, self.estimated = truth, Estimator(belief, kind), estimated
        self.matched = belief is truth and kind == "mmse"

    @lazy
    def best(self) -> Estimator:
        """The MMSE estimator for the true priors."""
        return self.uses if self.matched else Estimator(self.truth, "mmse")


# The metrics of one point share their knowledge, for as long as any of them holds it.
_shared: Memo[weakref.WeakValueDictionary[object, Knowledge]] = Memo(
    lambda _: weakref.WeakValueDictionary(), 16
)


def knowledge_of(
    metric: Any, users: Users, model: PreparedModel, models: Mapping[str, ChannelGenerator]
) -> Knowledge | None:
    """Return what a metric's `pilots`, `estimator` and `assume` give, or `None` if all is known."""
    if (pilots := users.pilots(metric.pilots)) is None:
        if metric.assume is not None or metric.estimator != "mmse":
            warn(f"{users.name} has no pilots, so estimator and assume do nothing. Give pilots.")
        return None
    key, shared = (metric.snr_db, pilots, metric.estimator), _shared(model)
    if metric.assume is not None or (knowledge := shared.get(key)) is None:
        with estimates.watching() as used:
            truth = belief = Training(users, pilots, users.priors(model.members))
            if metric.assume is not None:
                cell: Any = model.link
                members = assumed_members(users.name, metric.assume, cell, models)
                belief = Training(users, pilots, users.priors(members))
        knowledge = Knowledge(truth, belief, metric.estimator, bool(used))
        if belief is truth:
            shared[key] = knowledge
    if knowledge.estimated:
        estimates.note()
    return knowledge
