import numpy as np
import pytest

import chanfw as cf

from answers import BARE, SIGMAS
from specimens import Phases


def test_distances_between_declared_covariances_are_exact():
    study = cf.Scenario(cf.Link(tx=cf.ULA(1), rx=cf.ULA(2))).compare(
        iid=cf.Iid(), tied=cf.Exponential(rx=0.75j)
    )
    results = study.measure(
        psi=cf.CovarianceDistance("tied"), cmd=cf.CorrelationMatrixDistance("tied")
    ).run(10)
    assert [row["value"] for row in results.rows] == pytest.approx([0.6, 0.2, 0, 0])
    assert {(row["route"], row["stderr"]) for row in results.details} == {("exact", 0)}


def test_an_estimated_covariance_has_an_honest_error():
    study = (
        cf.Scenario(BARE)
        .compare(iid=cf.Iid(), own=Phases())
        .measure(psi=cf.CovarianceDistance("iid"))
    )
    runs = [study.run(4000, rng=seed) for seed in range(40)]
    values, errors = np.array([(each.value("own"), each.stderr("own")) for each in runs]).T
    assert values.mean() == pytest.approx(0.5**0.5, abs=SIGMAS * values.std() / 40**0.5 + 1e-3)
    assert errors.mean() == pytest.approx(values.std(), rel=0.4)


def test_pdf_distance_and_its_noise_floor():
    siso = cf.Link(tx=cf.ULA(1), rx=cf.ULA(1))
    models = {"a": cf.Iid(), "b": cf.Iid(), "twice": cf.Kronecker(rx_matrix=[[2]])}
    study = cf.Scenario(siso).compare(**models).measure(d=cf.PdfDistance(10, "a"))
    own, same, other = study.run(100_000, rng=1).details
    assert own["value"] == 0
    assert same["value"] == pytest.approx(same["noise_floor"], rel=0.5)
    assert other["value"] == pytest.approx(
        0.25, abs=SIGMAS * other["stderr"]
    )  # exponentials of means 1 and 2
    assert "noise floor" in repr(study.run(1000, rng=1))


def test_a_large_distribution_keeps_its_quantiles_in_bounded_memory():
    values = np.random.default_rng(1).standard_normal(600_000) + 10
    merged = cf.Distribution.of(values[:200_000]).merge(cf.Distribution.of(values[200_000:]))
    assert len(merged._values) < 20_000
    for probability in (1e-4, 0.1, 0.5):
        assert merged.quantile(probability).value == pytest.approx(
            np.quantile(values, probability), abs=5e-3
        )
    assert merged.mean()[:2] == pytest.approx((values.mean(), values.std(ddof=1) / 600_000**0.5))
