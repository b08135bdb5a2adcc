"""Coded OFDM on CDL-C with LMMSE channel estimation: the bit error rate against the SNR."""

import matplotlib.pyplot as plt
import numpy as np
import torch
from sionna.phy import config, mapping, mimo, ofdm
from sionna.phy.channel import OFDMChannel
from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

import chanfw as cf
from chanfw.adapters.sionna import SionnaChannel
from chanfw_standards import Panel, cdl_link, cdl_rays

SLOTS = 100
SNRS_DB = np.arange(0, 13, 2)
config.seed = 1

# The channel. UnitPower takes out the antennas' gain, so that the SNR is that at each antenna.
phone, station = cf.ULA(1, slant_deg=[0]), Panel(1, 2)
link = cdl_link("C", phone, station, delay_spread_s=300e-9, direction="uplink", doppler_hz=200)
model = cf.UnitPower(cdl_rays())

# One slot of 16-QAM at rate 1/2, with pilots in two of its symbols.
grid = ofdm.ResourceGrid(
    14,
    48,
    30e3,
    cyclic_prefix_length=4,
    pilot_pattern="kronecker",
    pilot_ofdm_symbol_indices=[2, 11],
)
encoder = LDPC5GEncoder(2 * int(grid.num_data_symbols), 4 * int(grid.num_data_symbols))
decoder, mapper = LDPC5GDecoder(encoder, hard_out=True), mapping.Mapper("qam", 4)
channel = OFDMChannel(SionnaChannel(model, link, rng=1), grid)
detector = ofdm.LinearDetector(
    "lmmse", "bit", "app", grid, mimo.StreamManagement(np.ones((1, 1), int), 1), "qam", 4
)

# What the LMMSE estimator must know of the channel.
covariances = (
    model.time_covariance(link, np.arange(14) * grid.ofdm_symbol_duration),
    model.frequency_covariance(link, (np.arange(48) - 24) * 30e3),
)
covariances = [torch.tensor(matrix, dtype=torch.complex64) for matrix in covariances]
estimators = {
    "LMMSE": ofdm.LMMSEChannelEstimator(grid, *covariances, order="f-t"),
    "nearest pilot": ofdm.LSChannelEstimator(grid, interpolation_type="nn"),
}

curves = {name: [] for name in estimators}
for snr_db in SNRS_DB:
    noise = float(10 ** (-snr_db / 10))
    bits = mapping.BinarySource()([SLOTS, 1, 1, encoder.k])
    received = channel(ofdm.ResourceGridMapper(grid)(mapper(encoder(bits))), noise)
    for name, estimator in estimators.items():
        decoded = decoder(detector(received, *estimator(received, noise), noise))
        curves[name].append((decoded != bits).float().mean().item())
    print(f"{snr_db:5.1f} dB", *(f"{name}: {own[-1]:.1e}" for name, own in curves.items()))

figure, axes = plt.subplots(layout="constrained")
for name, rates in curves.items():
    axes.semilogy(SNRS_DB, np.where(rates, rates, np.nan), "o-", label=name)
axes.set(xlabel="SNR at each receive antenna (dB)", ylabel="bit error rate")
axes.legend()
figure.savefig("coded_ofdm.png")
