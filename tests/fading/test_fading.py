import numpy as np
import pytest
from scipy import integrate, special, stats

import chanfw as cf

from answers import (
    ARRIVAL,
    BARE,
    DEPARTURE,
    LINK,
    SIGMAS,
    assert_close,
    assert_covariance,
    assert_mean,
    rule,
)
from specimens import Phases

SINGLE = cf.Link(tx=cf.ULA(1), rx=cf.ULA(1), arrival=cf.Isotropic(), doppler_hz=100)
MOTION = {"doppler_hz": 100, "motion_deg": 80, "tx_doppler_hz": 40, "tx_motion_deg": -10}
TAPS = cf.exponential_profile(1e-7, taps=3, arrival=ARRIVAL, departure=DEPARTURE)
WIDE = LINK.replace(clusters=TAPS, line_of_sight=cf.LineOfSight(0, 10, 20), **MOTION)
MOVING = BARE.replace(**MOTION)
CASES = [
    *(
        (model, WIDE)
        for model in (
            cf.Rays(8),
            cf.Kronecker(),
            cf.Virtual(),
            cf.Weichselberger(),
            cf.Separable(cf.Rays()),
        )
    ),
    (cf.AbdiKaveh(5, count=16), WIDE.replace(departure=None)),
    (cf.Rays(8), WIDE.replace(doppler_spectrum=cf.FlatDoppler())),
    (
        cf.Kronecker(),
        LINK.replace(
            clusters=[*LINK.clusters, cf.Cluster(arrival=DEPARTURE, departure=ARRIVAL)], **MOTION
        ),
    ),
    *(
        (model, MOVING)
        for model in (
            cf.Iid(),
            cf.Exponential(rx=0.6j),
            cf.SalehValenzuela(resolution_s=2e-7),
            Phases(),
        )
    ),
    (cf.FullCovariance(cf.exponential_correlation(6, 0.7j), 3), MOVING),
    (cf.Rician(cf.Kronecker(), np.full((3, 2), 0.5j)), MOVING),
]
NAMES = [type(model).__name__ for model, _ in CASES]


@pytest.mark.parametrize(("model", "link"), CASES, ids=NAMES)
def test_realisations_have_the_declared_covariance_over_a_lag(model, link):
    now, later = model.realize(link, size=2500, rng=1).at([7, 7.002]).sum(axis=2).swapaxes(0, 1)
    assert_covariance(now, model.covariance(link, lag_s=0.002), later)


@pytest.mark.parametrize(("model", "link"), CASES, ids=NAMES)
def test_a_realisation_is_a_function_of_absolute_time(both_backends, model, link):
    times = 5 * 3600 + np.arange(3000) * 2.0**-14
    fading = model.realize(link, rng=1)
    dense, picks = fading.at(times), np.random.default_rng(1).permutation(3000)[:7]
    assert_close(fading.at(times[picks]), dense[picks], 1e-10)
    assert_close(fading.at(times[picks[0]]), dense[picks[:1]], 1e-10)
    single = model.realize(link, rng=1, dtype=np.complex64).at(times)
    assert single.dtype == np.complex64
    assert_close(single, dense, 1e-4)
    assert fading.at([]).shape == (0, *dense.shape[1:])


def test_a_ray_turns_forwards_when_moving_towards_it_even_after_hours():
    link = SINGLE.replace(arrival=cf.Discrete([70]), motion_deg=10)
    start, later = cf.Rays(1).realize(link, rng=1).at([0, 36_000 + 0.005]).ravel()
    assert_close(later / start, 1j, 1e-7)


def long_run(model, link, seconds=200, rate=2000):
    return model.realize(link, rng=1).at(np.arange(seconds * rate) / rate).ravel()


@pytest.mark.parametrize(
    "model", [cf.Kronecker(), cf.Rays(64), cf.AbdiKaveh(2, count=64)], ids=repr
)
def test_one_long_realisation_is_rayleigh_with_jakes_s_statistics(model):
    h = long_run(model, SINGLE)
    assert np.mean(abs(h) ** 2) == pytest.approx(1, abs=0.03)
    for lag in (2, 5, 10, 20, 50):
        assert_close(np.mean(h[:-lag] * h[lag:].conj()), special.j0(2 * np.pi * lag / 20), 0.03)
    assert stats.kstest(abs(h[::20]) ** 2, "expon").statistic < 0.015
    for level in (0.5, 1, 1.5):
        crossings = np.count_nonzero((abs(h[:-1]) < level) & (abs(h[1:]) >= level))
        assert crossings / 200 == pytest.approx(
            np.sqrt(2 * np.pi) * 100 * level * np.exp(-(level**2)), rel=0.05
        )


def test_one_long_realisation_with_a_line_of_sight_is_rice():
    h = long_run(
        cf.Kronecker(),
        SINGLE.replace(line_of_sight=cf.LineOfSight(10 * np.log10(4), 0, 50)),
        rate=100,
    )
    assert stats.kstest(abs(h), stats.rice(8**0.5, scale=0.1**0.5).cdf).statistic < 0.015


@pytest.mark.parametrize("model", [cf.Kronecker(), cf.Rays(64), cf.AbdiKaveh(2)], ids=repr)
@pytest.mark.long
def test_von_mises_autocorrelation(model):
    link, lags = (
        SINGLE.replace(arrival=cf.VonMises(150, 3), motion_deg=45),
        np.array([0, 1e-3, 4e-3, 9e-3]),
    )
    angle, weight = rule(link.arrival)
    expected = np.exp(-2j * np.pi * 100 * np.outer(lags, np.cos(angle - np.pi / 4))) @ weight
    assert_close(
        cf.abdi_kaveh_correlation(kappa=3, mean_deg=150, doppler_hz=100, motion_deg=45, lag_s=lags),
        expected,
    )
    h = model.realize(link, size=4000, rng=1).at(lags).reshape(4000, 4)
    assert_mean(h[:, :1] * h.conj(), expected)
    h = long_run(model, link, rate=1000)
    assert_close([np.mean(h[:-n] * h[n:].conj()) for n in (1, 4, 9)], expected[1:], 0.03)


class Ramp(cf.DopplerSpectrum):
    def pdf(self, shift):
        return 1 + shift


@pytest.mark.parametrize(
    ("spectrum", "shape", "extent"),
    [
        (cf.JakesDoppler(), lambda f: (1 - f**2) ** -0.5, 1),
        (cf.FlatDoppler(), lambda f: 1, 1),
        (cf.GaussianDoppler(0.4), lambda f: np.exp(-(f**2) / 0.32), 4),
        (cf.BellDoppler(), lambda f: 1 / (1 + 9 * f**2), 5),
        (Ramp(), lambda f: 1 + f, 1),
    ],
)
def test_chosen_doppler_spectra(spectrum, shape, extent):
    def integral(turns):
        return integrate.quad(
            lambda f: shape(f) * np.exp(-2j * np.pi * f * turns), -extent, extent, complex_func=True
        )[0]

    link, expected = SINGLE.replace(doppler_spectrum=spectrum), integral(0.3) / integral(0)
    assert_close(cf.Kronecker().covariance(link, lag_s=3e-3), expected, 1e-6)
    h = cf.Kronecker().realize(link, size=8000, rng=1).at([0, 3e-3]).reshape(-1, 2)
    assert_mean(h[:, 0] * h[:, 1].conj(), expected)


def test_frequency_response_and_ofdm():
    fading = cf.Rays(10).realize(WIDE, size=3, rng=1)
    times, frequencies = [0.3, 0, 0.1, 0.1], np.array([5e6, -1.3e6, 0])
    delaying = np.exp(-2j * np.pi * np.outer(frequencies, fading.delays_s))
    expected = np.einsum("fl,btlij->btfij", delaying, fading.at(times))
    assert_close(fading.frequency_response(times, frequencies), expected)
    grid = cf.complex_normal((4, 3, 2), rng=2)
    assert_close(
        fading.apply_ofdm(grid, times, frequencies), np.einsum("btfij,tfj->btfi", expected, grid)
    )
    with pytest.raises(cf.ChanfwError, match="use apply_ofdm"):
        fading.frequency_response(np.arange(10_000), np.arange(10_000))


@pytest.mark.parametrize("symbol_s", [3e-5, 1e-2], ids=["interpolated", "direct"])
@pytest.mark.parametrize(("size", "count"), [(1, 50_001), (300, 7), (5, 1200)])
def test_frequency_responses_that_are_made_in_many_parts(symbol_s, size, count):
    link = WIDE.replace(clusters=cf.exponential_profile(1e-7, taps=9, arrival=ARRIVAL))
    fading = cf.Rays(5).realize(link, size=size, rng=1)
    times, frequencies = 3 + symbol_s * np.arange(30)[::-1], np.geomspace(1e3, 2e7, count) - 5e6
    delaying = np.exp(-2j * np.pi * np.outer(frequencies, fading.delays_s))
    expected = delaying @ fading.at(times).reshape(size, 30, 9, 6)
    assert_close(fading.frequency_response(times, frequencies).reshape(expected.shape), expected)


def test_tap_powers():
    powers = (abs(cf.Kronecker().realize(WIDE, size=4000, rng=1).at([0])[:, 0]) ** 2).mean(
        axis=(2, 3)
    )
    scattered = np.array([1, 10**-1.5, 1e-3]) / (1 + 10**-1.5 + 1e-3) / 2
    assert (
        abs(powers.mean(0) - scattered - [0.5, 0, 0]) < SIGMAS * powers.std(0) / 4000**0.5
    ).all()


def test_a_plugin_s_own_sinusoids():
    fading = cf.Fading.from_sinusoids([1e-6], [[10, -20]], [[[[1, 0]], [[0, 2j]]]])
    assert_close(fading.at([0.0125])[0, 0], [[np.exp(0.25j * np.pi), 2]])


def test_fading_that_changes_a_plugin_s_distribution_says_so():
    from chanfw_example import Keyhole

    with pytest.warns(cf.ChanfwWarning, match="Keyhole is not Rayleigh"):
        Keyhole().realize(MOVING, rng=1)
    assert np.linalg.matrix_rank(Keyhole().realize(BARE, rng=1).at([0])[0, 0]) == 1
