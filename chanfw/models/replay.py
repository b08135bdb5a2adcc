"""Measurements as a model."""

from typing import Self

import attrs
import numpy as np

from chanfw import fields
from chanfw.errors import UnsupportedLinkError
from chanfw.link.link import Link
from chanfw.numerics.hermitian import sample_covariance
from chanfw.prepared import refusals as ends
from chanfw.prepared.generator import ChannelGenerator, check_covariance, check_shape
from chanfw.values import Array, array_like


@attrs.frozen(repr=False)
class Replay(ChannelGenerator):
    """Given matrices (samples, rx, tx), drawn at random with replacement and never rescaled.

    Standard errors then describe the draws, not the measurements' own uncertainty.
    """

    channels: Array = attrs.field(
        converter=array_like, validator=fields.array(3, complex), eq=fields.array_key
    )

    def __repr__(self) -> str:
        return f"Replay(<channels of shape {self.channels.shape}>)"

    def _check(self, link: Link) -> None:
        ends.require_own_statistics(self, link)
        check_shape("Replay.channels", self.channels.shape[1:], link)
        parts = {
            "line of sight": link.line_of_sight,
            "delays": len(link.delays_s) > 1,
            "motion": link.doppler_hz or link.tx_doppler_hz,
        }
        for name in (name for name, present in parts.items() if present):
            raise UnsupportedLinkError(
                f"Replay cannot model the link's {name}. Use a link of two arrays, or fit a model."
            )

    def draw(self, link: Link, size: int, rng: np.random.Generator) -> Array:
        """Pick `size` of the matrices."""
        self._check(link)
        return self.channels[rng.integers(len(self.channels), size=size)]

    def covariance(self, link: Link, lag_s: float = 0) -> Array:
        """Return the sample covariance."""
        check_covariance(link, lag_s)
        self._check(link)
        return sample_covariance(self.channels)

    @classmethod
    def fit(cls, channels: Array) -> Self:
        """Keep the channels."""
        return cls(channels)
