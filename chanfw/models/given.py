"""Given matrices as a model, and the model to which given waves are added."""

import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike
from typing_extensions import override

from chanfw.base import Array
from chanfw.fading.fading import Fading
from chanfw.generators.prepared import PreparedModel, check_covariance
from chanfw.generators.taps import Taps, still_fading
from chanfw.link.link import Link
from chanfw.link.views import Wave
from chanfw.numerics.hermitian import sample_covariance


class Resampled(PreparedModel):
    """Matrices (samples, rx, tx) that are picked at random, on a link that is flat and still."""

    def __init__(self, link: Link, channels: Array) -> None:
        super().__init__(link)
        self._channels = channels

    @override
    def taps(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Iterator[Taps]:
        picked = self._channels[rng.integers(len(self._channels), size=size)]
        yield Taps(self.delays_s, picked.astype(dtype, copy=False)[:, None])

    @override
    def realize(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Fading:
        return still_fading(self.link, self.delays_s, self.taps(size, rng, dtype), size, dtype)

    @property
    @override
    def waves(self) -> tuple[Wave, ...]:
        return (Wave(self._channels.mean(axis=0)),)

    @override
    def tap_covariance(self, index: int, lag_s: float = 0) -> Array:
        return sample_covariance(self._channels - self._channels.mean(axis=0))


class Silent(PreparedModel):
    """A channel of zeros."""

    @override
    def taps(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Iterator[Taps]:
        yield Taps(self.delays_s[:1], np.zeros((size, 1, *self.shape), dtype))

    @override
    def realize(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Fading:
        return Fading([], self.delays_s, self.shape, size, dtype)

    @override
    def tap_covariance(self, index: int, lag_s: float = 0) -> Array:
        return self.covariance(lag_s)

    @override
    def covariance(self, lag_s: float = 0) -> Array:
        check_covariance(self.link, lag_s)
        return np.zeros((math.prod(self.shape),) * 2, complex)
