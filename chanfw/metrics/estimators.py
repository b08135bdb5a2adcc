"""Linear estimates of the users' streams (Björnson, Hoydis and Sanguinetti, chapter 3).

Noise has unit power. A pilot is one orthogonal sequence for each antenna of the users who share
it, and τ is the number of all sequences, so a station sees y = √τ Σ x + noise for each pilot.
Each station estimates by itself.
"""

import itertools
import math
import weakref
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, Memo, lazy, warn
from chanfw.generators.generator import ChannelGenerator
from chanfw.generators.network import parts_of
from chanfw.generators.prepared import PreparedModel, note_estimate, watching_estimates
from chanfw.metrics.draws import Draws
from chanfw.metrics.priors import Prior, Priors, assumed_parts, is_white, power_of
from chanfw.metrics.users import Streams, Users
from chanfw.numerics.backend import map_each
from chanfw.numerics.hermitian import outer_sums, times_columns

ESTIMATOR = fields.choice("mmse", "element-wise", "least-squares")
_MODERATE = 1e9  # a pilot's SNR over a station's antennas, up to which inverses keep digits enough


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


def _by_block(rows: Array, blocks: int) -> Array:
    """View (size, streams, antennas) as (blocks, size, streams, antennas of a block)."""
    return rows.reshape(*rows.shape[:2], blocks, -1).transpose(2, 0, 1, 3)


class Training:
    """The users' pilots, and the `priors` of the channels that they pass to some stations."""

    def __init__(self, streams: Streams, pilots: Sequence[int], priors: Priors) -> None:
        self.streams, self.priors = streams, priors
        sharers: dict[int, list[int]] = {}
        for user, pilot in enumerate(pilots):
            sharers.setdefault(pilot, []).append(user)
        lengths = (int(streams.counts[own].max()) for own in sharers.values())
        ends = list(itertools.accumulate(lengths, initial=0))
        spans = itertools.starmap(slice, itertools.pairwise(ends))
        self.pilots = list(itertools.starmap(_Pilot, zip(sharers.values(), spans, strict=True)))
        self.length = ends[-1]

    def received(self, pilot: _Pilot) -> Prior:
        """Return the prior of y."""
        own = [self.priors[user] for user in pilot.users]
        size = max(prior.mean.shape[1] for prior in own)
        covariance = np.zeros((len(own[0].mean), size, size), own[0].covariance.dtype)
        for prior in own:
            covariance += _padded(prior.covariance, size)
        mean = sum(_padded(prior.mean, size) for prior in own)
        return Prior(
            math.sqrt(self.length) * np.asarray(mean), self.length * covariance + np.eye(size)
        )

    def others(self, pilot: _Pilot) -> Iterator[tuple[int, Prior]]:
        """Yield each of a pilot's users, with the prior of all in y but that user."""
        own, whole = [self.priors[user] for user in pilot.users], self.received(pilot).mean
        size = whole.shape[1]
        parts = [self.length * _padded(prior.covariance, size) for prior in own]
        # The others are summed, not subtracted from the whole, so that a weak one keeps its digits.
        before = itertools.accumulate(parts, initial=np.eye(size))
        after = list(itertools.accumulate(parts[:0:-1], initial=np.zeros(())))[::-1]
        for user, prior, earlier, later in zip(pilot.users, own, before, after, strict=False):
            yield (
                user,
                Prior(whole - math.sqrt(self.length) * _padded(prior.mean, size), earlier + later),
            )


class Estimator:
    """x̂ = offset + matrix · y for each user, made for the priors of a `training`.

    At moderate SNR the MMSE estimate is √τ R (Q⁻¹ y), which needs no matrix of its own for a user.
    """

    def __init__(self, training: Training, kind: str) -> None:
        self.training, self._streams, self._kind = training, training.streams, kind
        self._received = list(map(training.received, training.pilots))
        self._blocks, self._root = len(self._received[0].mean), math.sqrt(training.length)
        self._white = self._blocks == self._streams.size > 1  # each antenna is a block
        moderate = max(power_of(y.covariance).max() for y in self._received) < _MODERATE
        self._roots: list[Array] = []  # of each pilot's Q⁻¹
        if kind == "mmse" and moderate and not self._white:
            self._roots = [np.linalg.inv(np.linalg.cholesky(y.covariance)) for y in self._received]
        self._linear: dict[int, tuple[Array, Array]] = {}
        self._pilot = {user: i for i, pilot in enumerate(training.pilots) for user in pilot.users}

    def linear(self, user: int) -> tuple[Array, Array]:
        """Return a user's matrix and offset."""
        if user in self._linear:
            return self._linear[user]
        prior, y, used = (
            self.training.priors[user],
            self._received[self._pilot[user]],
            self._streams.used,
        )
        own, seen = prior.mean.shape[1], y.mean.shape[1]
        if self._kind == "mmse":
            columns = _padded(prior.covariance, seen)[..., :own]
            matrix = self._root * _adjoint(np.linalg.solve(y.covariance, columns))
        elif self._kind == "element-wise":
            wanted, given = (p.covariance.diagonal(0, 1, 2).real[:, :own] for p in (prior, y))
            matrix = np.eye(own, seen, dtype=complex) * (self._root * wanted / given)[..., None]
        else:  # a place that has no antenna gets no estimate
            gains = (np.ones(self._streams.size) if used is None else used).reshape(
                self._blocks, -1, 1
            )
            matrix = np.eye(own, seen, dtype=complex) * np.tile(
                gains / self._root, (own // gains.shape[1], 1)
            )
        offset = (prior.mean - np.einsum("bij,bj->bi", matrix, y.mean)) * (
            self._kind != "least-squares"
        )
        return (matrix, offset) if self._roots else self._linear.setdefault(user, (matrix, offset))

    def __call__(self, streams: Array, noise: Array) -> Array:
        """Estimate streams (size, streams, antennas), given noise (size, sequences, antennas)."""
        found, spans, priors = np.empty_like(streams), self._streams.spans, self.training.priors
        for index, (users, sequences) in enumerate(self.training.pilots):
            y = np.zeros_like(noise[:, sequences])
            for own in (streams[:, spans[user]] for user in users):
                y[:, : own.shape[1]] += own
            y = noise[:, sequences] + self._root * y
            seen = _by_block(y, self._blocks).reshape(self._blocks, len(y), -1)
            if self._roots:
                root, centred = self._roots[index], seen - self._received[index].mean[:, None]
                white = times_columns(root, np.ascontiguousarray(centred.swapaxes(1, 2)))
                seen = self._root * times_columns(_adjoint(root), white)
            for user in users:
                matrix, offset = (None, priors.means[user]) if self._roots else self.linear(user)
                target = _by_block(own := found[:, spans[user]], self._blocks)
                if matrix is None:
                    target[...] = priors.times(user, seen).swapaxes(1, 2).reshape(target.shape)
                elif self._white:
                    own[...] = sum(y[:, [j]] * matrix[..., j].T for j in range(y.shape[1]))
                else:
                    target[...] = (seen @ matrix.swapaxes(1, 2)).reshape(target.shape)
                if not priors.centred:
                    target += offset.reshape(self._blocks, 1, *target.shape[2:])
        return found

    def errors(self, truth: Training, users: Array | None = None) -> Iterator[tuple[int, Array]]:
        """Yield all or some users with E[(x - x̂)(x - x̂)ᴴ], as a sum of parts that do not cancel."""
        root = math.sqrt(truth.length)
        for user, rest in itertools.chain.from_iterable(map(truth.others, truth.pilots)):
            if users is None or user in users:
                matrix, offset = self.linear(user)
                missed = np.eye(size := matrix.shape[1]) - root * matrix[..., :size]
                own, foreign = _passed(missed, truth.priors[user]), _passed(matrix, rest)
                mean = own.mean - foreign.mean - offset
                yield user, Prior(mean, own.covariance + foreign.covariance).moment()

    def _believed(self) -> Iterator[tuple[int, Array]]:
        """Yield each user with its streams' errors, if the estimator's own priors hold."""

        def unexplained(user: int) -> tuple[int, Array]:
            own = self.training.priors[user].covariance
            whitened = self._roots[self._pilot[user]][..., : own.shape[1]] @ own
            return user, own - self.training.length * outer_sums(whitened).conj()

        users = range(len(self._streams))
        each = map(unexplained, users) if self._roots else self.errors(self.training)
        return ((user, self._streams.by_stream([error])) for user, error in each)

    @lazy
    def believed_errors(self) -> Array:
        """Those of each stream: shape (streams, blocks, n, n)."""
        return np.concatenate(
            [own for _, own in sorted(self._believed(), key=lambda each: each[0])]
        )

    @lazy
    def total_error(self) -> Array:
        """Their sum."""
        return np.asarray(sum(own.sum(axis=0) for _, own in self._believed()))

    def outputs(self, truth: Training, users: Array) -> list[Prior]:
        """Return the prior of x̂ for some users, which are in rising order."""
        found = {}
        for pilot in truth.pilots:
            y = truth.received(pilot)
            for user in np.intersect1d(pilot.users, users).tolist():
                matrix, offset = self.linear(user)
                own = _passed(matrix, y)
                found[user] = own._replace(mean=own.mean + offset)
        return [found[user] for user in users]


class Knowledge:
    """What some stations learn: the `truth` of their training, and the estimator that each `uses`.

    With no pilots, both are `None`, and the stations know the channels.
    """

    def __init__(self, streams: Streams, priors: Any, pilots: Any, kind: str, belief: Any) -> None:
        self.streams, self._priors = streams, priors
        self.matched = belief is None and kind == "mmse"
        self.truth = self.uses = None
        if pilots is not None:
            self.truth = Training(streams, pilots, self.priors)
            self.uses = Estimator(Training(streams, pilots, belief or self.priors), kind)

    @lazy
    def priors(self) -> Priors:
        """The true priors."""
        return vars(self).pop("_priors")()  # type: ignore[no-any-return]

    @lazy
    def best(self) -> Estimator | None:
        """The MMSE estimator for the true priors."""
        return self.uses if self.matched or not self.truth else Estimator(self.truth, "mmse")

    def outputs(self, users: Array) -> list[Prior]:
        """Return the prior of what the stations take some users' streams to be."""
        if self.uses and self.truth:
            return self.uses.outputs(self.truth, users)
        return [self.priors[user] for user in users]

    @override
    def __getstate__(self) -> dict[str, Any]:
        """Leave behind what would make the priors, which holds the model."""
        return {name: own for name, own in vars(self).items() if name != "_priors"}


def _estimate(draws: Draws, streams: Streams, estimator: Estimator | None) -> Array:
    if estimator is None:
        return streams.of(draws)
    noise = draws.noise((estimator.training.length, streams.size))
    return estimator(estimate(draws, streams, None), noise)


estimate = Memo(_estimate, 256)
"""What an estimator, or with `None` perfect knowledge, makes of the streams in some draws."""


class Known(list[Knowledge]):
    """The knowledge at each part of a model's stations."""

    estimated = False


# The metrics of one point share their knowledge, for as long as any of them holds it.
_shared: Memo[weakref.WeakValueDictionary[object, Known]] = Memo(
    lambda _: weakref.WeakValueDictionary(), 16
)


def knowledge_of(
    metric: Any, users: Users, model: PreparedModel, models: Mapping[str, ChannelGenerator]
) -> Known:
    """Return what a metric's `pilots`, `estimator` and `assume` give."""
    pilots, assume, parts = users.pilots, metric.assume, parts_of(model)
    if pilots is None and (assume is not None or metric.estimator != "mmse"):
        warn(f"{users.name} has no pilots, so estimator and assume do nothing. Give pilots.")
    assume, kind = (None, "mmse") if pilots is None else (assume, metric.estimator)
    key, shared = (users.amplitudes.tobytes(), pilots, kind), _shared(model)
    if assume is not None or (known := shared.get(key)) is None:
        with watching_estimates() as used:
            assumed = [] if assume is None else assumed_parts(users.name, assume, model, models)
            white = all(map(is_white, [*parts, *assumed]))

            def learn(index: int) -> Knowledge:
                plain = not assumed and kind != "element-wise"  # the others care for the basis
                real = plain and getattr(parts[index], "real", False) is True
                streams = Streams(parts[index].link, users.amplitudes, real)
                belief = Priors(assumed[index], streams, white) if assumed else None
                return Knowledge(
                    streams, lambda: Priors(parts[index], streams, white), pilots, kind, belief
                )

            known = Known(map_each(learn, range(len(parts))))
        known.estimated = bool(used)
        if assume is None:
            shared[key] = known
    if known.estimated:
        note_estimate()
    return known
