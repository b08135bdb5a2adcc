"""Measurements as a model."""

from __future__ import annotations

from collections.abc import Iterator
from typing import ClassVar, Self

import attrs
import numpy as np
from numpy.typing import DTypeLike
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, UnsupportedLinkError, array_like
from chanfw.fading.fading import Fading
from chanfw.generators import guard
from chanfw.generators.generator import PreparedGenerator
from chanfw.generators.prepared import PreparedModel
from chanfw.generators.taps import Taps, still_fading
from chanfw.link.link import Link
from chanfw.link.views import Wave
from chanfw.numerics.hermitian import sample_covariance
from chanfw.numerics.screening import screen


@attrs.frozen(repr=False)
class Replay(PreparedGenerator):
    r"""Given matrices (samples, rx, tx), drawn at random with replacement and never rescaled.

    Standard errors then describe the draws, not the measurements' own uncertainty.

    $$ \Pr(H = H_i) = \frac{1}{N}, \quad i = 1, \ldots, N $$

    Args:
        channels: The N matrices, as from `read_channels`.

    Source: your measurements, resampled as in a bootstrap.

    >>> import chanfw as cf
    >>> Replay([[[2j]]]).sample(cf.Link(cf.ULA(1), cf.ULA(1)), 2).ravel()
    array([0.+2.j, 0.+2.j])
    """

    handles: ClassVar[tuple[str, ...]] = ("distance",)

    channels: Array = attrs.field(
        converter=array_like, validator=fields.array(3, complex), eq=fields.array_key
    )

    def __attrs_post_init__(self) -> None:
        screen("Replay.channels", self.channels)

    @override
    def __repr__(self) -> str:
        return f"Replay(<channels of shape {self.channels.shape}>)"

    @override
    def on_link(self, link: Link) -> PreparedModel:
        """Return the matrices, whose covariance is the sample's."""
        guard.require_own_statistics(self, link)
        guard.check_shape("Replay.channels", self.channels.shape[1:], link)
        parts = {
            "line of sight": link.line_of_sight,
            "delays": len(link.delays_s) > 1,
            "motion": link.moving,
        }
        for name in (name for name, present in parts.items() if present):
            raise UnsupportedLinkError(
                f"Replay cannot model the link's {name}. Use a link of two arrays, or fit a model."
            )
        return _Resampled(link, self.channels)

    @classmethod
    def fit(cls, channels: Array) -> Self:
        """Keep the channels."""
        return cls(channels)


class _Resampled(PreparedModel):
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
