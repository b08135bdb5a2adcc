"""How far the Kronecker and the virtual model are from a traced site.

The site is a corridor, traced by the method of images. For a ray tracer's output, make the link
with `cf.read_paths` or with the plugin chanfw-tracers instead.
"""

import numpy as np

import chanfw as cf

CARRIER_HZ, WIDTH_M, LENGTH_M, REFLECTION = 5.5e9, 8.0, 12.0, -0.7
wavelength = cf.SPEED_OF_LIGHT / CARRIER_HZ

# The transmitter is 2 m from a wall and the receiver 5 m. A door blocks the direct path.
bounces = np.array([-4, -3, -2, -1, 1, 2, 3, 4])
across = bounces * WIDTH_M + np.where(bounces % 2, WIDTH_M - 5, 5) - 2
lengths = np.hypot(LENGTH_M, across)
departure = np.degrees(np.arctan2(across, LENGTH_M))
gains = REFLECTION ** abs(bounces) * np.exp(-2j * np.pi * lengths / wavelength) / lengths
site = cf.link_from_paths(
    cf.ULA(4),
    cf.ULA(4, rotation_deg=180),
    gains,
    delays_s=lengths / cf.SPEED_OF_LIGHT,
    departure_deg=departure,
    arrival_deg=180 + np.where(bounces % 2, -departure, departure),
).replace(gain_db=0)

# A measurement campaign sees the traced channel over a band, and fits a flat model to it.
band = cf.FixedPaths().realize(site).frequency_response([0], np.linspace(-250e6, 250e6, 2000))[0]
flat = cf.Link(site.tx, site.rx)
models = {name: cf.fit(band, name) for name in ("kronecker", "virtual", "weichselberger")}
study = cf.Scenario(flat).compare(traced=cf.Replay(band), **models)
study = study.measure(capacity=cf.Capacity(10), psi=cf.CovarianceDistance("traced"))
results = study.run(20_000, rng=1)
print(results)
