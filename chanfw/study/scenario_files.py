"""Scenarios to and from tables: TOML files, and the copy within saved results."""

import contextlib
import functools
import tomllib
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np

from chanfw import fields
from chanfw.base import ChanfwError, brief, limits, located, suggest
from chanfw.base.registry import Registry
from chanfw.io.access import PathLike, as_path, read_text
from chanfw.io.codec import Decoder, encode
from chanfw.io.documents import check_version
from chanfw.link.grid import LINK_OR_GRID, LinkGrid
from chanfw.link.link import Link
from chanfw.numerics import streams
from chanfw.results.settings import Settings
from chanfw.study.link_functions import Recorded
from chanfw.study.setups import Setup
from chanfw.study.sweeps import add_axes

_SETTINGS = tuple(attrs.fields_dict(Settings))
_KEYS = ("link", "models", "metrics", "sweep", "tied", "format_version", *_SETTINGS)
_RANGE = {"start", "stop", "count"}


def read_scenario(path: PathLike, registry: Registry) -> dict[str, Any]:
    """Read a scenario file into the arguments of `Scenario`."""
    table = read_toml(path)
    with located(path):
        return from_table(table, Decoder(registry, as_path(path).parent))


def read_toml(path: PathLike) -> dict[str, Any]:
    """Read a TOML file, however it was saved."""
    text = read_text(path)
    with contextlib.suppress(tomllib.TOMLDecodeError, RecursionError):
        return tomllib.loads(text)
    with located(path):
        try:  # text that was pasted from a page often has no-break spaces
            return tomllib.loads(text.replace("\u00a0", " "))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise ChanfwError(
                f"this is not valid TOML: {error}. Check the quotes, commas and brackets there; "
                "a { } table must stay on one line."
            ) from None


def _table(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise ChanfwError(f"{name} is {brief(value)}. Give a table of key = value pairs.")
    return value


def _link(table: dict[str, Any], decoder: Decoder, drops: int | None) -> Any:
    random = {"rng": streams.substream(0)} if drops else {}
    entry, given = decoder.recipe(random | table, "link", "link")
    link = LINK_OR_GRID.on("link", decoder.call(entry, given, "link"))
    arguments = {name: item for name, item in given.items() if name in table}
    # A function stays one, so that its own parameters can be swept.
    kept = drops or not (isinstance(entry.target, type) or "path" in arguments)
    return functools.partial(entry.target, **arguments) if kept else link


def _swept(table: dict[str, Any], decoder: Decoder, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, given in table.items():
        name = prefix + key
        if not isinstance(given, dict):
            yield name, decoder.value(given, f"sweep.{name}", name.rpartition(".")[2])
        elif given.keys() & {"start", "stop"}:
            if given.keys() != _RANGE:
                raise ChanfwError(
                    f"sweep.{name} has {', '.join(given)}. A range has start, stop and count."
                )
            start, stop = (
                fields.real().on(f"sweep.{name}.{end}", given[end]) for end in ("start", "stop")
            )
            count = fields.integer(1, limits.SWEEP_POINTS).on(f"sweep.{name}.count", given["count"])
            yield name, [float(f"{value:.14g}") for value in np.linspace(start, stop, count)]
        else:  # an unquoted dotted key
            yield from _swept(given, decoder, f"{name}.")


def from_table(table: dict[str, Any], decoder: Decoder) -> dict[str, Any]:
    """Return the arguments of `Scenario` that the tables of a file describe."""
    check_version(table.get("format_version", 1))
    for key in (key for key in table if key not in _KEYS):
        raise ChanfwError(f"unknown key {key!r}. {suggest(key, _KEYS)}")
    if "link" not in table:
        raise ChanfwError("there is no link. Add a [link] table with tx and rx.")
    groups = {
        group: {
            name: decoder.value(_table(f"{group}.{name}", item), f"{group}.{name}")
            for name, item in _table(group, table.get(group, {})).items()
        }
        for group in ("models", "metrics")
    }
    tied = table.get("tied", [])
    axes = add_axes((), dict(_swept(_table("sweep", table.get("sweep", {})), decoder)), tied=False)
    for group in tied if isinstance(tied, list) else [tied]:
        axes = add_axes(axes, dict(_swept(_table("tied", group), decoder)), tied=True)
    settings = Settings(**{key: table[key] for key in _SETTINGS if table.get(key) is not None})
    if isinstance(table["link"], list):
        links = [decoder.value(each, "link", "link") for each in table["link"]]
        link: Any = Recorded(links, axes, settings.drops)
    else:
        link = _link(_table("link", table["link"]), decoder, settings.drops)
    return {
        "link": link,
        **groups,
        "_axes": axes,
        "_settings": settings,
        "_registry": decoder.registry,
    }


def to_table(
    scenario: dict[str, Any], setups: Sequence[Setup], registry: Registry
) -> dict[str, Any]:
    """Do the reverse. A link function with no registered name is replaced by its links."""
    link = scenario["link"]
    if not (
        isinstance(link, Link | LinkGrid)
        or (isinstance(link, functools.partial) and registry.find(link.func) and not link.args)
    ):
        links = {(point, setup.drop): setup.link for setup in setups for point in setup.metrics}
        link = [None if isinstance(each, Exception) else each for _, each in sorted(links.items())]
    content = {"link": link, **{group: scenario[group] for group in ("models", "metrics")}}
    table: dict[str, Any] = encode(content | {"tied": scenario["_axes"]}, registry)
    return table | dict(scenario["_settings"].table())
