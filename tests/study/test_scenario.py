import importlib
import pickle
import sys

import numpy as np
import pytest

import chanfw as cf

from answers import ARRIVAL, BARE, LINK, run
from specimens import Corner, Phases, Power, Returns, Shape

STUDY = cf.Scenario(LINK).compare(exact=cf.Kronecker()).measure(c=cf.Capacity(10))


def test_a_scenario_is_immutable_and_picklable():
    more = STUDY.compare(rays=cf.Rays(3)).sweep({"rx.radius": [1, 2]})
    assert list(STUDY.models) == ["exact"] and pickle.loads(pickle.dumps(more)) == more != STUDY
    with pytest.raises(TypeError):
        STUDY.models["other"] = cf.Rays()


def test_adding_a_model_metric_or_point_changes_no_other_number():
    alone = STUDY.sweep({"arrival.spread_deg": [5]}).run(20_000, rng=1).rows[0]
    more = (
        cf.Scenario(LINK)
        .compare(rays=cf.Rays(2), exact=cf.Kronecker())
        .measure(p=Power(), c=cf.Capacity(10))
    )
    assert alone in more.sweep({"arrival.spread_deg": [9, 5]}).run(20_000, rng=1).rows
    assert list(alone) == ["arrival.spread_deg", "model", "metric", "value", "stderr"]


def test_all_metrics_see_the_same_draws():
    rate = run(LINK, cf.OutageCapacity(10, 0.25), trials=1000).value()
    assert run(LINK, cf.OutageProbability(10, rate), trials=1000).value() == 0.25


def test_the_seed_of_an_unseeded_run_repeats_it():
    results = STUDY.run(100)
    assert results.rows == STUDY.run(100, rng=results.seed).rows != STUDY.run(100).rows


def test_threads_change_nothing(monkeypatch):
    found = []
    for threads in ("1", "5"):
        monkeypatch.setenv("CHANFW_THREADS", threads)
        found.append(STUDY.measure(o=cf.OutageCapacity(10, 0.1)).run(70_000, rng=1).rows)
    assert found[0] == found[1]


def direct(link, snr_db=10, model=None):
    return (
        cf.Scenario(link)
        .compare(exact=model or cf.Kronecker())
        .measure(c=cf.Capacity(snr_db))
        .run(50, rng=1)
        .value()
    )


def test_grids_over_the_link_a_model_and_a_metric():
    study = STUDY.compare(exact=cf.Rays(1)).sweep(
        {"tx.size": np.array([1, 3]), "exact.count": [2, 4, 6], "snr_db": range(2)}
    )
    values = study.run(50, rng=1).value()
    assert values.shape == (2, 3, 2)
    assert values[1, 2, 1] == direct(LINK.replace(tx=cf.ULA(3, 0.7)), 1, cf.Rays(6))


def test_tied_sweeps_and_link_functions():
    def link(angle, spread=4):
        return BARE.replace(
            clusters=[cf.Cluster(arrival=cf.Laplacian(sign * angle, spread)) for sign in (1, -1)]
        )

    expected = [direct(link(10)), direct(link(40))]
    by_function = cf.Scenario(link, models=STUDY.models, metrics=STUDY.metrics)
    assert by_function.sweep({"angle": [10, 40]}).run(50, rng=1).value().tolist() == expected
    paths = {"clusters.0.arrival.mean_deg": [10, 40], "clusters[1].arrival.mean_deg": [-10, -40]}
    tied = cf.Scenario(link(0), models=STUDY.models, metrics=STUDY.metrics).sweep(paths, tied=True)
    assert tied.run(50, rng=1).value().tolist() == expected
    both = STUDY.sweep({("arrival.spread_deg", "departure.spread_deg"): [3]}).run(50, rng=1).value()
    assert both == direct(LINK.replace(arrival=cf.Laplacian(35, 3), departure=cf.Gaussian(-50, 3)))


def test_minimal_components_work_in_sweeps_with_every_generator():
    link = cf.Link(tx=Corner(), rx=Corner(), arrival=Shape("kink"))
    models = {
        m.__class__.__name__: m
        for m in (cf.Rays(9), cf.Kronecker(), cf.Virtual(), cf.Weichselberger(), cf.AbdiKaveh(3))
    }
    results = (
        cf.Scenario(link)
        .compare(**models)
        .measure(power=Power())
        .sweep({"rx.side": [0.1, 1]})
        .run(3000, rng=1)
    )
    assert (
        all(abs(row["value"] - 1) < 5 * row["stderr"] for row in results.rows)
        and len(results.rows) == 10
    )
    swept = (
        cf.Scenario(BARE)
        .compare(own=Phases())
        .measure(c=cf.Capacity(10))
        .sweep({"own.step": [0, 1]})
    )
    assert len(set(swept.run(100, rng=1).value())) == 2


def test_one_failing_point_is_reported_and_loses_no_other():
    study = (
        cf.Scenario(BARE)
        .compare(m=Returns())
        .measure(p=Power())
        .sweep({"m.what": ["fine", "raise", "nan", "slow"]})
    )
    with pytest.warns(
        cf.ChanfwWarning, match="2 of the sweep points failed.*m.what = 'raise'.*no luck"
    ):
        results = study.run(100, rng=1)
    assert np.isnan(results.value()).tolist() == [False, True, True, False]
    assert [failure["m.what"] for failure in results.failures] == ["raise", "nan"]
    assert "Returns.draw returned NaN" in repr(results)


def test_a_metric_s_wrong_answer_names_its_class():
    class Whole(cf.Metric):
        def per_trial(self, channels):
            return abs(channels)

    with pytest.raises(cf.ContractError, match=r"Whole.per_trial returned shape \(10, 3, 2\)"):
        run(BARE, Whole(), trials=10)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: STUDY.sweep({"arrival.spred_deg": [1]}).run(), "Did you mean 'spread_deg'"),
        (lambda: STUDY.sweep({"arrival.spread_deg": [1, -2]}).run(), "spread_deg is -2"),
        (lambda: STUDY.sweep({"rx.radius": []}), "empty"),
        (lambda: STUDY.sweep({"rx.radius": [1, 2], "tx.size": [1]}, tied=True), "equally many"),
        (
            lambda: STUDY.sweep({"rx.radius": range(10**4), "tx.spacing": range(10**4)}),
            "limit is 100,000",
        ),
        (lambda: STUDY.measure(d=cf.CovarianceDistance("exat")).run(), "Did you mean 'exact'"),
        (lambda: STUDY.run(0), "trials is 0"),
        (lambda: STUDY.run(executor=4), "executor is 4"),
        (lambda: STUDY.compare(rays=cf.Rays), "the class itself"),
        (lambda: cf.Scenario(LINK).run(), "no models"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(cf.ChanfwError, match=message):
        call()


@pytest.mark.parametrize("terminal", [True, False])
def test_a_progress_bar_only_on_a_terminal(monkeypatch, capsys, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    importlib.import_module("ipykernel")  # which does not make this a notebook
    STUDY.run(100)
    assert ("trials" in capsys.readouterr().err) is terminal


def test_design_questions():
    limit, grid = 0.3, np.arange(0, 6, 0.01)
    spectrum = cf.Mixture([cf.Gaussian(30, 5), cf.Gaussian(-30, 5)])
    under = abs(cf.pair_correlation(spectrum, grid)) <= limit
    assert cf.smallest_spacing(spectrum, limit) == pytest.approx(grid[under][0], abs=0.01)
    assert cf.smallest_spacing(spectrum, limit, lasting=True, largest=6) == pytest.approx(
        grid[~under][-1], abs=0.01
    )
    with pytest.raises(cf.ChanfwError, match="not under 0.5"):
        cf.smallest_spacing(cf.Laplacian(0, 0), 0.5, largest=2)
    facing = cf.Scenario(BARE.replace(arrival=ARRIVAL), models=STUDY.models, metrics=STUDY.metrics)
    assert cf.maximise(
        facing, "rx.rotation_deg", -40, 90, points=14, rng=1
    ).parameter == pytest.approx(35, abs=1)
