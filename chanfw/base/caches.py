"""Caches. Values hold no state, so what is derived from one is kept here, by its identity.

Only a value that is frozen all the way down is trusted to stay as it is. What is derived from any
other is kept for one public call.
"""

import contextlib
import dataclasses
import functools
import sys
import weakref
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from contextvars import ContextVar
from pathlib import PurePath
from typing import Any, Generic, TypeVar

import attrs
import numpy as np

from chanfw.base.values import Value

T = TypeVar("T")
_IMMUTABLE = (float, int, type(None), str, complex, bytes, range, np.generic, PurePath)
_call: ContextVar[dict[object, Any] | None] = ContextVar("chanfw_call", default=None)
_stores: dict[int, dict[object, Any]] = {}
_circular: deque[tuple[dict[object, Any], object]] = deque()


@functools.lru_cache(maxsize=1024)
def _frozen_fields(cls: Any) -> tuple[str, ...] | None:
    """Return the names of a class's fields, unless they can be set."""
    if attrs.has(cls) and "frozen" in cls.__setattr__.__name__:
        return tuple(field.name for field in attrs.fields(cls))
    if getattr(getattr(cls, "__dataclass_params__", None), "frozen", False):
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

    It needs no lock: every step is one operation on a dict, and a race only computes twice.
    """

    def __init__(self, compute: Callable[..., T], size: int) -> None:
        self._compute, self._size = compute, size
        self._entries: dict[tuple[int, ...], tuple[T, object, object]] = {}

    def __call__(self, owner: object, *others: object) -> T:
        """Return the result for these very objects."""
        key, entries, held = (id(owner), *map(id, others)), self._entries, list(others)
        if (entry := entries.get(key)) is not None:
            return entry[0]
        if loose := [v for v in (owner, *others) if isinstance(v, Value) and not _stays(v)]:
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
