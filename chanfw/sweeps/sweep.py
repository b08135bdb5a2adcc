"""Sweep axes, and what a scenario is at each of their points."""

import inspect
import itertools
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from chanfw import limits
from chanfw.errors import ChanfwError, brief, suggest
from chanfw.files.access import located
from chanfw.link.link import ENDS, Link
from chanfw.measuring.base import Metric
from chanfw.prepared.generator import ChannelGenerator
from chanfw.sweeps import paths
from chanfw.values import keywords

Axis = Mapping[str, tuple[Any, ...]]  # names that move together, and their values
COLUMNS = ("model", "metric", "value", "stderr")


class Setup(NamedTuple):
    """A link and models, with the metrics of each sweep point that shares them and their draws."""

    link: Link | Exception
    models: Mapping[str, ChannelGenerator]
    metrics: dict[int, Mapping[str, Metric]]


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
    return " ".join(repr(value.tolist() if isinstance(value, np.ndarray) else value).split())


def describe(values: Mapping[str, Any]) -> str:
    """Return swept values as text for a message."""
    return ", ".join(f"{name} = {brief(value)}" for name, value in values.items())


class Resolver:
    """Finds what each swept name means, and applies the values."""

    def __init__(
        self,
        link: Link | Callable[..., Link],
        models: Mapping[str, ChannelGenerator],
        metrics: Mapping[str, Metric],
        axes: Sequence[Axis],
    ) -> None:
        self._link, self._axes = link, axes
        self._groups: dict[str, Mapping[str, Any]] = {"models": models, "metrics": metrics}
        self._routes = {name: self._route(name) for axis in axes for name in axis}
        if not isinstance(link, Link):
            swept = {
                path[0]
                for routes in self._routes.values()
                for root, path in routes
                if root == "function"
            }
            for name, parameter in keywords(link).items():
                if parameter.default is parameter.empty and name not in swept:
                    raise ChanfwError(
                        f"The link function needs {name!r}. Sweep it, or give it a default."
                    )

    def _route(self, name: str) -> list[tuple[str, paths.Path]]:
        """Return (root, path) pairs. A root is "function", "link", "models" or "metrics"."""
        head, *rest = path = paths.parse(name)
        within = tuple(rest) if head == "link" else path
        parameters = (
            {} if isinstance(self._link, Link) else inspect.signature(self._link).parameters
        )
        if len(within) == 1 and within[0] in parameters:
            return [("function", within)]
        if head in self._groups and rest:
            return [(head, tuple(rest))]
        if head != "link" and head not in {*keywords(Link), *ENDS}:
            found = [(root, path) for root, group in self._groups.items() if head in group]
            if len(found) > 1:
                raise ChanfwError(
                    f'{head!r} is a model and a metric. Sweep "models.{name}" or "metrics.{name}".'
                )
            metrics = self._groups["metrics"].items()
            if found := found or [
                ("metrics", (k, head)) for k, m in metrics if not rest and head in keywords(type(m))
            ]:
                return found
        if any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
            return [("function", (name,))]
        return [("link", within)]

    def _changes(self, root: str, values: Mapping[str, Any]) -> list[tuple[paths.Path, Any]]:
        return [
            (path, v)
            for name, v in values.items()
            for own, path in self._routes[name]
            if own == root
        ]

    def _group(self, root: str, values: Mapping[str, Any], kind: type) -> Any:
        group = paths.assign(self._groups[root], self._changes(root, values))
        for name, item in group.items():
            if not isinstance(item, kind):
                raise ChanfwError(f"{root}.{name} is {brief(item)}. Give a {kind.__name__}.")
        return group

    def _built_link(self, values: Mapping[str, Any]) -> Link | Exception:
        link = self._link
        if not isinstance(link, Link):
            try:
                link = link(**{path[0]: value for path, value in self._changes("function", values)})
            except Exception as error:  # a failure of this point alone
                return error
        link = paths.assign(link, self._changes("link", values)) if isinstance(link, Link) else link
        if not isinstance(link, Link):
            raise ChanfwError(
                f"The link is {brief(link)}. Give a Link, or a function that returns one."
            )
        return link

    def setups(self) -> list[Setup]:
        """Resolve every point. Points that differ only in their metrics share one setup."""
        drawing = [
            any(root != "metrics" for name in axis for root, _ in self._routes[name])
            for axis in self._axes
        ]
        indices = itertools.product(*(range(length(axis)) for axis in self._axes))
        found: dict[tuple[int, ...], Setup] = {}
        for number, (index, values) in enumerate(zip(indices, points(self._axes), strict=True)):
            key = tuple(itertools.compress(index, drawing))
            with located(f"Sweep point {describe(values)}" if values else "Scenario"):
                if key not in found:
                    found[key] = Setup(
                        self._built_link(values),
                        self._group("models", values, ChannelGenerator),
                        {},
                    )
                found[key].metrics[number] = metrics = self._group("metrics", values, Metric)
                self._check_references(metrics)
        return list(found.values())

    def _check_references(self, metrics: Mapping[str, Metric]) -> None:
        for name, metric in metrics.items():
            if metric._reference is not None and metric._reference not in self._groups["models"]:
                raise ChanfwError(
                    f"The reference of the metric {name!r} is {metric._reference!r}, which is not "
                    f"one of the models. {suggest(metric._reference, self._groups['models'])}"
                )
