"""A link's coherence and spreads are those of what its antennas receive."""

import numpy as np
import pytest
from scipy import special

import chanfw as cf
from chanfw_standards import cdl_link, tdl_link

from answers import assert_close, assert_covariance, panels
from specimens import ByNodes

ONE = cf.ULA(1)
AZIMUTH, WEIGHT = panels(np.linspace(-np.pi, np.pi, 201))
SIDED = {
    "pattern": (cf.ULA(1, pattern=cf.CosinePattern(2)), np.maximum(np.cos(AZIMUTH), 0) ** 2),
    "coupling": (cf.ULA(2, coupling=np.ones((2, 2))), np.cos(np.pi / 2 * np.sin(AZIMUTH)) ** 2),
}


def first_fall(grid, rates, powers, level):
    magnitude = abs(np.exp(2j * np.pi * np.outer(grid, rates)) @ powers) / np.sum(powers)
    assert (magnitude <= level).any()
    return grid[np.argmax(magnitude <= level)]


@pytest.mark.parametrize("kind", SIDED)
@pytest.mark.parametrize("end", ["rx", "tx"])
def test_the_doppler_spectrum_is_weighted_by_the_antennas(kind, end):
    (array, gain), prefix = SIDED[kind], "tx_" * (end == "tx")
    options = {f"{prefix}doppler_hz": 100, f"{prefix}motion_deg": 30, end: array}
    link = cf.Link(ONE, ONE, arrival=cf.Isotropic(), departure=cf.Isotropic()).replace(**options)
    shifts, powers = 100 * np.cos(AZIMUTH - np.radians(30)), WEIGHT * gain
    right = first_fall(np.arange(1, 2000) * 1e-5, shifts, powers, 0.5)
    assert link.coherence_time_s() == pytest.approx(right, abs=1e-5)
    decay = np.exp(-2j * np.pi * 4e-3 * shifts) @ powers / powers.sum()
    for model in (cf.Kronecker(), cf.Virtual(), cf.Separable(cf.Rays())):
        assert_close(model.covariance(link, 4e-3), decay * model.covariance(link), 1e-9)
        now, later = model.realize(link, size=3000, rng=1).at([0, 4e-3])[:, :, 0].swapaxes(0, 1)
        assert_covariance(now, decay * model.covariance(link), later)


def test_delay_spread_and_bandwidth_are_weighted_by_the_antennas():
    clusters = [cf.Cluster(arrival=cf.Discrete([a]), delay_s=d) for a, d in ((0, 0), (60, 2e-7))]
    link = cf.Link(ONE, cf.ULA(2, pattern=cf.CosinePattern(1)), clusters)
    assert link.tap_powers.tolist() == [0.5, 0.5]
    assert link.received_tap_powers == pytest.approx([2, 1])
    assert link.rms_delay_spread_s == pytest.approx(2e-7 * 2**0.5 / 3)
    assert link.coherence_bandwidth_hz() == pytest.approx(np.arccos(-11 / 16) / (2 * np.pi * 2e-7))


def test_polarisation_decides_which_taps_count():
    clusters = [
        cf.Cluster(arrival=cf.Isotropic(), delay_s=delay, xpr_db=xpr)
        for delay, xpr in ((0, 10), (1e-7, 0))
    ]
    link = cf.Link(ONE, cf.ULA(1, slant_deg=90), clusters, line_of_sight=cf.LineOfSight(0))
    assert link.received_tap_powers == pytest.approx([0.025, 0.25])


def test_antennas_that_receive_nothing_have_no_spread():
    link = cf.Link(
        ONE, cf.ULA(1, pattern=cf.CosinePattern()), arrival=cf.Uniform(180, 5), doppler_hz=9
    )
    with pytest.raises(cf.ChanfwError, match="receive no power"):
        link.coherence_time_s()
    assert not cf.Kronecker().realize(link, rng=1).at([0, 1]).any()


@pytest.mark.parametrize(
    ("delays", "powers", "top"),
    [([0, 20e-9, 10e-6], [1, 1, 0.05], 20e6), ([0, 1e-9, 1e-6], [1, 1, 0.01], 400e6)],
)
def test_coherence_bandwidth_beyond_a_weak_echo(delays, powers, top):
    link = cf.Link(
        ONE, ONE, [cf.Cluster(delay_s=d, power=p) for d, p in zip(delays, powers, strict=True)]
    )
    grid = np.linspace(0, top, 200_001)
    first, clear = (first_fall(grid, delays, np.array(powers), level) for level in (0.5, 0.499))
    assert first - grid[1] <= link.coherence_bandwidth_hz() <= clear


def test_coherence_time_of_a_narrow_cluster_beside_a_weak_wide_one():
    spectrum = cf.Mixture([cf.Gaussian(90, 0.1), cf.Isotropic()], [0.95, 0.05])
    found = cf.Link(ONE, ONE, arrival=spectrum, doppler_hz=100).coherence_time_s()
    lags = np.arange(1, 10**5) * 2e-5
    narrow = np.exp(-0.5 * (2 * np.pi * 100 * lags * np.radians(0.1)) ** 2)
    magnitude = 0.95 * narrow + 0.05 * special.j0(2 * np.pi * 100 * lags)
    assert lags[np.argmax(magnitude < 0.5) - 1] <= found <= lags[np.argmax(magnitude < 0.499)]


def test_two_close_plane_waves_beat():
    link = cf.Link(ONE, ONE, arrival=cf.Discrete([60, 60.01, -170], [1, 1, 0.02]), doppler_hz=100)
    beat = 100 * (np.cos(np.radians(60)) - np.cos(np.radians(60.01)))
    assert link.coherence_time_s() == pytest.approx(1 / (3 * beat), rel=0.02)


@pytest.mark.parametrize(
    "link",
    [
        cf.Link(ONE, ONE, line_of_sight=cf.LineOfSight(4.5), doppler_hz=100, motion_deg=40),
        cf.Link(ONE, ONE, arrival=cf.Discrete([30, -30]), doppler_hz=100),
        tdl_link("D", ONE, ONE, doppler_hz=100),
        cdl_link("E", ONE, ONE, doppler_hz=100),
    ],
)
def test_a_correlation_that_never_falls_is_quietly_infinite(link):
    assert (link.coherence_time_s(), link.coherence_bandwidth_hz()) == (np.inf, np.inf)


def test_a_periodic_correlation_that_stays_high():
    powers = [0.18, 0.64, 0.08, 0.1]  # its lowest magnitude is 0.44
    link = cf.Link(ONE, ONE, [cf.Cluster(power=p, delay_s=i * 1e-8) for i, p in enumerate(powers)])
    lowest = abs(np.fft.fft(powers, 10_000)).min()
    assert (
        link.coherence_bandwidth_hz(lowest - 0.01)
        == np.inf
        > link.coherence_bandwidth_hz(lowest + 0.01)
    )


@pytest.mark.parametrize("spacing", [51, 407.3])
@pytest.mark.parametrize("regular", [False, True])
def test_nodes_do_not_alias_on_a_wide_aperture(spacing, regular):
    link = cf.Link(ONE, cf.ULA(2, spacing), arrival=cf.Mixture([ByNodes(0, 50)]))
    model = cf.Rays(20, regular=regular)
    assert_covariance(model.sample(link, 4000, rng=1), np.eye(2))
    assert_covariance(model.realize(link, size=4000, rng=1).at([0])[:, 0, 0], np.eye(2))


def test_nodes_do_not_alias_in_time():
    link = cf.Link(ONE, ONE, arrival=ByNodes(90, 50), doppler_hz=100)
    h = cf.Kronecker().realize(link, size=2000, rng=1).at(np.append(0, np.arange(50, 65) / 100))
    assert abs((h[:, :1] * h[:, 1:].conj()).mean(axis=0)).max() < 5 / 2000**0.5


@pytest.mark.parametrize(
    "model", [cf.Kronecker(), cf.Rays(64), cf.AbdiKaveh(0), cf.Separable(cf.AbdiKaveh(0))], ids=repr
)
@pytest.mark.parametrize("chosen", [None, cf.FlatDoppler(), cf.JakesDoppler()], ids=repr)
def test_i_and_q_of_one_realisation_are_uncorrelated(model, chosen):
    link = cf.Link(ONE, ONE, arrival=cf.Isotropic(), doppler_hz=100, doppler_spectrum=chosen)
    series = model.realize(link, size=12, rng=1).at(np.arange(8000) * 0.00371).reshape(12, -1)
    assert np.sqrt(np.mean([np.corrcoef(h.real, h.imag)[0, 1] ** 2 for h in series])) < 0.04
