"""Caches. Values hold no state, so what is derived from one is kept here, by its identity."""

import weakref
from collections.abc import Callable
from typing import Any, Generic, TypeVar

T = TypeVar("T")


class Memo(Generic[T]):
    """The latest `size` results of a function, each dropped early if its first argument is.

    It needs no lock: every step is one operation on a dict, and a race only computes twice.
    """

    def __init__(self, compute: Callable[..., T], size: int) -> None:
        self._compute, self._size = compute, size
        self._entries: dict[tuple[int, ...], tuple[T, object, object]] = {}

    def __call__(self, owner: object, *others: object) -> T:
        """Return the result for these very objects."""
        key, entries = (id(owner), *map(id, others)), self._entries
        if (entry := entries.get(key)) is not None:
            return entry[0]
        result = self._compute(owner, *others)
        # While an entry lasts, no other object can take one of its identities.
        entries[key] = result, weakref.ref(owner, lambda _: entries.pop(key, None)), others
        if len(entries) > self._size:
            for oldest in list(entries.copy())[: -self._size]:
                entries.pop(oldest, None)
        return result


class derived(Generic[T]):
    """A property of an immutable value that is computed on first use, and kept outside it."""

    def __init__(self, compute: Callable[[Any], T]) -> None:
        self._memo, self.__doc__ = Memo(compute, 256), compute.__doc__
        self.func = compute

    def __get__(self, instance: object, owner: type | None = None) -> T:
        """Return the kept result, or compute it."""
        return self if instance is None else self._memo(instance)  # type: ignore[return-value]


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
