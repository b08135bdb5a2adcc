import numpy as np
import pytest

import chanfw as cf

from answers import assert_close, assert_mean, panels

D = np.linspace(0, 4, 9)


def box(mean, width):
    return cf.Uniform(mean, width / 12**0.5)


@pytest.mark.parametrize("method", ["exact", "small-angle"])
def test_the_u_spectrum_transforms_to_the_correlation(method):
    spectrum = cf.Gaussian(25, 5)
    u, weight = panels(np.linspace(-2, 6.2, 200))
    found = np.exp(1j * np.outer(D, u)) @ (weight * cf.u_spectrum(spectrum, u, method))
    assert_close(found, cf.pair_correlation(spectrum, D, method), 1e-9)


@pytest.mark.parametrize(
    ("family", "fourth"),
    [(cf.Gaussian, 1 / 8), (cf.Uniform, 3 / 40), (cf.Laplacian, 1 / 4), (cf.Triangular, 1 / 10)],
)
def test_the_moment_series_has_zhao_and_loyka_s_terms(family, fourth):
    x = 2 * np.pi * D * np.radians(2) * np.cos(np.pi / 6)
    assert_close(
        cf.moment_series(family(30, 2), D),
        (1 - x**2 / 2 + fourth * x**4) * np.exp(1j * np.pi * D),
        1e-9,
    )


@pytest.mark.parametrize("powers", [None, (1, 3)])
def test_two_cluster_forms_are_close_to_the_integral(powers):
    mixture = cf.Mixture([box(0, 4), box(30, 2)], powers or "width")
    exact = cf.pair_correlation(mixture, D)
    assert_close(cf.two_cluster_correlation(D, (0, 30), (4, 2), powers), exact, 2e-3)
    assert_close(cf.cluster_contributions(mixture, D).sum(axis=0), exact)


def test_zero_spacings_are_zeros():
    zeros = np.concatenate(cf.zero_spacings(20, 10, largest=13))
    assert len(zeros) == 11
    assert_close(cf.two_cluster_correlation(zeros, (20, -20), (10, 10)), 0)


def test_envelope_correlation_matches_draws():
    h = abs(cf.Exponential(rx=0.8j).sample(cf.Link(cf.ULA(1), cf.ULA(2)), 400_000, rng=1)[..., 0])
    assert_mean(
        (h - np.pi**0.5 / 2).prod(axis=1) / (1 - np.pi / 4),
        cf.envelope_correlation(0.8j, exact=True),
    )
    assert_mean((h**2 - 1).prod(axis=1), cf.envelope_correlation(0.8j))


def test_adjacent_correlation_is_that_of_a_turning_pair():
    side = 2 * 3 * np.sin(np.pi / 7)
    expected = [cf.pair_correlation(box(10 - 180 * (2 * i + 1) / 7, 20), side) for i in range(7)]
    assert_close(cf.adjacent_correlation(cf.UCA(7, 3), box(10, 20)), expected)
