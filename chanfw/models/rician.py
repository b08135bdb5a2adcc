"""A fixed matrix on top of another model."""

import math

import attrs
import numpy as np
from numpy.typing import DTypeLike

from chanfw import fields
from chanfw.errors import UnsupportedLinkError
from chanfw.fading.fading import Fading
from chanfw.link.link import Link
from chanfw.numerics.hermitian import stacked
from chanfw.numerics.streams import Seed
from chanfw.prepared.generator import (
    LINK,
    ChannelGenerator,
    PreparedGenerator,
    check_shape,
    checked_covariance,
    fixed_part,
)
from chanfw.prepared.model import Sampler, WithFixedPart
from chanfw.values import Array, array_like


@attrs.frozen
class Rician(PreparedGenerator):
    """The matrix `mean`, plus the model `scattered` scaled to the rest of unit power.

    Use it where the fixed part is known as a matrix; for a plane wave, give the link a
    `LineOfSight`. The fixed part is in the first tap, and has no Doppler shift.
    """

    scattered: ChannelGenerator = attrs.field(validator=fields.instance(ChannelGenerator))
    mean: Array = attrs.field(
        converter=array_like, validator=fields.array(2, complex), eq=fields.array_key
    )

    def __attrs_post_init__(self) -> None:
        share = fields.real(below=1, hint="Scale it to its share K / (K + 1) of the power.")
        share.on("The mean power of Rician.mean", 1 - self._rest)

    @property
    def _rest(self) -> float:
        return 1 - float(np.mean(abs(self.mean) ** 2))

    @property
    def k_factor_db(self) -> float:
        """The power of the fixed part over that of the scattered part."""
        return 10 * math.log10(1 / self._rest - 1) if self._rest < 1 else -math.inf

    def _check(self, link: Link) -> None:
        check_shape("Rician.mean", self.mean.shape, LINK.on("link", link))
        if link.line_of_sight:
            raise UnsupportedLinkError(
                "Rician cannot model the link's line of sight, because it has a fixed part of its "
                "own. Leave line_of_sight out of the link."
            )

    def _prepare(self, link: Link) -> Sampler:
        self._check(link)
        return WithFixedPart(self.scattered._sampler(link), self.mean, math.sqrt(self._rest))

    def covariance(self, link: Link, lag_s: float = 0) -> Array:
        """Return E[vec H(t) · vec H(t + lag)ᴴ], fixed part included."""
        self._check(link)
        varying = (
            self.scattered.covariance(link, lag_s)
            if lag_s
            else checked_covariance(self.scattered, link)
        )
        return np.asarray(
            self._rest * varying + np.outer(stacked(self.mean), stacked(self.mean).conj())
        )

    def realize(
        self,
        link: Link,
        *,
        size: int | None = None,
        rng: Seed = None,
        dtype: DTypeLike = np.complex128,
    ) -> Fading:
        """Draw the channel as a function of time; `size` adds a leading batch axis."""
        self._check(link)
        inner = self.scattered.realize(link, size=size, rng=rng, dtype=dtype)
        parts = [part.scaled(math.sqrt(self._rest)) for part in inner._parts]
        parts.append(fixed_part(self.mean, 0, inner._batch, inner.dtype))
        return Fading(parts, inner.delays_s, inner.shape, inner.size, inner.dtype)

    def parameter_count(self) -> int | None:
        """Return the scattered part's count, plus the real numbers in the mean."""
        count = self.scattered.parameter_count()
        return None if count is None else count + 2 * self.mean.size
