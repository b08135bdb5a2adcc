"""The multi-user metrics beside a simulation of the pilots and the symbols, written out."""

import attrs
import numpy as np
import pytest
from scipy import integrate, stats

import chanfw as cf
from chanfw import testing

from answers import BARE, SIGMAS, assert_close, assert_mean, run
from laws.mixes import OnlyDraw

SCHEMES = "maximum-ratio", "zero-forcing", "regularised-zero-forcing", "mmse"
STATION, SNR = cf.UCA(6, 0.5), 10**0.5


def cell_of(counts=(1, 1, 1), direction="uplink", sight=False):
    links = []
    for index, count in enumerate(counts):
        far, near = cf.Laplacian(50 * index - 40, 25), cf.Gaussian(20, 30)
        wave = cf.LineOfSight(0, 25 * index, 25 * index) if sight else None
        ends = (cf.ULA(count), STATION, near, far), (STATION, cf.ULA(count), far, near)
        tx, rx, departure, arrival = ends[direction == "downlink"]
        options = {"gain_db": -3 * index, "line_of_sight": wave}
        links.append(cf.Link(tx, rx, departure=departure, arrival=arrival, **options))
    return cf.Cell(links, direction)


def trained(cell, pilots, model, seed):
    """Return draws (trials, antennas, streams) with their powers, and all that the pilots show."""
    channels = model.sample(cell, 40_000, rng=seed)
    counts = [min(link.shape) for link in cell.links]
    x = (channels if cell.uplink else channels.swapaxes(1, 2)) * np.sqrt(
        SNR / np.repeat(counts, counts)
    )
    names = [(pilot, i) for pilot, count in zip(pilots, counts, strict=True) for i in range(count)]
    book = np.array([[name == used for used in sorted(set(names))] for name in names])
    y = x @ book * book.shape[1] ** 0.5 + cf.complex_normal(
        (len(x), 6, book.shape[1]), rng=seed + 9
    )
    return x, np.c_[y.reshape(len(x), -1), np.ones(len(x))]


def simulated(cell, pilots, scheme, bound, assumed=None):
    """Return each user's rate. The estimators are least-squares fits to other draws."""

    def fitted(model):
        x, y = trained(cell, pilots, model, 1)
        weights = np.linalg.lstsq(y, x.reshape(len(x), -1))[0]
        errors = x - (y @ weights).reshape(x.shape)
        return weights, np.einsum("tak,tbk->ab", errors, errors.conj()) / len(x) + np.eye(6)

    x, y = trained(cell, pilots, cf.Kronecker(), 2)
    true, noise = fitted(cf.Kronecker())
    weights, believed = fitted(assumed) if assumed else (true, noise)
    known, v = ((y @ each).reshape(x.shape) for each in (true, weights))
    gram = v.conj().swapaxes(1, 2) @ v
    if scheme == "mmse":
        v = np.linalg.solve(v @ v.conj().swapaxes(1, 2) + believed, v)
    elif scheme != "maximum-ratio":
        v = v @ np.linalg.inv(gram + np.eye(x.shape[2]) * (scheme != "zero-forcing"))
    counts = [min(link.shape) for link in cell.links]
    if not cell.uplink:
        shares = np.repeat(counts, counts) ** -0.5
        sent = v.conj() / np.linalg.norm(v, axis=1, keepdims=True) * shares
        gains, floor = (x / shares).swapaxes(1, 2) @ sent, 1
    else:
        seen, noise = (known, noise) if bound == "instantaneous" else (x, np.eye(6))
        gains, floor = v.conj().swapaxes(1, 2) @ seen, (v.conj() * (noise @ v)).sum(axis=1).real
    own, total = np.einsum("tkk->tk", gains), (abs(gains) ** 2).sum(axis=2) + floor
    if bound == "hardening":
        own, total = own.mean(axis=0, keepdims=True), total.mean(axis=0)
    rates = -np.log2(1 - abs(own) ** 2 / total).mean(axis=0)
    return np.add.reduceat(rates, np.cumsum([0, *counts[:-1]]))


@pytest.mark.parametrize(
    ("scheme", "direction", "bound"),
    [
        (scheme, direction, ("instantaneous", "hardening")[(i + j) % 2])
        for i, scheme in enumerate(SCHEMES)
        for j, direction in enumerate(("uplink", "downlink"))
    ],
)
def test_users_with_several_antennas_a_line_of_sight_and_a_shared_pilot(scheme, direction, bound):
    cell = cell_of((2, 1, 1), direction, sight=True)
    results = run(cell, cf.SpectralEfficiency(5, scheme, [7, 3, 7], bound=bound))
    assert_close(results.users(), simulated(cell, [7, 3, 7], scheme, bound), 0.04)
    assert_close(results.users().sum(), results.value(), 1e-3)


@pytest.mark.parametrize("direction", ["uplink", "downlink"])
@pytest.mark.parametrize("pilots", [None, [0, 0, 1]])
@pytest.mark.parametrize("estimator", ["mmse", "least-squares"])
def test_the_closed_form_with_several_antennas(direction, pilots, estimator):
    options = {"bound": "hardening", "estimator": estimator if pilots else "mmse"}
    metric = cf.SpectralEfficiency(5, "mean-maximum-ratio", pilots, [0, 2], **options)
    cell = cell_of((2, 3, 2), direction)
    closed, tried = run(cell, metric), run(cell, metric.replace(method="monte-carlo"))
    assert closed.details[0]["route"] == "exact"
    assert_close(closed.value(), tried.value(), SIGMAS * tried.stderr())


@attrs.frozen
class Blind(cf.ChannelGenerator):
    def draw(self, link, size, rng):
        return cf.complex_normal((size, *link.shape), rng=rng)


def test_what_a_wrong_model_costs():
    cell, metric = cell_of(), cf.SpectralEfficiency(5, "mmse", [0, 1, 0])
    wrong = run(cell, metric.replace(assume=cf.Iid()))
    assert_close(wrong.users(), simulated(cell, [0, 1, 0], "mmse", "instantaneous", Blind()), 0.04)
    assert wrong.value() < run(cell, metric).value() - 1
    error = cf.EstimationError(5, [0, 1, 0], 2, assume="beams")
    study = cf.Scenario(cell).compare(true=cf.Kronecker(), beams=cf.Virtual())
    study = study.measure(
        named=error, tried=error.replace(method="monte-carlo"), own=error.replace(assume=None)
    )
    results = study.run(20_000, rng=1)
    named, tried, own = (results.value("true", name) for name in ("named", "tried", "own"))
    assert own < named == pytest.approx(tried, abs=SIGMAS * results.stderr("true", "tried"))
    assert_close(results.value("beams", "named"), results.value("beams", "own"))
    white = run(cell, cf.EstimationError(5, "orthogonal", 0, assume=cf.Iid()))
    assert_close(white.value(), 1 / (1 + 3 * SNR))


@pytest.mark.parametrize("snr_db", [-150, 0, 100])
def test_independent_users_have_gamma_distributed_gains(snr_db):
    cell, snr = cf.Cell([cf.Link(cf.ULA(1), cf.ULA(5))] * 3), 10 ** (snr_db / 10)

    def rate(order):
        return integrate.quad(
            lambda x: np.log1p(snr * x) * stats.gamma.pdf(x, order), 0, 60, epsabs=0
        )[0] / np.log(2)

    for scheme, order in (("zero-forcing", 3), ("mmse", {-150: 5, 100: 3}.get(snr_db))):
        if order:
            results = run(cell, cf.SpectralEfficiency(snr_db, scheme, user=2), trials=5000)
            assert_close(results.value(), rate(order), SIGMAS * results.stderr())
    error = run(cell, cf.EstimationError(snr_db, "orthogonal", 1)).value()
    assert error == pytest.approx(1 / (1 + 3 * snr), rel=1e-9)


@pytest.mark.parametrize("scheme", ["mmse", "regularised-zero-forcing"])
def test_more_users_than_antennas(scheme):
    cell = cf.Cell([cf.Link(cf.ULA(1), cf.ULA(2), gain_db=-i) for i in range(5)])
    h = cf.Iid().sample(cell, 20_000, rng=2) * SNR**0.5
    errors = np.einsum("tkk->tk", np.linalg.inv(np.eye(5) + h.conj().swapaxes(1, 2) @ h)).real
    results = run(cell, cf.SpectralEfficiency(5, scheme))
    assert_mean(-np.log2(errors).sum(axis=1), results.value(), SIGMAS * results.stderr())


def test_the_hardening_bound_s_interval_holds_with_few_trials():
    metric = cf.SpectralEfficiency(5, "maximum-ratio", [0, 1, 0], bound="hardening")
    true, cell = run(cell_of(), metric).value(), cell_of()
    runs = [run(cell, metric.replace(method="monte-carlo"), trials=30, rng=i) for i in range(100)]
    assert_mean(np.array([each.value() for each in runs]), true)
    assert sum(abs(each.value() - true) < 1.96 * each.stderr() for each in runs) >= 86
    assert run(cell, metric.replace(method="monte-carlo"), trials=5).stderr() == np.inf


def test_a_plugin_with_only_draw_is_estimated_and_not_called_exact():
    cell, metric = cell_of((1, 1)), cf.EstimationError(5, [0, 0], 1)
    found = run(cell, metric, OnlyDraw(cf.Kronecker()))
    assert found.details[0]["route"] == "monte-carlo"
    assert_close(found.value(), run(cell, metric).value(), SIGMAS * found.stderr())


def test_a_subclass_s_summary_sees_each_trial_s_sum():
    @attrs.frozen
    class Median(cf.SpectralEfficiency):
        def summary(self, values):
            return values.quantile(0.5)

    cell = cf.Cell([cf.Link(cf.ULA(1), cf.ULA(1))])
    found = run(cell, Median(0))
    assert_close(found.value(), np.log2(1 + np.log(2)), SIGMAS * found.stderr())
    with pytest.raises(cf.ContractError, match="no value of their own"):
        run(cell, Median(0, bound="hardening"))


@attrs.frozen
class Fluctuation(cf.ModelMetric):
    """A plugin's: the variance of the total power, over its squared mean."""

    slip: float = 1.0

    def on_model(self, model, models):
        covariance = model.covariance()
        power = covariance.trace().real
        return _Fluctuation([power, power**2 + self.slip * np.linalg.norm(covariance) ** 2])


@attrs.frozen
class _Fluctuation(cf.PreparedMetric):
    means: list

    def statistics(self, draws):
        return (abs(draws.channels) ** 2).sum(axis=(1, 2)) ** [[1], [2]]

    def known_means(self):
        return self.means

    def value(self, means):
        return means[1] / means[0] ** 2 - 1


def test_a_plugin_s_metric_of_a_model():
    assert_close(run(BARE, Fluctuation()).value(), 1 / 6)
    assert testing.run_checks(Fluctuation())["routes-agree"] is None
    assert "50,000 trials give" in testing.run_checks(Fluctuation(1.3))["routes-agree"]


TWINS = cf.Cell([*cell_of().links, cell_of().links[1].replace(gain_db=-9)])
WAVES = cell_of().replace(arrival=cf.Laplacian(10, 0))
DEAF = cell_of().replace(rx=cf.ULA(3, pattern=cf.CosinePattern()), arrival=cf.Uniform(180, 5))


@pytest.mark.parametrize(
    ("link", "metric", "message"),
    [
        (BARE, cf.SpectralEfficiency(0), "plain Link. Put the users' links into a Cell"),
        (BARE, cf.EstimationError(0, [0], 0), "plain Link"),
        (TWINS, cf.SpectralEfficiency(0, pilots=[0, 1]), r"pilots has 2 .* links\[2\] has none"),
        (TWINS, cf.EstimationError(0, range(5), 0), r"links\[4\] is not there"),
        (TWINS, cf.SpectralEfficiency(0, served=[4]), r"served names links\[4\]"),
        (TWINS, cf.EstimationError(0, "orthogonal", 9), r"user names links\[9\]"),
        (
            TWINS,
            cf.SpectralEfficiency(0, "zero-forcing", [0, 1, 2, 1]),
            r"links\[3\] .* links\[1\]: they share a pilot",
        ),
        (
            WAVES,
            cf.SpectralEfficiency(0, "zero-forcing"),
            r"links\[1\] .* links\[0\]: .* few directions",
        ),
        (
            cell_of((2, 3, 2)),
            cf.SpectralEfficiency(0, "zero-forcing"),
            r"links\[2\] is one too many",
        ),
        (DEAF, cf.SpectralEfficiency(0, "zero-forcing"), r"links\[0\] has no power"),
        (DEAF, cf.EstimationError(0, [0, 1, 2], 1), r"links\[1\] has no power"),
        (TWINS, cf.EstimationError(0, range(4), assume="modle"), "Did you mean 'model'"),
    ],
)
def test_bad_input(link, metric, message):
    with pytest.raises(cf.ChanfwError, match=message):
        run(link, metric, trials=10)


def test_the_advice_of_those_errors_works():
    for options in ({"served": [0, 1, 2]}, {"scheme": "mmse"}, {"pilots": range(4)}):
        metric = cf.SpectralEfficiency(0, "zero-forcing", [0, 1, 2, 1]).replace(**options)
        assert run(TWINS, metric, trials=10).value() > 1
    assert run(DEAF, cf.SpectralEfficiency(0, "mmse", [0, 1, 1]), trials=10).value() == 0


def test_settings_that_cannot_count_are_noticed():
    with pytest.raises(cf.ChanfwError, match=r"links\[2\] is not in served"):
        cf.SpectralEfficiency(0, served=[0, 1], user=2)
    with pytest.raises(cf.ChanfwError, match="Measure it in a Scenario"):
        cf.SpectralEfficiency(0).per_trial(np.ones((1, 2, 2)))
    with pytest.warns(cf.ChanfwWarning, match="no pilots"):
        run(TWINS, cf.SpectralEfficiency(0, assume=cf.Iid()), trials=10)
    with pytest.warns(cf.ChanfwWarning, match="add up to 140 dB"):
        run(TWINS, cf.SpectralEfficiency(140), trials=10)
