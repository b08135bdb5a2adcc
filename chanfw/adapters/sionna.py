"""A chanfw channel as a Sionna 2 `ChannelModel`."""

import inspect
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from chanfw import fields
from chanfw.base import ChanfwError, UnsupportedLinkError, limits, require, warn
from chanfw.fading.fading import Fading
from chanfw.generators.generator import ChannelGenerator, is_list
from chanfw.generators.prepared import LINK
from chanfw.link.cell import checked_list
from chanfw.link.grid import LinkGrid
from chanfw.link.link import Link
from chanfw.numerics import streams
from chanfw.numerics.streams import Seed

__all__ = ["SionnaChannel"]

_channel = require("sionna.phy.channel", "sionna")
_Base: Any = _channel.ChannelModel
_torch = require("torch", "sionna")


def _grid(given: Any) -> list[Sequence[Link]]:
    """Return a row of links for each receiver, with one from each transmitter."""
    if isinstance(given, LinkGrid):
        users = given.counts[1]
        rows: Any = [
            given.links[first : first + users] for first in range(0, len(given.links), users)
        ]
        rows = rows if given.uplink else list(zip(*rows, strict=True))
    elif is_list(given):
        items = list(given)
        rows = items if items and all(map(is_list, items)) else [items]
    else:
        rows = [[LINK.on("link", given)]]
    grid = [
        fields.sequence(LINK).on(f"link[{i}]" if rows[1:] else "link", r)
        for i, r in enumerate(rows)
    ]
    for index in (i for i, row in enumerate(grid) if len(row) != len(grid[0])):
        raise ChanfwError(
            f"link[{index}] has {len(grid[index])} links, but link[0] has {len(grid[0])}. Give "
            "each receiver one from every transmitter."
        )
    for index, link in enumerate(checked_list([link for row in grid for link in row])):
        if isinstance(link, Link) and link.beam_squint:
            raise UnsupportedLinkError(
                f"SionnaChannel cannot model the beam_squint of links[{index}]: Sionna takes one "
                "delay a path. Use a realisation's frequency_response, or leave beam_squint out."
            )
    return grid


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
        self._grid, self._single = _grid(link), isinstance(link, Link)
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
        grid = self._links()
        links = [link for row in grid for link in row]
        if self.fading is None or not self._continuous:
            dtype = np.complex64 if self.precision == "single" else np.complex128
            source = self._source or require("sionna.phy", "sionna").config.np_rng
            self.fading = self._generator.realize(
                links if links[1:] else links[0], size=size, rng=source, dtype=dtype
            )
        elif (running := (self.fading.batch_shape[-1], len(self.fading.members))) != (
            size,
            len(links),
        ):
            raise ChanfwError(
                f"batch_size is {size}, but the running channel has {running[0]}; and its links "
                f"are {len(links)} and {running[1]}. Keep both the same, or call reset()."
            )
        members, (rx, tx) = self.fading.members, self.fading.shape
        paths = max(len(member.delays_s) for member in members)
        shape = (size, len(grid), rx, len(grid[0]), tx, paths, steps)
        limits.check_memory("The gains", shape, self.fading.dtype.itemsize, "Use a smaller batch")
        gains, delays = _torch.zeros(shape, dtype=self.cdtype), np.zeros((len(links), paths))
        for index, member in enumerate(members):
            self._check_window(member, rate)
            taps = _torch.from_numpy(member.at(self.time_s + np.arange(steps) / rate))
            (row, column), count = divmod(index, len(grid[0])), len(member.delays_s)
            gains[:, row, :, column, :, :count] = taps.permute(0, 3, 4, 2, 1)
            delays[index, :count] = member.delays_s
        if self._continuous:
            self.time_s += (steps if self._advance is None else self._advance) / rate
        each = _torch.tensor(delays.reshape(len(grid), -1, paths), dtype=self.dtype)
        return gains.to(self.device), each.repeat(size, 1, 1, 1).to(self.device)

    def _links(self) -> list[Sequence[Link]]:
        """Return the grid for the calling block's signal. One link is repeated for all who send."""
        signal = _caller(_channel.OFDMChannel, _channel.TimeChannel).get("x")
        if signal is None or (count := signal.shape[1]) == len(self._grid[0]):
            return self._grid
        if not self._single:
            raise ChanfwError(
                f"The signal has {count} transmitters, but link has {len(self._grid[0])}. Give a "
                "link from each transmitter to each receiver."
            )
        return [[self._grid[0][0]] * count]

    def _check_window(self, fading: Fading, rate: float) -> None:
        """Warn, once, if the Sionna block that is calling cuts off paths with its `l_max`."""
        if (caller := _caller(_channel.GenerateTimeChannel).get("self")) is None:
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
