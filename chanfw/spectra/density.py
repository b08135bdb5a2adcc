"""What can be derived from a density alone: its integral, quadrature rules and quantiles."""

from collections.abc import Callable

import numpy as np

from chanfw.base import Array, ContractError, lazy, returned, warn
from chanfw.numerics.quadrature import find_panels, gauss_rule, subdivide, wrap

_ACCURACY = 1e-9


class Density:
    """A checked view of a spectrum's `pdf`."""

    def __init__(self, owner: object, pdf: Callable[[Array], Array], breakpoints: Array) -> None:
        self._owner = owner
        self._pdf = pdf
        self._edges, error = find_panels(self, breakpoints)
        azimuth, weight = gauss_rule(self._edges)
        self.total = float(self(azimuth) @ weight)
        name = type(owner).__name__
        if self.total <= 0:
            raise ContractError(
                f"{name}.pdf is zero wherever it was tried. If it is narrower than 0.02°, give "
                "its place in breakpoints(); for point masses implement nodes() instead."
            )
        if error > _ACCURACY:
            warn(
                f"{name}.pdf could be integrated only to an accuracy of about {error:.0e}: it is "
                "singular, noisy or too rough. Supply nodes() or fourier() for exact results."
            )

    def __call__(self, azimuth: Array) -> Array:
        """Return the density as it was given, not normalised."""
        values = np.asarray(self._pdf(azimuth))
        if values.ndim == 0:
            values = np.full(azimuth.shape, values)
        values = returned(self._owner, "pdf", values, azimuth.shape, real=True).astype(float)
        if values.size and values.min() < -1e-12 * max(1, values.max()):
            raise ContractError(
                f"{type(self._owner).__name__}.pdf is {values.min():.3g} at azimuth "
                f"{np.degrees(azimuth[values.argmin()]):.4g}°. A density must be at least 0."
            )
        return np.asarray(np.maximum(values, 0))

    def rule(self, bandwidth: float, edges: Array) -> tuple[Array, Array]:
        """Return azimuths and weights that sum to 1, leaving out the negligible ones."""
        azimuth, weight = gauss_rule(np.union1d(self._edges, wrap(edges)), bandwidth)
        weight *= self(azimuth)
        kept = weight > 1e-17 * self.total
        return azimuth[kept], weight[kept] / weight.sum()

    @lazy
    def _table(self) -> tuple[Array, Array]:
        panels = len(self._edges) - 1
        pieces = np.maximum(np.diff(self._edges) * 2000, max(2, min(512, 2**15 // panels)))
        edges = subdivide(self._edges, pieces.astype(int))
        azimuth, weight = gauss_rule(edges, order=2)
        cumulative = np.cumsum((self(azimuth) * weight).reshape(-1, 2).sum(axis=1))
        return np.append(0, cumulative / cumulative[-1]), edges

    def quantile(self, probability: Array) -> Array:
        """Invert the distribution function, which is tabulated at steps of under 0.03°."""
        return np.asarray(np.interp(probability, *self._table))
