"""A model on each link of a cell, as one model."""

import copy
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import cast

import numpy as np
from numpy.typing import DTypeLike
from typing_extensions import override

from chanfw.base import Array, lazy, located
from chanfw.fading.fading import Fading
from chanfw.fading.joined import Joined
from chanfw.fading.signals import Piece
from chanfw.generators import estimates
from chanfw.generators.prepared import PreparedModel, check_covariance, wave_covariance
from chanfw.generators.taps import Taps
from chanfw.link.cell import Cell
from chanfw.link.link import Link
from chanfw.link.views import Wave
from chanfw.numerics import streams
from chanfw.numerics.hermitian import stacked, unstacked


class PreparedCell(PreparedModel):
    """Independent `members`, each in its place in H. Its `link` is the cell."""

    def __init__(self, cell: Cell, members: Sequence[PreparedModel]) -> None:
        super().__init__(cast(Link, cell))
        self._members, self._places = tuple(members), list(map(cell.place, range(len(members))))

    @property
    @override
    def members(self) -> tuple[PreparedModel, ...]:
        return self._members

    @lazy
    @override
    def delays_s(self) -> Array:
        return np.unique(np.concatenate([member.delays_s for member in self._members]))

    @property
    @override
    def waves(self) -> tuple[Wave, ...]:
        found = []
        for member, place in zip(self._members, self._places, strict=True):
            for wave in member.waves:
                placed = functools.partial(self._placed, place)
                tap = int(np.searchsorted(self.delays_s, member.delays_s[wave.tap]))
                found.append(
                    Wave(
                        placed(wave.matrix),
                        wave.doppler_hz,
                        tap,
                        wave.squint and wave.squint.then(placed),
                    )
                )
        return tuple(found)

    @lazy
    @override
    def exact(self) -> bool:
        if not all(member.exact for member in self._members):
            return False
        with estimates.watching() as used:  # two users' means have a product of their own
            for member in self._members:
                member.waves  # noqa: B018
        return not used

    @property
    @override
    def estimated(self) -> bool:
        return any(member.estimated for member in self._members)

    @property
    @override
    def gaussian(self) -> bool:
        return all(member.gaussian for member in self._members)

    @lazy
    @override
    def cost(self) -> float:
        return sum(member.cost for member in self._members)

    def _placed(self, place: tuple[slice, slice], matrices: Array) -> Array:
        whole = np.zeros((*matrices.shape[:-2], *self.shape), matrices.dtype)
        whole[..., *place] = matrices
        return whole

    def _sources(self, rng: np.random.Generator) -> Iterator[np.random.Generator]:
        """Give each user a stream, so that no user's draws depend on what another one takes."""
        seed = streams.root_seed(rng)
        return (streams.substream(seed, user) for user in range(len(self._members)))

    @override
    def draw(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Array:
        channels = np.empty((size, *self.shape), dtype)
        for user, source in enumerate(self._sources(rng)):
            with located(f"links[{user}]"):
                self._members[user].fill(
                    own := np.empty((size, *self._members[user].shape), dtype), source
                )
            channels[:, *self._places[user]] = own
        return channels

    @override
    def taps(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Iterator[Taps]:
        each = zip(self._members, self._sources(rng), strict=True)
        # Users with one delay profile yield the same taps in step, which then share a block.
        for step in itertools.zip_longest(*(own.taps(size, rng, dtype) for own, rng in each)):
            alike: dict[object, list[tuple[Taps, tuple[slice, slice]]]] = {}
            for block, place in zip(step, self._places, strict=True):
                if block is not None and block.squint:
                    yield block.changed(functools.partial(self._placed, place))
                elif block is not None:
                    key = tuple(block.delays_s), block.start, len(block.values)
                    alike.setdefault(key, []).append((block, place))
            for blocks in alike.values():
                first = blocks[0][0]
                values = np.zeros((*first.values.shape[:2], *self.shape), dtype)
                for block, place in blocks:
                    values[:, :, *place] = block.values
                yield first._replace(values=values)

    @override
    def realize(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Fading:
        pieces = []
        for user, source in enumerate(self._sources(rng)):
            with located(f"links[{user}]"):
                own = self._members[user].realize(size, source, dtype)
            pieces.append(Piece(own, slice(None), *self._places[user]))
        return Joined(pieces, self.shape, (size,))

    def _entries(self, user: int) -> tuple[Array, ...]:
        """Return the index of a user's block in a covariance of vec H."""
        numbers = unstacked(np.arange(self.shape[0] * self.shape[1]), self.shape)[0]
        own = stacked(numbers[self._places[user]])
        return np.ix_(own, own)

    def _nothing(self, lag_s: float) -> Array:
        check_covariance(self.link, lag_s)
        return np.zeros((self.shape[0] * self.shape[1],) * 2, complex)

    @override
    def tap_covariance(self, index: int, lag_s: float = 0) -> Array:
        total = self._nothing(lag_s)
        for user, member in enumerate(self._members):
            for own in np.flatnonzero(member.delays_s == self.delays_s[index]).tolist():
                total[self._entries(user)] += member.tap_covariance(own, lag_s)
        return total

    @override
    def covariance(self, lag_s: float = 0) -> Array:
        total = self._nothing(lag_s)
        total += wave_covariance(self.waves, lag_s)
        for user, member in enumerate(self._members):
            total[self._entries(user)] = member.covariance(lag_s)
        return total

    @override
    def for_workers(self) -> PreparedModel:
        light, members = copy.copy(self), tuple(own.for_workers() for own in self._members)
        vars(light).update(link=None, _members=members, delays_s=self.delays_s, cost=self.cost)
        return light
