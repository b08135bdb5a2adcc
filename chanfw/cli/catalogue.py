"""`chanfw list` and `chanfw describe`."""

import argparse
import inspect

from chanfw import fields
from chanfw.base import keywords
from chanfw.base.registry import default_registry
from chanfw.io.rows import aligned


def list_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    parser.add_argument("kind", nargs="?", help="only this kind, such as spectrum or metric")


def show_list(options: argparse.Namespace) -> int:
    """List the components that can be named in a scenario file."""
    registry = default_registry()
    entries = registry.entries()
    kind = fields.choice(*{entry.kind for entry in entries}, optional=True).on("kind", options.kind)
    rows = [
        [entry.kind, registry.label(entry), entry.distribution, entry.summary]
        for entry in entries
        if kind in (None, entry.kind)
    ]
    rows += [["broken", "", owner, reason] for owner, reason in registry.broken.items()]
    print(aligned([["kind", "name", "from", "summary"], *rows]))
    return 0


def describe_arguments(parser: argparse.ArgumentParser) -> None:
    """Add the options."""
    parser.add_argument("name", help="a name from chanfw list")


def _default(parameter: inspect.Parameter) -> str:
    if parameter.default is parameter.empty:
        return "(required)"
    plain = isinstance(parameter.default, str | int | float | complex | tuple)
    return repr(parameter.default) if plain else "(optional)"


def describe(options: argparse.Namespace) -> int:
    """Show a component's description and parameters."""
    entry = default_registry().get(options.name)
    print(f"{entry.name}: {entry.kind}, from {entry.distribution}\n")
    print(
        inspect.cleandoc(entry.target.__doc__ or "It has no description.")
        .partition(">>>")[0]
        .strip()
    )
    if rows := [[name, _default(parameter)] for name, parameter in keywords(entry.target).items()]:
        print(f"\n{aligned([['parameter', 'default'], *rows])}")
    return 0
