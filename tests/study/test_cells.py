"""Cells and drops in sweeps, files and checkpoints."""

import numpy as np
import pytest

import chanfw as cf
from chanfw.cli import main

from answers import BARE, SIGMAS, assert_close, assert_mean
from specimens import Power

PHONE = cf.ULA(1)
CELL = cf.Cell([cf.Link(PHONE, cf.ULA(4), arrival=cf.Laplacian(a, 10)) for a in (-20, 30)])
ERROR = cf.EstimationError(0, [0, 1], estimator="least-squares")
FILE = """
seed = 1
trials = 50
[link]
type = "cell"
[[link.links]]
tx = { type = "ula", size = 1 }
rx = { type = "ula", size = 4 }
[[link.links]]
tx = { type = "ula", size = 1 }
rx = { type = "ula", size = 4 }
gain_db = -10
[models]
iid = { type = "iid" }
[metrics]
error = { type = "estimation-error", snr_db = 0, pilots = [0, 1], assume = { type = "iid" } }
[sweep]
"links[0].gain_db" = [0, 10]
"""


def drop(rng, users=2):
    gains = 10 * np.log10(rng.uniform(0.5, 3.5, users))
    return cf.Cell([cf.Link(PHONE, PHONE, gain_db=gain) for gain in gains])


def study(link, **metrics):
    return cf.Scenario(link, models={"model": cf.Kronecker()}, metrics=metrics)


@pytest.mark.parametrize(
    ("path", "expected"),
    [("links.1.gain_db", [0.5, 0.05]), ("links.*.gain_db", [0.05] * 2), ("gain_db", [0.05] * 2)],
)
def test_a_sweep_of_one_user_or_of_all(path, expected):
    users = study(CELL, error=ERROR).sweep({path: [0, 10]}).run().users()
    assert_close(users, [[0.5, 0.5], expected])


def test_the_shared_array_and_all_spectra_are_swept_by_their_short_paths():
    rate = cf.SpectralEfficiency(0, "maximum-ratio", bound="hardening")
    swept = study(CELL, rate=rate).sweep({"rx.size": [2, 8], "arrival.spread_deg": [1, 5]}).run()
    links = [cf.Link(PHONE, cf.ULA(8), arrival=cf.Laplacian(a, 1)) for a in (-20, 30)]
    assert_close(swept.value()[1, 0], study(cf.Cell(links), rate=rate).run().value())
    with pytest.raises(cf.ChanfwError, match=r"links\[1\].rx"):
        study(CELL, rate=rate).sweep({"links.1.rx.size": [2]}).run()


def test_a_scenario_file_and_its_saved_results(tmp_path):
    (path := tmp_path / "cell.toml").write_text(FILE)
    assert main(["run", str(path), "-o", str(tmp_path / "cell.json")]) == 0
    loaded = cf.Results.load(tmp_path / "cell.json")
    assert_close(loaded.users(), [[1 / 3, 1 / 1.2], [1 / 21, 1 / 1.2]])
    assert loaded.scenario.run().rows == loaded.rows
    lines = loaded.plot_cdf(over="users").axes[0].lines
    assert_close([line.get_xdata()[1:] for line in lines], loaded.users())
    with pytest.raises(cf.ChanfwError, match="no values for single users"):
        study(CELL, power=Power()).run(10).plot_cdf(over="users")


def test_the_error_bar_holds_the_drops():
    results = study(drop, power=Power(), error=ERROR).run(500, drops=200, rng=1)
    assert_close(results.value(metric="power"), 2, SIGMAS * (error := (0.75 / 400) ** 0.5))
    assert results.stderr(metric="power") == pytest.approx(error, rel=0.2)
    assert_mean(results.users(metric="error"), np.log(7) / 6)
    assert results.users(metric="error").shape == (400,)
    assert [(row["route"], row["trials"]) for row in results.details] == [
        ("monte-carlo", 100_000),
        ("monte-carlo", 0),
    ]
    assert "over 200 drops" in repr(results)


def test_drops_fade_independently_even_with_one_trial_each():
    results = study(lambda rng: cf.Link(PHONE, PHONE), power=Power()).run(1, drops=300, rng=1)
    assert results.stderr() == pytest.approx(300**-0.5, rel=0.3)
    assert_close(results.value(), 1, SIGMAS * results.stderr())


def test_drops_without_an_event_count_as_none_and_not_as_their_bound():
    def link(rng):
        return BARE.replace(gain_db=-60 if rng.random() < 0.25 else 30)

    metrics = {"some": cf.OutageProbability(0, 1), "none": cf.OutageProbability(90, 1)}
    some, none = study(link, **metrics).run(5, drops=100, rng=1).details
    assert_close(some["value"], 0.25, SIGMAS * (0.25 * 0.75 / 100) ** 0.5)
    assert (none["route"], round(none["value"], 2)) == ("upper bound", 0.03)


def test_all_points_see_the_same_drops_and_saved_results_repeat(tmp_path):
    error = ERROR.replace(pilots="orthogonal")
    results = (
        study(drop, error=error, capacity=cf.Capacity(0))
        .sweep({"users": [1, 2], "snr_db": [0, 10]})
        .run(20, drops=3)
    )
    users = results.users(metric="error")
    assert_close(users[0, 0, :3], 2 * users[1, 0, ::2])
    assert_close(users[1, 0], 10 * users[1, 1])
    assert np.isnan(users[0, :, 3:]).all()
    results.save(tmp_path / "drops.json")
    loaded = cf.Results.load(tmp_path / "drops.json")
    assert loaded.scenario.run().rows == results.scenario.run().rows == results.rows
    with pytest.raises(cf.ChanfwError, match="the links of 3 drops were saved"):
        loaded.scenario.run(drops=4)


def test_a_registered_function_drops_users_in_a_file(tmp_path):
    registry = cf.Registry(plugins=False)
    registry.add("drop", drop, makes=cf.Cell)
    text = (
        'drops = 4\nseed = 1\n[link]\ntype = "drop"\n'
        + FILE[FILE.index("[models]") : FILE.index("[sweep]")]
    )
    (tmp_path / "drops.toml").write_text(text)
    results = cf.Scenario.load(tmp_path / "drops.toml", registry=registry).run()
    expected = study(drop, error=cf.EstimationError(0, [0, 1])).run(drops=4, rng=1)
    assert_close(results.users(), expected.users())
    results.save(tmp_path / "drops.json")
    assert (
        cf.Results.load(tmp_path / "drops.json", registry=registry)
        .scenario.run(drops=9)
        .users()
        .size
        == 18
    )


@pytest.mark.parametrize("size", [1, 32], ids=["by tasks", "by batches"])
def test_a_checkpoint_resumes_drops_with_its_own_seed(tmp_path, size, monkeypatch):
    monkeypatch.setenv("CHANFW_THREADS", "2")
    drops = 30
    calls, plain = [], cf.Draws.capacity

    def counted(draws, snr_db):
        calls.append(draws.size)
        if len(calls) == 25:
            raise KeyboardInterrupt
        return plain(draws, snr_db)

    monkeypatch.setattr(cf.Draws, "capacity", counted)
    own = study(
        lambda rng: drop(rng).replace(rx=cf.ULA(size)),
        capacity=cf.Capacity(0),
        rate=cf.SpectralEfficiency(0, pilots=[0, 0]),
    )
    with pytest.raises(cf.Interrupted):
        own.run(20, drops=drops, checkpoint=tmp_path / "drops")
    before = len(calls)
    resumed = own.run(20, drops=drops, checkpoint=tmp_path / "drops")
    assert len(calls) - before < drops
    whole = own.run(20, drops=drops, rng=resumed.seed)
    assert resumed.rows == whole.rows
    assert_close(resumed.users(metric="rate"), whole.users(metric="rate"), 0)


def test_a_tolerance_that_needs_more_drops_says_so():
    with pytest.warns(cf.ChanfwWarning, match="Raise drops"):
        study(drop, power=Power()).run(drops=4, tolerance=0.05, rng=1)


@pytest.mark.parametrize(
    ("scenario", "drops", "message"),
    [
        (study(CELL, power=Power()), 5, "not drawn at random"),
        (study(drop, power=Power()), None, "needs 'rng'. Give run.. a number of drops"),
        (study(drop, power=Power()), 1, "drops is 1"),
        (study(drop, power=Power()).sweep({"users": [1, 2]}), 60_000, "the limit is 100,000"),
        (study(drop, power=Power()).sweep({"rng": [1, 2]}), 2, "Leave one of them out"),
        (
            study(lambda rng: drop(rng, rng.integers(2, 4)), error=ERROR),
            9,
            r"Drop \d: .*pilots has 2",
        ),
    ],
)
def test_bad_drops(scenario, drops, message):
    with pytest.raises(cf.ChanfwError, match=message):
        scenario.run(10, drops=drops, rng=1)
