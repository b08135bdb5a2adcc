import numpy as np
import pytest
from scipy import optimize, stats

import chanfw as cf

from answers import ARRIVAL, BARE, LINK, SIGMAS, assert_close, assert_mean, capacity, reference, run

SISO = cf.Link(tx=cf.ULA(1), rx=cf.ULA(1))
NARROW = cf.Link(
    tx=cf.ULA(4), rx=cf.ULA(4), departure=cf.Laplacian(30, 15), arrival=cf.Laplacian(30, 15)
)


def test_telatar_s_tables():
    for index, row in enumerate(reference("telatar_capacity.csv")):
        rx, tx, snr_db, nats = (
            int(row["n_rx"]),
            int(row["n_tx"]),
            float(row["snr_db"]),
            float(row["capacity_nats"]),
        )
        assert cf.telatar_capacity(rx, tx, snr_db) * np.log(2) == pytest.approx(
            nats, abs=1e-4 if nats < 10 else 1e-3
        )  # five digits
        if index % 7 == 0:
            results = run(cf.Link(tx=cf.ULA(tx), rx=cf.ULA(rx)), cf.Capacity(snr_db))
            assert abs(results.value() - nats / np.log(2)) < SIGMAS * results.stderr()


@pytest.mark.parametrize("model", [cf.Kronecker(), cf.Virtual(1), cf.Rays(3)], ids=repr)
@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
def test_the_short_way_to_capacity_gives_that_of_the_matrices(both_backends, model, dtype):
    class Plain(cf.Metric):
        def per_trial(self, channels):
            return capacity(channels.astype(complex), 17)

    link = LINK.replace(rx=cf.ULA(20), arrival=cf.Gaussian(20, 3), tx=cf.ULA(3))
    study = cf.Scenario(link).compare(model=model).measure(short=cf.Capacity(17), plain=Plain())
    short, plain = study.run(3000, rng=1, dtype=dtype).rows
    assert_close([short["value"], short["stderr"]], [plain["value"], plain["stderr"]], 1e-5)


def test_each_route_is_named():
    square = cf.Link(tx=cf.ULA(4), rx=cf.ULA(4))
    cases = [
        (square, "auto", "exact"),
        (NARROW, "auto", "control-variates"),
        (NARROW, "jensen", "jensen"),
        (NARROW, "large-array", "large-array"),
    ]
    for link, method, route in cases:
        results = run(link, cf.Capacity(10, method=method))
        assert results.details[0]["route"] == route and route in repr(results)
    assert (
        run(NARROW, cf.Capacity(10, method="auto"), cf.Rays(3)).details[0]["route"] == "monte-carlo"
    )
    with pytest.raises(cf.ChanfwError, match="needs an i.i.d. channel"):
        run(NARROW, cf.Capacity(10, method="exact"))


def test_the_large_array_limit_and_jensen_s_bound():
    link = LINK.replace(tx=cf.ULA(24), rx=cf.ULA(32))
    rx, tx = cf.correlation(link.rx, link.arrival), cf.correlation(link.tx, link.departure)
    simulated = run(link, cf.Capacity(10), trials=2000).value()
    assert cf.large_array_capacity(rx, tx, 10) == pytest.approx(simulated, rel=3e-3)
    bound = np.linalg.slogdet(np.eye(32) + 10 * rx)[1] / np.log(2)
    assert simulated < bound == pytest.approx(run(link, cf.Capacity(10, method="jensen")).value())
    assert cf.jensen_bound(rx, 10) == pytest.approx(bound)


@pytest.mark.parametrize(("rx", "tx", "snr_db"), [(4, 4, 10), (2, 5, 25), (6, 6, -5)])
def test_control_variates_are_unbiased_with_honest_errors(rx, tx, snr_db):
    link, metric = (
        cf.Link(tx=cf.ULA(tx), rx=cf.ULA(rx)),
        cf.Capacity(snr_db, method="control-variates"),
    )
    runs = [run(link, metric, trials=4000, rng=seed) for seed in range(150)]
    scores = np.array(
        [(each.value() - cf.telatar_capacity(rx, tx, snr_db)) / each.stderr() for each in runs]
    )
    assert abs(scores.mean()) < 4 / 150**0.5
    assert scores.std() == pytest.approx(1, abs=4 / 300**0.5)


@pytest.mark.parametrize("model", [cf.Kronecker(), cf.Virtual(1)], ids=repr)
def test_control_variates_agree_with_plain_trials_on_a_correlated_link(model):
    plain = run(NARROW, cf.Capacity(10), model, trials=2_000_000)
    few = run(NARROW, cf.Capacity(10, method="control-variates"), model, trials=100_000, rng=2)
    assert abs(few.value() - plain.value()) < 4 * np.hypot(few.stderr(), plain.stderr())
    assert few.stderr() ** 2 < plain.stderr() ** 2 * 20 / 3


@pytest.mark.parametrize("trials", [50_000, 600_000])
def test_outage_of_one_rayleigh_branch(trials):
    for metric, expected in (
        (cf.OutageCapacity(10, 0.01), np.log2(1 - 10 * np.log(0.99))),
        (cf.OutageProbability(10, 2), 1 - np.exp(-0.3)),
    ):
        results = run(SISO, metric, trials=trials)
        assert abs(results.value() - expected) < SIGMAS * results.stderr() < 0.1 * 2


def test_what_the_trials_cannot_resolve_is_a_bound():
    results = run(BARE, cf.OutageProbability(30, 0.1), trials=10_000)
    assert results.details[0]["route"] == "upper bound" and "< 0.0003" in repr(results)
    assert (1 - results.value()) ** 10_000 == pytest.approx(0.05)
    assert run(BARE, cf.OutageCapacity(10, 1e-6), trials=1000).stderr() == np.inf


def test_water_filling_matches_a_search_for_the_level():
    channels = cf.complex_normal((20, 3, 5), rng=1)
    for matrix, found in zip(
        channels, cf.WaterFillingCapacity(-3).per_trial(channels), strict=True
    ):
        gains = np.linalg.eigvalsh(matrix @ matrix.conj().T)
        level = optimize.brentq(lambda x, g=gains: (x - 1 / g).clip(0).sum() - 10**-0.3, 0, 100)
        assert found == pytest.approx(np.log2(np.maximum(level * gains, 1)).sum())


def test_eigenvalues_and_degrees_of_freedom():
    square = cf.Link(
        tx=cf.ULA(3), rx=cf.ULA(3)
    )  # its smallest eigenvalue is exponential with mean 1/3
    for metric, expected in ((cf.Eigenvalue(-1), 1 / 3), (cf.Eigenvalue(2, 0.5), np.log(2) / 3)):
        results = run(square, metric)
        assert abs(results.value() - expected) < SIGMAS * results.stderr()
    channels = cf.complex_normal((9, 4, 2), rng=1)
    slope = (capacity(channels, 7.001) - capacity(channels, 6.999)) / 0.002 * 10 * np.log10(2)
    assert_close(cf.DegreesOfFreedom(7).per_trial(channels), slope, 1e-6)


@pytest.mark.parametrize("model", [cf.Kronecker(), cf.Rays(50)], ids=repr)
def test_wideband_capacity_has_the_flat_mean_and_less_outage(model):
    link = BARE.replace(clusters=cf.exponential_profile(1e-7, taps=5, arrival=ARRIVAL))
    metrics = {
        "flat": cf.Capacity(10),
        "centre": cf.WidebandCapacity(10, 20e6, 1),
        "wide": cf.WidebandCapacity(10, 20e6, 16),
        "outage": cf.WidebandCapacity(10, 20e6, 16, probability=0.1),
    }
    results = cf.Scenario(link).compare(model=model).measure(**metrics).run(4000, rng=1)
    assert results.value(metric="centre") == pytest.approx(results.value(metric="flat"))
    response = model.realize(link, size=4000, rng=2).frequency_response(
        [0], np.arange(-8, 8) * 1.25e6
    )
    expected = capacity(response[:, 0], 10).mean(axis=1)
    assert_mean(
        expected, results.value(metric="wide"), slack=SIGMAS * results.stderr(metric="wide") / 2
    )
    assert (
        stats.binomtest(int((expected < results.value(metric="outage")).sum()), 4000, 0.1).pvalue
        > 1e-6
    )
