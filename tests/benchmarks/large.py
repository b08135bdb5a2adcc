"""Large arrays: correlation in the near field, and beam squint."""

import numpy as np
from scipy import integrate

import chanfw as cf

from timing import Row, agree, duration, in_turns


def near_field():
    places, distance = (np.arange(256) - 127.5) / 2, 500
    mean, decay = np.radians(30), np.radians(10) / 2**0.5

    def integrand(offset):
        ranges = np.sqrt(distance**2 + places**2 - 2 * distance * places * np.sin(mean + offset))
        a = np.exp(-2j * np.pi * ranges)
        return np.outer(a * np.exp(-abs(offset) / decay), a.conj())

    def peer():
        options = {"epsabs": 1e-9 * 2 * decay, "epsrel": 0, "norm": "max", "points": [0]}
        matrix = integrate.quad_vec(integrand, -np.pi, np.pi, **options)[0]
        return matrix / matrix[0, 0]

    def ours():
        return cf.correlation(cf.ULA(256), cf.Laplacian(30, 10).at_distance(distance))

    agree("near field", ours(), peer(), 1e-9)
    fast, slow = in_turns(ours, peer, rounds=3)
    yield Row(
        "Near-field correlation, 256 elements", "quad_vec", duration(fast), slow / fast, 20, 100
    )


def squint():
    rng, carrier = np.random.default_rng(1), 28e9
    hertz, delays = np.linspace(-0.05, 0.05, 272) * carrier, np.arange(10) * 3e-9
    means = rng.uniform(-60, 60, (10, 2))
    clusters = [
        cf.Cluster(arrival=cf.Laplacian(a, 5), departure=cf.Laplacian(b, 5), delay_s=delay)
        for (a, b), delay in zip(means, delays, strict=True)
    ]
    link = cf.Link(cf.ULA(4), cf.ULA(64), clusters, carrier_hz=carrier, beam_squint=True)

    def ours(seed=1):
        return cf.Rays(20).realize(link, rng=seed).frequency_response([0], hertz)[0]

    def peer(seed=1, batch=16):
        rng, parts = np.random.default_rng(seed), []
        sines = np.sin(np.radians(means.repeat(20, 0) + rng.laplace(0, 5 / 2**0.5, (200, 2)))).T
        gains = rng.standard_normal(400).view(complex) / 20
        for own in np.split(hertz[:, None, None], 272 // batch):
            rx, tx = (
                np.exp(1j * np.pi * (1 + own / carrier) * np.outer(range(size), each))
                for size, each in zip((64, 4), sines, strict=True)
            )
            parts.append(
                rx @ (tx * gains * np.exp(-2j * np.pi * own * delays.repeat(20))).swapaxes(1, 2)
            )
        return np.concatenate(parts)

    def across_the_band(draw):
        """The far element's phase against the first one's moves with the frequency."""
        products = np.array([h[:, 8] * h[:, 0].conj() for h in map(draw, range(30))])
        return products[:, :68].mean() - products[:, -68:].mean()

    agree("squint", across_the_band(ours), across_the_band(peer), 0.1)
    fast, *slow = in_turns(ours, *(lambda b=b: peer(1, b) for b in (4, 16, 68, 272)))
    work = "Squint, 64×4, 10 clusters of 20 rays, 272 subcarriers"
    yield Row(work, "batched NumPy", duration(fast), min(slow) / fast, 3, 10)


def first_ring_draw(model):
    spectrum = cf.VonMises(30 + np.random.default_rng().random(), 3)  # so that nothing is kept
    return model.sample(cf.Link(cf.ULA(4), cf.ULA(1024), arrival=spectrum), 1, rng=1)


def ring_set_up():
    models = cf.AbdiKaveh(10), cf.Kronecker()
    ring, plain = in_turns(*(lambda m=m: first_ring_draw(m) for m in models), rounds=2)
    work = "Cost of AbdiKaveh's set-up, 1024×4"
    yield Row(work, "our Kronecker", duration(ring), ring / plain, 10, 2, True)


def rows():
    yield from ring_set_up()
    yield from near_field()
    yield from squint()
