import numpy as np
import pytest

import chanfw as cf

from answers import ARRIVAL, BARE


def test_delay_spread_and_coherence_bandwidth_of_two_equal_taps():
    link = BARE.replace(
        clusters=[cf.Cluster(delay_s=3e-6, power=5), cf.Cluster(delay_s=1e-6, power=5)]
    )
    assert link.delays_s.tolist() == [1e-6, 3e-6]
    assert link.rms_delay_spread_s == pytest.approx(1e-6)
    assert link.coherence_bandwidth_hz() == pytest.approx(1 / 6e-6)  # |cos(π f τ)| = 1/2
    assert BARE.coherence_bandwidth_hz() == BARE.coherence_time_s() == np.inf


def test_coherence_time_of_jakes_and_of_a_gaussian():
    moving = BARE.replace(doppler_hz=50)
    assert moving.coherence_time_s() == pytest.approx(1.521144 / (2 * np.pi * 50), rel=1e-6)
    gaussian = moving.replace(doppler_spectrum=cf.GaussianDoppler(0.5))
    assert gaussian.coherence_time_s(0.9) == pytest.approx(
        np.sqrt(-2 * np.log(0.9)) / (50 * np.pi), rel=1e-6
    )


def test_the_exponential_profile():
    link = BARE.replace(clusters=cf.exponential_profile(70e-9, taps=10))
    assert link.rms_delay_spread_s == pytest.approx(70e-9)
    assert np.ptp(np.diff(np.log(link.tap_powers))) < 1e-12


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cf.Cluster(delay_s=100), "100 nanoseconds as 100e-9"),
        (lambda: cf.Cluster(power=-3), "Powers are linear"),
        (lambda: cf.Link(tx=4, rx=cf.ULA(2)), "Link.tx is 4"),
        (lambda: BARE.replace(clusters=[]), "at least one"),
        (lambda: cf.Link(BARE.tx, BARE.rx, [cf.Cluster()], arrival=ARRIVAL), "both clusters and"),
        (lambda: BARE.replace(dopler_hz=3), "Did you mean 'doppler_hz'"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(cf.ChanfwError, match=message):
        make()
