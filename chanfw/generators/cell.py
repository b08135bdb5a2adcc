"""A model on each link of a cell or a network, as one model."""

import copy
import functools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, cast

import attrs
import numpy as np
from numpy.typing import DTypeLike
from typing_extensions import override

from chanfw.base import Array, lazy, located
from chanfw.fading.fading import Fading, fading_of
from chanfw.fading.layout import Layout
from chanfw.generators.prepared import (
    PreparedModel,
    check_covariance,
    watching_estimates,
    wave_covariance,
)
from chanfw.generators.taps import Taps
from chanfw.link.grid import LinkGrid
from chanfw.link.link import Link
from chanfw.link.views import Wave
from chanfw.numerics import streams
from chanfw.numerics.hermitian import stacked, unstacked

Seeded = tuple[Any, tuple[slice, slice], Callable[[], np.random.Generator]]


class PreparedCell(PreparedModel):
    """Independent `members`, each in its place in H. Its `link` is the cell or the network."""

    def __init__(
        self, grid: LinkGrid, members: Sequence[PreparedModel], places: list[tuple[slice, slice]]
    ) -> None:
        super().__init__(cast(Link, grid))
        self._members, self._places, self._name = tuple(members), places, grid.naming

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
        return tuple(
            attrs.evolve(
                wave.changed(functools.partial(self._placed, place)),
                tap=int(np.searchsorted(self.delays_s, member.delays_s[wave.tap])),
            )
            for member, place in zip(self._members, self._places, strict=True)
            for wave in member.waves
        )

    @lazy
    @override
    def exact(self) -> bool:
        if not all(member.exact for member in self._members):
            return False
        with watching_estimates() as used:  # two users' means have a product of their own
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

    @property
    @override
    def fades(self) -> bool:
        return any(member.fades for member in self._members)

    @lazy
    @override
    def cost(self) -> float:
        return sum(member.cost for member in self._members)

    def _placed(self, place: tuple[slice, slice], matrices: Array) -> Array:
        whole = np.zeros((*matrices.shape[:-2], *self.shape), matrices.dtype)
        whole[..., *place] = matrices
        return whole

    def seeded(self, rng: np.random.Generator) -> list[Seeded]:
        """Return each member, its place in H, and what makes its own random stream."""
        seed, own = streams.root_seed(rng), enumerate(zip(self._members, self._places, strict=True))
        return [(*pair, functools.partial(streams.substream, seed, user)) for user, pair in own]

    def users(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> list[Seeded]:
        """Return the same for the very trials that `draw` gives."""
        return self.seeded(rng)

    @override
    def draw(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Array:
        channels = np.empty((size, *self.shape), dtype)
        for index, (member, place, source) in enumerate(self.seeded(rng)):
            with located(self._name(index)):
                member.fill(own := np.empty((size, *member.shape), dtype), source())
            channels[:, *place] = own
        return channels

    @override
    def taps(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Iterator[Taps]:
        for member, place, source in self.users(size, rng, dtype):
            for block in member.taps(size, source(), dtype):
                yield block.changed(functools.partial(self._placed, place))

    @override
    def realize(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Fading:
        placed = []
        for index, (member, (rows, columns), source) in enumerate(self.seeded(rng)):
            with located(self._name(index)):
                layout = member.realize(size, source(), dtype).layout
            placed += layout.moved(np.array([[0, rows.start, columns.start]]))
        uplink = cast(LinkGrid, self.link).uplink
        return fading_of(Layout(placed, self.shape, (size,), "users", by_rows=uplink))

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
        return self.tap_covariance_between(index, lag_s, 0, 0)

    @override
    def tap_covariance_between(
        self, index: int, lag_s: float, first_hz: float, second_hz: float
    ) -> Array:
        total = self._nothing(lag_s)
        for user, member in enumerate(self._members):
            for own in np.flatnonzero(member.delays_s == self.delays_s[index]).tolist():
                total[self._entries(user)] += member.tap_covariance_between(
                    own, lag_s, first_hz, second_hz
                )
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
