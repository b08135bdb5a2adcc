"""Validators for the fields of attrs values, for plugins as for the built-ins.

Each one stores the value in its plain form (a float, an int, a read-only array) or raises a
`ChanfwError` that names the class, the field, the value and what is allowed.

>>> import attrs
>>> @attrs.frozen
... class Dish:
...     diameter: float = attrs.field(validator=real(above=0))
>>> Dish(-1)
Traceback (most recent call last):
chanfw.base.errors.ChanfwError: Dish.diameter is -1. Give a finite number above 0.
"""

from __future__ import annotations

import functools
import math
import numbers
from collections.abc import Callable, Hashable
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import NDArray

from chanfw.base import ChanfwError, brief, derived, suggest, warn
from chanfw.base.limits import check_memory
from chanfw.base.values import check_keywords

__all__ = [
    "Check",
    "array",
    "array_key",
    "carrier",
    "check_memory",
    "checked_keywords",
    "choice",
    "derived",
    "forwards_keywords",
    "instance",
    "integer",
    "rate",
    "real",
    "same_carrier",
    "sequence",
]

P = ParamSpec("P")
T = TypeVar("T")


class Check:
    """An attrs validator. Use `on` to check an argument of a function in the same way.

    A value for which `is_plain` holds is taken as it is, which is quicker.
    """

    def __init__(
        self,
        convert: Callable[[str, Any], Any],
        optional: bool = False,
        *,
        is_plain: Callable[[Any], bool] = lambda _: False,
    ) -> None:
        self._convert, self._optional = convert, optional
        self.is_plain = is_plain

    def on(self, name: str, value: Any) -> Any:
        """Return the value in its plain form, or raise an error that calls it `name`."""
        return None if value is None and self._optional else self._convert(name, value)

    def __call__(self, owner: object, field: Any, value: Any) -> None:
        """Check a field of a value that is being made."""
        if self.is_plain(value) or (value is None and self._optional):
            return
        plain = self.on(f"{type(owner).__name__}.{field.name}", value)
        object.__setattr__(owner, field.name, plain)


def _range_text(low: float, high: float, above: float, below: float) -> str:
    bounds = {"at least": low, "above": above, "at most": high, "below": below}
    words = [f"{word} {bound:,.12g}" for word, bound in bounds.items() if math.isfinite(bound)]
    text = " and ".join(words)
    return f" of {text}" if text.startswith("at") else f" {text}".rstrip()


def real(
    low: float = -math.inf,
    high: float = math.inf,
    *,
    above: float = -math.inf,
    below: float = math.inf,
    optional: bool = False,
    hint: str = "",
) -> Check:
    """Accept a finite real number within the bounds; `hint` is added to the message."""

    def convert(name: str, value: Any) -> float:
        if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
            value = value.item()
        is_number = isinstance(value, float | int | numbers.Real) and not isinstance(value, bool)
        if is_number and low <= value <= high and above < value < below:
            return float(value)
        allowed = _range_text(low, high, above, below)
        raise ChanfwError(
            f"{name} is {brief(value)}. Give a finite number{allowed}. {hint}".rstrip()
        )

    def is_plain(value: Any) -> bool:
        return type(value) is float and low <= value <= high and above < value < below

    return Check(convert, optional, is_plain=is_plain)


def _frequency(lowest: float, remedy: str, optional: bool) -> Check:
    positive = real(above=0)

    def convert(name: str, value: Any) -> float:
        hertz: float = positive.on(name, value)
        if hertz < lowest:
            warn(f"{name} is {hertz:g}, which is very low. It is in Hz: write {remedy}.")
        return hertz

    return Check(convert, optional)


def carrier(*, optional: bool = False) -> Check:
    """Accept a carrier in Hz. One under 300 kHz gets a warning: it may be in MHz or GHz."""
    return _frequency(3e5, "2.4 GHz as 2.4e9", optional)


def same_carrier(name: str, carrier_hz: object, *arrays: object) -> None:
    """Warn if an array was given for another carrier than the one called `name`."""
    for array in arrays if carrier_hz else ():
        own = getattr(array, "carrier_hz", None)
        part = "an array" if getattr(array, "kind", None) == "array" else "a distance"
        numeric = isinstance(own, numbers.Real) and isinstance(carrier_hz, numbers.Real)
        if numeric and not math.isclose(own, carrier_hz, rel_tol=1e-3):  # type: ignore[arg-type]
            warn(
                f"{name} is {carrier_hz:g}, but {part} is given for carrier_hz={own:g}. A link "
                "has one carrier: make them the same."
            )
            return


def rate(*, optional: bool = False) -> Check:
    """Accept a rate or a bandwidth in Hz. One under 1 kHz gets a warning: it may be in MHz."""
    return _frequency(1e3, "20 MHz as 20e6", optional)


def integer(low: float = -math.inf, high: float = math.inf, *, optional: bool = False) -> Check:
    """Accept a whole number within the bounds, also when it is written like 1e6."""

    def convert(name: str, value: Any) -> int:
        if isinstance(value, np.generic):
            value = value.item()
        whole = isinstance(value, int) or (isinstance(value, float) and value.is_integer())
        if whole and not isinstance(value, bool) and low <= value <= high:
            return int(value)
        allowed = _range_text(low, high, -math.inf, math.inf)
        raise ChanfwError(f"{name} is {brief(value)}. Give a whole number{allowed}.")

    return Check(convert, optional)


def choice(*options: str, optional: bool = False) -> Check:
    """Accept one of the given words, in any letter case."""
    by_lower = {option.lower(): option for option in options}

    def convert(name: str, value: Any) -> str:
        if isinstance(value, str) and value.lower() in by_lower:
            return by_lower[value.lower()]
        raise ChanfwError(f"{name} is {brief(value)}. {suggest(value, options)}")

    return Check(convert, optional)


def instance(kind: type, *, optional: bool = False) -> Check:
    """Accept an instance of a class."""

    def convert(name: str, value: Any) -> Any:
        if isinstance(value, kind):
            return value
        if isinstance(value, type) and issubclass(value, kind):
            raise ChanfwError(f"{name} is the class itself. Make one: {value.__name__}(...).")
        wanted = "true or false" if kind is bool else f"a value of type {kind.__name__}"
        raise ChanfwError(f"{name} is {brief(value)}. Give {wanted}.")

    return Check(convert, optional, is_plain=lambda value: isinstance(value, kind))


def either(kind: type, other: type) -> Check:
    """Accept an instance of a class, or of an `other` one that stands in for it."""

    def convert(name: str, value: Any) -> Any:
        return value if isinstance(value, other) else usual.on(name, value)

    usual = instance(kind)
    return Check(convert, is_plain=lambda value: isinstance(value, (kind, other)))


def sequence(each: Check) -> Check:
    """Accept a non-empty list whose items pass a check, and store it as a tuple."""

    def convert(name: str, value: Any) -> tuple[Any, ...]:
        iterable = hasattr(value, "__iter__") and not isinstance(value, str | dict)
        items = tuple(value) if iterable else ()
        if not items:
            raise ChanfwError(f"{name} is {brief(value)}. Give a list of at least one item.")
        if all(map(each.is_plain, items)):
            return items
        return tuple(each.on(f"{name}[{index}]", item) for index, item in enumerate(items))

    return Check(convert)


def array(
    ndim: int | None,
    dtype: type = float,
    *,
    low: float = -math.inf,
    empty: bool = False,
    optional: bool = False,
) -> Check:
    """Accept finite numbers with `ndim` axes (`None`: any), and store a read-only copy."""

    def convert(name: str, value: Any) -> NDArray[Any]:
        rows = isinstance(value, list | tuple) and value and hasattr(value[0], "mask")
        for each in value if rows else [value]:
            if hasattr(each, "mask") and np.ma.is_masked(each):
                raise ChanfwError(
                    f"{name} has masked values, which would be used as they are. Leave them out, "
                    "or replace them with filled()."
                )
        try:
            given = np.asarray(value)
        except ValueError:
            given = np.asarray(None)
        if given.dtype.kind not in ("iufc" if dtype is complex else "iuf"):
            kind = "numbers" if dtype is complex else "real numbers"
            raise ChanfwError(f"{name} is {brief(value)}. Give {kind}, in rows of equal length.")
        values: NDArray[Any] = np.array(given, dtype, ndmin=1 if ndim == 1 else 0, order="C")
        if values.size == 0 and not empty:
            raise ChanfwError(f"{name} is empty. Give at least one value.")
        if ndim is not None and values.ndim != ndim:
            raise ChanfwError(f"{name} has shape {values.shape}. Give a {ndim}-D array.")
        bad = ~np.isfinite(values)
        bad = bad if low == -math.inf else bad | (values.real < low)
        if bad.any():
            index = [int(i) for i in np.argwhere(bad)[0]]
            allowed = _range_text(low, math.inf, -math.inf, math.inf)
            raise ChanfwError(
                f"{name}{index or ''} is {values[tuple(index)]}. Give finite numbers{allowed}."
            )
        values.flags.writeable = False
        return values

    return Check(convert, optional)


def array_key(value: Any) -> Hashable:
    """Compare and hash an array field by its contents: `attrs.field(eq=array_key)`."""
    return (value.shape, (value + 0).tobytes()) if isinstance(value, np.ndarray) else value


def forwards_keywords(target: Any) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Do as `checked_keywords` does, for a function whose other keywords go to `target`."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        @functools.wraps(function)
        def checked(*arguments: P.args, **options: P.kwargs) -> T:
            check_keywords(function, options, target)
            return function(*arguments, **options)

        return checked

    return decorate


def checked_keywords(function: Callable[P, T]) -> Callable[P, T]:
    """Make a function offer the nearest name for a misspelt keyword, as components do."""
    return forwards_keywords(None)(function)
