import csv
import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from scipy import special

import chanfw as cf
from chanfw.testing import parametrize_with_checks
from chanfw_standards import (
    CorrelationLevel,
    Panel,
    SectorPattern,
    cdl_link,
    cdl_rays,
    tdl_link,
    tgn_link,
)

ONE, FOUR = cf.ULA(1), cf.ULA(4)


@parametrize_with_checks(
    [
        SectorPattern(),
        Panel(2, 2, panel_rows=2, panel_columns=2),
        CorrelationLevel("medium"),
        cdl_rays(),
    ]
)
def test_conforms(component, check):
    check(component)


@pytest.mark.parametrize(
    ("model", "published"), list(zip("ABCDEF", (9.1, 8.9, 8.6, 10, 9.3, 10.4), strict=True))
)
def test_the_published_802_11n_capacities(model, published):
    study = (
        cf.Scenario(tgn_link(model, tx=FOUR, rx=FOUR))
        .compare(m=cf.Kronecker())
        .measure(c=cf.Capacity(10))
    )
    assert study.run(100_000, rng=1).value() == pytest.approx(published, abs=0.12)


@pytest.mark.parametrize(
    ("model", "spread_ns"),
    list(zip("ABCDEF", (0, 15.648, 33.433, 49.953, 98.99, 148.92), strict=True)),
)
def test_802_11n_delay_spreads(model, spread_ns):
    assert tgn_link(model, ONE, ONE).rms_delay_spread_s * 1e9 == pytest.approx(spread_ns, abs=0.01)


def test_802_11n_line_of_sight_and_doppler():
    plain = tgn_link("D", ONE, ONE)
    added, split = (
        tgn_link("D", ONE, ONE, line_of_sight=True, los_power=how) for how in ("added", "split")
    )
    assert plain.line_of_sight is None and split.tap_powers == pytest.approx(plain.tap_powers)
    assert added.tap_powers[1:] / added.tap_powers[1] == pytest.approx(
        plain.tap_powers[1:] / plain.tap_powers[1]
    )
    for link in (added, split):
        assert 1 / (link.tap_powers[0] / link.line_of_sight.share - 1) == pytest.approx(10**0.3)
    # The uncut bell has the autocorrelation exp(-2π f_d τ / 3).
    uncut = plain.replace(doppler_spectrum=cf.BellDoppler(1000))
    assert cf.Kronecker().covariance(uncut, 0.05)[0, 0] == pytest.approx(
        np.exp(-2 * np.pi * 5.837 * 0.05 / 3), abs=1e-3
    )
    assert plain.doppler_spectrum == cf.BellDoppler(5)


@pytest.mark.parametrize("make", [tdl_link, cdl_link])
@pytest.mark.parametrize("model", "ABCDE")
def test_delay_and_k_factor_scaling(make, model):
    assert make(model, ONE, ONE, delay_spread_s=3e-7).rms_delay_spread_s == pytest.approx(
        3e-7, rel=0.007 if model == "D" else 5e-4
    )
    if model in "DE":
        link = make(model, ONE, ONE, delay_spread_s=3e-7, k_factor_db=4)
        assert (link.rms_delay_spread_s, link.line_of_sight.k_factor_db) == pytest.approx(
            (3e-7, 4), rel=1e-9
        )
    else:
        with pytest.raises(cf.ChanfwError, match="no line of sight"):
            make(model, ONE, ONE, k_factor_db=4)


def test_tdl_doppler():
    link = tdl_link("TDL-D", ONE, ONE, doppler_hz=100)
    share = link.line_of_sight.share
    expected = (1 - share) * special.j0(0.6 * np.pi) + share * np.exp(-0.6j * np.pi * 0.7)
    assert cf.Kronecker().covariance(link, 3e-3)[0, 0] == pytest.approx(expected)
    assert 10 * np.log10(share / (link.tap_powers[0] - share)) == pytest.approx(13.3)


def test_the_matrices_of_ts_38_101_4():
    """As transcribed by NeoRadium and python_5gtoolbox, to four digits."""
    rows = csv.DictReader(
        (Path(__file__).parent / "ts38101_4_matrices.csv").read_text().splitlines()
    )
    for (level, tx, rx), entries in itertools.groupby(
        rows, lambda r: (r["level"], int(r["n_tx"]), int(r["n_rx"]))
    ):
        found = CorrelationLevel(level).covariance(tdl_link("A", cf.ULA(tx), cf.ULA(rx)))
        assert found.ravel() == pytest.approx(
            [float(entry["value"]) for entry in entries], abs=1e-4
        )


def test_uplink_and_cross_polar_levels():
    """The values are rows of the standards' tables, as transcribed by NeoRadium."""
    assert CorrelationLevel("medium", "uplink").matrix(tx=2, rx=2)[0] == pytest.approx(
        [1, 0.9, 0.3, 0.27]
    )
    row = [-0.2, -0.12, 0, 0, -0.06, -0.036, 0, 0, 1, 0.6, 0, 0, 0.3, 0.18, 0, 0]
    assert CorrelationLevel("medium", cross_polar=True).matrix(tx=4, rx=4)[8] == pytest.approx(row)


def test_the_sector_pattern():
    gains = cf.ULA(1, pattern=SectorPattern()).response([0, 32.5, 0, 180, 90], [0, 0, -32.5, 0, 60])
    assert 20 * np.log10(abs(gains[:, 0])) == pytest.approx([8, 5, 5, -22, -22])


def test_the_uplink_is_the_transposed_downlink():
    base, user = Panel(2, 1, tilt_deg=10), Panel(1, 1, "vh", rotation_deg=170)
    options = {"doppler_hz": 80, "motion_deg": 30}
    down = cdl_rays().covariance(cdl_link("D", base, user, **options), 2e-3).reshape(4, 2, 4, 2)
    up = (
        cdl_rays()
        .covariance(cdl_link("D", user, base, direction="uplink", **options), 2e-3)
        .reshape(2, 4, 2, 4)
    )
    assert up == pytest.approx(down.transpose(1, 0, 3, 2))


def test_angle_scaling():
    link = cdl_link("B", ONE, ONE, aod_deg=40, asd_deg=5, zoa_deg=100, zsa_deg=2)
    heights = cf.Mixture(
        [cluster.arrival.elevation for cluster in link.clusters],
        [cluster.power for cluster in link.clusters],
    )
    assert (heights.circular_mean_deg, heights.rms_spread_deg) == pytest.approx((-10, 2), abs=0.05)
    assert (link.departure.circular_mean_deg, link.departure.rms_spread_deg) == pytest.approx(
        (40, 5), abs=0.6
    )
    assert link.arrival.coefficients(3) == pytest.approx(
        cdl_link("B", ONE, ONE).arrival.coefficients(3)
    )


def resultants(link, name):
    """Return E exp(j angle) of each cluster and of the whole link, as in Annex A."""
    end, zenith = "departure" if name[2] == "d" else "arrival", name[0] == "z"
    spectra = [getattr(cluster, end) for cluster in link.clusters]
    each = np.array([(s.elevation if zenith else s.azimuth).coefficients(1)[1] for s in spectra])
    whole = np.average(each, weights=[cluster.power for cluster in link.clusters])
    if sight := link.line_of_sight:
        angle = np.radians(getattr(sight, f"{end}{'_elevation' * zenith}_deg"))
        whole += sight.share * (np.exp(1j * angle) - whole)
    return each, whole


def spread_deg(resultant):
    return np.degrees(np.sqrt(-2 * np.log(abs(resultant))))


@pytest.mark.parametrize("model", "ABCDE")
@pytest.mark.parametrize(
    ("name", "spread"), [("asa", 20), ("asa", 5), ("asd", 15), ("zsa", 3), ("zsd", 6)]
)
def test_a_spread_is_met_with_whole_clusters(model, name, spread):
    options = {f"{name}_deg": spread, f"{name[0]}o{name[2]}_deg": 80}
    each, whole = resultants(cdl_link(model, ONE, ONE, **options), name)
    assert spread_deg(whole) == pytest.approx(spread, abs=1e-6)
    assert np.degrees(np.angle(whole)) == pytest.approx(10 if name[0] == "z" else 80, abs=1e-6)
    assert name[0] == "z" or np.ptp(spread_deg(each)) < 1e-6


@pytest.mark.parametrize(("model", "name"), [("D", "asa"), ("E", "asd"), ("C", "zsa")])
def test_a_spread_out_of_reach_is_refused_with_the_largest(model, name):
    with pytest.raises(cf.ChanfwError, match=f"{name}_deg is 200.*Give at most") as refusal:
        cdl_link(model, ONE, ONE, **{f"{name}_deg": 200})
    largest = float(re.search(r"at most ([\d.]+)", str(refusal.value))[1])
    link = cdl_link(model, ONE, ONE, **{f"{name}_deg": largest})
    assert spread_deg(resultants(link, name)[1]) == pytest.approx(largest)
    with pytest.raises(cf.ChanfwError):
        cdl_link(model, ONE, ONE, **{f"{name}_deg": largest + 0.2})


def test_the_plain_ratio_is_the_printed_formula():
    before, after = (cdl_link("C", ONE, ONE, asa_deg=s, angle_scaling="ratio") for s in (None, 10))
    whole = resultants(before, "asa")[1]
    mean, ratio = np.degrees(np.angle(whole)), 10 / spread_deg(whole)
    for old, new in zip(before.clusters, after.clusters, strict=True):
        offsets = (old.arrival.azimuth.azimuth_deg - mean + 180) % 360 - 180
        assert new.arrival.azimuth.azimuth_deg == pytest.approx(mean + ratio * offsets)


def test_each_ray_offset_is_used_once():
    cluster = cdl_link("A", ONE, ONE).clusters[1]
    link = cf.Link(ONE, ONE, arrival=cluster.arrival.azimuth, doppler_hz=1e3, motion_deg=-62.7)
    h = cdl_rays().realize(link, rng=1).at(np.arange(4000) / 2e3).ravel()
    shifts = 1e3 * np.cos(np.radians(cluster.arrival.azimuth.azimuth_deg + 62.7))
    gains = np.linalg.lstsq(np.exp(2j * np.pi * np.outer(np.arange(4000) / 2e3, shifts)), h)[0]
    assert abs(gains) ** 2 == pytest.approx([0.05] * 20)


@pytest.mark.parametrize(
    ("link", "model"),
    [
        ('"tgn"', '"kronecker"'),
        ('"tdl", doppler_hz = 50', '"correlation-level", level = "high"'),
        ('"cdl", doppler_hz = 50', '"cdl-rays"'),
    ],
)
def test_by_name_in_files_and_in_streams(tmp_path, link, model):
    array = (
        '{ type = "panel", rows = 1, columns = 1 }'
        if "cdl" in link
        else '{ type = "ula", size = 2 }'
    )
    (tmp_path / "study.toml").write_text(
        f'link = {{ type = {link}, model = "A", tx = {array}, rx = {array} }}\n'
        f"models.m = {{ type = {model} }}\nmetrics.c = "
        f'{{ type = "capacity", snr_db = 10 }}\nsweep."link.model" = ["B", "D"]'
    )
    study = cf.Scenario.load(tmp_path / "study.toml")
    study.run(200, rng=1).save(tmp_path / "out.json")
    results = cf.Results.load(tmp_path / "out.json")
    assert len(set(results.value())) == 2 and results.scenario.run().rows == results.rows
    fading = study.models["m"].realize(study.link(model="D"), rng=1)
    stream = fading.stream(20e6)
    expected = fading.frequency_response([(199 - stream.delay_samples) / 20e6], [0])[0, 0].sum(
        axis=1
    )
    assert stream(np.ones((200, 2)))[-1] == pytest.approx(expected, rel=0.01)


@pytest.mark.parametrize("function", [cdl_link, tdl_link, tgn_link])
def test_a_gain_scales_the_link(function):
    assert function("B", ONE, ONE, gain_db=-20).received_tap_powers.sum() == pytest.approx(0.01)
