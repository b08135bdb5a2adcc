"""Correlation in closed form: Zhao and Loyka's, Abdi and Kaveh's, and the exponential model."""

from __future__ import annotations

import cmath
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from chanfw import fields
from chanfw.arrays.base import ArrayGeometry
from chanfw.arrays.ula import ULA
from chanfw.base import Array, ChanfwError, brief, limits
from chanfw.numerics.hermitian import toeplitz_view
from chanfw.spatial.matrix import correlation
from chanfw.spectra.angles import Angles, angles_of
from chanfw.spectra.base import AngularSpectrum
from chanfw.spectra.mixture import Mixture
from chanfw.spectra.uniform import Uniform

_SPECTRUM = fields.instance(AngularSpectrum)
_SPACING = fields.array(None, low=0)


def _planar(spectrum: AngularSpectrum) -> Angles:
    if not (angles := angles_of(_SPECTRUM.on("spectrum", spectrum))).planar or angles.near:
        raise ChanfwError(
            "This formula is for spectra without elevation or distance. Use correlation() instead."
        )
    return angles


def pair_correlation(spectrum: AngularSpectrum, spacing: ArrayLike, method: str = "exact") -> Array:
    """Return R[1, 0] of two antennas along y, for each spacing in wavelengths.

    >>> import chanfw as cf
    >>> pair_correlation(cf.Isotropic(), [0, 0.5]).real.round(4)
    array([ 1.    , -0.3042])
    """
    spacings = _SPACING.on("spacing", spacing)
    values = [correlation(ULA(2, each), spectrum, method)[1, 0] for each in spacings.flat]
    return np.reshape(values, spacings.shape)[()]


def adjacent_correlation(
    array: ArrayGeometry, spectrum: AngularSpectrum, method: str = "exact"
) -> Array:
    """Return R[m + 1, m] for each element, the last paired with the first (thesis (3.13))."""
    return np.array(np.roll(correlation(array, spectrum, method), -1, axis=0).diagonal())


def envelope_correlation(coefficient: ArrayLike, *, exact: bool = False) -> Array:
    """Return the correlation of two Rayleigh envelopes from that of the complex gains.

    The default is |R|² (thesis (3.10)), which is exact for the powers and within 0.03 for the
    envelopes. `exact` gives the envelopes' own.

    >>> envelope_correlation([0, 0.5j, 1], exact=True).round(3)
    array([0.   , 0.233, 1.   ])
    """
    square = abs(fields.array(None, complex).on("coefficient", coefficient)) ** 2
    fields.real(high=1 + 1e-9).on("The largest |coefficient|²", square.max())
    if not exact:
        return np.asarray(square)
    return np.asarray((special.hyp2f1(-0.5, -0.5, 1, np.minimum(square, 1)) - 1) / (4 / np.pi - 1))


def u_spectrum(spectrum: AngularSpectrum, u: ArrayLike, method: str = "exact") -> Array:
    """Return the density of u = 2π sin(azimuth), whose Fourier transform is the correlation.

    "small-angle" is Zhao and Loyka's (12): the angular density, shifted and scaled.
    """
    sine = fields.array(None).on("u", u) / (2 * np.pi)
    if fields.choice("exact", "small-angle").on("method", method) == "exact":
        visible = abs(sine) < 1
        angle = np.degrees(np.arcsin(sine * visible))
        both = _planar(spectrum).spectrum.density(angle) + spectrum.density(180 - angle)
        return np.asarray(visible * both / (2 * np.pi * np.cos(np.radians(angle))))
    total = np.zeros(np.shape(sine))
    for power, part, _ in _planar(spectrum).lobes():
        lobe = part.spectrum
        mean = math.radians(lobe.circular_mean_deg)
        offset = (sine - math.sin(mean)) / math.cos(mean)
        density = lobe.density(np.degrees(mean + offset)) * (abs(offset) <= np.pi)
        total += power * density / (2 * np.pi * abs(math.cos(mean)))
    return total


def moment_series(spectrum: AngularSpectrum, spacing: ArrayLike, order: int = 4) -> Array:
    """Return the small-angle correlation as a series in the moments (Zhao and Loyka (18)).

    It holds while 2π · spacing · spread · |cos mean| is below 1. Order 2 is their (20).
    """
    order = fields.integer(0, 40).on("order", order)
    offset, weight = _planar(spectrum).offsets(2 * order)
    mean = math.radians(spectrum.circular_mean_deg)
    phase = 2 * np.pi * _SPACING.on("spacing", spacing)
    terms = [weight @ offset**n / math.factorial(n) for n in range(order + 1)]
    series = np.polynomial.polynomial.polyval(1j * phase * math.cos(mean), terms)
    return np.asarray(np.exp(1j * phase * math.sin(mean)) * series)


def two_cluster_correlation(
    spacing: ArrayLike,
    means_deg: tuple[float, float],
    widths_deg: tuple[float, float],
    powers: tuple[float, float] | None = None,
) -> Array:
    """Return Σ w sinc(π d Δ cos φ) exp(j 2π d sin φ) for two narrow uniform clusters.

    The widths Δ are full widths. The weights follow them (thesis (3.37)), or `powers` (3.42).
    Equal clusters at ±φ give Zhao and Loyka's (22).
    """
    means = fields.array(1).on("means_deg", means_deg)
    widths = fields.array(1, low=0).on("widths_deg", widths_deg)
    if not len(means) == len(widths) == 2:
        raise ChanfwError(
            f"means_deg has {len(means)} values and widths_deg {len(widths)}. Give two each."
        )
    clusters = [
        Uniform(mean, width / math.sqrt(12)) for mean, width in zip(means, widths, strict=True)
    ]
    shares = Mixture(clusters, widths if powers is None else powers).shares
    d, angle = _SPACING.on("spacing", spacing)[..., None], np.radians(means)
    each = np.sinc(d * np.radians(widths) * np.cos(angle)) * np.exp(2j * np.pi * d * np.sin(angle))
    return np.asarray(each @ shares)


def zero_spacings(mean_deg: float, width_deg: float, largest: float) -> tuple[Array, Array]:
    """Return the spacings up to `largest` at which equal clusters at ±mean are uncorrelated.

    The first array has the zeros of the cosine, the second those of the sinc (thesis (3.33)).

    >>> [zeros.round(2) for zeros in zero_spacings(30, 10, largest=2)]
    [array([0.5, 1.5]), array([], dtype=float64)]
    """
    mean = math.radians(fields.real().on("mean_deg", mean_deg))
    width = math.radians(fields.real(0, 360).on("width_deg", width_deg))
    largest = fields.real(0, limits.APERTURE).on("largest", largest)
    between, within = 4 * abs(math.sin(mean)), width * abs(math.cos(mean))
    counts = [np.arange(1, math.floor(rate * largest + 1e-9) + 1) for rate in (between, within)]
    return counts[0][::2] / between, counts[1] / within


def cluster_contributions(mixture: Mixture, spacing: ArrayLike, method: str = "exact") -> Array:
    """Return each cluster's share times its pair correlation (thesis (3.50)), along axis 0.

    They add up to the mixture's correlation. The ratio of two magnitudes is the thesis's Rio.
    """
    parts = zip(
        fields.instance(Mixture).on("mixture", mixture).shares, mixture.spectra, strict=True
    )
    return np.array([share * pair_correlation(part, spacing, method) for share, part in parts])


def _coefficient(name: str, value: Any) -> complex:
    if not isinstance(value, complex | np.complexfloating):
        return fields.real(-1, 1).on(name, value)  # type: ignore[no-any-return]
    if cmath.isfinite(value) and abs(complex(value)) <= 1 + 1e-15:
        return complex(value)
    raise ChanfwError(f"{name} is {brief(value)}. Give a number of magnitude at most 1.")


COEFFICIENT = fields.Check(_coefficient)


def exponential_correlation(size: int, coefficient: complex) -> Array:
    """Return R[m, n] = coefficient ** (m - n) for m ≥ n, and its conjugate above the diagonal.

    >>> exponential_correlation(3, 0.5).real[0]
    array([1.  , 0.5 , 0.25])
    """
    size = fields.integer(1, limits.ELEMENTS).on("size", size)
    column = complex(_coefficient("coefficient", coefficient)) ** np.arange(size)
    return np.array(toeplitz_view(column[None])[0], order="C")


def abdi_kaveh_correlation(
    *,
    kappa: float,
    mean_deg: float,
    beamwidth_deg: float = 0,
    tx_spacing: ArrayLike = 0,
    rx_spacing: ArrayLike = 0,
    tx_axis_deg: float = 90,
    rx_axis_deg: float = 90,
    doppler_hz: float = 0,
    motion_deg: float = 0,
    lag_s: ArrayLike = 0,
) -> Array:
    """Return Abdi and Kaveh's closed form (8) for von Mises arrivals, at any κ.

    It is E[h(t) conj(h'(t + lag))], where the antennas of h are the spacings ahead of those of
    h', along the axes. The spacings and the lag broadcast against each other.

    >>> abdi_kaveh_correlation(kappa=0, mean_deg=0, rx_spacing=0.5).real.round(4)  # J0(π)
    np.float64(-0.3042)
    """
    number, numbers = fields.real(), fields.array(None)
    kappa = kappa if kappa == math.inf else fields.real(0).on("kappa", kappa)

    def axis(name: str, degrees: float) -> Any:
        return np.exp(1j * np.radians(number.on(name, degrees)))

    # Vectors in the plane are complex numbers here.
    tx = 2 * np.pi * numbers.on("tx_spacing", tx_spacing) * axis("tx_axis_deg", tx_axis_deg)
    rx = 2 * np.pi * numbers.on("rx_spacing", rx_spacing) * axis("rx_axis_deg", rx_axis_deg)
    travel = 2 * np.pi * number.on("doppler_hz", doppler_hz) * numbers.on("lag_s", lag_s)
    beamwidth = math.radians(number.on("beamwidth_deg", beamwidth_deg))
    offset = rx + 1j * beamwidth * tx.imag - travel * axis("motion_deg", motion_deg)
    along = (offset / axis("mean_deg", mean_deg)).real
    if kappa > 1e8:  # I0(z) is exp(z) / √(2πz) here, and SciPy's gives up past 1e9
        change = 2j * along - abs(offset) ** 2 / kappa
        root = np.sqrt(1 + change / kappa)
        ratio = np.exp(change / (1 + root)) / np.sqrt(root)
    else:
        change = 2j * kappa * along - abs(offset) ** 2
        root = np.sqrt(kappa**2 + change)
        excess = (change / (root + kappa)).real if kappa > 1 else root.real - kappa
        ratio = special.ive(0, root) / special.ive(0, kappa) * np.exp(excess)
    return np.asarray(np.exp(1j * tx.real) * ratio)[()]
