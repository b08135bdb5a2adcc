"""A chanfw channel as a CommPy `MIMOFlatChannel`."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chanfw import fields
from chanfw.errors import ChanfwError, require
from chanfw.link.link import Link
from chanfw.numerics import streams
from chanfw.numerics.streams import Seed
from chanfw.prepared.generator import LINK, ChannelGenerator
from chanfw.values import Array

__all__ = ["CommPyChannel"]

_Base: Any = require("commpy.channels", "commpy").MIMOFlatChannel


class CommPyChannel(_Base):  # type: ignore[misc]
    """A generator and a link, for CommPy's `LinkModel`.

    Each vector of symbols meets an independent draw. With `vector_rate_hz` it meets one
    realisation instead, whose clock runs on from call to call. The channel is flat, so taps are
    summed. Noise has CommPy's level, and like the fading comes from `rng`.
    """

    def __init__(
        self,
        generator: ChannelGenerator,
        link: Link,
        *,
        vector_rate_hz: float | None = None,
        noise_std: float | None = None,
        rng: Seed = None,
    ) -> None:
        rx, tx = LINK.on("link", link).shape
        # CommPy reads from the type of the first matrix that the channel is complex.
        super().__init__(tx, rx, noise_std, (np.zeros((rx, tx), complex), np.eye(tx), np.eye(rx)))
        self._generator = fields.instance(ChannelGenerator).on("generator", generator)
        self._link, self._source, self._sent = link, streams.generator(rng), 0
        self._rate = fields.real(above=0, optional=True).on("vector_rate_hz", vector_rate_hz)
        self._fading = self._generator.realize(link, rng=self._source) if self._rate else None

    def propagate(self, msg: ArrayLike) -> Array:
        """Send symbols, padded with zeros to whole vectors, and return shape (vectors, rx)."""
        if self.noise_std is None:
            raise ChanfwError("noise_std is not set. Give it, or call set_SNR_dB.")
        symbols = fields.array(1, complex, empty=True).on("msg", msg)
        vectors = np.pad(symbols, (0, -len(symbols) % self.nb_tx)).reshape(-1, self.nb_tx, 1)
        count = len(vectors)
        if self._fading is None:
            self.channel_gains = self._generator.sample(self._link, count, rng=self._source)
        else:
            self.channel_gains = self._fading.at((self._sent + np.arange(count)) / self._rate).sum(
                axis=1
            )
        self._sent += count
        self.unnoisy_output = (self.channel_gains @ vectors)[..., 0]
        self.noises = streams.complex_normal((count, self.nb_rx), rng=self._source) * (
            self.noise_std / math.sqrt(2)
        )
        return np.asarray(self.unnoisy_output + self.noises)
