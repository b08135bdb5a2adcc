"""Checks for angular spectra."""

import numpy as np

from chanfw.arrays.ula import ULA
from chanfw.base import Array, supplies
from chanfw.numerics.phasors import phasor, unit_vectors
from chanfw.numerics.quadrature import wrap
from chanfw.spatial.matrix import correlation
from chanfw.spectra.angles import angles_of, has_formula, is_near
from chanfw.spectra.base import AngularSpectrum
from chanfw.spectra.sphere import SphericalSpectrum
from chanfw.spectra.symmetric import Symmetric
from chanfw.testing.common import SIGMAS, ConformanceError, Subject, agree, joined

_SAMPLES = 100_000
_ORDER = 400
_SEPARATIONS = np.hstack([length * np.eye(3) + 0.1 for length in (0.2, 1.1, 6)])
_REACH = 80  # a bandwidth that suffices for them


def behaviour(spectrum: AngularSpectrum, seed: int) -> Array:
    """Return coefficients, samples, the mean direction in space, and what a distance does."""
    azimuth, elevation, weight = angles_of(spectrum).rule(8)
    mean = unit_vectors(azimuth, elevation) @ weight
    order = 4 if isinstance(spectrum, SphericalSpectrum) else 64
    near = correlation(ULA(3, 0.01), spectrum) if is_near(spectrum) else np.empty(0)
    return joined(spectrum.coefficients(order), spectrum.sample_deg(16, rng=seed), mean, near)


def density_not_negative(subject: Subject) -> None:
    """The density, or each node's weight, is finite and at least 0, with some power in all."""
    spectrum = subject.component
    if not any(lobe.azimuth.by_nodes for lobe in angles_of(spectrum).lobes()):
        azimuth = np.linspace(-np.pi, np.pi, 7200, endpoint=False)
        values = np.broadcast_to(spectrum.pdf(azimuth), azimuth.shape)
        if values.min() < -1e-12 * max(1, values.max()):
            raise ConformanceError(
                f"pdf is {values.min():.6g} at {np.degrees(azimuth[values.argmin()]):.4g}°, but "
                "must be at least 0."
            )
    angles_of(spectrum).rule(8)


def _compare_sample(spectrum: AngularSpectrum, azimuth: Array, what: str) -> None:
    """Compare harmonics from the widest scale to the narrowest, each within its own error."""
    exact = angles_of(spectrum).fourier(1024)
    orders = np.unique(np.geomspace(1, 512, 24).astype(int))
    for order in orders:
        variance = max(0.0, 1 - abs(complex(exact[order])) ** 2)
        allowed = SIGMAS * np.sqrt(variance / len(azimuth)) + 20 / len(azimuth)
        found = np.exp(1j * order * wrap(azimuth)).mean()
        agree(
            f"The mean of exp({order}j · azimuth) over {what}",
            found,
            exact[order],
            allowed,
            "the density gives",
        )


def _on_sphere(spectrum: SphericalSpectrum) -> Array:
    azimuth, elevation, weight = angles_of(spectrum).rule(_REACH)
    return np.asarray(phasor(_SEPARATIONS.T @ unit_vectors(azimuth, elevation)) @ weight)


def samples_match_density(subject: Subject) -> None:
    """Random directions follow the density."""
    spectrum = subject.component
    if isinstance(spectrum, SphericalSpectrum):
        drawn = angles_of(spectrum).scatter((_SAMPLES,), np.random.default_rng(1), _REACH)
        found = phasor(_SEPARATIONS.T @ unit_vectors(*drawn))
        allowed = SIGMAS * found.std(axis=1) / np.sqrt(_SAMPLES) + 20 / _SAMPLES
        what = "The correlation of samples at the separation"
        agree(what, found.mean(axis=1), _on_sphere(spectrum), allowed, "the density gives")
        return
    _compare_sample(spectrum, np.radians(spectrum.sample_deg(_SAMPLES, rng=1)), "samples")


def formulas_match_density(subject: Subject) -> None:
    """Each supplied formula, such as `fourier`, `quantile` or `nodes`, agrees with the density."""
    spectrum = subject.component
    if isinstance(spectrum, SphericalSpectrum):
        if (closed := angles_of(spectrum).transform(_SEPARATIONS)) is not None:
            expected = _on_sphere(spectrum)
            agree("spatial_correlation", closed, expected, 1e-5, "integrating the density gives")
        return
    integrated = angles_of(spectrum).fourier(_ORDER)
    agree(
        "fourier", spectrum.coefficients(_ORDER), integrated, 1e-7, "integrating the density gives"
    )
    if supplies(spectrum, "fourier_batch", "fourier", "pdf", "nodes"):
        rows = spectrum.fourier_batch([spectrum] * 2, _ORDER)
        agree("fourier_batch", rows, integrated, 1e-7, "integrating the density gives")
    if has_formula(spectrum, "quantile"):
        _compare_sample(
            spectrum, spectrum.quantile((np.arange(_SAMPLES) + 0.5) / _SAMPLES), "quantile"
        )
    plane_wave = isinstance(spectrum, Symmetric) and spectrum.is_plane_wave  # it has no density
    if angles_of(spectrum).by_nodes and supplies(spectrum, "pdf", "nodes") and not plane_wave:
        azimuth, weight = angles_of(spectrum).density.rule(_ORDER, np.empty(0))
        expected = np.exp(1j * np.outer(np.arange(32), azimuth)) @ weight
        agree("The coefficient from nodes", integrated[:32], expected, 1e-7, "pdf gives")
    if has_formula(spectrum, "characteristic") and spectrum.rms_spread_deg <= 15:
        # For wider spectra the formula may rightly be that of the shape before it is cut.
        x = np.array([0, 0.7, 3.3, 11.5, 60.2])
        expected = AngularSpectrum.characteristic(spectrum, x)
        agree("characteristic", spectrum.characteristic(x), expected, 1e-3, "the density gives")


CHECKS = (density_not_negative, samples_match_density, formulas_match_density)
