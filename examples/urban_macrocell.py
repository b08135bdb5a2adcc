"""Users' rates in the urban macrocell of TR 38.901, with 19 sites and wrap-around."""

import chanfw as cf
from chanfw_standards import Panel, UMa, hexagonal_layout

station, phone = Panel(4, 4), cf.ULA(1, slant_deg=[0])
layout = hexagonal_layout(station, phone, 3.5e9, "UMa", 19, 2, rng=1, downtilt_deg=6)
network = layout.network(UMa(), rng=1)
snr_db = 23 - cf.noise_power_dbm(20e6, noise_figure_db=5)  # the users send 23 dBm
rate = cf.SpectralEfficiency(snr_db, "mmse", pilots=10, serving="strongest")
results = cf.Scenario(network).compare(exact=cf.Kronecker()).measure(rate=rate).run(20, rng=1)
print(f"{results.value() / len(layout.users):.2f} bit/s/Hz for each user")
results.plot_cdf("urban_macrocell.png", over="users")
