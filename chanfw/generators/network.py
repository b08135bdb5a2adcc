"""A model on a network's links as tables, a few stations at a time."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import DTypeLike
from typing_extensions import override

from chanfw.base import Array, lazy
from chanfw.fading.fading import Fading, fading_of
from chanfw.generators import lists
from chanfw.generators.cell import PreparedCell, Seeded
from chanfw.generators.prepared import PreparedModel
from chanfw.generators.taps import Taps
from chanfw.link.link import Link
from chanfw.link.network import Network, some_stations
from chanfw.link.packed import representatives
from chanfw.numerics import streams
from chanfw.numerics.backend import blocks, map_each
from chanfw.numerics.factors import narrow_factors
from chanfw.numerics.hermitian import in_real_basis, real_forms, stacked, times_columns, unstacked
from chanfw.numerics.streams import complex_normal

_PART = 2**21  # numbers in the covariances of the stations that are taken together
_LONG = 16  # antennas at a station, from which real arithmetic repays a change of basis
_WORK = 2**22  # of realisations that are held at once. All three fix what a seed gives.

Preparing = Callable[[Link], PreparedModel]


class _Known(NamedTuple):
    """The taps of one link in the trials at hand, which stand in for its model."""

    shape: tuple[int, int]
    delays_s: Array
    blocks: list[Taps]
    fades: bool = True

    def taps(self, *_: object) -> Iterator[Taps]:
        return iter(self.blocks)


class PreparedStations(PreparedCell):
    """Some stations' links. A model is put on each link by itself only where a route needs that.

    `mean` has shape (users, stations, n): a user's antennas one after the other, and within each
    the station's. `powers` (users, stations) is that of an entry about its mean. Each user's
    `factors` are those of `narrow_factors`; there are none if all entries fade alike and apart.
    If they are `real`, they are those of the covariances' `real_forms`.
    """

    def __init__(self, network: Network, model: Any, one: Preparing, *moments: Array) -> None:
        PreparedModel.__init__(self, cast(Link, network))
        self._network, self._model, self._one, self._name = network, model, one, network.naming
        (stations, users), (mean, covariance) = network.counts, moments
        self._sizes = network.antennas[0].stop, network.station_antennas[0].stop
        if not network.uplink and min(self._sizes) > 1 and covariance.ndim > 1:
            covariance = covariance.reshape(-1, *self._sizes[::-1] * 2).transpose(0, 2, 1, 4, 3)
        mean = (mean.swapaxes(1, 2) if network.uplink else mean).reshape(stations, users, -1)
        self.mean, size = mean.swapaxes(0, 1), mean.shape[2]
        self.factors, self.real = list[Array](), False
        if covariance.ndim > 1:
            own = covariance.reshape(stations, users, size, size).swapaxes(0, 1)
            forms = real_forms(own) if size == self._sizes[1] >= _LONG else None
            self.factors, self.real = (
                narrow_factors(own if forms is None else forms),
                forms is not None,
            )
            covariance = np.einsum("ksii->sk", own).real / size
        self.powers = covariance.reshape(stations, users).T

    @lazy
    @override
    def _members(self) -> tuple[PreparedModel, ...]:
        return tuple(map(self._one, self._network.links))

    @lazy
    @override
    def _places(self) -> list[tuple[slice, slice]]:
        return self._network.places()

    @property
    @override
    def delays_s(self) -> Array:
        return self._network.delays_s

    rician: bool
    """Whether the links are Gaussian about their means."""
    exact, estimated = True, False

    @property
    @override
    def fades(self) -> bool:
        return bool(self.powers.any())

    def _as_channels(self, values: Array) -> Array:
        """Take (size, users, stations, n) to H."""
        size, users, stations, _ = values.shape
        values = values.reshape(size, users, stations, *self._sizes).swapaxes(2, 3)
        rows = values.reshape(size, users * self._sizes[0], -1)
        return rows.swapaxes(1, 2) if self._network.uplink else rows


class _Gaussian(PreparedStations):
    """Links that are Gaussian about their means, and are drawn from the factors."""

    rician = True

    @lazy
    @override
    def gaussian(self) -> bool:
        return not self.mean.any()

    @property
    @override
    def cost(self) -> float:
        return self.mean.size

    @override
    def draw(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Array:
        if not self.factors:
            values = complex_normal((size, *self.mean.shape), rng=rng, dtype=dtype)
            values *= np.sqrt(self.powers).astype(values.real.dtype)[..., None]
        else:  # with the rank outermost, a mode that rounding adds or drops moves no other numbers
            rank, values = (
                max(own.shape[1] for own in self.factors),
                np.empty((size, *self.mean.shape), dtype),
            )
            numbers = complex_normal((rank, *self.powers.shape, size), rng=rng, dtype=dtype)
            for user, own in enumerate(self.factors):
                found = times_columns(
                    own.swapaxes(1, 2), numbers[: own.shape[1], user].swapaxes(0, 1)
                )
                found = found.transpose(2, 0, 1)
                values[:, user] = in_real_basis(found, back=True) if self.real else found
        if not self.gaussian:
            values += self.mean.astype(dtype)
        return self._as_channels(values)

    @override
    def users(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> list[Seeded]:
        """Condition each link's taps on the sum that `draw` gives, so metrics see one channel."""
        channels, found = self.draw(size, rng, dtype), []
        for member, place, source in self.seeded(rng):
            taps = list(member.taps(size, source(), np.complex128))
            missing = stacked(channels[:, *place] - member.draw(size, source(), np.complex128))
            shares = [member.tap_covariance(index) for index in range(len(member.delays_s))]
            weights = missing @ np.linalg.pinv(sum(shares), rtol=1e-12, hermitian=True).T
            parts = [weights @ share.T for share in shares]
            parts[0] += missing - sum(parts)
            added = np.stack([unstacked(part, member.shape) for part in parts], axis=1)
            own = [*taps, Taps(member.delays_s, added)]
            own = [block._replace(values=block.values.astype(dtype)) for block in own]
            found.append((_Known(member.shape, member.delays_s, own), place, source))
        return found


class _Realised(PreparedStations):
    """Links of any other law, whose trials are realisations at time 0."""

    gaussian = rician = False

    @lazy
    @override
    def cost(self) -> float:
        return len(self._network.links) * self._one(self._network.links[0]).cost

    def _fadings(
        self, size: int, rng: np.random.Generator, dtype: DTypeLike
    ) -> Iterator[tuple[slice, Fading]]:
        for trials in blocks(size, int(_WORK // self.cost)):
            count = trials.stop - trials.start

            def one(link: Link, rng: np.random.Generator, count: int = count) -> Fading:
                return self._one(link).realize(count, rng, dtype)

            layout = lists.realisation(self._model, self._network, count, rng, dtype, True, one)
            yield trials, fading_of(layout)

    @override
    def draw(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Array:
        channels = np.empty((size, 1, 1, *self.shape), dtype)
        for trials, fading in self._fadings(size, rng, dtype):
            fading.frequency_response([0], [0], out=channels[trials])
        return channels[:, 0, 0]

    @override
    def users(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> list[Seeded]:
        each = [(trials.start, *own.cir([0])) for trials, own in self._fadings(size, rng, dtype)]
        return [
            (
                _Known(
                    each[0][1].shape[-2:],
                    np.unique(delays),
                    [Taps(delays, gains[link, :, 0], start) for start, gains, _ in each],
                ),
                place,
                functools.partial(streams.substream, 0),
            )
            for link, (place, delays) in enumerate(zip(self._places, each[0][2], strict=True))
        ]


class PreparedNetwork(PreparedCell):
    """A network in `parts` of neighbouring stations, each of which has its own random stream."""

    def __init__(
        self, network: Network, parts: Sequence[PreparedStations], spans: list[slice]
    ) -> None:
        own = network.station_antennas
        places = [(slice(own[s.start].start, own[s.stop - 1].stop), slice(0, None)) for s in spans]
        super().__init__(
            network, parts, [each if network.uplink else each[::-1] for each in places]
        )
        self.parts = parts
        self._name = [f"Counting from station {span.start}" for span in spans].__getitem__

    @property
    @override
    def members(self) -> tuple[PreparedModel, ...]:
        return tuple(member for part in self.parts for member in part.members)

    @lazy
    def power(self) -> float:
        """E‖H‖², summed over all entries."""
        each = (
            own.powers.sum() * own.mean.shape[2] + np.vdot(own.mean, own.mean) for own in self.parts
        )
        return float(sum(each).real)

    @lazy
    @override
    def exact(self) -> bool:
        return True

    @override
    def for_workers(self) -> PreparedModel:
        return self


def parts_of(model: PreparedModel) -> Sequence[PreparedModel]:
    """Return the parts of a network's stations. Anything else is its own part."""
    return model.parts if isinstance(model, PreparedNetwork) else [model]


def as_tables(
    model: Any, network: Network, one: Preparing, gaussian: bool, realises: bool
) -> PreparedModel | None:
    """Return a model on a network by its `moments_links`, unless it has to go link by link."""
    like = representatives(network.links)
    if len({link.shape for link in like}) > 1 or any(link.beam_squint for link in like):
        return None
    (stations, users), entries = network.counts, math.prod(like[0].shape)
    spans = blocks(stations, _PART // (users * entries**2))

    def set_up(stations: slice) -> Any:
        part = some_stations(network, stations)
        if (moments := lists.moments(model, part.links, len(network.links))) is None:
            return None
        if gaussian or not moments[1].any():
            return _Gaussian(part, model, one, *moments)
        tables = realises and lists.realises(model, part.links[:1])
        return _Realised(part, model, one, *moments) if tables else None

    parts = map_each(set_up, spans)
    return None if None in parts else PreparedNetwork(network, parts, spans)
