"""Steps 5 to 12 of TR 38.901, its calibration, and its links on the other routes."""

import numpy as np
import pytest

import chanfw as cf
from chanfw.testing import laws
from chanfw_example import ClusterSum
from chanfw_standards import (
    InF,
    Panel,
    SectorPattern,
    Subarray,
    UMa,
    UMi,
    calibration,
    cdl_rays,
    geometry_sinr_db,
    hexagonal_layout,
)

from answers import assert_close, assert_mean, direction, vec

ONE = cf.ULA(1)
OFFSETS = np.outer(
    [0.0447, 0.1413, 0.2492, 0.3715, 0.5129, 0.6797, 0.8844, 1.1481, 1.5195, 2.1551], [1, -1]
).ravel()
SUBCLUSTERS = {0: np.r_[0:8, 18, 19], 1.28: np.r_[8:12, 16, 17], 2.56: np.r_[12:16]}
LAYOUT = cf.Layout(
    cf.Nodes(Panel(1, 2), [[0, 0, 10]] * 2, [30, 150], 9),
    cf.Nodes(
        Panel(1, 1, "vh", pattern=None, roll_deg=20),
        [[40, 60, 1.5], [-70, 9, 1.5]],
        [10, 200],
        0,
        (3, -20, 0),
    ),
    3.5e9,
)
PROPAGATION = UMi(los=[True, False], k_factor_db=2)


def rays_of(drawn, user):
    """Yield the power, the delay and the four lists of angles of each cluster and sub-cluster."""
    power, sight = drawn.powers[0, user], drawn.los[0, user]
    distance = LAYOUT.horizontal_m[0, user] / 1000
    mean = max(-0.21, 0.83 - 14.8 * distance + 0.085) if sight else max(-0.5, 0.2 - 3.1 * distance)
    spreads = (3, 17, 3 / 8 * 10**mean, 7) if sight else (10, 22, 3 / 8 * 10**mean, 7)
    centres = np.array([getattr(drawn, f"{n}_deg")[0, user] for n in ("aod", "aoa", "zod", "zoa")])
    for index in np.flatnonzero(power):
        parts = SUBCLUSTERS if power[index] >= np.sort(power)[-2] else {0: np.r_[:20]}
        for later, rays in parts.items():
            delay = drawn.delays_s[0, user, index] + later * (5e-9 if sight else 11e-9)
            yield (
                power[index] * len(rays) / 20,
                delay,
                centres[:, index, None] + np.outer(spreads, OFFSETS[rays]),
            )


def by_the_standard(drawn, station, user, lag_s, offset_hz):
    """Return E[h h'ᴴ] of (7.5-22) and (7.5-30) over the phases, the XPRs and the pairings."""
    tx = cf.Turned(LAYOUT.stations.array, LAYOUT.stations.bearing_deg[station], 9)
    rx = cf.Turned(LAYOUT.users.array, LAYOUT.users.bearing_deg[user])
    velocity = LAYOUT.users.velocity_mps[user] * 3.5e9 / cf.SPEED_OF_LIGHT
    leak = np.exp((3 * np.log(10) / 10) ** 2 / 2) * 10 ** (-(9 if drawn.los[0, user] else 8) / 10)

    def products(array, azimuths, zeniths, moving):
        around, up = (own.ravel() for own in np.meshgrid(azimuths, 90 - zeniths))
        turning = np.exp(
            -2j * np.pi * lag_s * moving * velocity @ direction(*np.radians([around, up]))
        )
        field = array.field(around, up)
        return np.einsum("k,kip,kjp->pij", turning / len(up), field, field.conj())

    total = 0
    for power, delay, (aod, aoa, zod, zoa) in rays_of(drawn, user):
        sent, heard = products(tx, aod, zod, 0), products(rx, aoa, zoa, 1)
        both = sum(
            (1 if p == q else leak) * np.kron(sent[q], heard[p]) for p, q in np.ndindex(2, 2)
        )
        total = total + power * both * np.exp(2j * np.pi * offset_hz * delay)
    x, y, z = LAYOUT.offset_m[station, user]
    around, up = np.degrees(np.arctan2([y, z], [x, np.hypot(x, y)]))
    direct = vec(
        rx.field(around - 180, -up).reshape(-1, 2) * [1, -1] @ tx.field(around, up).reshape(-1, 2).T
    )
    shift = -velocity @ LAYOUT.offset_m[station, user] / LAYOUT.distance_m[station, user]
    factor = 10 ** (drawn.k_factor_db[station, user] / 10)
    total = total + factor * np.outer(direct, direct.conj()) * np.exp(-2j * np.pi * shift * lag_s)
    return total / (1 + factor)


@pytest.mark.parametrize("way", ["downlink", "uplink"])
def test_covariances_and_draws_are_those_of_the_standard_s_sum(way):
    network = LAYOUT.network(PROPAGATION, 1, way)
    response = cdl_rays().realize(network, size=1500, rng=1).frequency_response([0, 4e-3], [0, 9e6])
    order = np.arange(8) if way == "downlink" else np.arange(8).reshape(2, 4).T.ravel()
    stack, losses_db = cdl_rays().covariance(network.links), cf.coupling_loss_db(network)
    for index, pair in enumerate(np.ndindex(2, 2)):
        gain, link = 10 ** (network.gain_db[pair] / 10), network.link(*pair)
        now, later, apart = (
            by_the_standard(network.drawn, *pair, *own) for own in ((0, 0), (4e-3, 0), (4e-3, 9e6))
        )
        assert_close(stack[index][np.ix_(order, order)] / gain, now, 1e-9)
        assert_close(cdl_rays().covariance(link, 4e-3)[np.ix_(order, order)] / gain, later, 1e-9)
        assert losses_db[pair] == pytest.approx(-10 * np.log10(gain * now.trace().real / 8))
        h = vec(response[..., *network.place(*pair)])[..., order] / gain**0.5
        assert_mean(h[:, 0, 0, :, None] * h[:, 1, 1, None].conj(), apart)
    assert_close(cf.coupling_loss_db(network, exact=False), losses_db, 0.5)


def test_the_direct_wave_has_the_phase_of_its_distance():
    layout = cf.Layout(cf.Nodes(ONE, [[0, 0, 25]]), cf.Nodes(ONE, [[100, 31, 1.5]]), 2e9)
    network = layout.network(UMa(los=True, k_factor_db=50), 1)
    expected = 10 ** (network.gain_db / 20) * np.exp(
        -2j * np.pi * layout.distance_m * 2e9 / cf.SPEED_OF_LIGHT
    )
    assert_close(cdl_rays().sample(network, 1, rng=1)[0] / expected, 1, 0.02)


@pytest.mark.parametrize("los", [True, False])
def test_clusters_have_the_spread_of_delay_that_was_asked_for_about_the_right_directions(los):
    places = cf.random_positions(1500, 20, 1.5, around_m=[[200, 200, 0]], rng=1)
    layout = cf.Layout(cf.Nodes(ONE, [[0, 0, 25]]), cf.Nodes(ONE, places))
    drawn = layout.network(UMa(los=los, delay_spread_s=1e-7), 1).drawn
    powers = drawn.powers[0] / (1 + 10 ** (drawn.k_factor_db.T / 10))
    first, second = ((powers * drawn.delays_s[0] ** n).sum(axis=1) for n in (1, 2))
    assert np.median(np.sqrt(second - first**2)) == pytest.approx(1e-7, rel=0.1)
    assert drawn.powers.shape[2] == (12 if los else 20) and not drawn.delays_s[..., 0].any()
    assert (
        np.where(drawn.powers, drawn.powers, 1).min(axis=2) >= drawn.powers.max(axis=2) / 316.3
    ).all()
    log = np.log10(6)
    offset = (
        7.66 * log
        - 5.96
        - 10 ** ((0.208 * log - 0.782) * np.log10(layout.horizontal_m) + 2.03 - 0.13 * log)
    )
    centres = {
        "aod": layout.departure_deg,
        "aoa": layout.arrival_deg,
        "zod": 90 - layout.departure_elevation_deg + offset * (not los),
        "zoa": 90 - layout.arrival_elevation_deg,
    }
    for name, centre in centres.items():
        away = np.sin(np.radians(getattr(drawn, f"{name}_deg")[0, :, 0] - centre[0]))
        assert_mean(abs(away) if los else away, 0, 1e-9)


def test_a_subarray_is_the_weighted_sum_of_its_elements():
    around, up = np.random.default_rng(1).uniform(-1.5, 1.5, (2, 50)) * [[2], [1]]
    panel = Panel(4, 3, "vertical", spacing=0.6, vertical_spacing=1.3)
    weights = np.exp(2j * np.pi * panel.positions[:, 2] * np.sin(np.radians(12))) / 12**0.5
    expected = weights @ np.exp(2j * np.pi * panel.positions @ direction(around, up))
    found = Subarray(4, 3, 12, spacing=0.6, vertical_spacing=1.3).amplitude(around, up)
    assert_close(found, expected * SectorPattern().amplitude(around, up))


def test_geometry_sinr():
    losses_db = [[100, 90], [103, 70], [106, 90]]
    expected = [1e-10 / (10**-10.3 + 10**-10.6 + 1e-11), 1e-7 / (2e-9 + 1e-11)]
    assert_close(geometry_sinr_db(losses_db, 110), 10 * np.log10(expected))
    with pytest.raises(cf.ChanfwError, match="Give snr_db"):
        geometry_sinr_db([[100, 90]])


def assert_percentiles(values, curve, gaps, percents=calibration.PERCENTS, errors=5):
    """Each percentile is within the gaps of the curve's, but for some errors of its rank."""
    error = errors * np.sqrt(percents * (100 - percents) / len(values))
    low, high = np.percentile(values, np.clip([percents - error, percents + error], 0, 100))
    assert (low <= curve + gaps[1]).all() and (high >= curve + gaps[0]).all()


@pytest.mark.parametrize(("name", "ghz"), [("UMa", 6), ("UMi", 30), ("InH", 70)])
def test_the_large_scale_calibration(name, ghz):
    """The gaps are those of an independent program with the same tables."""
    ours, theirs = (
        calibration.simulated("large-scale", name, ghz, 3),
        calibration.published("large-scale", name, ghz),
    )
    loss, sir = ((-0.2, 0.2), (-0.2, 0.2)) if name == "InH" else ((-1.6, 0), (-0.4, 0.4))
    assert_percentiles(ours["coupling_loss_db"], theirs["coupling_loss_db"], loss)
    assert_percentiles(ours["sir_db"], theirs["sir_db"], sir)


@pytest.mark.parametrize(
    ("name", "medians"),
    [("UMa", [195, 20.8, 1.90, 60.5, 11.4]), ("UMi", [151, 20.4, 0.85, 56.5, 9.2])],
)
@pytest.mark.long
def test_the_full_calibration(name, medians):
    """The medians are those of an independent program with the tables of V16.1."""
    ours, theirs = (
        calibration.simulated("config-1", name, 6, 1),
        calibration.published("config-1", name, 6),
    )
    assert_percentiles(ours["coupling_loss_db"], theirs["coupling_loss_db"], (-2.7, 0.1))
    assert_percentiles(ours["sir_db"], theirs["sir_db"], (-1, 1))
    spreads = ("delay_spread_ns", "asd_deg", "zsd_deg", "asa_deg", "zsa_deg")
    for own, median in zip(spreads, medians, strict=True):
        assert_percentiles(ours[own] / median, 1, (-0.1, 0.1), np.array([50]), errors=2)


def test_the_calibration_s_command(tmp_path, capsys):
    options = ["--setup", "config-2", "--scenario", "InH", "--drops", "1", "--plot"]
    assert calibration.main([*options, str(tmp_path / "a.png")]) == 0
    assert "largest eigenvalue" in capsys.readouterr().out
    assert [path.name for path in tmp_path.iterdir()] == ["a.png"]
    assert calibration.main([*options, str(tmp_path / "no" / "a.png")]) == 2
    assert calibration.main(["--ghz", "5"]) == 2 and "Known: 30, 6" in capsys.readouterr().err


@pytest.mark.parametrize(("model", "user"), [(cdl_rays(), 0), (cf.Kronecker(), 1)])
@pytest.mark.long
def test_a_link_keeps_the_laws(model, user):
    link = LAYOUT.network(PROPAGATION, 1).link(1, user)
    link = link.replace(clusters=link.clusters[np.r_[0, 1, -2, -1]], gain_db=-3)
    assert laws.hold(model, link) == []


def test_models_are_compared_and_the_version_is_saved(tmp_path):
    layout = hexagonal_layout(cf.ULA(3), ONE, 3.5e9, "UMi", 1, 1, rng=1)
    models = {"rays": cdl_rays(), "k": cf.Kronecker(), "v": cf.Virtual(), "plugin": ClusterSum()}
    error = cf.EstimationError(110, pilots=2, serving="strongest")
    study = cf.Scenario(layout.network(UMi(), 1), models=models, metrics={"error": error})
    results = study.run(20, rng=1)
    assert results.value(model="plugin") == pytest.approx(results.value(model="rays"))
    assert results.value(model="v") != pytest.approx(results.value(model="rays"))
    results.save(tmp_path / "a.json")
    assert '"version": "19"' in (tmp_path / "a.json").read_text()
    assert cf.Results.load(tmp_path / "a.json").scenario.run().rows == results.rows


def test_a_scenario_file_sweeps_the_model_and_resumes(tmp_path):
    (tmp_path / "a.toml").write_text("""
        [link]
        type = "layout-network"
        rng = 1
        propagation = { type = "inf", kind = "DH", los = false, asd_deg = 20 }
        [link.layout]
        type = "hall-layout"
        scenario = "InF-DH"
        station_array = { type = "ula", size = 2 }
        user_array = { type = "ula", size = 1 }
        carrier_hz = 3.5e9
        users = 2
        rng = 1
        [models]
        rays = { type = "cdl-rays" }
        [metrics]
        rate = { type = "spectral-efficiency", snr_db = 80, serving = "strongest" }
        [sweep]
        "propagation.kind" = ["DH", "SH"]
    """)
    study = cf.Scenario.load(tmp_path / "a.toml")
    first, again = (study.run(4, rng=1, checkpoint=tmp_path / "b.json") for _ in range(2))
    assert first.rows == again.rows
    other = study.link.replace(propagation=InF("SH", los=False, asd_deg=20))
    alone = cf.Scenario(other, models=study.models, metrics=study.metrics).run(4, rng=1)
    assert first.value()[1] == pytest.approx(alone.value())
