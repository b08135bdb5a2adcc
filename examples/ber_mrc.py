"""Uncoded BPSK with maximum-ratio combining on correlated antennas, beside its closed form."""

import numpy as np

import chanfw as cf

BITS = 500_000
link = cf.Link(tx=cf.ULA(1), rx=cf.ULA(3), arrival=cf.Laplacian(mean_deg=20, spread_deg=15))
eigenvalues = np.linalg.eigvalsh(cf.correlation(link.rx, link.arrival))


def simulated(snr_db, rng):
    h = cf.Kronecker().sample(link, BITS, rng=rng)[..., 0]
    bits = rng.choice([-1, 1], BITS)
    noise = cf.complex_normal(h.shape, rng=rng) * 10 ** (-snr_db / 20)
    combined = (h.conj() * (h * bits[:, None] + noise)).sum(axis=1)
    return np.mean(np.sign(combined.real) != bits)


def closed_form(snr_db):
    """Partial fractions over the eigenmodes, each of which is a Rayleigh branch."""
    snrs = eigenvalues * 10 ** (snr_db / 10)
    weights = [np.prod(snr / (snr - np.delete(snrs, i))) for i, snr in enumerate(snrs)]
    return weights @ (1 - np.sqrt(snrs / (1 + snrs))) / 2


rng = np.random.default_rng(1)
table = [(snr_db, simulated(snr_db, rng), closed_form(snr_db)) for snr_db in range(-4, 13, 4)]
print("SNR (dB)  simulated  closed form")
for row in table:
    print("{:8}  {:9.2e}  {:11.2e}".format(*row))
