import attrs
import numpy as np
import pytest

import chanfw as cf

TWO = cf.ULA(2)


def values(link, axes, tied=False, **metrics):
    study = cf.Scenario(link).compare(m=cf.Kronecker())
    study = study.measure(**metrics or {"c": cf.Capacity(10, method="jensen")})
    return study.sweep(axes, tied=tied).run(200, rng=1)


def plain(spread=10, **options):
    return cf.Link(TWO, TWO, arrival=cf.Laplacian(0, spread))


def forwarding(spread=10, **options):
    return cf.Link(TWO, TWO, arrival=cf.Laplacian(0, spread), **options)


@pytest.mark.parametrize(
    "names",
    [
        ("snr_db", "c.snr_db"),
        ("c.snr_db", "snr_db"),
        ("c.snr_db", "metrics.c.snr_db"),
        ("rx.spacing", "link.rx.spacing"),
        ("arrival.spread_deg", "clusters.0.arrival.spread_deg"),
        ("clusters.-1.arrival.spread_deg", "clusters[*].arrival.spread_deg"),
    ],
)
@pytest.mark.parametrize("link", [plain(), plain], ids=["link", "function"])
@pytest.mark.parametrize("tied", [False, True])
def test_two_names_for_one_parameter_are_refused(link, names, tied):
    with pytest.raises(cf.ChanfwError, match="set the same parameter"):
        values(link, dict(zip(names, ([1, 2], [1, 3]), strict=True)), tied)


def test_names_that_overlap_in_part_say_which_holds():
    metrics = {name: cf.Capacity(0, method="jensen") for name in "ab"}
    with pytest.warns(cf.ChanfwWarning, match="where 'a.snr_db' holds"):
        results = values(cf.Link(TWO, TWO), {"snr_db": [0], "a.snr_db": [10]}, **metrics)
    assert [row["value"] for row in results.rows] == pytest.approx([2 * np.log2(11), 2])


def test_a_component_and_its_parameter_can_both_be_swept():
    grid = values(plain(), {"rx": [cf.ULA(1), TWO], "rx.spacing": [0, 0.5]}).value()
    assert grid[:, 0] == pytest.approx(np.log2([11, 21]))


@pytest.mark.parametrize("function", [plain, forwarding])
@pytest.mark.parametrize(
    "axes",
    [
        {"rx.spacing": [0.1, 3]},
        {"link.rx.spacing": [3]},
        {"arrival.mean_deg": [0, 60], "rx.size": [1, 3]},
        {"line_of_sight": [None, cf.LineOfSight(9)]},
    ],
)
def test_paths_reach_the_link_of_a_function_that_takes_any_keyword(function, axes):
    assert values(function, axes).rows == values(plain(), axes).rows


def test_a_keyword_that_the_function_reads_stays_with_it():
    def sized(**options):
        return cf.Link(TWO, cf.ULA(options.get("rx", 1)))

    assert values(sized, {"rx": [1, 3]}).value() == pytest.approx(np.log2(11) * np.array([1, 3]))


@pytest.mark.parametrize(
    ("axes", "message"),
    [
        ({"snr_dB": [0, 20]}, "'snr_dB' changes nothing.*Did you mean 'snr_db'"),
        ({"snr_dB": [20]}, "'snr_dB' changes nothing"),
        ({("spread", "sprad"): [1, 9]}, "'sprad' changes nothing.*Did you mean 'spread'"),
        ({"rx": [cf.ULA(2, 1), TWO], "rx.spacing": [1, 2]}, "'rx' changes nothing"),
        ({"spread": [1, 9], "arrival.spread_deg": [2, 5]}, "'spread' changes nothing"),
    ],
)
def test_an_axis_with_no_effect_warns(axes, message):
    with pytest.warns(cf.ChanfwWarning, match=message):
        values(plain, axes)


def test_a_name_goes_to_the_link_function_and_to_metrics(tmp_path):
    def link(snr_db):
        return cf.Link(TWO, cf.ULA(1 + snr_db // 10))

    results = values(link, {"snr_db": [0, 20]})
    assert results.value() == pytest.approx([1, 3 * np.log2(101)])
    results.save(tmp_path / "r.json")
    assert cf.Results.load(tmp_path / "r.json").scenario.run().rows == results.rows
    assert values(link, {"link.snr_db": [20]}).value() == pytest.approx([3 * np.log2(11)])


def test_a_name_goes_to_the_link_and_to_metrics():
    @attrs.frozen
    class Sum(cf.Metric):
        doppler_hz: float = 0

        def per_trial(self, channels):
            raise NotImplementedError

        def exact(self, link, model):
            return cf.Estimate(link.doppler_hz + 10 * self.doppler_hz)

    assert values(plain(), {"doppler_hz": [1, 2]}, s=Sum()).value().tolist() == [11, 22]
