"""What a scenario is at each point of its sweep."""

import functools
import itertools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from chanfw.base import ChanfwError, brief, keywords, located, suggest, warn
from chanfw.base.digests import Digester
from chanfw.generators.generator import ChannelGenerator
from chanfw.link.grid import LinkGrid
from chanfw.link.link import Link
from chanfw.metrics.base import Metric
from chanfw.results.axes import Axis, describe, label, length, points
from chanfw.study.link_functions import Recorded, check_drops, in_drop
from chanfw.study.sweeps import Change, assign
from chanfw.study.swept_names import Source, find_routes


class Setup(NamedTuple):
    """A link and models, with the metrics of each sweep point that shares them and their draws."""

    link: Link | LinkGrid | Exception
    models: Mapping[str, ChannelGenerator]
    metrics: dict[int, Mapping[str, Metric]]
    drop: int | None = None


class Resolver:
    """Applies the swept values, and sees to it that each axis has an effect."""

    def __init__(
        self,
        link: Source,
        models: Mapping[str, ChannelGenerator],
        metrics: Mapping[str, Metric],
        axes: Sequence[Axis],
        drops: int | None,
        seed: int,
    ) -> None:
        self._source, self._axes, self._seed = link, axes, seed
        self._drops = range(drops) if drops else [None]
        if drops:
            check_drops(link, drops, axes)
        random = drops and not isinstance(link, Recorded)
        self._link = link = self._in_drop(0) if random else link
        self._groups: dict[str, Mapping[str, Any]] = {"models": models, "metrics": metrics}
        self._routes = find_routes(link, self._groups, axes)
        self._heeded: set[str] = set()
        self._overruled: dict[str, str] = {}

    def _in_drop(self, drop: int) -> Source:
        source: Any = self._source
        if isinstance(source, Recorded):
            return lambda **values: source.of_drop(drop, values)
        return in_drop(source, self._seed, drop)

    def _changes(self, root: str, values: Mapping[str, Any]) -> list[Change]:
        return [
            Change(route.path, value, name)
            for name, value in values.items()
            for route in self._routes[name]
            if route.root == root
        ]

    def _report(self, changes: list[Change]) -> None:
        """Note which names set one place, and which of them holds."""
        *earlier, last = changes
        self._heeded.add(last.name)
        for change in earlier:
            if label(change.value) != label(last.value):
                self._overruled[change.name] = last.name

    def _group(self, root: str, values: Mapping[str, Any], kind: type) -> Any:
        group = assign(self._groups[root], self._changes(root, values), self._report)
        for name, item in group.items():
            if not isinstance(item, kind):
                raise ChanfwError(f"{root}.{name} is {brief(item)}. Give a {kind.__name__}.")
        return group

    def _built_link(
        self, values: Mapping[str, Any], drop: int | None = None
    ) -> Link | LinkGrid | Exception:
        link = self._link if drop is None else self._in_drop(drop)
        if not isinstance(link, Link | LinkGrid):
            changes = self._changes("function", values)
            given = assign(dict.fromkeys(c.path[0] for c in changes), changes, self._report)
            try:
                link = link(**given)
            except Exception as error:  # a failure of this point alone
                return error
        if isinstance(link, Link | LinkGrid):
            link = assign(link, self._changes("link", values), self._report)
        if not isinstance(link, Link | LinkGrid):
            raise ChanfwError(
                f"The link is {brief(link)}. Give a Link or a Cell, a Network, or a function that "
                "returns one."
            )
        return link

    def setups(self) -> list[Setup]:
        """Resolve every point. Points that differ only in their metrics share one setup."""
        drawing = [
            any(route.root != "metrics" for name in axis for route in self._routes[name])
            for axis in self._axes
        ]
        indices = itertools.product(*(range(length(axis)) for axis in self._axes))
        found: dict[tuple[int, ...], list[Setup]] = {}
        studies: dict[tuple[int, ...], tuple[Setup, int]] = {}
        for number, (index, values) in enumerate(zip(indices, points(self._axes), strict=True)):
            key = tuple(itertools.compress(index, drawing))
            with located(f"Sweep point {describe(values)}" if values else "Scenario"):
                if key not in found:
                    models = self._group("models", values, ChannelGenerator)
                    shared: dict[int, Mapping[str, Metric]] = {}
                    found[key] = [
                        Setup(self._built_link(values, drop), models, shared, drop)
                        for drop in self._drops
                    ]
                found[key][0].metrics[number] = metrics = self._group("metrics", values, Metric)
                self._check_references(metrics)
            studies[index] = found[key][0], number
        self._check_overlaps()
        self._check_effects(studies)
        return [setup for own in found.values() for setup in own]

    def _check_references(self, metrics: Mapping[str, Metric]) -> None:
        for name, metric in metrics.items():
            reference = getattr(metric, "reference", None)
            if reference is not None and reference not in self._groups["models"]:
                raise ChanfwError(
                    f"The reference of the metric {name!r} is {reference!r}, which is not "
                    f"one of the models. {suggest(reference, self._groups['models'])}"
                )

    def _check_overlaps(self) -> None:
        for name, other in self._overruled.items():
            if name not in self._heeded:
                raise ChanfwError(
                    f"{name!r} and {other!r} are both swept, and set the same parameter. Sweep one."
                )
            warn(
                f"{name!r} and {other!r} are both swept, and share a parameter, where {other!r} "
                "holds. Give each its own path."
            )

    def _check_effects(self, studies: dict[tuple[int, ...], tuple[Setup, int]]) -> None:
        """Warn of a swept name that makes no study differ from what it would be without."""
        digester = Digester()

        @functools.cache
        def digest(index: tuple[int, ...]) -> str:
            (link, models, metrics, _), number = studies[index]
            failed = isinstance(link, Exception)
            return str(index) if failed else digester((link, dict(models), dict(metrics[number])))

        def is_ignored(name: str) -> bool:
            for values, (setup, _) in zip(points(self._axes), studies.values(), strict=True):
                without = self._built_link({k: v for k, v in values.items() if k != name})
                if isinstance(without, Exception) or digester(without) != digester(setup.link):
                    return False
            return True

        function = not isinstance(self._link, Link | LinkGrid | Recorded)
        named = {*keywords(self._link)} if function else set()
        for place, axis in enumerate(self._axes):
            own = {name: self._routes[name] for name in axis}
            loose = [
                n
                for n, (r, *more) in own.items()
                if r.root == "function" and r.path[0] not in named and not more
            ]
            varied = any(len(set(map(label, values))) > 1 for values in axis.values())
            pairs = ((i, (*i[:place], 0, *i[place + 1 :])) for i in studies if i[place])
            if function and (name := next(filter(is_ignored, loose), None)):
                known = {k for m in self._groups["metrics"].values() for k in keywords(type(m))}
                warn(
                    f"Sweeping {name!r} changes nothing: the link function takes it and ignores "
                    f"it. {suggest(name, known | named)}"
                )
            elif (
                varied
                and (function or len(self._axes) > 1)
                and all(digest(a) == digest(b) for a, b in pairs)
            ):
                warn(
                    f"Sweeping {next(iter(axis))!r} changes nothing: another axis overrules it, "
                    "or the link function ignores it. Leave it out."
                )
