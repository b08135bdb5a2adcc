"""Two QPSK streams by OFDM through a moving 4 x 2 channel, sample by sample, with zero forcing."""

import numpy as np

import chanfw as cf

RATE, SIZE, PREFIX, SYMBOLS = 7.68e6, 256, 32, 400
used = np.arange(-96, 96)  # subcarriers within the central 80% of the band

clusters = cf.exponential_profile(
    100e-9, arrival=cf.Laplacian(30, 40), departure=cf.Gaussian(0, 30)
)
link = cf.Link(tx=cf.ULA(2), rx=cf.ULA(4), clusters=clusters, doppler_hz=200, motion_deg=90)
fading = cf.Rays(count=30).realize(link, rng=1)
stream = fading.stream(RATE, snr_db=12, signal_power=2 * len(used) / SIZE, rng=2)

bits = np.random.default_rng(3).choice([-1.0, 1.0], (SYMBOLS, len(used), 4))
grid = np.zeros((SYMBOLS, SIZE, 2), complex)
grid[:, used] = bits.view(complex) / np.sqrt(2)
symbols = np.fft.ifft(grid, axis=1, norm="ortho")
sent = np.concatenate([symbols[:, -PREFIX:], symbols], axis=1)

# One symbol at a time: the stream keeps its clock and memory. Then take off its own lag.
received = np.concatenate([*(stream(symbol) for symbol in sent), stream.flush()])
received = received[stream.delay_samples :][: SYMBOLS * (SIZE + PREFIX)].reshape(SYMBOLS, -1, 4)
early = PREFIX // 3  # a window inside the prefix leaves room for the filters' tails
window = np.roll(received[:, PREFIX - early : -early], -early, axis=1)
y = np.fft.fft(window, axis=1, norm="ortho")[:, used]

middles_s = (np.arange(SYMBOLS) * (SIZE + PREFIX) + PREFIX - early + SIZE / 2) / RATE
H = fading.frequency_response(middles_s, used * RATE / SIZE)
estimates = (np.linalg.pinv(H) @ y[..., None])[..., 0]
bit_error_rate = np.mean(np.sign(estimates.view(float)) != bits)

unexplained = np.mean(abs(y - (H @ grid[:, used, :, None])[..., 0]) ** 2) / stream.noise_power
print(
    f"coherence: {link.coherence_time_s() * 1e3:.1f} ms, "
    f"{link.coherence_bandwidth_hz() / 1e6:.1f} MHz"
)
print(f"received less H x, over the noise power: {unexplained:.3f}")
print(f"bit error rate: {bit_error_rate:.4f}")
