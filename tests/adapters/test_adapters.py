import runpy

import numpy as np
import pytest

import chanfw as cf

from answers import (
    ARRIVAL,
    DEPARTURE,
    LINK,
    ROOT,
    assert_close,
    assert_covariance,
    assert_mean,
    vec,
)

pytestmark = pytest.mark.peers
RATE = 1e6
WIDE = LINK.replace(
    clusters=[cf.Cluster(arrival=ARRIVAL, departure=DEPARTURE, delay_s=d) for d in (0, 3e-6)],
    doppler_hz=300,
)


@pytest.mark.parametrize(("precision", "tolerance"), [("single", 1e-4), ("double", 1e-9)])
def test_sionna_s_ofdm_channel_with_a_running_clock(precision, tolerance):
    import torch
    from sionna.phy.channel import OFDMChannel
    from sionna.phy.ofdm import ResourceGrid

    from chanfw.adapters.sionna import SionnaChannel

    model = SionnaChannel(cf.Rays(10), WIDE, continuous=True, rng=1, precision=precision)
    grid = ResourceGrid(
        5, 8, 30e3, num_streams_per_tx=2, cyclic_prefix_length=2, precision=precision
    )
    channel, x = (
        OFDMChannel(model, grid, precision=precision),
        cf.complex_normal((3, 10, 8, 2), rng=1),
    )
    sent = torch.from_numpy(x).permute(0, 3, 1, 2)[:, None].to(model.cdtype)
    received = torch.cat([channel(slot) for slot in sent.split(5, dim=3)], dim=3)[:, 0].permute(
        0, 2, 3, 1
    )
    expected = model.fading.apply_ofdm(x, np.arange(10) * 10 / 8 / 30e3, np.arange(-4, 4) * 30e3)
    assert_close(received.numpy(), expected, tolerance)
    with pytest.raises(cf.ChanfwError, match="call reset"):
        model(4, 1, 1.0)


def test_sionna_s_time_channel_agrees_with_stream_across_blocks():
    import torch
    from sionna.phy.channel import TimeChannel

    from chanfw.adapters.sionna import SionnaChannel

    model = SionnaChannel(
        cf.Kronecker(), WIDE, continuous=True, advance=100, rng=1, precision="double"
    )
    channel, x = (
        TimeChannel(model, RATE, 100, l_min=0, l_max=5, precision="double"),
        cf.complex_normal((300, 2), rng=1),
    )
    received = np.zeros((305, 3), complex)
    for start in (0, 100, 200):
        received[start : start + 105] += (
            channel(torch.from_numpy(x[start : start + 100].T)[None, None])[0, 0].numpy().T
        )
    assert_close(received[:300], model.fading.stream(RATE)(x)[0], 1e-9)


def test_without_a_clock_each_call_is_new_and_follows_sionna_s_seed():
    from sionna.phy import config

    from chanfw.adapters.sionna import SionnaChannel

    model, found = SionnaChannel(cf.Kronecker(), LINK), []
    for _ in range(2):
        config.seed = 3
        found.append([model(5000, 1, RATE)[0].numpy().reshape(-1, 3, 2) for _ in range(2)])
    assert np.array_equal(*found) and not np.allclose(*found[0])
    assert_covariance(found[0][0], cf.Kronecker().covariance(LINK))


def test_commpy_s_link_model_gives_the_closed_form_error_rate():
    from commpy.channels import MIMOFlatChannel
    from commpy.links import LinkModel
    from commpy.modulation import QAMModem

    from chanfw.adapters.commpy import CommPyChannel

    np.random.seed(1)  # noqa: NPY002 - CommPy draws its bits from the global generator
    link, modem = cf.Link(tx=cf.ULA(1), rx=cf.ULA(2), arrival=ARRIVAL), QAMModem(4)
    channel, own = CommPyChannel(cf.Kronecker(), link, rng=1), MIMOFlatChannel(1, 2)

    def receive(y, h, constellation, noise_variance):
        return modem.demodulate(h.conj().T @ y, "hard")

    model = LinkModel(modem.modulate, channel, receive, 2, modem.constellation, modem.Es)
    rate = model.link_performance([5], 40_000, 10**9, 4000)[0]
    own.uncorr_rayleigh_fading(complex)
    own.set_SNR_dB(5, Es=modem.Es)
    own.propagate(np.zeros(20_000))
    assert_mean(abs(own.noises.ravel()) ** 2, channel.noise_std**2 / 2)
    snrs = np.linalg.eigvalsh(cf.correlation(link.rx, ARRIVAL)) * 10**0.5 / 2
    expected = (snrs / (snrs - snrs[::-1])) @ (1 - np.sqrt(snrs / (1 + snrs))) / 2
    assert rate == pytest.approx(expected, abs=5 * (expected / 20_000) ** 0.5)


def test_commpy_s_channel_keeps_its_clock_and_pads():
    from chanfw.adapters.commpy import CommPyChannel

    split, whole = (
        CommPyChannel(cf.Rays(5), WIDE, vector_rate_hz=1e4, noise_std=0, rng=1) for _ in range(2)
    )
    x = cf.complex_normal((21,), rng=1)
    assert_close(
        np.concatenate([split.propagate(x[:8]), split.propagate(x[8:])]), whole.propagate(x)
    )
    assert_close(whole.unnoisy_output[-1], whole.channel_gains[-1, :, 0] * x[-1])


def test_the_sionna_example():
    assert runpy.run_path(ROOT / "examples" / "inside_sionna.py")["step"] < 0.01


def test_a_window_that_cuts_late_paths_is_noticed_and_its_remedy_works():
    import torch
    from sionna.phy.channel import TimeChannel

    from chanfw.adapters.sionna import SionnaChannel

    link = cf.Link(cf.ULA(1), cf.ULA(1), [cf.Cluster(), cf.Cluster(delay_s=40 / 7.68e6)])
    model, impulse = SionnaChannel(cf.Iid(), link, rng=1), torch.eye(1, 9).repeat(8, 1, 1, 1) + 0j
    with pytest.warns(cf.ChanfwWarning, match="maximum_delay_spread=5.3e-06"):
        TimeChannel(model, 7.68e6, 9)(impulse)
    received = TimeChannel(model, 7.68e6, 9, maximum_delay_spread=5.3e-6)(impulse)
    sent = np.sum(abs(model.fading.at([0])) ** 2)
    assert float(received.abs().square().sum()) == pytest.approx(sent, rel=1e-4)
    with pytest.warns(cf.ChanfwWarning, match="sampling_frequency is 7.68"):
        model(1, 2, 7.68)


@pytest.mark.filterwarnings("ignore::UserWarning:torch")
def test_sionna_s_blocks_compile():
    import torch
    from sionna.phy.channel import OFDMChannel
    from sionna.phy.ofdm import ResourceGrid

    from chanfw.adapters.sionna import SionnaChannel

    plain, other = (
        OFDMChannel(
            SionnaChannel(cf.Kronecker(), WIDE, continuous=True, rng=1), ResourceGrid(2, 8, 15e3)
        )
        for _ in range(2)
    )
    compiled, sent = torch.compile(other, backend="eager"), torch.ones(3, 1, 2, 2, 8) + 0j
    for _ in range(2):
        assert torch.allclose(compiled(sent), plain(sent), atol=1e-5)


@pytest.mark.parametrize("rate", [None, 1e3])
def test_commpy_s_setters_give_commpy_s_own_channel(rate):
    from commpy.channels import MIMOFlatChannel

    from chanfw.adapters.commpy import CommPyChannel

    ours = CommPyChannel(cf.Rays(), WIDE, vector_rate_hz=rate, noise_std=0, rng=1)
    own = MIMOFlatChannel(2, 3, 0)
    for channel in (ours, own):
        channel.expo_corr_rician_fading(
            cf.complex_normal((3, 2), rng=1), 3, 0.6 + 0.8j, 1j, 0.2, 0.4
        )
    mean, tx, rx = own.fading_param
    assert ours.k_factor == pytest.approx(3)
    assert_close(ours.fading_param[0], mean)
    assert_close(np.kron(*ours.fading_param[1:]), np.kron(tx, rx))
    np.random.seed(1)  # noqa: NPY002 - CommPy draws from the global generator
    for channel in (own, ours):
        channel.propagate(np.ones(20_000, complex))
        h = vec(channel.channel_gains - mean)
        assert_close(h.T @ h.conj() / len(h), np.kron(tx, rx), 0.03)
    with pytest.raises(cf.ChanfwError, match="real channel"):
        ours.uncorr_rayleigh_fading(float)


def test_commpy_s_k_factor_is_that_of_the_link():
    from chanfw.adapters.commpy import CommPyChannel

    link = LINK.replace(line_of_sight=cf.LineOfSight(10, 20, 30))
    assert CommPyChannel(cf.Rays(), link).k_factor == pytest.approx(10)


def ofdm_channel(model, transmitters):
    import torch
    from sionna.phy.channel import OFDMChannel
    from sionna.phy.ofdm import ResourceGrid

    grid = ResourceGrid(1, 4, 30e3, num_tx=transmitters, num_streams_per_tx=2, precision="double")
    channel = OFDMChannel(model, grid, return_channel=True, precision="double")
    return channel(torch.ones(2000, transmitters, 2, 1, 4, dtype=torch.complex128))[1].numpy()


def test_sionna_s_transmitters_do_not_share_one_channel():
    from chanfw.adapters.sionna import SionnaChannel

    h = ofdm_channel(SionnaChannel(cf.Kronecker(), LINK, rng=1, precision="double"), 2)
    first, second = (h[:, 0, :, each, :, 0, 0] for each in range(2))
    assert_covariance(second, cf.Kronecker().covariance(LINK))
    assert_covariance(first, 0, second)


@pytest.mark.parametrize("form", ["uplink", "downlink", "grid"])
def test_sionna_with_several_transmitters_and_receivers(form):
    from chanfw.adapters.sionna import SionnaChannel

    links = [WIDE, LINK.replace(gain_db=-10), LINK, WIDE.replace(gain_db=3)]
    given = [links[:2], links[2:]] if form == "grid" else cf.Cell(links, form)
    receivers = {"uplink": 1, "downlink": 4, "grid": 2}[form]
    model = SionnaChannel(cf.Rays(2), given, rng=1, precision="double")
    h = ofdm_channel(model, 4 // receivers)
    expected = model.fading.frequency_response([0], np.arange(-2, 2) * 30e3)
    assert_close(h.transpose(1, 3, 0, 5, 6, 2, 4).reshape(expected.shape), expected, 1e-9)
    assert_mean((abs(expected) ** 2).mean(axis=(2, 3, 4, 5)).T, [link.gain for link in links])
    with pytest.raises(cf.ChanfwError, match="The signal has 3 transmitters"):
        ofdm_channel(model, 3)


@pytest.mark.parametrize("direction", ["uplink", "downlink"])
def test_sionna_takes_a_network(direction):
    from chanfw.adapters.sionna import SionnaChannel

    places = [[0, 0, 5], [30, 0, 5]], [[4, 9, 1], [25, -9, 1], [12, 0, 1]]
    layout = cf.Layout(*(cf.Nodes(cf.ULA(2), own) for own in places))
    network = layout.network(cf.FreeSpace(), direction=direction)
    h = ofdm_channel(SionnaChannel(cf.Rays(), network, precision="double"), network.shape[1] // 2)
    expected = cf.Rays().realize(network).frequency_response([0], np.arange(-2, 2) * 30e3)[0]
    assert_close(h[0].reshape(*network.shape, 4).transpose(2, 0, 1) / expected, 1, 1e-9)


def test_sionna_refuses_beam_squint():
    from chanfw.adapters.sionna import SionnaChannel

    with pytest.raises(cf.UnsupportedLinkError, match="beam_squint"):
        SionnaChannel(cf.Rays(), LINK.replace(carrier_hz=28e9, beam_squint=True))


def test_commpy_takes_a_cell():
    from chanfw.adapters.commpy import CommPyChannel

    cell = cf.Cell([LINK, LINK.replace(gain_db=-10)])
    channel = CommPyChannel(cf.Kronecker(), cell, noise_std=0, rng=1)
    channel.propagate(np.ones(4 * 3000))
    assert_mean(abs(channel.channel_gains[:, 0]) ** 2, [1, 1, 0.1, 0.1])
