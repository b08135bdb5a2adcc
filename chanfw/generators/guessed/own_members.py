"""A prepared model together with what its generator says through members of its own."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike
from typing_extensions import override

from chanfw.base import Array, ContractError, brief, lazy, returned, warn
from chanfw.fading.fading import Fading
from chanfw.generators.guessed import statistics
from chanfw.generators.prepared import (
    Changed,
    PreparedModel,
    check_covariance,
    note_estimate,
    watching_estimates,
)
from chanfw.link.link import Link
from chanfw.link.motion import Doppler
from chanfw.link.views import Wave
from chanfw.numerics import streams


def declared_covariance(model: Any, link: Link, lag_s: float = 0) -> Array:
    """Return what a generator's own `covariance` gives, checked."""
    lag_s, size = check_covariance(link, lag_s), math.prod(link.shape)
    given = model.covariance(link, lag_s) if lag_s else model.covariance(link)
    return returned(model, "covariance", given, (size, size))


def declared_fading(
    model: Any, link: Link, size: int, rng: np.random.Generator, dtype: DTypeLike
) -> Fading:
    """Return what a generator's own `realize` gives, checked."""
    fading = model.realize(link, size=size, rng=rng, dtype=dtype)
    if not (isinstance(fading, Fading) and (fading.size, *fading.shape) == (size, *link.shape)):
        raise ContractError(
            f"{type(model).__name__}.realize returned {brief(fading)}. Return a Fading of shape "
            f"{link.shape} and size {size}."
        )
    return fading


class Declared(Changed):
    """Lets a generator's own `covariance` and `realize` answer for their routes."""

    def __init__(self, inner: PreparedModel, model: Any, own: frozenset[str]) -> None:
        super().__init__(inner)
        self._model, self._own = model, own

    @override
    def realize(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Fading:
        if "realize" in self._own:
            return declared_fading(self._model, self.link, size, rng, dtype)
        return self.inner.realize(size, rng, dtype)

    @property
    @override
    def waves(self) -> tuple[Wave, ...]:
        waves = self.inner.waves
        if "realize" in self._own and self.link.moving and any(not w.doppler_hz for w in waves):
            self._compared  # noqa: B018 - reading it warns
        return waves

    @lazy
    def _compared(self) -> bool:
        """Say so, once, if the realisations move a mean that the draws can only show as still."""
        size = max(32, min(256, 2**14 // (math.prod(self.shape) * len(self.delays_s))))
        try:
            fading = self.realize(size, streams.substream(0), np.complex128)
        except Exception:  # it raises again for those who need its realisations
            return False
        if not statistics.mean_follows(fading, self.inner.waves):
            warn(
                f"{type(self._model).__name__}.realize moves its mean in time, but wrappers such "
                "as Separable, and a cell's covariance, take that mean as still. Implement "
                "on_link, and add each moving wave with plus."
            )
        return True

    @override
    def covariance(self, lag_s: float = 0) -> Array:
        if "covariance" in self._own:
            return declared_covariance(self._model, self.link, lag_s)
        if not (check_covariance(self.link, lag_s) and self.link.moving):
            return self.inner.covariance()
        note_estimate()
        return statistics.realised_moment(self._model, self.link, lag_s)

    @override
    def tap_covariance(self, index: int, lag_s: float = 0) -> Array:
        if "realize" in self._own and lag_s:
            note_estimate()
            return self.inner.tap_covariance(index) * self.doppler(index).autocorrelation(lag_s)
        return self.inner.tap_covariance(index, lag_s)

    @override
    def doppler(self, index: int) -> Doppler:
        if "realize" not in self._own:
            return self.inner.doppler(index)
        return PreparedModel.doppler(self._scattered, index)

    @override
    def for_workers(self) -> PreparedModel:
        return self.inner.for_workers()

    @lazy
    def _scattered(self) -> PreparedModel:
        """The same with no line of sight, which a plugin's realisation does not mark as fixed."""
        twin = Declared(self.inner, self._model, self._own)
        twin.link = self.link.replace(line_of_sight=None)
        return twin

    @lazy
    @override
    def exact(self) -> bool:
        if "covariance" not in self._own:
            return self.inner.exact
        with watching_estimates() as used:
            self.covariance()
        return not (used or self.estimated)
