"""A chanfw channel as a Sionna 2 `ChannelModel`."""

import inspect
import math
from typing import Any

import numpy as np

from chanfw import fields
from chanfw.errors import ChanfwError, require, warn
from chanfw.fading.fading import Fading
from chanfw.link.link import Link
from chanfw.numerics import streams
from chanfw.numerics.streams import Seed
from chanfw.prepared.generator import ChannelGenerator
from chanfw.prepared.model import LINK

__all__ = ["SionnaChannel"]

_channel = require("sionna.phy.channel", "sionna")
_Base: Any = _channel.ChannelModel
_torch = require("torch", "sionna")


class SionnaChannel(_Base):  # type: ignore[misc]
    """A generator and a link, for Sionna's `OFDMChannel` and `TimeChannel`.

    Each call draws new realisations, as Sionna's own models do. With `continuous`, they are kept
    and the clock runs on by `advance` time steps a call, or by as many as were asked for.
    `TimeChannel` asks for more than its block: give it `advance=num_time_samples`.
    Without `rng`, the draws follow `sionna.phy.config.seed`.
    """

    def __init__(
        self,
        generator: ChannelGenerator,
        link: Link,
        *,
        continuous: bool = False,
        advance: int | None = None,
        rng: Seed = None,
        precision: str | None = None,
        device: str | None = None,
    ) -> None:
        super().__init__(precision=precision, device=device)
        self._generator = fields.instance(ChannelGenerator).on("generator", generator)
        self._link = LINK.on("link", link)
        self._continuous = fields.instance(bool).on("continuous", continuous)
        self._advance = fields.integer(0, optional=True).on("advance", advance)
        if advance is not None and not continuous:
            raise ChanfwError(f"advance is {advance}, but no clock runs. Give continuous=True too.")
        self._source = None if rng is None else streams.generator(rng)
        self._rates: set[float] = set()
        self._windows: set[float] = set()
        self.reset()

    def reset(self) -> None:
        """Set the clock to 0, and draw new realisations at the next call."""
        self.fading: Fading | None = None
        """The realisations of the last call."""
        self.time_s = 0.0
        """The time at which the next call starts."""

    @_torch.compiler.disable  # type: ignore[untyped-decorator]
    def __call__(
        self, batch_size: int, num_time_steps: int, sampling_frequency: float
    ) -> tuple[Any, Any]:
        """Return gains (batch, 1, rx, 1, tx, taps, steps) and delays (batch, 1, 1, taps)."""
        size = fields.integer(1).on("batch_size", int(batch_size))
        steps = fields.integer(1).on("num_time_steps", int(num_time_steps))
        rate = fields.real(above=0).on("sampling_frequency", float(sampling_frequency))
        if steps > 1 and rate not in self._rates:
            self._rates.add(fields.rate().on("sampling_frequency", rate))
        if self.fading is None or not self._continuous:
            dtype = np.complex64 if self.precision == "single" else np.complex128
            source = self._source or require("sionna.phy", "sionna").config.np_rng
            self.fading = self._generator.realize(self._link, size=size, rng=source, dtype=dtype)
        elif self.fading.size != size:
            raise ChanfwError(
                f"batch_size is {size}, but the running channel has {self.fading.size}. Keep it "
                "the same, or call reset()."
            )
        self._check_window(self.fading, rate)
        taps = self.fading.at(self.time_s + np.arange(steps) / rate)
        if self._continuous:
            self.time_s += (steps if self._advance is None else self._advance) / rate
        gains = _torch.from_numpy(taps).permute(0, 3, 4, 2, 1)[:, None, :, None]
        delays = _torch.tensor(self.fading.delays_s.tolist(), dtype=self.dtype).repeat(
            size, 1, 1, 1
        )
        return gains.contiguous().to(self.device), delays.to(self.device)

    def _check_window(self, fading: Fading, rate: float) -> None:
        """Warn, once, if the Sionna block that is calling cuts off paths with its `l_max`."""
        frame = inspect.currentframe()
        for _ in range(6):  # Sionna gives a model no other way to learn of its window
            frame = frame and frame.f_back
            caller = frame.f_locals.get("self") if frame else None
            if isinstance(caller, _channel.GenerateTimeChannel):
                break
        else:
            return
        if (window := caller.l_max / rate) in self._windows or fading.delays_s.max() <= window:
            return
        self._windows.add(window)
        powers = (abs(fading.at([0])) ** 2).sum(axis=(0, 1, 3, 4))
        if (lost := powers[fading.delays_s > window].sum() / (powers.sum() or 1)) > 1e-3:
            enough = math.ceil(fading.delays_s.max() * 1e7) / 1e7
            warn(
                f"Sionna's window ends after {window:.3g} s, which cuts off {lost:.1%} of the "
                f"power. Give TimeChannel maximum_delay_spread={enough:g}, or a larger l_max."
            )
