"""The best places for an array's elements."""

import numpy as np
import pytest
from scipy import special
from scipy.spatial.distance import pdist

import chanfw as cf
from chanfw.study.objectives import Receiver

from answers import ARRIVAL, DEPARTURE, SIGMAS, assert_close, run

SPREAD = cf.Gaussian(-20, 9).with_elevation(cf.Gaussian(10, 5))
HIGH = cf.Discrete([10, 40, -30], None, [20, -10, 5])
MOUNTING = {
    "slant_deg": [45, -45, 0],
    "pattern": cf.CosinePattern(1),
    "rotation_deg": 15,
    "roll_deg": 20,
}
RICH = cf.Link(
    cf.ULA(2, slant_deg=[0, 60]),
    cf.ULA(3, **MOUNTING),
    [
        cf.Cluster(arrival=ARRIVAL, departure=DEPARTURE, xpr_db=6),
        cf.Cluster(arrival=HIGH, departure=ARRIVAL, power=0.5),
        cf.Cluster(arrival=cf.Gaussian(-20, 2), departure=DEPARTURE, delay_s=1e-7),
    ],
    line_of_sight=cf.LineOfSight(-3, 10, 25, 0, 30),
    gain_db=2,
)
NARROW = cf.Link(cf.ULA(4), cf.ULA(4), arrival=cf.Uniform(30, 6))


@pytest.mark.parametrize("tx", [RICH.tx, cf.ULA(5)])
def test_the_objectives_and_their_gradients(tx):
    link, rng = RICH.replace(tx=tx), np.random.default_rng(1)
    places, origin = rng.uniform(0, 2, (3, 2)), cf.Positions(np.zeros((3, 3)), **MOUNTING)
    end, there = (
        Receiver(link, origin, np.array([2, 2])),
        link.replace(rx=origin.replace(xyz=np.pad(places, [(0, 0), (1, 0)]))),
    )
    trials, measured = end.trials(20_000, rng), run(there, cf.Capacity(10))
    assert_close(
        end.capacity(places, trials, 10 / len(tx))[0],
        measured.value(),
        SIGMAS * 2**0.5 * measured.stderr(),
    )
    matrix = np.einsum("tatb->ab", cf.Kronecker().covariance(there).reshape(len(tx), 3, len(tx), 3))
    shares = abs(matrix) ** 2 / np.outer(matrix.diagonal(), matrix.diagonal()).real
    assert_close(end.correlation(places)[0], (shares.sum() - 3) / 6, 1e-6)
    for objective in (end.correlation, lambda own: end.capacity(own, trials[:, :50], 5)):
        steps = 1e-6 * np.eye(6).reshape(6, 3, 2)
        slopes = [(objective(places + s)[0] - objective(places - s)[0]) / 2e-6 for s in steps]
        assert_close(objective(places)[1].ravel(), slopes, 1e-6)


def test_a_spread_in_elevation():
    places, origin = (
        np.array([[0, 0], [0.7, 2.1], [3, 0.4]]),
        cf.Positions(np.zeros((3, 3)), tilt_deg=20),
    )
    end = Receiver(cf.Link(cf.ULA(1), origin, arrival=SPREAD), origin, places.max(axis=0))
    matrix = cf.correlation(origin.replace(xyz=np.pad(places, [(0, 0), (1, 0)])), SPREAD)
    assert_close(end.terms[0].at(places)[0], matrix, 1e-6)


def test_two_elements_go_to_the_first_zero_of_the_correlation():
    link = cf.Link(cf.ULA(1), cf.ULA(2), arrival=cf.Isotropic())
    best = cf.optimise_positions(
        link, region=(0.7, 0), min_spacing=0.1, objective="correlation", rng=1
    )
    assert_close(pdist(best.array.positions), special.jn_zeros(0, 1) / (2 * np.pi), 1e-4)
    assert best.value < 1e-8 and best.stderr == 0


@pytest.mark.parametrize("end", ["rx", "tx"])
def test_it_beats_every_uniform_array_and_reports_a_fresh_value(end):
    two = cf.Mixture([cf.Uniform(-30, 2), cf.Uniform(35, 2)])
    link = cf.Link(cf.ULA(3), cf.ULA(4), arrival=two)
    link = link if end == "rx" else link.reversed()
    best = cf.optimise_positions(link, end, (5, 0), 0.5, 15, rng=1, trials=400, starts=6)
    x, y, z = best.array.positions.T
    assert not x.any() and not z.any() and 0 <= y.min() < y.max() <= 5
    assert pdist(best.array.positions).min() > 0.5 - 1e-9
    again = run(link.replace(**{end: best.array}), cf.Capacity(15), rng=5)
    assert_close(best.value, again.value(), SIGMAS * 2**0.5 * best.stderr)
    study = cf.Scenario(link).compare(m=cf.Kronecker()).measure(c=cf.Capacity(15))
    even = study.sweep({f"{end}.spacing": np.linspace(0.5, 5 / 3, 25)}).run(20_000, rng=5)
    assert again.value() > even.value().max() - 0.003


def test_several_links_in_a_plane_keep_the_array_s_mounting():
    links = [RICH, RICH.replace(line_of_sight=None, gain_db=0)]
    best = cf.optimise_positions(links, "rx", (1, 0.8), 0.6, rng=1, trials=100, starts=2)
    assert best.array == cf.Positions(best.array.positions, **MOUNTING)
    assert pdist(best.array.positions).min() > 0.6 - 1e-9
    assert (np.ptp(best.array.positions, axis=0) <= [0, 1, 0.8]).all()
    values = [run(link.replace(rx=best.array), cf.Capacity(10)).value() for link in links]
    assert_close(best.value, np.mean(values), SIGMAS * 2**0.5 * best.stderr)


@pytest.mark.parametrize(
    ("count", "region"),
    [(4, (1.5, 0)), (4, (0, 1.5)), (9, (1, 1)), (5, (0.71, 0.71)), (7, (0.95, 0.95))],
)
def test_regions_that_just_hold_the_elements(count, region):
    link = NARROW.replace(rx=cf.ULA(count))
    best = cf.optimise_positions(link, "rx", region, objective="correlation", rng=1, starts=2)
    assert pdist(best.array.positions).min() > 0.5 - 1e-9


@pytest.mark.parametrize(
    ("link", "options", "message"),
    [
        (NARROW, {"region": (1.49, 0)}, "4 elements at min_spacing=0.5"),
        (NARROW, {"region": (0.49, 0.49)}, "larger region"),
        (NARROW, {"region": (1, 2, 3)}, "width and a height"),
        (NARROW, {"end": "tx"}, "no departure spectrum"),
        (NARROW, {"objective": "correlation", "snr_db": 3}, "Leave it out"),
        (NARROW.replace(rx=cf.ULA(2, coupling=[[1, 0.1], [0.1, 1]])), {}, "coupling"),
        (NARROW.replace(arrival=ARRIVAL.at_distance(30)), {}, "at a distance"),
        (NARROW.replace(rx=cf.ULA(1)), {}, "number of elements"),
        ([NARROW, RICH], {}, r"link\[1\]"),
    ],
)
def test_bad_input(link, options, message):
    with pytest.raises(cf.ChanfwError, match=message):
        cf.optimise_positions(link, **options)
