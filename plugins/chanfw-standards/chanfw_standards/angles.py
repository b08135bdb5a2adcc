"""Moving and scaling the angles of a clustered delay line (TR 38.901, 7.7.5.1)."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

import chanfw as cf

_STEP = 0.01  # of the scale factor, in the search for a spread


def _wrapped(degrees: np.ndarray | float) -> np.ndarray:
    return np.asarray((degrees + 180) % 360 - 180)


class Angles(NamedTuple):
    """One kind of angle for each wave, in degrees: its cluster's centre plus its own offset."""

    centres: np.ndarray
    offsets: np.ndarray
    powers: np.ndarray
    zenith: bool

    def _statistics(self, degrees: np.ndarray) -> tuple[float, float]:
        """Return the mean and the spread, by Annex A."""
        resultant = self.powers @ np.exp(1j * np.radians(degrees)) / self.powers.sum()
        spread = math.sqrt(-2 * math.log(min(1.0, abs(resultant))))
        return math.degrees(np.angle(resultant)), math.degrees(spread)

    def _clipped(self, degrees: np.ndarray) -> np.ndarray:
        return degrees.clip(0, 180) if self.zenith else degrees

    def by_ratio(self, mean: float | None, spread: float | None) -> np.ndarray:
        """Scale each wave's distance from the mean by the ratio of the spreads, as printed."""
        own_mean, own_spread = self._statistics(degrees := self.centres + self.offsets)
        if mean is None and spread is None:
            return np.asarray(degrees)
        scaled = _wrapped(degrees - own_mean) * (1 if spread is None else spread / own_spread)
        return self._clipped(np.asarray(scaled + (own_mean if mean is None else mean)))

    def solved(self, name: str, mean: float | None, spread: float) -> np.ndarray:
        """Scale whole clusters by the smallest factor that gives the spread, about the mean."""
        own_mean = self._statistics(self.centres + self.offsets)[0]
        wanted = own_mean if mean is None else mean
        distances = _wrapped(self.centres - own_mean) + self.offsets

        def scaled(factor: float) -> np.ndarray:
            degrees = wanted + factor * distances
            for _ in range(50):  # only the clipping of zeniths takes more than one step
                miss = _wrapped(wanted - self._statistics(self._clipped(degrees))[0])
                if abs(miss) < 1e-9:
                    break
                degrees = degrees + miss
            return self._clipped(degrees)

        def excess(factor: float) -> float:
            return self._statistics(scaled(factor))[1] - spread

        if excess(0) >= 0:
            return scaled(0)
        largest, widest = 0.0, (90 if self.zenith else 180) / abs(self.offsets).max()
        for factor in np.arange(_STEP, widest, _STEP):  # any wider, and a cluster meets itself
            if (found := excess(factor)) >= 0:
                return scaled(brentq(excess, factor - _STEP, factor, xtol=1e-12))
            largest = max(largest, found + spread)
        raise cf.ChanfwError(
            f"{name} is {spread:g}, which no scaling of this model reaches. Give at most "
            f'{math.floor(largest * 10) / 10:g}, or angle_scaling="ratio" for the plain formula.'
        )
