"""Digests of all that decides what an object computes: its data, its code, and what that holds."""

import dis
import functools
import hashlib
import io
import logging
import secrets
import sys
import sysconfig
import types
from collections.abc import Collection, Iterator, Mapping
from pathlib import PurePath
from typing import Any

import attrs
import numpy as np

from chanfw.base.errors import ContractError, brief
from chanfw.base.members import written_members
from chanfw.base.values import Value, stated

_SETTLED = {"chanfw", "numpy", "scipy", "attr", "attrs", "builtins"}  # known by name alone
_PLAIN = (type(None), type(...), bool, int, float, complex, str, bytes, range, slice, PurePath)
_NO_NUMBERS = ("_thread", "threading", "multiprocessing.synchronize")
_CALLED = ("__call__", "__getitem__", "__getattr__")
_WRAPPED = {property: "fget", staticmethod: "__func__", classmethod: "__func__"}


def _hash(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()


def _names(code: types.CodeType) -> Iterator[tuple[str, bool]]:
    """Yield the names that code looks up, and whether each is a global one."""
    for step in dis.get_instructions(code):
        if step.opcode in dis.hasname:
            yield step.argval, step.opname in ("LOAD_GLOBAL", "LOAD_NAME")
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            yield from _names(constant)


class Digester:
    """Digests values. The code of `plugins` and of other installed packages is kept apart."""

    def __init__(self, plugins: Collection[str] = ()) -> None:
        self._plugins, self._seen = plugins, dict[int, tuple[str, object]]()
        self.installed: dict[str, str] = {}
        """A digest of each function and class of an installed package that was met."""
        self.blind: list[str] = []
        """The objects that could not be looked into. Each makes its digest unique."""
        self.captures = False
        """Whether a function with a closure or defaults, or an object of another kind, was met."""

    def __call__(self, value: Any) -> str:
        """Return a text that changes whenever the value's behaviour can."""
        if type(value) in _PLAIN or isinstance(value, PurePath):
            return repr(value)
        if id(value) not in self._seen:
            self._seen[id(value)] = "circle", value
            try:
                self._seen[id(value)] = _hash(*self._parts(value)), value
            except Exception:
                self.blind.append(brief(value))
                self._seen[id(value)] = secrets.token_hex(), value
        return self._seen[id(value)][0]

    def _origin(self, module: str | None) -> str:
        """Return "settled", "installed" or "own" for the code of a module."""
        package = (module or "").partition(".")[0]
        file = getattr(sys.modules.get(module or ""), "__file__", None)
        if package in _SETTLED:
            return "settled"
        if package in self._plugins or {"site-packages", "dist-packages"} & set(
            PurePath(file or "").parts
        ):
            return "own" if package == "__main__" else "installed"
        standard = file is None or file.startswith(sysconfig.get_path("stdlib"))
        return "settled" if standard and package in sys.stdlib_module_names else "own"

    def _parts(self, value: Any) -> list[Any]:
        if isinstance(value, np.ndarray | np.generic):
            if value.dtype.hasobject:
                return [self(value.tolist())]
            return [value.dtype.str, value.shape, hashlib.sha256(value.tobytes()).hexdigest()]
        if type(value) in (list, tuple):
            return [self(item) for item in value]
        if type(value) in (set, frozenset):
            return sorted(map(self, value))
        if type(value) in (dict, types.MappingProxyType):
            return [(self(key), self(item)) for key, item in list(value.items())]
        if isinstance(value, types.CodeType):
            return [value.co_code, value.co_names, self(value.co_consts)]
        if isinstance(value, type):
            return self._of_class(value)
        if isinstance(value, types.FunctionType):
            return self._of_function(value)
        if isinstance(value, Value):
            return [self(type(value)), self(_state(value))]
        return self._of_object(value)

    def _of_object(self, value: Any) -> list[Any]:
        kind = type(value)
        if isinstance(value, types.ModuleType | np.ufunc | logging.Logger):
            return [getattr(value, "__name__", "")]
        if isinstance(value, types.MethodType):
            return [self(value.__func__), self(value.__self__)]
        if isinstance(value, types.BuiltinFunctionType):
            return [value.__name__, self(value.__self__)]
        if isinstance(value, functools.partialmethod):
            return [self(value.func), self(value.args), self(value.keywords)]
        binds = hasattr(kind, "__get__") and not isinstance(value, functools.partial)
        if kind in _WRAPPED or binds:  # also caches, and compiled functions
            names = (_WRAPPED.get(kind, "func"), "__wrapped__")
            if inner := [getattr(value, name) for name in names if hasattr(value, name)]:
                return [self(inner[0])]
        if kind.__module__ in _NO_NUMBERS or (
            isinstance(value, io.IOBase) and not value.readable()
        ):
            return [kind.__name__]
        self.captures = True
        reduced = value.__reduce_ex__(4)
        if isinstance(reduced, str):
            return [reduced]
        return [self(kind), *(self(list(p) if isinstance(p, Iterator) else p) for p in reduced)]

    def _of_class(self, cls: type) -> list[Any]:
        parts: list[Any] = [cls.__qualname__]
        for base in cls.__mro__:
            if (origin := self._origin(base.__module__)) == "settled":
                continue
            members = {
                name: member
                for name, member in sorted(written_members(base).items())
                if (name in _CALLED or not name.startswith(("__", "_abc_")))
                and not isinstance(member, types.MemberDescriptorType)
            }
            if isinstance(parts_handled := members.get("handles"), tuple):
                # Declaring a part that older links cannot have changes none of their numbers.
                members["handles"] = tuple(p for p in parts_handled if p != "polarisation_matrix")
            if origin == "own":
                parts.append(self(members))
            elif base.__module__.partition(".")[0] in self._plugins:
                self.installed[f"{base.__module__}.{base.__qualname__}"] = self._apart(members)
        return parts

    def _apart(self, value: Any) -> str:
        """Digest an installed plugin's code as if it were the user's own."""
        other = Digester()
        digest = other(value)
        return _hash(digest, sorted(other.installed.items())) if not other.blind else ""

    def _of_function(self, function: types.FunctionType) -> list[Any]:
        held = [_contents(cell) for cell in function.__closure__ or ()]
        defaults = [function.__defaults__, function.__kwdefaults__]
        origin = self._origin(function.__globals__.get("__name__"))
        local = "<locals>" in function.__code__.co_qualname
        if origin != "own" and not local:
            held, defaults = [], []
        self.captures |= any(not isinstance(item, type) for item in held) or any(defaults)
        if origin == "settled":
            return [function.__qualname__, self(held), self(defaults)]
        found, scope = sorted(set(_names(function.__code__))), function.__globals__
        names = [name for name, _ in found]
        used = {name: scope[name] for name, is_global in found if is_global and name in scope}
        if origin == "installed":
            data = {
                name: item for name, item in used.items() if isinstance(item, (*_PLAIN, np.ndarray))
            }
            name = f"{function.__module__}.{function.__qualname__}"
            self.installed[name] = _hash(self(function.__code__), self(data))
            return [function.__qualname__, self(held), self(defaults)]
        code = [self(function.__code__), self(vars(function))]
        return [
            *code,
            self(held),
            self(defaults),
            self(used),
            self._within([*used.values(), *held], names),
        ]

    def _within(self, values: list[Any], names: list[str]) -> list[str]:
        """Digest the members that code may read of the user's own modules."""
        found, modules = [], [item for item in values if isinstance(item, types.ModuleType)]
        for module in modules:
            for name in names if self._origin(module.__name__) == "own" else ():
                member = vars(module).get(name)
                if isinstance(member, types.ModuleType) and member not in modules:
                    modules.append(member)
                found.append(self(member))
        return found


def _contents(cell: types.CellType) -> Any:
    try:
        return cell.cell_contents
    except ValueError:
        return None


def _state(value: Value) -> Mapping[str, Any]:
    """Return the parameters that are not at their default, and whatever else a value holds."""
    cls = type(value)
    try:
        given = value.parameters()
    except ContractError:
        given = {}
    fields = [field for field in attrs.fields(cls) if not field.init] if attrs.has(cls) else []
    others = {field.name: getattr(value, field.name, None) for field in fields}
    for name, item in vars(value).items():
        if name not in given and not hasattr(getattr(cls, name, None), "__get__"):
            others[name] = item
    return dict(sorted((stated(cls, given) | others).items()))
