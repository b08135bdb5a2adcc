"""A `repr` that fits on a screen."""

import contextvars
import functools
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

_ENTRIES, _ITEMS, _LETTERS = 16, 4, 1000
_whole = contextvars.ContextVar("chanfw_whole_repr", default=False)


def whole(value: object) -> str:
    """Return a `repr` on one line with nothing left out, which tells values apart."""
    token = _whole.set(True)
    try:
        return " ".join(repr(value).split())
    finally:
        _whole.reset(token)


def _is_long(item: Any) -> bool:
    if isinstance(item, np.ndarray):
        return item.size > _ENTRIES
    plain = isinstance(item, list | tuple) and all(isinstance(i, int | float) for i in item[:1])
    return isinstance(item, list | tuple) and len(item) > (_ENTRIES if plain else _ITEMS)


def shortened(item: Any) -> str:
    """Return an array by its shape, and a list by its first item, if they are long."""
    if isinstance(item, np.ndarray) and (_is_long(item) or len(repr(item)) > _LETTERS // 5):
        return f"<{item.dtype} array of shape {item.shape}>"
    several = isinstance(item, list | tuple) and len(item) > 1
    if several and (_is_long(item) or len(repr(item)) > _LETTERS // 2):
        return f"[{shortened(item[0])}, <{len(item) - 1:,} more>]"
    return " ".join(repr(item).split())


def fitting(
    own: Callable[[Any], str], stated: Callable[[Any], Mapping[str, Any]]
) -> Callable[[Any], str]:
    """Return a `__repr__` that sums up the `stated` parameters where a class's `own` is long."""

    @functools.wraps(own)
    def fitted(value: Any) -> str:
        if _whole.get():
            return own(value)
        given = stated(value)
        if not any(map(_is_long, given.values())) and len(text := own(value)) <= _LETTERS:
            return text
        parts = ", ".join(f"{name}={shortened(item)}" for name, item in given.items())
        return f"{type(value).__name__}({parts})"

    return fitted
