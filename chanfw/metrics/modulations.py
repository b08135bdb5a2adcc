"""Gray-coded PSK and QAM: the share of wrong bits, given the SNR or its distribution."""

import functools
import math
from typing import NamedTuple

import numpy as np

from chanfw.base import Array
from chanfw.numerics.quadrature import gauss_rule

NAMES = ("bpsk", "qpsk", "8psk", "16psk", "32psk", "16qam", "64qam", "256qam", "1024qam", "4096qam")


def _differences(count: int) -> Array:
    """Return the number of bits in which each two of so many Gray labels differ."""
    labels = np.arange(count) ^ (np.arange(count) >> 1)
    return np.asarray(np.bitwise_count(labels[:, None] ^ labels), float)


class Modulation(NamedTuple):
    """Symbols of unit mean power, whose error rate is a weighted sum of simple probabilities.

    For PSK with over 4 symbols those are that the phase is off by more than each of some `angles`.
    For the others, the real part is off to one side by more than each of some `distances`.
    """

    symbols: Array
    weights: Array
    distances: Array
    angles: Array | None

    def conditional(self, offsets: Array, noise: Array) -> Array:
        """Return the error rates with complex noise of a power, where symbols land at offsets."""
        from scipy import special

        offsets, scale = offsets[..., None], np.sqrt(2 / noise)[..., None]
        if self.angles is None:
            return np.asarray(special.ndtr((offsets.real - self.distances) * scale) @ self.weights)

        def beyond(angle: Array) -> Array:
            """Return P(angle < error < π), continued round the circle (Owen, 1956)."""
            turns = np.floor(angle / (2 * np.pi) + 0.5)
            own = angle - 2 * np.pi * turns
            height, slope = abs((1 + offsets) * scale * np.sin(own)), 1 / np.tan(abs(own) + 1e-300)
            half = special.ndtr(-height) / 2 + special.owens_t(height, slope)
            return np.asarray(np.where(own < 0, 1 - turns - half, half - turns))

        phase = np.angle(1 + offsets)
        shares = 2 * (beyond(self.angles - phase) - beyond(np.pi - phase))
        return np.asarray(shares @ self.weights).clip(0)

    def averaged(self, fading: Array, steady: Array) -> float:
        """Return the mean error rate when the SNR is Σ |√steady + √fading · g|², for Gaussian g.

        It is Craig's form of each probability, under the moment-generating function of the SNR.
        """
        edges = np.append(0, np.union1d(np.geomspace(1e-12, 1 / 32, 50), np.arange(1, 33) / 32))
        nodes, weights = gauss_rule(edges, order=12)
        ends = np.full(len(self.weights), np.pi / 2) if self.angles is None else np.pi - self.angles
        total = 0.0
        for weight, distance, end in zip(self.weights, self.distances, ends, strict=True):
            s = (distance / np.sin(end * nodes))[:, None] ** 2
            logs = np.log1p(s * fading) + s * steady / (1 + s * fading)
            total += weight * end / np.pi * (weights @ np.exp(-logs.sum(axis=1)))
        return total


@functools.cache
def modulation(name: str) -> Modulation:
    """Return one of the `NAMES`."""
    count = {"bpsk": 2, "qpsk": 4}.get(name) or int(name[:-3])
    if count > 4 and name.endswith("psk"):
        every, steps = np.arange(count), np.arange(count // 2 + 1)
        wrong = _differences(count)[every[:, None], (every[:, None] + steps) % count].mean(axis=0)
        angles = (2 * steps[1:] - 1) * np.pi / count
        symbols = np.exp(2j * np.pi * every / count)
        return Modulation(symbols, np.diff(wrong) / math.log2(count), np.sin(angles), angles)
    side = max(2, math.isqrt(count))
    levels = np.arange(1 - side, side, 2)
    symbols = levels + 0j if count == 2 else (levels + 1j * levels[:, None]).ravel()
    unit = float(np.mean(abs(symbols) ** 2)) ** -0.5
    # Passing one more threshold, upward or downward, changes the number of wrong bits by this.
    more = np.diff(_differences(side), axis=1)
    weights = np.array([2 * more.diagonal(step).sum() for step in range(side - 1)])
    distances = unit * (2 * np.arange(side - 1) + 1)
    weights /= side * math.log2(side)
    return Modulation(unit * symbols, weights[weights != 0], distances[weights != 0], None)
