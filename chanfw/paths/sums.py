"""A table's draws and realisations from their parts, with the links' lines of sight."""

import functools
from collections.abc import Iterable

import attrs
import numpy as np
from numpy.typing import DTypeLike

from chanfw.base import Array, limits
from chanfw.base.limits import room_for
from chanfw.base.values import is_frozen
from chanfw.fading.fading import Fading
from chanfw.fading.lines import DelayLines, Part
from chanfw.fading.sinusoids import matrix_waves
from chanfw.link.link import Link
from chanfw.link.sight import FACING, spherical_waves
from chanfw.link.squint import Squint
from chanfw.link.table import LinkTable
from chanfw.numerics import backend
from chanfw.numerics.backend import blocks, for_each
from chanfw.numerics.phasors import frame
from chanfw.paths.table import PathTable


def sum_by(values: Array, numbers: Array) -> Array:
    """Add up the neighbouring rows that have one number."""
    starts = np.flatnonzero(np.diff(numbers, prepend=-1))
    return values if len(starts) == len(values) else np.add.reduceat(values, starts)


def direct_waves(table: LinkTable) -> tuple[Array, Array, Array]:
    """Return the links that have a line of sight, and its matrix and Doppler shift in each."""
    (links, sight), ends = table.sight, table.ends
    near = np.isfinite(sight[:, 5])
    tapered = any(link.line_of_sight and link.line_of_sight.taper for link in table.distinct)
    if not len(links) or tapered or near.any() != near.all():
        waves = [table.given[index].direct for index in links]
        matrices = np.array([wave.matrix for wave in waves if wave]).reshape(-1, *table.shape)
        return links, matrices, np.array([wave.doppler_hz for wave in waves if wave])
    angles, (rx, tx) = np.radians(sight.T[:5]), table.polarisation.shape[:2]
    frames = [frame(angles[2], angles[4]), frame(angles[1], angles[3])]
    seen = [own[:, 0].T[..., None] for own in frames]
    amplitude = (1 + 10 ** (-sight[:, :1] / 10)) ** -0.5 + 0j
    if near.any():
        turns = [None if end.turns is None else end.turns[links] for end in ends]
        views = [end.steering for end in ends]
        matrices = amplitude[..., None] * spherical_waves(views, frames, sight[:, 5], turns)
    else:
        gains = np.multiply.outer(FACING[:rx, :tx], amplitude)
        matrices = PathTable.of(table, links, seen, gains).matrices()
    shifts = (
        (e.velocity[:, links] * u[..., 0]).sum(axis=0) for e, u in zip(ends, seen, strict=True)
    )
    return links, matrices, np.asarray(sum(shifts))


def with_sight(table: LinkTable, channels: Array) -> Array:
    """Add the lines of sight to draws of shape (links, size, rx, tx)."""
    links, matrices, _ = direct_waves(table)
    channels[links] += matrices[:, None]
    return channels


def batch_numbers(links: Array, size: int) -> Array:
    """Return the places in the batch of all trials of each of these links."""
    return np.ravel(links[:, None] * size + np.arange(size))


def realisation(table: LinkTable, parts: Iterable[Part], size: int, dtype: DTypeLike) -> Fading:
    """Return `size` realisations of each link: its parts, and its line of sight."""
    links, matrices, shifts = direct_waves(table)
    patterns = all(is_frozen(end.arrays[0]) for end in table.ends)
    own = list(parts) if patterns and len(table) > 1 else _steered(parts)
    if len(links):
        gains = matrices.astype(dtype).repeat(size, axis=0)
        waves = matrix_waves(shifts.repeat(size)[:, None], gains, fixed=True)
        own.append(Part(batch_numbers(links, size), np.zeros(len(gains), int), waves, table.shape))
    return Fading(own, table.delays_s, table.shape, size, dtype)


def scattered(
    link: Link, parts: Iterable[Part], delays_s: Array, size: int, dtype: DTypeLike
) -> Fading:
    """Return `size` realisations of one link's parts, which squint if the link does."""
    parts, carrier = list(parts), link.squint_carrier_hz
    lines = DelayLines(parts, delays_s[None], link.shape, size, np.dtype(dtype))
    squint = Squint.across(link.ends, functools.partial(_at_offsets, lines, carrier or 1), carrier)
    return Fading(_steered(parts), delays_s, link.shape, size, dtype, squint)


def _steered(parts: Iterable[Part]) -> list[Part]:
    """Steer all rays now, which spares each later call. Many links' would not fit into memory."""
    items, work = [], 0
    for part in parts:
        work += len(part.tap) * (each := part.source.shift[0].size * sum(part.shape))
        items += [(part, rows) for rows in blocks(len(part.tap), 2**18 // each)]
    limits.check_memory("The realisation", (work, 2), 16, "Use a smaller size")
    found = [part for part, _ in items]

    def steer(index: int) -> None:
        part, rows = items[index]
        found[index] = Part(part.batch[rows], part.tap[rows], part.sinusoids(rows), part.shape)

    with backend.job(work / 8):
        for_each(steer, range(len(items)), parallel=work > 2**17)
    return found


def _at_offsets(lines: DelayLines, carrier_hz: float, offsets_hz: Array, times_s: Array) -> Array:
    """Return the taps at each offset from the carrier, for which the rays are steered anew."""
    shape = (len(offsets_hz), lines.batch, len(times_s), lines.delays_s.size, *lines.shape)
    taps = room_for("The taps", shape, lines.dtype, "Ask for fewer times at once")

    def fill(index: int) -> None:
        scale = 1 + offsets_hz[index] / carrier_hz
        parts = [
            p._replace(source=p.source._replace(scale=scale))
            if isinstance(p.source, PathTable)
            else p
            for p in lines.parts
        ]
        taps[index] = attrs.evolve(lines, parts=parts).taps(times_s)

    for_each(fill, range(len(offsets_hz)))
    return taps
