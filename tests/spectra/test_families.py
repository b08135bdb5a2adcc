import pickle

import numpy as np
import pytest

import chanfw as cf

from answers import assert_close, assert_mean, rule

FAMILIES = [
    cf.Uniform(170, 25),
    cf.Uniform(10, 130),
    cf.Triangular(-40, 90),
    cf.Gaussian(179, 70),
    cf.Gaussian(20, 40, limit_deg=60),
    cf.Laplacian(-100, 50),
    cf.Laplacian(30, 0.1),
    cf.VonMises(95, 3),
    cf.VonMises(0, 1e5),
    cf.Cosine(-175, 5),
]


@pytest.mark.parametrize("spectrum", FAMILIES, ids=repr)
def test_coefficients_moments_and_samples_follow_the_definition(spectrum):
    angle, weight = rule(spectrum)
    expected = np.exp(1j * np.outer(range(41), angle)) @ weight
    assert_close(spectrum.coefficients(40), expected)
    offset = (np.degrees(angle) - spectrum.mean_deg + 180) % 360 - 180
    assert spectrum.rms_spread_deg == pytest.approx(np.sqrt(weight @ offset**2), rel=1e-6)
    assert spectrum.circular_mean_deg == pytest.approx(spectrum.mean_deg)
    samples = spectrum.sample_deg(50_000, rng=1)
    assert samples.min() >= -180 and samples.max() < 180
    assert_mean(np.exp(1j * np.outer(np.radians(samples), [1, 2, 5, 40])), expected[[1, 2, 5, 40]])
    assert spectrum.density(np.arange(0, 360, 0.002)).mean() * 2 * np.pi == pytest.approx(
        1, abs=1e-3
    )


@pytest.mark.parametrize("family", [cf.Uniform, cf.Triangular, cf.Gaussian, cf.Laplacian])
def test_zero_spread_is_a_plane_wave(family):
    wave = family(30, 0)
    assert_close(cf.correlation(cf.ULA(2), wave), [[1, -1j], [1j, 1]])
    assert_close(wave.sample_deg(3, rng=1), 30)
    assert wave.rms_spread_deg == pytest.approx(0, abs=1e-9)
    with pytest.raises(cf.ChanfwError, match="plane wave"):
        wave.density(0)


def test_mixtures_weigh_by_power_or_by_width():
    parts = [cf.Uniform(-5, 10 / 12**0.5), cf.Uniform(15, 30 / 12**0.5)]
    assert_close(
        cf.Mixture(parts, "width").coefficients(30), cf.Uniform(10, 40 / 12**0.5).coefficients(30)
    )
    mixed = cf.Mixture([cf.Discrete([60]), parts[0]], [3, 1])
    assert_mean(np.isclose(mixed.sample_deg(20_000, rng=1), 60), 0.75)


@pytest.mark.parametrize("angles", [[-10, 0, 10], [350, 0, 10], [10, 360, 350]])
def test_a_table_of_three_points_is_a_triangle(angles):
    assert_close(
        cf.Tabulated(angles, [0, 2, 0]).coefficients(50),
        cf.Triangular(0, 10 / 6**0.5).coefficients(50),
    )


def test_a_table_has_no_power_outside_its_sector_unless_it_closes_the_circle():
    assert cf.Tabulated([-60, -30, 0, 30, 60], [1] * 5).density(180) == 0
    assert cf.Tabulated([0, 30, 360], [1, 1, 1]).density(180) == pytest.approx(0.5 / np.pi)


def test_lee_s_ring_tends_to_a_bessel_function():
    from scipy.special import j0

    assert_close(cf.pair_correlation(cf.LeeRing(0, 10, 10_000), 200), j0(2 * np.pi * 0.2), 1e-6)


def test_values_are_frozen_comparable_and_picklable():
    given = np.array([0.0, 20])
    rays = cf.Discrete(given, [1, 2])
    given[0] = 5
    copy = pickle.loads(pickle.dumps(rays))
    assert copy == rays == cf.Discrete([0, 20], [1, 2]) != cf.Discrete([0, 21], [1, 2])
    assert hash(copy) == hash(rays)
    assert not (rays.azimuth_deg.flags.writeable or copy.powers.flags.writeable)
    with pytest.raises(AttributeError):
        rays.powers = None


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cf.Laplacian(0, -1), "Laplacian.spread_deg is -1.*at least 0"),
        (lambda: cf.Gaussian(np.nan, 5), "mean_deg is nan"),
        (lambda: cf.VonMises(0, "3"), "kappa is '3'"),
        (lambda: cf.Discrete([]), "empty"),
        (lambda: cf.Discrete([0, 1], [1]), "powers has 1 values"),
        (lambda: cf.Tabulated([0, 10], [1, -3]), r"powers\[1\] is -3"),
        (lambda: cf.Mixture([cf.Isotropic()], [0]), "all zeros"),
        (lambda: cf.Mixture([cf.Isotropic], [1]), "the class itself"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(cf.ChanfwError, match=message):
        make()
