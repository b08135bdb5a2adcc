"""The tables of tests/reference/multiuser_*.csv, which follow Björnson, Hoydis and Sanguinetti."""

import runpy

import numpy as np
import pytest

import chanfw as cf

from answers import ROOT, SIGMAS, assert_close, reference

SCHEMES = {
    "mr": "maximum-ratio",
    "mr-mean": "mean-maximum-ratio",
    "zf": "zero-forcing",
    "rzf": "regularised-zero-forcing",
    "m-mmse": "mmse",
    "s-mmse": "single-cell-mmse",
}
ESTIMATORS = {"mmse": "mmse", "ew-mmse": "element-wise", "ls": "least-squares"}
CASES = {
    "perfect": {"pilots": None},
    "orthogonal": {"pilots": "orthogonal"},
    "shared": {"pilots": [0, 1, 0, 1]},
    "neighbour": {"pilots": [0, 1, 0, 1], "served": [0, 1]},
}


def table(name):
    return reference(f"multiuser_{name}.csv")


def run(cell, metric, trials=20_000):
    return cf.Scenario(cell).compare(model=cf.Kronecker()).measure(it=metric).run(trials, rng=1)


def user(size, spectrum, gain_db=0, uplink=True):
    if uplink:
        return cf.Link(tx=cf.ULA(1), rx=cf.ULA(size), arrival=spectrum, gain_db=gain_db)
    return cf.Link(tx=cf.ULA(size), rx=cf.ULA(1), departure=spectrum, gain_db=gain_db)


@pytest.mark.parametrize("row", table("small_cell"), ids=lambda row: "-".join([*row.values()][:3]))
def test_the_small_cell(row):
    uplink, options = not row["quantity"].startswith("downlink"), CASES[row["case"]]
    means = enumerate((-30, 20, -10, 45))
    links = [user(16, cf.Laplacian(mean, 10), -3 * i, uplink) for i, mean in means]
    cell = cf.Cell(links, "uplink" if uplink else "downlink")
    if row["quantity"] == "nmse":
        metric = cf.EstimationError(5, user=1, estimator=ESTIMATORS[row["scheme"]], **options)
    else:
        bound = "hardening" if row["quantity"].endswith(("uatf", "hardening")) else "instantaneous"
        metric = cf.SpectralEfficiency(5, SCHEMES[row["scheme"]], user=1, bound=bound, **options)
    expected, error = (
        [float(row[f"user{i}"]) for i in range(4) if row[f"user{i}"]],
        float(row["stderr"]),
    )
    results = run(cell, metric)
    assert (results.details[0]["route"] == "exact") == (error == 0)
    # The table has ten times as many trials.
    assert_close(results.users(), expected, SIGMAS * error * 11**0.5 + 2e-8)
    assert results.stderr() <= 1.2 * error * 10**0.5
    if not error:
        tried = run(cell, metric.replace(method="monte-carlo"))
        assert 0 < abs(tried.value() - expected[1]) < SIGMAS * tried.stderr()


@pytest.mark.parametrize("size", [10, 28, 77])
def test_the_two_cells_of_figure_4_25(size, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "examples" / "gallery")
    figure = runpy.run_path(ROOT / "examples" / "gallery" / "bjornson.py")
    results = figure["two_cells"]("small-angle", [size], trials=3000)
    for row in (row for row in table("two_cell") if int(row["antennas"]) == size):
        name = SCHEMES.get(row["combining"], "hardening")
        value, error = (0.99 * each(metric=name)[0] for each in (results.value, results.stderr))
        assert_close(
            value, float(row["sum_se"]), SIGMAS * np.hypot(error, float(row["stderr"])) + 1e-6
        )


@pytest.mark.parametrize("size", [1, 10, 100])
def test_the_estimation_error_of_figure_3_2(size):
    rows = [r for r in table("nmse") if (r["figure"], int(r["antennas"])) == ("3.2", size)]
    cell = cf.Cell([user(size, cf.Gaussian(mean, 10)) for mean in np.linspace(-180, 180, 100)])
    for row in rows:  # 100 pilots add 20 dB
        metric = cf.EstimationError(float(row["effective_snr_db"]) - 20, "orthogonal")
        assert_close(run(cell, metric).value(), float(row["nmse"]), 1e-8)


def test_the_estimators_of_figure_3_7_that_do_not_depend_on_the_angles():
    cell = cf.Cell([user(100, cf.Gaussian(30, 10)), user(100, cf.Gaussian(-5, 10), -10)])
    for row in (r for r in table("nmse") if r["figure"] == "3.7" and r["estimator"] != "mmse"):
        snr_db, estimator = float(row["effective_snr_db"]), ESTIMATORS[row["estimator"]]
        found = run(cell, cf.EstimationError(snr_db, [0, 0], 0, estimator)).value()
        assert_close(found, float(row["nmse"]), 1e-9)


def test_hardening_and_favourable_propagation():
    for row in table("variances"):
        means = row["mean_deg"], row["other_mean_deg"] or row["mean_deg"]
        spectra = [cf.Gaussian(float(mean), float(row["spread_deg"])) for mean in means]
        first, second = cf.Kronecker().covariance([user(int(row["antennas"]), s) for s in spectra])
        found = (first @ second).trace() / (first.trace() * second.trace())
        assert_close(found, float(row["variance"]), 1e-8)
