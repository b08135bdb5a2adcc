"""Immutable values that are known by the arguments of their constructor."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ClassVar, Generic, Self, TypeVar

import attrs
import numpy as np
from numpy.typing import NDArray

from chanfw.errors import ChanfwError, ContractError, suggest

Array = NDArray[Any]
T = TypeVar("T")


class Value:
    """Base of everything that can be swept, saved and sent to a worker."""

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

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Pickle the fields alone, so that caches stay behind and arrays stay read-only."""
        cls = type(self)
        if not attrs.has(cls):
            return super().__reduce_ex__(protocol)
        return _restore, (cls, {f.name: getattr(self, f.name) for f in attrs.fields(cls)})


class Component(Value):
    """A value that can be registered by name. Each contract sets its `kind`."""

    kind: ClassVar[str]


class lazy(Generic[T]):
    """A cached property for work that threads do side by side.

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


def _restore(cls: type, state: dict[str, Any]) -> object:
    value: object = object.__new__(cls)
    for name, item in state.items():
        object.__setattr__(value, name, frozen(item.view()) if type(item) is np.ndarray else item)
    return value


def keywords(function: Any) -> dict[str, inspect.Parameter]:
    """Return the named parameters of a class or function."""
    found = inspect.signature(function).parameters.values()
    return {p.name: p for p in found if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)}


def frozen(values: Array) -> Array:
    """Mark an array read-only and return it."""
    values.flags.writeable = False
    return values


def array_like(value: Any) -> Any:
    """Tell type checkers that a field takes lists too. Its validator does the converting."""
    return value


def supplies(component: object, member: str, required: str) -> bool:
    """Tell whether an optional member belongs with the component's required one.

    A subclass that replaces the required member must not inherit its parent's formulas.
    """
    return _supplies(type(component).__mro__, member, required)


@functools.lru_cache(maxsize=1024)
def _supplies(classes: tuple[type, ...], member: str, required: str) -> bool:
    for cls in classes:
        if "kind" in vars(cls) and Component in cls.__bases__:
            return False
        if member in vars(cls):
            return True
        if required in vars(cls):
            return False
    return False


def returned(
    component: object, member: str, value: Any, shape: tuple[int, ...], *, real: bool = False
) -> Array:
    """Check the shape and finiteness of what a member returned, naming the class if it fails."""
    place = f"{type(component).__name__}.{member}"
    values = np.asarray(value)
    if values.dtype.kind not in ("biuf" if real else "biufc"):
        given = f"{values.dtype} values" if values.ndim else repr(value)
        raise ContractError(f"{place} returned {given}. Return {'real ' * real}numbers.")
    if values.shape != shape:
        raise ContractError(f"{place} returned shape {values.shape}. Return shape {shape}.")
    if not np.isfinite(values).all():
        bad = np.count_nonzero(~np.isfinite(values))
        raise ContractError(
            f"{place} returned NaN or infinity in {bad} of {values.size} values. "
            "Return finite numbers."
        )
    return values
