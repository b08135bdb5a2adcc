"""The axes of a sweep, and their points."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from chanfw import limits, reprs
from chanfw.errors import ChanfwError, brief
from chanfw.sweeps import paths

Axis = Mapping[str, tuple[Any, ...]]  # names that move together, and their values
COLUMNS = ("model", "metric", "value", "stderr")


def length(axis: Axis) -> int:
    """Return the number of points along an axis."""
    return len(next(iter(axis.values())))


def _values(name: str, given: Any) -> tuple[Any, ...]:
    if (
        not hasattr(given, "__iter__")
        or isinstance(given, str | Mapping | set)
        or getattr(given, "ndim", 1) == 0
    ):
        raise ChanfwError(f"The sweep of {name!r} is {brief(given)}. Give a list of values.")
    values = tuple(itertools.islice(given, limits.SWEEP_POINTS + 1))
    if not values:
        raise ChanfwError(f"The sweep of {name!r} is empty. Give at least one value.")
    return tuple(value.item() if isinstance(value, np.generic) else value for value in values)


def add_axes(axes: Sequence[Axis], sweep: Mapping[Any, Any], tied: bool) -> tuple[Axis, ...]:
    """Check a `sweep` argument, and return the axes with it added."""
    if not isinstance(sweep, Mapping):
        raise ChanfwError(
            f'The sweep is {brief(sweep)}. Give a dict such as {{"rx.spacing": [0.5, 1]}}.'
        )
    new: list[dict[str, tuple[Any, ...]]] = []
    seen = {paths.parse(name) for axis in axes for name in axis}
    for key, given in sweep.items():
        names = key if isinstance(key, tuple) else (key,)
        for name in names:
            if not isinstance(name, str):
                raise ChanfwError(
                    f'The swept name is {brief(name)}. Give a path such as "rx.spacing".'
                )
            if name in COLUMNS:
                raise ChanfwError(
                    f'{name!r} is a column of the results. Sweep "link.{name}" instead.'
                )
            if paths.parse(name) in seen:
                raise ChanfwError(f"{name!r} is swept twice. Sweep it once.")
            seen.add(paths.parse(name))
        new.append(dict.fromkeys(names, _values(key, given)))
    if tied and new:
        new = [{name: values for axis in new for name, values in axis.items()}]
        if len({len(values) for values in new[0].values()}) > 1:
            counts = ", ".join(f"{name!r} has {len(values)}" for name, values in new[0].items())
            raise ChanfwError(f"Tied sweeps need equally many values, but {counts}.")
    whole = (*axes, *new)
    if (count := math.prod(map(length, whole))) > limits.SWEEP_POINTS:
        raise ChanfwError(
            f"The sweep has {count:,} points or more; the limit is {limits.SWEEP_POINTS:,}. "
            "Use fewer values, or tie parameters together."
        )
    return whole


def points(axes: Sequence[Axis]) -> list[dict[str, Any]]:
    """Return the swept values at each point. The last axis varies fastest."""
    steps = [
        [{name: values[i] for name, values in axis.items()} for i in range(length(axis))]
        for axis in axes
    ]
    return [
        {k: v for step in chosen for k, v in step.items()} for chosen in itertools.product(*steps)
    ]


def label(value: Any) -> Any:
    """Return a swept value as it stands in a row: itself if it is a number or text."""
    if value is None or isinstance(value, str | int | float):
        return value
    return reprs.whole(value.tolist() if isinstance(value, np.ndarray) else value)


def describe(values: Mapping[str, Any]) -> str:
    """Return swept values as text for a message."""
    return ", ".join(f"{name} = {brief(value)}" for name, value in values.items())


def short(value: Any) -> str:
    """Return a swept value for a table or a legend."""
    return f"{value:.6g}" if isinstance(value, float) else str(value)
