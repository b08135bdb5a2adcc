"""The users of a cell or a network as streams: one for each antenna, scaled to unit noise."""

import functools
import itertools
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from chanfw import fields
from chanfw.base import Array, ChanfwError, UnsupportedLinkError, brief, warn
from chanfw.generators.generator import ChannelGenerator
from chanfw.generators.network import parts_of
from chanfw.generators.prepared import PreparedModel
from chanfw.link.grid import LinkGrid
from chanfw.link.link import Link
from chanfw.link.packed import representatives
from chanfw.metrics import allocation
from chanfw.metrics.draws import Draws
from chanfw.metrics.priors import mean_powers
from chanfw.numerics.hermitian import in_real_basis

SNR_DB = fields.real(-200, 400)  # a transmitter's, before a path loss that may pass 200 dB
Pilots = Sequence[int] | int | str | Callable[[Any], Any] | None

_INDICES = fields.sequence(fields.integer(0))
_LOUDEST = 1e13  # a user's SNR over all antennas, beyond which noise is lost in rounding


def _pilots(name: str, value: Any) -> Any:
    if isinstance(value, int | float | np.number):
        return fields.integer(1).on(name, value)
    return (fields.choice("orthogonal") if isinstance(value, str) else _INDICES).on(name, value)


def _served(name: str, value: Any) -> Any:
    indices = _INDICES.on(name, value)
    if len(set(indices)) < len(indices):
        raise ChanfwError(f"{name} is {brief(value)}. List each user's index once.")
    return indices


def _serving(name: str, value: Any) -> Any:
    if isinstance(value, str):
        return fields.choice("strongest", "user-centric").on(name, value)
    return allocation.as_mask(name, value)


def _assumed(name: str, value: Any) -> Any:
    return value if isinstance(value, str) else fields.instance(ChannelGenerator).on(name, value)


def _or_rule(check: fields.Check) -> fields.Check:
    """Accept also `None`, or a function that gives the value for each network."""
    return fields.Check(lambda name, v: v if callable(v) else check.on(name, v), optional=True)


_POWERS = fields.sequence(fields.real(-200, 200, hint="They are in dB, relative to snr_db."))
PILOTS, SERVING = _or_rule(fields.Check(_pilots)), _or_rule(fields.Check(_serving))
POWERS = _or_rule(_POWERS)
SERVED, ASSUMED = fields.Check(_served, True), fields.Check(_assumed, True)
USER = fields.integer(0, optional=True)


class Streams:
    """The users' streams at some stations, of which each gets `width` places for its antennas.

    With `real`, the antennas are in the basis of `real_forms`, which changes no rate and no error.
    """

    def __init__(self, grid: Any, amplitudes: Array, real: bool = False) -> None:
        self.real = real
        self.uplink, self.spans, self.amplitudes = grid.uplink, grid.antennas, amplitudes
        self.counts = np.array([span.stop - span.start for span in self.spans])
        self.owners = np.repeat(np.arange(len(self.spans)), self.counts)
        """The user of each stream."""
        self.sizes = np.array([span.stop - span.start for span in grid.station_antennas])
        """The number of each station's antennas."""
        self.stations, self.width = len(self.sizes), int(self.sizes.max())
        self.size = self.stations * self.width
        used = (np.arange(self.width) < self.sizes[:, None]).ravel()
        self.used = None if used.all() else used
        """Which places have an antenna, unless all do."""

    def __len__(self) -> int:
        """Return the number of users."""
        return len(self.spans)

    def of(self, draws: Draws) -> Array:
        """Return the channels times their amplitudes: shape (size, streams, stations' antennas)."""
        rows = draws.channels.swapaxes(1, 2) if self.uplink else draws.channels
        streams = np.multiply(rows, self.amplitudes[:, None], order="C", dtype=complex)
        if self.real:
            return in_real_basis(streams.reshape(-1, self.width)).reshape(streams.shape)
        if self.used is None:
            return np.asarray(streams)
        padded = np.zeros((*streams.shape[:2], self.size), complex)
        padded[..., self.used] = streams
        return padded

    def by_stream(self, matrices: Sequence[Array]) -> Array:
        """Return each stream's own part of each user's matrix: (streams, blocks, n, n)."""
        size = self.size // len(matrices[0])
        own = (m.reshape(len(m), *(m.shape[1] // size, size) * 2) for m in matrices)
        return np.concatenate([np.einsum("baiaj->abij", each) for each in own])

    def by_station(self, values: Array, axis: int) -> Array:
        """Add up values along an axis of blocks or of antennas, station by station."""
        values = np.moveaxis(values, axis, -1)
        sums: Array = values.reshape(*values.shape[:-1], self.stations, -1).sum(axis=-1)
        return np.moveaxis(sums, -1, axis)


class Users(Streams):
    """All users for a metric, with their `pilots`, `serving` stations and powers.

    Each shares its power among its antennas.
    """

    def __init__(self, metric: Any, model: PreparedModel) -> None:
        self.name, grid = type(metric).__name__, model.link
        if not isinstance(grid, LinkGrid):
            raise UnsupportedLinkError(
                f"{self.name} is a metric of several users, but the link is a plain Link. Put the "
                "users' links into a Cell, such as Cell([link]) for one user, or into a Network."
            )
        super().__init__(grid, np.empty(0))
        self._cell: bool = grid.kind == "cell"
        gains = functools.cache(functools.partial(received_db, model))

        def given(name: str, check: fields.Check) -> Any:
            rule = getattr(metric, name)
            return (
                check.on(f"What {self.name}.{name} returned", rule(grid))
                if callable(rule)
                else rule
            )

        self.pilots: tuple[int, ...] | None = self._pilots(
            given("pilots", fields.Check(_pilots)), gains
        )
        mask = self._mask(given("serving", fields.Check(_serving)), gains)
        if (listed := getattr(metric, "served", None)) is not None:
            mask = mask & np.isin(range(len(self)), [self.checked("served", i) for i in listed])
        if not mask.any():
            raise ChanfwError(f"{self.name}.serving has no station that serves a user. Give one.")
        self.served: Array = np.flatnonzero(mask.any(axis=0))
        """The users whom any station serves."""
        self.serving: Array = mask[:, self.owners]
        """Whether each station serves each stream."""
        if metric.user is not None and self.checked("user", metric.user) not in self.served:
            raise ChanfwError(
                f"{self.name}.user is {metric.user}, whom no station serves. Name another."
            )
        powers_db = np.zeros(len(self))
        if (own := given("powers_db", _POWERS)) is not None:
            powers_db += self._one_each("powers_db", own)
        if metric.power_control is not None:
            powers_db += allocation.fractional_powers_db(gains(), metric.power_control, mask)
        self._check_loudness(grid, metric.snr_db + powers_db)
        self.amplitudes = np.sqrt(10 ** ((metric.snr_db + powers_db) / 10) / self.counts)[
            self.owners
        ]
        ends = np.cumsum([0, *(part.link.counts[0] for part in parts_of(model))]).tolist()
        self.spans_of_parts: list[slice] = list(itertools.starmap(slice, itertools.pairwise(ends)))
        """The stations of each part of the model."""

    def called(self, user: int) -> str:
        """Return what messages call a user."""
        return f"links[{user}]" if self._cell else f"user {user}"

    def _has(self) -> str:
        return (
            f"the cell has {len(self)} links"
            if self._cell
            else f"the network has {len(self)} users"
        )

    def checked(self, parameter: str, index: int) -> int:
        """Refuse the index of a user who is not there."""
        if index >= len(self):
            raise ChanfwError(
                f"{self.name}.{parameter} names {self.called(index)}, but {self._has()}. Count "
                f"from 0 to {len(self) - 1}."
            )
        return index

    def _one_each(self, parameter: str, given: Sequence[Any]) -> tuple[Any, ...]:
        if len(given) != len(self):
            fault = "has none" if len(given) < len(self) else "is not there"
            raise ChanfwError(
                f"{self.name}.{parameter} has {len(given)} values, but {self._has()}: "
                f"{self.called(min(len(given), len(self)))} {fault}. Give one for each "
                f"{'link' if self._cell else 'user'}, served or not."
            )
        return tuple(given)

    def _pilots(self, given: Any, gains: Any) -> tuple[int, ...] | None:
        if given is None or isinstance(given, str):
            return None if given is None else tuple(range(len(self)))
        if isinstance(given, int):
            return allocation.greedy_pilots(gains(), given)
        return self._one_each("pilots", given)

    def _mask(self, given: Any, gains: Any) -> Array:
        counts = self.stations, len(self)
        if not isinstance(given, str):
            name = f"{self.name}.serving"
            return (
                np.ones(counts, bool) if given is None else allocation.as_mask(name, given, counts)
            )
        if given == "strongest":
            return allocation.strongest_stations(gains())
        if self.pilots is None:
            raise ChanfwError(
                f'{self.name}.serving is "user-centric", which picks a user on each pilot, but '
                "there are no pilots. Give pilots, or a mask from user_centric_clusters."
            )
        return allocation.user_centric_clusters(gains(), self.pilots)

    def _check_loudness(self, grid: LinkGrid, snr_db: Array) -> None:
        levels = grid.gain_db + snr_db
        for index in np.flatnonzero(10 ** (levels / 10) * self.sizes[:, None] > _LOUDEST)[:1]:
            link = (
                f"{grid.naming(index)}.gain_db"
                if self._cell
                else f"the gain of {grid.naming(index)}"
            )
            warn(
                f"{self.name}.snr_db and {link} add up to {levels.flat[index]:g} dB, where "
                "rounding may outweigh the noise. snr_db is that at gain_db=0."
            )

    def precise(self, draws: Draws) -> Draws:
        """Return the draws in a precision that suits the users' powers."""
        return draws.precise(float(self.amplitudes.max() ** 2))


def received_db(model: PreparedModel) -> Array:
    """Return the gains (stations, users) that rules go by: the links' own, with any patterns."""
    grid: Any = model.link
    links: Sequence[Link] = representatives(grid.links)
    if all(end.steering.plain for link in links for end in link.ends):
        return np.asarray(grid.gain_db)
    powers = np.concatenate([mean_powers(part) for part in parts_of(model)])
    return np.asarray(10 * np.log10(powers.clip(1e-300)))
