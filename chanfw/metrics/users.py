"""The users of a cell as streams: one for each of their antennas, scaled to unit noise."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from chanfw import fields
from chanfw.arrays.ula import ULA
from chanfw.base import (
    Array,
    ChanfwError,
    UnsupportedLinkError,
    brief,
    limits,
    located,
    suggest,
    warn,
)
from chanfw.generators.generator import ChannelGenerator, prepare
from chanfw.generators.prepared import PreparedModel
from chanfw.link.cell import Cell
from chanfw.link.link import Link
from chanfw.metrics.draws import Draws
from chanfw.numerics.hermitian import stacked
from chanfw.spectra.isotropic import Isotropic

_INDICES = fields.sequence(fields.integer(0))
_LOUDEST = 1e13  # a user's SNR over all antennas, beyond which noise is lost in rounding


def _pilots(name: str, value: Any) -> Any:
    return (fields.choice("orthogonal") if isinstance(value, str) else _INDICES).on(name, value)


def _served(name: str, value: Any) -> Any:
    indices = _INDICES.on(name, value)
    if len(set(indices)) < len(indices):
        raise ChanfwError(f"{name} is {brief(value)}. List each user's index once.")
    return indices


def _assumed(name: str, value: Any) -> Any:
    return value if isinstance(value, str) else fields.instance(ChannelGenerator).on(name, value)


PILOTS, SERVED, ASSUMED = (fields.Check(each, True) for each in (_pilots, _served, _assumed))
USER = fields.integer(0, optional=True)


class Prior(NamedTuple):
    """The mean of a user's streams, one after the other, and their covariance about it.

    Both have a first axis of blocks: one for all of the station's antennas, or, where those all
    fade apart, one for each.
    """

    mean: Array
    covariance: Array

    def moment(self) -> Array:
        """Return E[x xᴴ]."""
        return np.asarray(self.covariance + self.mean[:, :, None] * self.mean[:, None].conj())


Priors = Callable[[], list[Prior]]


def power_of(blocks: Array) -> Array:
    """Return the trace of each matrix that is given as blocks: (..., blocks, n, n)."""
    return np.asarray(np.einsum("...bii->...", blocks).real)


def are_white(members: Sequence[PreparedModel]) -> bool:
    """Tell whether all entries of each user's channel are known to fade alike and apart."""
    each = ((own.shape, own.mode_powers if own.gaussian else None) for own in members)
    return all(own is not None and own.shape == shape and not np.ptp(own) for shape, own in each)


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


class Users:
    """A cell's users for the metric `name`. Each shares its power among its antennas."""

    def __init__(self, name: str, link: Link | Cell, snr_db: float) -> None:
        if not isinstance(link, Cell):
            raise UnsupportedLinkError(
                f"{name} is a metric of several users, but the link is a plain Link. Put the "
                "users' links into a Cell, such as Cell([link]) for one user."
            )
        self.name, self.uplink, self.spans = name, link.uplink, link.antennas
        self.size = len(link.array)
        """The number of the station's antennas."""
        self.counts = np.array([span.stop - span.start for span in self.spans])
        self.owners = np.repeat(np.arange(len(self.spans)), self.counts)
        """The user of each stream."""
        self.amplitudes = np.sqrt(10 ** (snr_db / 10) / self.counts[self.owners])
        for index, own in enumerate(link.links):
            if 10 ** (snr_db / 10) * own.gain * self.size > _LOUDEST:
                warn(
                    f"{name}.snr_db and links[{index}].gain_db add up to {snr_db + own.gain_db:g} "
                    "dB, where rounding may outweigh the noise. snr_db is that at gain_db=0."
                )
                break

    def __len__(self) -> int:
        """Return the number of users."""
        return len(self.spans)

    def checked(self, parameter: str, index: int) -> int:
        """Refuse the index of a user who is not there."""
        if index >= len(self):
            raise ChanfwError(
                f"{self.name}.{parameter} names links[{index}], but the cell has {len(self)} "
                f"links. Count from 0 to {len(self) - 1}."
            )
        return index

    def pilots(self, given: str | Sequence[int] | None) -> tuple[int, ...] | None:
        """Return each user's pilot."""
        if given is None or isinstance(given, str):
            return None if given is None else tuple(range(len(self)))
        if len(given) != len(self):
            first = min(len(given), len(self))
            fault = "has none" if len(given) < len(self) else "is not there"
            raise ChanfwError(
                f"{self.name}.pilots has {len(given)} values, but the cell has {len(self)} links: "
                f"links[{first}] {fault}. Give one for each link, served or not."
            )
        return tuple(given)

    def streams(self, draws: Draws) -> Array:
        """Return the channels times their amplitudes: shape (size, streams, station's antennas)."""
        channels = draws.precise(float(self.amplitudes.max() ** 2)).channels
        rows = channels.swapaxes(1, 2) if self.uplink else channels
        return np.asarray(np.multiply(rows, self.amplitudes[:, None], order="C", dtype=complex))

    def priors(self, members: Sequence[PreparedModel], white: bool) -> list[Prior]:
        """Return the first two moments of each user's streams under a model that may be `white`."""
        shape = (len(self), *(int(self.counts.max()) * (1 if white else self.size),) * 2)
        limits.check_memory("The users' covariances", shape, 64, "Use fewer users or antennas")
        found = []
        for member, span, count in zip(members, self.spans, self.counts, strict=True):
            amplitude = self.amplitudes[span.start]
            if white:
                block = (
                    amplitude**2
                    * np.asarray(member.mode_powers).flat[0]
                    * np.eye(count, dtype=complex)
                )
                found.append(Prior(np.zeros((self.size, count)), np.tile(block, (self.size, 1, 1))))
                continue
            mean, covariance = _centred(member)
            if not self.uplink:
                blocks = covariance.reshape(self.size, count, self.size, count)
                covariance = blocks.transpose(1, 0, 3, 2).reshape(covariance.shape)
            mean = amplitude * (mean.T if self.uplink else mean).ravel()
            found.append(Prior(mean[None], amplitude**2 * covariance[None]))
        return found

    def by_stream(self, matrices: Sequence[Array]) -> Array:
        """Return each stream's own part of each user's matrix: (streams, blocks, n, n)."""
        size, each = self.size // len(matrices[0]), zip(matrices, self.counts, strict=True)
        return np.concatenate(
            [np.einsum("baiaj->abij", m.reshape(-1, n, size, n, size)) for m, n in each]
        )


def assumed_members(
    name: str, assume: str | ChannelGenerator, cell: Cell, models: Mapping[str, ChannelGenerator]
) -> list[PreparedModel]:
    """Return the model that a station assumes, on each link or else on its size and gain alone."""
    if isinstance(assume, str) and assume not in models:
        raise ChanfwError(
            f"{name}.assume is {assume!r}, which is not one of the models. "
            + suggest(assume, models)
        )
    model, found = models[assume] if isinstance(assume, str) else assume, []
    for index, link in enumerate(cell.links):
        with located(f"{name}.assume: links[{index}]"):
            found.append(_believed(model, link, "arrival" if cell.uplink else "departure"))
    return found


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
