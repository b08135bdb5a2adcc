"""Changing nested values by dotted paths, such as "clusters.0.arrival.mean_deg"."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from chanfw.errors import ChanfwError, brief, suggest
from chanfw.link.link import ENDS, Link
from chanfw.values import Value

Path = tuple[str, ...]


def parse(name: str) -> Path:
    """Split a path. "clusters[0]" and "clusters.0" are the same."""
    return tuple(re.sub(r"\[(\*|-?\d+)\]", r".\1", name).split("."))


def assign(target: Any, changes: list[tuple[Path, Any]]) -> Any:
    """Return a copy with all changes made, each object being rebuilt and checked only once."""
    for path, value in changes:
        if not path:
            target = value
    changes = [change for change in changes if change[0]]
    if not changes:
        return target
    if isinstance(target, Link):  # a link's spectrum stands for that of every cluster
        changes = [(("clusters", "*", *p) if p[0] in ENDS else p, value) for p, value in changes]
    if isinstance(target, list | tuple | np.ndarray):
        return _assign_items(list(target), changes)
    if not isinstance(target, Value | Mapping):
        raise ChanfwError(
            f"it leads through {brief(target)}, which has no part {changes[0][0][0]!r}. "
            "Sweep a parameter of something that the scenario has."
        )
    current = dict(target) if isinstance(target, Mapping) else target.parameters()
    new = {}
    for name in dict.fromkeys(path[0] for path, _ in changes):
        if name not in current:
            owner = "the scenario" if isinstance(target, Mapping) else type(target).__name__
            known = [*current, *ENDS] if isinstance(target, Link) else current
            raise ChanfwError(f"{owner} has no {name!r}. {suggest(name, known)}")
        new[name] = assign(current[name], [(p[1:], value) for p, value in changes if p[0] == name])
    return current | new if isinstance(target, Mapping) else target.replace(**new)


def _assign_items(items: list[Any], changes: list[tuple[Path, Any]]) -> list[Any]:
    count = len(items)
    for (step, *_), _ in changes:
        if step != "*" and not (re.fullmatch(r"-?\d+", step) and -count <= int(step) < count):
            raise ChanfwError(
                f"{step!r} is no index into a list of {count}. Use 0 to {count - 1}, or *."
            )
    return [
        assign(
            item, [(p[1:], value) for p, value in changes if p[0] == "*" or int(p[0]) % count == i]
        )
        for i, item in enumerate(items)
    ]
