"""The Gaussian channel with any covariance."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar, Self

import attrs
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, ChanfwError, array_like
from chanfw.generators import guard
from chanfw.generators.gaussian import GaussianGenerator
from chanfw.generators.modes import Modes
from chanfw.link.link import Link
from chanfw.numerics.hermitian import sample_covariance, semidefinite


@attrs.frozen
class FullCovariance(GaussianGenerator):
    r"""Rayleigh fading with a given E[vec H · vec Hᴴ], columns stacked, and `rx` rows in H.

    $$ \mathrm{vec} \, H \sim \mathcal{CN}(0, C) $$

    Args:
        matrix: C, Hermitian and positive semi-definite, with rx · tx rows.
        rx: The number of receive antennas.

    Source: the general zero-mean Gaussian channel, of which every Rayleigh model is a case.

    >>> import chanfw as cf
    >>> H = FullCovariance([[1, 1], [1, 1]], rx=2).sample(cf.Link(cf.ULA(1), cf.ULA(2)), 1)
    >>> bool(abs(H[0, 0, 0] - H[0, 1, 0]) < 1e-9)
    True
    """

    handles: ClassVar[tuple[str, ...]] = ("distance",)

    matrix: Array = attrs.field(converter=array_like, validator=semidefinite(), eq=fields.array_key)
    rx: int = attrs.field(validator=fields.integer(1))

    def __attrs_post_init__(self) -> None:
        if len(self.matrix) % self.rx:
            raise ChanfwError(
                f"FullCovariance.rx is {self.rx}, but the matrix has {len(self.matrix)} rows. "
                "Give a matrix with rx · tx rows."
            )

    @override
    def modes(self, link: Link) -> Sequence[Modes]:
        """Return the one term."""
        guard.require_own_statistics(self, link)
        guard.check_shape("FullCovariance.matrix", (self.rx, len(self.matrix) // self.rx), link)
        return [Modes.joint(self.matrix)]

    @classmethod
    def fit(cls, channels: Array) -> Self:
        """Take the sample covariance."""
        return cls(sample_covariance(channels), channels.shape[1])

    @override
    def parameter_count(self) -> int:
        """Return the real numbers in the matrix, less its fixed trace."""
        return self.matrix.size - 1
