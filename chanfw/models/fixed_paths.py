"""Traced paths as they are."""

from __future__ import annotations

import functools
import math
import operator
from collections.abc import Iterator, Sequence
from typing import ClassVar, NoReturn, cast

import attrs
import numpy as np
from numpy.typing import DTypeLike
from typing_extensions import override

from chanfw.arrays.steering import Steering
from chanfw.base import Array, UnsupportedLinkError, lazy, limits
from chanfw.fading.fading import Fading
from chanfw.fading.lines import Part
from chanfw.generators.generator import PreparedGenerator
from chanfw.generators.prepared import PreparedModel, check_covariance, sight_alone, wave_covariance
from chanfw.generators.taps import Taps, check_realization
from chanfw.link.cluster_table import angles_deg
from chanfw.link.link import Link
from chanfw.link.squint import Squint
from chanfw.link.table import EndTable, LinkTable
from chanfw.link.views import Wave
from chanfw.numerics import streams
from chanfw.numerics.hermitian import stacked
from chanfw.numerics.phasors import phasor, unit_vectors
from chanfw.paths.sums import batch_numbers, realisation, scattered, with_sight
from chanfw.paths.table import PathTable
from chanfw.spectra.base import AtDistance


@attrs.frozen
class FixedPaths(PreparedGenerator):
    r"""The sum over the paths of `link_from_paths` or `read_paths`, with their phases.

    Nothing fades, so every draw is the same. The ends' motion turns each path at its own Doppler
    shift. A path with no polarisation matrix keeps its polarisation, as a line of sight does.

    $$ H(t, f) = \sum_{i} g_i \, e^{j 2 \pi (\nu_i t - f \tau_i)} \,
    a_\mathrm{rx}(u_i) \, a_\mathrm{tx}(v_i)^\mathsf{T} $$

    The link gives each path's gain g, its delay τ in seconds, and its Doppler shift ν in Hz.

    Source: the sum that ray tracers form, such as `cfr()` of Sionna RT, which the tests match.

    >>> import chanfw as cf
    >>> link = cf.link_from_paths(cf.ULA(1), cf.ULA(1), [1, -1], delays_s=[0, 50e-9])
    >>> abs(FixedPaths().realize(link).frequency_response([0], [0, 10e6])).round(9).ravel()
    array([0., 2.])
    """

    handles: ClassVar[tuple[str, ...]] = ("distance", "beam_squint", "polarisation_matrix")

    @override
    def on_link(self, link: Link) -> PreparedModel:
        """Return a wave for each path."""
        if not link.scatters:
            return sight_alone(link)
        return _PreparedPaths(link).plus(link.direct)

    @override
    def draw_links(
        self, links: Sequence[Link], size: int, rng: np.random.Generator
    ) -> Array | None:
        """Sum all links' paths at once."""
        if (table := LinkTable.of(links)) is None:
            return None
        link = table.rows.link
        channels = np.zeros((len(table), 1, *table.shape), complex)
        for part in _paths(table, complex).by_tap(link, 0 * link) if table.scatters else ():
            channels[part.batch, 0] = cast(PathTable, part.source).matrices()
        return with_sight(table, channels).repeat(size, axis=1)

    @override
    def covariance_links(self, links: Sequence[Link], lag_s: float) -> Array | None:
        """Return vec H · vec Hᴴ of each link, unless its paths turn during the lag."""
        if (table := LinkTable.of(links)) is None or (lag_s and table.moving):
            return None
        means = stacked(cast(Array, FixedPaths.draw_links(self, table, 1, streams.substream(0))))
        return np.asarray(means.swapaxes(1, 2) * means.conj())

    @override
    def moments_links(self, links: Sequence[Link]) -> tuple[Array, Array] | None:
        """Return each link's sum as its mean, with no power about it."""
        sums = FixedPaths.draw_links(self, links, 1, streams.substream(0))
        return None if sums is None else (sums[:, 0], np.zeros(len(sums)))

    @override
    def realize_links(
        self, links: Sequence[Link], size: int, rng: np.random.Generator, dtype: DTypeLike
    ) -> Fading | None:
        """Return all links' paths as one table."""
        if (table := LinkTable.of(links)) is None:
            return None
        return realisation(table, _parts(table, size, dtype) if table.scatters else [], size, dtype)


def _refuse(part: str, remedy: str) -> NoReturn:
    raise UnsupportedLinkError(f"FixedPaths cannot model {part}. {remedy}, or use Rays.")


def _near_directions(end: EndTable, views: list[Steering]) -> Array | None:
    """Return the directions of single waves, and the number of each one's range among `views`."""
    found = []
    for spectrum in end.spectra:
        near = type(spectrum) is AtDistance
        if not (wave := angles_deg(spectrum.spectrum if near else spectrum)) or len(wave[0]) > 1:
            return None
        views.append(end.steering.at(spectrum.range if near else None))
        found.append([*np.radians(wave).ravel(), len(views) - 1])
    around, up, number = np.transpose(found)[..., None]
    return np.vstack([unit_vectors(around, up), number[None]])


def _directions(table: LinkTable, end: EndTable, views: list[Steering]) -> Array:
    """Return each path's unit vector. A lone, plain antenna at rest needs none."""
    if end.doppler_spectrum and end.velocity.any():
        _refuse("a Doppler spectrum", "Give the direction of the motion instead")
    if end.angles is not None and end.angles.shape[2] == 1:
        return unit_vectors(*end.angles.swapaxes(0, 1))
    if (found := _near_directions(end, views)) is not None:
        return found
    del views[1:]
    point = len(end.steering) == 1 and end.steering.plain and not end.steering.reach
    waves = (angles_deg(end.spectra[row]) for row in np.flatnonzero(~end.bare).tolist())
    if not (point and not end.velocity.any() and all(own and len(own[0]) == 1 for own in waves)):
        _refuse(
            f"a cluster that has no single direction of {end.name}",
            f"Give paths with {end.name}_deg, as link_from_paths does",
        )
    return np.ones((1, len(table.rows.link), 1), complex)


def _paths(table: LinkTable, dtype: DTypeLike) -> PathTable:
    """Return a row of one ray for each path."""
    views = tuple([end.steering] for end in table.ends)
    seen = [_directions(table, *own) for own in zip(table.ends, views, strict=True)]
    seen = [own.astype(dtype) if np.iscomplexobj(own) else own for own in seen]
    if np.isnan(phase := table.column("phase_deg")).any():
        _refuse("a cluster with no phase_deg", "Give paths with phases, as link_from_paths does")
    if table.polarisation[..., 0].size > 1 and not np.isnan(table.column("xpr_db")).all():
        _refuse("a cluster's xpr_db, whose phases are not known", "Leave it out")
    gains = table.polarisation * (np.sqrt(table.rows.power) * phasor(phase / 360))
    rng = streams.substream(0)  # it asks for the Doppler shifts, of which none is random here
    paths = PathTable.of(table, table.rows.link, seen, gains.astype(dtype)[..., None], rng)
    return paths._replace(views=views, fixed=True)


def _parts(table: LinkTable, size: int, dtype: DTypeLike) -> Iterator[Part]:
    link, tap, _, _ = table.rows
    check_realization((len(link), size, 8))
    paths = _paths(table, dtype)
    paths = paths.rows(np.arange(len(link)).repeat(size)) if size > 1 else paths
    return paths.by_tap(batch_numbers(link, size), tap.repeat(size))


class _PreparedPaths(PreparedModel):
    """The paths of one link, which is a table of one."""

    fades = False

    def __init__(self, link: Link) -> None:
        super().__init__(link)
        self._table = LinkTable([link])
        shape = (len(self._table.rows.link), *link.shape)
        limits.check_memory("The paths", shape, 16, "Keep the strongest ones")
        self._paths = _paths(self._table, complex)
        self._matrices = self._paths.matrices()

    def _squint(self, paths: PathTable) -> Squint | None:
        return paths.squint(self._table.ends, self.link.squint_carrier_hz)

    @lazy
    @override
    def waves(self) -> tuple[Wave, ...]:
        found = []
        for row, tap in enumerate(self._table.rows.tap.tolist()):
            own = slice(row, row + 1)
            squint = self._squint(self._paths.rows(own)) if self.link.beam_squint else None
            squint = squint and squint.then(operator.methodcaller("squeeze", 1))
            found.append(Wave(self._matrices[row], float(self._paths.shift[row, 0]), tap, squint))
        return tuple(found)

    @override
    def draw(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Array:
        return np.tile(self._matrices.sum(axis=0).astype(dtype), (size, 1, 1))

    @override
    def taps(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Iterator[Taps]:
        values = np.broadcast_to(self._matrices.astype(dtype), (size, *self._matrices.shape))
        squint = self._squint(self._paths)
        squint = squint and squint.then(functools.partial(np.expand_dims, axis=1))
        yield Taps(self.delays_s[self._table.rows.tap], values, squint=squint)

    @override
    def realize(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Fading:
        return scattered(self.link, _parts(self._table, size, dtype), self.delays_s, size, dtype)

    @override
    def tap_covariance(self, index: int, lag_s: float = 0) -> Array:
        check_covariance(self.link, lag_s)
        return np.zeros((math.prod(self.shape),) * 2, complex)

    @override
    def covariance(self, lag_s: float = 0) -> Array:
        lag_s = check_covariance(self.link, lag_s)
        return wave_covariance(self.waves, lag_s)
