"""Which antennas work together for which streams: central and local processing in a network."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from chanfw.base import Array, lazy
from chanfw.metrics.combiners import Combiner, check_separable
from chanfw.metrics.draws import Draws
from chanfw.metrics.estimators import Knowledge, estimate
from chanfw.metrics.priors import power_of
from chanfw.metrics.users import Users
from chanfw.numerics.backend import blocks, map_each

Combiners = list[Combiner]


class Region(NamedTuple):
    """Some `parts` of the model, whose `stations` serve no stream together with any other's.

    A `central` combiner has the streams that share all their stations. A `local` one has the
    stations that serve equally many streams, each as a set. Both count stations from the first.
    """

    parts: Sequence[int]
    stations: slice
    central: Combiners
    local: Combiners


class Processing:
    """A scheme at all stations.

    `streams` are the served ones. `pairs` has each stream and station that serves it, by stream.
    """

    def __init__(self, users: Users, known: Sequence[Knowledge], scheme: str, local: bool) -> None:
        self.users, self.known, self.scheme, self.local = users, known, scheme, local
        self.streams = np.flatnonzero(users.serving.any(axis=0))
        self.pairs = np.nonzero(users.serving.T)
        spans = users.spans_of_parts
        within = np.array([users.serving[span].any(axis=0) for span in spans])
        apart = within.sum(axis=0).max() == 1 or (local and users.uplink)
        if scheme.endswith("mmse"):
            map_each(self._errors_of, known)
        groups = (
            [[i] for i in np.flatnonzero(within.any(axis=1)).tolist()]
            if apart
            else [range(len(spans))]
        )
        self.regions = [
            self._region(own, slice(spans[own[0]].start, spans[own[-1]].stop)) for own in groups
        ]

    def _errors_of(self, known: Knowledge) -> Array | None:
        """Return the errors' covariance that the scheme needs: the total, or each stream's."""
        if known.uses is None:
            return None
        return known.uses.total_error if self.scheme == "mmse" else known.uses.believed_errors

    def _noise(self, parts: Sequence[int]) -> Callable[[Array, Array], Array] | None:
        """Return what gives the scheme's errors (blocks, n, n) for stations that share streams."""
        known, everyone = [self.known[part] for part in parts], self.users.serving.all()
        unseen = self.scheme == "single-cell-mmse" and not everyone
        if not self.scheme.endswith("mmse") or not (known[0].uses or unseen):
            return None

        def joined(each: list[Array]) -> Array:
            whole = each[0] if len(each) == 1 else np.concatenate(each, axis=-3)
            return whole.reshape(
                *whole.shape[:-3], sum(k.streams.stations for k in known), -1, *whole.shape[-2:]
            )

        errors = joined([self._errors_of(own) for own in known]) if known[0].uses else None  # type: ignore[misc]
        if unseen:
            priors = [own.uses.training.priors if own.uses else own.priors for own in known]
            pairs = zip(known, priors, strict=True)
            moments = joined(
                [own.streams.by_stream([p.moment() for p in each]) for own, each in pairs]
            )

        def noise(stations: Array, sharing: Array) -> Array:
            total = np.zeros(())
            if errors is not None:
                everyone = self.scheme == "mmse"
                total = (
                    errors[stations] if everyone else errors[np.ix_(sharing, stations)].sum(axis=0)
                )
            if unseen:
                others = np.setdiff1d(np.arange(len(moments)), sharing)
                total = total + moments[np.ix_(others, stations)].sum(axis=0)
            return total.reshape(-1, *total.shape[-2:])

        return noise

    def _region(self, parts: Sequence[int], span: slice) -> Region:
        serving, noise = self.users.serving[span], self._noise(parts)

        def combiner(stations: Array, wanted: Array | None, combines: bool) -> Combiner:
            sharing = np.array([np.flatnonzero(serving[own].any(axis=0)) for own in stations])
            errors = np.stack(list(map(noise, stations, sharing))) if noise and combines else None
            return Combiner(
                self.scheme, stations, sharing, sharing if wanted is None else wanted, errors
            )

        alike: dict[bytes, list[int]] = {}
        if not (self.local and self.users.uplink):
            for stream in np.flatnonzero(serving.any(axis=0)).tolist():
                alike.setdefault(serving[:, stream].tobytes(), []).append(stream)
        central = [
            combiner(np.flatnonzero(serving[:, own[0]])[None], np.array([own]), not self.local)
            for own in alike.values()
        ]
        loads, local = serving.sum(axis=1), []
        for load in np.unique(loads[loads > 0]) if self.local else ():
            stations = np.flatnonzero(loads == load)
            for some in blocks(len(stations), 2**13 // (load * serving.shape[1])):
                local.append(combiner(stations[some, None], None, True))
        return Region(parts, span, central, local)

    def seen(self, draws: Draws, region: Region, *kinds: str | None) -> list[Array]:
        """Return what the estimators of these names, or `None`, give at a region's antennas."""
        found: list[list[Array]] = [[] for _ in kinds]
        for part in region.parts:
            own, known = draws.part(part), self.known[part]
            for each, kind in zip(found, kinds, strict=True):
                each.append(estimate(own, known.streams, getattr(known, kind) if kind else None))
        joined = {id(each[0]): each for each in found}  # two kinds are often one estimator
        whole = {
            key: each[0] if len(each) == 1 else np.concatenate(each, axis=2)
            for key, each in joined.items()
        }
        return [whole[id(each[0])] for each in found]

    def at(self, values: Array, stations: Array) -> Array:
        """Take (trials, rows, antennas) to (sets, trials, rows, each set's antennas)."""
        (size, rows, antennas), width = values.shape, self.users.width
        if len(stations) == 1 and stations.size * width == antennas:
            return values[None]
        by_station = values.reshape(size, rows, -1, width)
        if len(stations) == 1:
            return np.asarray(by_station.take(stations[0], axis=2)).reshape(1, size, rows, -1)
        return np.asarray(by_station.transpose(2, 0, 1, 3)[stations[:, 0]])

    def trials(self, size: int, combiner: Combiner) -> list[slice]:
        """Cut the trials into blocks that stay in the cache."""
        streams, antennas = len(self.users.owners), combiner.stations.shape[1] * self.users.width
        each = len(combiner.stations) * streams * max(combiner.wanted.shape[1], antennas)
        return blocks(size, 2**16 // each)

    @lazy
    def pair_numbers(self) -> Array:
        """The place in `pairs` of each station and stream."""
        numbers = np.zeros(self.users.serving.shape, int)
        numbers[self.pairs[::-1]] = np.arange(len(self.pairs[0]))
        return numbers

    def outputs(self) -> Iterator[tuple[slice, Knowledge, Array, Array]]:
        """Yield each part's stations and knowledge, the streams that it serves, and their E[x̂ x̂ᴴ].

        That has shape (streams, stations, blocks of a station, n, n).
        """
        users = self.users
        for span, known in zip(users.spans_of_parts, self.known, strict=True):
            if len(streams := np.flatnonzero(users.serving[span].any(axis=0))):
                outputs = known.outputs(np.unique(users.owners[streams]))
                made = known.streams.by_stream([own.moment() for own in outputs])
                yield (
                    span,
                    known,
                    streams,
                    made.reshape(len(made), known.streams.stations, -1, *made.shape[2:]),
                )

    @lazy
    def mean_norms(self) -> Array:
        """E‖x̂‖² of each pair."""
        norms = np.empty(len(self.pairs[0]))
        for span, _, streams, made in self.outputs():
            station, row = np.nonzero(self.users.serving[span][:, streams])
            norms[self.pair_numbers[span][station, streams[row]]] = power_of(made).sum(axis=2)[
                row, station
            ]
        return norms

    def sets(self) -> Iterator[tuple[Region, Array, Array]]:
        """Yield the stations of each set of antennas that combines, and the streams they serve."""
        for region in self.regions:
            for combiner in region.local if self.local else region.central:
                for stations, sharing in zip(combiner.stations, combiner.sharing, strict=True):
                    yield region, stations, sharing

    def check_zero_forcing(self, specimens: Draws) -> None:
        """Refuse it where a set of antennas cannot tell its streams apart in a few draws."""
        seen = {id(own): self.seen(specimens, own, "uses")[0] for own in self.regions}
        for region, stations, sharing in self.sets():
            estimates = self.at(seen[id(region)], stations[None])[0]
            check_separable(self.users, stations + region.stations.start, sharing, estimates)
