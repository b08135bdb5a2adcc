"""With no scattering at all, arrays at the Rayleigh spacing √(distance / size) have full rank."""

import numpy as np

import chanfw as cf


def facing(size, tx_spacing, rx_spacing, distance):
    sight = cf.LineOfSight(k_factor_db=300, distance=distance)
    return cf.Link(tx=cf.ULA(size, tx_spacing), rx=cf.ULA(size, rx_spacing), line_of_sight=sight)


def singular_values(link):
    return np.linalg.svd(cf.Iid().sample(link, 1, rng=1)[0], compute_uv=False)


if __name__ == "__main__":
    link = facing(4, 50, 50, distance=10_000)
    print("singular values at the Rayleigh spacing:", singular_values(link).round(3))
    study = cf.Scenario(link).compare(sight=cf.Iid()).measure(capacity=cf.Capacity(20))
    results = study.sweep({("tx.spacing", "rx.spacing"): np.arange(1, 101)}).run(10, rng=1)
    results.plot("line_of_sight_mimo.png")
