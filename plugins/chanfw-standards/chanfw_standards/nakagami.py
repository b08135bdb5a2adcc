"""Nakagami-m fading."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import DTypeLike
from typing_extensions import override

import chanfw as cf
from chanfw_standards import envelopes
from chanfw_standards.rayleigh import rayleigh


@attrs.frozen
class Nakagami(cf.PreparedGenerator):
    r"""A Rayleigh `model` whose entries, in each tap, are given a Nakagami-`m` envelope.

    Each entry keeps its phase and mean power, and its envelope moves to the same quantile of the
    new law. That makes correlations a little weaker; `covariance` gives them as they then are.

    $$ p(r) = \frac{2 m^m}{\Gamma(m) \, \Omega^m} \, r^{2m - 1} \, e^{-m r^2 / \Omega} $$

    That is the density of the envelope r of an entry whose mean power is Ω.

    Args:
        m: From 0.5 to 1,000. At 1 it is Rayleigh, and a larger m fades less.
        model: The Rayleigh model that gives the phases, the powers and the correlation.

    Source: Nakagami's m-distribution, as `scipy.stats.nakagami` has it.

    >>> link = cf.Link(tx=cf.ULA(1), rx=cf.ULA(2))
    >>> Nakagami(2, cf.Exponential(rx=0.5)).covariance(link).real.round(3)
    array([[1.   , 0.492],
           [0.492, 1.   ]])
    """

    handles: ClassVar[tuple[str, ...]] = ("distance", "polarisation_matrix")

    m: float = attrs.field(validator=cf.fields.real(0.5, 1000))
    model: cf.ChannelGenerator = attrs.field(
        factory=cf.Kronecker, validator=cf.fields.instance(cf.ChannelGenerator)
    )

    @override
    def on_link(self, link: cf.Link) -> cf.PreparedModel:
        """Return the other model on the link, with its envelopes mapped."""
        if link.line_of_sight:
            raise cf.UnsupportedLinkError(
                "Nakagami cannot model the link's line of sight, for which m stands in. Leave "
                "line_of_sight out: m = (K + 1)² / (2K + 1) gives the same variance of the power."
            )
        return _Mapped(rayleigh(self, self.model, link), self.m)


class _Mapped(cf.PreparedModel):
    def __init__(self, inner: cf.PreparedModel, m: float) -> None:
        super().__init__(inner.link)
        self._inner, self._m = inner, m
        taps = range(len(inner.delays_s))
        powers = np.array([inner.tap_covariance(tap).diagonal().real for tap in taps])
        self._levels = np.sqrt(powers.clip(1e-300))
        self._powers = (self._levels**2).reshape(-1, *self.shape[::-1]).swapaxes(1, 2)

    def _map(self, taps: np.ndarray) -> np.ndarray:
        return np.asarray(taps * envelopes.factor(self._m, abs(taps) ** 2 / self._powers))

    @property
    @override
    def delays_s(self) -> np.ndarray:
        return self._inner.delays_s

    @property
    @override
    def exact(self) -> bool:
        return self._inner.exact

    @override
    def taps(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Iterator[cf.Taps]:
        step = max(1, 2**19 // math.prod(self._powers.shape))
        for start in range(0, size, step):
            taps = np.zeros((min(step, size - start), *self._powers.shape), dtype)
            for block in self._inner.taps(len(taps), rng, dtype):
                for own, tap in enumerate(np.searchsorted(self.delays_s, block.delays_s)):
                    taps[block.trials, tap] += block.values[:, own]
            yield cf.Taps(self.delays_s, self._map(taps).astype(dtype), start)

    @override
    def realize(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> cf.Fading:
        return cf.map_fading(self._inner.realize(size, rng, dtype), self._map)

    @override
    def tap_covariance(self, index: int, lag_s: float = 0) -> np.ndarray:
        scale = np.outer(self._levels[index], self._levels[index])
        correlation = self._inner.tap_covariance(index, lag_s) / scale
        return np.asarray(scale * envelopes.mapped_correlation(self._m, correlation))

    @override
    def doppler(self, index: int) -> Any:
        return self._inner.doppler(index)
