"""Ten users dropped at random before 100 antennas: each user's rate under four schemes."""

import numpy as np

import chanfw as cf

STATION, PHONE = cf.ULA(100), cf.ULA(1)
SCHEMES = "maximum-ratio", "zero-forcing", "regularised-zero-forcing", "mmse"


def drop(rng):
    metres, azimuths = np.sqrt(rng.uniform(35**2, 250**2, 10)), rng.uniform(-60, 60, 10)
    gains_db = -35.3 - 37.6 * np.log10(metres)  # the path loss
    users = zip(azimuths, gains_db, strict=True)
    return cf.Cell(
        [cf.Link(PHONE, STATION, arrival=cf.Laplacian(a, 10), gain_db=g) for a, g in users]
    )


snr_db = 20 + 94  # 20 dBm sent, over noise of -94 dBm
rates = {name: cf.SpectralEfficiency(snr_db, name, pilots=[0, 1, 2, 3, 4] * 2) for name in SCHEMES}
study = cf.Scenario(drop).compare(exact=cf.Kronecker()).measure(**rates)
results = study.run(trials=100, drops=50, rng=1)
print(results)
results.plot_cdf("massive_mimo.png", over="users")
