import numpy as np
import pytest
from scipy import stats

import chanfw as cf

from answers import run

SISO = cf.Link(tx=cf.ULA(1), rx=cf.ULA(1))
SEEDS = 300


@pytest.mark.parametrize(
    ("metric", "truth", "options"),
    [
        (cf.Capacity(10), 2.0146425447 / np.log(2), {"trials": 500}),  # e^0.1 E1(0.1)
        (cf.Capacity(10), 2.0146425447 / np.log(2), {"trials": 10**6, "tolerance": 0.013}),
        (cf.OutageCapacity(10, 0.01), np.log2(1 - 10 * np.log(0.99)), {"trials": 5000}),
        (
            cf.OutageCapacity(10, 0.1),
            np.log2(1 - 10 * np.log(0.9)),
            {"trials": 10**6, "tolerance": 0.025},
        ),
        (cf.OutageProbability(10, 1), 1 - np.exp(-0.1), {"trials": 2000}),
    ],
)
@pytest.mark.long
def test_95_percent_intervals_cover_the_truth(metric, truth, options):
    runs = [run(SISO, metric, rng=seed, **options) for seed in range(SEEDS)]
    covered = sum(abs(each.value() - truth) <= 1.96 * each.stderr() for each in runs)
    assert stats.binomtest(covered, SEEDS, 0.95).pvalue > 1e-3
    assert all(1.96 * each.stderr() <= options.get("tolerance", np.inf) * 1.0001 for each in runs)


def test_each_value_stops_on_its_own():
    study = (
        cf.Scenario(SISO).compare(m=cf.Iid()).measure(loose=cf.Capacity(10), tight=cf.Capacity(10))
    )
    loose, tight = study.run(tolerance={"loose": 0.1, "tight": 0.005}, rng=1).details
    assert loose["trials"] < 20_000
    assert (
        1 <= tight["trials"] / (1.96 * tight["stderr"] * tight["trials"] ** 0.5 / 0.005) ** 2 < 1.2
    )


def test_the_cap_is_kept_and_reported():
    with pytest.warns(cf.ChanfwWarning, match="not the tolerance.*cap of 2,000"):
        assert run(SISO, cf.Capacity(10), trials=2000, tolerance=1e-4).details[0]["trials"] == 2000
