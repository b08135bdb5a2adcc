"""Independent answers, written from the definitions with no use of chanfw's formulas."""

import csv
from pathlib import Path

import numpy as np

import chanfw as cf

ROOT = Path(__file__).parents[1]
SIGMAS = 5
ARRIVAL, DEPARTURE = cf.Laplacian(35, 12), cf.Gaussian(-50, 20)
LINK = cf.Link(tx=cf.ULA(2, 0.7), rx=cf.UCA(3, 0.4), departure=DEPARTURE, arrival=ARRIVAL)
BARE = cf.Link(tx=cf.ULA(2), rx=cf.ULA(3))


def reference(name):
    with (ROOT / "tests" / "reference" / name).open() as file:
        return list(csv.DictReader(file))


def shape_of(spectrum):
    """Return a family's density over the offset from its mean, its reach, and its width."""
    name = type(spectrum).__name__
    if name == "VonMises":
        kappa = spectrum.kappa
        return lambda x: np.exp(-2 * kappa * np.sin(x / 2) ** 2), np.pi, (1 + kappa) ** -0.5
    if name == "Cosine":
        return lambda x: np.cos(x) ** spectrum.exponent, np.pi / 2, (1 + spectrum.exponent) ** -0.5
    s, limit = np.radians(spectrum.spread_deg), np.radians(getattr(spectrum, "limit_deg", 0))
    return {
        "Uniform": (np.ones_like, 3**0.5 * s, s),
        "Triangular": (lambda x: 6**0.5 * s - abs(x), 6**0.5 * s, s),
        "Gaussian": (lambda x: np.exp(-(x**2) / (2 * s**2)), limit, s),
        "Laplacian": (lambda x: np.exp(-(2**0.5) * abs(x) / s), limit, s),
    }[name]


def panels(edges, order=24):
    x, w = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (x + 1)).ravel(), (half * w).ravel()


def rule(spectrum, count=400):
    """Return angles and weights by brute force."""
    shape, reach, width = shape_of(spectrum)
    reach = min(reach, 40 * width)
    offset, weight = panels(np.linspace(-reach, reach, 2 * count + 1))
    weight = weight * shape(offset)
    return np.radians(spectrum.mean_deg) + offset, weight / weight.sum()


def direction(azimuth, elevation=0):
    azimuth, elevation = np.broadcast_arrays(azimuth, elevation)
    level = np.cos(elevation)
    return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])


def steering(array, azimuth, elevation=0):
    return np.exp(2j * np.pi * array.coordinates @ direction(azimuth, elevation))


def integrated(array, azimuth, weight, elevation=0):
    a = steering(array, azimuth, elevation)
    return (a * weight) @ a.conj().T


def correlation(array, spectrum):
    return np.eye(len(array)) if spectrum is None else integrated(array, *rule(spectrum))


def vec(channels):
    return np.concatenate([channels[..., j] for j in range(channels.shape[-1])], axis=-1)


def capacity(channels, snr_db):
    gram = channels @ channels.conj().swapaxes(-1, -2) * (10 ** (snr_db / 10) / channels.shape[-1])
    return np.linalg.slogdet(np.eye(channels.shape[-2]) + gram)[1] / np.log(2)


def assert_close(found, expected, tolerance=1e-10):
    np.testing.assert_allclose(found, expected, rtol=0, atol=tolerance)


def assert_mean(samples, expected, slack=1e-6):
    """The mean along the first axis is within five standard errors."""
    excess = (
        abs(samples.mean(axis=0) - expected) - SIGMAS * samples.std(axis=0) / len(samples) ** 0.5
    )
    assert np.max(excess) <= slack


def assert_covariance(channels, expected, later=None):
    first, second = vec(channels), vec(channels if later is None else later)
    assert_mean(first[:, :, None] * second[:, None].conj(), expected)


def run(link, metric, model=None, trials=20_000, rng=1, **options):
    study = cf.Scenario(link).compare(model=model or cf.Kronecker()).measure(metric=metric)
    return study.run(trials, rng=rng, **options)
