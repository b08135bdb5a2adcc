"""A chanfw channel as a HermesPy `Channel`."""

from __future__ import annotations

import math
from typing import Any, NoReturn

import numpy as np

from chanfw import fields
from chanfw.base import Array, ChanfwError, UnsupportedLinkError, limits, require, warn
from chanfw.fading.fading import Fading
from chanfw.generators.generator import ChannelGenerator, prepare
from chanfw.generators.prepared import LINK
from chanfw.link.link import Link
from chanfw.numerics.backend import blocks

__all__ = ["HermesChannel"]

_channel, _core = (require(f"hermespy.{name}", "hermespy") for name in ("channel", "core"))
_Channel: Any = _channel.Channel
_Realization: Any = _channel.ChannelRealization
_Sample: Any = _channel.ChannelSample
_SINC_TAIL = 16  # samples after the last delay


class _NotRecorded:
    def serialize(self, process: Any) -> NoReturn:
        self.Deserialize(process)

    @classmethod
    def Deserialize(cls, process: Any) -> NoReturn:
        raise ChanfwError(
            "HermesPy cannot record a HermesChannel. Keep its seed, and run it again."
        )


class HermesChannel(_NotRecorded, _Channel):  # type: ignore[misc]
    """A generator and a link between two of HermesPy's devices, for `set_channel`.

    The link's `tx` is at the `transmitter`, and the way back has the transpose. Each drop draws a
    realisation. Arrays, gain and motion are the link's, not those of the devices' poses.
    `delays` is "nearest" or "sinc", for delays between samples, in place of HermesPy's choice.
    """

    def __init__(
        self,
        generator: ChannelGenerator,
        link: Link,
        transmitter: Any,
        receiver: Any,
        *,
        delays: str | None = None,
        gain: float = 1.0,
        seed: int | None = None,
    ) -> None:
        seed = fields.integer(0, optional=True).on("seed", seed)
        super().__init__(fields.real(0).on("gain", gain), seed)
        self.generator = fields.instance(ChannelGenerator).on("generator", generator)
        self.link: Link = LINK.on("link", link)
        if link.beam_squint:
            raise UnsupportedLinkError(
                "HermesChannel cannot model the link's beam_squint. Use a realisation's stream, "
                "or leave beam_squint out."
            )
        prepare(generator, link)
        device = fields.instance(require("hermespy.simulation", "hermespy").SimulatedDevice)
        self.ends = device.on("transmitter", transmitter), device.on("receiver", receiver)
        self.delays = fields.choice("nearest", "sinc", optional=True).on("delays", delays)

    def _realize(self) -> _Drawn:
        return _Drawn(self, self.generator.realize(self.link, rng=self._rng))


class _Drawn(_NotRecorded, _Realization):  # type: ignore[misc]
    def __init__(self, channel: HermesChannel, fading: Fading) -> None:
        super().__init__(channel.sample_hooks, channel.gain)
        self.fading = fading
        self._ends, self._delays = channel.ends, channel.delays
        self._energy = channel.gain * channel.link.gain

    def _sample(self, state: Any) -> _Sampled:
        # HermesPy's links have no direction, so the devices tell which way this is.
        asked = [state.transmitter.device_id, state.receiver.device_id]
        bound = [id(device) for device in self._ends]
        if asked not in (bound, bound[::-1]):
            raise ChanfwError(
                "This HermesChannel was made for two other devices. Make one for each pair."
            )
        fading = self.fading if asked == bound else self.fading.reversed()
        return _Sampled(state, fading.transformed(math.sqrt(self.gain)), self._energy, self._delays)

    def _reciprocal_sample(self, sample: Any, state: Any) -> _Sampled:
        return self._sample(state)


class _Sampled(_Sample):  # type: ignore[misc]
    def __init__(self, state: Any, fading: Fading, energy: float, delays: str | None) -> None:
        super().__init__(state)
        shape = self.num_receive_antennas, self.num_transmit_antennas
        if 0 not in shape and shape != fading.shape:
            raise ChanfwError(
                f"The devices have {shape[0]} rx x {shape[1]} tx antennas, but the link has "
                f"{fading.shape[0]} x {fading.shape[1]} in that direction. Make them match."
            )
        self.fading, self._delays = fading, delays
        self._energy = 0.0 if 0 in shape else energy

    @property
    def expected_energy_scale(self) -> float:
        return self._energy

    def _filters(self, mode: Any) -> Array:
        """Return each tap's weight at each whole delay."""
        delays = self.fading.delays_s * self.bandwidth
        whole, moved = np.rint(delays), abs(delays - np.rint(delays)).max()
        sinc = moved > 1e-9 and (self._delays or mode.name.lower()) == "sinc"
        if moved > 1e-3 and not (sinc or self._delays):
            warn(
                "HermesPy rounds the link's delays to whole samples. Give HermesChannel "
                'delays="sinc" to interpolate them, or delays="nearest" to agree.'
            )
        length = int(whole.max()) + 1 + _SINC_TAIL * sinc
        limits.check_memory("The filters", (len(delays), length), 8, "Check the delays' unit")
        lags = np.arange(length)
        return np.asarray(
            np.sinc(lags - delays[:, None]) if sinc else lags == whole[:, None], float
        )

    def _taps(self, first: int, count: int) -> Array:
        return self.fading.at(self.time + (first + np.arange(count)) / self.bandwidth)

    def _propagate(self, signal: Any, interpolation: Any) -> Any:
        filters, sent = self._filters(interpolation), np.asarray(signal)
        (rx, tx), count = self.fading.shape, sent.shape[1]
        received = np.zeros((rx, count + filters.shape[1] - 1), complex)
        lags = np.flatnonzero(filters.any(axis=0))
        for part in blocks(count, 2**20 // (max(len(filters) * tx, len(lags)) * rx)):
            taps = self._taps(signal.offset + part.start, part.stop - part.start)
            paths = np.tensordot(
                filters[:, lags], np.einsum("nlrt,tn->lrn", taps, sent[:, part]), (0, 0)
            )
            for lag, path in zip(lags, paths, strict=True):
                received[:, part.start + lag : part.stop + lag] += path
        return _core.SignalBlock(*received.shape, signal.offset, bytearray(received.tobytes()))

    def state(
        self,
        num_samples: int,
        max_num_taps: int,
        interpolation_mode: Any = _core.InterpolationMode.NEAREST,
    ) -> Any:
        filters = self._filters(interpolation_mode)[:, :max_num_taps]
        shape = (*self.fading.shape, num_samples, filters.shape[1])
        limits.check_memory("The channel state", shape, 16, "Use shorter frames")
        response = self._taps(0, num_samples).transpose(2, 3, 0, 1) @ filters
        return _core.ChannelStateInformation(_core.ChannelStateFormat.IMPULSE_RESPONSE, response)
