"""Which subcarriers of a capture carry the channel, and where they lie."""

import numpy as np

from chanfw.base import Array


def _coherence(packets: Array) -> Array:
    """Return how alike each subcarrier is to the next, once each packet's slope is taken out."""
    products = (packets[:, 1:] * packets[:, :-1].conj()).sum(axis=2)
    powers = (abs(packets) ** 2).sum(axis=2)
    sizes = np.sqrt(powers[:, 1:] * powers[:, :-1])
    slopes = np.exp(-1j * np.angle((products / sizes.clip(1e-300)).sum(axis=1, keepdims=True)))
    return np.asarray(abs((products * slopes).sum(axis=0)) / sizes.sum(axis=0).clip(1e-300))


def find_used(packets: Array) -> Array:
    """Return the indices of those in use, for values of shape (packets, subcarriers, entries).

    The others are mostly NaN or zero, 20 dB below the rest, the same in all packets, unlike both
    their neighbours, or 10 dB above them.
    """
    present = np.asarray(np.isfinite(packets).all(axis=2) & packets.any(axis=2))
    index = np.flatnonzero(present.sum(axis=0) > present.sum(axis=0).max() / 2)
    values = packets[present[:, index].all(axis=1)][:2000, index]
    if len(index) < 4 or not len(values):
        return index
    values = values / abs(values).max()
    powers = (abs(values) ** 2).mean(axis=(0, 2))
    varied = (values != values[0]).any(axis=(0, 2))
    kept = varied | (not varied.any())
    kept &= powers > np.quantile(powers[kept], 0.6) / 100
    index, values, powers = index[kept], values[:, kept], powers[kept]
    if len(index) < 4:
        return np.asarray(index)
    beside = np.pad(powers, 1)
    kept = powers < 10 * np.maximum(beside[:-2], beside[2:])
    alike = np.pad(_coherence(values), 1)
    alike = np.maximum(alike[:-1], alike[1:])
    if len(values) * values.shape[2] >= 32 and (usual := np.quantile(alike, 0.6)) > 0.6:
        kept &= alike > 0.6 * usual
    return np.asarray(index[kept])


def numbers_of(used: Array, count: int) -> Array:
    """Return the numbers of subcarriers that are evenly spaced, centred or in an FFT's order."""
    unused = set(range(count)) - set(used.tolist())
    wrapped = {0, count // 2 - 1, count // 2} <= unused and count - 1 not in unused
    return np.where(used >= count // 2, used - count, used) if wrapped else used
