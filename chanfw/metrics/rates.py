"""The users' rates in the uplink and the downlink (Björnson, Hoydis and Sanguinetti, chapter 4)."""

import math
from collections.abc import Iterator

import numpy as np
from typing_extensions import override

from chanfw.base import Array
from chanfw.metrics.base import PreparedMetric
from chanfw.metrics.combiners import Combiner, gram, times
from chanfw.metrics.draws import Draws
from chanfw.metrics.estimators import Knowledge, estimate
from chanfw.metrics.users import Prior, Users, power_of
from chanfw.numerics.backend import blocks


def _power(values: Array) -> Array:
    return np.asarray(values.real**2 + values.imag**2)


def _bits(signal: Array, disturbance: Array) -> Array:
    return np.asarray(np.log1p(signal / np.maximum(disturbance, 1e-300)) / math.log(2))


class Rates(PreparedMetric):
    """What both bounds share. The result is the sum over the `served` users, or that of `user`."""

    def __init__(
        self,
        users: Users,
        served: Array,
        user: int | None,
        combiner: Combiner,
        known: Knowledge | None,
    ) -> None:
        self._users, self._combiner, self._known = users, combiner, known
        self.served = tuple(served.tolist())
        self.streams = np.flatnonzero(np.isin(users.owners, served))
        """The streams of the served users."""
        self._own = np.arange(len(self.streams)), self.streams
        self._starts = np.flatnonzero(np.diff(users.owners[self.streams], prepend=-1))
        self._counted = served == user if user is not None else np.ones(len(served), bool)
        self.mean_norms: Array | None = None
        """Each served stream's E‖v‖², where precoders have unit power only on average."""

    def estimates(self, draws: Draws) -> Array:
        """Return what the station takes the streams to be."""
        return estimate(draws, self._known.uses) if self._known else self._users.streams(draws)

    def _blocks(self, draws: Draws) -> Iterator[slice]:
        streams = len(self._users.owners)
        yield from blocks(draws.size, 2**16 // (streams * max(streams, self._users.size)))

    def _received(self, products: Array, powers: Array, noise: Array) -> tuple[Array, Array]:
        """Return each served stream's own gain, and the power of the other streams and the noise.

        The first two are vᴴx and its power, (..., served, streams). `noise` is what v lets
        through in the uplink, and ‖v‖² in the downlink.
        """
        gain = products[..., *self._own]
        powers[..., *self._own] = 0
        if self._users.uplink:
            return gain, powers.sum(axis=-1) + noise
        sent = self._users.amplitudes[self.streams] ** 2
        shares = sent / np.maximum(noise if self.mean_norms is None else self.mean_norms, 1e-250)
        others = np.einsum("...i,...ik->...k", shares, powers[..., self.streams]) / sent
        return gain * np.sqrt(shares / sent), others + 1

    def _by_user(self, bits: Array) -> Array:
        """Add up the rates (streams, ...) of each served user."""
        return np.add.reduceat(bits, self._starts)


class Instantaneous(Rates):
    """E log2(1 + SINR): their Theorem 4.1, or in the downlink with the gains known to the users."""

    def __init__(
        self,
        users: Users,
        served: Array,
        user: int | None,
        combiner: Combiner,
        known: Knowledge | None,
    ) -> None:
        super().__init__(users, served, user, combiner, known)
        self._optimal = (
            users.uplink and combiner.scheme == "mmse" and (known is None or known.matched)
        )
        self._optimal &= len(users.owners) <= users.size
        self._disturbance = None
        if known and users.uplink:
            errors = known.best.believed_errors.sum(axis=0)
            self._disturbance = np.eye(errors.shape[1]) + errors

    def _of_optimum(self, estimates: Array) -> Array:
        """Return the MMSE combiner's rates, for which the combiner itself is not needed."""
        products = gram(times(estimates.conj(), self._combiner.whitening), estimates)
        inverse = np.linalg.inv(products + np.eye(products.shape[1]))
        signal = np.einsum("tki,tik->tk", products, inverse).real.clip(0)
        return _bits(signal, np.einsum("tkk->tk", inverse).real)[:, self.streams]

    def _of_combiner(self, estimates: Array, streams: Array) -> Array:
        rows = self._combiner(estimates)
        noise = np.einsum("tkm,tkm->tk", times(rows, self._disturbance), rows.conj()).real
        products = gram(rows, streams)
        gain, disturbance = self._received(products, _power(products), noise)
        return _bits(_power(gain), disturbance)

    @override
    def statistics(self, draws: Draws) -> Array:
        estimates, known = self.estimates(draws), self._known
        if self._optimal:
            parts = [self._of_optimum(estimates[part]) for part in self._blocks(draws)]
        else:
            # What the pilots truly tell decides the uplink's rate, whatever the combiner is.
            users = self._users
            streams = (
                estimate(draws, known.best) if known and users.uplink else users.streams(draws)
            )
            parts = [self._of_combiner(estimates[p], streams[p]) for p in self._blocks(draws)]
        each = self._by_user(np.concatenate(parts).T)
        return np.vstack([each[self._counted].sum(axis=0), each])

    @override
    def by_user(self, means: Array) -> Array:
        return np.asarray(means[1:])


class Hardening(Rates):
    """The bounds that rest on mean gains: their (4.14) and Theorem 4.6.

    Each stream's statistics are its gain's two parts and power, and the power that disturbs it.
    """

    _means: Array | None = None
    _endless = False  # whether the variance of the noise that the combiner lets through is infinite

    @override
    def statistics(self, draws: Draws) -> Array:
        estimates, streams, parts = self.estimates(draws), self._users.streams(draws), []
        for part in self._blocks(draws):
            rows = self._combiner(estimates[part])
            products = gram(rows, streams[part])
            gain, others = self._received(products, _power(products), _power(rows).sum(axis=2))
            parts.append(np.hstack([gain.real, gain.imag, _power(gain), others]))
        return np.concatenate(parts).T

    def solve(self, priors: list[Prior]) -> None:
        """Take the closed form for maximum ratio and Rayleigh users (Corollaries 4.5 and 4.7)."""
        users, known = self._users, self._known
        outputs = known.uses.outputs(known.truth) if known else priors
        if any(output.mean.any() for output in outputs):
            return
        if known:
            overlaps = known.uses.overlaps(known.truth)
        else:
            overlaps = np.zeros((len(users.owners),) * 2, complex)
            for prior, span, count in zip(priors, users.spans, users.counts, strict=True):
                size = users.size // len(prior.covariance)
                own = prior.covariance.reshape(-1, count, size, count, size)
                overlaps[span, span] = np.einsum("bimkm->ki", own)
        made, true = (users.by_stream([p.covariance for p in each]) for each in (outputs, priors))
        made, overlaps = made[self.streams], overlaps[self.streams]
        spreads = (made.reshape(len(made), -1).conj() @ true.reshape(len(true), -1).T).real
        norms = power_of(made)
        gain, others = self._received(overlaps, spreads + _power(overlaps), norms)
        ratio = spreads[self._own] / np.maximum(_power(overlaps[self._own]), 1e-300)
        self._means = np.concatenate([gain.real, gain.imag, _power(gain) * (1 + ratio), others])

    def force_zeros(self, outputs: list[Prior], gaussian: bool) -> None:
        """Take account of few spare antennas, with which E‖v‖² or its variance is infinite."""
        covariances = self._users.by_stream([own.covariance for own in outputs])[self.streams]
        whole = self._users.by_stream([own.moment() for own in outputs])[self.streams]
        scaled = whole / power_of(whole).clip(1e-300)[:, None, None, None]
        span = np.linalg.matrix_rank(scaled.sum(axis=0), rtol=1e-10, hermitian=True).sum()
        ranks = np.linalg.matrix_rank(covariances, rtol=1e-10, hermitian=True).sum(axis=1)
        self._endless = (
            bool(span <= len(self.streams) + 1 and ranks.max() > 1) or span == ranks.max() == 1
        )
        if gaussian and span == len(self.streams) == ranks.min():
            self._means = np.repeat([0.0, 0, 0, 1], len(self.streams))

    @override
    def heavy_tailed(self, means: Array, deviations: Array) -> bool:
        others = slice(-len(self.streams), None)
        return bool(self._endless or (deviations[others] > 5 * means[others]).any())

    @override
    def known_means(self) -> Array | None:
        return self._means

    @override
    def by_user(self, means: Array) -> Array:
        real, imag, power, others = means.reshape(4, -1)
        steady = real**2 + imag**2
        return self._by_user(_bits(steady, others + (power - steady).clip(0)))

    @override
    def value(self, means: Array) -> float:
        return float(self.by_user(means)[self._counted].sum())
