"""The `SphericalSpectrum` contract, and how it is integrated and sampled."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, ContractError, lazy, limits, returned, warn
from chanfw.numerics import cubature
from chanfw.numerics.backend import blocks
from chanfw.numerics.cubature import Strips
from chanfw.numerics.quadrature import wrap
from chanfw.numerics.streams import stratified
from chanfw.spectra.angles import NO_EDGES, Angles, Directions, Nodes, angles_of, has_formula, view
from chanfw.spectra.base import AngularSpectrum

_ALONG, _ACROSS = 2e-11, 2e-10  # of the power, for each panel of a parallel and between parallels
_MOST = 20  # jumps, kinks and peaks that are followed along one line
_NEGLIGIBLE = 1e-15
_ROUGH = 1e-6
_STEPS = np.array([0, 1, 2, 4, 8, 16, -1, -2, -4, -8, -16])


class SphericalSpectrum(AngularSpectrum):
    """How power is spread over the sphere.

    Implement `pdf`. You may supply `peaks`, `grid_lines`, `spatial_correlation` and `directions`.
    These take and return radians. Coefficients, moments and `density` are the azimuth's.
    """

    @override
    def pdf(self, azimuth: Array, elevation: Array) -> Array:  # type: ignore[override]
        """Return the density per steradian. It need not be normalised."""
        raise ContractError(
            f"{type(self).__name__} is not complete. Implement pdf(azimuth, elevation)."
        )

    def peaks(self) -> Sequence[tuple[float, float, float]]:
        """Return the azimuth, elevation and width of each lobe that is narrower than 0.1°."""
        return ()

    def grid_lines(self) -> tuple[ArrayLike, ArrayLike]:
        """Return the azimuths and the elevations at which a table's density jumps or bends."""
        return (), ()

    def spatial_correlation(self, separations: Array) -> Array | None:
        """Return E[exp(2πj d·u)] for separations d of shape (3, k), in wavelengths."""
        return None

    def directions(self, first: Array, second: Array) -> tuple[Array, Array] | None:
        """Map pairs of uniform numbers to azimuths and elevations that have this spectrum."""
        return None

    @override
    def density(self, azimuth_deg: ArrayLike) -> Array:
        """Return the normalised density of azimuth, per radian."""
        azimuth = np.radians(fields.array(None, empty=True).on("azimuth_deg", azimuth_deg))
        sphere = angles_of(self)
        assert isinstance(sphere, Sphere)
        return sphere.marginal(wrap(azimuth.ravel())).reshape(azimuth.shape)


class Sphere(Angles):
    """A density that is integrated along parallels, and then across them."""

    coarsest = 32

    def __init__(self, spectrum: SphericalSpectrum) -> None:
        super().__init__(spectrum)
        self.by_nodes, self.planar, self.discrete = True, False, False
        self._name = type(spectrum).__name__
        self._kept: tuple[object, Nodes] | None = None

    def values(self, azimuth: Array, elevation: Array) -> Array:
        """Return the checked density, not normalised."""
        values = np.asarray(self.spectrum.pdf(azimuth, elevation))
        values = np.full(azimuth.shape, values) if values.ndim == 0 else values
        values = returned(self.spectrum, "pdf", values, azimuth.shape, real=True).astype(float)
        if values.size and values.min() < -1e-12 * max(1, values.max()):
            around, up = (math.degrees(each[values.argmin()]) for each in (azimuth, elevation))
            raise ContractError(
                f"{self._name}.pdf is {values.min():.3g} at azimuth {around:.4g}° and elevation "
                f"{up:.4g}°. A density must be at least 0."
            )
        return np.asarray(np.maximum(values, 0))

    @lazy
    def _edges(self) -> tuple[Array, Array]:
        """The first panels' azimuths and elevations."""
        around, up = [np.linspace(-np.pi, np.pi, 9)], [np.linspace(-np.pi / 2, np.pi / 2, 5)]
        for azimuth, elevation, width in (
            self.spectrum.peaks() if has_formula(self.spectrum, "peaks") else ()
        ):
            across = width * _STEPS / max(math.cos(elevation), width)
            around.append(wrap(azimuth + across[abs(across) < 1]))
            up.append(
                (elevation + width * _STEPS[abs(width * _STEPS) < 1]).clip(-np.pi / 2, np.pi / 2)
            )
        if has_formula(self.spectrum, "grid_lines"):
            azimuths, elevations = (np.ravel(each) for each in self.spectrum.grid_lines())
            around.append(wrap(azimuths))
            up.append(elevations.clip(-np.pi / 2, np.pi / 2))
        return np.unique(np.concatenate(around)), np.unique(np.concatenate(up))

    def _along(self, heights: Array, row: Array, azimuth: Array) -> Array:
        return self.values(azimuth, heights[row])

    def _parallels(self, heights: Array) -> tuple[Strips, Array]:
        along, edges = functools.partial(self._along, heights), self._edges[0]
        return cubature.resolve(along, len(heights), edges, _ALONG, _MOST)

    @lazy
    def _bands(self) -> tuple[Strips, float]:
        """The panels of elevation that have power, and the whole integral."""
        errors = [0.0]

        def across(_: Array, elevation: Array) -> Array:
            totals = np.empty(len(elevation))
            for part in blocks(len(elevation), 256):
                strips, error = self._parallels(elevation[part])
                totals[part] = np.bincount(strips.row, strips.mass, len(error))
                errors.append(error.max() / (totals[part].max() or 1))
            return np.asarray(totals * np.cos(elevation))

        strips, error = cubature.resolve(across, 1, self._edges[1], _ACROSS, _MOST)
        if (total := float(strips.mass.sum())) <= 0:
            raise ContractError(
                f"{self._name}.pdf is zero wherever it was tried. If it is narrower than 0.1°, "
                "give its place in peaks(); for plane waves use Discrete."
            )
        if (left_over := max(error[0] / total, *errors)) > _ROUGH:
            warn(
                f"{self._name}.pdf could be integrated only to an accuracy of about "
                f"{left_over:.0e}: it is singular, noisy or too rough. If it is a table, give "
                "its lines in grid_lines()."
            )
        strips = cubature.merged(across, strips, _ACROSS / 100)
        return strips.only(strips.mass > _NEGLIGIBLE * total), total

    def marginal(self, azimuth: Array) -> Array:
        """Return the normalised density of azimuth."""

        def meridian(own: Array, row: Array, elevation: Array) -> Array:
            return np.asarray(self.values(own[row], elevation) * np.cos(elevation))

        found = np.empty(len(azimuth))
        for part in blocks(len(azimuth), 256):
            count, function = len(azimuth[part]), functools.partial(meridian, azimuth[part])
            strips = cubature.resolve(function, count, self._edges[1], _ALONG, _MOST)[0]
            found[part] = np.bincount(strips.row, strips.mass, count)
        return found / self._bands[1]

    def _nodes(self, around: float, up: float, edges: Array, heights: Array) -> Nodes:
        bands, total = self._bands
        _, rows, widths = cubature.gauss_nodes(cubature.with_cuts(bands, np.sort(heights)), up)
        order, found, count = np.argsort(rows), list[list[Array]](), 0
        for part in (order[each] for each in blocks(len(rows), 256)):
            strips = self._parallels(rows[part])[0]
            shares = widths[part] * np.cos(rows[part]) / total
            along = functools.partial(self._along, rows[part])
            strips = cubature.merged(along, strips, _ALONG / 100)
            strips = strips.only(strips.mass * shares[strips.row] > _NEGLIGIBLE / 100)
            strips = cubature.with_cuts(strips, np.unique(wrap(edges)))
            ahead = cubature.node_count(strips, around) * (
                1 + (len(rows) - len(found) * 256) // 512
            )
            limits.check_memory(
                "The grid of directions", (count + ahead,), 48, "Use a smaller aperture"
            )
            row, azimuth, weight = cubature.gauss_nodes(strips, around)
            weight *= self.values(azimuth, elevation := rows[part][row]) * shares[row]
            kept = np.lexsort((azimuth, elevation))
            found.append([each[kept[weight[kept] > 0]] for each in (azimuth, elevation, weight)])
            count += len(kept)
        azimuth, elevation, weight = map(np.concatenate, zip(*found, strict=True))
        return Nodes(azimuth, elevation, weight / weight.sum())

    @override
    def rule(self, bandwidth: float, edges: Array = NO_EDGES, heights: Array = NO_EDGES) -> Nodes:
        key, kept = (bandwidth, edges.tobytes(), heights.tobytes()), self._kept
        if kept is None or kept[0] != key:
            kept = key, self._nodes(bandwidth, bandwidth, edges, heights)
            self._kept = kept if len(kept[1].weight) < 2**18 else None
        return kept[1]

    @override
    def _azimuth_rule(self, bandwidth: float, edges: Array = NO_EDGES) -> tuple[Array, Array]:
        azimuth, _, weight = self._nodes(bandwidth, min(bandwidth, 64), edges, NO_EDGES)
        return azimuth, weight

    @override
    def transform(self, separations: Array) -> Array | None:
        own = has_formula(self.spectrum, "spatial_correlation")
        if not own or (values := self.spectrum.spatial_correlation(separations)) is None:
            return None
        return returned(self.spectrum, "spatial_correlation", values, separations.shape[1:])

    def _mapped(self, first: Array, second: Array) -> Directions | None:
        own = has_formula(self.spectrum, "directions")
        if not own or (given := self.spectrum.directions(first.ravel(), second.ravel())) is None:
            return None
        both = returned(self.spectrum, "directions", given, (2, first.size), real=True)
        return both[0].reshape(first.shape), both[1].reshape(first.shape)

    @override
    def place(self, uniform: Array, rng: np.random.Generator, bandwidth: float = 0) -> Directions:
        second = stratified(uniform.shape, rng) if uniform.size else uniform
        return self._mapped(uniform, second) or super().place(uniform, rng, bandwidth)

    @override
    def scatter(
        self, shape: tuple[int, ...], rng: np.random.Generator, bandwidth: float = 0
    ) -> Directions:
        first, second = rng.random((2, *shape))
        return self._mapped(first, second) or super().place(first, rng, bandwidth)


view.register(SphericalSpectrum, Sphere)
