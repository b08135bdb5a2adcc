"""Models whose scattered part is Gaussian."""

from __future__ import annotations

import copy
import math
from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np
from numpy.typing import DTypeLike
from typing_extensions import override

from chanfw.base import Array, ChanfwError, ContractError, brief, lazy
from chanfw.fading.fading import Fading
from chanfw.fading.lines import Part
from chanfw.fading.sinusoids import SINUSOIDS, Processes, matrix_waves
from chanfw.generators.generator import PreparedGenerator
from chanfw.generators.guard import at_carrier
from chanfw.generators.modes import Mixer, Modes
from chanfw.generators.prepared import Changed, PreparedModel, check_covariance, sight_alone
from chanfw.generators.taps import Taps, check_realization
from chanfw.link.link import Link
from chanfw.link.motion import Doppler, Motion
from chanfw.numerics import singular, streams
from chanfw.numerics.backend import single_blas
from chanfw.numerics.hermitian import stacked, unstacked

_JOINT = 256  # up to this many entries, several terms are drawn as one


class GaussianGenerator(PreparedGenerator):
    """A model that is known by its `Modes`. Implement `modes` in place of `draw`.

    Delays, the line of sight, the covariance, fading in time (separable from space), exact
    metrics and the fastest kernels then come from this class. Of beam squint it has that of the
    line of sight, where the scattering is white; otherwise it refuses other frequencies.
    """

    handles: ClassVar[tuple[str, ...]] = ("beam_squint",)

    @abstractmethod
    def modes(self, link: Link) -> Sequence[Modes]:
        """Return the independent terms of one tap, given as a flat link with no line of sight."""

    @override
    def on_link(self, link: Link) -> PreparedModel:
        """Return the `modes` of each tap, and the line of sight."""
        if not link.scatters:
            return sight_alone(link)
        terms = [
            [m.scaled(tap.power) for m in self._checked_modes(link.flat(tap))] if tap.power else []
            for tap in link.taps
        ]
        scattered: PreparedModel = PreparedGaussian(link, terms)
        if link.beam_squint and not _is_white(link, terms):
            scattered = Changed(scattered, squint=at_carrier(self, link))
        return scattered.plus(link.direct)

    def _checked_modes(self, link: Link) -> Sequence[Modes]:
        found, place = self.modes(link), f"{type(self).__name__}.modes"
        if not (isinstance(found, Sequence) and found and all(isinstance(m, Modes) for m in found)):
            raise ContractError(f"{place} returned {brief(found)}. Return a list of Modes.")
        for modes in found:
            lengths = (len(modes.rx),) if modes.tx is None else (len(modes.rx), len(modes.tx))
            if lengths not in (link.shape, (math.prod(link.shape),)):
                raise ContractError(f"{place} has bases of length {lengths}. Match {link.shape}.")
        return found


def _is_white(link: Link, terms: Sequence[Sequence[Modes]]) -> bool:
    """Tell whether all entries fade alike and apart, and so at every frequency."""
    spectra = (end.spectrum(c) for end in link.ends if end.steering.reach for c in link.clusters)
    return all(spectrum is None for spectrum in spectra) and all(
        m.unitary and m.powers.shape == link.shape and np.ptp(m.powers) <= 1e-12 * m.powers.max()
        for own in terms
        for m in own
    )


class PreparedGaussian(PreparedModel):
    """Independent Gaussian `terms` in each tap, with the delays and Doppler spectra of the link.

    With `like`, they are those of that model instead.
    """

    gaussian = True

    def __init__(
        self, link: Link, terms: Sequence[Sequence[Modes]], *, like: PreparedModel | None = None
    ) -> None:
        super().__init__(link)
        self._like, self._delays = like, (like or link).delays_s
        if len(terms) != len(self.delays_s) or not any(terms):
            raise ChanfwError(
                f"terms has {len(terms)} lists. Give one of Modes for each of the "
                f"{len(self.delays_s)} taps, not all empty."
            )
        self._terms = [(i, Mixer(m, self.shape)) for i, own in enumerate(terms) for m in own]
        self._dopplers: dict[int, Doppler] = {}

    @property
    @override
    def delays_s(self) -> Array:
        return self._delays

    @lazy
    def _mixers(self) -> list[Mixer]:
        """What draws the sum over the taps."""
        mixers = [mixer for _, mixer in self._terms]
        if len(mixers) == 1 or math.prod(self.shape) > _JOINT:
            return mixers
        with single_blas():
            covariance = np.asarray(sum(mixer.modes.covariance() for mixer in mixers))
            return [Mixer(Modes.joint(covariance), self.shape)]

    @lazy
    @override
    def mode_powers(self) -> Array | None:
        modes = self._terms[0][1].modes
        return modes.powers if len(self._terms) == 1 and modes.unitary else None

    @property
    @override
    def cost(self) -> float:
        return max(super().cost, sum(mixer.amplitude.size for mixer in self._mixers))

    @override
    def draw(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Array:
        self.fill(channels := np.empty((size, *self.shape), dtype), rng)
        return channels

    @override
    def fill(self, channels: Array, rng: np.random.Generator) -> None:
        self._mixers[0].fill(channels, rng)
        for mixer in self._mixers[1:]:
            channels += mixer.draw(len(channels), rng, channels.dtype)

    @override
    def singular_values(
        self, size: int, rng: np.random.Generator, dtype: DTypeLike
    ) -> singular.SingularValues | None:
        if self.mode_powers is None:
            return None
        if isinstance(rng, streams.Unmatched):  # the factors need not be unitary
            return singular.of_matrices(self.draw(size, rng, dtype))
        return singular.of_normals(streams.new_key(rng), self._mixers[0].amplitude, size, dtype)

    @override
    def taps(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Iterator[Taps]:
        delays = self.delays_s[:, None]
        if len(self._mixers) == len(self._terms):
            for index, mixer in self._terms:
                yield Taps(delays[index], mixer.draw(size, rng, dtype)[:, None])
            return
        # Free draws are conditioned on the sum that `draw` gives, so all metrics see one channel.
        # The weakest modes would magnify the rounding of single precision.
        missing, joint = self.draw(size, rng, np.complex128), self._mixers[0].modes
        for index, mixer in self._terms:
            missing -= (free := mixer.draw(size, rng, np.complex128))
            yield Taps(delays[index], free.astype(dtype, copy=False)[:, None])
        whitened = stacked(missing) @ joint.rx.conj() / joint.powers.T.clip(1e-300)
        for index, mixer in self._terms:
            share = unstacked(whitened @ (mixer.modes.covariance() @ joint.rx).T, self.shape)
            yield Taps(delays[index], share.astype(dtype, copy=False)[:, None])

    @override
    def for_workers(self) -> PreparedModel:
        """Leave the link behind, whose patterns may be large or impossible to pickle."""
        light = copy.copy(self)
        vars(light).update(link=None, _like=None, _dopplers={}, _mixers=self._mixers)
        return light

    @override
    def doppler(self, index: int) -> Doppler:
        if index not in self._dopplers:
            link, like = self.link, self._like
            self._dopplers[index] = (
                like.doppler(index) if like else Motion(link.ends, link.taps[index])
            )
        return self._dopplers[index]

    @override
    def tap_covariance(self, index: int, lag_s: float = 0) -> Array:
        moved = check_covariance(self.link, lag_s) and self.link.moving
        total = np.zeros((math.prod(self.shape),) * 2, complex)
        for mixer in (mixer for own, mixer in self._terms if own == index):
            total += mixer.modes.covariance()
        return total * self.doppler(index).autocorrelation(lag_s) if moved else total

    @override
    def tap_autocovariance(self, index: int, lags_s: Array) -> Array:
        if type(self).tap_covariance is not PreparedGaussian.tap_covariance:
            return super().tap_autocovariance(index, lags_s)
        power = sum(mixer.modes.power for own, mixer in self._terms if own == index)
        lags = lags_s.tolist() if self.link.moving else [0] * len(lags_s)
        decays = [self.doppler(index).autocorrelation(lag) if lag else 1 for lag in lags]
        return np.asarray(power / math.prod(self.shape) * np.array(decays, complex))

    @override
    def realize(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Fading:
        moving, processes = self.link.moving, sum(mixer.amplitude.size for _, mixer in self._terms)
        check_realization(
            (size, processes, SINUSOIDS) if moving else (size, len(self._terms), *self.shape)
        )
        parts = [
            gaussian_part(index, mixer, self.doppler(index) if moving else None, size, rng, dtype)
            for index, mixer in self._terms
        ]
        return Fading(parts, self.delays_s, self.shape, size, dtype)


def gaussian_part(
    tap: int,
    mixer: Mixer,
    doppler: Doppler | None,
    size: int,
    rng: np.random.Generator,
    dtype: DTypeLike,
) -> Part:
    """Return a term as independent processes, or with no `doppler` as one draw that stays."""
    if doppler is None:
        still = matrix_waves(np.zeros((size, 1)), mixer.draw(size, rng, dtype))
        return Part.of_tap(tap, still, mixer.shape)
    shape = (size, mixer.amplitude.size, SINUSOIDS)
    processes = Processes(doppler.shifts(shape, rng), rng.random(shape), mixer, np.ones(size))
    return Part.of_tap(tap, processes, mixer.shape)
