import json

import h5py
import numpy as np
import pytest
import scipy.io

import chanfw as cf
from chanfw_tracers import quadriga_fading, read_deepmimo, read_insite, read_quadriga

from mutations import assert_survives

TX, RX = cf.ULA(2), cf.UPA(2, 2)
OFFSETS = np.array([0, 3e6])
# power in dB, phase, delay, and zenith and azimuth of arrival and of departure
PATHS = np.array(
    [
        [-80.5, 170.25, 2.5e-7, 100, -140, 80, 35],
        [-86.0, -20.5, 4.0e-7, 60.5, 20, 95, -10],
        [-95.0, 95.0, 3.0e-7, 90, 75, 180, 0],
    ]
)


def steering(array, zenith, azimuth):
    theta, phi = np.radians([zenith, azimuth])
    towards = [np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)]
    return np.exp(2j * np.pi * array.coordinates @ towards)


def matrices(paths, tx=TX, rx=RX):
    power, phase, _, zoa, aoa, zod, aod = paths.T
    gains = 10 ** (power / 20) * np.exp(1j * np.radians(phase))
    return np.einsum("p,rp,tp->prt", gains, steering(rx, zoa, aoa), steering(tx, zod, aod))


def assert_gives(channel, paths):
    fading = cf.FixedPaths().realize(channel) if isinstance(channel, cf.Link) else channel
    expected = np.tensordot(
        np.exp(-2j * np.pi * np.outer(OFFSETS, paths[:, 2])), matrices(paths), 1
    )
    found = fading.frequency_response([0], OFFSETS)[0]
    assert abs(found - expected).max() < 1e-5 * abs(expected).max()


def deepmimo(folder, suffix="npz", name="t001_tx000_r000"):
    table = np.full((3, 5, 7), np.nan, np.float32)
    table[0, :3], table[2, :2] = PATHS, PATHS[1:]
    keys = ("power", "phase", "delay", "aoa_el", "aoa_az", "aod_el", "aod_az")
    for key, values in zip(keys, table.transpose(2, 0, 1), strict=True):
        path = folder / f"{key}_{name}.{suffix}"
        if suffix == "npz":
            np.savez_compressed(path, **{key: values})
        elif suffix == "mat":
            scipy.io.savemat(path, {key: values})
        else:
            np.save(path, values)
    (folder / "params.json").write_text(json.dumps({"rt_params": {"frequency": 28e9}}))
    return folder


@pytest.mark.parametrize("suffix", ["npz", "mat", "npy"])
def test_deepmimo(tmp_path, suffix):
    links = read_deepmimo(deepmimo(tmp_path, suffix), TX, RX)
    assert (links.numbers, links[0].carrier_hz) == ((0, 2), 28e9)
    assert_gives(links[0], PATHS)
    assert_gives(links[1], PATHS[1:])
    deepmimo(tmp_path, suffix, "t001_tx004_r000")
    with pytest.raises(cf.ChanfwError, match="Give transmitter= one of 0, 4"):
        read_deepmimo(tmp_path, TX, RX)
    rows = [read_deepmimo(tmp_path, TX, RX, transmitter=number) for number in (0, 4)]
    found = cf.FixedPaths().sample(cf.Network(rows, "downlink"), 1)[0]
    expected = np.block([[matrices(own).sum(axis=0)] * 2 for own in (PATHS, PATHS[1:])])
    assert abs(found - expected).max() < 1e-5 * abs(expected).max()
    assert read_deepmimo(tmp_path, TX, RX, transmitter=4, receiver=[2, 1]) == [links[1]]


def insite(folder, kind, phases=True):
    lines = ["# Receiver Set: users", "3"]
    for receiver, paths in ((1, PATHS), (2, PATHS[:0]), (3, PATHS[1:])):
        lines.append(f"    {receiver}   {len(paths)}")
        lines += [" -79.3 0.27E-06 0.5E-07"] * (kind == "paths" and len(paths) > 0)
        for number, row in enumerate(paths, 1):
            every = [0, *[1] * phases, 2, 3, 4, 5, 6]
            order = {"paths": every, "doa": [4, 3, 0], "dod": [6, 5, 0], "cir": [1, 2, 0]}[kind]
            cells = " ".join(f"{value:.6E}" for value in row[order])
            if kind == "paths":
                lines += [f"{number} 1 {cells}", "Tx-R-Rx", *["1.5 0.2E+02 2"] * 3]
            else:
                lines.append(f"{number} {cells}")
    path = folder / f"my.site.{kind}.t001_05.r006.p2m"
    path.write_bytes("\r\n".join(lines).encode())
    return path


@pytest.mark.parametrize(
    "kinds", [["paths"], ["doa", "dod", "cir"], ["cir", "doa", "dod"]], ids=str
)
def test_insite(tmp_path, kinds):
    path, *_ = [insite(tmp_path, kind) for kind in kinds]
    links = read_insite(path, TX, RX)
    assert links.numbers == (1, 3)
    assert_gives(links[0], PATHS)
    weaker = read_insite(path, TX, RX, receiver=3, tx_power_dbm=30)
    assert_gives(weaker, PATHS[1:] - [30, 0, 0, 0, 0, 0, 0])


def test_older_insite_files_have_their_phases_beside_them(tmp_path):
    path = insite(tmp_path, "paths", phases=False)
    with pytest.raises(cf.UnsupportedLinkError, match="no phase"):
        cf.FixedPaths().sample(read_insite(path, TX, RX, receiver=1), 1)
    cir = insite(tmp_path, "cir")
    assert_gives(read_insite(path, TX, RX, receiver=1), PATHS)
    cir.write_text(cir.read_text().replace("-9.5", "-9.9"))
    with pytest.raises(cf.ChanfwError, match="differ in the paths of receiver 1"):
        read_insite(path, TX, RX)


def test_a_scenario_file(tmp_path):
    path = insite(tmp_path, "paths")
    study = f"""
        link.type = "insite-file"
        link.path = "{path.name}"
        link.tx = {{ type = "ula", size = 1 }}
        link.rx = {{ type = "ula", size = 1 }}
        models.traced.type = "fixed-paths"
        metrics.rate = {{ type = "capacity", snr_db = 90 }}
    """
    (tmp_path / "study.toml").write_text(study)
    with pytest.raises(cf.ChanfwError, match="Give receiver= one of 1, 3"):
        cf.Scenario.load(tmp_path / "study.toml")
    (tmp_path / "study.toml").write_text(study + "link.receiver = 3")
    cf.Scenario.load(tmp_path / "study.toml").run(10).save(tmp_path / "saved.json")
    path.unlink()
    results = cf.Results.load(tmp_path / "saved.json").scenario.run(10)
    gain = matrices(PATHS[1:], cf.ULA(1), cf.ULA(1)).sum()
    assert results.value("traced", "rate") == pytest.approx(np.log2(1 + 1e9 * abs(gain) ** 2))


def quadriga(folder, one_antenna=False):
    with h5py.File(folder / "channels.h5", "w") as file:
        file["Order"] = [0, 1, 0]
        for number, paths in enumerate([PATHS, PATHS[1:]]):
            values = matrices(paths, *[cf.ULA(1)] * 2 * one_antenna).swapaxes(1, 2)
            zoa, aoa, zod, aod = paths.T[3:]
            group = file.create_group(f"channel_1/Snap_{number}")
            group["coeff_re"], group["coeff_im"] = np.float32([values.real, values.imag])
            group["delay"] = np.float32(paths[:, 2, None, None])
            group["path_angles"] = np.float32(np.radians([aod, 90 - zod, aoa, 90 - zoa]))
    return folder / "channels.h5"


@pytest.mark.parametrize("one_antenna", [False, True])
def test_quadriga(tmp_path, one_antenna):
    path = quadriga(tmp_path, one_antenna)
    with pytest.raises(
        cf.ChanfwError, match="channel 1: snapshot is None. Give snapshot= one of 0"
    ):
        read_quadriga(path, TX, RX)
    assert_gives(read_quadriga(path, TX, RX, snapshot=0)[0], PATHS)
    assert_gives(read_quadriga(path, TX, RX, channel=1, snapshot=1), PATHS[1:])
    if not one_antenna:
        assert_gives(quadriga_fading(path, snapshot=0), PATHS)
        with pytest.warns(cf.ChanfwWarning, match="Give the arrays that it was made for"):
            read_quadriga(path, TX, cf.ULA(4), snapshot=0)


@pytest.mark.peers
@pytest.mark.parametrize("snapshots", [1, 2])
def test_files_that_quadriga_lib_writes(tmp_path, snapshots):
    import quadriga_lib as q

    def antennas(array):
        omni = q.arrayant.generate("omni", 30.0, 3e9)
        for name in ("e_theta_re", "e_theta_im", "e_phi_re", "e_phi_im"):
            omni[name] = np.repeat(omni[name], len(array), 2)
        places, unit = array.coordinates.T * cf.SPEED_OF_LIGHT / 3e9, np.eye(len(array))
        return omni | {"element_pos": places, "coupling_re": unit, "coupling_im": 0 * unit}

    power, _, delay, zoa, aoa, zod, aod = PATHS.T
    angles, zero = np.radians([aod, 90 - zod, aoa, 90 - zoa]), np.zeros(3)
    real, imaginary, delays, *_ = q.arrayant.get_channels_planar(
        *(antennas(TX), antennas(RX), *angles, 10 ** (power / 10), delay * cf.SPEED_OF_LIGHT),
        *(np.eye(8)[:, [0] * 3], zero, zero, np.array([50.0, 0, 0]), zero, 3e9, True),
    )
    values, path = real + 1j * imaginary, tmp_path / "real.h5"
    data = {"coeff": values, "delay": delays, "path_angles": angles.T}
    channel = {key: [each] * snapshots for key, each in data.items()}
    channel |= {"rx_position": np.ones((3, 1)), "tx_position": np.zeros((3, 1))}
    q.channel.hdf5_create_file(str(path), 3, 2)
    q.channel.hdf5_write_channel(str(path), channel | {"center_frequency": 3e9}, ix=1, iy=1)
    links = read_quadriga(path, TX, RX, snapshot=snapshots - 1)
    assert (links.numbers, links[0].carrier_hz) == ((4,), 3e9)
    assert cf.FixedPaths().sample(links[0], 1)[0] == pytest.approx(values.sum(axis=2), abs=1e-9)
    found = quadriga_fading(path, snapshot=0).frequency_response([0], [5e6])[0, 0]
    expected = (values * np.exp(-2j * np.pi * 5e6 * delays)).sum(axis=2)
    assert found == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("kind", ["paths", "doa", "cir"])
def test_damaged_p2m_files(tmp_path, kind):
    assert_survives(insite(tmp_path, kind), lambda path: read_insite(path, TX, RX))


@pytest.mark.parametrize("name", ["params.json", "power_t001_tx000_r000.npy"])
def test_damaged_folders(tmp_path, name):
    assert_survives(deepmimo(tmp_path, "npy") / name, lambda _: read_deepmimo(tmp_path, TX, RX), 20)


def test_damaged_hdf5_files(tmp_path):
    assert_survives(quadriga(tmp_path), lambda path: read_quadriga(path, TX, RX, snapshot=0), 20)
