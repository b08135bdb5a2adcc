"""Spectra in three dimensions."""

import attrs
import numpy as np

from chanfw import fields, limits
from chanfw.errors import ChanfwError
from chanfw.numerics.streams import stratified
from chanfw.spectra.base import AngularSpectrum, Directions, Lobe, Nodes
from chanfw.values import Array

_NO_EDGES = np.empty(0)


@attrs.frozen
class Elevated(AngularSpectrum):
    """Independent spectra of azimuth and of elevation (up from the horizon).

    The elevation density is per radian of elevation, with no cosine factor. Power beyond ±90°
    passes over the pole. Density, coefficients and moments are those of the azimuth.

    >>> import chanfw as cf
    >>> sphere = Elevated(cf.Isotropic(), cf.Cosine(0, 1))
    >>> round(float(cf.correlation(cf.ULA(2, 0.25), sphere)[1, 0].real), 6)  # 2 / π
    0.63662
    """

    azimuth: AngularSpectrum = attrs.field(validator=fields.instance(AngularSpectrum))
    elevation: AngularSpectrum = attrs.field(validator=fields.instance(AngularSpectrum))

    def __attrs_post_init__(self) -> None:
        for name, part in self.parameters().items():
            if not part._planar:
                raise ChanfwError(
                    f"Elevated.{name} already has an elevation. Give a spectrum of one angle."
                )

    def pdf(self, azimuth: Array) -> Array:
        """Return the density of azimuth."""
        return self.azimuth.density(np.degrees(azimuth))

    def breakpoints(self) -> Array:
        """Return those of the azimuth."""
        return np.asarray(self.azimuth.breakpoints())

    def fourier(self, order: int) -> Array:
        """Return the coefficients of the azimuth."""
        return self.azimuth.coefficients(order)

    @property
    def circular_mean_deg(self) -> float:
        """The mean azimuth."""
        return self.azimuth.circular_mean_deg

    def _lobes(self) -> list[Lobe]:
        return [
            Lobe(around.power * up.power, around.azimuth, up.azimuth)
            for around in self.azimuth._lobes()
            for up in self.elevation._lobes()
        ]

    @property
    def _planar(self) -> bool:
        return False

    def _rule(self, bandwidth: float, edges: Array = _NO_EDGES) -> Nodes:
        around, up = self.azimuth._rule(bandwidth, edges), self.elevation._rule(bandwidth)
        shape = (len(up.weight), len(around.weight))
        limits.check_memory("The grid of directions", shape, 48, "Use a smaller aperture")
        return Nodes(
            np.tile(around.azimuth, shape[0]),
            np.repeat(up.azimuth, shape[1]),
            np.outer(up.weight, around.weight).ravel(),
        )

    def _place(self, uniform: Array, rng: np.random.Generator) -> Directions:
        heights = stratified(uniform.shape, rng)
        return self.azimuth._place(uniform, rng)[0], self.elevation._place(heights, rng)[0]

    def _scatter(self, shape: tuple[int, ...], rng: np.random.Generator) -> Directions:
        return self.azimuth._scatter(shape, rng)[0], self.elevation._scatter(shape, rng)[0]
