"""`chanfw check`."""

import argparse
import functools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from chanfw.base import ChanfwError, Component, located
from chanfw.base.registry import default_registry
from chanfw.io.codec import Decoder
from chanfw.link.link import Link
from chanfw.study.link_functions import in_drop
from chanfw.study.scenario import Scenario
from chanfw.study.scenario_files import from_table, read_toml
from chanfw.testing.examples import example_of
from chanfw.testing.kit import each_outcome

Case = tuple[str, Component, Link | None]


def arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    help_text = "a name from chanfw list, an installed plugin, or a TOML file of components"
    parser.add_argument("targets", nargs="+", metavar="NAME|FILE.toml", help=help_text)


def _typed_tables(value: Any, place: str, decoder: Decoder) -> Iterator[Case]:
    if isinstance(value, dict) and "type" in value:
        yield place or value["type"], decoder.value(value, place or value["type"]), None
    elif isinstance(value, dict | list):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _typed_tables(item, f"{place}.{key}".lstrip("."), decoder)


def _in_file(path: str) -> list[Case]:
    table, decoder = read_toml(path), Decoder(default_registry(), Path(path).parent)
    with located(path):
        if "link" not in table:
            return list(_typed_tables(table, "", decoder))
        Scenario(**(scenario := from_table(table, decoder)))
        link: Any = scenario["link"]
        if isinstance(link, functools.partial):
            link = in_drop(link, 0, 0)() if "drops" in table else link()
    groups: dict[str, Any] = {group: scenario[group] for group in ("models", "metrics")}
    named = [
        (f"{group}.{name}", item, link)
        for group, items in groups.items()
        for name, item in items.items()
    ]
    return [("link", link, None), *named]


def _cases(target: str) -> list[Case]:
    if target.lower().endswith(".toml"):
        if cases := _in_file(target):
            return cases
        raise ChanfwError(f'{target} has no components. Add a table with type = "...".')
    registry = default_registry()
    owned = [e for e in registry.entries() if e.distribution == target and not e.reads_file]
    return [(entry.name, example_of(entry), None) for entry in owned or [registry.get(target)]]


def check(options: argparse.Namespace) -> int:
    """Run the conformance checks on components."""
    reasons: list[str | None] = []
    cases = [case for target in options.targets for case in _cases(target)]
    for number, (name, component, link) in enumerate(cases, 1):
        place = f"[{number}/{len(cases)}] " * (len(cases) > 1)
        print(f"{place}{name}: {' '.join(repr(component).split())[:100]}", flush=True)
        for label, reason in each_outcome(component, link):
            print(f"  FAILED  {label}: {reason}" if reason else f"  ok      {label}", flush=True)
            reasons.append(reason)
    failed = len(reasons) - reasons.count(None)
    print(f"{len(reasons) - failed} passed, {failed} failed")
    return int(failed > 0)
