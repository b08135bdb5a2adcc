"""The users' rates in the uplink and the downlink (Björnson, Hoydis and Sanguinetti, chapter 4)."""

import math
from collections.abc import Iterator

import numpy as np
from typing_extensions import override

from chanfw.base import Array, lazy
from chanfw.metrics.base import PreparedMetric
from chanfw.metrics.combiners import Combiner, gram, noise_to, optimal_sinr, power, times
from chanfw.metrics.draws import Draws
from chanfw.metrics.processing import Processing, Region
from chanfw.metrics.rate_formulas import MeanProducts
from chanfw.numerics import backend


def _bits(signal: Array, disturbance: Array | float) -> Array:
    return np.asarray(np.log1p(signal / np.maximum(disturbance, 1e-300)) / math.log(2))


class Rates(PreparedMetric):
    """What all bounds share. The result is the sum over the served users, or that of `user`."""

    def __init__(self, processing: Processing, user: int | None, pre_log: float) -> None:
        self._processing, self._users, self._pre_log = processing, processing.users, pre_log
        self._streams, served = processing.streams, processing.users.served
        self.served = tuple(served.tolist())
        self._starts = np.flatnonzero(np.diff(self._users.owners[self._streams], prepend=-1))
        self._counted = served == user if user is not None else np.ones(len(served), bool)
        self.means: Array | None = None
        """The statistics' true means, once a closed form has given them."""
        self.endless = False
        """Whether the variance of the noise that a combiner lets through is infinite."""

    @override
    def known_means(self) -> Array | None:
        return self.means

    def _by_user(self, bits: Array) -> Array:
        """Add up the rates (streams, ...) of each served user."""
        return np.asarray(self._pre_log * np.add.reduceat(bits, self._starts))


class Combined(Rates):
    """Rates for which all of a user's stations act as one array.

    With local processing, `shares` has each pair's share of its stream's downlink power.
    """

    def __init__(
        self, processing: Processing, user: int | None, pre_log: float, shares: Array | None
    ) -> None:
        super().__init__(processing, user, pre_log)
        self._shares, self._weights = shares, None
        self._errors: dict[
            int, Array | None
        ] = {}  # that disturb the uplink, by a region's first part
        if processing.scheme == "mean-maximum-ratio" and not self._users.uplink:
            norms, streams = processing.mean_norms, processing.pairs[0]
            total = np.bincount(streams, norms)[streams] if shares is None else norms / shares
            self._weights = np.maximum(total, 1e-250) ** -0.5
            """Each pair's factor, where precoders have their power only on average."""

    def _local_rows(self, region: Region, estimates: Array, shares: Array) -> Array:
        """Return all stations' own precoders, each at its share of the power."""
        own, rows = self._processing, np.zeros(estimates.shape, complex)
        by_station = rows.reshape(*rows.shape[:2], -1, self._users.width)
        for combiner in region.local:
            pairs = own.pair_numbers[region.stations][combiner.stations, combiner.wanted][:, None]
            for part in own.trials(len(rows), combiner):
                found = combiner(own.at(estimates[part], combiner.stations))
                if self._weights is None:
                    found *= np.sqrt(shares[pairs] / power(found).sum(axis=3).clip(1e-250))[
                        ..., None
                    ]
                else:
                    found *= self._weights[pairs][..., None]
                by_station[part, combiner.wanted, combiner.stations] = found.swapaxes(0, 1)
        return rows

    def _rows(
        self, draws: Draws, kind: str | None
    ) -> Iterator[tuple[Region, Combiner, slice, Array, Array]]:
        """Yield, for blocks of trials, vᴴ and its products with all streams as `kind` has them."""
        own = self._processing
        for region in own.regions:
            estimates, streams = own.seen(draws, region, "uses", kind)
            local = (
                None if self._shares is None else self._local_rows(region, estimates, self._shares)
            )
            for combiner in region.central:
                for part in own.trials(draws.size, combiner):
                    targets = own.at(streams[part], combiner.stations)
                    if local is not None:
                        rows = own.at(local[part, combiner.wanted[0]], combiner.stations)
                    else:
                        rows = combiner(
                            targets
                            if streams is estimates
                            else own.at(estimates[part], combiner.stations)
                        )
                    yield region, combiner, part, rows, gram(rows, targets)[0]

    def _received(self, draws: Draws, kind: str | None = None) -> tuple[Array, Array]:
        """Return each served stream's own gain, and the power of the other streams and the noise.

        With the `kind` "best", the streams are what the pilots truly tell, and their errors noise.
        """
        own, sent = self._processing, self._users.amplitudes**2
        gains = np.zeros((draws.size, len(sent)), complex)
        others = np.full(gains.shape, float(not self._users.uplink))
        for region, combiner, part, rows, products in self._rows(draws, kind):
            wanted, powers = combiner.wanted[0], power(products)
            gain, norms = products[:, np.arange(len(wanted)), wanted], power(rows[0]).sum(axis=2)
            powers[:, np.arange(len(wanted)), wanted] = 0
            if self._users.uplink:
                if kind and (errors := self._errors[region.parts[0]]) is not None:
                    blocks = errors[combiner.stations[0]].reshape(1, -1, *errors.shape[-2:])
                    norms += np.einsum("stkm,stkm->tk", times(rows, blocks), rows.conj()).real.clip(
                        0
                    )
                gains[part, wanted], others[part, wanted] = gain, powers.sum(axis=2) + norms
                continue
            if self._shares is not None:
                norms = np.ones(norms.shape)
            elif self._weights is not None:
                first = own.pair_numbers[region.stations][combiner.stations[0, 0], wanted]
                norms = np.broadcast_to(self._weights[first] ** -2, norms.shape)
            gains[part, wanted] = gain / np.sqrt(norms := np.maximum(norms, 1e-250))
            others[part] += np.einsum("ti,tik->tk", sent[wanted] / norms, powers) / sent
        return gains[:, self._streams], others[:, self._streams]


class Instantaneous(Combined):
    """E log2(1 + SINR): their Theorem 4.1, or in the downlink with the gains known to the users."""

    def __init__(self, processing: Processing, user: int | None, pre_log: float) -> None:
        super().__init__(processing, user, pre_log, None)
        users, uplink = self._users, self._users.uplink
        self._optimal = uplink and processing.scheme == "mmse" and processing.known[0].matched
        self._optimal &= len(users.owners) <= users.serving.sum(axis=0).max() * users.width
        self._errors = {
            region.parts[0]: self._true_errors(region) if uplink else None
            for region in processing.regions
        }
        self._roots = {
            key: None if own is None else noise_to(-0.5, own)
            for key, own in self._errors.items()
            if self._optimal
        }

    def _true_errors(self, region: Region) -> Array | None:
        """Return the covariance (stations, blocks, n, n) of what the pilots leave unknown."""
        best = [self._processing.known[part].best for part in region.parts]
        if best[0] is None:
            return None
        total = np.concatenate([own.total_error for own in best if own])
        return total.reshape(region.stations.stop - region.stations.start, -1, *total.shape[1:])

    @backend.with_twin
    def _of_optimum(self, draws: Draws) -> Array:
        """Return the MMSE combiner's SINR, for which the combiner itself is not needed."""
        own, sinr = self._processing, np.zeros((draws.size, len(self._users.owners)))
        every, places = np.arange(sinr.shape[1]), np.arange(self._users.width)
        for region in own.regions:
            (estimates,), roots = own.seen(draws, region, "uses"), self._roots[region.parts[0]]
            roots = roots if roots is None else roots.reshape(1, -1, *roots.shape[2:]).conj()
            white, tiles = times(estimates[None], roots)[0], None
            # The kernel needs trials for its lanes, and a Gram matrix that stays in the cache.
            compiled = backend.kernels() if draws.size > 3 and len(every) <= 128 else None
            for combiner in region.central:
                stations, wanted = combiner.stations, combiner.wanted[0]
                order = np.append(np.delete(every, wanted), wanted)
                if compiled and len(wanted) == 1:
                    tiles = tiles or compiled.Streams(white)
                    antennas = np.ravel(stations.T * len(places) + places)
                    sinr[:, wanted[0]] = tiles.last_sinr(order, antennas)
                    continue
                for part in own.trials(draws.size, combiner):
                    rows = own.at(white[part], stations)[0]
                    rows = rows if len(wanted) == len(every) else rows.take(order, axis=1)
                    sinr[part, wanted] = optimal_sinr(gram(rows.conj(), rows), len(wanted))
        return sinr[:, self._streams]

    @override
    def statistics(self, draws: Draws) -> Array:
        draws = self._users.precise(draws)
        if self._optimal:
            bits = _bits(self._of_optimum(draws), 1)
        else:  # what the pilots truly tell decides the uplink's rate, whatever the combiner is
            gain, others = self._received(draws, "best" if self._users.uplink else None)
            bits = _bits(power(gain), others)
        each = self._by_user(bits.T)
        return np.vstack([each[self._counted].sum(axis=0), each])

    @override
    def by_user(self, means: Array) -> Array:
        return np.asarray(means[1:])


class Hardening(Combined):
    """The bounds that rest on mean gains: their (4.14) and Theorem 4.6.

    Each stream's statistics are its gain's two parts and power, and the power that disturbs it.
    """

    @override
    def statistics(self, draws: Draws) -> Array:
        gain, others = self._received(self._users.precise(draws))
        return np.hstack([gain.real, gain.imag, power(gain), others]).T

    def solve(self, mean: MeanProducts) -> None:
        """Take the closed form for maximum ratio and Rayleigh users (Corollaries 4.5 and 4.7)."""
        streams, sent = self._streams, self._users.amplitudes**2
        starts = np.searchsorted(self._processing.pairs[0], streams)
        weights = np.ones((len(mean.norms), 1)) if self._weights is None else self._weights[:, None]
        overlaps = np.add.reduceat(weights * mean.overlaps, starts)
        gain, powers = overlaps[own := (np.arange(len(streams)), streams)], power(overlaps)
        powers[own] = 0
        powers += np.add.reduceat(weights**2 * mean.spreads, starts)
        if self._users.uplink:
            others = powers.sum(axis=1) + np.add.reduceat(mean.norms, starts)
        else:
            others = (sent[streams] @ powers / sent)[streams] + 1
        self.means = np.concatenate([gain.real, gain.imag, power(gain), others])

    def silence(self) -> None:
        """Take all rates to be 0."""
        self.means = np.repeat([0.0, 0, 0, 1], len(self._streams))

    @override
    def heavy_tailed(self, means: Array, deviations: Array) -> bool:
        others = slice(-len(self._streams), None)
        return bool(self.endless or (deviations[others] > 5 * means[others]).any())

    @override
    def by_user(self, means: Array) -> Array:
        real, imag, powers, others = means.reshape(4, -1)
        steady = real**2 + imag**2
        return self._by_user(_bits(steady, others + (powers - steady).clip(0)))

    @override
    def value(self, means: Array) -> float:
        return float(self.by_user(means)[self._counted].sum())


class Weighted(Rates):
    """Local combining in the uplink, with the best weights: (5.30) of Demir and others.

    Each pair's statistics are the power of all that its combiner lets through, the noise alone, and
    both parts of vᴴx for the streams whose mean that can have: all, or if `circular` its pilot's.
    """

    many_statistics = True

    def __init__(
        self, processing: Processing, user: int | None, pre_log: float, circular: bool
    ) -> None:
        super().__init__(processing, user, pre_log)
        users = self._users
        kinds = np.array(users.pilots or range(len(users)))[users.owners] * circular
        alike = (kinds[:, None] == kinds) * (1 + np.eye(len(kinds)))
        # A stream comes last among its sharers. Others fill the row up, and their means count as 0.
        self._sharers = np.argsort(alike, axis=1, kind="stable")[
            :, -np.count_nonzero(alike, axis=1).max() :
        ]
        self._shared = np.take_along_axis(alike, self._sharers, 1) > 0

    @override
    def statistics(self, draws: Draws) -> Array:
        own, draws = self._processing, self._users.precise(draws)
        found = np.empty((len(own.pairs[0]), 2 + 2 * self._sharers.shape[1], draws.size))
        for region in own.regions:
            estimates, streams = own.seen(draws, region, "uses", None)
            for combiner in region.local:
                pairs = own.pair_numbers[region.stations][combiner.stations, combiner.wanted]
                sets, rows = np.indices(combiner.wanted.shape)[..., None]
                for part in own.trials(draws.size, combiner):
                    combined = combiner(own.at(estimates[part], combiner.stations))
                    products = gram(combined, own.at(streams[part], combiner.stations))
                    for row, each in enumerate((products, combined)):
                        flat = np.ascontiguousarray(each).view(float)
                        found[pairs, row, part] = np.einsum("stkm,stkm->skt", flat, flat)
                    means = products[sets, :, rows, self._sharers[combiner.wanted]]
                    found[pairs, 2::2, part], found[pairs, 3::2, part] = means.real, means.imag
        return found.reshape(-1, draws.size)

    def solve(self, mean: MeanProducts) -> None:
        """Take the closed form for maximum ratio and Rayleigh users (their Corollary 5.6)."""
        own = np.take_along_axis(mean.overlaps, self._sharers[self._processing.pairs[0]], 1)
        whole = (mean.spreads + power(mean.overlaps)).sum(axis=1)
        self.means = np.column_stack([whole, mean.norms, own.view(float)]).ravel()

    def silence(self) -> None:
        """Take all rates to be 0."""
        self.means = np.zeros(len(self._processing.pairs[0]) * (2 + 2 * self._sharers.shape[1]))

    @lazy
    def _groups(self) -> list[tuple[Array, Array]]:
        """The served streams that have equally many stations, and their pairs."""
        streams = self._processing.pairs[0]
        starts, counts = (
            np.searchsorted(streams, self._streams),
            np.bincount(streams)[self._streams],
        )
        groups = (np.flatnonzero(counts == count) for count in np.unique(counts))
        return [(own, starts[own, None] + np.arange(counts[own[0]])) for own in groups]

    @override
    def by_user(self, means: Array) -> Array:
        table = means.reshape(len(self._processing.pairs[0]), -1)
        gains = (table[:, 2::2] + 1j * table[:, 3::2]) * self._shared[self._processing.pairs[0]]
        # The stations fade apart, so what varies at each is a noise of its own.
        noise = (table[:, 0] - power(gains).sum(axis=1)).clip(0) + table[:, 1]
        white, sinr = gains / np.sqrt(noise.clip(1e-300))[:, None], np.empty(len(self._streams))
        for streams, pairs in self._groups:
            own = white[pairs]
            if own.shape[1] >= own.shape[2]:
                sinr[streams] = optimal_sinr(own.conj().swapaxes(1, 2) @ own, 1)[:, 0]
            else:  # invert among the stations, which are fewer
                among = gram(own[..., :-1], own[..., :-1].conj()) + np.eye(own.shape[1])
                sinr[streams] = (
                    own[..., -1:].conj() * np.linalg.solve(among, own[..., -1:])
                ).real.sum(axis=(1, 2))
        return self._by_user(_bits(sinr, 1))

    @override
    def value(self, means: Array) -> float:
        return float(self.by_user(means)[self._counted].sum())

    @override
    def heavy_tailed(self, means: Array, deviations: Array) -> bool:
        return self.endless
