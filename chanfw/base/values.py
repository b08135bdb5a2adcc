"""Immutable values that are known by the arguments of their constructor."""

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import attrs
import numpy as np
from numpy.typing import NDArray
from typing_extensions import override

from chanfw.base import reprs
from chanfw.base.errors import ChanfwError, ContractError, KeywordError, suggest

Array = NDArray[Any]


class _Derived:
    """A default that is worked out when a value is made."""

    @override
    def __repr__(self) -> str:
        return "..."


class _Constructor:
    """Shows `help()` a class's own parameters, rather than those of `Value.__new__`."""

    def __get__(self, instance: object, owner: type) -> inspect.Signature | None:
        if instance is not None:
            return None
        own = (
            p.replace(default=_Derived()) if p.default is attrs.NOTHING else p
            for p in _signature(owner)
        )
        return inspect.Signature(list(own))


class Value:
    """Base of everything that can be swept, saved and sent to a worker."""

    if not TYPE_CHECKING:  # type checkers go on reading each class's own constructor
        __signature__ = _Constructor()

        def __new__(cls, *arguments, **options):
            """Offer the nearest name for a misspelt keyword."""
            if options:
                check_keywords(cls, options)
            if arguments and cls.__init__ is object.__init__:
                raise KeywordError(f"{cls.__name__} takes no arguments. Leave them out.")
            return super().__new__(cls)

    @override
    def __init_subclass__(cls, **options: Any) -> None:
        """Keep a `repr` that attrs wrote from filling the screen."""
        super().__init_subclass__(**options)
        own: Any = vars(cls).get("__repr__")
        if getattr(getattr(own, "__code__", None), "co_filename", "").startswith("<attrs"):
            cls.__repr__ = fitted_repr(own)  # type: ignore[method-assign]

    def parameters(self) -> dict[str, Any]:
        """Return the arguments that would make this value again."""
        cls = type(self)
        if attrs.has(cls):
            return {f.alias: getattr(self, f.name) for f in attrs.fields(cls) if f.init}
        names = keywords(cls)
        for name in names:
            if not hasattr(self, name):
                raise ContractError(
                    f"{cls.__name__} takes {name!r} but has no attribute of that name, so it "
                    "cannot be swept or saved. Store it, or make the class with attrs.frozen."
                )
        return {name: getattr(self, name) for name in names}

    def replace(self, **changes: Any) -> Self:
        """Return a copy with some parameters changed."""
        current = self.parameters()
        for name in changes.keys() - current.keys():
            raise ChanfwError(
                f"{type(self).__name__} has no parameter {name!r}. {suggest(name, current)}"
            )
        return type(self)(**(current | changes))

    @override
    def __reduce_ex__(self, protocol: Any) -> Any:
        """Pickle the fields alone, so that arrays stay read-only."""
        cls = type(self)
        if not attrs.has(cls):
            return super().__reduce_ex__(protocol)
        return _restore, (cls, {f.name: getattr(self, f.name) for f in attrs.fields(cls)})


class Component(Value):
    """A value that can be registered by name. Each contract sets its `kind`."""

    kind: ClassVar[str]


def _restore(cls: type, state: dict[str, Any]) -> object:
    value: object = object.__new__(cls)
    for name, item in state.items():
        object.__setattr__(value, name, frozen(item.copy()) if type(item) is np.ndarray else item)
    return value


def _signature(target: Any) -> list[inspect.Parameter]:
    if not (isinstance(target, type) and issubclass(target, Value)):
        return list(inspect.signature(target).parameters.values())
    if target.__init__ is object.__init__:
        return []
    return list(inspect.signature(target.__init__).parameters.values())[1:]


def keywords(target: Any) -> dict[str, inspect.Parameter]:
    """Return the named parameters of a class or function."""
    found = _signature(target)
    return {p.name: p for p in found if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}


def takes_any_keyword(target: Any) -> bool:
    """Tell whether a class or function has a `**` parameter."""
    return any(parameter.kind is parameter.VAR_KEYWORD for parameter in _signature(target))


@functools.lru_cache(maxsize=1024)
def _accepted(target: Any) -> dict[str, inspect.Parameter] | None:
    return None if takes_any_keyword(target) else keywords(target)


def check_keywords(target: Any, names: Iterable[str], forwarded_to: Any = None) -> None:
    """Refuse a keyword that a class or function does not take, and offer the nearest."""
    known = keywords(target) | keywords(forwarded_to) if forwarded_to else _accepted(target)
    if known is None:
        return
    for name in names:
        if name not in known:
            raise KeywordError(
                f"{target.__name__} has no parameter {name!r}. {suggest(name, known)}"
            )


def stated(target: Any, arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Leave out arguments at their default, so that a new parameter changes no stored file."""
    known = keywords(target) if (cached := _accepted(target)) is None else cached

    def is_default(name: str, item: Any) -> bool:
        default = known[name].default if name in known else ...
        if item is None and default is attrs.NOTHING:
            return True
        plain = isinstance(item, str | int | float | None)
        return plain and type(item) is type(default) and bool(item == default)

    return {name: item for name, item in arguments.items() if not is_default(name, item)}


def fitted_repr(own: Callable[[Any], str]) -> Callable[[Any], str]:
    """Make a value's `__repr__` sum up long lists and large arrays."""
    return reprs.fitting(own, lambda value: stated(type(value), value.parameters()))


def frozen(values: Array) -> Array:
    """Mark an array read-only and return it."""
    values.flags.writeable = False
    return values


def array_like(value: Any) -> Any:
    """Tell type checkers that a field takes lists too. Its validator does the converting."""
    return value
