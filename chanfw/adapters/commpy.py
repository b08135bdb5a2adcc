"""A chanfw channel as a CommPy `MIMOFlatChannel`."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chanfw import fields
from chanfw.arrays.ula import ULA
from chanfw.base import Array, ChanfwError, require
from chanfw.generators.generator import ChannelGenerator, prepare
from chanfw.generators.prepared import wave_covariance
from chanfw.link.cluster import Cluster
from chanfw.link.grid import LINK_OR_GRID, LinkGrid
from chanfw.link.link import Link
from chanfw.models.kronecker import Kronecker
from chanfw.models.rician import Rician
from chanfw.numerics import streams
from chanfw.numerics.hermitian import partial_traces
from chanfw.numerics.streams import Seed

__all__ = ["CommPyChannel"]

_Base: Any = require("commpy.channels", "commpy").MIMOFlatChannel


class CommPyChannel(_Base):  # type: ignore[misc]
    """A generator and a link, for CommPy's `LinkModel`.

    Each vector of symbols meets an independent draw. With `vector_rate_hz` it meets one
    realisation instead, whose clock runs on from call to call. The channel is flat, so taps are
    summed. Noise has CommPy's level, and like the fading comes from `rng`.

    `k_factor` and `fading_param` describe the generator. CommPy's ways to set the fading
    put their channel in its place, and keep the link's motion.
    """

    def __init__(
        self,
        generator: ChannelGenerator,
        link: Link | LinkGrid,
        *,
        vector_rate_hz: float | None = None,
        noise_std: float | None = None,
        rng: Seed = None,
    ) -> None:
        rx, tx = LINK_OR_GRID.on("link", link).shape
        super().__init__(tx, rx, noise_std)
        self._source, self._sent = streams.generator(rng), 0
        self._rate = fields.rate(optional=True).on("vector_rate_hz", vector_rate_hz)
        self._use(fields.instance(ChannelGenerator).on("generator", generator), link)

    def _parts(self) -> tuple[Array, Array]:
        """Return the mean matrix, and the covariance about it."""
        prepared = prepare(self._generator, self._link)
        mean = sum((wave.matrix for wave in prepared.waves), np.zeros(prepared.shape, complex))
        return mean, prepared.covariance() - wave_covariance(prepared.waves, 0)

    @property
    def fading_param(self) -> tuple[Array, Array, Array]:
        """The mean, R_tx and R_rx of the nearest Kronecker channel, in CommPy's convention."""
        mean, covariance = self._parts()
        rx, tx = partial_traces(covariance, self.nb_rx, self.nb_tx)
        return mean, tx / (tx.diagonal().real.mean() or 1), rx

    @fading_param.setter
    def fading_param(self, value: Any) -> None:
        self._isComplex = True
        if not hasattr(self, "_generator"):  # CommPy's own default
            return
        if not np.iscomplexobj(value[0]):
            raise ChanfwError(
                "The mean is real, which asks for a real channel. Give a complex one."
            )
        mean, tx, rx = (fields.array(2, complex).on("fading_param", part) for part in value)
        powers = [matrix.diagonal().real.mean() for matrix in (tx, rx)]
        unit = fields.real(0.999, 1.001, hint="Scale the mean, R_tx and R_rx to a power of 1.")
        unit.on("The power of fading_param", math.prod(powers) + np.mean(abs(mean) ** 2))
        scattered = Kronecker(tx_matrix=tx / powers[0], rx_matrix=rx / powers[1])
        bare: dict[str, Any] = {
            "tx": ULA(self.nb_tx),
            "rx": ULA(self.nb_rx),
            "clusters": [Cluster()],
        }
        link = self._link
        if isinstance(link, LinkGrid):
            if link.moving and self._rate:
                raise ChanfwError("A cell's users have no one motion to keep. Give a Link instead.")
            link = link.links[0]
        bare |= {"gain_db": 0, "phase_deg": 0}
        self._use(Rician(scattered, mean), link.replace(**bare, line_of_sight=None))

    def _use(self, generator: ChannelGenerator, link: Link | LinkGrid) -> None:
        prepare(generator, link)  # a link that is refused changes nothing
        self._fading = generator.realize(link, rng=self._source) if self._rate else None
        self._generator, self._link = generator, link

    @property
    def k_factor(self) -> float:
        """The power of the mean over that of the fading."""
        mean, covariance = self._parts()
        fading = float(covariance.trace().real)
        return float(np.vdot(mean, mean).real) / fading if fading > 0 else math.inf

    def generate_noises(self, dims: int | tuple[int, ...]) -> None:
        """Draw `noises` of this shape, at CommPy's level."""
        if self.noise_std is None:
            raise ChanfwError("noise_std is not set. Give it, or call set_SNR_dB.")
        unit = streams.complex_normal(tuple(np.atleast_1d(dims)), rng=self._source)
        self.noises = unit * (self.noise_std / math.sqrt(2))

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
        self.generate_noises((count, self.nb_rx))
        return np.asarray(self.unnoisy_output + self.noises)
