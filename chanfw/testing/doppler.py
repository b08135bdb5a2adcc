"""Checks for Doppler spectra."""

import numpy as np

from chanfw.base import Array, returned
from chanfw.link.doppler import DopplerSpectrum, shifts_of
from chanfw.testing.common import Subject, agree


def behaviour(spectrum: DopplerSpectrum, seed: int) -> Array:
    """Return some shifts."""
    return shifts_of(spectrum).quantile(np.linspace(0.01, 0.99, 50))


def formulas_match_density(subject: Subject) -> None:
    """The quantiles rise as the density says."""
    spectrum, levels = subject.component, np.linspace(0.05, 0.95, 2001)
    shifts = shifts_of(spectrum).quantile(levels)
    middles = (shifts[1:] + shifts[:-1]) / 2
    density = returned(spectrum, "pdf", spectrum.pdf(middles), middles.shape, real=True)
    mass = np.cumsum(density * np.diff(shifts))
    agree(
        "The share of the power below a quantile",
        0.05 + 0.9 * mass / mass[-1],
        levels[1:],
        5e-3,
        "should be",
    )


CHECKS = (formulas_match_density,)
