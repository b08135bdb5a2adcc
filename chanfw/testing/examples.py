"""An instance to check, for a component that is known only by its name."""

import itertools
from typing import Any

from chanfw.base import ChanfwError, Component, explain, keywords
from chanfw.base.registry import Entry

_USUAL: dict[str, Any] = {
    "mean_deg": 30.0,
    "kappa": 5.0,
    "probability": 0.1,
    "rate": 5.0,
    "reference": "reference",
}
_BY_TYPE: dict[str, list[Any]] = {"int": [3, 4, 2], "bool": [True], "float": [0.5, 2.0, 10.0]}
_MOST_TRIES = 200


def _guesses(name: str, annotation: Any) -> list[Any]:
    if name in _USUAL:
        return [_USUAL[name]]
    if name.endswith(("_deg", "_db")):
        return [10.0, 2.0, 60.0]
    return _BY_TYPE.get(getattr(annotation, "__name__", str(annotation)), [3, 0.5, 4])


def example_of(entry: Entry) -> Component:
    """Make a component from its registered example and defaults, making up the other numbers."""
    parameters = keywords(entry.target).items()
    missing = {n: p for n, p in parameters if p.default is p.empty and n not in entry.example}
    reason = "it reads a file"
    choices = itertools.product(*(_guesses(name, p.annotation) for name, p in missing.items()))
    for values in itertools.islice(choices, 0 if "path" in missing else _MOST_TRIES):
        try:
            made: Component = entry.target(
                **entry.example, **dict(zip(missing, values, strict=True))
            )
            return made
        except Exception as error:
            reason = explain(error).rstrip(".")
    raise ChanfwError(
        f"No {entry.name} could be made up to check ({reason}). Write one in a TOML file and "
        "check that, or register it with example={...}."
    )
