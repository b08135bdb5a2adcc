"""Spectra on the sphere, beside closed forms."""

import attrs
import numpy as np
import pytest
from scipy import special

import chanfw as cf
from chanfw.testing import check

from answers import assert_close, assert_covariance, assert_mean, direction, panels, reference

ARRAY = cf.Positions([[0, 0, 0], [0.3, -0.4, 1.2], [2, 3, -1], [0, 0.5, 0]])


@attrs.frozen
class Lobe(cf.SphericalSpectrum):
    """Von Mises and Fisher's density as a newcomer writes it, on an even floor."""

    mean_deg: float
    elevation_deg: float
    kappa: float
    floor: float = 0.0

    def pdf(self, azimuth, elevation):
        mean = direction(*np.radians([self.mean_deg, self.elevation_deg]))
        lobe = np.exp(self.kappa * (mean @ direction(azimuth, elevation) - 1))
        return self.kappa * lobe / -np.expm1(-2 * self.kappa) + self.floor / 2


@attrs.frozen
class Cap(cf.SphericalSpectrum):
    elevation_deg: float

    def pdf(self, azimuth, elevation):
        return direction(0.7, np.radians(self.elevation_deg)) @ direction(azimuth, elevation) > 0.9


@pytest.mark.parametrize("row", reference("vmf_correlation.csv"))
def test_the_closed_form_and_its_density(row):
    *step, azimuth, elevation, kappa, real, imag = map(float, row.values())
    array, spectrum = cf.Positions([[0, 0, 0], step]), cf.VonMisesFisher(azimuth, elevation, kappa)
    assert_close(cf.correlation(array, spectrum)[1, 0], real + 1j * imag, 2e-12)
    assert_close(cf.correlation(array, spectrum, "quadrature")[1, 0], real + 1j * imag, 1e-9)


@pytest.mark.parametrize("kappa", [1e-300, 700, 1e9, 1e300])
def test_any_kappa(kappa):
    spectrum = cf.VonMisesFisher(180, 89.99, kappa)
    expected = cf.correlation(ARRAY, spectrum)
    assert_close(cf.correlation(ARRAY, spectrum, "quadrature"), expected, 1e-9)
    link = cf.Link(cf.ULA(1), ARRAY, arrival=spectrum)
    assert_covariance(cf.Rays(1, regular=True).sample(link, 4000, rng=1), expected)


@pytest.mark.parametrize(
    "lobe",
    [Lobe(30, 10, 3), Lobe(0, 90, 1e5), Lobe(77, -89.9, 2e5, 1), Lobe(179.9, 13.3, 3e5, 1)],
    ids=repr,
)
def test_a_density_alone_is_exact_also_with_a_narrow_lobe_at_a_pole(lobe):
    parts = [
        cf.VonMisesFisher(lobe.mean_deg, lobe.elevation_deg, kappa) for kappa in (lobe.kappa, 0)
    ]
    expected = cf.correlation(ARRAY, cf.Mixture(parts, [1, lobe.floor]))
    assert_close(cf.correlation(ARRAY, lobe), expected, 1e-9)
    link = cf.Link(cf.ULA(1), ARRAY, arrival=lobe)
    assert_covariance(cf.Rays(2).sample(link, 5000, rng=1), expected)


@pytest.mark.parametrize(("elevation", "tolerance"), [(90, 1e-9), (20, 1e-6)])
def test_a_cap_with_a_sharp_edge(elevation, tolerance):
    step, (cosine, weight) = np.array([0.4, -1, 0.8]), panels(np.array([0.9, 1]))
    along = direction(0.7, np.radians(elevation)) @ step
    across = np.sqrt((step @ step - along**2) * (1 - cosine**2))
    expected = np.exp(2j * np.pi * along * cosine) * special.j0(2 * np.pi * across) @ weight / 0.1
    found = cf.correlation(cf.Positions([[0, 0, 0], step]), Cap(elevation))
    assert_close(found[1, 0], expected, tolerance)


class Table(cf.SphericalSpectrum):
    """Cells of 12° in azimuth, for the upper half."""

    powers = np.random.default_rng(1).random(30)

    def pdf(self, azimuth, elevation):
        return self.powers[(np.degrees(azimuth) // 12).astype(int) % 30] * (elevation > 0)


def test_a_table_warns_until_it_gives_its_lines():
    class Lined(Table):
        def grid_lines(self):
            return np.radians(range(0, 360, 12)), [0]

    cells = [cf.Uniform(12 * i + 6, 12**0.5) for i in range(30)]
    upper = cf.Mixture(cells, Table.powers).with_elevation(Upper())
    assert_close(cf.correlation(ARRAY, Lined()), expected := cf.correlation(ARRAY, upper), 1e-9)
    with pytest.warns(cf.ChanfwWarning, match="give its lines in grid_lines"):
        assert_close(cf.correlation(ARRAY, Table()), expected, 5e-3)


class Upper(cf.AngularSpectrum):
    def pdf(self, azimuth):
        return np.cos(azimuth).clip(0) * (azimuth > 0)


def test_doppler_over_the_whole_sphere_is_flat():
    link = cf.Link(cf.ULA(1), cf.ULA(1), arrival=Lobe(0, 0, 1e-9), doppler_hz=100, motion_deg=30)
    for model in (cf.Kronecker(), cf.Rays(8)):
        assert_close(model.covariance(link, 3e-3), np.sinc(0.6), 1e-8)
        h = model.realize(link, size=2000, rng=1).at([0, 3e-3]).reshape(-1, 2)
        assert_mean(h[:, 0] * h[:, 1].conj(), np.sinc(0.6))
    assert np.sinc(200 * link.coherence_time_s()) == pytest.approx(0.5)


def test_the_azimuth_s_density_moments_and_plot():
    even, narrow = cf.VonMisesFisher(0, 0, 0), cf.VonMisesFisher(40, 60, 1e6)
    assert_close(even.density([0, 100]), 1 / (2 * np.pi))
    assert_close([narrow.circular_mean_deg, narrow.rms_spread_deg], [40, np.degrees(2e-3)], 1e-5)
    (line,) = cf.plot_spectrum(cf.Mixture([even, Lobe(30, 0, 50)])).axes[0].lines
    assert_close(np.trapezoid(line.get_ydata(), line.get_xdata()), 1, 1e-5)


def test_a_newcomer_s_spectrum_conforms():
    check(Lobe(20, 88, 400, 0.5))


@pytest.mark.parametrize(
    ("pdf", "message"),
    [
        (lambda _, azimuth, elevation: elevation, "is -1.57 at azimuth .* elevation -90"),
        (lambda _, azimuth, elevation: 0, "zero wherever it was tried"),
        (lambda _, azimuth, elevation: azimuth * np.nan, "NaN"),
        (cf.SphericalSpectrum.pdf, r"Implement pdf\(azimuth, elevation\)"),
    ],
)
def test_bad_densities(pdf, message):
    with pytest.raises(cf.ContractError, match=f"Mine.*{message}"):
        cf.correlation(ARRAY, type("Mine", (cf.SphericalSpectrum,), {"pdf": pdf})())
