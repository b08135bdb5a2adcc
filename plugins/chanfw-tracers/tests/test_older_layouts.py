"""Files that lack a part, or are of an earlier version or another converter."""

import json

import numpy as np
import pytest
import scipy.io

import chanfw as cf
from chanfw_tracers import read_deepmimo, read_insite, read_quadriga

ONE = cf.ULA(1)
# Each path's power in dBm, phase, delay, and azimuth and zenith of departure and of arrival.
USERS = [
    np.array([[-70, 30, 1e-7, 10, 95, -170, 85], [-82, -100, 4e-7, 55, 100, 120, 70]]),
    np.empty((0, 7)),
    np.array([[-91, 5, 9e-7, -40, 91, 33, 89]]),
]


def check(links):
    assert links.numbers == (0, 2)
    for link, paths in zip(links, USERS[::2], strict=True):
        power, phase, delay, aod, zod, aoa, zoa = paths.T
        gains = 10 ** ((power - 20) / 20) * np.exp(1j * np.radians(phase))
        expected = cf.link_from_paths(
            ONE, ONE, gains, delay, aod, aoa, 90 - zod, 90 - zoa, carrier_hz=28e9
        )
        assert link == expected


def test_deepmimo_3_in_several_files(tmp_path):
    scipy.io.savemat(tmp_path / "params.mat", {"carrier_freq": 28e9, "transmit_power": 20})
    for first, users in ((0, USERS[:2]), (2, USERS[2:])):
        cells = np.empty((1, len(users)), object)
        for index, paths in enumerate(users):
            cells[0, index] = {"p": np.vstack([paths.T[[1, 2, 0, 5, 6, 3, 4]], paths[:, 0] * 0])}
        content = {"channels": cells, "rx_locs": np.zeros((len(users), 5))}
        scipy.io.savemat(tmp_path / f"BS4_UE_{first}-{first + len(users)}.mat", content)
    check(read_deepmimo(tmp_path, ONE, ONE))
    with pytest.raises(cf.ChanfwError, match="transmitter is 1. Give transmitter= one of 4"):
        read_deepmimo(tmp_path, ONE, ONE, transmitter=1)
    (cut := tmp_path / "BS4_UE_2-3.mat").write_bytes(cut.read_bytes()[:300])
    with pytest.raises(cf.ChanfwError, match="BS4_UE_2-3.mat"):
        read_deepmimo(tmp_path, ONE, ONE)


def test_deepmimo_2_as_runs_of_numbers(tmp_path):
    scipy.io.savemat(tmp_path / "O1.params.mat", {"carrier_freq": 28e9, "transmit_power": 20})
    for kind, columns in (("CIR", [1, 2, 0]), ("DoD", [3, 4, 0]), ("DoA", [5, 6, 0])):
        numbers = [len(USERS)]
        for user, paths in enumerate(USERS, 1):
            numbers += [user, len(paths), *np.c_[1 : len(paths) + 1, paths[:, columns]].flat]
        scipy.io.savemat(tmp_path / f"O1.2.{kind}.mat", {f"{kind}_array_full": np.array(numbers)})
    check(read_deepmimo(tmp_path, ONE, ONE, transmitter=2))


def test_deepmimo_from_aodt_and_of_several_scenes(tmp_path):
    given = {
        "power": -60,
        "phase": 0,
        "delay": 0,
        "aod_az": 20,
        "aod_el": -15,
        "aoa_az": 20,
        "aoa_el": -15,
    }
    for scene in (tmp_path / "scene_0003", tmp_path / "scene_0004"):
        scene.mkdir()
        for key, number in given.items():
            np.save(scene / f"{key}_t001_tx000_r000.npy", np.full((1, 1), number, np.float32))
        tracer = {"frequency": 1e9, "raytracer_name": "Aerial Omniverse Digital Twin"}
        (scene / "params.json").write_text(json.dumps({"rt_params": tracer}))
    (direct,) = read_deepmimo(scene, ONE, ONE, receiver=0).clusters
    assert (direct.departure, direct.arrival) == (
        cf.Discrete([20], None, [-15]),
        cf.Discrete([-160], None, [15]),
    )
    with pytest.raises(cf.ChanfwError, match="the scenes scene_0003, scene_0004"):
        read_deepmimo(tmp_path, ONE, ONE)


def test_insite_angles_alone_have_no_delays(tmp_path):
    (path := tmp_path / "a.doa.t001_01.r002.p2m").write_text("1\n1 2\n1 10 80 -60\n2 50 95 -70\n")
    with pytest.warns(cf.ChanfwWarning, match="has no delays"):
        assert len(read_insite(path, ONE, ONE, receiver=1).clusters) == 2


@pytest.mark.peers
def test_quadriga_paths_give_what_its_own_antennas_make_of_them(tmp_path):
    import quadriga_lib

    rng, place = np.random.default_rng(1), np.array([20.0, 0, 0])
    angles, matrices = rng.uniform(-1, 1, (3, 4)), cf.complex_normal((4, 3), rng=rng)
    powers, lengths = np.array([1e-6, 3e-7, 2e-7]), np.array([21.25, 30.5, 47.125])
    channel = {"path_gain": [powers], "path_length": [lengths], "path_angles": [angles]}
    channel |= {"path_polarization": [matrices], "center_frequency": 2e9}
    channel |= {"tx_position": np.zeros((3, 1)), "rx_position": place[:, None]}
    quadriga_lib.channel.hdf5_write_channel(str(tmp_path / "a.h5"), channel)
    antenna, still = quadriga_lib.arrayant.generate("xpol"), np.zeros(3)
    pairs = np.stack([matrices.real, matrices.imag], axis=1).reshape(8, 3)
    real, imag, *_ = quadriga_lib.arrayant.get_channels_planar(
        antenna, antenna, *angles.T.copy(), powers, lengths, pairs, still, still, place, still, 2e9
    )
    array = cf.ULA(2, 0, slant_deg=[0, 90])
    taps = (
        cf.FixedPaths().realize(read_quadriga(tmp_path / "a.h5", array, array, channel=0)).at([0])
    )
    assert taps[0] == pytest.approx(np.moveaxis(real + 1j * imag, 2, 0), abs=3e-7)
