"""Networks in sweeps, drops, files and checkpoints, and the percentiles of their users."""

import shutil
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import chanfw as cf
from chanfw.cli import main
from chanfw.results.percentiles import user_quantiles

from answers import SIGMAS, assert_close

STORED, ONE = Path(__file__).parent / "stored", cf.ULA(1)
LAYOUT = cf.Layout(
    cf.Nodes(cf.ULA(2), [[0, 0, 10], [100, 0, 10]], bearing_deg=[0, 180]),
    cf.Nodes(ONE, [[20, 5, 1], [70, -30, 1], [50, 40, 1]]),
    wrap_m=cf.rectangular_wrap(200),
)
PROPAGATION = cf.LocalScattering(-30, 3.5, 15, shadowing_db=4, decorrelation_m=9)
NETWORK = LAYOUT.network(PROPAGATION, rng=3)
LARGER = LAYOUT.replace(stations=LAYOUT.stations.replace(array=cf.ULA(5))).network(PROPAGATION, 3)
RATE = cf.SpectralEfficiency(100, pilots=2, serving=[[1, 0, 1], [0, 1, 1]], powers_db=[0, -1, 2])


def study(link, metric=RATE):
    return cf.Scenario(link, models={"model": cf.Kronecker()}, metrics={"rate": metric})


def drop(rng, users=3):
    places = cf.random_positions(users, 200, rng=rng)
    return LAYOUT.replace(users=cf.Nodes(ONE, places)).network(PROPAGATION, rng)


@pytest.mark.parametrize(
    ("path", "value", "changed"),
    [
        ("propagation.exponent", 3, LAYOUT.network(PROPAGATION.replace(exponent=3), 3)),
        ("propagation", cf.FreeSpace(), LAYOUT.network(cf.FreeSpace())),
        ("direction", "downlink", NETWORK.reversed()),
        ("layout.stations.array.size", 5, LARGER),
        ("rx.size", 5, LARGER),
        ("rx", cf.ULA(5), NETWORK.replace(rx=cf.ULA(5))),
        ("gain_db", -90, cf.Network([[a.replace(gain_db=-90) for a in r] for r in NETWORK.rows])),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_sweep_is_the_changed_network(path, value, changed):
    swept = study(NETWORK).sweep({path: [value]}).run(50, rng=1)
    assert_close(swept.users()[0], study(changed).run(50, rng=1).users(), 1e-5)


@pytest.mark.parametrize(
    "link",
    [NETWORK, cf.Network(NETWORK.rows, "uplink").reversed(), drop],
    ids=["layout", "rows", "drops"],
)
def test_saved_results_repeat_and_so_do_checkpoints(link, tmp_path):
    options = {"drops": 3} if link is drop else {}
    results = study(link).run(30, rng=1, **options)
    results.save(tmp_path / "a.json")
    loaded = cf.Results.load(tmp_path / "a.json")
    assert loaded.rows == results.rows == loaded.scenario.run().rows
    assert_close(loaded.users(), results.users(), 0)
    for _ in range(2):
        again = study(link).run(30, rng=1, checkpoint=tmp_path / "b.json", **options)
        assert again.rows == results.rows


def test_the_carrier_changes_the_path_loss_and_an_end_follows_the_direction():
    free = LAYOUT.network(cf.FreeSpace())
    assert_close(free.replace(carrier_hz=35e9).gain_db, free.gain_db - 20)
    both = {"carrier_hz": [3.5e9, 35e9], "snr_db": [100, 120]}
    alike = study(free, cf.EstimationError(0, 2)).sweep(both, tied=True).run().value()
    assert alike[0] == pytest.approx(alike[1])
    swept = study(NETWORK).sweep({"direction": ["downlink"], "tx.size": [5]}).run(50, rng=1)
    assert_close(swept.users()[0, 0], study(LARGER.reversed()).run(50, rng=1).users())


def test_local_processing_in_worker_processes():
    local = study(drop, RATE.replace(processing="local"))
    with ProcessPoolExecutor(1) as pool:
        assert (
            local.run(99, rng=1, drops=2, executor=pool).rows == local.run(99, rng=1, drops=2).rows
        )


def test_a_stored_scenario_file_and_its_results(tmp_path):
    """Never write the stored files again."""
    results = cf.Results.load(STORED / "network-results-1.json")
    assert main(["run", str(STORED / "network-1.toml"), "-o", str(tmp_path / "a.json")]) == 0
    checkpoint = shutil.copy(STORED / "network-checkpoint-1.json", tmp_path)
    resumed = cf.Scenario.load(STORED / "network-1.toml").run(checkpoint=checkpoint)
    for again in (cf.Results.load(tmp_path / "a.json"), results.scenario.run(), resumed):
        assert_close(again.value(), results.value(), 1e-4)
    assert results.scenario.link.layout == LAYOUT


def test_percentiles_and_their_band(tmp_path):
    results = study(drop, RATE.replace(serving=None, powers_db=None, pilots=None))
    results = results.sweep({"users": [2, 4]}).run(5, drops=12, rng=1)
    value, error = results.percentile(25)
    assert_close(value, np.nanpercentile(results.users(), 25, axis=1))
    assert ((error > 0) & (error < value)).all()
    assert len(results.plot_cdf(over="users").axes[0].collections) == 2
    assert study(NETWORK).run(20, rng=1).percentile(50)[1] == np.inf
    with pytest.raises(cf.ChanfwError, match="percent is 101"):
        results.percentile(101)


def test_a_percentile_s_error_knows_that_the_users_of_a_drop_are_alike():
    rng, served, runs = np.random.default_rng(1), np.tile(np.arange(20), 15), 100
    values = rng.normal(0, 0.8, (runs, 15, 1)) + rng.normal(0, 0.6, (runs, 15, 20))
    found, errors = np.array(
        [user_quantiles(own.ravel(), served, np.array([0.1])) for own in values]
    )[..., 0].T
    held = (abs(found - stats.norm.ppf(0.1)) < 1.96 * errors).mean()
    assert_close(held, 0.95, SIGMAS * (0.95 * 0.05 / runs) ** 0.5)
    assert errors.mean() == pytest.approx(found.std(), rel=SIGMAS * (2 * runs) ** -0.5)


def test_the_map_shows_who_serves_whom(tmp_path):
    layout = LAYOUT.replace(users=cf.Nodes(ONE, [[20, 5, 1], [-90, 0, 1]]))
    axes = cf.plot_layout(layout, tmp_path / "map.png", serving=np.eye(2)).axes[0]
    assert_close(axes.collections[0].get_segments(), [[[20, 5], [0, 0]], [[-90, 0], [-100, 0]]])
    with pytest.raises(cf.ChanfwError, match="2 stations and 3 users"):
        cf.plot_layout(LAYOUT, serving=np.eye(2))
