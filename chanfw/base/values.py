"""Immutable values, which are known by their parameters, and the caches of what follows from them.

Values hold no state, so what is derived from one is kept apart, by its identity. Only a value that
is frozen all the way down is trusted to stay as it is. Any other is derived anew for each call.
"""

from __future__ import annotations

import contextlib
import dataclasses
import functools
import inspect
import sys
import weakref
from collections import deque
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextvars import ContextVar
from pathlib import PurePath
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Self, TypeVar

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


def kind_of(cls: type) -> str:
    """Return a component's contract, also if it has a parameter that is named `kind`."""
    return next((own for c in cls.__mro__ if isinstance(own := vars(c).get("kind"), str)), "")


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
        alike = type(item) is type(default) or isinstance(item, str)
        return plain and alike and isinstance(default, type(item)) and bool(item == default)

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


T = TypeVar("T")
_IMMUTABLE = (float, int, type(None), str, complex, bytes, range, np.generic, PurePath)
_call: ContextVar[dict[object, Any] | None] = ContextVar("chanfw_call", default=None)
_stores: dict[int, dict[object, Any]] = {}
_circular: deque[tuple[dict[object, Any], object]] = deque()


@functools.lru_cache(maxsize=1024)
def _frozen_fields(cls: Any) -> tuple[str, ...] | None:
    """Return the names of a class's fields, unless they can be set."""
    if "__attrs_attrs__" in vars(cls) and "frozen" in cls.__setattr__.__name__:
        return tuple(field.name for field in attrs.fields(cls))
    if getattr(vars(cls).get("__dataclass_params__"), "frozen", False):
        return tuple(field.name for field in dataclasses.fields(cls))
    return None


def is_frozen(value: Any) -> bool:
    """Tell whether nothing in a value can change. A function can: it may read any variable."""
    if isinstance(value, _IMMUTABLE):
        return True
    if isinstance(value, tuple | frozenset):
        return all(map(is_frozen, value))
    if isinstance(value, np.ndarray):
        return not (value.flags.writeable or value.dtype.hasobject) and is_frozen(value.base)
    if (known := _stores.get(id(value), {}).get(is_frozen)) is not None:
        return bool(known)
    kind: type = type(value)
    if (names := _frozen_fields(kind)) is None:
        return False
    held = [getattr(value, name, None) for name in names]
    return is_frozen((*held, *(vars(value).values() if kind.__dictoffset__ else ())))


def identity(value: Any) -> Hashable:
    """Return a key that equal values share if their equality can be trusted."""
    trusted = isinstance(value, Hashable) and not getattr(value, "__dict__", None)
    return value if trusted and is_frozen(value) else id(value)


def _store(owner: object) -> dict[object, Any]:
    """Return a dictionary that lasts as long as its owner."""
    if (store := _stores.get(key := id(owner))) is None:
        ending = weakref.ref(owner, lambda _, pop=_stores.pop: pop(key, None))  # type: ignore[misc]
        store = _stores[key] = {None: ending}
    return store


def _stays(value: object) -> bool:
    """Do as `is_frozen` does, and remember the answer."""
    if is_frozen not in (store := _store(value)):
        store[is_frozen] = is_frozen(value)
    return bool(store[is_frozen])


@contextlib.contextmanager
def one_call() -> Iterator[None]:
    """Mark a public call, during which the values that could change are taken not to."""
    token = _call.set({} if (outer := _call.get()) is None else outer)
    try:
        yield
    finally:
        _call.reset(token)


class Memo(Generic[T]):
    """The latest `size` results of a function, each dropped early if its first argument is.

    Results that are too large to be `lasting` are kept for one public call alone.
    It needs no lock: every step is one operation on a dict, and a race only computes twice.
    """

    def __init__(self, compute: Callable[..., T], size: int, *, lasting: bool = True) -> None:
        self._compute, self._size, self._lasting = compute, size, lasting
        self._entries: dict[tuple[int, ...], tuple[T, object, object]] = {}

    def __call__(self, owner: object, *others: object) -> T:
        """Return the result for these very objects."""
        key, entries, held = (id(owner), *map(id, others)), self._entries, list(others)
        if (entry := entries.get(key)) is not None:
            return entry[0]
        loose = [v for v in (owner, *others) if isinstance(v, Value) and not _stays(v)]
        if loose or not self._lasting:
            if (call := _call.get()) is None:
                return self._compute(owner, *others)
            held += [item for value in loose for item in vars(value).values()]
            key, entries = (id(owner), *map(id, held)), call.setdefault(self, {})
        if (entry := entries.get(key)) is not None:
            return entry[0]
        result = self._compute(owner, *others)
        # While an entry lasts, no other object can take one of its identities.
        entries[key] = result, weakref.ref(owner, lambda _: entries.pop(key, None)), held
        with contextlib.suppress(RuntimeError, StopIteration):  # another thread is at it
            while len(entries) > self._size:
                entries.pop(next(iter(entries)), None)
        return result


class derived(Generic[T]):
    """A property of an immutable value that is computed on first use, and kept outside it."""

    _lasts = staticmethod(_stays)

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self.func, self.__doc__ = compute, compute.__doc__
        self._passing = Memo(compute, 256)

    def __get__(self, instance: object, owner: type | None = None) -> T:
        """Return the kept result, or compute it."""
        if instance is None:
            return self  # type: ignore[return-value]
        if self in (store := _store(instance)):
            return store[self]  # type: ignore[no-any-return]
        if not self._lasts(instance):
            return self._passing(instance)
        holders = sys.getrefcount(instance)
        result = store[self] = self.func(instance)
        if sys.getrefcount(instance) > holders:  # the result may keep its own owner alive
            _circular.append((store, self))
            if len(_circular) > 256:
                dict.pop(*_circular.popleft(), None)
        return result


class derived_from_fields(derived[T]):
    """The same for a property that reads nothing which could change within the value's parts."""

    _lasts = staticmethod(lambda value: True)


class lazy(Generic[T]):
    """A cached property of a view or a prepared object, for work that threads do side by side.

    Before Python 3.12, `functools.cached_property` has one lock for all instances of a class.
    """

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._compute, self.__doc__ = compute, compute.__doc__

    def __get__(self, instance: object, owner: type | None = None) -> T:
        """Compute the value, and store it where the next lookup finds it first."""
        if instance is None:
            return self  # type: ignore[return-value]
        value = vars(instance)[self._compute.__name__] = self._compute(instance)
        return value
