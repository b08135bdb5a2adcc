"""Which optional members of a contract a class really supplies, and what they may return.

An optional member is a shortcut to what other members, its sources, define. A subclass that
replaces a source does not inherit the shortcut.
"""

import functools
from collections.abc import Callable, Sequence
from contextvars import ContextVar
from types import MethodType
from typing import Any

import numpy as np

from chanfw.base.errors import ContractError
from chanfw.base.values import Array, Component

_running: ContextVar[tuple[tuple[object, str], ...]] = ContextVar("chanfw_running", default=())


class Guarded:
    """A method of a plugin's class, as its instances get it. The class itself gives the plain one.

    It notes that the method is running, and calls it through `guard(component, name, method, ...)`.
    """

    def __init__(self, member: Any, name: str, guard: Callable[..., Any] | None, own: bool) -> None:
        functools.update_wrapper(self, function := getattr(member, "__func__", member))
        self.member, self.__name__, self._guard, self.own = member, name, guard, own
        self.__isabstractmethod__ = getattr(function, "__isabstractmethod__", False)

    @property
    def __closure__(self) -> Any:
        """The method's own, through which attrs repairs `super()` in a slotted class."""
        return getattr(vars(self)["__wrapped__"], "__closure__", None) if self.own else None

    def __get__(self, component: object, owner: type | None = None) -> Any:
        """Bind it."""
        return (
            self.member.__get__(None, owner) if component is None else MethodType(self, component)
        )

    def __call__(self, component: object, /, *arguments: Any, **options: Any) -> Any:
        """Run the method."""
        method = self.member.__get__(component, type(component))
        token = _running.set((*_running.get(), (component, self.__name__)))
        try:
            if self._guard:
                return self._guard(component, self.__name__, method, *arguments, **options)
            return method(*arguments, **options)
        finally:
            _running.reset(token)


def guard_member(cls: type, name: str, base: type, guard: Callable[..., Any] | None = None) -> None:
    """Guard a method of a new class, its own or a mixin's, unless it is in the `base`'s module."""
    holder = next((each for each in cls.__mro__ if name in vars(each)), base)
    member = vars(holder).get(name)
    is_method = hasattr(member, "__get__") and not isinstance(member, Guarded | property)
    if is_method and holder.__module__ != base.__module__ and callable(getattr(cls, name)):
        setattr(cls, name, Guarded(member, name, guard, holder is cls))


def written_members(cls: type) -> dict[str, Any]:
    """Return the members that a class was written with: no guards, and no stand-ins."""
    own = {name: each for name, each in vars(cls).items() if not hasattr(each, "stands_in")}
    guarded = {name: each for name, each in own.items() if isinstance(each, Guarded)}
    plain = {name: each for name, each in own.items() if name not in guarded}
    return plain | {name: each.member for name, each in guarded.items() if each.own}


def _supplier(classes: Sequence[type], member: str, sources: Sequence[str]) -> type | None:
    """Return the class that supplies a member, unless a contract or a source comes first."""
    for cls in classes:
        own = written_members(cls)
        if "kind" in own and Component in cls.__bases__:
            break
        if member in own:
            return cls
        if hasattr(vars(cls).get(member), "stands_in") or own.keys() & sources:
            break
    return None


_known_supplier = functools.lru_cache(maxsize=1024)(_supplier)


def supplier(component: object, member: str, *sources: str) -> type | None:
    """Return the class whose optional member holds for a component, if any does."""
    return _known_supplier(type(component).__mro__, member, sources)


def supplies(component: object, member: str, *sources: str) -> bool:
    """Tell whether a component has an optional member that belongs with its sources."""
    return _known_supplier(type(component).__mro__, member, sources) is not None


def withdraw(cls: type, member: str, sources: Sequence[str], default: Callable[..., Any]) -> None:
    """Give a new class the default of a shortcut whose source it replaces.

    The sources themselves still get the inherited member, since they may be built on it.
    """
    if _supplier(cls.__mro__, member, sources) or not _supplier(cls.__mro__, member, ()):
        return
    if (inherited := getattr(cls, member)) is default:
        return

    def stand_in(self: object, *arguments: Any, **options: Any) -> Any:
        within = any(owner is self and name in sources for owner, name in _running.get())
        return (inherited if within else default)(self, *arguments, **options)

    functools.update_wrapper(stand_in, default, ("__doc__",), ())
    vars(stand_in)["stands_in"] = True
    setattr(cls, member, stand_in)


def returned(
    component: object, member: str, value: Any, shape: tuple[int, ...], *, real: bool = False
) -> Array:
    """Check the shape and finiteness of what a member returned, naming the class if it fails."""
    place = f"{component if isinstance(component, str) else type(component).__name__}.{member}"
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
