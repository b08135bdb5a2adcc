"""Zhao and Loyka, Figures 3 and 4: two clusters at ±30°, each with a spread of 5°/√3."""

import numpy as np

import chanfw as cf

from drawing import CAPACITY, MAGNITUDE, SPACING, capacities, figure, pair


@figure(
    ("Fig. 3: correlation, clusters at ±30°", SPACING, MAGNITUDE),
    ("Fig. 4: 10 × 10, 20 dB, 40 rays", SPACING, CAPACITY),
)
def zhao_loyka_3_4(left, right):
    fine, coarse = np.linspace(0, 10, 401), np.linspace(0, 10, 101)
    for family in (cf.Uniform, cf.Triangular, cf.Gaussian, cf.Laplacian):
        arrival, name = pair(-30, 30, family=family), family.__name__
        left.plot(fine, abs(cf.pair_correlation(arrival, fine)), label=name)
        right.plot(
            coarse, capacities([cf.ULA(10, d) for d in coarse], arrival, rays=40), label=name
        )
