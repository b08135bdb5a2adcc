import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, special, stats

import chanfw as cf
from chanfw.cli import main

from answers import ROOT, SIGMAS, assert_close, assert_mean, reference, run

EXAMPLES = ROOT / "examples"


def test_the_bit_error_rate_matches_its_closed_form():
    names = runpy.run_path(EXAMPLES / "ber_mrc.py")
    for _, simulated, exact in names["table"]:
        assert abs(simulated - exact) < SIGMAS * (exact / names["BITS"]) ** 0.5


def test_ofdm_through_a_stream_is_the_frequency_response_plus_noise():
    names = runpy.run_path(EXAMPLES / "mimo_ofdm.py")
    assert names["unexplained"] == pytest.approx(1, abs=0.02)
    assert names["bit_error_rate"] < 0.05


def test_the_schemes_of_massive_mimo_come_in_their_order(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (EXAMPLES / "massive_mimo.py").read_text()
    assert "drops=50" in text
    exec(text.replace("drops=50", "drops=8"), names := {})
    rates = [row["value"] for row in names["results"].rows]
    assert rates[0] < rates[2] < rates[3] > rates[1]
    assert (tmp_path / "massive_mimo.png").exists()


def shortened(name, *changes):
    text = (EXAMPLES / f"{name}.py").read_text()
    assert len(text.splitlines()) < 60 and changes[0] in text
    exec(text.replace(*changes), names := {})
    assert Path(f"{name}.png").exists()
    return names


@pytest.mark.long
def test_the_cell_free_network(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    results = shortened("cell_free", "drops=24", "drops=8")["results"]
    both = (1 + 8 / 24) ** 0.5  # the table's error, from its 24 drops, adds to ours
    for row in reference("network_cell_free.csv"):
        name = f"{row['processing']} {row['scheme']}"
        found = {f"p{p}": results.percentile(p, metric=name) for p in (10, 50, 90)}
        found["mean"] = results.value(metric=name) / 40, results.stderr(metric=name) / 40
        for key, (value, error) in found.items():
            assert_close(value, float(row[key]), 3 * both * error)


@pytest.mark.long
def test_the_sixteen_cells(tmp_path, monkeypatch):
    """A drop's sum varies by 5%. The published values are of five drops, and ours of three."""
    monkeypatch.chdir(tmp_path)
    names = shortened("sixteen_cells", "trials=100, drops=5", "trials=20, drops=3")
    few = names["study"].sweep({"antennas": [20]}).run(20, drops=3, rng=1)
    # The downlink's 37.4 is the hardening bound, recomputed; see docs/validation.md for 47.0.
    for name, expected in (("mmse", [50.8, 37.4, 26.4]), ("maximum_ratio", [24.7, 24.1, 12.4])):
        found = np.append(names["results"].value(metric=name), few.value(metric=name)) / 16
        assert found == pytest.approx(expected, rel=3 * 0.05 * (1 / 5 + 1 / 3) ** 0.5)


def test_the_two_cluster_file(capsys):
    assert main(["run", str(EXAMPLES / "two_clusters.toml"), "--trials", "10"]) == 0
    assert capsys.readouterr().out.count("rays") == 4 * 65


@pytest.mark.long
def test_the_gallery_draws(tmp_path):
    figures = ["abdi_kaveh_4_5", "sayeed_3_4", "thesis_3_circular"]
    subprocess.run([sys.executable, EXAMPLES / "gallery/draw.py", tmp_path, *figures], check=True)
    assert sorted(path.stem for path in tmp_path.glob("*.png")) == figures


def example(name):
    return runpy.run_path(EXAMPLES / f"{name}.py")


def numbers(name):
    return [[float(value) for value in row.values()] for row in reference(name)]


@pytest.mark.parametrize(
    "name", ["focusing", "line_of_sight_mimo", "reflecting_surface", "fluid_antenna"]
)
def test_the_example_runs(name, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(EXAMPLES / f"{name}.py", run_name="__main__")
    assert re.search(r"\d", capsys.readouterr().out)


def test_focusing():
    names = example("focusing")
    for size, focus, azimuth, distance, gain, _, near, far, *_ in numbers("near_field_focus.csv"):
        assert_close(names["gain"](cf.ULA(size), focus, azimuth, distance), gain, 1e-9)
        assert names["depth"](cf.ULA(size), focus, azimuth) == pytest.approx((near, far), rel=1e-8)


def test_line_of_sight_mimo():
    names = example("line_of_sight_mimo")
    for *link, first, second, last, _, strong in numbers("near_field_los.csv"):
        values = names["singular_values"](names["facing"](*link))
        assert_close(values[[0, 1, -1]], [first, second, last], 1e-8)
        assert (values**2 > values[0] ** 2 / 2).sum() == strong


def test_the_reflecting_surface():
    names, turn = example("reflecting_surface"), -180 * (0.5 + np.sin(np.radians(-10)))
    everywhere, one = names["EVERYWHERE"], cf.ULA(1)
    hops = {
        "iid": (cf.ULA(64), None, None),
        "sinc": (cf.UPA(8, 8, 0.25), everywhere, everywhere),
        "laplacian": (cf.ULA(16), cf.Laplacian(30, 10), cf.Laplacian(-10, 10)),
    }
    for row in reference("surface_power.csv"):
        step = {"ones": 0, "steered": turn, "steered-conjugate": -turn}.get(row["phases"])
        phases = None if step is None else tuple(step * np.arange(int(row["elements"])))
        surface, incoming, outgoing = hops[row["hops"]]
        both = cf.Link(one, surface, arrival=incoming), cf.Link(surface, one, departure=outgoing)
        model = names["Reflected"](*both, phases_deg=phases, direct_db=-300)
        found = run(cf.Link(one, one), names["Power"](), model, 8000)
        assert_close(found.value(), float(row["mean_power"]), SIGMAS * found.stderr())


def test_the_surface_is_a_cascade_in_time_and_frequency():
    """Independent hops multiply their correlations, and the direct path adds its own."""
    one, two, reflected = cf.ULA(1), cf.ULA(2), example("reflecting_surface")["Reflected"]
    first = [cf.Cluster(departure=cf.VonMises(0, 3), delay_s=d) for d in (0, 1e-7)]
    second = [cf.Cluster(arrival=cf.VonMises(70, 4), delay_s=d) for d in (1e-7, 2e-7)]
    hops = cf.Link(one, two, first, gain_db=-3), cf.Link(two, one, second, gain_db=2)
    motion = {"doppler_hz": 80, "motion_deg": 50}, {"tx_doppler_hz": 50}
    link = cf.Link(one, one, line_of_sight=cf.LineOfSight(0), **motion[0], **motion[1])
    fading = reflected(*hops, phases_deg=(0, 40), direct_db=-2).realize(link, size=3000, rng=1)
    h = fading.frequency_response([0, 3e-3], [0, 2e6])[..., 0, 0]
    direct, there, on = (
        cf.Kronecker().covariance(own, 3e-3, 2e6)[0, 0]
        for own in (link, hops[0].replace(**motion[1]), hops[1].replace(**motion[0]))
    )
    assert_mean(h[:, 0, 0] * h[:, 1, 1].conj(), 10**-0.2 * direct + 2 * there * on)


@pytest.mark.peers
def test_coded_ofdm(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec((EXAMPLES / "coded_ofdm.py").read_text().replace("SLOTS = 100", "SLOTS = 25"), names := {})
    lmmse, nearest = (names["curves"][name] for name in ("LMMSE", "nearest pilot"))
    assert lmmse[0] > 0.05 and lmmse[-1] < 1e-3 and sum(lmmse) < 0.7 * sum(nearest)


def test_a_surface_s_eigenvalues():
    for side, spacing, count, *expected in numbers("surface_rank.csv"):
        matrix = cf.correlation(cf.UPA(side, side, spacing), cf.VonMisesFisher(0, 0, 0))
        assert abs(matrix.imag).max() < 1e-12
        values = np.linalg.eigvalsh(matrix.real)[::-1][: int(count)]
        assert_close([values[0], values[-1], values.sum() / side**2], expected, 1e-8)


def test_the_fluid_antenna_s_outage_with_two_ports():
    names, level, rho = example("fluid_antenna"), 10**-0.3, special.j0(2 * np.pi * 0.15)
    spread = (1 - rho**2) / 2

    def both_below(first):
        return np.exp(-first) * stats.ncx2.cdf(level / spread, 2, rho**2 * first / spread)

    found = run(names["fluid"](2, 0.15), names["BestPortOutage"](-3))
    assert_close(found.value(), integrate.quad(both_below, 0, level)[0], SIGMAS * found.stderr())


def test_the_traced_site_is_far_from_kronecker():
    names = example("traced_site")
    site, value = names["site"], names["results"].value
    faded = cf.Rays().covariance(site)  # over a wide band, the paths' phases average out
    assert_close(cf.Replay(names["band"]).covariance(names["flat"]), faded, 0.15)
    assert value("kronecker", "psi") > value("weichselberger", "psi") > 0.1


def test_the_urban_macrocell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len((EXAMPLES / "urban_macrocell.py").read_text().splitlines()) <= 15
    names = shortened("urban_macrocell", '"UMa", 19', '"UMa", 1')
    alone = names["snr_db"] - cf.coupling_loss_db(names["network"]).min(axis=0)
    assert 0 < names["results"].value() < np.log2(1 + 32 * 10 ** (alone / 10)).sum()


@pytest.mark.peers
def test_the_data_set(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(str(EXAMPLES / "channel_data_set.py"), run_name="__main__")
    channels, places = names["channels"].numpy(), names["places"].numpy()
    expected = names["moving"].frequency_response((places[:, 1] + 100) / 10, names["BAND_HZ"])
    assert_close(channels / abs(expected).max(), expected / abs(expected).max(), 1e-5)
