"""Sixteen cells with 100 antennas and 10 users each: each user's rate, uplink and downlink.

This is the running example of Björnson, Hoydis and Sanguinetti, Massive MIMO Networks, 4.1.3.
"""

import chanfw as cf

sites = cf.grid_positions(4, 4, spacing_m=250)
propagation = cf.LocalScattering(-35.3, 3.76, 10, shadowing_db=10, nearest_strongest=True)


def drop(rng, antennas=100):
    places = cf.random_positions(10, 250, around_m=sites, min_distance_m=35, rng=rng)
    stations, users = cf.Nodes(cf.ULA(antennas), sites), cf.Nodes(cf.ULA(1), places)
    return cf.Layout(stations, users, wrap_m=cf.rectangular_wrap(1000)).network(propagation, rng)


snr_db = 20 - cf.noise_power_dbm(20e6, noise_figure_db=7)
pilots = list(range(10)) * 16  # every cell has the same ten
mmse = cf.SpectralEfficiency(snr_db, "mmse", pilots, serving="strongest", coherence_block=200)
study = cf.Scenario(drop).compare(exact=cf.Kronecker())
study = study.measure(mmse=mmse, maximum_ratio=mmse.replace(scheme="maximum-ratio"))

# The users of a downlink know only their mean gains, which gives the hardening bound.
both = {"direction": ["uplink", "downlink"], "bound": ["instantaneous", "hardening"]}
results = study.sweep(both, tied=True).run(trials=100, drops=5, rng=1)
for name in study.metrics:
    uplink, downlink = results.value(metric=name) / len(sites)
    print(f"{name:13} {uplink:.1f} bit/s/Hz a cell in the uplink, {downlink:.1f} in the downlink")
results.plot_cdf("sixteen_cells.png", over="users")
