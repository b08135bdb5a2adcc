"""Paths that bounce once or not at all, with each element's exact range."""

from typing import Any

import numpy as np

from chanfw.arrays.steering import Steering
from chanfw.base import Array, ChanfwError, ContractError, returned
from chanfw.link.sight import FACING, element_gains
from chanfw.numerics.backend import blocks
from chanfw.numerics.phasors import phasor
from chanfw.numerics.ranges import SPEED_OF_LIGHT, shortening
from chanfw.places.scene import Rows, Scene


class Bounces:
    """The paths of some rows. The first is the direct one, and has no point.

    `gains` and `extra_m` (rows, paths) are the amplitudes and the lengths beyond the direct one's.
    `towards` has, for the users and the stations, the vectors (rows, 3, points) to the points.
    """

    def __init__(self, scene: Scene, propagation: Any, rows: Rows) -> None:
        self._scene, self._rows, stations = scene, rows, rows.sides[1].places
        ends, count = (stations + rows.offset_m, stations), len(stations)
        direct, gains, points = propagation.bounces(stations, ends[0], rows.times)
        try:
            points = np.broadcast_to(points, shape := (count, np.shape(points)[-2], 3))
            both = np.broadcast_to(direct, count), np.broadcast_to(gains, shape[:2])
        except (ValueError, IndexError):
            raise ContractError(
                f"{type(propagation).__name__}.bounces returned the shapes {np.shape(direct)}, "
                f"{np.shape(gains)} and {np.shape(points)}. Return ({count},), ({count}, k) and "
                f"({count}, k, 3), or shapes that broadcast to them."
            ) from None
        gains = returned(propagation, "bounces", np.column_stack(both), (count, shape[1] + 1))
        points = returned(propagation, "bounces", points, shape, real=True)
        self.towards = [(points - own[:, None]).swapaxes(1, 2) for own in ends]
        self.ranges_m = [np.linalg.norm(own, axis=1) for own in self.towards]
        each = zip(("user", "station"), self.ranges_m, scene.views, rows.sides, strict=True)
        for name, ranges, view, side in each:
            for row, point in np.argwhere(ranges <= 1.01 * view.radius * scene.wavelength + 1e-9):
                raise ChanfwError(
                    f"At {rows.times[row]:g} s, scatterer {point} is at {points[row, point]}, "
                    f"within the array of {name} {side.nodes[row]}. Move them apart."
                )
        lengths = np.column_stack([rows.distance_m, sum(self.ranges_m)])
        self.extra_m = (lengths - lengths[:, :1]).clip(0)
        self.gains = gains * scene.wavelength / (4 * np.pi * lengths)
        self.delays_s, self.width = self.extra_m / SPEED_OF_LIGHT, self.gains.shape[1]

    def _responses(self, side: int, view: Steering, turns: Array, scales: Array) -> Array:
        """Return the responses to the points: (scales, polarisations, rows, n, points)."""
        ranges, offsets = self.ranges_m[side][:, None], (turns @ view.offsets.T)[..., None]
        along, ranges = self.towards[side] / ranges, ranges / self._scene.wavelength
        squared = (view.offsets**2).sum(axis=1, keepdims=True)
        lead, lengths = shortening(ranges, offsets[..., 0].swapaxes(1, 2) @ along, squared)
        found = phasor(np.multiply.outer(scales, lead[None]), self._scene.dtype)
        if view.patterned:
            own = ((ranges * along)[:, :, None] - offsets) / lengths[:, None]
            found = found * element_gains(view, np.broadcast_to(np.eye(3), turns.shape), turns, own)
        return found if view.coupling is None else view.coupling @ found

    def _parts(self, frequencies: Array) -> tuple[Array, list[Array]]:
        """Return the direct matrices, and each end's responses with the gains in the first."""
        scene, scales = self._scene, 1 + frequencies / self._scene.layout.carrier_hz
        gains = self.gains * phasor(np.multiply.outer(scales, -self.extra_m / scene.wavelength))
        direct = gains[..., :1, None] * scene.direct(self._rows, True, scales)
        if self.width == 1:
            return direct, []
        each = enumerate(zip(scene.views, scene.turns(self._rows), strict=True))
        left, right = (self._responses(side, *own, scales) for side, own in each)
        kept = FACING.diagonal()[: min(left.shape[1], right.shape[1]), None, None, None]
        return direct, [
            left[:, : len(kept)] * kept * gains[:, None, :, None, 1:],
            right[:, : len(kept)],
        ]

    def taps(self) -> tuple[Array, Array]:
        """Return the matrices (rows, paths, rx, tx) and the delays, both beyond the direct path."""
        direct, ends = self._parts(np.zeros(1))
        bounced = [np.einsum("plik,pljk->lkij", ends[0][0], ends[1][0])] if ends else []
        taps = np.concatenate([direct[0, :, None], *bounced], axis=1, dtype=self._scene.dtype)
        return taps, self.delays_s

    def response(self, frequencies: Array, turns: Array) -> Array:
        """Return shape (rows, frequencies, rx, tx), turned by phases (rows, frequencies)."""
        found = np.empty((*turns.shape, *self._scene.shape), self._scene.dtype)
        for band in blocks(len(frequencies), 2**20 // (self.gains.size * sum(self._scene.shape))):
            total, ends = self._parts(frequencies[band])
            total += (ends[0] @ ends[1].swapaxes(3, 4)).sum(axis=1) if ends else 0
            found[:, band] = total.swapaxes(0, 1) * phasor(turns[:, band, None, None])
        return found
