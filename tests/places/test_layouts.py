"""Places, and the networks that propagations make of them, beside plain geometry."""

import attrs
import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats
from scipy.spatial.transform import Rotation

import chanfw as cf
from chanfw_standards import PerTap

from answers import SIGMAS, assert_close, assert_covariance, assert_mean, integrated, panels, rule

ONE, LIGHT = cf.ULA(1), 299_792_458
STATIONS = cf.Nodes(
    cf.UPA(2, 2), [[0, 0, 3], [4, 1, 2]], bearing_deg=[20, 170], downtilt_deg=[35, -5]
)
USERS = cf.Nodes(
    cf.ULA(2, 0.7),
    [[2, 1.5, 1], [0, 0, 1], [3, -2, 2.5]],  # one is straight below a station
    bearing_deg=[0, 50, -100],
    velocity_mps=[[1, 2, 0], [0, 0, 0], [-3, 0, 1]],
)
ROOM = cf.Layout(STATIONS, USERS, carrier_hz=2e9)
DIRECTIONS = pytest.mark.parametrize("direction", ["uplink", "downlink"])


def turn(nodes, index):
    angles = nodes.bearing_deg[index], nodes.downtilt_deg[index]
    return Rotation.from_euler("ZY", angles, degrees=True)


def elements(nodes, layout=ROOM):
    """Return the place of each element in metres: shape (nodes, elements, 3)."""
    own = (nodes.array.coordinates - nodes.array.coordinates.mean(axis=0)) * LIGHT
    turned = np.array([turn(nodes, i).apply(own / layout.carrier_hz) for i in range(len(nodes))])
    return turned + nodes.positions_m[:, None]


def friis(layout):
    """Return the uplink's H for isotropic elements."""
    stations, users = (elements(nodes, layout) for nodes in (layout.stations, layout.users))
    ranges = np.linalg.norm(stations[:, :, None, None] - users, axis=-1)
    centres = np.linalg.norm(stations.mean(axis=1)[:, None] - users.mean(axis=1), axis=-1)
    wavelength = LIGHT / layout.carrier_hz
    waves = np.exp(-2j * np.pi * ranges / wavelength) * wavelength / (4 * np.pi)
    return (waves / centres[:, None, :, None]).reshape(stations.size // 3, -1)


def as_uplink(channels, direction):
    return channels if direction == "uplink" else channels.swapaxes(-1, -2)


@DIRECTIONS
@pytest.mark.parametrize(
    "model",
    [
        *(cf.Kronecker(), cf.Iid(), cf.Rays(), cf.FixedPaths(), cf.Weichselberger(), cf.Virtual()),
        *(cf.Separable(cf.Rays()), PerTap([cf.Kronecker()])),
    ],
    ids=lambda model: type(model).__name__,
)
def test_free_space_is_the_spherical_wave_between_each_pair_of_elements(model, direction):
    network, expected = ROOM.network(cf.FreeSpace(), direction=direction), friis(ROOM)
    found = model.sample(network, 2, rng=1), model.realize(network, rng=1).at([0]).sum(axis=1)
    for channels in found:
        assert_close(as_uplink(channels, direction) / expected, 1, 1e-9)


@DIRECTIONS
def test_free_space_has_the_delay_and_the_doppler_of_its_places(direction):
    fading = cf.Rays().realize(ROOM.network(cf.FreeSpace(), direction=direction), rng=1)
    found = as_uplink(fading.frequency_response([0, 0.004], [0, 3e7]), direction)
    towards = STATIONS.positions_m[:, None] - USERS.positions_m
    metres = np.linalg.norm(towards, axis=2)
    hertz = (towards * USERS.velocity_mps).sum(axis=2) / metres * 2e9 / LIGHT
    turns = np.kron(0.004 * hertz - 3e7 * metres / LIGHT, np.ones((4, 2)))
    assert_close(found[1, 1] / found[0, 0], np.exp(2j * np.pi * turns), 1e-9)


def test_bearing_and_downtilt_aim_a_pattern():
    stations = STATIONS.replace(array=cf.ULA(1, pattern=cf.CosinePattern(3)))
    layout = ROOM.replace(stations=stations, users=USERS.replace(array=ONE, bearing_deg=0))
    broadside = np.array([turn(stations, i).apply([1, 0, 0]) for i in range(2)])
    ahead = np.einsum("ska,sa->sk", layout.offset_m, broadside) / layout.distance_m
    found = cf.Kronecker().sample(layout.network(cf.FreeSpace()), 1)[0]
    assert_close(abs(found / friis(layout)) ** 2, 8 * ahead.clip(0) ** 3, 1e-9)


def test_crossed_polarisations_in_free_space_do_not_couple():
    ends = [cf.ULA(2, slant_deg=[0, 90])] * 2, ([[0, 0, 0]], [[300, 400, 0]])
    layout = cf.Layout(*map(cf.Nodes, *ends)).replace(carrier_hz=1e9)
    stations, users = layout.stations.replace(bearing_deg=53), layout.users.replace(bearing_deg=233)
    network = layout.replace(stations=stations, users=users).network(cf.FreeSpace())
    found = abs(cf.Kronecker().sample(network, 1)[0]) * 4 * np.pi * 500 * 1e9 / LIGHT
    assert_close(found, np.eye(2), 1e-6)


@DIRECTIONS
@pytest.mark.parametrize("size", [3, 16])
@pytest.mark.parametrize("model", [cf.Kronecker(), cf.Rays()], ids=["kronecker", "rays"])
def test_local_scattering_is_gaussian_about_the_true_direction(direction, size, model):
    stations = STATIONS.replace(array=cf.ULA(size), downtilt_deg=0)
    layout = cf.Layout(stations, cf.Nodes(ONE, [[20, 15, 1], [-30, -5, 0]]))
    network = layout.network(cf.LocalScattering(-30, 3.5, 12, 7), direction=direction)
    x, y, z = layout.users.positions_m[0] - stations.positions_m[1]
    azimuth, across = rule(cf.Gaussian(np.degrees(np.arctan2(y, x)) - 170, 12), 10)
    elevation, along = rule(cf.Gaussian(np.degrees(np.arctan2(z, np.hypot(x, y))), 7), 10)
    grid = [own.ravel() for own in np.meshgrid(azimuth, elevation)]
    expected = integrated(cf.ULA(size), grid[0], np.outer(along, across).ravel(), grid[1])
    gain = 1e-3 * np.linalg.norm([x, y, z]) ** -3.5
    assert_close(model.covariance(network.link(1, 0)) / gain, expected, 1e-9)
    assert_close(model.covariance(network.links)[2] / gain, expected, 1e-9)
    sampled = model.sample(network, 2000, rng=1)
    realised = model.realize(network, size=2000, rng=1).frequency_response([0], [0])[:, 0, 0]
    for channels in (sampled, realised):
        assert_covariance(channels[:, *network.place(1, 0)] / gain**0.5, expected)


@pytest.mark.parametrize("exponent", [2, 0], ids=["a kink", "a jump"])
def test_local_scattering_under_a_pattern(exponent):
    array = cf.ULA(3, pattern=cf.CosinePattern(exponent))
    layout = cf.Layout(cf.Nodes(array, [[0, 0, 25]]), cf.Nodes(ONE, [[10, 60, 0]]))
    azimuth, across = panels(np.linspace(-np.pi / 2, np.pi / 2, 9))
    elevation, along = rule(cf.Gaussian(layout.departure_elevation_deg.item(), 3), 10)
    across *= stats.norm.pdf(azimuth, np.arctan2(60, 10), np.radians(8))
    around, up = (own.ravel() for own in np.meshgrid(azimuth, elevation))
    gains = 2 * (exponent + 1) * (np.cos(around) * np.cos(up)) ** exponent
    expected = integrated(array, around, np.outer(along, across).ravel() * gains, up)
    found = cf.Kronecker().covariance(layout.network(cf.LocalScattering(0, 0, 8, 3)).links)[0]
    assert_close(found, expected, 2e-5 * expected[0, 0].real)


@DIRECTIONS
def test_a_line_of_sight_has_its_share_and_the_phase_of_the_distance(direction):
    far = ROOM.replace(users=USERS.replace(positions_m=USERS.positions_m * 3e4 + 5e3))
    propagation = cf.LocalScattering(20 * np.log10(LIGHT / 2e9 / (4 * np.pi)), 2, 9, k_factor_db=3)
    channels = cf.Kronecker().sample(far.network(propagation, direction=direction), 4000, rng=1)
    ratio = as_uplink(channels, direction) / friis(far)
    assert_mean(ratio, (1 + 10**-0.3) ** -0.5, 1e-3)
    assert_mean(abs(ratio) ** 2, 1)


@given(st.integers(0, 999))
def test_wrap_around_is_a_torus(seed):
    sides = np.array([300, 200, np.inf])
    places = (cf.random_positions(n, sides[:2], h, rng=seed + n) for n, h in ((3, 10), (7, 1)))
    layout = cf.Layout(
        *(cf.Nodes(ONE, own) for own in places), wrap_m=cf.rectangular_wrap([300, 200])
    )
    apart = layout.users.positions_m - layout.stations.positions_m[:, None]
    apart[..., :2] -= sides[:2] * np.round(apart[..., :2] / sides[:2])
    assert_close(layout.offset_m, apart, 1e-9)
    for end, sign in (("departure", 1), ("arrival", -1)):
        around, up = (np.radians(getattr(layout, f"{end}{n}_deg")) for n in ("", "_elevation"))
        unit = np.stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)], 2)
        assert_close(sign * unit * layout.distance_m[..., None], apart, 1e-9)


def test_shadowing_halves_its_correlation_also_across_a_wrapped_edge():
    places = [[x, 0, 0] for x in (495.5, -495.5, 486.5, 477.5, 0)]
    stations = cf.Nodes(ONE, cf.random_positions(400, 20, 10, around_m=[[470, 0, 0]], rng=1))
    layout = cf.Layout(stations, cf.Nodes(ONE, places), wrap_m=cf.rectangular_wrap(1000))
    propagation = cf.LocalScattering(0, 0, None, shadowing_db=4, decorrelation_m=9)
    z = np.array([layout.network(propagation, rng=seed).gain_db / 4 for seed in range(40)])
    assert_mean((z * z[..., :1]).mean(axis=1), [1, 0.5, 0.5, 0.25, 0])
    assert_mean((z[:, 1:] * z[:, :-1]).mean(axis=1), 0)
    assert stats.kstest(z[..., 4].ravel(), "norm").pvalue > 1e-4


def test_shadowing_is_drawn_again_until_the_nearest_station_is_strongest():
    layout = cf.Layout(cf.Nodes(ONE, [[0, 0, 0], [250, 0, 0]]), cf.Nodes(ONE, [[100, 0, 0]] * 5000))
    propagation = cf.LocalScattering(0, 3.76, None, shadowing_db=10, nearest_strongest=True)
    lead = -np.diff(layout.network(propagation, rng=1).gain_db, axis=0)[0]
    median, spread = 37.6 * np.log10(1.5), 10 * 2**0.5
    law = stats.truncnorm(-median / spread, np.inf, median, spread)
    assert lead.min() > 0 and stats.kstest(lead, law.cdf).pvalue > 1e-4


def test_random_places_are_uniform_outside_a_hole():
    sites = cf.grid_positions(2, 3, [100, 60], 25)
    assert_close(sites[[0, -1]], [[-100, -30, 25], [100, 30, 25]])
    places = cf.random_positions(2000, [100, 60], 1.5, around_m=sites, min_distance_m=20, rng=1)
    x, y, z = (places.reshape(6, -1, 3) - sites[:, None]).reshape(-1, 3).T
    assert (abs(x).max() <= 50, abs(y).max() <= 30, np.hypot(x, y).min() >= 20) == (True,) * 3
    assert_close(z, -23.5)
    share = np.pi * (30**2 - 20**2) / (6000 - np.pi * 20**2)
    assert_close((np.hypot(x, y) < 30).mean(), share, SIGMAS * (share / len(x)) ** 0.5)


def test_one_seed_gives_both_directions_the_same_links():
    propagation = cf.LocalScattering(-30, 3, 10, 5, 8, user_spread_deg=40, k_factor_db=0)
    up, down = (ROOM.network(propagation, 5, way) for way in ("uplink", "downlink"))
    assert up.reversed() == down != ROOM.network(propagation, 6, "downlink")
    matrices = (
        cf.Kronecker().covariance(each) for each in (up.link(1, 2).reversed(), down.link(1, 2))
    )
    assert_close(np.divide(*matrices), 1, 1e-6)


@attrs.frozen(eq=False)
class Returns(cf.Propagation):
    given: object

    def propagate(self, layout, rng):
        return self.given


def test_a_propagation_s_own_paths_have_their_phases_at_the_arrays_centres():
    class Direct(cf.Propagation):
        def propagate(self, layout, rng):
            names = (
                "departure_deg",
                "departure_elevation_deg",
                "arrival_deg",
                "arrival_elevation_deg",
            )
            waves = layout.distance_m.ravel() * 2e9 / LIGHT
            angles = {name: getattr(layout, name).ravel() for name in names}
            table = cf.ClusterTable(np.ones(6), np.zeros(6), phase_deg=-360 * (waves % 1), **angles)
            return cf.LinkParameters(-20 * np.log10(4 * np.pi * waves).reshape(2, 3), table)

    far = ROOM.replace(users=USERS.replace(positions_m=USERS.positions_m * 3e4 + 5e3))
    assert_close(cf.FixedPaths().sample(far.network(Direct()), 1)[0] / friis(far), 1, 1e-3)


def test_an_array_for_another_carrier_warns():
    with pytest.warns(cf.ChanfwWarning, match="an array is given for carrier_hz=1e.09"):
        ROOM.replace(users=USERS.replace(array=cf.ULA(2, spacing_m=1, carrier_hz=1e9)))


def returning(*parts, **more):
    return lambda: ROOM.network(Returns(cf.LinkParameters(*parts, **more)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: cf.Layout(STATIONS, cf.Nodes(ONE, [[9, 9, 9], [1, 1, 1], [4, 1, 2]])),
            "user 2 is at .* the very place of station 1. Move",
        ),
        (
            lambda: cf.Layout(
                STATIONS, cf.Nodes(ONE, [[10, 0, 3]]), wrap_m=cf.rectangular_wrap(10)
            ),
            "user 0 .* station 0 or of a copy",
        ),
        (lambda: cf.Nodes(ONE, [[0, 0, 0], [1, np.nan, 0]]), r"\[1\] is .*station or user 1"),
        (lambda: cf.Nodes(ONE, [[0, 0], [1, 1]]), r"shape \(2, 2\)\. Give shape \(n, 3\)"),
        (lambda: cf.Nodes(ONE, [0, 0, 0]), r"shape \(3,\)"),
        (lambda: cf.Nodes(ONE, np.empty((0, 3))), "positions_m"),
        (lambda: cf.Nodes(ONE, [[1j, 0, 0]]), "positions_m"),
        (lambda: USERS.replace(bearing_deg=[1, 2]), r"shape \(2,\), but there are 3 positions"),
        (lambda: USERS.replace(velocity_mps=3), r"velocity_mps has shape \(\).*\(x, y, z\)"),
        (lambda: USERS.replace(indoor=0.8), "indoor is 0.8. Give true or false"),
        (lambda: ROOM.replace(wrap_m=1000), r"wrap_m has shape \(\).*rectangular_wrap"),
        (lambda: ROOM.network(cf.Kronecker()), "propagation is Kronecker"),
        (lambda: ROOM.network(cf.FreeSpace(), direction="up"), "direction is 'up'"),
        (lambda: cf.random_positions(5, 100, min_distance_m=90), "min_distance_m is 90"),
        (lambda: cf.random_positions(10**12, 100), "Use a smaller count"),
        (lambda: cf.grid_positions(2, 2, [1, 2, 3]), "one length, or two"),
        (lambda: cf.LocalScattering(-30, 37.6, 10), "exponent is 37.6.*Free space has 2"),
        (lambda: cf.LocalScattering(-30, 3, None, 5), "Give both, or neither"),
        (
            lambda: cf.LocalScattering(0, 3, 9, decorrelation_m=9, nearest_strongest=True),
            "Give just one",
        ),
        (lambda: ROOM.network(Returns(-90)), "Returns.propagate returned -90"),
        (returning(np.zeros((3, 2))), r"gain_db has shape \(3, 2\).*\(2, 3\)"),
        (returning([[0, 0, 0], [0, 0, np.nan]]), "gain_db of station 1 and user 2 is nan"),
        (returning(0, [cf.Cluster()] * 4), "4 clusters. Give equally many for each of the 6"),
        (
            returning(0, cf.ClusterTable([1, 1, 1, 0, 1, 1], [0] * 6)),
            "station 1 and user 0 have no",
        ),
        (returning(0, spherical=True), "Give k_factor_db"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(cf.ChanfwError, match=message):
        call()
