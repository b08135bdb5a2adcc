import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import special

import chanfw as cf

import answers
from answers import assert_close, integrated, reference, rule
from specimens import Corner, Shape

WIDTHS = {
    "uniform": cf.Uniform,
    "triangular": cf.Triangular,
    "gaussian": cf.Gaussian,
    "laplacian": cf.Laplacian,
}
SPECTRA = st.builds(
    lambda f, m, s: f(m, s),
    st.sampled_from([*WIDTHS.values()]),
    st.floats(-400, 400),
    st.floats(0.1, 100),
)
SCATTERED = cf.Positions(np.random.default_rng(1).uniform(-3, 3, (6, 3)))


@pytest.mark.parametrize("method", ["exact", "quadrature"])
def test_reference_values(method):
    for row in reference("pair_correlation.csv"):
        spectrum = WIDTHS.get(row["family"], cf.VonMises)(
            float(row["mean_deg"]), float(row["spread_deg"] or row["kappa"])
        )
        found = cf.correlation(cf.ULA(2, float(row["spacing"])), spectrum, method)[1, 0]
        assert_close(found, complex(float(row["real"]), float(row["imag"])), 1e-11)


@given(
    SPECTRA,
    st.sampled_from(
        [cf.ULA(9, 2.3, rotation_deg=20), cf.UCA(5, 4), cf.UPA(2, 3), SCATTERED, Corner()]
    ),
)
def test_any_spectrum_on_any_array(spectrum, array):
    found = cf.correlation(array, spectrum)
    assert_close(found, answers.correlation(array, spectrum))
    assert np.array_equal(found, found.conj().T) and np.linalg.eigvalsh(found)[0] > -1e-12


@pytest.mark.parametrize(
    "spectrum",
    [
        cf.Laplacian(90, 0.1),
        cf.Gaussian(-179.5, 100),
        cf.Uniform(180, 100),
        cf.Triangular(-90, 3),
        cf.VonMises(88, 1e5),
        cf.Cosine(60, 3),
    ],
    ids=repr,
)
def test_256_elements(spectrum):
    angle, weight = rule(spectrum)
    for array in (cf.ULA(256), cf.UCA(256, 20)):
        a = answers.steering(array, angle)
        for method in ("exact", "quadrature"):
            assert_close(cf.correlation(array, spectrum, method)[:, 3], a @ (weight * a[3].conj()))


def test_1024_elements_over_1000_wavelengths():
    found = cf.correlation(cf.ULA(1024, 1), cf.Isotropic())
    assert_close(found[:, 0], special.j0(2 * np.pi * np.arange(1024)))


@pytest.mark.parametrize("array", [cf.ULA(12), cf.UCA(5, 1)], ids=repr)
def test_many_spectra_at_once(array):
    spectra = [cf.Laplacian(mean, 7) for mean in range(-170, 180, 40)] + [
        Shape(),
        cf.Discrete([5, 50]),
        cf.Uniform(9, 0),
    ]
    assert_close(
        cf.correlation(array, spectra),
        [cf.correlation(array, each, "quadrature") for each in spectra],
    )


@pytest.mark.parametrize("array", [cf.ULA(1), cf.ULA(12), cf.UCA(5, 1)], ids=repr)
@pytest.mark.parametrize(
    "make",
    [
        cf.Laplacian,
        cf.Gaussian,
        cf.Triangular,
        lambda mean, spread: cf.Laplacian(mean, spread, 10 + spread),
        lambda mean, spread: cf.Gaussian(mean, spread, 10 + spread),
        lambda mean, spread: cf.VonMises(mean, 3000 / spread**2 if spread else np.inf),
    ],
)
def test_many_of_one_family_at_once(array, make):
    spreads = [0, 0.1, 1, 3, 7, 20, 50, 70, 100]
    spectra = [make(97 * i - 400, spread) for i, spread in enumerate(spreads)]
    expected = [cf.correlation(array, each, "quadrature") for each in spectra]
    assert_close(cf.correlation(array, spectra), expected)


@pytest.mark.parametrize("method", ["exact", "quadrature"])
@pytest.mark.parametrize("options", [{}, {"rotation_deg": 20, "tilt_deg": 35, "roll_deg": -50}])
def test_a_panel_under_a_spectrum_with_elevation(method, options):
    panel, around, up = cf.UPA(3, 5, 0.7, **options), cf.Laplacian(40, 9), cf.Gaussian(-20, 6)
    (azimuth, across), (elevation, along) = rule(around, 8), rule(up, 8)
    grid = [each.ravel() for each in np.meshgrid(azimuth, elevation)]
    expected = integrated(panel, grid[0], np.outer(along, across).ravel(), grid[1])
    assert_close(cf.correlation(panel, around.with_elevation(up), method), expected)


@pytest.mark.parametrize("method", ["exact", "quadrature"])
def test_elevation(method):
    distance = np.linalg.norm(SCATTERED.coordinates[:, None] - SCATTERED.coordinates, axis=2)
    assert_close(
        cf.correlation(SCATTERED, cf.Isotropic().with_elevation(cf.Cosine(0, 1)), method),
        np.sinc(2 * distance),
    )
    around, up = cf.Laplacian(120, 15), cf.Gaussian(-20, 8)
    (azimuth, across), (elevation, along) = rule(around, 20), rule(up, 10)
    weight = np.outer(along, across).ravel()
    expected = integrated(
        SCATTERED, np.tile(azimuth, len(along)), weight, elevation.repeat(len(across))
    )
    assert_close(cf.correlation(SCATTERED, around.with_elevation(up), method), expected, 1e-9)


def test_patterns_and_coupling():
    coupling = np.eye(3) + 0.2j * np.eye(3, k=1)
    array = cf.ULA(3, pattern=cf.CosinePattern(1), rotation_deg=30, coupling=coupling)
    angle, weight = answers.panels(np.radians(np.linspace(-60, 120, 50)))
    weight *= (
        4
        * np.cos(angle - np.pi / 6)
        * np.exp(2 * np.cos(angle - np.pi / 2))
        / (2 * np.pi * special.i0(2))
    )
    expected = coupling @ integrated(array, angle, weight) @ coupling.conj().T
    assert_close(cf.correlation(array, cf.VonMises(90, 2)), expected, 1e-9)


def test_a_pattern_under_a_spectrum_with_elevation_keeps_its_gain_of_one():
    sphere = cf.Isotropic().with_elevation(cf.Cosine(0, 1))
    array = cf.ULA(1, pattern=cf.CosinePattern(1), tilt_deg=25, rotation_deg=10)
    assert_close(cf.correlation(array, sphere), 1, 1e-5)


def test_small_angle_is_forenza_s_19_and_32():
    mean, spread, lag = np.radians(25), np.radians(6), np.subtract.outer(range(4), range(4))
    ula = np.exp(1j * np.pi * lag * np.sin(mean)) / (
        1 + (spread * np.pi * lag * np.cos(mean)) ** 2 / 2
    )
    assert_close(cf.correlation(cf.ULA(4), cf.Laplacian(25, 6), "small-angle"), ula)
    offset = mean - 2 * np.pi * np.arange(5) / 5
    phase, slope = (
        2 * np.pi * 0.6 * np.subtract.outer(f(offset), f(offset)) for f in (np.cos, np.sin)
    )
    uca = np.exp(1j * phase) / (1 + (spread * slope) ** 2 / 2)
    assert_close(cf.correlation(cf.UCA(5, 0.6), cf.Laplacian(25, 6), "small-angle"), uca)


@pytest.mark.parametrize(
    "spectrum",
    [
        *(f(20, 1) for f in WIDTHS.values()),
        cf.VonMises(20, 3000),
        Shape("narrow"),
        cf.Gaussian(20, 1).with_elevation(cf.Uniform(10, 1)),
    ],
    ids=repr,
)
def test_small_angle_is_close_for_narrow_spectra_on_any_array(spectrum):
    assert (
        1e-7
        < abs(
            cf.correlation(SCATTERED, spectrum, "small-angle") - cf.correlation(SCATTERED, spectrum)
        ).max()
        < 0.02
    )


@pytest.mark.parametrize(
    ("array", "spectrum"), [(cf.ULA(4), cf.Laplacian(0, 25)), (cf.ULA(64), cf.Gaussian(90, 8))]
)
def test_small_angle_warns_outside_its_range(array, spectrum):
    with pytest.warns(cf.ChanfwWarning, match='Use method="exact"'):
        cf.correlation(array, spectrum, "small-angle")


def test_refusals():
    with pytest.raises(cf.ChanfwError, match="Did you mean 'small-angle'"):
        cf.correlation(cf.ULA(2), cf.Isotropic(), "small_angle")
    with pytest.raises(cf.ChanfwError, match="limit is 4 GiB"):
        cf.correlation(cf.ULA(4096), [cf.Isotropic()] * 100)


@pytest.mark.parametrize("edge_deg", [15, -3.7])
def test_a_pattern_with_an_edge_in_elevation(edge_deg):
    spectrum = cf.Uniform(0, 20).with_elevation(cf.Uniform(0, 10))
    array = cf.ULA(2, pattern=lambda azimuth, elevation: 1.0 * (elevation > np.radians(edge_deg)))
    right = (1 - edge_deg / (10 * 3**0.5)) / 2
    assert cf.correlation(array, spectrum)[0, 0] == pytest.approx(right, rel=1e-9)


def test_a_pattern_that_no_rule_resolves_warns():
    def spot(azimuth, elevation):
        return 1.0 * (np.hypot(azimuth - 0.5, elevation - 0.2) < 0.01)

    with pytest.warns(cf.ChanfwWarning, match="could be integrated over Elevated only to about"):
        cf.correlation(cf.ULA(1, pattern=spot), cf.Isotropic().with_elevation(cf.Uniform(0, 20)))


def test_nearly_tied_eigenvalues_give_one_draw_with_and_in_numpy(monkeypatch):
    def draws(setting):
        monkeypatch.setenv("CHANFW_NUMBA", setting)
        link = cf.Link(cf.ULA(2), cf.ULA(64, 0.45), arrival=cf.Cosine(0, 1))
        return cf.Kronecker().sample(link, 64, rng=1)

    assert_close(draws("0"), draws("1"), 1e-10)
