"""What is known of a combiner's products without trials: for maximum ratio and zero forcing."""

import math
from typing import NamedTuple

import numpy as np

from chanfw.base import Array, limits
from chanfw.metrics.estimators import Knowledge
from chanfw.metrics.priors import power_of
from chanfw.metrics.processing import Processing


class MeanProducts(NamedTuple):
    """For each pair's estimate x̂: E‖x̂‖², and for every stream x the mean and variance of x̂ᴴx."""

    norms: Array
    overlaps: Array
    spreads: Array


def _rows(matrices: list[Array], known: Knowledge, length: int) -> Array:
    """Return each stream's rows of its user's matrices, flat: shape (streams, stations, n)."""
    streams, found = known.streams, []
    size = streams.size // len(matrices[0])
    for own in matrices:
        rows = np.pad(own, [(0, 0), (0, 0), (0, length * size - own.shape[2])])
        rows = rows.reshape(len(own), -1, size * length * size).swapaxes(0, 1)
        found.append(rows.reshape(len(rows), streams.stations, -1))
    return np.concatenate(found)


def mean_products(processing: Processing) -> MeanProducts | None:
    """Return them for Rayleigh users, unless the stations believe in means that are not there."""
    users, numbers = processing.users, processing.pair_numbers
    shape = (len(processing.pairs[0]), len(users.owners))
    limits.check_memory(
        "The closed form", shape, 64, 'Serve fewer users, or give method="monte-carlo"'
    )
    norms, overlaps, spreads = np.empty(shape[0]), np.empty(shape, complex), np.empty(shape)
    pilots, length = (
        np.array(users.pilots or range(len(users)))[users.owners],
        int(users.counts.max()),
    )
    for span, known, streams, made in processing.outputs():
        true, served = (
            [prior.covariance for prior in known.priors],
            np.unique(users.owners[streams]),
        )
        if known.uses is None:
            matrices = [np.broadcast_to(np.eye(true[k].shape[1]), true[k].shape) for k in served]
        elif not known.uses.training.priors.centred:
            return None
        else:
            matrices = [
                math.sqrt(known.uses.training.length) * known.uses.linear(k)[0] for k in served
            ]
        left, right = _rows(matrices, known, length), _rows(true, known, length)
        own = known.streams.by_stream(true).reshape(len(users.owners), known.streams.stations, -1)
        for station, serves in enumerate(users.serving[span][:, streams]):
            pairs, here = numbers[span][station, streams[serves]], made[serves, station]
            norms[pairs] = power_of(here).sum(axis=1)
            spreads[pairs] = (here.reshape(len(here), own.shape[2]).conj() @ own[:, station].T).real
            shared = pilots[streams[serves], None] == pilots
            overlaps[pairs] = (left[serves, station].conj() @ right[:, station].T) * shared
    return MeanProducts(norms, overlaps, spreads)


def spare_antennas(processing: Processing) -> tuple[bool, bool]:
    """Tell whether zero forcing's ‖v‖² has no finite variance anywhere, and no mean everywhere.

    That depends on how many directions the estimates span beyond one for each stream.
    """
    users, sets = processing.users, list(processing.sets())
    needed = np.zeros(users.serving.shape, bool)
    for region, stations, sharing in sets:
        needed[region.stations][np.ix_(stations, sharing)] = True
    ranks, moments = np.zeros(needed.shape, int), dict[tuple[int, int], Array]()
    for span, known in zip(users.spans_of_parts, processing.known, strict=True):
        if len(streams := np.flatnonzero(needed[span].any(axis=0))):
            outputs = known.outputs(np.unique(users.owners[streams]))
            own = known.streams.by_stream([each.covariance for each in outputs])
            rank = np.linalg.matrix_rank(own, rtol=1e-10, hermitian=True)
            ranks[span, streams] = known.streams.by_station(rank, 1).T
            own = known.streams.by_stream([each.moment() for each in outputs])
            own = own.reshape(len(own), known.streams.stations, -1, *own.shape[2:])
            for station, row in np.argwhere(needed[span, streams]):
                moments[span.start + station, streams[row]] = own[row, station]
    endless, hopeless = False, True
    for region, stations, sharing in sets:
        stations = stations + region.stations.start
        own = np.array([np.vstack([moments[s, stream] for s in stations]) for stream in sharing])
        scaled = own / power_of(own).sum(axis=1).clip(1e-300)[:, None, None, None]
        count = np.linalg.matrix_rank(scaled.sum(axis=0), rtol=1e-10, hermitian=True).sum()
        rank = ranks[np.ix_(stations, sharing)].sum(axis=0)
        endless |= bool((count <= len(sharing) + 1 and rank.max() > 1) or count == rank.max() == 1)
        hopeless &= bool(count == len(sharing) == rank.min())
    return endless, hopeless
