"""What draws with fixed seeds show of a model that says nothing else about itself."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from chanfw.link.link import Link
from chanfw.numerics import streams
from chanfw.numerics.hermitian import stacked
from chanfw.numerics.phasors import phasor
from chanfw.numerics.threads import blocks
from chanfw.prepared import estimates
from chanfw.values import Array

_SIGMAS = 5.5


def probe_size(link: Link) -> int:
    """Return how many draws a quick look takes."""
    return max(64, min(2048, 2**19 // math.prod(link.shape)))


def probe(model: Any, link: Link) -> Array:
    """Return the draws for a quick look."""
    channels: Array = model.sample(link, probe_size(link), rng=0)
    return channels


def _batches(numbers_each: int, numbers: int) -> Iterator[tuple[int, np.random.Generator]]:
    for index, part in enumerate(blocks(estimates.TRIALS, numbers // numbers_each)):
        yield part.stop - part.start, streams.substream(0, index)


def _many(model: Any, link: Link) -> Iterator[Array]:
    for size, rng in _batches(math.prod(link.shape), 2**21):
        yield model.sample(link, size, rng=rng)


def second_moment(model: Any, link: Link) -> Array:
    """Estimate E[vec H · vec Hᴴ] from draws."""
    sums = (vectors.T @ vectors.conj() for vectors in map(stacked, _many(model, link)))
    return np.asarray(sum(sums) / estimates.TRIALS)


def realised_moment(model: Any, link: Link, lag_s: float, *, by_tap: bool = False) -> Array:
    """Estimate E[vec H(0) · vec H(lag)ᴴ] from realisations: of their sum, or of each tap."""
    total: Array = np.zeros(())
    for size, rng in _batches(math.prod(link.shape), 2**14):
        taps = stacked(model.realize(link, size=size, rng=rng).at([0, lag_s]))
        now, later = (taps if by_tap else taps.sum(axis=2, keepdims=True)).transpose(1, 2, 3, 0)
        total = total + now @ later.conj().swapaxes(1, 2)
    return (total if by_tap else total[0]) / estimates.TRIALS


def other_mean(model: Any, link: Link, expected: Array | float, *, thorough: bool) -> Array | None:
    """Estimate the mean of the draws, unless chance explains its distance from the expected one."""

    def look(batches: Iterator[Array]) -> Array | None:
        count, first, second = 0, np.zeros(link.shape, complex), np.zeros(link.shape)
        for channels in batches:
            count += len(channels)
            first += (channels - expected).sum(axis=0)
            second += (abs(channels - expected) ** 2).sum(axis=0)
        offset = first / count
        error = np.sqrt((second / count - abs(offset) ** 2).clip(0) / count)
        return offset + expected if (abs(offset) > _SIGMAS * error + 1e-12).any() else None

    if thorough or look(iter([probe(model, link)])) is not None:
        return look(_many(model, link))
    return None


def made_gaussian(channels: Array) -> Array:
    """Return as many Gaussian matrices of the same mean and covariance: sums at random phases."""
    mean, turns = channels.mean(axis=0), streams.substream(0).random((len(channels), 1, 1))
    return np.asarray(mean + np.fft.fft((channels - mean) * phasor(turns), axis=0, norm="ortho"))


def _features(channels: Array, floor: float) -> Array:
    """Return logarithms that show the total power, the fading of the entries, and the rank."""
    tall = channels if channels.shape[1] >= channels.shape[2] else channels.swapaxes(1, 2)
    powers, gram = abs(tall) ** 2 + floor, abs(tall.conj().swapaxes(1, 2) @ tall) ** 2 + floor**2
    total = np.log(powers.mean(axis=(1, 2)))
    rank = np.log(gram.mean(axis=(1, 2))) - 2 * total
    return np.stack([total, np.log(powers).mean(axis=(1, 2)), rank])


def differ(first: Array, second: Array) -> bool:
    """Tell whether two equally large samples of channels are clearly of other distributions."""
    floor = 1e-4 * float(np.mean(abs(first) ** 2)) + 1e-100
    ours, theirs = _features(first, floor), _features(second, floor)
    error = np.sqrt((ours.var(axis=1) + theirs.var(axis=1)) / len(first))
    return bool((abs(ours.mean(axis=1) - theirs.mean(axis=1)) > _SIGMAS * error + 1e-3).any())
