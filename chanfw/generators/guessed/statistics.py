"""What draws with fixed seeds show of a model that says nothing else about itself."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from chanfw.base import Array, lazy
from chanfw.fading.fading import Fading
from chanfw.generators.prepared import ESTIMATE_TRIALS
from chanfw.link.link import Link
from chanfw.link.views import Wave
from chanfw.numerics import streams
from chanfw.numerics.backend import blocks
from chanfw.numerics.hermitian import stacked
from chanfw.numerics.phasors import phasor

_SIGMAS = 5.5

_LEVELS = np.array([0.05, 0.3, 1, 2, 4])  # of the mean power, at which distributions are compared


def probe_size(link: Link) -> int:
    """Return how many draws a quick look takes."""
    entries = math.prod(link.shape)
    return max(64, min(8192, 2**16 // entries), min(2048, 2**19 // entries))


def probe(model: Any, link: Link) -> Array:
    """Return the draws for a quick look."""
    channels: Array = model.sample(link, probe_size(link), rng=0)
    return channels


def _batches(numbers_each: int, numbers: int) -> Iterator[tuple[int, np.random.Generator]]:
    for index, part in enumerate(blocks(ESTIMATE_TRIALS, numbers // numbers_each)):
        yield part.stop - part.start, streams.substream(0, index)


class _Sums(NamedTuple):
    """The mean of some draws, its standard error, and perhaps the mean of vec H · vec Hᴴ."""

    mean: Array
    error: Array
    moment: Array | None

    def depart_from(self, expected: Array | float) -> bool:
        return bool((abs(self.mean - expected) > _SIGMAS * self.error + 1e-12).any())


def _summed(batches: Iterable[Array], *, moment: bool) -> _Sums:
    count, totals = 0, [np.zeros(())] * 3
    for channels in batches:
        count, vectors = count + len(channels), stacked(channels)
        products = vectors.T @ vectors.conj() if moment else 0
        sums = channels.sum(axis=0), (abs(channels) ** 2).sum(axis=0), products
        totals = [total + each for total, each in zip(totals, sums, strict=True)]
    mean, power, products = (total / count for total in totals)
    error = np.sqrt((power - abs(mean) ** 2).clip(1e-15 * power) / count)
    return _Sums(mean, error, products if moment else None)


class Survey:
    """Estimates of a model's moments on one link, each made when it is first needed."""

    def __init__(self, model: Any, link: Link) -> None:
        self._model, self._link = model, link
        self._long: _Sums | None = None

    @lazy
    def _quick(self) -> _Sums:
        return _summed([probe(self._model, self._link)], moment=False)

    def _thorough(self, *, moment: bool) -> _Sums:
        if self._long is None or (moment and self._long.moment is None):
            entries = math.prod(self._link.shape)
            batches = _batches(entries, 2**21)
            draws = (self._model.sample(self._link, size, rng=rng) for size, rng in batches)
            self._long = _summed(draws, moment=moment or entries <= 64)
        return self._long

    def moment(self) -> Array:
        """Return E[vec H · vec Hᴴ]."""
        return np.array(self._thorough(moment=True).moment)

    @property
    def slack(self) -> Array:
        """How far chance can move each entry of the mean."""
        return _SIGMAS * self._thorough(moment=False).error + 1e-12

    def other_mean(self, expected: Array | float = 0, *, thorough: bool = False) -> Array | None:
        """Return the mean, unless chance explains its distance from the expected one."""
        if not (thorough or self._quick.depart_from(expected)):
            return None
        sums = self._thorough(moment=False)
        return sums.mean if sums.depart_from(expected) else None


def realised_moment(model: Any, link: Link, lag_s: float, *, by_tap: bool = False) -> Array:
    """Estimate E[vec H(0) · vec H(lag)ᴴ] from realisations: of their sum, or of each tap."""
    total: Array = np.zeros(())
    for size, rng in _batches(math.prod(link.shape), 2**14):
        taps = stacked(model.realize(link, size=size, rng=rng).at([0, lag_s], carrier=True))
        now, later = (taps if by_tap else taps.sum(axis=2, keepdims=True)).transpose(1, 2, 3, 0)
        total = total + now @ later.conj().swapaxes(1, 2)
    return (total if by_tap else total[0]) / ESTIMATE_TRIALS


def mean_follows(fading: Fading, waves: Sequence[Wave]) -> bool:
    """Tell whether the mean of many realisations changes in time as these waves do."""
    lag = 0.37 / (fading.max_doppler_hz or 1)
    now, later = fading.at([0, lag], carrier=True).sum(axis=2).swapaxes(0, 1)
    change = sum(w.matrix * (np.exp(2j * np.pi * w.doppler_hz * lag) - 1) for w in waves)
    found = _summed([later - now], moment=False)
    slack = 1e-3 * np.sqrt(np.mean(abs(now) ** 2))  # the waves may be estimates themselves
    return not found._replace(error=found.error + slack).depart_from(change)


def is_gaussian(channels: Array) -> bool:
    """Tell whether draws look like their sums at random phases, which are Gaussian."""
    mean, turns = channels.mean(axis=0), streams.substream(0).random((len(channels), 1, 1))
    sums = np.fft.fft((channels - mean) * phasor(turns), axis=0, norm="ortho")
    return not differ(channels, mean + sums)


def _features(channels: Array, floor: float, usual: Array) -> Array:
    """Return what shows the total power, the rank, and how entries of `usual` powers fade."""
    shares = abs(channels) ** 2 / (usual + floor)
    above = [(shares > level).mean(axis=(1, 2)) for level in _LEVELS * 1.001]
    tall = channels if channels.shape[1] >= channels.shape[2] else channels.swapaxes(1, 2)
    powers, gram = abs(tall) ** 2 + floor, abs(tall.conj().swapaxes(1, 2) @ tall) ** 2 + floor**2
    total = np.log(powers.mean(axis=(1, 2)))
    rank = np.log(gram.mean(axis=(1, 2))) - 2 * total
    spread = (shares.mean(axis=(1, 2)) - 1) ** 2
    return np.stack([total, np.log(powers).mean(axis=(1, 2)), rank, spread.clip(max=4), *above])


def differ(first: Array, second: Array) -> bool:
    """Tell whether two equally large samples of channels are clearly of other distributions."""
    power = float(np.mean(abs(first) ** 2))
    for centre in (0, first.mean(axis=0)):  # a strong mean would hide what fades
        floor = 1e-3 * float(np.mean(abs(first - centre) ** 2)) + 1e-12 * power + 1e-100
        usual = np.mean(abs(first - centre) ** 2, axis=0)
        ours, theirs = (_features(each - centre, floor, usual) for each in (first, second))
        error = np.sqrt((ours.var(axis=1) + theirs.var(axis=1)) / len(first))
        if (abs(ours.mean(axis=1) - theirs.mean(axis=1)) > _SIGMAS * error + 5e-3).any():
            return True
    return False
