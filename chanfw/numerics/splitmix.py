"""The constants of SplitMix64, which the random streams and their kernels share."""

import numpy as np

GAMMA = np.uint64(0x9E3779B97F4A7C15)
MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
MIX_2 = np.uint64(0x94D049BB133111EB)
ONE = np.uint64(0x3FF << 52)  # the bits of 1.0: or-ing in 52 more gives a number in [1, 2)
