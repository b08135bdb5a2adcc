"""Measurements as a model."""

from typing import ClassVar, Self

import attrs
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, UnsupportedLinkError, array_like
from chanfw.generators import refusals
from chanfw.generators.generator import PreparedGenerator
from chanfw.generators.prepared import PreparedModel
from chanfw.link.link import Link
from chanfw.models.given import Resampled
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
        refusals.require_own_statistics(self, link)
        refusals.check_shape("Replay.channels", self.channels.shape[1:], link)
        parts = {
            "line of sight": link.line_of_sight,
            "delays": len(link.delays_s) > 1,
            "motion": link.moving,
        }
        for name in (name for name, present in parts.items() if present):
            raise UnsupportedLinkError(
                f"Replay cannot model the link's {name}. Use a link of two arrays, or fit a model."
            )
        return Resampled(link, self.channels)

    @classmethod
    def fit(cls, channels: Array) -> Self:
        """Keep the channels."""
        return cls(channels)
