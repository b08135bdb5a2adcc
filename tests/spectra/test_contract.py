import attrs
import numpy as np
import pytest

import chanfw as cf

from answers import assert_close, assert_mean, integrated, panels
from specimens import SHAPES, Shape


def spectrum_with(function):
    return type("Mine", (cf.AngularSpectrum,), {"pdf": lambda self, x: function(x)})()


@pytest.mark.parametrize("name", SHAPES)
def test_a_density_alone_gives_exact_correlation_and_right_samples(name):
    density, cuts = SHAPES[name]
    angle, weight = panels(np.union1d(np.linspace(-np.pi, np.pi, 2001), cuts))
    weight = weight * density(angle) / (weight @ density(angle))
    for array in (cf.ULA(48, 1.5), cf.UCA(7, 3)):
        for method in ("exact", "quadrature"):
            assert_close(
                cf.correlation(array, Shape(name), method), integrated(array, angle, weight), 1e-9
            )
    samples, orders = np.radians(Shape(name).sample_deg(50_000, rng=1)), [1, 3, 30, 200]
    assert_mean(
        np.exp(1j * np.outer(samples, orders)), weight @ np.exp(1j * np.outer(angle, orders))
    )


def test_a_density_that_cannot_be_integrated_well_says_so():
    with pytest.warns(cf.ChanfwWarning, match="Mine.pdf could be integrated only"):
        spectrum_with(lambda x: (abs(x - 0.1) + 1e-300) ** -0.9).coefficients(3)


@pytest.mark.parametrize(
    ("function", "message"),
    [
        (np.cos, "Mine.pdf is -1"),
        (lambda x: x * np.nan, "Mine.pdf returned NaN"),
        (lambda x: np.ones(3), r"Mine.pdf returned shape \(3,\)"),
        (np.zeros_like, "zero wherever it was tried"),
    ],
)
def test_a_wrong_density_is_caught_where_it_is_returned(function, message):
    with pytest.raises(cf.ContractError, match=message):
        cf.correlation(cf.ULA(2), spectrum_with(function))


def test_a_subclass_with_its_own_density_does_not_inherit_formulas():
    @attrs.frozen
    class Flat(cf.Laplacian):
        def pdf(self, azimuth):
            return np.ones_like(azimuth)

    assert_close(cf.correlation(cf.ULA(4), Flat(30, 5)), cf.correlation(cf.ULA(4), cf.Isotropic()))
    assert_mean(np.exp(1j * np.radians(Flat(30, 5).sample_deg(10_000, rng=1))), 0)
