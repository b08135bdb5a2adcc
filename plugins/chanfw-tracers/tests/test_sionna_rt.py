"""`trace.json` is this file's scene, as Sionna RT 2.2.0 traced it. Run the file to write it."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import chanfw as cf
from chanfw_tracers import from_sionna, sionna_fading

STORED = Path(__file__).with_name("trace.json")
OFFSETS, TIMES = np.array([-7e6, 0, 20e6]), np.arange(2) / 1e3
MEMBERS = ("tau", "doppler", "phi_t", "phi_r", "theta_t", "theta_r", "valid")
# Sionna's phases 2π · carrier · delay reach 1,000 rad, in single precision.
ROUNDING = 4 * 1000 * 2.0**-24


def trace(polarization="V", synthetic=True, wall_speed=0.0, stations=1):
    from sionna import rt

    scene = rt.load_scene(rt.scene.floor_wall)
    scene.frequency = 3.5e9
    scene.tx_array = rt.PlanarArray(num_rows=1, num_cols=2, pattern="tr38901", polarization="V")
    scene.rx_array = rt.PlanarArray(
        num_rows=2, num_cols=2, vertical_spacing=0.7, pattern="dipole", polarization=polarization
    )
    scene.add(rt.Transmitter("a", [-3, 0.3, 1.5], orientation=[0.3, 0.1, 0], velocity=[0, 2, 1]))
    if stations > 1:
        scene.add(rt.Transmitter("under", [-2, 0.5, -2], orientation=[-1, 0, 0.2]))
    scene.add(rt.Receiver("b", [-1, -0.8, 1], orientation=[2, -0.4, 0.5], velocity=[5, -3, 0]))
    scene.add(rt.Receiver("c", [-1, 0, -1]))  # under the floor
    scene.add(rt.Receiver("d", [-0.5, 1, 2]))
    scene.get("wall").velocity = [wall_speed, 0, 0]
    solve = rt.PathSolver()
    return solve(scene, max_depth=2, refraction=False, synthetic_array=synthetic, seed=1), scene


def cfr(paths, **options):
    """Return shape (receivers, times, frequencies, rx, tx)."""
    found = paths.cfr(
        OFFSETS, sampling_frequency=1e3, num_time_steps=2, out_type="numpy", **options
    )
    return found[:, :, 0].transpose(0, 3, 4, 1, 2)


def assert_matches(fading, expected):
    found = fading.frequency_response(TIMES, OFFSETS)
    assert abs(found - expected).max() < ROUNDING * abs(expected).max()


@pytest.fixture
def stored():
    paths, scene, (real, imaginary) = json.loads(
        STORED.read_text(), object_hook=lambda table: SimpleNamespace(**table)
    )
    scene.receivers, scene.transmitters = vars(scene.receivers), vars(scene.transmitters)
    return paths, scene, np.array(real) + 1j * np.array(imaginary)


def test_a_stored_trace_gives_sionna_s_response(stored):
    paths, scene, expected = stored
    links = from_sionna(paths, scene)
    assert links.numbers == (0, 2)
    assert links[1] == from_sionna(paths, scene, receiver=2)
    assert_matches(cf.FixedPaths().realize(links), expected[[0, 2]])
    assert_matches(sionna_fading(paths, scene, receiver=0), expected[0])


def test_refusals(stored):
    paths, scene, _ = stored
    for arguments, options, said in [
        ((scene, paths), {}, "Give the Paths"),
        ((paths, scene), {"receiver": 1}, "no path"),
        ((paths, scene), {"receiver": 3}, "one of 0, 1, 2"),
        ((paths, scene), {"gaindb": 3}, "gain_db"),
    ]:
        with pytest.raises(cf.ChanfwError, match=said):
            from_sionna(*arguments, **options)
    scene.receivers["b"].orientation = [0, 0, 0]
    with pytest.raises(cf.ChanfwError, match="as it was traced"):
        from_sionna(paths, scene)


@pytest.mark.tracing
@pytest.mark.parametrize("normalize", [True, False])
def test_a_fresh_trace(normalize):
    paths, scene = trace()
    links = from_sionna(paths, scene, normalize_delays=normalize)
    assert_matches(cf.FixedPaths().realize(links), cfr(paths, normalize_delays=normalize)[[0, 2]])


@pytest.mark.tracing
def test_a_scene_with_two_stations_is_a_network():
    paths, scene = trace(stations=2)
    rows = [from_sionna(paths, scene, transmitter=i, normalize_delays=False) for i in range(2)]
    assert [row.numbers for row in rows] == [(0, 2), (1,)]
    options = {"sampling_frequency": 1e3, "num_time_steps": 2, "normalize_delays": False}
    expected = paths.cfr(OFFSETS, out_type="numpy", **options).reshape(12, 4, 2, 3)
    fading = cf.FixedPaths().realize(cf.Network(rows, "downlink"))
    assert_matches(fading, expected.transpose(2, 3, 0, 1))


@pytest.mark.tracing
@pytest.mark.parametrize(
    "options", [{"polarization": "cross"}, {"synthetic": False}, {"wall_speed": 4}], ids=str
)
def test_what_a_link_cannot_hold_is_kept_by_sionna_fading(options):
    paths, scene = trace(**options)
    with pytest.raises((cf.ChanfwError, cf.ChanfwWarning), match="Use sionna_fading"):
        from_sionna(paths, scene)
    assert_matches(sionna_fading(paths, scene, receiver=0), cfr(paths)[0])
    if "polarization" in options:
        link = from_sionna(paths, scene, receiver=0, rx_polarisation=1)
        assert_matches(cf.FixedPaths().realize(link), cfr(paths)[0, :, :, 4:])


if __name__ == "__main__":

    def plain(owner, *names):
        return {name: np.asarray(getattr(owner, name)).tolist() for name in names}

    paths, scene = trace()
    members = plain(paths, *MEMBERS) | {"a": [np.asarray(part).tolist() for part in paths.a]}
    parts = plain(scene, "frequency")
    for name in ("tx_array", "rx_array"):
        parts[name] = plain(getattr(scene, name), "normalized_positions")
    for name in ("transmitters", "receivers"):
        each = getattr(scene, name).items()
        parts[name] = {key: plain(device, "orientation", "velocity") for key, device in each}
    response = cfr(paths)
    STORED.write_text(
        json.dumps([members, parts, [response.real.tolist(), response.imag.tolist()]])
    )
