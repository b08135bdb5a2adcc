"""Components to and from the tables of TOML and JSON, by their registered names."""

import functools
from collections.abc import Callable
from pathlib import Path
from typing import Any

import attrs
import numpy as np

from chanfw import fields
from chanfw.base import ChanfwError, ContractError, brief, explain, keywords, located, suggest
from chanfw.base.registry import Entry, Registry
from chanfw.base.values import Value, stated, takes_any_keyword
from chanfw.io.access import as_path
from chanfw.io.documents import plain

_IMPLIED = {
    "link": "link",
    "links": "link",
    "rows": "link",
    "layout": "layout",
    "stations": "nodes",
    "users": "nodes",
    "clusters": "cluster",
    "line_of_sight": "line-of-sight",
}
_UNREGISTERED = "python:"


def _qualified(target: Any) -> str:
    named = target if hasattr(target, "__qualname__") else type(target)
    return f"{_UNREGISTERED}{named.__module__}.{named.__qualname__}"


def _encode_call(target: Any, arguments: dict[str, Any], registry: Registry) -> dict[str, Any]:
    entry = registry.find(target)
    table = {"type": registry.label(entry) if entry else _qualified(target)}
    return table | {
        name: encode(item, registry) for name, item in stated(target, arguments).items()
    }


def encode(value: Any, registry: Registry) -> Any:
    """Describe a value. What has no registered name is recorded, but cannot be decoded."""
    if isinstance(value, functools.partial):
        return _encode_call(value.func, value.keywords, registry)
    if isinstance(value, Value):
        try:
            return _encode_call(type(value), value.parameters(), registry)
        except ContractError:
            state = {k: v for k, v in vars(value).items() if not hasattr(type(value), k)}
            return encode(state, registry) | {"type": _qualified(value)}
    if isinstance(value, dict):
        return {str(key): encode(item, registry) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [encode(item, registry) for item in value]
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind not in "biufc":
        return encode(value.tolist(), registry)
    if value is None or isinstance(value, str | int | float | complex | np.ndarray | np.generic):
        return plain(value)
    return str(value) if isinstance(value, Path) else {"type": _qualified(value)}


def is_complete(encoded: Any) -> bool:
    """Tell whether everything in an encoded value has a registered name."""
    if isinstance(encoded, dict):
        return not str(encoded.get("type")).startswith(_UNREGISTERED) and is_complete(
            list(encoded.values())
        )
    return not isinstance(encoded, list) or all(map(is_complete, encoded))


@attrs.frozen
class Decoder:
    """Builds components from tables. Paths are relative to `folder`."""

    registry: Registry
    folder: Path

    def value(self, given: Any, place: str, key: str = "") -> Any:
        """Decode anything. `place` is its key path, for messages."""
        if isinstance(given, list):
            if not any(isinstance(item, dict | list) for item in given):
                return given
            return [self.value(item, f"{place}[{i}]", key) for i, item in enumerate(given)]
        if not isinstance(given, dict):
            return given
        if given.keys() == {"float"} and given["float"] in ("inf", "-inf", "nan"):
            return float(given["float"])
        if given.keys() == {"real", "imag"}:
            with located(place):
                real, imag = (fields.array(None).on(part, given[part]) for part in ("real", "imag"))
                if real.shape != imag.shape:
                    raise ChanfwError(
                        f"real has shape {real.shape} and imag {imag.shape}. Make them equal."
                    )
            return (real + 1j * imag)[()]
        return self.call(*self.recipe(given, place, key), place)

    def recipe(
        self, table: dict[str, Any], place: str, key: str = ""
    ) -> tuple[Entry, dict[str, Any]]:
        """Return the entry that a table names, and its decoded arguments."""
        given = dict(table)
        with located(place):
            name = given.pop("type", _IMPLIED.get(key))
            if not isinstance(name, str):
                raise ChanfwError(
                    'this table needs a type. Add type = "...", with a name from chanfw list.'
                )
            if name.startswith(_UNREGISTERED):
                raise ChanfwError(
                    f"{name.removeprefix(_UNREGISTERED)} had no registered name when this was "
                    "saved, so it cannot be made again. Register it before saving."
                )
            entry = self.registry.get(name)
            known = keywords(entry.target)
            open_ended = takes_any_keyword(entry.target)
            for unknown in (n for n in given if n not in known and not open_ended):
                raise ChanfwError(
                    f"{entry.name} has no parameter {unknown!r}. {suggest(unknown, known)}"
                )
            if missing := [n for n, p in known.items() if p.default is p.empty and n not in given]:
                raise ChanfwError(
                    f"{entry.name} needs {' and '.join(missing)}. Add what is missing."
                )
            if isinstance(given.get("path"), list):
                given["path"] = [self.folder / as_path(each) for each in given["path"]]
            elif "path" in given:
                given["path"] = self.folder / as_path(given["path"])
        return entry, {n: self.value(item, f"{place}.{n}", n) for n, item in given.items()}

    def call(self, entry: Entry, arguments: dict[str, Any], place: str) -> Any:
        """Make a component, and put the place in front of whatever goes wrong."""
        make: Callable[..., Any] = entry.target
        with located(place):
            try:
                made = make(**arguments)
            except ChanfwError:
                raise
            except (ValueError, TypeError, OSError) as error:
                raise ChanfwError(f"{entry.name} failed with {explain(error)}") from error
            if not isinstance(made, entry.makes):
                raise ContractError(
                    f"{entry.name} returned {brief(made)}. Return a {entry.makes.__name__}."
                )
        return made
