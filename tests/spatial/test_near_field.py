"""Sources at a distance, beside the geometry written out."""

import attrs
import numpy as np
import pytest
from hypothesis import given, strategies as st

import chanfw as cf
from chanfw_example import Cabled, ClusterSum, Keyhole

from answers import LINK, assert_close, assert_covariance, direction, panels, reference, rule, run
from laws.mixes import louder
from specimens import Corner, Shape

NEAR = LINK.replace(arrival=LINK.arrival.at_distance(2))


def spherical(array, azimuth, elevation, distance, taper=False, pattern=None):
    """Return the responses (elements, waves) of an array that is not turned."""
    places, towards = array.coordinates, direction(azimuth, elevation)
    centre = places.mean(axis=0)
    paths = (centre - places).T[:, :, None] + distance * towards[:, None]
    ranges = np.linalg.norm(paths, axis=0)
    gains = pattern(np.arctan2(paths[1], paths[0]), np.arcsin(paths[2] / ranges)) if pattern else 1
    return (
        gains
        * (distance / ranges) ** taper
        * np.exp(2j * np.pi * (centre @ towards - ranges + distance))
    )


def integrated(array, azimuth, weight, *where, elevation=0):
    a = spherical(array, azimuth, elevation, *where)
    return (a * weight) @ a.conj().T


@pytest.mark.parametrize("row", reference("near_field.csv"))
def test_the_table(row):
    *place, distance, azimuth, elevation, real, imag, taper = map(float, row.values())
    array = cf.Positions([place, np.negative(place)])
    assert_close(array.response(azimuth, elevation, distance=distance)[0], real + 1j * imag, 1e-9)
    assert_close(abs(array.response(azimuth, elevation, distance, taper=True)[0]), taper, 1e-9)


@given(st.floats(-180, 180), st.floats(-90, 90))
def test_far_enough_is_a_plane_wave(azimuth, elevation):
    array = cf.UPA(8, 64, rotation_deg=20, tilt_deg=5)
    far = array.response(azimuth, elevation, [1e11, np.inf])
    assert_close(far, [array.response(azimuth, elevation)] * 2, 1e-6)


def test_a_far_spectrum_and_a_far_line_of_sight_are_plane_waves():
    array = cf.ULA(64, pattern=cf.CosinePattern(), slant_deg=np.arange(64) * 7, tilt_deg=9)
    for own in (array, cf.ULA(64)):
        far = cf.correlation(own, LINK.arrival.at_distance(1e11, taper=True))
        assert_close(far, cf.correlation(own, LINK.arrival), 1e-6)
    tx = cf.UCA(3, 2, slant_deg=[0, 50, 90], coupling=np.eye(3) + 0.2j * np.eye(3, k=1))
    sight = cf.LineOfSight(3, 20, -35, 10, 25)
    far, plane = (
        cf.Link(tx, array, line_of_sight=s).direct for s in (sight.replace(distance=1e11), sight)
    )
    assert_close(far.matrix, plane.matrix, 1e-6)


@pytest.mark.parametrize(
    "array", [cf.ULA(48), cf.ULA(9, 2, rotation_deg=30), cf.UCA(8, 3), Corner()], ids=repr
)
@pytest.mark.parametrize("ratio", [1.02, 1.5, 40])
def test_correlation_is_exact(array, ratio):
    distance = (
        ratio * np.linalg.norm(array.coordinates - array.coordinates.mean(axis=0), axis=1).max()
    )
    for spectrum, taper in ((cf.Laplacian(70, 25), True), (cf.Uniform(-100, 9), False)):
        expected = integrated(array, *rule(spectrum, 150), distance, taper)
        for method in ("exact", "quadrature"):
            found = cf.correlation(array, spectrum.at_distance(distance, taper=taper), method)
            assert_close(found, expected, 1e-9)


def test_a_plugin_s_spectrum_elevation_and_a_mixture_of_ranges():
    array, (azimuth, weight) = cf.UPA(3, 4, 0.7), panels(np.linspace(-np.pi, np.pi, 41))
    weight = weight * Shape().pdf(azimuth) / (weight @ Shape().pdf(azimuth))
    (around, across), (up, along) = rule(cf.Gaussian(20, 9), 8), rule(cf.Uniform(30, 5), 1)
    grid = np.tile(around, len(up)), np.outer(along, across).ravel()
    parts = [
        Shape().at_distance(3),
        cf.Gaussian(20, 9).at_distance(5).with_elevation(cf.Uniform(30, 5)),
    ]
    expected = integrated(array, azimuth, weight, 3) + cf.correlation(array, cf.Isotropic())
    expected += 2 * integrated(array, *grid, 5, elevation=up.repeat(len(around)))
    mixture = cf.Mixture([*parts, cf.Isotropic()], [1, 2, 1])
    assert_close(cf.correlation(array, [mixture] * 2)[1], expected / 4, 1e-9)


@pytest.mark.parametrize("form", ["shared", "list", "function"])
def test_each_pattern_sees_the_source_from_its_own_place(form):
    one = cf.CosinePattern(2)
    pattern = {
        "shared": one,
        "list": [one] * 4,
        "function": lambda a, e: np.stack([one.amplitude(a, e)] * 4, axis=1),
    }[form]
    array, spectrum = cf.UCA(4, 1.5, pattern=pattern), cf.Uniform(60, 25)
    assert_close(
        array.response(50, 20, 3),
        spherical(array, np.radians([50]), np.radians(20), 3, False, one.amplitude)[:, 0],
    )
    expected = integrated(array, *rule(spectrum, 2000), 3, False, one.amplitude)
    assert_close(cf.correlation(array, spectrum.at_distance(3)), expected, 2e-9)


def test_the_line_of_sight_in_one_frame():
    """The transmitter's frame is the receiver's, turned half round."""
    one, towards = cf.CosinePattern(1), direction(*np.radians([25, 10]))
    rx, tx = cf.UPA(2, 3, 2, pattern=one), cf.UCA(4, 3, pattern=one)
    sight = cf.LineOfSight(300, 25, 25, -10, 10, distance=20, taper=True)
    near, far = (array.coordinates - array.coordinates.mean(axis=0) for array in (rx, tx))
    paths = (20 * towards + far * [-1, -1, 1] - near[:, None]).transpose(2, 0, 1)
    ranges = np.linalg.norm(paths, axis=0)
    azimuth, elevation = np.arctan2(paths[1], paths[0]), np.arcsin(paths[2] / ranges)
    gains = one.amplitude(azimuth, elevation) * one.amplitude(azimuth, -elevation) * 20 / ranges
    expected = gains * np.exp(2j * np.pi * (rx.coordinates.mean(axis=0) @ towards + 20 - ranges))
    link = cf.Link(tx, rx, arrival=cf.Isotropic(), departure=cf.Isotropic(), line_of_sight=sight)
    assert_close(cf.Rays(1).sample(link, 1, rng=1)[0], expected, 1e-9)
    assert_close(link.reversed().direct.matrix, expected.T, 1e-9)


def test_a_path_at_a_distance_keeps_its_shift_and_its_polarisation():
    rx = cf.ULA(2, 3, slant_deg=[0, 90])
    link = cf.Link(cf.ULA(1), rx, arrival=cf.Discrete([60]).at_distance(4), doppler_hz=100)
    now, later = cf.Rays(1).realize(link, rng=1).at([0, 1e-3])[:, 0, :, 0]
    assert_close(later, now * np.exp(2j * np.pi * 50e-3))
    assert abs(now[1]) < 1e-12 < abs(now[0])


def test_metres_and_the_fraunhofer_distance():
    wavelength = cf.SPEED_OF_LIGHT / 28e9
    array = cf.ULA(8, spacing_m=wavelength / 2, carrier_hz=28e9)
    assert_close(array.response(20, distance_m=[9 * wavelength])[0], cf.ULA(8).response(20, 0, 9))
    metres = LINK.arrival.at_distance(distance_m=9 * wavelength, carrier_hz=28e9)
    assert_close(*cf.correlation(array, [metres, LINK.arrival.at_distance(9)]))
    assert_close([array.fraunhofer_distance, cf.UPA(4, 5, 1).fraunhofer_distance], [24.5, 50])
    with pytest.warns(cf.ChanfwWarning, match="a distance is given for carrier_hz=3.5e"):
        cf.Link(array, array, arrival=cf.Mixture([metres.replace(carrier_hz=3.5e9)]))


@pytest.mark.parametrize(
    "model", [cf.Kronecker(), cf.Rays(3), ClusterSum(), Cabled(cf.Weichselberger(), 0)], ids=repr
)
def test_models_that_handle_a_distance(model):
    expected = np.kron(
        cf.correlation(LINK.tx, LINK.departure), integrated(LINK.rx, *rule(LINK.arrival), 2)
    )
    assert_close(model.covariance(NEAR), expected, 1e-9)
    assert_covariance(model.sample([NEAR] * 2, 4000, rng=1)[1], expected)


@attrs.frozen
class Turned(cf.AngularSpectrum):
    inner: cf.AngularSpectrum

    def pdf(self, azimuth):
        return self.inner.density(np.degrees(azimuth) - 10)


class OwnModes(cf.Kronecker):
    def modes(self, link):
        return super().modes(link)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Keyhole().sample(NEAR, 1), "Keyhole cannot model the link's distance"),
        (lambda: Keyhole().draw(NEAR, 1, np.random.default_rng()), "Keyhole cannot"),
        (lambda: run(NEAR, cf.Capacity(0), cf.Separable(Keyhole())), "Keyhole cannot"),
        (lambda: louder(cf.Rays)().realize(NEAR), "Louder cannot model the link's distance"),
        (lambda: OwnModes().sample([LINK, NEAR], 1), r"links\[1\]: OwnModes cannot"),
        (lambda: cf.AbdiKaveh(2).sample(NEAR.replace(departure=None), 1), "at a distance"),
        (lambda: cf.Kronecker("small-angle").sample(NEAR, 1), "small-angle method cannot"),
        (lambda: cf.moment_series(NEAR.arrival, 1), "without elevation or distance"),
        (lambda: cf.correlation(LINK.rx, Turned(NEAR.arrival)), "Turned holds a spectrum at a"),
        (lambda: LINK.arrival.at_distance(0), "distance is 0"),
        (lambda: cf.LineOfSight(0, distance=-5), "distance is -5"),
        (lambda: cf.ULA(2).response(0, distance=[3, np.nan]), "distance is nan"),
        (lambda: cf.ULA(9).response(0, distance=2), "distance is 2 .* inside the array"),
        (lambda: cf.correlation(cf.ULA(9), NEAR.arrival), "inside the array"),
        (
            lambda: cf.Iid().sample(
                cf.Link(cf.ULA(9), cf.ULA(1), line_of_sight=cf.LineOfSight(0, distance=1)), 1
            ),
            "LineOfSight.distance is 1 .* inside",
        ),
        (lambda: cf.ULA(2).response(0, distance_m=3), "distance_m needs a carrier"),
        (lambda: LINK.arrival.at_distance(distance_m=3), "distance_m needs a carrier"),
        (lambda: cf.LineOfSight(0, distance_m=3), "distance_m needs a carrier"),
        (lambda: cf.LineOfSight(0, taper=True), "there is no distance"),
        (lambda: LINK.arrival.at_distance(), "needs distance"),
        (lambda: NEAR.arrival.at_distance(9), "already has a distance"),
        (lambda: cf.Elevated(NEAR.arrival, cf.Uniform(0, 1)), "Elevated.azimuth has a distance"),
    ],
)
def test_what_is_refused(call, message):
    with pytest.raises(cf.ChanfwError, match=message):
        call()


def test_a_file_a_sweep_and_saved_results(tmp_path):
    (tmp_path / "near.toml").write_text("""
        [link]
        tx = { type = "ula", size = 2, spacing = 2 }
        rx = { type = "ula", size = 8 }
        line_of_sight = { k_factor_db = 9, distance = 5 }
        carrier_hz = 28e9
        beam_squint = true
        [link.arrival]
        type = "at-distance"
        distance = 3
        spectrum = { type = "von-mises-fisher", mean_deg = 9, mean_elevation_deg = 0, kappa = 50 }
        [models]
        rays = { type = "rays", count = 2 }
        [metrics]
        capacity = { type = "wideband-capacity", snr_db = 20, bandwidth_hz = 9e9, subcarriers = 2 }
        [sweep]
        "line_of_sight.distance" = [5, inf]
        "arrival.distance" = [3, 30]
        beam_squint = [true, false]
        "arrival.kappa" = [50, 1e12]
    """)
    results = cf.Scenario.load(tmp_path / "near.toml").run(50, rng=1)
    assert len(set(results.value().ravel())) == 16
    results.save(tmp_path / "near.json")
    assert cf.Results.load(tmp_path / "near.json").scenario.run().rows == results.rows
