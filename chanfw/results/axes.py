"""The axes of a sweep, and their points."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from chanfw.base import brief, reprs

Axis = Mapping[str, tuple[Any, ...]]  # names that move together, and their values
COLUMNS = ("model", "metric", "value", "stderr")


def length(axis: Axis) -> int:
    """Return the number of points along an axis."""
    return len(next(iter(axis.values())))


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
