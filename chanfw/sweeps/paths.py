"""Changing nested values by dotted paths, such as "clusters.0.arrival.mean_deg"."""

import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from chanfw.errors import ChanfwError, brief, suggest
from chanfw.link.cell import OF_LINK, Cell
from chanfw.link.link import ENDS, Link
from chanfw.spectra.base import AtDistance
from chanfw.values import Value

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
    elif isinstance(target, Cell):  # and a link's parameter for that of every user
        changes = [
            c._replace(path=("links", "*", *c.path)) if c.path[0] in OF_LINK else c for c in changes
        ]
    elif isinstance(target, AtDistance):  # and a spectrum keeps its paths at a distance
        own = target.parameters()
        changes = [
            c if c.path[0] in own else c._replace(path=("spectrum", *c.path)) for c in changes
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
            more = OF_LINK if isinstance(target, Link | Cell) else ()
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
