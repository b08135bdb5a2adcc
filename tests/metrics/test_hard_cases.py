"""Metrics where a plain way would be silently wrong: late paths, rounding, and rare trials."""

import json

import numpy as np
import pytest
from scipy import integrate, special

import chanfw as cf
from chanfw_example import Cabled

from answers import assert_close, run

ONE = cf.ULA(1)


def white_cell(users, antennas, direction="uplink"):
    cell = cf.Cell([cf.Link(ONE, cf.ULA(antennas))] * users)
    return cell if direction == "uplink" else cell.reversed()


def test_single_cell_mmse_knows_the_others_covariances_with_no_pilots():
    """The combiner is (I + snr a aᴴ)⁻¹ h, written in a basis whose first vector is along a."""
    own, snr = cf.Link(ONE, cf.ULA(3)), 10
    other = cf.link_from_paths(ONE, own.rx, [1], arrival_deg=-25)
    rate = cf.SpectralEfficiency(10, "single-cell-mmse", served=[0])
    found = run(cf.Cell([own, other]), rate, trials=20_000)
    h, g = np.split(abs(cf.complex_normal((4, 200_000), rng=1)) ** 2, [3])
    along, rest = h[0] / (1 + 3 * snr), h[1:].sum(axis=0)
    noise = rest + along * (1 + 3 * snr * g[0]) / (1 + 3 * snr)
    expected = np.log2(1 + snr * (rest + along) ** 2 / noise).mean()
    assert abs(found.value() - expected) < 6 * found.stderr()


def test_zero_forcing_hardens_only_with_spare_antennas():
    rate = cf.SpectralEfficiency(20, "zero-forcing", bound="hardening")
    sighted = white_cell(3, 3).replace(line_of_sight=cf.LineOfSight(0), arrival=cf.Laplacian(5, 30))
    for cell in (white_cell(3, 3), sighted):
        for metric in (rate, rate.replace(pilots="orthogonal")):
            assert (run(cell, metric).value(), run(cell, metric).stderr()) == (0, 0)
    for cell, metric in (
        (white_cell(3, 4), rate),
        (white_cell(3, 3), rate.replace(method="monte-carlo")),
    ):
        with pytest.warns(cf.ChanfwWarning, match="a few rare trials carry the mean"):
            assert run(cell, metric).details[0]["route"] == "heavy-tailed"
    spare = run(white_cell(3, 7), rate, trials=5000)
    assert abs(spare.value() - 3 * np.log2(401)) < 5 * spare.stderr()


@pytest.mark.parametrize("direction", ["uplink", "downlink"])
@pytest.mark.parametrize("assumed", [cf.Iid(), Cabled(cf.Iid(), 20)], ids=repr)
def test_a_model_of_its_own_statistics_does_not_know_the_line_of_sight(assumed, direction):
    cell = white_cell(1, 4, direction).replace(line_of_sight=cf.LineOfSight(12, 20, 20), gain_db=3)
    error = run(cell, cf.EstimationError(2, [0], assume=assumed)).value()
    assert error == pytest.approx(1 / (1 + 10**0.5))
    assert run(cell, cf.EstimationError(2, [0], assume=cf.Kronecker())).value() < error / 3


@pytest.mark.parametrize("scheme", ["maximum-ratio", "mmse", "single-cell-mmse", "zero-forcing"])
@pytest.mark.parametrize("estimator", ["mmse", "element-wise", "least-squares"])
def test_white_users_give_what_their_whole_covariances_give(scheme, estimator):
    station = cf.ULA(9)
    cell = cf.Cell([cf.Link(cf.ULA(n), station, gain_db=-n) for n in (1, 2, 1)])
    twice = cell.replace(
        clusters=[cf.Cluster(), cf.Cluster(delay_s=1e-7)]
    )  # white, but not said to be
    metrics = [
        cf.SpectralEfficiency(5, scheme, [0, 0, 1], served=[1, 2], estimator=estimator, bound=bound)
        for bound in ("instantaneous", "hardening")
    ]
    for metric in (*metrics, cf.EstimationError(5, [0, 0, 1], estimator=estimator)):
        short, long = (run(each, metric, cf.Iid(), trials=2000) for each in (cell, twice))
        assert abs(short.value() - long.value()) <= 7 * short.stderr() + 1e-9


def test_a_changed_cell_keeps_its_members_unless_they_mix():
    prepared = cf.prepare(cf.Iid(), white_cell(2, 2))
    for changed, powers in (
        (prepared.scaled(2), [4, 4]),
        (prepared.transformed(3, np.diag([1, 2j])), [9, 36]),
    ):
        assert_close(
            [own.covariance() for own in changed.members], np.multiply.outer(powers, np.eye(2))
        )
        taps = changed.realize(3, np.random.default_rng(1), "D")
        assert_close(np.concatenate([own.at([0]) for own in taps.members], axis=-1), taps.at([0]))
    assert len(prepared.transformed(None, np.ones((2, 2))).members) == 1


def test_users_values_are_labelled(tmp_path):
    cell = cf.Cell([cf.Link(ONE, cf.ULA(4), gain_db=-10 * index) for index in range(3)])
    study = cf.Scenario(cell).compare(m=cf.Iid()).measure(r=cf.SpectralEfficiency(20))
    study.sweep({"served": [[2, 0], [1]]}).run(200, rng=1).save(tmp_path / "r.json")
    results = cf.Results.load(tmp_path / "r.json")
    assert results.served().tolist() == [[0, 2], [1, -1]]
    assert results.users()[0, 0] > results.users()[0, 1]


@pytest.mark.parametrize("delay_s", [1.6e-6, 3.2e-6, 0.4e-6, 1.234e-6])
def test_the_default_band_sees_a_late_path(delay_s):
    link = cf.link_from_paths(ONE, ONE, [0.8, 0.6j], [0, delay_s])

    def capacity(hertz):
        return np.log2(1 + 100 * abs(0.8 + 0.6j * np.exp(-2j * np.pi * hertz * delay_s)) ** 2)

    expected = integrate.quad(capacity, -2e7, 2e7, limit=2000)[0] / 4e7
    for each in (link, cf.Cell([link])):
        found = run(each, cf.WidebandCapacity(20, 4e7), cf.FixedPaths(), trials=5)
        assert found.value() == pytest.approx(expected, abs=2e-3)


def test_the_default_band_has_the_diversity_of_a_late_tap():
    link = cf.Link(ONE, ONE, [cf.Cluster(), cf.Cluster(delay_s=3.2e-6)])
    outage = cf.WidebandCapacity(10, 2e7, probability=0.1)
    usual, fine = (
        run(link, outage.replace(subcarriers=n), trials=2000).value() for n in (None, 4001)
    )
    assert usual == pytest.approx(fine, abs=0.01)


def test_an_earlier_checkpoint_resumes_but_for_what_aliased(tmp_path):
    link, path = cf.link_from_paths(ONE, ONE, [1, 1], [0, 3.2e-6]), tmp_path / "run.json"
    study = cf.Scenario(link).compare(m=cf.FixedPaths())
    usual, stated = (study.measure(c=cf.WidebandCapacity(0, 2e7, n)) for n in (None, 64))
    right = usual.run(5, rng=1, checkpoint=path).value()
    content = json.loads(path.read_text())
    del content["grids"]
    content["jobs"][0]["cells"][0][1][0][0] = np.log2(5)  # as 64 subcarriers give it
    for scenario, expected in ((usual, right), (stated, np.log2(5))):
        path.write_text(json.dumps(content))
        assert scenario.run(5, rng=1, checkpoint=path).value() == expected


@pytest.mark.parametrize(
    "metric",
    [
        cf.Capacity(160),
        cf.WidebandCapacity(160, 1e6),
        cf.WaterFillingCapacity(160 - 10 * np.log10(3)),
    ],
    ids=repr,
)
@pytest.mark.parametrize("gain_db", [0, 100])
def test_rounding_adds_no_channel_in_single_precision(metric, gain_db):
    link = cf.link_from_paths(cf.ULA(3), cf.ULA(5), [1], 0, 17, -42, gain_db=gain_db)
    study = (
        cf.Scenario(link)
        .compare(m=cf.FixedPaths())
        .measure(c=metric.replace(snr_db=metric.snr_db - gain_db))
    )
    assert study.run(20, rng=1, dtype="complex64").value() == pytest.approx(np.log2(5e16), abs=1e-3)


@pytest.mark.parametrize("metric", [cf.Capacity(150), cf.WaterFillingCapacity(150)], ids=repr)
def test_rounding_in_given_matrices_is_told_where_it_adds_channels(metric):
    link = cf.link_from_paths(cf.ULA(3), cf.ULA(5), [1], 0, 17, -42)
    with pytest.warns(cf.ChanfwWarning, match="single precision"):
        metric.per_trial(cf.FixedPaths().sample(link, 2, dtype="complex64"))
    full = cf.complex_normal((50, 5, 3), rng=1)
    assert metric.per_trial(full.astype("complex64")) == pytest.approx(metric.per_trial(full))


def test_rounding_in_double_precision_is_told():
    with pytest.warns(cf.ChanfwWarning, match="rounding may outweigh"):
        run(cf.Link(ONE, ONE, gain_db=150), cf.Capacity(150), trials=10)


def test_an_error_that_the_mean_dwarfs_keeps_its_digits():
    link = cf.Link(ONE, cf.ULA(3), line_of_sight=cf.LineOfSight(170, 0, 33))
    assert run(cf.Cell([link]), cf.EstimationError(0, [0])).value() == pytest.approx(
        1e-17, rel=1e-6, abs=0
    )
    paths = cf.Cell(
        [cf.link_from_paths(ONE, link.rx, [1, 0.3j], arrival_deg=[a, 5]) for a in (9, 50)]
    )
    assert 0 <= run(paths, cf.EstimationError(60, [0, 0]), cf.FixedPaths()).value() < 1e-20


class ErrorRate(cf.Metric):
    def __init__(self, snr):
        self.snr = snr

    def per_trial(self, channels):
        return special.erfc(np.sqrt(self.snr * (abs(channels) ** 2).sum(axis=(1, 2)))) / 2


@pytest.mark.parametrize("trials", [2000, 200_000])
def test_an_error_rate_that_few_trials_carry_is_marked(trials):
    link = cf.Link(ONE, cf.ULA(4))
    with pytest.warns(cf.ChanfwWarning, match="a few rare trials carry the mean"):
        assert "(heavy-tailed)" in str(run(link, ErrorRate(200), cf.Iid(), trials=trials))
    sound = run(cf.Link(ONE, ONE), ErrorRate(10), cf.Iid(), trials=trials)
    assert abs(sound.value() - (1 - (10 / 11) ** 0.5) / 2) < 5 * sound.stderr()


def test_a_table_shows_the_bar_of_a_small_value():
    results = run(cf.Link(ONE, ONE, gain_db=-150), cf.Eigenvalue(0), trials=400)
    value, error = map(float, str(results).splitlines()[2].split()[1::2])
    assert [value, error] == pytest.approx([results.value(), results.stderr()], rel=0.03, abs=0)
