"""Which optional members of a contract a class really supplies, and what they may return.

An optional member is a shortcut to what other members, its sources, define. A subclass that
replaces a source does not inherit the shortcut.
"""

import functools
import inspect
from collections.abc import Callable, Sequence
from types import FrameType
from typing import Any

import numpy as np

from chanfw.base.errors import ContractError
from chanfw.base.values import Array, Component


def _supplier(classes: Sequence[type], member: str, sources: Sequence[str]) -> type | None:
    """Return the class that supplies a member, unless a contract or a source comes first."""
    for cls in classes:
        own = vars(cls)
        if "kind" in own and Component in cls.__bases__:
            break
        if member in own:
            return None if hasattr(own[member], "stands_in") else cls
        if any(name in own and not hasattr(own[name], "stands_in") for name in sources):
            break
    return None


_known_supplier = functools.lru_cache(maxsize=1024)(_supplier)


def supplier(component: object, member: str, *sources: str) -> type | None:
    """Return the class whose optional member holds for a component, if any does."""
    return _known_supplier(type(component).__mro__, member, sources)


def supplies(component: object, member: str, *sources: str) -> bool:
    """Tell whether a component has an optional member that belongs with its sources."""
    return _known_supplier(type(component).__mro__, member, sources) is not None


def _is_running(component: object, sources: Sequence[str]) -> bool:
    """Tell whether the caller is within one of these members of a component."""
    members = (vars(cls).get(name) for cls in type(component).__mro__ for name in sources)
    codes = {getattr(inspect.unwrap(each), "__code__", None) for each in members if each}
    frame: FrameType | None = inspect.currentframe()
    while frame is not None:
        names = frame.f_code.co_varnames
        if frame.f_code in codes and names and frame.f_locals.get(names[0]) is component:
            return True
        frame = frame.f_back
    return False


def withdraw(cls: type, member: str, sources: Sequence[str], default: Callable[..., Any]) -> None:
    """Give a new class the default of a shortcut whose source it replaces.

    The sources themselves still get the inherited member, since they may be built on it.
    """
    if _supplier(cls.__mro__, member, sources) or not _supplier(cls.__mro__, member, ()):
        return
    if (inherited := getattr(cls, member)) is default:
        return

    def stand_in(self: object, *arguments: Any, **options: Any) -> Any:
        chosen = inherited if _is_running(self, sources) else default
        return chosen(self, *arguments, **options)

    functools.update_wrapper(stand_in, default, ("__doc__",), ())
    vars(stand_in)["stands_in"] = True
    setattr(cls, member, stand_in)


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
