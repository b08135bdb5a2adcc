"""Every route for a generator that is known by its `draw`.

Flat metrics see `draw` on the whole link. Taps are draws on each tap's own flat link, made to add
up to that. What fades in time is a sum of draws, less their mean, which stays as it is.
"""

import contextlib
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from typing_extensions import override

from chanfw.base import Array, ContractError, lazy, returned, supplies, warn
from chanfw.fading.fading import Fading
from chanfw.fading.lines import Part
from chanfw.fading.sinusoids import SINUSOIDS, matrix_waves
from chanfw.generators.guessed import statistics
from chanfw.generators.guessed.own_members import declared_covariance, declared_fading
from chanfw.generators.prepared import (
    PreparedModel,
    check_covariance,
    note_estimate,
    wave_covariance,
)
from chanfw.generators.taps import Taps, check_realization, still_fading
from chanfw.link.link import Link
from chanfw.link.motion import Doppler, Motion
from chanfw.link.views import Wave
from chanfw.numerics import streams
from chanfw.numerics.backend import blocks
from chanfw.numerics.hermitian import stacked, unstacked
from chanfw.numerics.phasors import phasor

_REGRESSED = 64  # entries, up to which the taps' covariances are worth estimating


def checked_draw(
    model: Any, link: Link, size: int, rng: np.random.Generator, dtype: DTypeLike
) -> Array:
    """Return what a generator's own `draw` gives, checked."""
    channels = returned(model, "draw", model.draw(link, size, rng), (size, *link.shape))
    return channels.astype(dtype, copy=False)


class _Source(NamedTuple):
    """The flat link whose draws make a tap, and the tap's share of the power."""

    link: Link
    power: float


class _Fixed(NamedTuple):
    """The waves that do not fade."""

    waves: tuple[Wave, ...]
    drawn: bool  # `draw` takes the whole link, and holds them
    estimated: bool


class Drawn(PreparedModel):
    """`own` names the generator's optional members; `parent` is what it was before its `draw`."""

    exact = False

    def __init__(
        self, model: Any, link: Link, own: frozenset[str], parent: PreparedModel | None
    ) -> None:
        super().__init__(link)
        self._model, self._own, self._parent = model, own, parent
        self._name = type(model).__name__
        self._surveys: list[tuple[Link, statistics.Survey]] = []
        self._waves: dict[bool, _Fixed] = {}

    def _draw(self, link: Link, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Array:
        if not supplies(self._model, "sample"):
            return checked_draw(self._model, link, size, rng, dtype)
        channels = self._model.sample(link, size, rng=rng, dtype=dtype)
        return returned(self._model, "sample", channels, (size, *self.shape)).astype(dtype)

    def _takes(self, link: Link) -> bool:
        try:
            self._draw(link, 1, streams.substream(0), np.complex128)
        except Exception as error:  # a fault of its own shows again on the flat links
            return isinstance(error, ContractError)
        return True

    @lazy
    def _still(self) -> Link:
        return self.link.replace(doppler_hz=0, tx_doppler_hz=0) if self.link.moving else self.link

    @lazy
    def _bare(self) -> Link:
        return self.link.replace(line_of_sight=None) if self.link.line_of_sight else self.link

    @lazy
    def _scattered(self) -> float:
        return sum(tap.power for tap in self.link.taps)

    @lazy
    @override
    def delays_s(self) -> Array:
        if "realize" in self._own:
            with contextlib.suppress(Exception):  # it raises again for those who need its taps
                rng = streams.substream(0)
                return declared_fading(self._model, self._still, 1, rng, "D").delays_s
        return self._parent.delays_s if self._parent else self.link.delays_s

    @lazy
    def _sources(self) -> dict[int, _Source]:
        link, parent = self.link, self._parent
        if parent is None or np.array_equal(parent.delays_s, link.delays_s):
            taps = enumerate(link.taps)
            return {index: _Source(link.flat(tap), tap.power) for index, tap in taps if tap.power}
        numbers = range(len(parent.delays_s))
        powers = np.array([parent.tap_covariance(index).trace().real for index in numbers])
        shares = enumerate(self._scattered * powers / powers.sum())
        return {index: _Source(self._bare, float(share)) for index, share in shares if share}

    def _survey(self, link: Link) -> statistics.Survey:
        for own, survey in self._surveys:
            if own is link:
                return survey
        self._surveys.append((link, survey := statistics.Survey(self._model, link)))
        return survey

    def _fixed(self, thorough: bool = False) -> _Fixed:
        if thorough not in self._waves:
            self._waves[thorough] = self._find_waves(thorough)
        return self._waves[thorough]

    def _find_waves(self, thorough: bool) -> _Fixed:
        direct, taken = self.link.direct, self._takes(self.link)
        mean = None
        if direct and taken:
            mean = self._survey(self.link).other_mean(direct.matrix, thorough=thorough)
            if mean is None:
                return _Fixed((direct,), True, False)
        still = self._still_waves(thorough)
        if direct is None or mean is None:
            return _Fixed((*still, direct) if direct else still, taken, bool(still))
        if self._survey(self.link).other_mean(sum(w.matrix for w in still), thorough=True) is None:
            warn(
                f"{self._name}.draw ignores the link's line of sight, which its realisations and "
                "wrappers add. Model it, or raise UnsupportedLinkError for it."
            )
            return _Fixed((*still, direct), False, bool(still))
        sight = Wave(mean - sum(wave.matrix for wave in still), direct.doppler_hz)
        return _Fixed((*still, sight), True, True)

    def _still_waves(self, thorough: bool) -> tuple[Wave, ...]:
        """Return the means that the model's taps have without a line of sight."""
        taken, root = self._takes(self._bare), math.sqrt(self._scattered)
        mean = self._survey(self._bare).other_mean(thorough=thorough) if taken else None
        waves: tuple[Wave, ...] = () if mean is None else (Wave(root * mean),)
        by_tap = np.array_equal(self.delays_s, self.link.delays_s) and len(self.delays_s) > 1
        surveys = {i: self._survey(own.link) for i, own in self._sources.items() if by_tap}
        if surveys and (waves or any(own.other_mean() is not None for own in surveys.values())):
            waves = self._tap_means(
                surveys, (0 if mean is None else root * mean) if taken else None
            )
        traced = any(cluster.phase_deg is not None for cluster in self.link.clusters)
        if self.link.moving and "realize" not in self._own and len(waves) > (not traced):
            warn(
                f"{self._name}'s taps, each drawn alone, have means that follow the clusters. "
                "Draws cannot show how motion turns them, so holding them still is a guess. Give "
                "it a realize method, or implement on_link and add each wave with plus."
            )
        return waves

    def _tap_means(self, surveys: dict[int, statistics.Survey], whole: Any) -> tuple[Wave, ...]:
        """Split the `whole` mean into each tap's own, and a part that any link has in its first."""
        found = {index: own.other_mean(thorough=True) for index, own in surveys.items()}
        means = {i: np.zeros(self.shape) if own is None else own for i, own in found.items()}
        roots = {index: math.sqrt(self._sources[index].power) for index in surveys}
        slack = sum(roots[i] * own.slack for i, own in surveys.items())
        common: Any = np.zeros(self.shape)
        excess = 0 if whole is None else sum(roots[i] * own for i, own in means.items()) - whole
        if whole is not None and (abs(excess) > slack + self._survey(self._bare).slack).any():
            root, error = math.sqrt(self._scattered), self._survey(self._bare).slack
            if all(
                (abs(means[i] - whole / root) <= s.slack + error).all() for i, s in surveys.items()
            ):
                return (Wave(whole),)
            warn(
                f"{self._name}'s taps, each drawn alone, have means that do not add up to that of "
                "the whole link, so their delays are a guess. Implement on_link, and add each wave "
                "with plus."
            )
            common = excess / (sum(roots.values()) - root or 1) if len(roots) > 1 else common
        waves = {index: roots[index] * (own - common) for index, own in means.items()}
        if common.any() or (np.any(excess) and len(roots) == 1):
            waves[0] = waves.get(0, 0) + whole - sum(waves.values())
        return tuple(Wave(own, tap=index) for index, own in waves.items() if own.any())

    @property
    @override
    def waves(self) -> tuple[Wave, ...]:
        if (fixed := self._fixed(thorough=True)).estimated:
            note_estimate()
        return fixed.waves

    def _centred(self, source: _Source, channels: Array) -> Array:
        mean = self._survey(source.link).other_mean()
        centred = channels if mean is None else channels - mean.astype(channels.dtype)
        return np.asarray(math.sqrt(source.power) * centred)

    def _free(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Iterator[Taps]:
        """Yield taps that are drawn without regard to `draw` on the whole link."""
        if "realize" in self._own:
            for part in blocks(size, 2**19 // (math.prod(self.shape) * len(self.delays_s))):
                count = part.stop - part.start
                fading = declared_fading(self._model, self._still, count, rng, dtype)
                yield Taps(fading.delays_s, fading.at([0], carrier=True)[:, 0], part.start)
            return
        for index, source in self._sources.items():
            channels = self._centred(source, self._draw(source.link, size, rng, dtype))
            yield Taps(self.delays_s[index : index + 1], channels[:, None])
        for wave in self._fixed().waves:
            fixed = np.broadcast_to(wave.matrix.astype(dtype), (size, 1, *self.shape))
            yield Taps(self.delays_s[[wave.tap]], fixed)

    def _summed(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Array:
        channels = np.zeros((size, *self.shape), dtype)
        for block in self._free(size, rng, dtype):
            channels[block.trials] += block.values.sum(axis=1)
        return channels

    @lazy
    def _alike(self) -> bool:
        """Whether all taps have one distribution, but for their power."""
        flats = [[c.replace(power=1) for c in s.link.clusters] for s in self._sources.values()]
        same = all(len(flat) == 1 and flat == flats[0] for flat in flats)
        return same or len({id(source.link) for source in self._sources.values()}) == 1

    @lazy
    def _additive(self) -> bool:
        """Whether free taps and waves add up to the distribution of `draw` on the whole link."""
        if len(self.delays_s) == 1 and self.link.direct is None:
            return True
        summed = self._summed(statistics.probe_size(self.link), streams.substream(1), "D")
        return not statistics.differ(statistics.probe(self._model, self.link), summed)

    @lazy
    def _by_sum(self) -> bool:
        """Whether the sum of free taps stands in for `draw`, or else is made to match it."""
        try:
            if len(self.delays_s) == 1 or not self._additive:
                return False
        except Exception:  # flat metrics need no taps; others will say so
            return False
        if "realize" in self._own or (math.prod(self.shape) > _REGRESSED and not self._alike):
            return True
        # Making free taps add up to a given sum is exact for Gaussian ones alone.
        return not statistics.is_gaussian(statistics.probe(self._model, self.link))

    @property
    @override
    def cost(self) -> float:
        return super().cost * (len(self.delays_s) if self._by_sum else 1)

    @override
    def draw(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Array:
        if self._by_sum:
            return self._summed(size, rng, dtype)
        return self._draw(self.link, size, rng, dtype)

    def _warn_unless_additive(self) -> None:
        if not self._additive:
            warn(
                f"{self._name}'s taps, each drawn alone, do not add up to what it draws for the "
                "whole link, so its fading in delay and time is only approximate. Make it a sum "
                "of independent taps and the line of sight, or give it a realize method to match."
            )

    @lazy
    def _regressions(self) -> dict[int, Array | float]:
        """For each tap, the number or matrix that predicts its vec H from that of the sum."""
        self._warn_unless_additive()
        if "realize" in self._own:
            return dict.fromkeys(range(len(self.delays_s)), 1 / len(self.delays_s))
        if self._alike or not self._additive:
            return {i: source.power / self._scattered for i, source in self._sources.items()}
        each = {index: self.tap_covariance(index) for index in self._sources}
        inverse = np.linalg.pinv(np.asarray(sum(each.values())), 1e-12, hermitian=True)
        weights = {index: covariance @ inverse for index, covariance in each.items()}
        # The modes that were too weak to invert are shared out, so that the taps add up exactly.
        rest = (np.eye(len(inverse)) - sum(weights.values())) / len(weights)
        return {index: weight + rest for index, weight in weights.items()}

    @override
    def taps(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Iterator[Taps]:
        if self._by_sum:
            yield from self._free(size, rng, dtype)
            return
        total = self._draw(self.link, size, rng, np.complex128)
        if len(self.delays_s) == 1:
            yield Taps(self.delays_s, total.astype(dtype)[:, None])
            return
        missing = total.copy()
        for block in self._free(size, rng, np.complex128):
            missing[block.trials] -= block.values.sum(axis=1)
            yield block._replace(values=block.values.astype(dtype))
        for index, weight in self._regressions.items():
            share = unstacked(np.dot(stacked(missing), np.transpose(weight)), self.shape)
            yield Taps(self.delays_s[index : index + 1], share.astype(dtype)[:, None])

    @lazy
    def _compared(self) -> bool:
        """Say so, once, if a sum of draws has another distribution than one draw."""
        taken = self._fixed().drawn
        links = {id(own.link): own.link for own in self._sources.values()}
        links |= {id(self.link): self.link} if taken else {}
        if not all(
            statistics.is_gaussian(statistics.probe(self._model, own)) for own in links.values()
        ):
            warn(
                f"{self._name} is not Rayleigh or Rician, but its fading in time will be. Give it "
                "a realize method."
            )
        elif taken:
            self._warn_unless_additive()
        return True

    @override
    def realize(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Fading:
        simple = len(self.link.clusters) == 1 and not self.link.direct
        if not (simple or self._takes(self.link)):
            self._draw(next(iter(self._sources.values())).link, 1, streams.substream(0), dtype)
            warn(
                f"{self._name}.draw refuses this link, so its realisation is a guess: a sum of "
                "independent taps and the line of sight. Give it a realize method, or a link that "
                "it takes."
            )
        if not self.link.moving:
            taken = simple or self._fixed().drawn
            whole = taken and (len(self.delays_s) == 1 or not self._additive)
            taps = (self.taps if whole else self._free)(size, rng, dtype)
            return still_fading(self.link, self.delays_s, taps, size, dtype)
        check_realization((size, len(self._sources), SINUSOIDS, *self.shape))
        self._compared  # noqa: B018 - reading it warns
        parts, shape = [], (size, SINUSOIDS)
        for index, source in self._sources.items():
            draws = self._model.sample(source.link, size * SINUSOIDS, rng=rng, dtype=dtype)
            gains = self._centred(source, draws).reshape(*shape, -1) / math.sqrt(SINUSOIDS)
            gains *= phasor(rng.random((*shape, 1)), dtype)
            waves = matrix_waves(self.doppler(index).shifts(shape, rng), gains)
            parts.append(Part.of_tap(index, waves, self.shape))
        fading = Fading(parts, self.delays_s, self.shape, size, dtype)
        for wave in self._fixed().waves:
            fading = fading.plus(wave)
        return fading

    @override
    def doppler(self, index: int) -> Doppler:
        if self._parent:
            return self._parent.doppler(index)
        return Motion(self.link.ends, self.link.taps[index])

    def _moment(self, link: Link) -> Array:
        """Return E[vec H · vec Hᴴ] on one of this object's links."""
        if "covariance" in self._own:
            return declared_covariance(self._model, link)
        check_covariance(link, 0)
        note_estimate()
        return self._survey(link).moment()

    @lazy
    def _realised(self) -> Array:
        still = self._still.replace(line_of_sight=None)
        return self._scattered * statistics.realised_moment(self._model, still, 0, by_tap=True)

    @override
    def tap_covariance(self, index: int, lag_s: float = 0) -> Array:
        check_covariance(self.link, lag_s)
        if "realize" in self._own and not np.array_equal(self.delays_s, self.link.delays_s):
            note_estimate()
            own = self._still_waves(thorough=True) if index == 0 else ()
            return np.asarray(self._realised[index] - wave_covariance(own, 0))
        if (source := self._sources.get(index)) is None:
            return np.zeros((math.prod(self.shape),) * 2, complex)
        moment = self._moment(source.link)
        if (mean := self._survey(source.link).other_mean(thorough=True)) is not None:
            note_estimate()
            moment = moment - wave_covariance([Wave(mean)], 0)
        decay = self.doppler(index).autocorrelation(lag_s) if lag_s else 1
        return np.asarray(source.power * decay * moment)

    @override
    def covariance(self, lag_s: float = 0) -> Array:
        if check_covariance(self.link, lag_s) and self.link.moving:
            return super().covariance(lag_s)
        return self._moment(self.link)
