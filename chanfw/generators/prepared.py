"""A model on a link, which answers every route, and the wrappers that its methods make."""

from __future__ import annotations

import contextlib
import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextvars import ContextVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, UnsupportedLinkError, lazy, limits, returned
from chanfw.fading.fading import Fading
from chanfw.generators.taps import Taps
from chanfw.link.grid import LINK_OR_GRID, LinkGrid
from chanfw.link.link import Link
from chanfw.link.motion import Doppler, Lines
from chanfw.link.squint import Squint
from chanfw.link.views import Wave, checked_waves
from chanfw.numerics import singular, streams
from chanfw.numerics.hermitian import stacked
from chanfw.numerics.sandwich import Sandwich
from chanfw.numerics.singular import SingularValues

ESTIMATE_TRIALS = 100_000  # behind each estimate

_watchers: ContextVar[tuple[list[bool], ...]] = ContextVar("chanfw_estimates", default=())


def note_estimate() -> None:
    """Tell all who are watching that an estimate is being used."""
    for used in _watchers.get():
        used[:] = [True]


@contextlib.contextmanager
def watching_estimates() -> Iterator[list[bool]]:
    """Yield a list that is no longer empty once the enclosed code has used an estimate."""
    token = _watchers.set((*_watchers.get(), used := list[bool]()))
    try:
        yield used
    finally:
        _watchers.reset(token)


LINK = fields.instance(Link)


def check_covariance(link: Link | LinkGrid, lag_s: float) -> float:
    """Check the arguments of `covariance`, and return the lag."""
    size = math.prod(LINK_OR_GRID.on("link", link).shape)
    remedy = "Use fewer antennas, or correlation() for each end"
    limits.check_memory("The covariance", (size, size), 16, remedy)
    return float(fields.real().on("lag_s", lag_s))


def wave_covariance(waves: Sequence[Wave], lag_s: float) -> Array:
    """Return vec H(0) · vec H(lag)ᴴ of waves that do not fade."""
    if not waves:
        return np.zeros((), complex)
    now = np.asarray(sum(wave.matrix for wave in waves))
    later = sum(wave.matrix * np.exp(2j * np.pi * wave.doppler_hz * lag_s) for wave in waves)
    return np.outer(stacked(now), stacked(np.asarray(later)).conj())


class PreparedModel(ABC):
    """A model on one link. `prepare(model, link)` gives it, and every route reads it.

    Implement `taps`, `realize` and `tap_covariance` for the waves that fade, and add the others
    with `plus`. From the same state of `rng`, `draw`, `taps` and `singular_values` give the same
    channels. It is shared between threads, and is pickled for workers.
    """

    def __init__(self, link: Link) -> None:
        self.link: Link = LINK_OR_GRID.on("link", link)
        self.shape = link.shape

    @abstractmethod
    def taps(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Iterator[Taps]:
        """Yield blocks that add up to the taps of `size` independent trials."""

    @abstractmethod
    def realize(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Fading:
        """Return a batch of realisations, each of which is at any time a trial of `taps`."""

    @abstractmethod
    def tap_covariance(self, index: int, lag_s: float = 0) -> Array:
        """Return E[vec H(t) · vec H(t + lag)ᴴ] of what fades in one tap."""

    @property
    def delays_s(self) -> Array:
        """The delay of each tap, in rising order."""
        return self.link.delays_s

    @property
    def waves(self) -> tuple[Wave, ...]:
        """The parts that do not fade. They add up to the mean."""
        return ()

    @property
    def exact(self) -> bool:
        """Whether no estimate lies beneath `covariance()`."""
        return True

    @property
    def estimated(self) -> bool:
        """Whether an estimate lies beneath the draws themselves."""
        return False

    @property
    def gaussian(self) -> bool:
        """Whether the channel is known to be Gaussian with zero mean."""
        return False

    @property
    def fades(self) -> bool:
        """Whether trials can differ. If they cannot, metrics evaluate one for all."""
        return True

    @property
    def mode_powers(self) -> Array | None:
        """Ω, if a scenario's trials have the singular values of √Ω ∘ `complex_normal(rng=rng)`."""
        return None

    @property
    def members(self) -> tuple[PreparedModel, ...]:
        """On a cell or a network, the model on each of its `links`. Otherwise just itself."""
        return (self,)

    @property
    def cost(self) -> float:
        """The work of one trial, in complex random numbers. It decides whether compiling pays."""
        return math.prod(self.shape)

    def draw(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Array:
        """Return the sum over the taps: shape (size, rx, tx)."""
        channels = np.zeros((size, *self.shape), dtype)
        for block in self.taps(size, rng, dtype):
            shape = (len(channels[block.trials]), len(block.delays_s), *self.shape)
            channels[block.trials] += returned(self, "taps", block.values, shape).sum(axis=1)
        return channels

    def fill(self, channels: Array, rng: np.random.Generator) -> None:
        """Write what `draw` would return into a contiguous array."""
        channels[...] = self.draw(len(channels), rng, channels.dtype)

    def singular_values(
        self, size: int, rng: np.random.Generator, dtype: DTypeLike
    ) -> SingularValues | None:
        """Return the singular values, if there is a shorter way than through `draw`."""
        return None

    def covariance(self, lag_s: float = 0) -> Array:
        """Return E[vec H(0) · vec H(lag)ᴴ] of the sum over the taps, with columns stacked."""
        lag_s, shape = check_covariance(self.link, lag_s), (math.prod(self.shape),) * 2
        total = wave_covariance(self.waves, lag_s)
        for index in range(len(self.delays_s)):
            total = total + returned(
                self, "tap_covariance", self.tap_covariance(index, lag_s), shape
            )
        return total

    def tap_autocovariance(self, index: int, lags_s: Array) -> Array:
        """Return the mean of the diagonal of `tap_covariance` at each of some lags."""
        each = [self.tap_covariance(index, lag).diagonal().mean() for lag in lags_s.tolist()]
        return np.array(each, complex)

    def tap_covariance_between(
        self, index: int, lag_s: float, first_hz: float, second_hz: float
    ) -> Array:
        """Return `tap_covariance` with its two factors at offsets from the carrier.

        Only beam squint makes it another matrix. A model whose taps squint must supply it.
        """
        if (first_hz or second_hz) and self._squints:
            raise UnsupportedLinkError(
                f"{type(self).__name__} has no covariance between frequencies under beam_squint. "
                "Implement tap_covariance_between, or use Rays."
            )
        return self.tap_covariance(index, lag_s)

    @lazy
    def _squints(self) -> bool:
        drawn = self.taps(1, streams.substream(0), complex) if self.link.beam_squint else ()
        return self.fades and any(block.squint for block in drawn)

    def doppler(self, index: int) -> Doppler:
        """Return a tap's Doppler spectrum. Unless it is supplied, it is read off realisations."""
        return Lines([self._specimens.doppler_lines(index)])

    @lazy
    def _specimens(self) -> Fading:
        size = max(8, min(1024, 2**14 // (math.prod(self.shape) * len(self.delays_s))))
        return self.realize(size, streams.substream(0), np.complex128)

    def for_workers(self) -> PreparedModel:
        """Return what is sent to workers. It need answer no more than `draw` and `taps` do."""
        return self

    def scaled(self, gain: complex) -> PreparedModel:
        """Return the model gain · H."""
        return self.transformed(gain)

    def transformed(
        self, left: ArrayLike | None = None, right: ArrayLike | None = None
    ) -> PreparedModel:
        """Return the model left · H · right, for square matrices or numbers."""
        return Changed(self, Sandwich(self.shape, left, right))

    def plus(self, wave: Wave | None, *more: Wave) -> PreparedModel:
        """Return the model with waves added. `None` adds nothing."""
        waves = more if wave is None else (wave, *more)
        return Changed(self, waves=waves) if waves else self


class _Silent(PreparedModel):
    """No waves at all."""

    fades = False

    @override
    def taps(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Iterator[Taps]:
        return iter(())

    @override
    def realize(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Fading:
        return Fading([], self.delays_s, self.shape, size, dtype)

    @override
    def tap_covariance(self, index: int, lag_s: float = 0) -> Array:
        check_covariance(self.link, lag_s)
        return np.zeros((math.prod(self.shape),) * 2, complex)


def sight_alone(link: Link) -> PreparedModel:
    """Return what every model of scattering is on a link where nothing scatters."""
    return _Silent(link).plus(link.direct)


class Changed(PreparedModel):
    """Another prepared model after a linear `change`, and with `waves` added to that.

    It may stand on another `link`, have a `squint` that refuses, or be marked as `estimated`.
    """

    def __init__(
        self,
        inner: PreparedModel,
        change: Sandwich | None = None,
        waves: Sequence[Wave] = (),
        *,
        link: Link | None = None,
        squint: Squint | None = None,
        estimated: bool = False,
    ) -> None:
        super().__init__(link or inner.link)
        self.inner, self._change = inner, change or Sandwich(self.shape, None, None)
        self._added = checked_waves(waves, self.shape, len(inner.delays_s)) if waves else ()
        self._sum = np.asarray(sum(wave.matrix for wave in self._added))
        self._squint, self._estimated = squint, estimated
        self._gain = None if waves else self._change.power_gain

    @override
    def taps(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Iterator[Taps]:
        for block in self.inner.taps(size, rng, dtype):
            yield block._replace(squint=self._squint or block.squint).changed(self._change)
        for wave in self._added:
            fixed = np.broadcast_to(wave.matrix.astype(dtype), (size, 1, *self.shape))
            squint = wave.squint and wave.squint.then(lambda each: each[:, None, None])
            yield Taps(self.delays_s[[wave.tap]], fixed, squint=squint)

    @override
    def realize(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Fading:
        fading = self.inner.realize(size, rng, dtype)
        fading = fading.with_squint(self._squint) if self._squint else fading
        fading = fading.transformed(*self._change.factors)
        return fading.plus(*self._added) if self._added else fading

    @override
    def tap_covariance(self, index: int, lag_s: float = 0) -> Array:
        return self._change.covariance(self.inner.tap_covariance(index, lag_s))

    @override
    def tap_autocovariance(self, index: int, lags_s: Array) -> Array:
        gain = self._change.power_gain
        if gain is None or type(self).tap_covariance is not Changed.tap_covariance:
            return super().tap_autocovariance(index, lags_s)
        return gain * self.inner.tap_autocovariance(index, lags_s)

    @override
    def tap_covariance_between(
        self, index: int, lag_s: float, first_hz: float, second_hz: float
    ) -> Array:
        if not (self.link.beam_squint and (first_hz or second_hz)):
            return self.tap_covariance(index, lag_s)
        if self._squint:
            self._squint.at(np.array([first_hz, second_hz]))  # it refuses
        own = self.inner.tap_covariance_between(index, lag_s, first_hz, second_hz)
        return self._change.covariance(own)

    @property
    @override
    def delays_s(self) -> Array:
        return self.inner.delays_s

    @property
    @override
    def waves(self) -> tuple[Wave, ...]:
        return (*(wave.changed(self._change) for wave in self.inner.waves), *self._added)

    @property
    @override
    def exact(self) -> bool:
        with watching_estimates() as used:  # the product with an estimated mean is one too
            exact = self.inner.exact and (not self._added or bool(self.waves))
        return exact and not (self._estimated or (self._added and used))

    @property
    @override
    def estimated(self) -> bool:
        return self._estimated or self.inner.estimated

    @property
    @override
    def gaussian(self) -> bool:
        return self.inner.gaussian and not self._added

    @property
    @override
    def fades(self) -> bool:
        return self.inner.fades

    @property
    @override
    def mode_powers(self) -> Array | None:
        if self._gain is None or (powers := self.inner.mode_powers) is None:
            return None
        return self._gain * powers

    @property
    @override
    def members(self) -> tuple[PreparedModel, ...]:
        """A cell keeps its users under a change that does not mix their antennas."""
        if isinstance(cell := self.link, LinkGrid):
            users = list(self.inner.members)
            changes = [self._change.within(*place) for place in cell.places()]
            if [c.after for c in changes] == [own.shape for own in users] and not self._added:
                return tuple(map(Changed, users, changes))
        return (self,)

    @property
    @override
    def cost(self) -> float:
        return self.inner.cost

    @override
    def draw(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Array:
        channels = self._change(self.inner.draw(size, rng, dtype))
        return channels + self._sum.astype(dtype) if self._added else channels

    @override
    def fill(self, channels: Array, rng: np.random.Generator) -> None:
        self.inner.fill(channels, rng)
        self._change(channels, out=channels)
        if self._added:
            channels += self._sum.astype(channels.dtype)

    @override
    def singular_values(
        self, size: int, rng: np.random.Generator, dtype: DTypeLike
    ) -> SingularValues | None:
        if self._gain is None or (values := self.inner.singular_values(size, rng, dtype)) is None:
            return None
        return values if self._gain == 1 else singular.Scaled(values, self._gain)

    @override
    def covariance(self, lag_s: float = 0) -> Array:
        if self._estimated:
            note_estimate()
        matrix = self._change.covariance(self.inner.covariance(lag_s))
        if not self._added:
            return matrix
        before = (waves := self.waves)[: -len(self._added)]
        return np.asarray(matrix + (wave_covariance(waves, lag_s) - wave_covariance(before, lag_s)))

    @override
    def doppler(self, index: int) -> Doppler:
        # Unless all waves gain alike, the factors weight their shifts anew.
        return self.inner.doppler(index) if self._change.power_gain else super().doppler(index)

    @override
    def for_workers(self) -> PreparedModel:
        light = copy.copy(self)
        vars(light).update(link=None, inner=self.inner.for_workers())
        return light
