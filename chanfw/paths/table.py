"""Rays as arrays, and the one place where they are steered, weighted and summed."""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from chanfw.arrays.steering import Steering, twisted
from chanfw.base import Array
from chanfw.fading.lines import Part
from chanfw.fading.sinusoids import Waves
from chanfw.link.doppler import shifts_of
from chanfw.link.squint import Squint
from chanfw.link.table import EndTable, LinkTable
from chanfw.numerics import backend
from chanfw.numerics.phasors import phasor, unit_vectors
from chanfw.numerics.streams import drifting

_COMPILED = 256  # entries of a matrix, beyond which BLAS sums the rays quicker


class PathTable(NamedTuple):
    """Rows of rays. A row is one cluster of one link in one trial, and adds up to a matrix.

    At each end, the receiver first, `seen` has the rays' directions (3, rows, rays) in the frame
    of its `views`. Where those are several, one for each distance, a fourth row says which a ray
    takes. Complex numbers (antennas, rows, rays) are the antennas' own responses instead.
    """

    views: tuple[Sequence[Steering], ...]
    seen: tuple[Array, ...]
    gains: Array  # (rx polarisations, tx polarisations, rows, rays)
    shift: Array  # (rows, rays), in Hz
    fixed: bool = False  # whether the rays are the same in every trial
    scale: float = 1.0  # of all lengths, at an offset from the carrier

    @classmethod
    def of(
        cls,
        table: LinkTable,
        links: Array,
        seen: Sequence[Array],
        gains: Array,
        rng: np.random.Generator | None = None,
    ) -> "PathTable":
        """Return rays whose rows belong to these `links`, and whose directions are global.

        Without `rng` they have no Doppler shifts, which only a realisation needs.
        """
        shift, local = np.zeros(gains.shape[2:]), list(seen)
        for side, (end, own) in enumerate(zip(table.ends, seen, strict=True)):
            directions = None if np.iscomplexobj(own) else own[:3]
            if rng and end.velocity.any():
                shift += _shifts(end, links, directions, shift.shape, rng)
            if directions is not None and end.turns is not None:
                turned, turning = end.local(links, directions)
                local[side] = turned if len(own) == 3 else np.vstack([turned, own[3:]])
                if turning is not None:
                    pair = twisted(gains.swapaxes(0, side), turning.conj())
                    gains = pair.swapaxes(0, side)
        return cls(tuple([end.steering] for end in table.ends), tuple(local), gains, shift)

    @property
    def shape(self) -> tuple[int, int]:
        """The shape of a channel matrix."""
        return len(self.views[0][0]), len(self.views[1][0])

    def rows(self, own: slice | Array) -> "PathTable":
        """Return some rows. Each row of a 2-D index joins the rays of several."""

        def taken(values: Array) -> Array:
            chosen = values[..., own, :] if isinstance(own, slice) else values.take(own, axis=-2)
            if chosen.ndim == values.ndim:
                return chosen
            return chosen.reshape(*chosen.shape[: values.ndim - 1], -1)

        seen = tuple(map(taken, self.seen))
        return self._replace(seen=seen, gains=taken(self.gains), shift=taken(self.shift))

    def scaled(self, amplitudes: Array) -> "PathTable":
        """Return each row times its own amplitude."""
        return self._replace(gains=self.gains * amplitudes.astype(self.gains.dtype)[:, None])

    def single(self) -> "PathTable":
        """Return each ray as a row of its own."""
        seen = tuple(own.reshape(len(own), -1, 1) for own in self.seen)
        gains, shift = self.gains.reshape(*self.gains.shape[:2], -1, 1), self.shift.reshape(-1, 1)
        return self._replace(seen=seen, gains=gains, shift=shift)

    def _responses(self, views: Sequence[Steering], seen: Array) -> Array:
        """Return shape (polarisations, antennas, rows, rays)."""
        if np.iscomplexobj(seen):
            return seen[None]
        flat, dtype = seen.reshape(len(seen), -1), self.gains.dtype
        if len(views) == 1:
            steered = views[0](flat[:3], dtype, scale=self.scale)
        else:
            steered = np.empty((views[0].polarisations, len(views[0]), flat.shape[1]), dtype)
            for number in np.unique(flat[3]):
                own = flat[3] == number
                steered[..., own] = views[int(number)](flat[:3, own], dtype, scale=self.scale)
        return steered.reshape(*steered.shape[:2], *seen.shape[1:])

    def waves(self) -> Waves:
        """Return the rays steered and weighted. Each polarisation counts as a ray of its own."""
        small = int(self.shape[0] > self.shape[1])  # it takes the gains
        own = self._responses(self.views[small], self.seen[small])
        gains, views = self.gains.swapaxes(0, small)[:, :, None], self.views[1 - small]
        own = own[0] * gains[0] + own[1] * gains[1] if len(own) > 1 else own[0] * gains[0]
        if len(own) > 1 == len(views) and views[0].factors and views[0].coupling is None:
            return self._by_slant(own, views[0], small)
        ends = [own, self._responses(views, self.seen[1 - small])][:: 1 - 2 * small]
        left, right = (
            (end[0] if len(end) == 1 else np.concatenate(end, axis=2)).transpose(1, 2, 0)
            for end in ends
        )
        return Waves(np.tile(self.shift, len(ends[0])), left, right, self.fixed)

    def _by_slant(self, weighted: Array, view: Steering, small: int) -> Waves:
        """Give the small end the other's pattern and slants too, which leaves that its places."""
        parts: Any = view.factors
        seen, dtype = self.seen[1 - small][:3].reshape(3, -1), self.gains.dtype
        (amplitude, turning), pair = view.shared(seen), weighted.reshape(*weighted.shape[:2], -1)
        pair = pair if turning is None else twisted(pair, turning.conj())
        shares = np.column_stack([np.cos(parts.slants), np.sin(parts.slants)]).astype(dtype)
        left = np.tensordot(shares, pair * amplitude.astype(dtype), 1)
        right = phasor(seen.T @ (self.scale * parts.places.T), dtype)
        order = np.add.outer(parts.slant * pair.shape[1], np.arange(pair.shape[1]))
        order = order * len(parts.places) + parts.place[:, None]
        left = left.reshape(-1, *self.shift.shape).transpose(1, 2, 0)
        right = right.reshape(*self.shift.shape, -1)
        return Waves(self.shift, left, right, self.fixed, (order if small else order.T).ravel())

    @backend.with_twin
    def matrices(self) -> Array:
        """Return each row's sum at time 0: shape (rows, rx, tx)."""
        plain = all(len(views) == 1 and views[0].plain for views in self.views)
        plain &= self.scale == 1 and not any(map(np.iscomplexobj, self.seen))
        if plain and math.prod(self.shape) <= _COMPILED and (compiled := backend.kernels()):
            places = tuple(views[0].coordinates for views in self.views)
            directions = tuple(own.reshape(len(own), -1) for own in self.seen)
            return np.asarray(compiled.sum_rays(places, directions, self.gains[0, 0]))
        return self.waves().sums().reshape(-1, *self.shape)

    def squint(self, ends: Sequence[Any], carrier_hz: float | None) -> Squint | None:
        """Return the `matrices` at offsets from a carrier, if there is one to squint about."""
        return Squint.across(ends, functools.partial(self._at_offsets, carrier_hz or 1), carrier_hz)

    def _at_offsets(self, carrier_hz: float, offsets_hz: Array) -> Array:
        return np.stack([self._replace(scale=1 + f / carrier_hz).matrices() for f in offsets_hz])

    def by_tap(self, batch: Array, tap: Array) -> Iterator[Part]:
        """Join the rows of each tap of each trial. Taps with equally many rows make one part."""
        order = np.lexsort((tap, batch))
        starts = np.flatnonzero(np.diff(batch[order], prepend=-1) | np.diff(tap[order], prepend=-1))
        counts = np.diff(starts, append=len(order))
        for count in np.unique(counts):
            own = order[starts[counts == count, None] + np.arange(count)]
            same = count == 1 and np.array_equal(own[:, 0], np.arange(len(order)))
            yield Part(
                batch[own[:, 0]], tap[own[:, 0]], self if same else self.rows(own), self.shape
            )


def _shifts(
    end: EndTable, links: Array, directions: Array | None, shape: Any, rng: np.random.Generator
) -> Array:
    """Return what an end's motion adds to the rays' shifts. Rays of no direction are isotropic."""
    velocity = end.velocity[:, links, None]
    if end.doppler_spectrum:
        chosen = shifts_of(end.doppler_spectrum).quantile(drifting(shape, rng))
        return np.asarray(np.linalg.norm(velocity, axis=0) * chosen)
    if directions is None:
        directions = unit_vectors(np.pi * (2 * drifting(shape, rng) - 1), None)
    return np.asarray((velocity * directions).sum(axis=0))
