"""A chanfw channel as a Sionna 2 `ChannelModel`."""

from __future__ import annotations

import inspect
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from chanfw import fields
from chanfw.base import Array, ChanfwError, UnsupportedLinkError, limits, require, warn
from chanfw.fading.fading import Fading
from chanfw.generators.generator import ChannelGenerator, is_list
from chanfw.generators.prepared import LINK
from chanfw.link.cell import checked_list
from chanfw.link.grid import LinkGrid
from chanfw.link.link import Link
from chanfw.link.packed import representatives
from chanfw.numerics import streams
from chanfw.numerics.streams import Seed

__all__ = ["SionnaChannel"]

_channel = require("sionna.phy.channel", "sionna")
_Base: Any = _channel.ChannelModel
_torch = require("torch", "sionna")


def _grid(given: Any) -> tuple[Sequence[Link], int]:
    """Return all links, and how many a row has: a receiver's, or in a grid a station's."""
    if isinstance(given, LinkGrid):
        links, width = given.links, given.counts[1]
    else:
        items: Any = list(given) if is_list(given) else [LINK.on("link", given)]
        rows = items if items and all(map(is_list, items)) else [items]
        grid = [
            fields.sequence(LINK).on(f"link[{i}]" if rows[1:] else "link", r)
            for i, r in enumerate(rows)
        ]
        for index in (i for i, row in enumerate(grid) if len(row) != len(grid[0])):
            raise ChanfwError(
                f"link[{index}] has {len(grid[index])} links, but link[0] has {len(grid[0])}. Give "
                "each receiver one from every transmitter."
            )
        links, width = [link for row in grid for link in row], len(grid[0])
    for index, link in enumerate(checked_list(representatives(links))):
        if isinstance(link, Link) and link.beam_squint:
            raise UnsupportedLinkError(
                f"SionnaChannel cannot model the beam_squint of links[{index}]: Sionna takes one "
                "delay a path. Use a realisation's frequency_response, or leave beam_squint out."
            )
    return links, width


def _caller(*kinds: type) -> dict[str, Any]:
    """Return the variables of a calling Sionna block, which tells a model nothing of itself."""
    frame = inspect.currentframe()
    for _ in range(10):
        frame = frame and frame.f_back
        if frame and isinstance(frame.f_locals.get("self"), kinds):
            return dict(frame.f_locals)
    return {}


class SionnaChannel(_Base):  # type: ignore[misc]
    """A generator and a link, for Sionna's `OFDMChannel` and `TimeChannel`.

    For several transmitters or receivers, `link` is a `Cell`, a `Network`, a list with a link from
    each transmitter, or such a list for each receiver. All links fade independently.

    Each call draws new realisations, as Sionna's own models do. With `continuous`, they are kept
    and the clock runs on by `advance` time steps a call, or by as many as were asked for.
    `TimeChannel` asks for more than its block: give it `advance=num_time_samples`.
    Without `rng`, the draws follow `sionna.phy.config.seed`.
    """

    def __init__(
        self,
        generator: ChannelGenerator,
        link: Link | LinkGrid | Sequence[Link] | Sequence[Sequence[Link]],
        *,
        continuous: bool = False,
        advance: int | None = None,
        rng: Seed = None,
        precision: str | None = None,
        device: str | None = None,
    ) -> None:
        super().__init__(precision=precision, device=device)
        self._generator = fields.instance(ChannelGenerator).on("generator", generator)
        (self._all, self._width), self._single = _grid(link), isinstance(link, Link)
        self._rows_send = isinstance(link, LinkGrid) and not link.uplink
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
        """Return gains (batch, receivers, rx, transmitters, tx, taps, steps), and the delays."""
        size = fields.integer(1).on("batch_size", int(batch_size))
        steps = fields.integer(1).on("num_time_steps", int(num_time_steps))
        rate = fields.real(above=0).on("sampling_frequency", float(sampling_frequency))
        if steps > 1 and rate not in self._rates:
            self._rates.add(fields.rate().on("sampling_frequency", rate))
        links, width = self._links()
        if self.fading is None or not self._continuous:
            dtype = np.complex64 if self.precision == "single" else np.complex128
            source = self._source or require("sionna.phy", "sionna").config.np_rng
            self.fading = self._generator.realize(
                links if len(links) > 1 else links[0], size=size, rng=source, dtype=dtype
            )
        elif (running := (1, *self.fading.batch_shape)[-2:]) != (len(links), size):
            raise ChanfwError(
                f"batch_size is {size}, but the running channel has {running[1]}; and its links "
                f"are {len(links)} and {running[0]}. Keep both the same, or call reset()."
            )
        delays = np.atleast_2d(self.fading.cir([])[1])
        shape = (len(links) // width, width, size, steps, delays.shape[1], *self.fading.shape)
        limits.check_memory("The gains", shape, self.fading.dtype.itemsize, "Use a smaller batch")
        gains = self.fading.cir(self.time_s + np.arange(steps) / rate)[0].reshape(shape)
        delays = delays.reshape(*shape[:2], -1)
        self._check_window(gains, delays, rate)
        if self._rows_send:
            gains, delays = gains.swapaxes(0, 1), delays.swapaxes(0, 1)
        if self._continuous:
            self.time_s += (steps if self._advance is None else self._advance) / rate
        taps = _torch.from_numpy(gains).permute(2, 0, 5, 1, 6, 4, 3).contiguous()
        each = _torch.tensor(delays, dtype=self.dtype).repeat(size, 1, 1, 1)
        return taps.to(self.device, self.cdtype), each.to(self.device)

    def _links(self) -> tuple[Sequence[Link], int]:
        """Return the grid for the calling block's signal. One link is repeated for all who send."""
        signal = _caller(_channel.OFDMChannel, _channel.TimeChannel).get("x")
        senders = len(self._all) // self._width if self._rows_send else self._width
        if signal is None or (count := signal.shape[1]) == senders:
            return self._all, self._width
        if not self._single:
            raise ChanfwError(
                f"The signal has {count} transmitters, but link has {senders}. Give a link from "
                "each transmitter to each receiver."
            )
        return [self._all[0]] * count, count

    def _check_window(self, gains: Array, delays_s: Array, rate: float) -> None:
        """Warn, once, if the Sionna block that is calling cuts off paths with its `l_max`."""
        if (caller := _caller(_channel.GenerateTimeChannel).get("self")) is None:
            return
        if (window := caller.l_max / rate) in self._windows or delays_s.max() <= window:
            return
        self._windows.add(window)
        powers = (abs(gains[:, :, :, 0]) ** 2).sum(axis=(2, 4, 5), dtype=float)
        shares = powers / powers.sum(axis=2, keepdims=True).clip(1e-300)
        if (lost := (shares * (delays_s > window)).sum(axis=2).max()) > 1e-3:
            enough = math.ceil(delays_s.max() * 1e7) / 1e7
            warn(
                f"Sionna's window ends after {window:.3g} s, which cuts off {lost:.1%} of the "
                f"power. Give TimeChannel maximum_delay_spread={enough:g}, or a larger l_max."
            )
