"""The small-angle approximation: the phase is taken as linear in the offset from the mean.

This is Zhao and Loyka's (14). With a Laplacian spectrum it is Forenza, Love and Heath's (19)
for a ULA and (32) for a UCA, with 1 on the diagonal.
"""

import math

import numpy as np

from chanfw.arrays.steering import Steering
from chanfw.base import Array, returned, warn
from chanfw.numerics.backend import blocks
from chanfw.numerics.hermitian import hermitian
from chanfw.numerics.phasors import phasor, unit_vectors
from chanfw.spatial.integrals import weighted_sum
from chanfw.spectra.angles import Angles, Lobe, has_formula
from chanfw.spectra.base import AngularSpectrum

_WIDEST_DEG = 10  # Forenza, Love and Heath, section VI
_LARGEST_ERROR = 0.25


def _decay(angles: Angles, slopes: Array) -> Array:
    """Return F(slope[m] - slope[n]), where F is the transform of the centred spectrum."""
    if has_formula(spectrum := angles.spectrum, "characteristic"):
        x = np.subtract.outer(slopes, slopes)
        values = returned(spectrum, "characteristic", spectrum.characteristic(x.ravel()), (x.size,))
        return values.reshape(x.shape)
    offset, weight = angles.offsets(float(np.ptp(slopes)))
    total = np.zeros((len(slopes), len(slopes)), complex)
    for part in blocks(len(offset), 2**21 // len(slopes)):
        waves = phasor(np.outer(slopes / (2 * np.pi), offset[part]))
        total += (waves * weight[part]) @ waves.conj().T
    return total


def _spread(spectrum: AngularSpectrum) -> float:
    """Return the spread in radians, from the curvature of F where it has a formula."""
    if not has_formula(spectrum, "characteristic"):
        return math.radians(spectrum.rms_spread_deg)
    fall = 1 - spectrum.characteristic(np.array([1e-2]))[0].real
    return math.sqrt(max(0.0, 2e4 * fall))


def _lobe(array: Steering, lobe: Lobe) -> Array:
    azimuth = math.radians(lobe.azimuth.spectrum.circular_mean_deg)
    elevation = math.radians(lobe.elevation.spectrum.circular_mean_deg) if lobe.elevation else 0.0
    level, rise = math.cos(elevation), math.sin(elevation)
    outward = np.array([math.cos(azimuth), math.sin(azimuth), 0])
    upward = np.array([0.0, 0, 1])
    direction = level * outward + rise * upward
    axes = [(lobe.azimuth, level * np.array([-outward[1], outward[0], 0]), level * outward)]
    if lobe.elevation is not None:
        axes.append((lobe.elevation, level * upward - rise * outward, direction))
    phases = 2 * np.pi * array.coordinates
    decay, bend, widest = np.ones(()), np.zeros(len(array)), 0.0
    for angles, slope, curvature in axes:
        decay = decay * _decay(angles, phases @ slope)
        spread = _spread(angles.spectrum)
        bend += phases @ curvature * spread**2 / 2
        widest = max(widest, math.degrees(spread))
    neglected = float(abs(decay * np.subtract.outer(bend, bend)).max())
    if widest > _WIDEST_DEG * 1.001:
        warn(
            f"The small-angle method holds for spreads up to {_WIDEST_DEG}°, but this one is "
            f'{widest:.3g}°. Use method="exact".'
        )
    elif neglected > _LARGEST_ERROR:
        warn(
            f"The small-angle method neglects about {neglected:.2g} rad of phase across this "
            'array, which is too long for waves from near its axis. Use method="exact".'
        )
    steered = np.exp(1j * phases @ direction)[None]
    if array.directional:
        steered = (
            steered * array.gains(unit_vectors(np.array([azimuth]), np.array([elevation])))[..., 0]
        )
    return np.asarray(steered[:, :, None] * steered[:, None].conj() * decay)


def correlation(array: Steering, spectrum: Angles) -> Array:
    """Approximate each lobe about its own mean. Discrete rays need no approximation."""
    total: Array = np.zeros(())
    for lobe in spectrum.lobes():
        if lobe.elevation is None and lobe.azimuth.by_nodes:
            matrices = weighted_sum(array, lobe.azimuth.rule(array.bandwidth() + 50))
        else:
            matrices = _lobe(array, lobe)
        total = total + lobe.power * matrices
    return hermitian(total)
