"""Errors and labels claim no more than is known."""

import attrs
import numpy as np
import pytest
from scipy import stats

import chanfw as cf
from chanfw_example import Cabled

from answers import BARE, SIGMAS, run
from specimens import White

MEAN = np.full((3, 2), 0.5)


@attrs.frozen
class Forwards(cf.ChannelGenerator):
    """A wrapper that is written with the members of a generator alone."""

    inner: cf.ChannelGenerator

    def draw(self, link, size, rng):
        return self.inner.draw(link, size, rng)

    def covariance(self, link, lag_s=0):
        return self.inner.covariance(link, lag_s)


@attrs.frozen
class ModesOf(cf.GaussianGenerator):
    inner: cf.ChannelGenerator

    def modes(self, link):
        return [cf.Modes.joint(self.inner.covariance(link))]


WRAPPERS = [
    cf.Separable,
    Forwards,
    ModesOf,
    lambda model: cf.Rician(model, MEAN),
    lambda model: Cabled(cf.Rician(cf.Separable(model), MEAN), 10),
    lambda model: cf.Separable(Forwards(ModesOf(model))),
]


@pytest.mark.parametrize("wrap", WRAPPERS)
def test_a_route_is_exact_only_with_no_estimate_beneath_it(wrap):
    study = cf.Scenario(BARE).compare(iid=wrap(cf.Iid()), own=wrap(White()))
    study = study.measure(psi=cf.CovarianceDistance("iid"), gain=cf.DiversityGain(0.1))
    psi, gain, *estimates = study.run(20_000, rng=1).details
    assert (psi["value"], psi["route"]) == (0, "exact")
    for found, right in zip(estimates, (psi, gain), strict=True):
        assert found["route"] == "monte-carlo"
        assert abs(found["value"] - right["value"]) < 3 * np.hypot(found["stderr"], right["stderr"])


def test_a_formula_on_an_estimate_has_an_error():
    class Power(cf.Metric):
        def per_trial(self, channels):
            return abs(channels[:, 0, 0]) ** 2

        def exact(self, link, model):
            return cf.Estimate(model.covariance(link)[0, 0].real)

    assert run(BARE, Power(), cf.Iid()).details[0]["route"] == "exact"
    assert run(BARE, Power(), White()).details[0]["route"] == "monte-carlo"
    for model in (White(), cf.Separable(White())):
        bound = run(BARE, cf.Capacity(10, method="jensen"), model)
        assert 0 < abs(bound.value() - 3 * np.log2(11)) < 3 * bound.stderr() < 0.05


def test_trials_of_an_estimated_model_carry_its_noise():
    many = run(BARE, cf.Capacity(10, method="auto"), cf.Separable(White()), trials=10**6)
    assert abs(many.value() - cf.telatar_capacity(3, 2, 10)) < 3 * many.stderr()
    assert many.stderr() == pytest.approx(
        run(BARE, cf.Capacity(10), trials=10**5).stderr(), rel=0.1
    )


@pytest.mark.parametrize("metric", [cf.CovarianceDistance, cf.CorrelationMatrixDistance])
@pytest.mark.parametrize("size", [2, 6])
@pytest.mark.parametrize("rho", [0, 0.3])
def test_the_interval_of_a_distance_holds_the_true_one(metric, size, rho):
    link, reference = cf.Link(cf.ULA(size), cf.ULA(size)), cf.Exponential(rx=rho)
    right = metric("r").of_covariance(np.eye(size**2), reference.covariance(link))
    study = cf.Scenario(link).compare(r=reference, **{f"m{i}": White() for i in range(60)})
    rows = study.measure(d=metric("r")).run(2000, rng=1).details[1:]
    found, errors, floors = np.array([[r["value"], r["stderr"], r["noise_floor"]] for r in rows]).T
    assert np.mean(abs(found - right) <= 1.96 * errors) >= 0.9
    assert errors.mean() < 4 * np.sqrt(np.mean((found - right) ** 2))
    if not rho:
        assert floors.mean() == pytest.approx(found.mean(), rel=0.15)


def coverage(estimates, right):
    return np.mean([abs(each.value - right) <= 1.96 * each.stderr for each in estimates])


LEAST = 0.95 - SIGMAS * (0.95 * 0.05 / 2000) ** 0.5


@pytest.mark.parametrize(
    ("count", "probability"), [(400, 0.01), (1000, 0.01), (1000, 0.995), (12, 0.5), (5000, 0.3)]
)
@pytest.mark.parametrize("law", [stats.expon(), stats.gumbel_l()], ids=["power", "decibels"])
@pytest.mark.long
def test_the_interval_of_a_quantile_holds_the_true_one(law, count, probability):
    samples = law.rvs((2000, count), random_state=1)
    estimates = [cf.Distribution.of(values).quantile(probability) for values in samples]
    assert all(each.route == "monte-carlo" for each in estimates)
    assert LEAST <= coverage(estimates, law.ppf(probability)) < 0.998


def test_a_quantile_that_no_trial_bounds_is_unresolved():
    assert cf.Distribution.of(np.arange(350)).quantile(0.01)[1:3] == (np.inf, "unresolved")


@pytest.mark.parametrize("expected", [0.3, 2.9, 6, 30, 150])
def test_the_interval_of_a_probability_holds_the_true_one(expected):
    samples = np.random.default_rng(1).random((2000, 1000)) < expected / 1000
    assert coverage([cf.Distribution.of(each).mean() for each in samples], expected / 1000) >= LEAST


@pytest.mark.parametrize("count", [2, 5, 20])
def test_the_interval_of_a_mean_of_few_trials_holds_the_true_one(count):
    samples = np.random.default_rng(1).standard_normal((2000, count))
    assert LEAST <= coverage([cf.Distribution.of(each).mean() for each in samples], 0) < 0.975


def test_auto_takes_trials_where_the_exact_route_is_too_large(monkeypatch):
    link = cf.Link(cf.ULA(20), cf.ULA(20), cf.exponential_profile(1e-7, taps=2))
    right = run(link, cf.DiversityGain(0.1))
    monkeypatch.setenv("CHANFW_MEMORY_GB", "0.002")
    found = run(link, cf.DiversityGain(0.1), trials=1000)
    assert (right.details[0]["route"], found.details[0]["route"]) == ("exact", "monte-carlo")
    assert abs(found.value() - right.value()) < SIGMAS * found.stderr()
    with pytest.raises(cf.ChanfwError, match="The covariance"):
        run(link, cf.DiversityGain(0.1, method="exact"))


@pytest.mark.parametrize("member", ["per_trial", "from_draws", "summary"])
def test_a_metric_that_replaces_one_member_keeps_no_shortcut(member):
    def less(self, given):
        value = getattr(cf.DiversityGain, member)(self, given)
        return value._replace(value=value.value - 3) if member == "summary" else value - 3

    lossy = type("Lossy", (cf.DiversityGain,), {member: less})(0.05)
    right = 10 * np.log10(stats.gamma.ppf(0.05, 6) / -np.log1p(-0.05)) - 3
    results = run(BARE, lossy, cf.Iid())
    assert results.value() == pytest.approx(right, abs=SIGMAS * results.stderr())
    assert lossy.exact(BARE, cf.Iid()) is None
    if member != "summary":
        ones = np.ones((1, 1, 1))
        assert [lossy.per_trial(ones), lossy.from_draws(cf.Draws.of(ones))] == [-3, -3]


@pytest.mark.parametrize("dtype", ["complex64", "complex128"])
@pytest.mark.parametrize("snr_db", [-50, -120, -200])
@pytest.mark.parametrize("model", [cf.Iid(), White()], ids=repr)
@pytest.mark.usefixtures("both_backends")
def test_capacities_keep_their_digits_at_low_snr(model, snr_db, dtype):
    class Linear(cf.Metric):
        def per_trial(self, channels):
            gains = np.linalg.svd(channels.astype(complex), compute_uv=False) ** 2
            return np.log1p(10 ** (snr_db / 10) / 2 * gains).sum(axis=1) / np.log(2)

    metrics = {
        "right": Linear(),
        "flat": cf.Capacity(snr_db),
        "band": cf.WidebandCapacity(snr_db, 1e6, 2),
        "strongest": cf.Eigenvalue(),
        "filled": cf.WaterFillingCapacity(snr_db),
        "bound": cf.Capacity(snr_db, method="jensen"),
        "auto": cf.Capacity(snr_db, method="control-variates"),
    }
    results = cf.Scenario(BARE, models={"m": model}, metrics=metrics).run(2000, rng=1, dtype=dtype)
    value, slope = (
        {row["metric"]: row["value"] for row in results.rows},
        10 ** (snr_db / 10) / np.log(2),
    )
    assert [value["flat"], value["band"]] == pytest.approx([value["right"]] * 2, rel=1e-5, abs=0)
    assert value["filled"] == pytest.approx(slope * value["strongest"], rel=1e-3, abs=0)
    assert [value["bound"], value["auto"]] == pytest.approx([3 * slope] * 2, rel=0.04, abs=0)
