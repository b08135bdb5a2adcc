import pickle

import numpy as np
import pytest

import chanfw as cf

from answers import SIGMAS, assert_close

pytestmark = pytest.mark.peers
RATE = 1e6


def device(antennas=1):
    from hermespy import simulation as sim

    array = sim.SimulatedUniformArray(sim.SimulatedIdealAntenna, 0.1, (antennas, 1, 1))
    return sim.SimulatedDevice(
        antennas=array, carrier_frequency=1e9, bandwidth=RATE, oversampling_factor=1
    )


def channel(*arguments, **options):
    from chanfw.adapters.hermespy import HermesChannel

    return HermesChannel(*arguments, **options)


@pytest.mark.filterwarnings("ignore::RuntimeWarning:sparse")
@pytest.mark.parametrize("order", [1, -1], ids=["transmitter first", "receiver first"])
def test_two_devices_give_the_bit_error_rate_of_rayleigh_fading(order):
    from hermespy import modem, simulation as sim

    scenario, tx, rx, snr, drops = sim.SimulationScenario(seed=1), device(), device(), 4.0, 400
    for each in (tx, rx)[::order]:
        scenario.add_device(each)
    fading = channel(cf.Iid(), cf.Link(cf.ULA(1), cf.ULA(1), gain_db=-3), tx, rx)
    scenario.set_channel(tx, rx, fading)
    waveform = modem.RectangularWaveform(
        num_preamble_symbols=0, num_data_symbols=200, modulation_order=4
    )
    waveform.channel_estimation = sim.SingleCarrierIdealChannelEstimation(fading, tx, rx)
    waveform.channel_equalization = modem.SingleCarrierZeroForcingChannelEqualization()
    link = modem.SimplexLink(waveform=waveform)
    link.connect(tx, rx)
    rx.noise_level = sim.N0(10**-0.3 / (2 * snr * RATE))
    errors, rates = modem.BitErrorEvaluator(link, link), []
    for _ in range(drops):
        scenario.drop()
        rates.append(errors.evaluate().artifact().to_scalar())
    exact = (1 - np.sqrt(snr / (1 + snr))) / 2
    assert abs(np.mean(rates) - exact) < SIGMAS * np.std(rates) / drops**0.5 < exact / 2


def moving(delay_s):
    clusters = [cf.Cluster(arrival=cf.Laplacian(30, 9), delay_s=d) for d in (0, delay_s)]
    return cf.Link(cf.ULA(2), cf.ULA(3), clusters, doppler_hz=3000)


def through(sample, sent):
    from hermespy.core import Signal

    return np.asarray(sample.propagate(Signal.Create(sent, RATE, 1e9)))


def test_each_direction_follows_its_devices_also_in_a_copy_for_workers():
    tx, rx = device(2), device(3)
    made = channel(cf.Kronecker(), moving(2 / RATE), tx, rx, gain=4, seed=1)
    made, tx, rx = pickle.loads(pickle.dumps((made, tx, rx)))
    drawn = made.realize()
    taps = 2 * drawn.fading.at(0.5 + np.arange(50) / RATE)
    back = drawn.sample(rx, tx, 0.5)
    forth = drawn.reciprocal_sample(back, tx, rx, 0.5)
    for sample, own in ((forth, taps), (back, taps.swapaxes(2, 3))):
        sent = cf.complex_normal((own.shape[3], 50), rng=1)
        first, second = np.einsum("nlrt,tn->lrn", own, sent)
        assert_close(
            through(sample, sent),
            np.pad(first, [(0,), (2,)])[:, 2:] + np.pad(second, [(0, 0), (2, 0)]),
        )
        assert_close(sample.state(50, 9).dense_state()[..., 2], own[:, 1].transpose(1, 2, 0))
    assert not np.allclose(made.realize().fading.at([0]), drawn.fading.at([0]))
    with pytest.raises(cf.ChanfwError, match="two other devices"):
        drawn.sample(tx, device(3))
    with pytest.raises(cf.ChanfwError, match="2 rx x 3 tx antennas, but the link has 3 x 2"):
        channel(cf.Kronecker(), moving(0), rx, tx).realize().sample(rx, tx)


def test_delays_between_samples():
    tx, rx, link = device(2), device(3), moving(12.4 / RATE).replace(doppler_hz=0)
    tone = np.ones((2, 1)) * np.exp(0.2j * np.pi * np.arange(80))
    with pytest.warns(cf.ChanfwWarning, match='delays="sinc"'):
        through(channel(cf.Kronecker(), link, tx, rx).realize().sample(tx, rx), tone)
    drawn = channel(cf.Kronecker(), link, tx, rx, delays="sinc", seed=1).realize()
    expected = drawn.fading.frequency_response([0], [0.1 * RATE])[0, 0] @ tone
    assert_close(through(drawn.sample(tx, rx), tone)[:, 40:80], expected[:, 40:], 0.06)
