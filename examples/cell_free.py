"""Cell-free MIMO with 100 stations and 40 users: each user's rate, processed centrally or locally.

This is the running example of Demir, Björnson and Sanguinetti, Foundations of User-Centric
Cell-Free Massive MIMO, as in their Figures 5.4b and 5.6b.
"""

import chanfw as cf

SIDE_M = 1000
propagation = cf.LocalScattering(-30.5, 3.67, 15, 15, shadowing_db=4, decorrelation_m=9)


def drop(rng):
    stations = cf.Nodes(cf.ULA(4), cf.random_positions(100, SIDE_M, height_m=10, rng=rng))
    users = cf.Nodes(cf.ULA(1), cf.random_positions(40, SIDE_M, rng=rng))
    return cf.Layout(stations, users, wrap_m=cf.rectangular_wrap(SIDE_M)).network(propagation, rng)


snr_db = 20 - cf.noise_power_dbm(20e6, noise_figure_db=7)
rate = cf.SpectralEfficiency(snr_db, pilots=10, serving="user-centric", coherence_block=200)
metrics = {
    f"{processing} {scheme}": rate.replace(processing=processing, scheme=scheme)
    for processing, scheme in [
        ("central", "mmse"),
        ("central", "partial-mmse"),
        ("local", "mmse"),
        ("local", "partial-mmse"),
        ("local", "maximum-ratio"),
    ]
}

study = cf.Scenario(drop).compare(exact=cf.Kronecker()).measure(**metrics)
results = study.run(trials=100, drops=24, rng=1)
for name in metrics:
    value, error = results.percentile(10, metric=name)
    print(f"{name:21} nine users in ten get {value:.2f} ± {error:.2f} bit/s/Hz or more")
results.plot_cdf("cell_free.png", over="users")
