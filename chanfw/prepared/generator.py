"""The `ChannelGenerator` contract."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import DTypeLike

from chanfw import fields, limits
from chanfw.errors import ChanfwError, warn
from chanfw.fading.fading import Fading, matrix_waves
from chanfw.fading.sinusoids import Part
from chanfw.link.link import Link
from chanfw.link.motion import tap_autocorrelation, tap_shifts
from chanfw.numerics import backend, streams
from chanfw.numerics.hermitian import stacked
from chanfw.numerics.phasors import phasor
from chanfw.numerics.streams import Seed
from chanfw.numerics.threads import blocks, for_each, single_blas
from chanfw.prepared.model import Sampler, chunk_length
from chanfw.values import Array, Component, returned, supplies

LINK = fields.instance(Link)
SINUSOIDS = 64  # in each fading process
_ESTIMATE_TRIALS = 100_000


class ChannelGenerator(Component, ABC):
    """A channel model.

    Implement `draw`. You may supply `covariance`, `realize`, and a class method `fit(channels)`.
    Honour every part of the link, or raise `UnsupportedLinkError` to say which you cannot.
    """

    kind: ClassVar[str] = "generator"

    @abstractmethod
    def draw(self, link: Link, size: int, rng: np.random.Generator) -> Array:
        """Return `size` independent channel matrices, summed over taps: shape (size, rx, tx)."""

    def sample(
        self, link: Link, size: int, *, rng: Seed = None, dtype: DTypeLike = np.complex128
    ) -> Array:
        """Draw `size` matrices on all cores, and check them: shape (size, rx, tx)."""
        size = fields.integer(0).on("size", size)
        precision = backend.complex_dtype(dtype)
        shape = (size, *LINK.on("link", link).shape)
        remedy = "Draw it in parts, or use a Scenario, which keeps only summaries"
        limits.check_memory("The sample", shape, precision.itemsize, remedy)
        seed, sampler = streams.root_seed(rng), self._sampler(link)
        channels = np.empty(shape, precision)

        def fill(item: tuple[int, slice]) -> None:
            index, part = item
            sampler.fill(channels[part], streams.substream(seed, index))

        with backend.job(size * sampler.cost):
            for_each(fill, list(enumerate(blocks(size, chunk_length(link.shape)))))
        return channels

    def covariance(self, link: Link, lag_s: float = 0) -> Array:
        """Return E[vec H(t) · vec H(t + lag)ᴴ], with columns stacked.

        Unless a generator supplies it, it is estimated from 100,000 draws with a fixed seed.
        """
        lag_s = check_covariance(link, lag_s)
        if not lag_s or not (link.doppler_hz or link.tx_doppler_hz):
            return self._estimate(link, 0)
        if supplies(self, "realize", "draw"):
            return self._estimate(link, lag_s)
        total = direct_covariance(link, lag_s)
        for tap in link._taps:
            if tap.power:
                flat = checked_covariance(self, link._only(tap))
                total = total + tap.power * tap_autocorrelation(link, tap, lag_s) * flat
        return total

    def realize(
        self,
        link: Link,
        *,
        size: int | None = None,
        rng: Seed = None,
        dtype: DTypeLike = np.complex128,
    ) -> Fading:
        """Draw the channel as a function of time; `size` adds a leading batch axis.

        Unless a generator supplies it, each tap is one draw on a still link. On a moving link it
        is a sum of 64 draws that turn at different Doppler shifts, which keeps the covariance
        and makes the distribution nearly Gaussian.
        """
        size = fields.integer(1, optional=True).on("size", size)
        precision, source = backend.complex_dtype(dtype), streams.generator(rng)
        fade = type(self)._fade if supplies(self, "_fade", "draw") else ChannelGenerator._fade
        with single_blas():
            delays, parts = fade(self, LINK.on("link", link), size or 1, source, precision)
        if link._direct is not None:
            parts.append(fixed_part(*link._direct, size or 1, precision))
        return Fading(parts, delays, link.shape, size, precision)

    def parameter_count(self) -> int | None:
        """Return how many real numbers were fitted to data, if that is known."""
        return None

    def _estimate(self, link: Link, lag_s: float) -> Array:
        size = math.prod(link.shape)
        total = np.zeros((size, size), complex)
        for index, part in enumerate(blocks(_ESTIMATE_TRIALS, (2**14 if lag_s else 2**21) // size)):
            count, rng = part.stop - part.start, streams.substream(0, index)
            if lag_s:
                now, later = stacked(
                    self.realize(link, size=count, rng=rng).at([0, lag_s]).sum(2)
                ).swapaxes(0, 1)
            else:
                now = later = stacked(self.sample(link, count, rng=rng))
            total += now.T @ later.conj()
        return total / _ESTIMATE_TRIALS

    def _prepare(self, link: Link) -> Sampler:
        return _ByDraw(self, link)

    def _sampler(self, link: Link) -> Sampler:
        """Return the sampler for a link. The last one is kept, for calls in a loop."""
        if not supplies(self, "_prepare", "draw"):
            return _ByDraw(self, link)
        return self._prepared(link)

    def _prepared(self, link: Link) -> Sampler:
        last: tuple[Link, Sampler] | None = vars(self).get("_last")
        if last is None or last[0] is not link:
            with single_blas():
                last = vars(self)["_last"] = link, self._prepare(link)
        return last[1]

    def _warn_unless_rayleigh(self, link: Link) -> None:
        """Say so, once, if a sum of draws would have another distribution than one draw."""
        vars(self)["_compared"] = True
        powers = abs(self.sample(link, 2000, rng=0)[:, 0, 0]) ** 2
        if powers.any() and abs((ratio := (powers**2).mean() / powers.mean() ** 2) - 2) > 0.4:
            warn(
                f"{type(self).__name__} is not Rayleigh (E|h|⁴ is {ratio:.2g} times the squared "
                "power, not 2), but its fading in time will be. Give it a realize method."
            )

    def _fade(
        self, link: Link, size: int, rng: np.random.Generator, dtype: DTypeLike
    ) -> tuple[Array, list[Part]]:
        """Return the delays and the scattered parts of a realisation."""
        count = sinusoid_count(link)
        check_realization((size, len(link._taps), count, *link.shape))
        parts: list[Part] = []
        if count > 1 and "_compared" not in vars(self):
            self._warn_unless_rayleigh(link._only(max(link._taps, key=lambda tap: tap.power)))
        for index, tap in enumerate(link._taps):
            if tap.power:
                draws = self.sample(link._only(tap), size * count, rng=rng, dtype=dtype)
                gains = draws.reshape(size, count, -1) * math.sqrt(tap.power / count)
                if count > 1:
                    gains *= phasor(rng.random((size, count, 1)), dtype)
                parts.append(matrix_waves(index, tap_shifts(link, tap, (size, count), rng), gains))
        return link.delays_s, parts


class _ByDraw(Sampler):
    """The sampler of a generator that has only `draw`."""

    def __init__(self, generator: ChannelGenerator, link: Link) -> None:
        self.shape = link.shape
        self._generator, self._link = generator, link

    def draw(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Array:
        channels = self._generator.draw(self._link, size, rng)
        return returned(self._generator, "draw", channels, (size, *self.shape)).astype(
            dtype, copy=False
        )

    def taps(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> tuple[Array, Array]:
        if len(self._link.delays_s) == 1 and not supplies(self._generator, "realize", "draw"):
            return super().taps(size, rng, dtype)
        still = self._link.replace(doppler_hz=0, tx_doppler_hz=0)
        fading = self._generator.realize(still, size=size, rng=rng, dtype=dtype)
        return fading.delays_s, fading.at([0])[:, 0]


class PreparedGenerator(ChannelGenerator):
    """A generator that does the work which depends only on the link once, in `_prepare`."""

    def draw(self, link: Link, size: int, rng: np.random.Generator) -> Array:
        """Return `size` independent channel matrices, summed over taps: shape (size, rx, tx)."""
        return self._prepared(link).draw(size, rng, np.complex128)


def sinusoid_count(link: Link) -> int:
    """Return how many sinusoids a process needs: one if nothing moves."""
    return SINUSOIDS if link.doppler_hz or link.tx_doppler_hz else 1


def check_realization(shape: tuple[int, ...]) -> None:
    """Refuse a realisation whose sinusoids would not fit into memory."""
    limits.check_memory("The realisation", shape, 16, "Use a smaller size")


def check_covariance(link: Link, lag_s: float) -> float:
    """Check the arguments of `covariance`, and return the lag."""
    size = math.prod(LINK.on("link", link).shape)
    remedy = "Use fewer antennas, or correlation() for each end"
    limits.check_memory("The covariance", (size, size), 16, remedy)
    return float(fields.real().on("lag_s", lag_s))


def checked_covariance(generator: ChannelGenerator, link: Link) -> Array:
    """Return a generator's covariance at no lag: the declared one, checked, or an estimate."""
    check_covariance(link, 0)
    if not supplies(generator, "covariance", "draw"):
        return generator._estimate(link, 0)
    size = math.prod(link.shape)
    return returned(generator, "covariance", generator.covariance(link), (size, size))


def direct_covariance(link: Link, lag_s: float) -> Array:
    """Return the line of sight's part of the covariance."""
    if link._direct is None:
        return np.zeros((), complex)
    matrix, shift = link._direct
    return np.asarray(
        np.outer(stacked(matrix), stacked(matrix).conj()) * np.exp(-2j * np.pi * shift * lag_s)
    )


def fixed_part(matrix: Array, shift: float, size: int, dtype: DTypeLike) -> Part:
    """Return one wave in the first tap that is the same in all realisations of a batch."""
    gains = np.broadcast_to(matrix.astype(dtype).ravel(), (size, 1, matrix.size))
    return matrix_waves(0, np.full((size, 1), shift), gains)


def check_shape(name: str, given: tuple[int, ...], link: Link) -> None:
    """Refuse a model that was made for other antenna counts than the link's."""
    if given != link.shape:
        raise ChanfwError(
            f"{name} is for {given[0]} rx x {given[1]} tx antennas, but the link has "
            f"{link.shape[0]} x {link.shape[1]}. Give arrays of matching sizes."
        )
