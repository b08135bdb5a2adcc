"""The `AngularSpectrum` contract, and the two spectra that its methods make."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import ClassVar, Self

import attrs
import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, ChanfwError, Component, ContractError, limits, supplies
from chanfw.numerics import streams
from chanfw.numerics.quadrature import wrap
from chanfw.numerics.ranges import DISTANCE, Range, range_of
from chanfw.numerics.streams import Seed
from chanfw.spectra.angles import (
    NO_EDGES,
    Angles,
    all_planar,
    angles_of,
    coefficients_of,
    is_near,
    view,
)
from chanfw.spectra.composite import Distant, Product


class AngularSpectrum(Component):
    """How power is spread over direction.

    Implement `pdf`. The rest is derived numerically, unless you supply `fourier`,
    `fourier_batch`, `quantile`, `draw`, `characteristic` or `breakpoints`. Point masses and
    spectra with elevation implement `nodes` instead of `pdf`. These members take and return
    radians; the others use degrees.
    """

    kind: ClassVar[str] = "spectrum"

    def pdf(self, azimuth: Array) -> Array:
        """Return the density at azimuths in [-π, π). It need not be normalised."""
        if supplies(self, "nodes", "pdf"):
            raise ChanfwError(f"{type(self).__name__} has no density. Use its nodes or samples.")
        raise ContractError(f"{type(self).__name__} is not complete. Implement pdf(azimuth).")

    def breakpoints(self) -> ArrayLike:
        """Return azimuths of kinks, jumps and peaks narrower than 0.02°."""
        return NO_EDGES

    def nodes(self, bandwidth: float) -> tuple[Array, Array | None, Array]:
        """Return azimuths, elevations (or `None`) and weights that stand for the spectrum.

        They integrate functions whose phase turns by up to `bandwidth` radians per radian.
        """
        return angles_of(self).rule(bandwidth)

    def fourier(self, order: int) -> Array:
        """Return E[exp(j m azimuth)] for m = 0, ..., order."""
        return angles_of(self).fourier(order)

    @classmethod
    def fourier_batch(cls, spectra: Sequence[Self], order: int) -> Array:
        """Return a row of `fourier` for each of many spectra of this class."""
        return np.array([spectrum.coefficients(order) for spectrum in spectra], complex)

    def quantile(self, probability: Array) -> Array:
        """Map uniform numbers in [0, 1) to azimuths that have this spectrum."""
        return angles_of(self).place(probability, np.random.default_rng(0))[0]

    def draw(self, size: int, rng: np.random.Generator) -> Array:
        """Return `size` random azimuths."""
        return angles_of(self).scatter((size,), rng)[0]

    def characteristic(self, x: Array) -> Array:
        """Return E[exp(j x β)] for real x, where β is the offset from the mean direction."""
        offset, weight = angles_of(self).offsets(float(np.max(np.abs(x), initial=0)))
        values = [np.exp(1j * each * offset) @ weight for each in np.ravel(x)]
        return np.reshape(values, np.shape(x))

    def density(self, azimuth_deg: ArrayLike) -> Array:
        """Return the normalised density, per radian, at any azimuths."""
        azimuth = np.radians(fields.array(None, empty=True).on("azimuth_deg", azimuth_deg))
        density = angles_of(self).density
        return np.asarray(density(wrap(azimuth.ravel())).reshape(np.shape(azimuth)) / density.total)

    def coefficients(self, order: int) -> Array:
        """Return the Fourier coefficients E[exp(j m azimuth)] for m = 0, ..., order."""
        return coefficients_of(self, fields.integer(0, 10**6).on("order", order))

    def sample_deg(self, size: int, *, rng: Seed = None) -> Array:
        """Return `size` random azimuths in [-180, 180)."""
        size = fields.integer(0).on("size", size)
        limits.check_memory("The sample", (size,), 8, "Draw it in parts")
        return np.degrees(
            wrap(angles_of(self).scatter((size,), streams.generator(rng, "angles"))[0])
        )

    @property
    def circular_mean_deg(self) -> float:
        """The direction of E[exp(j azimuth)], or 0 where that vanishes."""
        first = self.coefficients(1)[1]
        return math.degrees(np.angle(first)) if abs(first) > 1e-12 else 0.0

    @fields.derived
    def rms_spread_deg(self) -> float:
        """The root mean square of the offset from the mean direction, taken within ±180°."""
        offset, weight = angles_of(self).offsets(8)
        return math.degrees(math.sqrt(weight @ offset**2))

    def with_elevation(self, elevation: AngularSpectrum) -> AngularSpectrum:
        """Return this spectrum with an independent spectrum of elevation angles."""
        return Elevated(self, elevation)

    def at_distance(
        self,
        distance: float | None = None,
        *,
        distance_m: float | None = None,
        carrier_hz: float | None = None,
        taper: bool = False,
    ) -> AtDistance:
        """Return this spectrum with its scatterers at a distance from the array's centre."""
        return AtDistance(self, distance, distance_m=distance_m, carrier_hz=carrier_hz, taper=taper)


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
            if not all_planar([part]):
                raise ChanfwError(
                    f"Elevated.{name} already has an elevation. Give a spectrum of one angle."
                )
            if is_near(part):
                raise ChanfwError(
                    f"Elevated.{name} has a distance. Give the elevation first, then the distance."
                )

    @override
    def pdf(self, azimuth: Array) -> Array:
        """Return the density of azimuth."""
        return self.azimuth.density(np.degrees(azimuth))

    @override
    def breakpoints(self) -> Array:
        """Return those of the azimuth."""
        return np.asarray(self.azimuth.breakpoints())

    @override
    def fourier(self, order: int) -> Array:
        """Return the coefficients of the azimuth."""
        return self.azimuth.coefficients(order)

    @property
    @override
    def circular_mean_deg(self) -> float:
        """The mean azimuth."""
        return self.azimuth.circular_mean_deg


@view.register
def _elevated(spectrum: Elevated) -> Angles:
    if not is_as_made(spectrum, Elevated):
        return Angles(spectrum)
    return Product(spectrum, angles_of(spectrum.azimuth), angles_of(spectrum.elevation))


@attrs.frozen
class AtDistance(AngularSpectrum):
    """Another spectrum, whose scatterers lie `distance` wavelengths from the array's centre.

    For metres give `distance_m` and `carrier_hz`. With `taper`, nearer elements get more
    amplitude. Density, coefficients and moments are those of the directions from the centre.

    >>> import chanfw as cf
    >>> R = cf.correlation(cf.ULA(3, 4), cf.Discrete([0]).at_distance(7.5))
    >>> R[0].real.round(9)  # the paths are 8.5, 7.5 and 8.5 long
    array([1., 1., 1.])
    """

    _holds_distances: ClassVar[bool] = True

    spectrum: AngularSpectrum = attrs.field(validator=fields.instance(AngularSpectrum))
    distance: float | None = attrs.field(default=None, validator=DISTANCE)
    distance_m: float | None = attrs.field(default=None, kw_only=True, validator=DISTANCE)
    carrier_hz: float | None = attrs.field(
        default=None, kw_only=True, validator=fields.carrier(optional=True)
    )
    taper: bool = attrs.field(default=False, kw_only=True, validator=fields.instance(bool))

    def __attrs_post_init__(self) -> None:
        if self.range is None and self.distance is None and self.distance_m is None:
            raise ChanfwError("AtDistance needs distance, or distance_m and carrier_hz. Give one.")
        if is_near(self.spectrum):
            raise ChanfwError(
                "AtDistance.spectrum already has a distance. Give the plain one, or use replace()."
            )

    @property
    def range(self) -> Range | None:
        """The distance in wavelengths with its taper, or `None` if it is infinite."""
        return range_of("AtDistance", self.distance, self.distance_m, self.carrier_hz, self.taper)

    @override
    def pdf(self, azimuth: Array) -> Array:
        """Return the density of azimuth."""
        return self.spectrum.density(np.degrees(azimuth))

    @override
    def density(self, azimuth_deg: ArrayLike) -> Array:
        """Return that of the other spectrum."""
        made = is_as_made(self, AtDistance)
        return self.spectrum.density(azimuth_deg) if made else super().density(azimuth_deg)

    @override
    def breakpoints(self) -> Array:
        """Return those of the other spectrum."""
        return np.asarray(self.spectrum.breakpoints())

    @override
    def fourier(self, order: int) -> Array:
        """Return the coefficients of the other spectrum."""
        return self.spectrum.coefficients(order)

    @property
    @override
    def circular_mean_deg(self) -> float:
        """The mean azimuth."""
        return self.spectrum.circular_mean_deg

    @override
    def with_elevation(self, elevation: AngularSpectrum) -> AngularSpectrum:
        """Return it with an elevation, at the same distance."""
        return self.replace(spectrum=self.spectrum.with_elevation(elevation))


@view.register
def _at_distance(spectrum: AtDistance) -> Angles:
    inner = angles_of(spectrum.spectrum) if is_as_made(spectrum, AtDistance) else Angles(spectrum)
    return Distant(spectrum, inner, spectrum.range)


def is_as_made(spectrum: AngularSpectrum, family: type[AngularSpectrum]) -> bool:
    """Tell whether a spectrum has the `pdf` and `nodes` of its family, and not a subclass's."""
    return type(spectrum).pdf is family.pdf and type(spectrum).nodes is family.nodes


def relative(name: str, powers: Array | None, count: int) -> Array:
    """Check that there is a power for each of `count` things, and return them with sum 1."""
    if powers is None:
        return np.full(count, 1 / count)
    if len(powers) != count:
        raise ChanfwError(
            f"{name} has {len(powers)} values, but {count} are needed. Give one each."
        )
    if not powers.any():
        raise ChanfwError(f"{name} is all zeros. Give at least one positive power.")
    scaled = powers / powers.max()
    return np.asarray(scaled / scaled.sum())
