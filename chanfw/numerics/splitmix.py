"""SplitMix64 (Steele, Lea and Flood, 2014), whose words can be made in any order."""

import numpy as np

from chanfw.values import Array

GAMMA = np.uint64(0x9E3779B97F4A7C15)
MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
MIX_2 = np.uint64(0x94D049BB133111EB)
ONE = np.uint64(0x3FF << 52)  # the bits of 1.0: or-ing in 52 more gives a number in [1, 2)


def words(key: np.uint64, starts: Array, steps: Array) -> Array:
    """Return outputs of SplitMix64 seeded with `key`: a row from each of the numbers `starts`.

    `steps` holds the distances along a row, times GAMMA.
    """
    z: Array = ((starts + np.uint64(1)) * GAMMA + key)[:, None] + steps
    shifted = z >> 30
    z ^= shifted
    z *= MIX_1
    z ^= np.right_shift(z, 27, out=shifted)
    z *= MIX_2
    z ^= np.right_shift(z, 31, out=shifted)
    return z
