"""Correlation matrices for many users, each with their own angles."""

import numpy as np
import torch
from scipy import integrate
from sionna.phy.channel import one_ring_corr_mat

import chanfw as cf

from timing import Row, agree, duration, in_turns

USERS = 2000
RNG = np.random.default_rng(1)
MEANS, SPREADS = RNG.uniform(-60, 60, USERS), RNG.uniform(2, 10, USERS)


def by_quad(mean_deg, spread_deg):
    mean, decay = np.radians(mean_deg), np.radians(spread_deg) / 2**0.5

    def integrand(offset, lag):
        return np.exp(1j * np.pi * lag * np.sin(mean + offset) - abs(offset) / decay) / (2 * decay)

    options = {"points": [0], "limit": 500, "complex_func": True}
    return [integrate.quad(integrand, -np.pi, np.pi, (lag,), **options)[0] for lag in range(64)]


def exact():
    array = cf.ULA(64)
    laplacians = [cf.Laplacian(*pair) for pair in zip(MEANS, SPREADS, strict=True)]
    agree("quad", cf.correlation(array, laplacians)[0, :, 0], by_quad(MEANS[0], SPREADS[0]), 1e-7)
    fast, slow = in_turns(
        lambda: cf.correlation(array, laplacians),
        lambda: [by_quad(*pair) for pair in zip(MEANS[:4], SPREADS[:4], strict=True)],
    )
    work = "Exact correlation, 64 elements, 2,000 spectra"
    yield Row(work, "quad per lag", duration(fast / USERS), slow / 4 / fast * USERS, 1000, 10_000)

    gaussians = [cf.Gaussian(mean, 5) for mean in MEANS]  # Sionna takes one spread for all

    def ring():
        return one_ring_corr_mat(torch.from_numpy(MEANS), 64, 0.5, 5.0, precision="double")

    agree("one ring", cf.correlation(array, gaussians), ring().numpy(), 0.1)  # it approximates
    fast, slow = in_turns(lambda: cf.correlation(array, gaussians), ring)
    yield Row(work, "Sionna's approximation", duration(fast / USERS), slow / fast, 1, 3)


def rows():
    yield from exact()
