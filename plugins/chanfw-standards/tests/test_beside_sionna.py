import numpy as np
import pytest

import chanfw as cf
from chanfw_standards import CorrelationLevel, Panel, cdl_link, cdl_rays, tdl_link, tgn_link

pytestmark = pytest.mark.peers
CARRIER, SPREAD, TIMES = 3.5e9, 1e-7, np.arange(3) * 1e-3
BASE, USER = (20, 10, 0), (160, -15, 30)  # bearing, downtilt and slant
SPEED, MOTION_DEG = 20, 35
BATCH, BATCHES = 50, 16


def statistics(taps):
    """Return each realisation's tap powers, two columns of its covariance, and autocorrelation."""
    first = taps[:, 0].reshape(*taps[:, 0].shape[:2], -1)
    covariance = np.einsum("bli,blj->bij", first, first[..., [0, 77]].conj())
    autocorrelation = np.einsum("blij,btlij->bt", taps[:, 0], taps.conj())
    return (abs(first) ** 2).mean(axis=2), covariance.reshape(len(taps), -1), autocorrelation


@pytest.mark.parametrize(
    ("model", "direction"), [*((model, "downlink") for model in "ABCDE"), ("D", "uplink")]
)
def test_cdl_agrees_with_sionna(model, direction):
    import torch
    from sionna.phy import config
    from sionna.phy.channel.tr38901 import CDL, PanelArray

    config.seed = 1
    velocity = SPEED * np.array([np.cos(np.radians(MOTION_DEG)), np.sin(np.radians(MOTION_DEG)), 0])
    user, base = (
        PanelArray(*shape, "dual", "cross", "38.901", CARRIER) for shape in ((1, 2), (4, 4))
    )
    vectors = (
        torch.tensor(v, dtype=torch.float32) for v in (np.radians(USER), np.radians(BASE), velocity)
    )
    peer = CDL(model, SPREAD, CARRIER, user, base, direction, *vectors)
    arrays = [
        Panel(*shape, rotation_deg=turns[0], tilt_deg=turns[1], roll_deg=turns[2])
        for shape, turns in (((4, 4), BASE), ((1, 2), USER))
    ]
    link = cdl_link(
        model,
        *(arrays if direction == "downlink" else arrays[::-1]),
        delay_spread_s=SPREAD,
        direction=direction,
        doppler_hz=SPEED * CARRIER / cf.SPEED_OF_LIGHT,
        motion_deg=MOTION_DEG,
    )
    batches = [peer(BATCH, len(TIMES), 1e3) for _ in range(BATCHES)]
    gains = torch.cat([a for a, _ in batches])[:, 0, :, 0].permute(0, 4, 3, 1, 2).numpy()
    same_delay = abs(link.delays_s[:, None] - batches[0][1][0, 0, 0].numpy()) < 1e-12
    assert (same_delay.sum(axis=0) == 1).all()
    theirs = statistics(np.einsum("lp,btpij->btlij", same_delay, gains))
    ours = statistics(cdl_rays().realize(link, size=2 * len(gains), rng=1).at(TIMES))
    for own, other in zip(ours, theirs, strict=True):
        error = np.sqrt(own.var(axis=0) / len(own) + other.var(axis=0) / len(other))
        assert (abs(own.mean(axis=0) - other.mean(axis=0)) < 5 * error).all()
        assert np.median(error) < 0.05 * abs(other.mean(axis=0)).max()  # the test has power


@pytest.mark.parametrize(
    ("make", "model"),
    [(tgn_link, cf.Kronecker()), (tdl_link, CorrelationLevel("high")), (cdl_link, cdl_rays())],
)
def test_all_work_in_the_sionna_adapter(make, model):
    import torch
    from sionna.phy.channel import cir_to_ofdm_channel

    from chanfw.adapters.sionna import SionnaChannel

    adapter = SionnaChannel(model, make("D", cf.ULA(2), cf.ULA(4), doppler_hz=90), rng=1)
    found = cir_to_ofdm_channel(torch.tensor([-2e6, 1e6]), *adapter(3, 3, 1e3))[:, 0, :, 0].permute(
        0, 3, 4, 1, 2
    )
    assert found.numpy() == pytest.approx(
        adapter.fading.frequency_response(TIMES, [-2e6, 1e6]), abs=1e-4
    )
