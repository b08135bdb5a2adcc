"""What a station knows of a user's channel before the pilots: its mean and its covariance."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from typing_extensions import override

from chanfw.arrays.ula import ULA
from chanfw.base import Array, ChanfwError, UnsupportedLinkError, limits, located, suggest
from chanfw.generators.cell import PreparedCell
from chanfw.generators.generator import ChannelGenerator, prepare
from chanfw.generators.network import PreparedNetwork, PreparedStations, parts_of
from chanfw.generators.prepared import Changed, PreparedModel
from chanfw.link.link import Link
from chanfw.numerics.hermitian import in_real_basis, outer_sums, stacked, times_columns
from chanfw.spectra.isotropic import Isotropic


class Prior(NamedTuple):
    """The mean of a user's streams, one after the other, and their covariance about it.

    Both have a first axis of blocks that fade apart: one for each station, or, where all antennas
    fade apart, one for each of those.
    """

    mean: Array
    covariance: Array

    def moment(self) -> Array:
        """Return E[x xᴴ]."""
        if not self.mean.any():
            return self.covariance
        return np.asarray(self.covariance + self.mean[:, :, None] * self.mean[:, None].conj())


def power_of(blocks: Array) -> Array:
    """Return the trace of each block: (..., blocks, n, n) to (..., blocks)."""
    return np.asarray(np.einsum("...ii->...", blocks).real)


def is_white(model: PreparedModel) -> bool:
    """Tell whether all entries of each link's channel are known to fade alike and apart."""
    if isinstance(model, PreparedStations):
        return model.gaussian and not model.factors
    each = ((own.shape, own.mode_powers if own.gaussian else None) for own in model.members)
    return all(own is not None and own.shape == shape and not np.ptp(own) for shape, own in each)


def is_rician(model: PreparedModel) -> bool:
    """Tell whether a channel is Gaussian about its mean."""
    if isinstance(model, PreparedStations):
        return model.rician
    if isinstance(model, PreparedCell):
        return all(
            map(is_rician, model.parts if isinstance(model, PreparedNetwork) else model.members)
        )
    return model.gaussian or (type(model) is Changed and is_rician(model.inner))


def _centred(member: PreparedModel) -> tuple[Array, Array]:
    """Return a model's mean, and the covariance about it."""
    mean = sum((wave.matrix for wave in member.waves), np.zeros(member.shape, complex))
    steady = np.outer(stacked(mean), stacked(mean).conj())
    if not member.fades:
        return mean, 0 * steady
    covariance = member.covariance() - steady
    if covariance.trace().real < 1e-6 * steady.trace().real:  # the difference has lost its digits
        covariance = sum(map(member.tap_covariance, range(len(member.delays_s))), 0 * steady)
    return mean, covariance


def mean_powers(part: PreparedModel) -> Array:
    """Return the mean of |H[i, j]|² on each link: shape (stations, users)."""
    if isinstance(part, PreparedStations):
        return np.asarray((part.powers + (abs(part.mean) ** 2).mean(axis=2)).T)
    grid: Any = part.link
    powers = [
        np.sum(own.covariance().trace().real if own.mode_powers is None else own.mode_powers)
        / math.prod(own.shape)
        for own in part.members
    ]
    return np.reshape(powers, grid.counts)


def _of_members(members: Sequence[PreparedModel], count: int, streams: Any) -> Prior:
    """Return the moments of one user's links to all stations, with zeros for missing antennas."""
    shape = (len(members), count, streams.width)
    means, covariances = np.zeros(shape, complex), np.zeros(shape + shape[1:], complex)
    for station, (member, size) in enumerate(zip(members, streams.sizes, strict=True)):
        mean, covariance = _centred(member)
        means[station, :, :size] = mean.T if streams.uplink else mean
        own = covariance.reshape(member.shape[::-1] * 2)
        covariances[station, :, :size, :, :size] = (
            own if streams.uplink else own.transpose(1, 0, 3, 2)
        )
    flat = means.reshape(len(members), -1)
    return Prior(flat, covariances.reshape(*flat.shape, -1))


class Priors(Sequence[Prior]):
    """The prior of each user's `Streams` under a part of a model, which may be `white`.

    Each is made only when it is read, since those of a large network are too many to hold.
    """

    def __init__(self, part: PreparedModel, streams: Any, white: bool) -> None:
        size = int(streams.counts.max()) * (1 if white else streams.width)
        shape = (len(streams) * (streams.size if white else streams.stations), size, size)
        limits.check_memory("The users' covariances", shape, 64, "Use fewer users or antennas")
        amplitudes = streams.amplitudes[[span.start for span in streams.spans]]
        self._factors = part.factors if isinstance(part, PreparedStations) else []
        if white:
            powers = mean_powers(part).repeat(streams.width, axis=0).T
            powers = powers if streams.used is None else powers * streams.used
            each = list(map(_white, powers, streams.counts))
        elif isinstance(part, PreparedStations):
            plain = (_white(own, part.mean.shape[2]).covariance for own in part.powers)
            if part.real and not streams.real:
                self._factors = [in_real_basis(own, back=True) for own in self._factors]
            means = in_real_basis(part.mean) if streams.real else part.mean
            each = list(map(Prior, means, self._factors or plain))
        else:
            members, counts = part.members, enumerate(streams.counts)
            each = [_of_members(members[k :: len(streams)], n, streams) for k, n in counts]
        self._powers, self._matrices = amplitudes**2, [own.covariance for own in each]
        self.means = [amplitude * own.mean for amplitude, own in zip(amplitudes, each, strict=True)]
        self.centred = not any(mean.any() for mean in self.means)

    @override
    def __len__(self) -> int:
        return len(self.means)

    @override
    def __getitem__(self, user: Any) -> Any:
        own = outer_sums(self._factors[user]) if self._factors else self._matrices[user]
        return Prior(self.means[user], self._powers[user] * own)

    def times(self, user: int, columns: Array) -> Array:
        """Return a user's covariance times columns (blocks, n, trials). Longer ones are cut."""
        own = self._matrices[user]
        found = times_columns(own.conj() if self._factors else own, columns[:, : own.shape[2]])
        found *= self._powers[user]
        return times_columns(own.swapaxes(1, 2), found) if self._factors else found


def _white(powers: Array, size: int) -> Prior:
    """Return blocks whose entries fade alike and apart."""
    return Prior(
        np.zeros((len(powers), size)), np.multiply.outer(powers, np.eye(size, dtype=complex))
    )


def assumed_parts(
    name: str,
    assume: str | ChannelGenerator,
    true: PreparedModel,
    models: Mapping[str, ChannelGenerator],
) -> list[PreparedModel]:
    """Return the model that stations assume, on each link or else on its size and gain alone."""
    if isinstance(assume, str) and assume not in models:
        raise ChanfwError(
            f"{name}.assume is {assume!r}, which is not one of the models. "
            + suggest(assume, models)
        )
    grid: Any = true.link
    model, believed = models[assume] if isinstance(assume, str) else assume, []
    for index, link in enumerate(grid.links):
        with located(f"{name}.assume: {grid.naming(index)}"):
            believed.append(_believed(model, link, "arrival" if grid.uplink else "departure"))
    members = iter(believed)
    grids: list[Any] = [part.link for part in parts_of(true)]
    return [
        PreparedCell(own, [next(members) for _ in range(len(own.links))], own.places())
        for own in grids
    ]


def _refusal(model: ChannelGenerator, link: Link) -> UnsupportedLinkError | None:
    try:
        model.draw(link, 1, np.random.default_rng(0))
    except UnsupportedLinkError as error:
        return error
    return None


def _believed(model: ChannelGenerator, link: Link, station: str) -> PreparedModel:
    """Return a model on a link. One that takes no spectra knows no line of sight either."""
    bare, first = Link(ULA(len(link.tx)), ULA(len(link.rx)), gain_db=link.gain_db), link.clusters[0]
    if first.arrival or first.departure:
        spectra = bare.replace(arrival=first.arrival, departure=first.departure)
    else:
        spectra = bare.replace(**{station: Isotropic()})
    if _refusal(model, spectra) and (link.line_of_sight or _refusal(model, link)):
        blind = link.replace(line_of_sight=None)
        link = bare if _refusal(model, blind) else blind
    if refusal := _refusal(model, link):
        raise refusal
    return prepare(model, link)
