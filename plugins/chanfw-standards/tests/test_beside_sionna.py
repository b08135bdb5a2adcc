import numpy as np
import pytest

import chanfw as cf
from chanfw_standards import (
    CorrelationLevel,
    Panel,
    UMa,
    cdl_link,
    cdl_rays,
    hexagonal_layout,
    tdl_link,
    tgn_link,
)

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


@pytest.mark.parametrize("indoor", [False, True])
def test_the_urban_macrocell_has_sionna_s_distributions(indoor):
    import torch
    from scipy import stats
    from sionna.phy import config
    from sionna.phy.channel import tr38901

    config.seed, count = 1, 1500
    arrays = Panel(1, 4, "vertical"), Panel(1, 2, "vertical", pattern=None)
    ends = [[0, 0, 25]], [[150, 60, 1.5]]
    panels = [
        tr38901.PanelArray(1, n, "single", "V", pattern, CARRIER)
        for n, pattern in ((2, "omni"), (4, "38.901"))
    ]
    peer = tr38901.UMa(CARRIER, "low", *panels, "downlink", spec_version="19.2")
    given = [*ends[::-1], [[0, 0, 0]], [[0, 0.1, 0]], [[0, 0, 0]]]
    given = [torch.tensor([own] * count, dtype=torch.float32) for own in given]
    peer.set_topology(*given, torch.full((count, 1), indoor), "random")
    gains, delays = (own.numpy() for own in peer(1, 1.0))
    theirs = gains[:, 0, :, 0, ..., 0].transpose(0, 3, 1, 2), delays[:, 0, 0]
    # Stations a hair apart are independent sites. The legacy wall is drawn for each.
    places = np.add(ends[0], 1e-6 * np.arange(50)[:, None] * [1, 0, 0])
    layout = cf.Layout(
        cf.Nodes(arrays[0], places, 0, np.degrees(0.1)),
        cf.Nodes(arrays[1], ends[1], indoor=indoor),
        CARRIER,
    )
    networks = [
        layout.network(UMa(penetration="legacy"), i, "downlink") for i in range(count // 50)
    ]
    drops = [cdl_rays().realize(own.links, rng=i).cir([0]) for i, own in enumerate(networks)]

    def figures(taps, delays):
        powers = (abs(taps) ** 2).sum(axis=(2, 3))
        shares, rows = powers / powers.sum(axis=1, keepdims=True), taps.reshape(len(taps), -1, 4)
        spread = (shares * delays**2).sum(axis=1) - (shares * delays).sum(axis=1) ** 2
        across = (rows[..., 0] * rows[..., 2].conj()).sum(axis=1) / powers.sum(axis=1)
        along = (taps[:, :, 0] * taps[:, :, 1].conj()).sum(axis=(1, 2)) / powers.sum(axis=1)
        return np.array([powers.sum(axis=1), spread, across.real, across.imag, abs(along)])

    ours = np.hstack([figures(taps[:, 0], delays) for taps, delays in drops])
    for own, other in zip(ours, figures(*theirs), strict=True):
        assert stats.ks_2samp(own, other).pvalue > 1e-4


def test_a_network_works_in_the_sionna_adapter():
    import torch
    from sionna.phy.channel import cir_to_ofdm_channel

    from chanfw.adapters.sionna import SionnaChannel

    layout = hexagonal_layout(Panel(1, 2), cf.ULA(2), CARRIER, "UMa", 1, 2, rng=1, speed_mps=9)
    network = layout.network(UMa(path_loss=False, penetration=False), 1, "downlink")
    adapter = SionnaChannel(cdl_rays(), network, rng=1)
    found = cir_to_ofdm_channel(torch.tensor([-2e6, 1e6]), *adapter(2, 3, 1e3))
    assert found.shape == (2, 6, 2, 3, 4, 3, 2)
    by_link = found.permute(3, 1, 0, 5, 6, 2, 4).flatten(0, 1).numpy()
    assert by_link == pytest.approx(adapter.fading.frequency_response(TIMES, [-2e6, 1e6]), abs=1e-3)
