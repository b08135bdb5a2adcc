"""Sweeps: their axes, and changing nested values by paths such as "clusters.0.power"."""

import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from chanfw.base import ChanfwError, brief, limits, suggest
from chanfw.base.values import Value
from chanfw.link.cluster import ENDS
from chanfw.link.grid import OF_LINK, LinkGrid
from chanfw.link.link import Link
from chanfw.link.network import Network
from chanfw.places.layout import LayoutNetwork
from chanfw.results.axes import COLUMNS, Axis, length
from chanfw.spectra.base import AtDistance

Path = tuple[str, ...]


def parse(name: str) -> Path:
    """Split a path. "clusters[0]" and "clusters.0" are the same."""
    return tuple(re.sub(r"\[(\*|-?\d+)\]", r".\1", name).split("."))


class Change(NamedTuple):
    """A value for the end of a path, and the swept name that gave it."""

    path: Path
    value: Any
    name: str = ""

    def below(self) -> "Change":
        """Return it as the next object along the path sees it."""
        return self._replace(path=self.path[1:])


Report = Callable[[list[Change]], object]


def assign(target: Any, changes: list[Change], report: Report = len) -> Any:
    """Return a copy with all changes made, each object being rebuilt and checked only once.

    `report` gets the changes that end at each one place. The last of them holds.
    """
    if here := [change for change in changes if not change.path]:
        report(here)
        target = here[-1].value
    changes = [change for change in changes if change.path]
    if not changes:
        return target
    if isinstance(target, Link):  # a link's spectrum stands for that of every cluster
        changes = [
            c._replace(path=("clusters", "*", *c.path)) if c.path[0] in ENDS else c for c in changes
        ]
    elif isinstance(target, LinkGrid):  # and a link's parameter for that of every link
        if isinstance(target, LayoutNetwork):
            ways = [target.direction, *(c.value for c in changes if c.path == ("direction",))]
            moved = {name: ("layout", *path) for name, path in target.in_layout(ways[-1]).items()}
            changes = [
                c._replace(path=moved.get(c.path[0], c.path[:1]) + c.path[1:]) for c in changes
            ]
        every = ("rows", "*", "*") if isinstance(target, Network) else ("links", "*")
        changes = [
            c._replace(path=(*every, *c.path)) if c.path[0] in OF_LINK else c for c in changes
        ]
        own = [change for change in changes if change.path[0] == "rows"]
        if own and isinstance(target, LayoutNetwork):  # its links are first made from its layout
            made = assign(
                target, [change for change in changes if change.path[0] != "rows"], report
            )
            return assign(Network(made.rows, made.direction), own, report)
    elif isinstance(target, AtDistance):  # and a spectrum keeps its paths at a distance
        names = target.parameters()
        changes = [
            c if c.path[0] in names else c._replace(path=("spectrum", *c.path)) for c in changes
        ]
    if isinstance(target, list | tuple | np.ndarray):
        return _assign_items(list(target), changes, report)
    if not isinstance(target, Value | Mapping):
        raise ChanfwError(
            f"it leads through {brief(target)}, which has no part {changes[0].path[0]!r}. "
            "Sweep a parameter of something that the scenario has."
        )
    current = dict(target) if isinstance(target, Mapping) else target.parameters()
    new = {}
    for name in dict.fromkeys(change.path[0] for change in changes):
        if name not in current:
            owner = "the scenario" if isinstance(target, Mapping) else type(target).__name__
            more = OF_LINK if isinstance(target, Link | LinkGrid) else ()
            known = {*current, *more}
            raise ChanfwError(f"{owner} has no {name!r}. {suggest(name, known)}")
        new[name] = assign(current[name], [c.below() for c in changes if c.path[0] == name], report)
    return current | new if isinstance(target, Mapping) else target.replace(**new)


def _assign_items(items: list[Any], changes: list[Change], report: Report) -> list[Any]:
    count = len(items)
    for step in (change.path[0] for change in changes):
        if step != "*" and not (re.fullmatch(r"-?\d+", step) and -count <= int(step) < count):
            raise ChanfwError(
                f"{step!r} is no index into a list of {count}. Use 0 to {count - 1}, or *."
            )
    return [
        assign(
            item,
            [c.below() for c in changes if c.path[0] == "*" or int(c.path[0]) % count == i],
            report,
        )
        for i, item in enumerate(items)
    ]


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
    seen = {parse(name) for axis in axes for name in axis}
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
            if parse(name) in seen:
                raise ChanfwError(f"{name!r} is swept twice. Sweep it once.")
            seen.add(parse(name))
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
