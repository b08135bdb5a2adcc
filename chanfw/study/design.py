"""Design questions: how far apart, and which way round."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from chanfw import fields
from chanfw.arrays.base import ArrayGeometry
from chanfw.arrays.steering import steering_of
from chanfw.arrays.ula import ULA
from chanfw.base import ChanfwError, limits
from chanfw.numerics import streams
from chanfw.numerics.streams import Seed
from chanfw.spatial.matrix import correlation
from chanfw.spectra.base import AngularSpectrum
from chanfw.study.scenario import Scenario


class Optimum(NamedTuple):
    """The best value of a parameter, and the metric there."""

    parameter: float
    value: float
    stderr: float


def smallest_spacing(
    spectrum: AngularSpectrum,
    limit: float,
    *,
    array: Callable[[float], ArrayGeometry] = lambda spacing: ULA(2, spacing),
    largest: float = 50,
    lasting: bool = False,
) -> float:
    """Return the smallest spacing at which no two antennas have |correlation| above `limit`.

    `array` makes the array for a spacing, such as `lambda d: ULA(8, d)`. Correlation may rise
    again at larger spacings; `lasting` asks that it stays under the limit up to `largest`.

    >>> import chanfw as cf
    >>> round(smallest_spacing(cf.Isotropic(), limit=0.5), 4)  # J0(1.5211) = 0.5
    0.2421
    """
    from scipy.optimize import brentq

    limit = fields.real(above=0, below=1).on("limit", limit)
    largest = fields.real(high=limits.APERTURE, above=0).on("largest", largest)

    def excess(spacing: float) -> float:
        matrix = abs(correlation(array(spacing), spectrum))
        scale = np.sqrt(matrix.diagonal())
        return float(np.triu(matrix / np.outer(scale, scale), 1).max() - limit)

    # No correlation changes faster with the spacing than this, so a step of the present
    # distance from the limit, over this slope, cannot cross it.
    slope = max(steering_of(array(1.0)).bandwidth(), 1e-9)
    sign, spacing, end = (-1, largest, 0.0) if lasting else (1, 0.0, largest)
    distance = sign * excess(spacing)
    if distance <= 0 and not lasting:
        return 0.0
    while distance > 0 and spacing != end:
        following = min(
            largest, max(0, spacing + sign * max(distance, min(limit, 0.01) / 2) / slope)
        )
        if (distance := sign * excess(following)) <= 0:
            return float(
                brentq(excess, min(spacing, following), max(spacing, following), xtol=1e-12)
            )
        spacing = following
    if lasting and distance > 0:
        return 0.0
    raise ChanfwError(
        f"The correlation is not under {limit:g} within {largest:g} wavelengths. Raise limit or "
        "largest, or turn the array to face the waves."
    )


def maximise(
    scenario: Scenario,
    parameter: str,
    low: float,
    high: float,
    *,
    points: int = 41,
    trials: int = 10_000,
    rng: Seed = None,
) -> Optimum:
    """Find the value of a parameter, such as "rx.spacing", that maximises a scenario's one metric.

    A grid of `points` values is refined twice about its best, with the same draws everywhere.
    The metric is then measured there with fresh draws, so that choosing does not bias it.
    """
    if len(scenario.models) != 1 or len(scenario.metrics) != 1 or scenario.swept:
        raise ChanfwError("maximise needs a scenario with one model, one metric and no sweep.")
    low = fields.real().on("low", low)
    high = fields.real(above=low).on("high", high)
    seed, best = streams.root_seed(rng), math.nan
    for count in (fields.integer(3, limits.SWEEP_POINTS).on("points", points), 11, 11):
        grid = np.linspace(low, high, count)
        index = int(np.nanargmax(scenario.sweep({parameter: grid}).run(trials, rng=seed).value()))
        best = float(grid[index])
        low = grid[max(0, index - 1)]
        high = grid[min(count - 1, index + 1)]
    final = scenario.sweep({parameter: [best]}).run(trials, rng=seed + 1)
    return Optimum(best, float(final.value()[0]), float(final.stderr()[0]))
