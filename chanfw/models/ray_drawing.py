"""How `Rays` draws the directions and the gains of its rays."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from chanfw.arrays.steering import Steering
from chanfw.base import Array
from chanfw.fading.lines import Part
from chanfw.fading.sinusoids import SINUSOIDS
from chanfw.generators.taps import check_realization
from chanfw.link.cluster_table import share_of
from chanfw.link.motion import time_bandwidth
from chanfw.link.table import EndTable, LinkTable
from chanfw.numerics import backend
from chanfw.numerics.backend import blocks
from chanfw.numerics.phasors import phasor, unit_vectors
from chanfw.numerics.streams import complex_normal, drifting, stratified
from chanfw.paths.sums import batch_numbers
from chanfw.paths.table import PathTable
from chanfw.spatial.integrals import bandwidth
from chanfw.spectra.angles import Angles, angles_of
from chanfw.spectra.composite import share_out
from chanfw.spectra.gaussian import GaussianRows

_MANY = 16  # even rays whose spacing may drift by a quarter, with no effect on their sum


class _Shell(NamedTuple):
    """A share of a cluster's power at one distance, as one end sees it."""

    share: float
    angles: Angles
    bandwidth: int  # that nodes need, if the directions are picked from such
    view: int  # the number of the array's response at that distance


def _is_point(end: EndTable) -> bool:
    """Tell whether a ray's direction at this end shows in nothing but its Doppler shift."""
    return len(end.steering) == 1 and end.steering.plain


class RayDrawing:
    """`count` rays in each cluster of a table: independent and Rayleigh, or `regular`."""

    def __init__(self, table: LinkTable, count: int, regular: bool, squint: bool = False) -> None:
        self.table, self._count, self._regular, self._squint = table, count, regular, squint
        self._xpr_spreads = np.nan_to_num(table.column("xpr_spread_db")) * (math.log(10) / 20)
        self._views = tuple([end.steering] for end in table.ends)
        self._shells = [
            [self._shells_of(end, views, own) for own in end.spectra]
            if end.angles is None and not isinstance(end.spectra, GaussianRows)
            else []
            for end, views in zip(table.ends, self._views, strict=True)
        ]

    def _shells_of(self, end: EndTable, views: list[Steering], spectrum: Any) -> list[_Shell]:
        found = []
        for share, angles, where in angles_of(spectrum).shells() if spectrum else ():
            view = end.steering.at(where)
            views.extend([] if view in views else [view])
            nodes = any(part and part.by_nodes for lobe in angles.lobes() for part in lobe[1:])
            # A turn or squint can make the array wider, by up to its size again.
            extra = view.bandwidth() if self._squint or end.turns is not None else 0
            fineness = bandwidth(view, angles, extra) if nodes else 0
            found.append(_Shell(share, angles, fineness, views.index(view)))
        return found

    def kinds(self) -> list[Array]:
        """Sort the rows that have rays by their share of those, and the ends with directions."""
        (rx, tx), shares = (end.bare for end in self.table.ends), self.table.ray_shares
        each = itertools.product((~rx & ~tx, rx & ~tx, ~rx & tx), np.unique(shares))
        return [own for ends, n in each if len(own := np.flatnonzero(ends & (shares == n)))]

    def parts(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> list[Part]:
        """Draw all rays of `size` realisations of each link."""
        link, tap, _, _ = self.table.rows
        check_realization((len(link), size, self._count, 8))
        with backend.job(len(link) * size * self._count):
            return [
                part
                for rows in self.kinds()
                for part in self.paths(rows, size, rng, dtype, timed=True).by_tap(
                    batch_numbers(link[rows], size), tap[rows].repeat(size)
                )
            ]

    def paths(
        self, rows: Array, size: int, rng: np.random.Generator, dtype: DTypeLike, *, timed: bool
    ) -> PathTable:
        """Draw `size` trials of rows of one kind. `timed` rays are as even as their law allows."""
        table = self.table
        shape = len(rows) * size, (count := int(share_of(self._count, table.ray_shares[rows[0]])))
        points = timed and count >= SINUSOIDS and all(map(_is_point, table.ends))
        regular, seen = self._regular or points, []

        def gains(lead: tuple[int, ...], constant: bool) -> Array:
            if constant:
                return phasor(rng.random((*lead, *shape)), dtype)
            return complex_normal((*lead, *shape), rng=rng, dtype=dtype)

        for side, end in enumerate(table.ends):
            if end.bare[rows[0]]:
                seen.append(gains((len(end.steering),), regular))
                continue
            even, angles = None, end.angles
            if angles is not None:
                angles = angles[rows, :, : end.angle_counts(angles.shape[2])[rows[0]]]
            if regular and angles is not None and angles.shape[2] == count > 1:
                seen.append(_coupled_at_random(angles, size, rng, first=not seen))
                continue
            if timed and (_is_point(end) or (regular and count >= _MANY)):
                even = drifting(shape, rng)
            elif regular:
                even = stratified(shape, rng)
            if angles is not None:
                seen.append(_from_angles(angles, shape, even, rng))
            elif isinstance(end.spectra, GaussianRows):
                seen.append(_from_gaussians(end.spectra[rows.repeat(size)], shape, even, rng))
            else:
                seen.append(self._from_spectra(side, rows, shape, even, rng, timed))
        amplitude = abs(table.polarisation[..., rows]) * np.sqrt(table.rows.power[rows] / shape[1])
        # An end without a spectrum is Rayleigh already.
        drawn = gains(amplitude.shape[:2], regular or any(map(np.iscomplexobj, seen)))
        by_row = drawn.reshape(*amplitude.shape, -1)
        by_row *= amplitude.astype(drawn.real.dtype)[..., None]
        if len(drawn) * len(drawn[0]) > 1 and (spread := self._xpr_spreads[rows, None]).any():
            crossing = np.exp(spread * (rng.standard_normal(by_row.shape[2:]) - spread))
            by_row[:1, 1:] *= crossing  # its square has the mean 1
            by_row[1:, :1] *= crossing
        links = table.rows.link[rows].repeat(size)
        paths = PathTable.of(table, links, seen, drawn, rng if timed else None)
        return paths._replace(views=self._views)

    def _from_spectra(
        self,
        side: int,
        rows: Array,
        shape: Any,
        even: Array | None,
        rng: np.random.Generator,
        timed: bool,
    ) -> Array:
        """Draw directions from each row's own spectrum, with even numbers if there are any."""
        moving = timed and self.table.ends[side].velocity.any()
        found, level = np.zeros((3, *shape)), True  # azimuth, elevation, and the number of the view
        for row, trials in zip(rows.tolist(), blocks(shape[0], shape[0] // len(rows)), strict=True):
            shells, target = self._shells[side][row], found[:, trials]
            uniform = None if even is None else even[trials]
            owners: Any = [(..., target[0] if uniform is None else uniform)]
            if len(shells) > 1:
                numbers = rng.random(target.shape[1:]) if uniform is None else uniform
                owners = share_out(numbers, [shell.share for shell in shells])
            for (_, angles, fineness, view), (own, within) in zip(shells, owners, strict=True):
                fineness = max(fineness, time_bandwidth(angles) if moving else 0)
                if within.size and uniform is None:
                    target[0][own], up = angles.scatter(within.shape, rng, fineness)
                elif within.size:
                    target[0][own], up = angles.place(within, rng, fineness)
                if within.size and up is not None:
                    target[1][own], level = up, False
                if view:
                    target[2][own] = view
        directions = unit_vectors(found[0], None if level else found[1])
        return directions if len(self._views[side]) == 1 else np.vstack([directions, found[2:]])


def _from_gaussians(
    spectra: GaussianRows, shape: Any, even: Array | None, rng: np.random.Generator
) -> Array:
    """Draw each ray's azimuth and elevation from its row's spectrum."""
    around = spectra.quantile(rng.random(shape) if even is None else even)
    if spectra.elevation is None:
        return unit_vectors(around, None)
    second = rng.random(shape) if even is None else stratified(shape, rng)
    return unit_vectors(around, spectra.elevation.quantile(second))


def _from_angles(angles: Array, shape: Any, even: Array | None, rng: np.random.Generator) -> Array:
    """Pick each ray's azimuth and elevation among its row's, of shape (rows, 2, n)."""
    first = second = rng.random(shape) if even is None else even
    if (count := angles.shape[2]) > 1:
        second = rng.random(shape) if even is None else stratified(shape, rng)
    starts = (np.arange(len(angles)) * count).repeat(shape[0] // len(angles))[:, None]

    def picked(axis: int, uniform: Array) -> Array:
        index = starts + np.minimum((uniform * count).astype(int), count - 1)
        return np.asarray(phasor(angles[:, axis] * (0.5 / np.pi)).take(index))

    return _towards(picked(0, first), picked(1, second))


def _coupled_at_random(angles: Array, size: int, rng: np.random.Generator, first: bool) -> Array:
    """Give each of those angles to one ray. The `first` of a ray's four needs no shuffle."""
    each = [phasor(angles[:, axis] * (0.5 / np.pi)) for axis in range(2)]
    each = [own.repeat(size, axis=0) for own in each] if size > 1 else each
    for own in each[first:]:
        rng.permuted(own, axis=1, out=own)
    return _towards(*each)


def _towards(around: Array, up: Array) -> Array:
    """Return the directions that the phasors of azimuths and elevations stand for."""
    directions = np.empty((3, *around.shape))
    np.multiply(around.real, up.real, out=directions[0])
    np.multiply(around.imag, up.real, out=directions[1])
    directions[2] = up.imag
    return directions
