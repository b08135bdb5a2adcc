"""Drawn rays, and their responses at any distance and frequency."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chanfw.arrays.steering import Steering
from chanfw.base import Array
from chanfw.models.ray_sums import ray_sum, with_gains
from chanfw.numerics import backend
from chanfw.numerics.threads import blocks

_COMPILED = 256  # entries of a matrix, beyond which BLAS sums the rays quicker


class Paths(NamedTuple):
    """A cluster's rays, whose gains have the shape (rx and tx polarisations, size, rays).

    An end has their directions, (3, size · rays), or with no spectrum its antennas' own fading.
    Where it has several `views`, one for each distance, a fourth row says which a ray takes.
    """

    views: tuple[list[Steering], ...]
    at_ends: tuple[Array, ...]
    gains: Array

    @classmethod
    def joined(cls, parts: Sequence["Paths"]) -> "Paths":
        """Return several clusters' rays as one longer batch."""
        at_ends = zip(*(part.at_ends for part in parts), strict=True)
        gains = np.concatenate([part.gains for part in parts], axis=2)
        return cls(parts[0].views, tuple(np.concatenate(end, axis=1) for end in at_ends), gains)

    def _steered(self, views: list[Steering], drawn: Array, scale: Array | float) -> Array:
        dtype = self.gains.dtype
        if len(views) == 1:
            return views[0](drawn, dtype, scale=scale)
        steered = np.empty((views[0].polarisations, len(views[0]), drawn.shape[1]), dtype)
        for number in np.unique(drawn[3]):
            own = drawn[3] == number
            scales = np.broadcast_to(scale, own.shape)[own]
            steered[..., own] = views[int(number)](drawn[:3, own], dtype, scale=scales)
        return steered

    def responses(self, scales: Array | None = None) -> tuple[Array, Array]:
        """Return both ends' responses with the gains: (polarisations, antennas, size, rays).

        With `scales` of all lengths, the batch is repeated for each.
        """
        count, each = 1 if scales is None else len(scales), self.gains[0, 0].size
        gains, ends = np.tile(self.gains, (count, 1)) if count > 1 else self.gains, []
        for views, drawn in zip(self.views, self.at_ends, strict=True):
            if np.iscomplexobj(drawn):
                ends.append(np.tile(drawn, (count, 1)) if count > 1 else drawn)
                continue
            given = (drawn, 1.0) if scales is None else (np.tile(drawn, count), scales.repeat(each))
            ends.append(self._steered(views, *given).reshape(-1, len(views[0]), *gains.shape[2:]))
        return with_gains(ends[0], ends[1], gains)

    def groups(self, scales: int) -> list[slice]:
        """Cut some scales into groups whose responses are small enough to hold."""
        antennas = sum(len(views[0]) for views in self.views)
        return blocks(scales, 2**18 // (self.gains[0, 0].size * antennas))

    def summed(self) -> Array:
        """Return the channel matrices."""
        rx, tx = (views[0] for views in self.views)
        plain = rx.plain and tx.plain and all(len(views) == 1 for views in self.views)
        directed = not any(map(np.iscomplexobj, self.at_ends))
        small = len(rx) * len(tx) <= _COMPILED
        if plain and directed and small and (compiled := backend.kernels()):
            places = rx.coordinates, tx.coordinates
            return np.asarray(compiled.sum_rays(places, self.at_ends, self.gains[0, 0]))
        return ray_sum(*self.responses())

    def at_offsets(self, carrier_hz: float, offsets_hz: Array) -> Array:
        """Return them at offsets from a carrier: shape (offsets, size, 1, rx, tx)."""
        scales = 1 + offsets_hz / carrier_hz
        sums = np.concatenate(
            [ray_sum(*self.responses(scales[g])) for g in self.groups(len(scales))]
        )
        return sums.reshape(len(scales), -1, 1, *sums.shape[1:])
