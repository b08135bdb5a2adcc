"""The correlations and the mean gains of clusters that are plane waves, for all pairs of angles."""

from collections.abc import Iterator

import numpy as np

from chanfw.arrays.steering import twisted
from chanfw.base import Array
from chanfw.link.table import EndTable
from chanfw.numerics.backend import blocks
from chanfw.numerics.phasors import phasor
from chanfw.spatial.series import coupled


def _directions(
    end: EndTable, links: Array, angles: Array, each: int, rng: np.random.Generator | None = None
) -> Iterator[tuple[Array, Array, Array | None]]:
    """Yield some rows, their directions (3, rows, k) as `end.steering` sees them, and the twist.

    With `rng` each azimuth is paired with one elevation, and otherwise with all.
    """
    counts = end.angle_counts(angles.shape[2])
    for count in np.unique(counts):
        alike = np.flatnonzero(counts == count)
        for part in blocks(len(alike), 2**16 // (count ** (1 if rng else 2) * each)):
            around, up = phasor(angles[rows := alike[part], :, :count] / (2 * np.pi)).swapaxes(0, 1)
            around, up = (
                around[:, None],
                rng.permuted(up, axis=1)[:, None] if rng else up[..., None],
            )
            directions = np.empty((3, *np.broadcast_shapes(around.shape, up.shape)))
            np.multiply([around.real, around.imag], up.real, out=directions[:2])
            directions[2] = up.imag
            yield rows, *end.local(links[rows], directions.reshape(3, len(rows), -1))


def _responses(end: EndTable, local: Array, turning: Array | None) -> Array:
    """Return shape (rows, polarisations, n, k)."""
    steered = end.steering(local.reshape(3, -1)).reshape(-1, len(end.steering), *local.shape[1:])
    return (steered if turning is None else twisted(steered, turning)).transpose(2, 0, 1, 3)


def _weights(end: EndTable, local: Array, turning: Array | None) -> Array:
    """Return the power gain, and that times cos 2ψ and sin 2ψ of a twist ψ: (rows, 1 or 3, k)."""
    amplitude, own = end.steering.shared(local.reshape(3, -1))
    power = (abs(amplitude) ** 2 / local.shape[2]).reshape(-1, 1, local.shape[2])
    turning = turning if own is None else own.reshape(local.shape[1:])
    if turning is None:
        return np.asarray(power)
    twice = (turning * turning)[:, None]
    return np.concatenate([power, power * twice.real, power * twice.imag], axis=1)


def _by_polarisation(sums: Array, first: Array | None, second: Array | None) -> Array:
    """Take sums of those weights to two elements' slants: shape (rows, polarisations, ...)."""
    if first is None or second is None:
        return sums
    alike, opposed = np.cos(first - second) * sums[:, 0], np.cos(first + second)
    if sums.shape[1] == 1:
        opposed = opposed * sums[:, 0]
    else:
        opposed = opposed * sums[:, 1] - np.sin(first + second) * sums[:, 2]
    return np.asarray(np.stack([alike + opposed, alike - opposed], axis=1) / 2)


def correlations(end: EndTable, links: Array, angles: Array) -> Array:
    """Return each row's mean of a aᴴ: shape (rows, polarisations, n, n)."""
    view = end.steering
    matrices = np.empty((len(links), view.polarisations, len(view), len(view)), complex)
    if (parts := view.factors) is None:
        for rows, local, turning in _directions(end, links, angles, len(view)):
            steered = _responses(end, local, turning)
            matrices[rows] = steered @ steered.conj().swapaxes(2, 3) / local.shape[2]
        return matrices
    slants = None if parts.slants is None else parts.slants[parts.slant]
    for rows, local, turning in _directions(end, links, angles, len(parts.places) + 3):
        weights = _weights(end, local, turning)
        if len(parts.places) == 1:
            sums = weights.sum(axis=2)[..., None, None]
        else:
            waves = phasor(parts.places @ local.swapaxes(0, 1))[:, None]
            sums = (waves * weights[:, :, None]) @ waves.conj().swapaxes(2, 3)
        sums = sums.take(parts.place, axis=2).take(parts.place, axis=3)
        matrices[rows] = _by_polarisation(
            sums, slants if slants is None else slants[:, None], slants
        )
    return coupled(view, matrices)


def mean_gains(
    end: EndTable, links: Array, angles: Array, rng: np.random.Generator | None
) -> Array:
    """Return the mean of the diagonal of those matrices, or with `rng` that of one pairing."""
    view, found = end.steering, np.ones((len(links), end.steering.polarisations))
    parts = view.factors if view.coupling is None else None
    for rows, local, turning in () if view.plain else _directions(end, links, angles, 2, rng):
        if parts is None:
            found[rows] = (abs(_responses(end, local, turning)) ** 2).mean(axis=(2, 3))
        else:
            slants = None if parts.slants is None else parts.slants[parts.slant]
            sums = _weights(end, local, turning).sum(axis=2, keepdims=True)
            found[rows] = _by_polarisation(sums, slants, slants).mean(axis=2)
    return found
