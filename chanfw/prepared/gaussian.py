"""The base of all models whose scattered part is Gaussian."""

import math
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.typing import DTypeLike

from chanfw.errors import ContractError, brief
from chanfw.fading.fading import matrix_waves
from chanfw.fading.sinusoids import Part, Processes
from chanfw.link.link import Link
from chanfw.link.motion import tap_autocorrelation, tap_shifts
from chanfw.numerics import singular, streams
from chanfw.numerics.hermitian import stacked
from chanfw.prepared.generator import (
    SINUSOIDS,
    PreparedGenerator,
    check_covariance,
    check_realization,
    direct_covariance,
    sinusoid_count,
)
from chanfw.prepared.model import Sampler, WithFixedPart
from chanfw.prepared.modes import Mixer, Modes
from chanfw.values import Array

_JOINT = 256  # up to this many entries, several terms are drawn as one


class GaussianGenerator(PreparedGenerator):
    """A model that is known by its `Modes`. Implement `modes` in place of `draw`.

    Delays, the line of sight, the covariance, fading in time (separable from space), exact
    metrics and the fastest kernels then come from this class.
    """

    @abstractmethod
    def modes(self, link: Link) -> Sequence[Modes]:
        """Return the independent terms of one tap, given as a flat link with no line of sight."""

    def covariance(self, link: Link, lag_s: float = 0) -> Array:
        """Return E[vec H(t) · vec H(t + lag)ᴴ], with columns stacked."""
        lag_s = check_covariance(link, lag_s)
        total = direct_covariance(link, lag_s)
        for index, mixer in self._mixers(link):
            decay = tap_autocorrelation(link, link._taps[index], lag_s)
            total = total + decay * mixer.modes._covariance()
        return total

    def _mixers(self, link: Link) -> list[tuple[int, Mixer]]:
        last: tuple[Link, list[tuple[int, Mixer]]] | None = vars(self).get("_last_mixers")
        if last is not None and last[0] is link:
            return last[1]
        found = []
        for index, tap in enumerate(link._taps):
            for modes in self._checked_modes(link._only(tap)) if tap.power else ():
                found.append((index, Mixer(modes._scaled(tap.power), link.shape)))
        vars(self)["_last_mixers"] = link, found
        return found

    def _checked_modes(self, link: Link) -> Sequence[Modes]:
        found, place = self.modes(link), f"{type(self).__name__}.modes"
        if not (isinstance(found, Sequence) and found and all(isinstance(m, Modes) for m in found)):
            raise ContractError(f"{place} returned {brief(found)}. Return a list of Modes.")
        for modes in found:
            lengths = (len(modes.rx),) if modes.tx is None else (len(modes.rx), len(modes.tx))
            if lengths not in (link.shape, (math.prod(link.shape),)):
                raise ContractError(f"{place} has bases of length {lengths}. Match {link.shape}.")
        return found

    def _prepare(self, link: Link) -> Sampler:
        scattered = _GaussianSampler(self._mixers(link), link)
        return scattered if link._direct is None else WithFixedPart(scattered, link._direct[0])

    def _fade(
        self, link: Link, size: int, rng: np.random.Generator, dtype: DTypeLike
    ) -> tuple[Array, list[Part]]:
        mixers, moving = self._mixers(link), sinusoid_count(link) > 1
        processes = sum(mixer.amplitude.size for _, mixer in mixers)
        check_realization(
            (size, processes, SINUSOIDS) if moving else (size, len(mixers), *link.shape)
        )
        parts: list[Part] = []
        for index, mixer in mixers:
            if moving:
                shape = (size, mixer.amplitude.size, SINUSOIDS)
                shifts = tap_shifts(link, link._taps[index], shape, rng)
                parts.append(Processes(index, shifts, rng.random(shape), mixer))
            else:
                gains = _draw(mixer, size, rng, dtype).reshape(size, 1, -1)
                parts.append(matrix_waves(index, np.zeros((size, 1)), gains))
        return link.delays_s, parts


def _draw(mixer: Mixer, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Array:
    mixer.fill(channels := np.empty((size, *mixer.shape), dtype), rng)
    return channels


class _GaussianSampler(Sampler):
    gaussian = True

    def __init__(self, mixers: list[tuple[int, Mixer]], link: Link) -> None:
        self.shape, self._delays, self._terms = link.shape, link.delays_s, mixers
        self._mixers = [mixer for _, mixer in mixers]
        if len(mixers) > 1 and math.prod(link.shape) <= _JOINT:
            covariance = np.asarray(sum(mixer.modes._covariance() for mixer in self._mixers))
            self._mixers = [Mixer(Modes.joint(covariance), link.shape)]
        elif len(mixers) == 1 and self._mixers[0].modes._unitary:
            self.mode_powers = self._mixers[0].modes.powers

    @property
    def cost(self) -> float:
        return max(super().cost, sum(mixer.amplitude.size for mixer in self._mixers))

    def draw(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Array:
        self.fill(channels := np.empty((size, *self.shape), dtype), rng)
        return channels

    def fill(self, channels: Array, rng: np.random.Generator) -> None:
        self._mixers[0].fill(channels, rng)
        for mixer in self._mixers[1:]:
            channels += _draw(mixer, len(channels), rng, channels.dtype)

    def singular_values(
        self, size: int, rng: np.random.Generator, dtype: DTypeLike
    ) -> singular.SingularValues | None:
        if self.mode_powers is None:
            return None
        return singular.of_normals(streams.new_key(rng), self._mixers[0].amplitude, size, dtype)

    @cached_property
    def _regressions(self) -> list[Array]:
        """For each term, the matrix that predicts its vec H from that of the sum."""
        joint = self._mixers[0].modes
        inverse = (joint.rx / joint.powers.T.clip(1e-300)) @ joint.rx.conj().T
        return [mixer.modes._covariance() @ inverse for _, mixer in self._terms]

    def taps(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> tuple[Array, Array]:
        joint = len(self._mixers) < len(self._terms)
        total = self.draw(size, rng, dtype) if joint else None
        taps = np.zeros((size, len(self._delays), *self.shape), dtype)
        for index, mixer in self._terms:
            taps[:, index] += _draw(mixer, size, rng, dtype)
        if total is not None:
            # Condition the free draws on the sum that `draw` gives, so all metrics see one channel.
            missing = stacked(total - taps.sum(axis=1))
            for (index, _), regression in zip(self._terms, self._regressions, strict=True):
                taps[:, index] += (
                    (missing @ regression.T).reshape(size, *self.shape[::-1]).swapaxes(1, 2)
                )
        return self._delays, taps
