"""Random maps: Gaussian fields over the plane, as sums of sinusoids."""

import numpy as np

from chanfw.base import Array
from chanfw.numerics.backend import blocks
from chanfw.numerics.phasors import phasor
from chanfw.numerics.streams import complex_normal, stratified

_SINUSOIDS = 1024
_GOLDEN = (5**0.5 - 1) / 2


def correlated_normals(
    places: Array, shifts: Array, nearest: Array, count: int, rng: np.random.Generator
) -> Array:
    """Return `count` unit normal fields for each station, at the users' `places` (users, 2).

    Each correlates as exp(-separation), and moves with the station's copy: `nearest` (stations,
    users) has the number of each link's among the `shifts`. The weights are Gaussian, so that
    each value is, whatever the wavenumbers.
    """
    # That correlation has the wavenumbers k with the distribution function 1 - 1 / √(1 + k²).
    radii = np.sqrt((1 - stratified((_SINUSOIDS,), rng, shuffle=False)) ** -2 - 1) / (2 * np.pi)
    around = phasor(rng.random() + _GOLDEN * np.arange(_SINUSOIDS))
    waves = radii * np.stack([around.real, around.imag])
    weights = complex_normal((len(nearest), count, _SINUSOIDS), rng=rng) * (2 / _SINUSOIDS) ** 0.5
    found = np.empty((*nearest.shape, count))
    for users in blocks(len(places), 2048):
        turning = phasor(places[users] @ waves)
        for number in np.unique(nearest[:, users]):
            own = nearest[:, users] == number
            rows, columns = own.any(axis=1), own.any(axis=0)
            moved = weights[rows] * phasor(shifts[number] @ waves)
            sums = moved.reshape(-1, _SINUSOIDS).view(float) @ turning[columns].view(float).T
            sums = sums.reshape(len(moved), count, -1).swapaxes(1, 2)
            found[:, users][own] = sums[own[rows][:, columns]]
    return found
