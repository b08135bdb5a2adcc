"""A prepared model that is known at the carrier alone."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import DTypeLike
from typing_extensions import override

from chanfw.base import Array
from chanfw.fading.fading import Fading
from chanfw.generators.prepared import PreparedModel, Wrapper
from chanfw.generators.taps import Taps
from chanfw.link.link import Link
from chanfw.link.squint import Squint


class AtCarrier(Wrapper):
    """A `model` that cannot follow its link's beam squint, and so refuses other frequencies."""

    def __init__(self, inner: PreparedModel, link: Link, model: object) -> None:
        super().__init__(inner)
        self.link, self._refusal = (
            link,
            Squint.refused(type(model).__name__, link.squint_carrier_hz or 0),
        )

    @override
    def fill(self, channels: Array, rng: np.random.Generator) -> None:
        self.inner.fill(channels, rng)

    @override
    def taps(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Iterator[Taps]:
        return (block._replace(squint=self._refusal) for block in self.inner.taps(size, rng, dtype))

    @override
    def realize(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Fading:
        return self.inner.realize(size, rng, dtype).with_squint(self._refusal)
