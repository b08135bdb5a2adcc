import numpy as np
import pytest
from scipy import special

import chanfw as cf

from answers import BARE, assert_close, assert_covariance, assert_mean, rule


@pytest.mark.parametrize("kappa", [0, 0.5, 3, 700, 1e5, 1e9])
def test_abdi_kaveh_s_closed_form_is_their_integral(kappa):
    phi, weight = rule(cf.VonMises(140, kappa))
    delta, alpha, beta, gamma = np.radians([4, 60, 110, 25])
    phase = (
        3.7 * (np.cos(alpha) + delta * np.sin(alpha) * np.sin(phi))
        + 0.8 * np.cos(phi - beta)
        - 0.6 * np.cos(phi - gamma)
    )
    found = cf.abdi_kaveh_correlation(
        kappa=kappa,
        mean_deg=140,
        beamwidth_deg=4,
        tx_spacing=3.7,
        rx_spacing=0.8,
        tx_axis_deg=60,
        rx_axis_deg=110,
        doppler_hz=100,
        motion_deg=25,
        lag_s=6e-3,
    )
    assert_close(found, np.exp(2j * np.pi * phase) @ weight, 1e-9)


def test_abdi_kaveh_s_covariance_draws_and_fading_agree_with_the_closed_form():
    link = cf.Link(
        tx=cf.ULA(2, 5, rotation_deg=-30),
        rx=cf.ULA(3, 0.3, rotation_deg=20),
        arrival=cf.VonMises(140, 3),
        doppler_hz=100,
        motion_deg=25,
    )
    tx, rx = (np.subtract.outer(index, index) for index in np.divmod(np.arange(6), 3))

    def expected(lag_s):
        return cf.abdi_kaveh_correlation(
            kappa=3,
            mean_deg=140,
            beamwidth_deg=3,
            tx_spacing=5 * tx,
            rx_spacing=0.3 * rx,
            tx_axis_deg=60,
            rx_axis_deg=110,
            doppler_hz=100,
            motion_deg=25,
            lag_s=lag_s,
        )

    model = cf.AbdiKaveh(3, count=32)
    assert_close(model.covariance(link, lag_s=2e-3), expected(2e-3))
    assert_close(
        cf.AbdiKaveh(radius_m=np.tan(np.radians(3)), distance_m=1).covariance(link), expected(0)
    )
    assert_covariance(model.sample(link, 20_000, rng=1), expected(0))
    now, later = model.realize(link, size=10_000, rng=1).at([1, 1.002])[:, :, 0].swapaxes(0, 1)
    assert_covariance(now, expected(2e-3), later)


def test_saleh_valenzuela_is_isotropic_with_its_mean_delay():
    model = cf.SalehValenzuela(resolution_s=1e-9)
    jakes = [special.j0(np.pi * np.subtract.outer(range(n), range(n))) for n in (2, 3)]
    assert_covariance(model.sample(BARE, 10_000, rng=1), np.kron(*jakes))
    fading = model.realize(BARE, size=1500, rng=1)
    powers = (abs(fading.at([0])[:, 0]) ** 2).mean(axis=(2, 3))
    # Each process has an arrival at 0, and then the mean power exp(-t / decay) / interval.
    mean_ns = sum(decay**2 / (decay + interval) for decay, interval in ((40, 40), (20, 10)))
    assert_mean(powers @ fading.delays_s * 1e9, mean_ns, slack=0.5)  # the last 0.1% are left out


def test_one_saleh_valenzuela_environment_is_an_ordinary_link():
    link = cf.SalehValenzuela().random_link(cf.ULA(2), cf.ULA(3), rng=1)
    assert link == cf.SalehValenzuela().random_link(cf.ULA(2), cf.ULA(3), rng=1)
    assert 5e-9 < link.rms_delay_spread_s < 100e-9
    assert_covariance(cf.Rays(1).sample(link, 3000, rng=1), cf.Kronecker().covariance(link))
