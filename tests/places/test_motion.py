"""Tracks, and the channels along them."""

import attrs
import h5py
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from scipy import special

import chanfw as cf
from chanfw.testing import check
from chanfw_example import Blockage

from answers import assert_close, assert_mean

C, ONE = cf.SPEED_OF_LIGHT, cf.ULA(1)
MAST = cf.Nodes(cf.ULA(3), [[0, 0, 20]], 25, 8)
WAY = np.array([[80, -40, 1.5], [80, 20, 1.5], [80, 20, 1.5], [50, 60, 4]])[:, None]
TIMES = [2, 8, 9, 14]
POINTS, GAINS = np.array([[30, 50, 9], [120, -20, 3]]), np.array([0.4j, -0.7])
SPEEDS = np.array([[0, 0, 0], [3, 11, 0.5]])
AHEAD = cf.VonMises(40, 2)
LOCAL = cf.LocalScattering(-30, 3, 4, 2, shadowing_db=3, k_factor_db=0)


def elements(array, bearing_deg, downtilt_deg, carrier_hz):
    """Return the places about the centre in metres, by rotations that are written out."""
    (a, b), (c, d) = ([np.cos(x), np.sin(x)] for x in np.radians([bearing_deg, downtilt_deg]))
    turn = np.array([[a, -b, 0], [b, a, 0], [0, 0, 1]]) @ [[c, 0, d], [0, 1, 0], [-d, 0, c]]
    return (array.coordinates - array.coordinates.mean(axis=0)) @ turn.T * C / carrier_hz


def by_geometry(station, user, offsets, points, carrier_hz, offset_hz):
    def apart(first, second):
        return np.linalg.norm(np.longdouble(first) - second, axis=-1)

    def wave(length, lengths):
        turns = (lengths * (carrier_hz + offset_hz) / C % 1).astype(float)
        return C / carrier_hz / (4 * np.pi * float(length)) * np.exp(-2j * np.pi * turns)

    rx, tx = (station + offsets[0])[:, None], user + offsets[1]
    total = wave(apart(station, user), apart(rx, tx))
    for gain, point in zip(GAINS, points, strict=False):
        length = apart(station, point) + apart(user, point)
        total += gain * wave(length, apart(rx, point) + apart(tx, point))
    return total


@pytest.mark.parametrize("count", [0, 2])
@pytest.mark.parametrize("time_s", [0, 0.37, 3600])
def test_paths_follow_exact_geometry(count, time_s):
    car = cf.Nodes(cf.UCA(4, 0.8), [[9, -4, 1.5]], 10, -5, (30, 12, 0), follows_heading=True)
    stations = MAST.replace(velocity_mps=(0, -1, 0.1))
    scene = cf.Scatterers(POINTS, GAINS, velocity_mps=SPEEDS) if count else cf.FreeSpace()
    layout = cf.Layout(stations, car, 28e9)
    heading = np.degrees(np.arctan2(12, 30))
    offsets = elements(MAST.array, 25, 8, 28e9), elements(car.array, 10 + heading, -5, 28e9)
    ends = [own.positions_m[0] + time_s * own.velocity_mps[0] for own in (stations, car)]
    points = (POINTS + time_s * SPEEDS)[:count]
    expected = np.array([by_geometry(*ends, offsets, points, 28e9, f) for f in (0, -2e8)])
    found = layout.realize(scene).frequency_response([time_s], [0, -2e8])[0]
    assert_close(found / abs(expected).max(), expected / abs(expected).max(), 1e-6)
    down = layout.realize(scene, direction="downlink").frequency_response([time_s], [0, -2e8])[0]
    assert (down == found.swapaxes(1, 2)).all()


POLARISED = cf.ULA(3, slant_deg=[45, -45, 10], pattern=cf.CosinePattern(0.5), rotation_deg=20)
COUPLED = cf.ULA(2, slant_deg=[0, 70], coupling=[[1, 0.3j], [0.1, 1]], roll_deg=30)


@pytest.mark.parametrize("way", ["uplink", "downlink"])
@pytest.mark.parametrize("arrays", [(POLARISED, COUPLED), (cf.UPA(2, 2), POLARISED), (ONE, ONE)])
@pytest.mark.parametrize(
    "scene", [cf.FreeSpace(), cf.Scatterers(POINTS, GAINS), cf.Scatterers(POINTS, 1, False)]
)
def test_the_network_at_a_time_is_the_channel_then(scene, arrays, way):
    stations = cf.Nodes(arrays[0], [[0, 0, 20], [-500, 90, 10]], [25, 170], [8, 0])
    both = np.hstack([WAY, WAY[::-1] + 7])
    users = cf.Nodes.along(arrays[1], TIMES, both, bearing_deg=90, follows_heading=True)
    moving = cf.Layout(stations, users, wrap_m=[[700, 0]]).realize(scene, direction=way)
    network, times = moving.network(11), np.array([0, 1e-4])
    expected = cf.FixedPaths().realize(network).frequency_response(times, [0])
    found = moving.frequency_response(11 + times, [0])
    assert_close(1e4 * found[0], 1e4 * expected[0], 1e-8)
    assert_close(1e4 * found[1], 1e4 * expected[1], 1e-3)  # so the Doppler shifts agree
    assert moving.place(1, 0) == network.place(1, 0)
    taps, delays_s = moving.cir([11])
    assert_close(1e4 * taps[2, 0].sum(axis=0), 1e4 * found[0, 0, *moving.place(1, 0)], 1e-8)
    assert_close(1e6 * np.sort(delays_s[2, 0]), 1e6 * network.link(1, 0).delays_s)


def test_other_models_let_scatterers_fade_and_moving_ones_warn():
    layout = cf.Layout(MAST, cf.Nodes(cf.ULA(2), WAY[0]))
    link = layout.network(cf.Scatterers(POINTS, GAINS)).link(0, 0)
    taps = cf.FixedPaths().realize(link).at([0])[0].swapaxes(1, 2).reshape(3, -1) / link.gain**0.5
    for model in (cf.Kronecker(), cf.Rays()):
        assert_close(model.covariance(link) / link.gain, taps.T @ taps.conj())
    with pytest.warns(cf.ChanfwWarning, match="use layout.realize"):
        layout.network(cf.Scatterers(POINTS, GAINS, velocity_mps=SPEEDS))


def test_tracks():
    users = cf.Nodes.along(ONE, TIMES, WAY, bearing_deg=5, follows_heading=True)
    layout = cf.Layout(MAST.replace(velocity_mps=(1, 0, 0)), users)
    for time_s, place, velocity, heading in (
        (5, [80, -10, 1.5], [0, 10, 0], 90),
        (8.5, [80, 20, 1.5], [0, 0, 0], 90),
        (14, [50, 60, 4], [-6, 8, 0.5], np.degrees(np.arctan2(8, -6))),
    ):
        then = layout.at(time_s)
        assert_close([then.users.positions_m[0], then.users.velocity_mps[0]], [place, velocity])
        assert_close(then.users.bearing_deg, heading + 5)
        assert_close(then.at(20).stations.positions_m, [[20, 0, 20]])
    assert_close(layout.network(LOCAL, 1).gain_db, layout.at(2).network(LOCAL, 1).gain_db)
    turn = np.linspace(0, 2, 41)
    circle = 50 * np.column_stack([np.cos(turn), np.sin(turn), 0 * turn])[:, None]
    smooth = cf.Nodes.along(ONE, turn, circle, smooth=True, follows_heading=True)
    then = cf.Layout(MAST, smooth).at(1.013).users
    assert_close(then.velocity_mps / 50, [[-np.sin(1.013), np.cos(1.013), 0]], 1e-5)
    assert_close(then.bearing_deg, 90 + np.degrees(1.013), 1e-3)


@attrs.frozen
class Listed(cf.Propagation):
    """Clusters as objects, whose delays count from the sending."""

    def propagate(self, layout, rng):
        each = zip(layout.departure_deg.flat, layout.distance_m.flat, strict=True)
        clusters = [
            cf.Cluster(
                departure=cf.Laplacian(around + aside, 3),
                arrival=AHEAD,
                delay_s=far / C + late,
            )
            for around, far in each
            for aside, late in ((0, 1e-7), (30, 3e-7))
        ]
        return cf.LinkParameters(-20 * np.log10(layout.distance_m), clusters)


@pytest.mark.parametrize("scene", [cf.Scatterers(POINTS, GAINS), LOCAL, Blockage(), Listed()])
@settings(max_examples=4)
@given(order=st.permutations(range(9)), cut=st.integers(0, 9))
def test_any_order_and_any_split_give_the_same_values(scene, order, cut):
    users = cf.Nodes.along(cf.ULA(2), TIMES, np.hstack([WAY, WAY / 2]), follows_heading=True)
    layout, band = cf.Layout(MAST, users), [0, 3e6]
    times = np.array([2, 2.001, 2.002, 2.3, 8.2, 8.9, 9, 14, 14])
    whole = layout.realize(scene, 1).frequency_response(times, band)
    moving = layout.realize(scene, 1)
    parts = [moving.frequency_response(times[own], band) for own in (order[:cut], order[cut:])]
    assert_close(np.concatenate(parts) / abs(whole).max(), whole[order] / abs(whole).max(), 1e-9)
    assert_close(whole[4] / whole[5], 1, 1e-9)  # a user who waits does not fade


def test_the_beam_follows_a_user_who_walks_across_it():
    user = cf.Nodes(ONE, [[20, 0, 0]], velocity_mps=(0, 1.4, 0))
    layout = cf.Layout(cf.Nodes(cf.ULA(8), [[0, 0, 0]]), user)
    moving, times = layout.realize(cf.LocalScattering(-30, 3, 0.5), 1), np.array([0, 5, 10])
    for time_s in times:
        h = moving.frequency_response(time_s + np.linspace(-0.5, 0.5, 100), [0])[:, 0, :, 0]
        seen = np.degrees(np.arcsin(np.angle(np.vdot(h[:, :-1], h[:, 1:])) / np.pi))
        assert seen == pytest.approx(np.degrees(np.arctan2(1.4 * time_s, 20)), abs=2.5)


@pytest.mark.parametrize(
    "scene", [cf.LocalScattering(0, 2, 9, 4, user_spread_deg=30, k_factor_db=-3), Listed()]
)
def test_over_a_few_wavelengths_the_covariance_is_the_still_link_s(scene):
    count, velocity = 400, (6, -20, 1)
    users = cf.Nodes(cf.ULA(2), [[150, 40, 1.5]] * count, 30, 0, velocity)
    layout = cf.Layout(MAST.replace(velocity_mps=(0, 5, 0)), users)
    link = layout.at(0.3).network(scene, 1).link(0, 0)
    h = layout.realize(scene, 1).frequency_response([0.3, 0.302, 0.308], [0])[:, 0]
    h = h.reshape(3, 3, count, 2).transpose(0, 2, 3, 1).reshape(3, count, 6) / link.gain**0.5
    for later, lag_s in zip(h, (0, 0.002, 0.008), strict=True):
        expected = cf.Rays().covariance(link, lag_s) / link.gain
        assert_mean(h[0, :, :, None] * later[:, None].conj(), expected, 0.02)


def test_a_user_without_directions_has_jakes_s_spectrum():
    users = cf.Nodes(cf.ULA(2), [[150, 40, 1.5]] * 2000, velocity_mps=(10, 0, 0))
    moving = cf.Layout(cf.Nodes(ONE, [[0, 0, 9]]), users).realize(cf.LocalScattering(0, 0, None), 1)
    lags = np.linspace(0, 0.02, 6)
    h = moving.frequency_response(1 + lags, [0]).reshape(6, -1, 2).T
    assert_mean(h[0, :, :1] * h[0].conj(), special.j0(2 * np.pi * lags * 10 * 3.5e9 / C), 0.01)
    assert_mean(h[0] * h[1].conj(), 0)


def test_a_cluster_s_phase_and_delay_come_from_one_length():
    user = cf.Nodes(ONE, [[150, 40, 1.5]], velocity_mps=(10, 3, 0))
    layout = cf.Layout(cf.Nodes(ONE, [[0, 0, 9]]), user)
    scene = cf.LocalScattering(0, 0, 0, user_spread_deg=0, k_factor_db=0)
    taps, delays_s = (own[0] for own in layout.realize(scene, 1).cir([1, 1.002]))
    turned = taps[1, :, 0, 0] / taps[0, :, 0, 0]
    assert_close(np.angle(turned), -2 * np.pi * 3.5e9 * (delays_s[1] - delays_s[0]), 1e-7)
    assert_close(delays_s[0] * C, np.linalg.norm([160, 43, 7.5]), 0.01)


def tones(times, frequencies):
    return np.exp(2j * np.pi * times[:, None] * frequencies)


def assert_stretches(moving, rate, count, start_s, frequencies, cuts=(), error_db=-70, **options):
    """Each antenna sends a tone, which the frequency response takes to every sample."""
    stream = moving.stream(rate, start_s=start_s, **options)
    sent = tones(np.arange(count) / rate, frequencies)
    heard = np.concatenate([stream(block) for block in np.split(sent, cuts)])
    chosen = np.linspace(count // 2, count - 1, 150).astype(int)
    times = (chosen - stream.delay_samples) / rate
    response = moving.frequency_response(start_s + times, frequencies)
    expected = np.einsum("tjij,tj->ti", response, tones(times, frequencies))
    assert abs(heard[chosen] - expected).max() < 10 ** (error_db / 20) * abs(expected).max()
    stream.reset()
    assert_close(stream(sent) / abs(heard).max(), heard / abs(heard).max(), 1e-5)
    return stream, heard


SATELLITE = cf.Nodes(ONE, [[-1e6, 0, 6e5]], velocity_mps=(7500, 0, 0))
GROUND = cf.Nodes(ONE, [[0, 0, 0]])


@pytest.mark.parametrize("removed", [(False, False), (True, False), (False, True), (True, True)])
def test_a_satellite_stretches_a_tone(removed, both_backends):
    options = dict(zip(("remove_delay", "remove_doppler"), removed, strict=True))
    moving = cf.Layout(SATELLITE, GROUND, 2e9).realize(cf.FreeSpace(), **options)
    stream, heard = assert_stretches(moving, 1e6, 60_000, 0, np.array([3.7e5]), [1, 9, 4000])
    times = (np.arange(30_000, 60_000) - stream.delay_samples) / 1e6
    length = np.hypot(1e6 - 7500 * times, 6e5)
    turns = 3.7e5 * times - length / C * (3.7e5 * (not removed[0]) + 2e9 * (not removed[1]))
    assert_close(heard[30_000:, 0] * 4 * np.pi * length * 2e9 / C, np.exp(2j * np.pi * turns), 3e-4)
    assert heard[100:3000].any() == removed[0]


def test_a_geostationary_link():
    layout = cf.Layout(cf.Nodes(ONE, [[0, 0, 35786e3]], velocity_mps=(0, 0, 2)), GROUND, 20e9)
    network = layout.network(cf.FreeSpace())
    assert_close([network.gain_db[0, 0], 1e3 * network.delays_s[0]], [-209.54, 119.37], 0.01)
    study = cf.Scenario(network.link(0, 0)).compare(m=cf.Kronecker()).measure(c=cf.Capacity(220))
    assert_close(study.run(5, rng=1).value(), np.log2(1 + 10**1.046), 0.01)
    moving = layout.realize(cf.FreeSpace(), dtype=np.complex64)
    stream, _ = assert_stretches(moving, 1e5, 30_000, 3, np.array([1e4]), [7000, 14000])
    assert len(stream.flush()) > 11_937
    noise = moving.stream(1e5, snr_db=220, rng=1)(np.zeros((4000, 1)))
    assert_mean(abs(1e11 * noise) ** 2, 1)


@pytest.mark.parametrize(
    ("scene", "start_s", "options"),
    [
        (cf.Scatterers(POINTS, GAINS, velocity_mps=SPEEDS), 8.997, {}),
        (LOCAL, 7.997, {"bandwidth_hz": 3.8e6}),
        (Listed(), 2, {}),
    ],
)
def test_a_stream_is_the_frequency_response_also_round_a_corner(scene, start_s, options):
    users = cf.Nodes.along(cf.ULA(2), TIMES, np.hstack([WAY, WAY / 2]), follows_heading=True)
    moving = cf.Layout(MAST, users).realize(scene, 1)
    band = np.array([-1.5e6, 0, 2e5, 1.85e6 if options else 1.1e6])
    assert_stretches(moving, 4e6, 20_000, start_s, band, [5000], **options)


def test_a_stream_can_be_flushed_at_the_end_of_its_track():
    stream = WALK.realize(cf.FreeSpace()).stream(1e4, start_s=13.9)
    heard = np.concatenate([stream(np.ones((1000, 1))), stream.flush()])
    assert abs(heard[990 + stream.delay_samples]).min() > 1e-5 > 1e3 * abs(heard[-1]).max()


def test_a_data_set(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("chanfw.io.realisations._BLOCK", 50)
    moving = cf.Layout(MAST, cf.Nodes.along(ONE, TIMES, WAY)).realize(LOCAL, 1)
    times, band = np.linspace(2, 8, 21), [0, 1e6]
    cf.export_fading(moving, tmp_path / "a.h5", times, band, progress=True)
    cf.export_fading(moving, tmp_path / "a.npz", times, band)
    assert "times" in capsys.readouterr().err
    with h5py.File(tmp_path / "a.h5") as first, np.load(tmp_path / "a.npz") as second:
        for file in (first, second):
            assert_close(1e4 * file["H"][:], 1e4 * moving.frequency_response(times, band), 1e-9)
            assert_close(file["users_m"][:, 0, 1], np.linspace(-40, 20, 21))
            assert_close(file["times_s"][:], times)
            assert file["stations_m"].shape == (21, 1, 3)
    with pytest.raises(cf.ChanfwError, match="15 s"):
        cf.export_fading(moving, tmp_path / "b.h5", [3, 15], band)
    assert not (tmp_path / "b.h5").exists()


def test_tracks_and_scatterers_are_saved_and_swept(tmp_path):
    layout = cf.Layout(MAST, cf.Nodes.along(ONE, TIMES, WAY, indoor=True))
    study = cf.Scenario(layout.network(cf.Scatterers(POINTS, GAINS), 1))
    study = study.compare(m=cf.FixedPaths()).measure(c=cf.SpectralEfficiency(90))
    results = study.sweep({"propagation.direct": [True, False], "rx.size": [2, 3]}).run(3, rng=1)
    results.save(tmp_path / "a.json")
    again = cf.Results.load(tmp_path / "a.json").scenario
    assert again.link.layout == layout and again.run().rows == results.rows
    assert len({row["value"] for row in results.rows}) == 4


class Shadowed(cf.FreeSpace):
    def propagate(self, layout, rng):
        own = super().propagate(layout, rng)
        return attrs.evolve(own, gain_db=own.gain_db - 20)


class Fence(cf.SingleBounce):
    def bounces(self, stations_m, users_m, times_s):
        return users_m[:, 1] > 0, -1, ((stations_m + users_m) / 2 * [1, 1, 0])[:, None]


def test_plugins_of_exact_geometry():
    layout = cf.Layout(MAST, cf.Nodes.along(ONE, TIMES, WAY))
    plain, weak = (
        layout.realize(own).frequency_response([3.3, 12], [0])
        for own in (cf.FreeSpace(), Shadowed())
    )
    assert_close(weak / plain, 0.1, 1e-4)
    taps, _ = layout.realize(Fence()).cir([3, 7])
    assert (abs(taps[0, :, :, 0, 0]) > 0).tolist() == [[False, True], [True, True]]
    check(cf.Scatterers(POINTS, GAINS))


WALK = cf.Layout(MAST, cf.Nodes.along(ONE, TIMES, WAY))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cf.Nodes.along(ONE, [0, 1, 1, 2], WAY), r"times_s\[2\] is 1, after 1"),
        (lambda: cf.Nodes.along(ONE, TIMES, WAY[:, 0]), r"positions_m\[:, None\]"),
        (lambda: cf.Nodes.along(ONE, np.arange(4) * 1e-6, WAY), "hundredth of light's"),
        (lambda: cf.Nodes.along(ONE, TIMES, WAY, smoth=True), "smooth"),
        (lambda: MAST.replace(velocity_mps=(4e6, 0, 0)), "hundredth of light's"),
        (lambda: cf.Scatterers(POINTS, 1, velocity_mps=(4e6, 0, 0)), "hundredth"),
        (lambda: cf.Scatterers(POINTS, [1, 2, 3]), "gains has shape"),
        (lambda: WALK.at(1), "last from 2 to 14 s"),
        (lambda: WALK.realize(LOCAL).frequency_response([3, 14.1], [0]), "14.1 s"),
        (lambda: WALK.realize(LOCAL).stream(1e4, start_s=13.9)(np.ones((2000, 1))), "last time"),
        (lambda: WALK.realize(cf.FreeSpace(), step_m=3), "Leave it out"),
        (lambda: WALK.realize(cf.Kronecker()), "Propagation"),
        (lambda: WALK.realize(cf.Scatterers(WAY[1], 1)).cir([8]), "within the array of user 0"),
        (lambda: WALK.replace(stations=cf.Nodes.along(ONE, [0, 1], WAY[2:] + 1)), "in common"),
        (lambda: cf.export_fading(WALK.realize(LOCAL), "a.h5", [3]), "frequencies_hz"),
        (
            lambda: (
                cf.Layout(SATELLITE, GROUND).realize(cf.FreeSpace()).stream(1e4)(np.ones((99, 1)))
            ),
            "alias",
        ),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(cf.ChanfwError, match=message):
        make()
