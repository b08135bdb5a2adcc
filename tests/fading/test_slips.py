"""One seed in several places, and input that is most likely a slip."""

import numpy as np
import pytest

import chanfw as cf
from chanfw_standards import cdl_link

from answers import assert_close, assert_mean

ONE = cf.ULA(1)
LATE = cf.link_from_paths(ONE, cf.ULA(2), [1, 0.4], [0, 1.3e-7], arrival_deg=[0, 50])


@pytest.mark.parametrize(
    "seed", [lambda: 7, lambda: np.random.default_rng(7)], ids=["number", "generator"]
)
def test_one_seed_gives_independent_fading_and_noise(seed):
    fading = cf.Iid().realize(cf.Link(ONE, ONE), size=5000, rng=seed())
    noise = fading.stream(1e6, snr_db=0, rng=seed())(np.zeros((1, 1))).ravel()
    uses = [fading.at([0]).ravel(), noise, cf.complex_normal((5000,), rng=7)]
    uses.append(cf.Iid().sample(cf.Link(ONE, ONE), 5000, rng=7).ravel())
    for index, first in enumerate(uses):
        for second in uses[:index]:
            assert_mean(first * second.conj(), 0)


@pytest.mark.parametrize("carrier_hz", [None, 2.6e9])
def test_radio_frequencies_are_told_from_offsets(carrier_hz):
    link, offsets = LATE.replace(carrier_hz=carrier_hz), np.linspace(-1e7, 1e7, 5)
    for fading in (cf.FixedPaths().realize(link), cf.Rays(2).realize([link], rng=1).members[0]):
        fading.frequency_response([0], 40 * offsets), fading.frequency_response([0], [1e8])
        with pytest.warns(cf.ChanfwWarning, match="looks like a radio frequency"):
            fading.frequency_response([0], 2.6e9 + offsets)
        with pytest.warns(cf.ChanfwWarning, match="looks like a radio frequency"):
            fading.apply_ofdm(np.ones((1, 1, 1)), [0], [2.6e9])


def test_large_offsets_are_quiet_beside_a_high_carrier():
    fading = cf.FixedPaths().realize(LATE.replace(carrier_hz=3e11))
    assert_close(fading.frequency_response([0], [2e9])[0, 0, 0], 1.4)


def test_arrays_may_be_near_but_not_among_each_other():
    line = cf.ULA(40)
    assert cf.Link(line, line, line_of_sight=cf.LineOfSight(0, distance=11)).direct
    assert cf.Link(line, line, line_of_sight=cf.LineOfSight(0, 50, 50, distance=12)).direct
    for distance in (12, 12.25):
        with pytest.raises(cf.ChanfwError, match="the arrays overlap"):
            cf.Iid().sample(
                cf.Link(line, line, line_of_sight=cf.LineOfSight(0, 90, 90, distance=distance)), 1
            )


def test_masked_paths_are_padding():
    rows = [np.ma.array([1, 7, 2j], mask=[0, 1, 0]), np.ma.array([5, 1, 1], mask=[1, 0, 0])]
    delays = np.ma.array([[0, -1, 0], [9, 0, 0]], mask=[own.mask for own in rows])
    for gains in (rows, np.ma.array(rows)):
        links = cf.link_from_paths(ONE, ONE, gains, delays)
        assert_close(cf.FixedPaths().sample(links, 1).ravel(), [1 + 2j, 2])


def near(carrier_hz):
    return cf.Gaussian(0, 4).at_distance(distance_m=5, carrier_hz=carrier_hz)


@pytest.mark.parametrize(
    "call",
    [
        lambda: cf.Link(ONE, ONE, arrival=cf.Mixture([near(3e9), near(6e9)])),
        lambda: cf.Link(ONE, ONE, [cf.Cluster(arrival=near(3e9)), cf.Cluster(departure=near(4e9))]),
        lambda: cf.correlation(cf.ULA(2, spacing_m=0.05, carrier_hz=3e9), near(6e9)),
    ],
)
def test_carriers_that_differ(call):
    with pytest.warns(cf.ChanfwWarning, match="one carrier"):
        call()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cdl_link("B", ONE, ONE, zod_deg=181), "zod_deg is 181.*from the zenith"),
        (lambda: cf.Discrete(np.ma.array([1, 2], mask=[0, 1])), "azimuth_deg has masked values"),
        (
            lambda: cf.link_from_paths(ONE, ONE, [1, 1], np.ma.array([0, 0], mask=[0, 1])),
            r"delays_s\[1\]",
        ),
        (
            lambda: cf.Iid().realize(cf.Link(ONE, ONE)).stream(1e6)(np.ma.masked_all((2, 1))),
            "masked",
        ),
        (lambda: cf.Rays().realize(LATE).plus(cf.Wave(np.ones((1, 2)))), r"Give shape \(2, 1\)"),
        (
            lambda: cf.Rays().realize([LATE]).plus(cf.Wave([[1], [np.nan]])),
            r"wave.matrix\[1, 0\] is",
        ),
        (
            lambda: cf.Rays().realize(LATE).plus(cf.Wave([[1], [1]], np.nan)),
            "wave.doppler_hz is nan",
        ),
        (lambda: cf.Rays().realize(LATE).plus(cf.Wave([[1], [1]], tap=2)), "wave.tap is 2"),
        (
            lambda: cf.Iid().sample(cf.Link(ONE, ONE, [cf.Cluster(polarisation=np.eye(2))]), 1),
            r"polarisation_matrix\. Use .* Rays\.$",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(cf.ChanfwError, match=message):
        call()
