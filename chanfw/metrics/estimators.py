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
from chanfw.generators.generator import ChannelGenerator
from chanfw.generators.prepared import PreparedModel, note_estimate, watching_estimates
from chanfw.metrics.draws import Draws
from chanfw.metrics.users import Prior, Users, are_white, assumed_members

ESTIMATOR = fields.choice("mmse", "element-wise", "least-squares")


class _Pilot(NamedTuple):
    """The users who share a pilot, and the sequences that it takes."""

    users: list[int]
    sequences: slice


def _padded(values: Array, length: int) -> Array:
    more = [(0, 0), *[(0, length - values.shape[1])] * (values.ndim - 1)]
    return values if values.shape[1] == length else np.pad(values, more)


def _adjoint(matrices: Array) -> Array:
    return matrices.conj().swapaxes(1, 2)


def _passed(matrices: Array, prior: Prior) -> Prior:
    """Return the prior of a matrix times a vector."""
    mean = np.einsum("bij,bj->bi", matrices, prior.mean)
    return Prior(mean, matrices @ prior.covariance @ _adjoint(matrices))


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
        own = [self.priors[user] for user in pilot.users]
        size = max(prior.mean.shape[1] for prior in own)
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
            (count, own), seen = prior.mean.shape, y.mean.shape[1]
            if kind == "mmse":
                columns = _padded(prior.covariance, seen)[..., :own]
                matrix = root * _adjoint(np.linalg.solve(y.covariance, columns))
            elif kind == "element-wise":
                wanted, given = (p.covariance.diagonal(0, 1, 2).real[:, :own] for p in (prior, y))
                matrix = np.eye(own, seen, dtype=complex) * (root * wanted / given)[..., None]
            else:
                matrix = np.tile(np.eye(own, seen, dtype=complex) / root, (count, 1, 1))
            self._matrices.append(matrix)
            offset = prior.mean - np.einsum("bij,bj->bi", matrix, y.mean)
            self._offsets.append(offset * (kind != "least-squares"))

    def __call__(self, streams: Array, noise: Array) -> Array:
        """Estimate streams (size, streams, antennas), given noise (size, sequences, antennas)."""
        found, spans, size = np.empty_like(streams), self._users.spans, len(streams)
        for users, sequences in self.training.pilots:
            y = noise[:, sequences].copy()
            for own in (streams[:, spans[user]] for user in users):
                y[:, : own.shape[1]] += math.sqrt(self.training.length) * own
            for user in users:
                matrix, own = self._matrices[user], found[:, spans[user]]
                if len(matrix) > 1:  # each antenna by itself, with no mean
                    own[...] = sum(y[:, [j]] * matrix[..., j].T for j in range(y.shape[1]))
                    continue
                np.matmul(y.reshape(size, -1), matrix[0].T, out=(rows := own.reshape(size, -1)))
                if self._offsets[user].any():
                    rows += self._offsets[user]
        return found

    def errors(self, truth: Training) -> list[Array]:
        """Return each user's E[(x - x̂)(x - x̂)ᴴ], as a sum of parts that do not cancel."""
        found, root = [], math.sqrt(truth.length)
        rows = zip(truth.priors, truth.each(), self._matrices, self._offsets, strict=True)
        for prior, (_, rest), matrix, offset in rows:
            missed = np.eye(size := matrix.shape[1]) - root * matrix[..., :size]
            own, foreign = _passed(missed, prior), _passed(matrix, rest)
            mean = own.mean - foreign.mean - offset
            found.append(Prior(mean, own.covariance + foreign.covariance).moment())
        return found

    @lazy
    def believed_errors(self) -> Array:
        """Those of each stream if its own priors hold: shape (streams, blocks, n, n)."""
        return self._users.by_stream(self.errors(self.training))

    def outputs(self, truth: Training) -> list[Prior]:
        """Return the prior of each user's x̂."""
        rows = zip(self._matrices, truth.each(), self._offsets, strict=True)
        passed = ((_passed(matrix, y), offset) for matrix, (y, _), offset in rows)
        return [own._replace(mean=own.mean + offset) for own, offset in passed]

    def overlaps(self, truth: Training) -> Array:
        """Return E[x̂_kᴴ x_i] for all pairs of streams (k, i), if all means are zero."""
        users = self._users
        found = np.zeros((len(users.owners),) * 2, complex)
        for pilot in truth.pilots:
            for k, i in itertools.product(pilot.users, repeat=2):
                covariance = truth.priors[i].covariance
                left = self._matrices[k][..., : covariance.shape[1]].conj()
                left, right = (
                    m.reshape(len(m), users.counts[u], -1) for m, u in ((left, k), (covariance, i))
                )
                block = (left @ right.swapaxes(1, 2)).sum(axis=0)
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
        with watching_estimates() as used:
            cell: Any = model.link
            assumed = (
                []
                if metric.assume is None
                else assumed_members(users.name, metric.assume, cell, models)
            )
            white = are_white([*model.members, *assumed])
            truth = Training(users, pilots, users.priors(model.members, white))
            belief = Training(users, pilots, users.priors(assumed, white)) if assumed else truth
        knowledge = Knowledge(truth, belief, metric.estimator, bool(used))
        if belief is truth:
            shared[key] = knowledge
    if knowledge.estimated:
        note_estimate()
    return knowledge
