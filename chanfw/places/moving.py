"""The channel of a layout whose nodes move."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, ChanfwError, limits, warn
from chanfw.fading.drifting import DriftingStream, Probe
from chanfw.fading.stream import Stream
from chanfw.link.grid import DIRECTION
from chanfw.link.network import Network
from chanfw.numerics import backend, streams
from chanfw.numerics.backend import blocks, for_each
from chanfw.numerics.phasors import phasor
from chanfw.numerics.ranges import SPEED_OF_LIGHT
from chanfw.numerics.streams import Seed
from chanfw.places.anchors import Anchors
from chanfw.places.bounces import Bounces
from chanfw.places.scene import Rows, Scene

_AXIS, _SWITCH = fields.array(1, empty=True), fields.instance(bool)
_ROWS = 2**13  # links at a time each, for which the propagation is asked at once
_STEP = 32  # wavelengths between anchors, but a metre at least


class MovingChannel:
    """One realisation of a layout's network as a function of time. `Layout.realize` makes it.

    A path of length L(t) gives exp(-2πj (carrier + f) L(t) / c), so its phase, its Doppler shift
    and its delay agree. Any times, in any order and in any split, give the same values.

    >>> import chanfw as cf
    >>> car = cf.Nodes(cf.ULA(1), [[100, 0, 0]], velocity_mps=(20, 0, 0))
    >>> moving = cf.Layout(cf.Nodes(cf.ULA(4), [[0, 0, 0]]), car).realize(cf.FreeSpace())
    >>> (moving.cir([0, 10])[1] * cf.SPEED_OF_LIGHT).round(9).ravel()
    array([100., 300.])
    """

    batch_shape: tuple[int, ...] = ()

    def __init__(
        self,
        layout: Any,
        propagation: Any,
        rng: Seed,
        direction: str,
        dtype: DTypeLike,
        step_m: float | None,
        removed: tuple[bool, bool],
    ) -> None:
        self.layout, self.propagation = layout, propagation
        self.direction: str = DIRECTION.on("direction", direction)
        self.rng, self.dtype = streams.root_seed(rng), backend.complex_dtype(dtype)
        self._scene, self._counts = Scene(layout, self.dtype), layout.distance_m.shape
        names = "remove_delay", "remove_doppler"
        self._kept = [not _SWITCH.on(*own) for own in zip(names, removed, strict=True)]
        step_m = fields.real(self._scene.wavelength, optional=True).on("step_m", step_m)
        self._anchors = None
        # A subclass of SingleBounce that has its own `propagate` may differ from its `bounces`.
        owner = next(cls for cls in type(propagation).__mro__ if "propagate" in vars(cls))
        if not getattr(vars(owner).get("bounces"), "__isabstractmethod__", False):
            step_m = step_m or max(1, _STEP * self._scene.wavelength)
            self._anchors = Anchors(self._scene, propagation, self.rng, step_m)
        elif step_m:
            raise ChanfwError(
                f"step_m is {step_m:g}, but {type(propagation).__name__} is followed exactly, with "
                "no steps. Leave it out."
            )

    def _ordered(self, user: Any, station: Any) -> tuple[Any, Any]:
        """Return what belongs to the two ends with the receiver's first."""
        return (station, user) if self.direction == "uplink" else (user, station)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of the network's block matrix: (rx, tx)."""
        (stations, users), (each_user, each_station) = self._counts, self._scene.shape
        return self._ordered(users * each_user, stations * each_station)

    def place(self, station: int, user: int) -> tuple[slice, slice]:
        """Return the rows and the columns of H that hold a link."""
        found = []
        each = zip(
            ("user", "station"), (user, station), self._counts[::-1], self._scene.shape, strict=True
        )
        for name, given, count, size in each:
            first = fields.integer(-count, count - 1).on(name, given) % count * size
            found.append(slice(first, first + size))
        return self._ordered(*found)

    @override
    def __repr__(self) -> str:
        return "<MovingChannel: {:,} stations, {:,} users, {}, H {} x {}>".format(
            *self._counts, self.direction, *self.shape
        )

    def network(self, time_s: float) -> Network:
        """Return the network as it stands at a time, for covariances and rates."""
        return self.layout.at(time_s).network(self.propagation, self.rng, self.direction)  # type: ignore[no-any-return]

    def positions_m(self, times_s: ArrayLike) -> tuple[Array, Array]:
        """Return the places of the stations and of the users, each with shape (times, nodes, 3)."""
        times, found = self.layout.checked_times("times_s", _AXIS.on("times_s", times_s)), []
        for course, count in zip(self._scene.courses[::-1], self._counts, strict=True):
            limits.check_memory("The places", (len(times), count, 3), 64, "Ask for fewer times")
            places = course.states(np.tile(np.arange(count), len(times)), times.repeat(count))[0]
            found.append(places.reshape(len(times), count, 3))
        return found[0], found[1]

    def _paths(self, rows: Rows) -> tuple[int, Callable[[slice], Any]]:
        """Return about how many taps a row has, and a function that gives some rows' paths."""
        if self._anchors:
            blend = self._anchors.paths(rows)
            return blend.width, blend.part

        def exact(own: slice) -> Bounces:
            return Bounces(self._scene, self.propagation, rows.part(own))

        return exact(slice(1)).width, exact

    def _common(self, rows: Rows) -> tuple[Array, Array]:
        """Return the delay, and the turns of phase, of the straight line between the ends."""
        delay, doppler = (rows.distance_m * own for own in self._kept)
        return delay / SPEED_OF_LIGHT, -doppler / self._scene.wavelength

    def _blocks(self, times: Array) -> Iterator[tuple[Rows, Array]]:
        """Yield all links at all times, block by block, with the index of each row's time."""
        (stations, users), order = self._counts, np.argsort(times, kind="stable")
        # Anchors are cheapest for a few users over many times.
        span = max(1, min(len(times), _ROWS // stations))
        some = blocks(users, _ROWS // (stations * span))
        for part, own in itertools.product(blocks(len(times), span), some):
            rows = self._scene.rows(np.arange(stations), np.arange(users)[own], times[order[part]])
            yield rows, np.resize(order[part], len(rows.times))

    def _each(self, times: Array, numbers: int, work: Callable[[Any, Rows, Array], None]) -> None:
        """Hand the paths of all rows to threads. Each tap and entry costs so many `numbers`."""
        entries = math.prod(self._scene.shape)
        for rows, when in self._blocks(times):
            width, paths = self._paths(rows)
            each = width * (entries + 64) + numbers * (width + entries)
            with backend.job(len(times) * math.prod(self._counts) * each / 8, 0):
                for_each(
                    lambda own: work(paths(own), rows.part(own), when[own]),  # noqa: B023
                    blocks(len(when), 2**22 // each),
                )

    def frequency_response(self, times_s: ArrayLike, frequencies_hz: ArrayLike) -> Array:
        """Return H at offsets from the carrier: shape (times, frequencies, rx, tx)."""
        times = self.layout.checked_times("times_s", _AXIS.on("times_s", times_s))
        frequencies = _AXIS.on("frequencies_hz", frequencies_hz)
        if self.layout.carrier_hz / 2 <= (lowest := frequencies.min(initial=math.inf)) < math.inf:
            warn(
                f"frequencies_hz starts at {lowest:g}, which looks like a radio frequency. Give "
                "offsets from the carrier, such as -10e6 to 10e6."
            )
        shape, remedy = (len(times), len(frequencies), *self.shape), "Use export_fading"
        response = limits.room_for("The frequency response", shape, self.dtype, remedy)
        rx, tx = self._ordered(*zip(self._counts[::-1], self._scene.shape, strict=True))
        links = response.reshape(*shape[:2], *rx, *tx)
        links = links.transpose(0, 1, 4, 5, 2, 3) if self.direction == "uplink" else links

        def write(paths: Any, rows: Rows, when: Array) -> None:
            delay, turns = self._common(rows)
            own = paths.response(frequencies, turns[:, None] % 1 - delay[:, None] * frequencies)
            links[when, :, rows.sides[0].nodes, :, rows.sides[1].nodes] = own

        if response.size:
            self._each(times, len(frequencies), write)
        return response

    def cir(self, times_s: ArrayLike) -> tuple[Array, Array]:
        """Return the taps (links, times, taps, rx, tx) and their delays (links, times, taps).

        The links run station by station. The first tap is the direct wave. Clusters come and go,
        so a later tap is not the same one at all times, and one with no gain pads.
        """
        times, found = self.layout.checked_times("times_s", _AXIS.on("times_s", times_s)), []
        lead, matrix = (math.prod(self._counts), len(times)), self._ordered(*self._scene.shape)

        def keep(paths: Any, rows: Rows, when: Array) -> None:
            shape, remedy = (*lead, paths.width, *matrix), "Ask for fewer times at once"
            limits.check_memory("The taps", shape, 2 * self.dtype.itemsize, remedy)
            (taps, extra), (delay, turns) = paths.taps(), self._common(rows)
            taps *= phasor(turns, self.dtype)[:, None, None, None]
            link = rows.sides[1].nodes * self._counts[1] + rows.sides[0].nodes
            found.append((link, when, taps, delay[:, None] + extra))

        self._each(times, 0, keep)
        width = max((own[3].shape[1] for own in found), default=1)
        gains, delays = np.zeros((*lead, width, *matrix), self.dtype), np.zeros((*lead, width))
        for link, when, taps, own in found:
            gains[link, when, : own.shape[1]] = taps.transpose(0, 1, *self._ordered(2, 3))
            delays[link, when] = own[:, :1]
            delays[link, when, : own.shape[1]] = own
        return gains, delays

    def _probe(self, station: int, user: int, times: Array) -> Probe:
        rows = self._scene.rows(np.array([station]), np.array([user]), times)
        paths, uplink = self._paths(rows)[1](slice(None)), self.direction == "uplink"

        def response(frequencies: Array, turns: Array) -> Array:
            found: Array = paths.response(frequencies, turns)
            return found.swapaxes(2, 3) if uplink else found

        return Probe(
            *self._common(rows),
            paths.delays_s,
            response,
            rows.distance_m[0] / self._scene.wavelength,
        )

    def stream(
        self,
        sample_rate_hz: float,
        *,
        snr_db: float | None = None,
        signal_power: float = 1.0,
        start_s: float | None = None,
        rng: Seed = None,
        bandwidth_hz: float | None = None,
    ) -> Stream:
        """Return a filter whose delays drift, so that it stretches a signal as well as shifting it.

        The parameters are those of `Fading.stream`, but it starts at 0 or when the tracks begin.
        """
        start_s = self.layout.start_s if start_s is None else fields.real().on("start_s", start_s)
        self.layout.checked_times("start_s", np.array([start_s]))
        across = sum(view.radius for view in self._scene.views) * self._scene.wavelength
        # An anchor's plane waves can seem a little shorter than the direct path.
        early_s = (5 * self._anchors.step_m if self._anchors else across) / SPEED_OF_LIGHT
        links = {pair: self.place(*pair) for pair in np.ndindex(self._counts)}
        way = self._probe, links, early_s, across / SPEED_OF_LIGHT
        return DriftingStream(
            way, self, sample_rate_hz, snr_db, signal_power, start_s, rng, bandwidth_hz
        )
