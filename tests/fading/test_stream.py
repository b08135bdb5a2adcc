import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st

import chanfw as cf

from answers import ARRIVAL, BARE, assert_close, assert_mean

RATE = 1e6
BAND = {"bandwidth_hz": 0.8 * RATE}  # chosen, so that white noise gets no warning
X = cf.complex_normal((5000, 2), rng=1)


def fading(delays=(0, 1.3e-6, 7.5e-6), doppler_hz=50, model=None, **options):
    link = BARE.replace(
        clusters=[cf.Cluster(arrival=ARRIVAL, delay_s=d) for d in delays], doppler_hz=doppler_hz
    )
    return (model or cf.Kronecker()).realize(link, rng=1, **options)


@given(
    st.lists(st.integers(0, 5000), max_size=6),
    st.sampled_from([0, 3, 400, 30_000]),
    st.sampled_from([(0,), (0, 3e-6), (0.2e-6, 1.3e-6, 77.5e-6)]),
    st.sampled_from([0, 7200]),
)
def test_any_split_gives_the_output_of_one_call(cuts, doppler_hz, delays, start_s):
    stream = fading(delays, doppler_hz, cf.Rays(6)).stream(
        RATE, snr_db=10, rng=2, start_s=start_s, **BAND
    )
    whole = stream(X)
    stream.reset()
    parts = np.split(X, sorted([*cuts, 17, 18, 18]))
    assert_close(np.concatenate([stream(part) for part in parts]), whole, 1e-10)


@pytest.mark.parametrize("doppler_hz", [0, 20, 3000, 200_000])
def test_whole_sample_delays_are_a_plain_time_varying_filter(doppler_hz):
    channel = fading((0, 4e-6), doppler_hz)
    stream, taps = channel.stream(RATE, start_s=2), channel.at(2 + np.arange(5000) / RATE)
    delayed = np.stack([X, np.concatenate([np.zeros((4, 2)), X[:-4]])], axis=1)
    assert stream.delay_samples == 0
    assert_close(stream(X), np.einsum("nlij,nlj->ni", taps, delayed), 1e-11 + 1e-14 * doppler_hz)


@pytest.mark.parametrize("delay", [0.01, 0.25, 0.5, 0.73, 12.5])
@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
def test_a_tone_agrees_with_the_frequency_response(delay, dtype):
    channel = fading((0, delay / RATE), 300, dtype=dtype)
    stream, n = channel.stream(RATE), np.arange(400)
    for frequency in np.linspace(-0.4, 0.4, 17):
        stream.reset()
        received = stream(np.exp(2j * np.pi * frequency * n)[:, None] * [1, 1j])[100:]
        times = n[100:] - stream.delay_samples
        response = channel.frequency_response(times / RATE, [frequency * RATE])[:, 0]
        expected = response @ [1, 1j] * np.exp(2j * np.pi * frequency * times)[:, None]
        assert np.mean(abs(received - expected) ** 2) < 1e-5 * np.mean(abs(expected) ** 2)


@pytest.mark.parametrize("delay", [0.1, 0.5, 3.7])
def test_a_fractional_delay_loses_no_power(delay):
    stream = cf.Fading.from_sinusoids([delay / RATE], [[0]], [[[[1]]]]).stream(RATE)
    impulse = np.concatenate([stream([[1]]), stream.flush()])
    assert np.sum(abs(impulse) ** 2) == pytest.approx(1, abs=1e-6)
    assert abs(impulse).argmax() - stream.delay_samples == pytest.approx(delay, abs=0.5)


def test_noise_has_its_stated_power_and_is_white():
    noise = fading().stream(RATE, snr_db=13, signal_power=2, rng=1)(np.zeros((30_000, 2)))
    assert_mean(noise[:, :, None] * noise[:, None].conj(), 2 * 10**-1.3 * np.eye(3))
    assert_mean(noise[1:] * noise[:-1].conj(), 0)


def test_pickling_mid_run_and_batches():
    stream = fading(size=2).stream(RATE, snr_db=5, rng=1, **BAND)
    assert stream(X[:777]).shape == (2, 777, 3)
    copy = pickle.loads(pickle.dumps(stream))
    assert_close(copy(X[777:]), stream(np.stack([X[777:]] * 2)))
    assert copy.time_s == pytest.approx(5000 / RATE)


@pytest.mark.parametrize(
    ("block", "message"),
    [
        (X.T, "axes look swapped"),
        (np.ones((9, 3)), "has 2 transmit"),
        (np.ones(9), r"shape \(9,\)"),
        (X * np.nan, "nan"),
    ],
)
def test_a_refused_block_leaves_the_state_as_it_was(block, message):
    stream, twin = (fading().stream(RATE, snr_db=5, rng=1, **BAND) for _ in range(2))
    stream(X[:50]), twin(X[:50])
    with pytest.raises(cf.ChanfwError, match=message):
        stream(block)
    assert np.array_equal(stream(X), twin(X))


def test_a_doppler_shift_that_would_alias_is_refused():
    with pytest.raises(cf.ChanfwError, match="above half of sample_rate_hz=30.72"):
        fading(doppler_hz=100).stream(30.72)


def test_nothing_is_kept_that_grows_with_the_run():
    stream = fading(doppler_hz=400).stream(RATE, snr_db=5, rng=1, **BAND)
    stream(X)
    size = len(pickle.dumps(stream))
    for _ in range(30):
        stream(X)
    assert len(pickle.dumps(stream)) < size + 100


def error_db(stream, size, used):
    sent = np.zeros(size, complex)
    sent[used] = cf.complex_normal((len(used),), rng=4)
    output = stream(np.tile(np.fft.ifft(sent), 8)[:, None] * [1, 0])[stream.delay_samples :, 0]
    delaying = np.exp(-2j * np.pi * np.outer(used * RATE / size, stream.fading.delays_s))
    exact = sent[used] * (delaying @ stream.fading.at([0])[0, :, 0, 0])
    missed = np.fft.fft(output[-size:] if not stream.delay_samples else output[4 * size : 5 * size])
    return 10 * np.log10(np.sum(abs(missed[used] - exact) ** 2) / np.sum(abs(exact) ** 2))


@pytest.mark.parametrize("delay", [0.1, 0.5, 7.3])
@pytest.mark.parametrize(
    ("size", "edge", "count"), [(1024, 500, 996), (256, 122, 242), (64, 28, 56)]
)
def test_a_chosen_band_is_right_on_all_its_subcarriers(delay, size, edge, count):
    used = np.r_[-edge : count // 2 - edge, edge + 1 - count // 2 : edge + 1]
    stream = fading((delay / RATE,), 0).stream(RATE, bandwidth_hz=RATE * count / size)
    assert stream.delay_samples > 32 and error_db(stream, size, used) < -50


@pytest.mark.parametrize("block", [1, 50, 5000])
def test_a_signal_beyond_the_default_band_warns_once(block):
    stream = fading().stream(RATE)
    with pytest.warns(cf.ChanfwWarning, match="Give stream.. the signal's bandwidth_hz") as caught:
        for start in range(0, 1500, block):
            stream(X[start : start + block])
    assert len(caught) == 1 and stream.delay_samples == 32


def test_whole_samples_and_bursts_within_the_band_stay_quiet():
    assert fading((0, 3e-6)).stream(RATE, bandwidth_hz=RATE).delay_samples == 0
    stream = fading(doppler_hz=0).stream(RATE)
    assert error_db(stream, 256, np.r_[-102:103]) < -50
    for length in (300, 77, 1000):
        stream(np.zeros((length, 2))), stream(np.ones((length, 2))), stream.flush()


def test_a_band_that_no_filter_covers_is_refused():
    with pytest.raises(cf.ChanfwError, match="at most 99.8% of sample_rate_hz"):
        fading().stream(RATE, bandwidth_hz=RATE)
