"""The registry: which name means which component, filled through one pluggy hook."""

from __future__ import annotations

import functools
import inspect
import os
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any, NamedTuple

import pluggy

from chanfw.base.errors import ChanfwError, brief, explain, suggest, warn
from chanfw.base.values import Component, keywords, kind_of

hookimpl = pluggy.HookimplMarker("chanfw")
_hookspec = pluggy.HookspecMarker("chanfw")
_CORE = "chanfw"


class Hooks:
    """The hook specifications."""

    @_hookspec
    def chanfw_register(self, registry: Any) -> None:
        """Add components with `registry.add(name, component)`."""


def _call_plugin(plugin: object, registry: object) -> None:
    """Run one plugin's hook. Each gets its own manager, so that a fault stays with it."""
    manager = pluggy.PluginManager("chanfw")
    manager.add_hookspecs(Hooks)
    manager.register(plugin)
    if not manager.hook.chanfw_register.get_hookimpls():
        raise ChanfwError("it has no function chanfw_register marked with @chanfw.hookimpl")
    manager.hook.chanfw_register(registry=registry)


class Entry(NamedTuple):
    """A registered class, or a function that makes a component of the class `makes`."""

    name: str
    target: Callable[..., Any]
    makes: type[Component]
    distribution: str
    example: Mapping[str, Any]

    @property
    def kind(self) -> str:
        """The contract, such as "spectrum"."""
        return kind_of(self.makes)

    @property
    def reads_file(self) -> bool:
        """Whether it has a parameter `path`."""
        return "path" in keywords(self.target)

    @property
    def summary(self) -> str:
        """The first line of the docstring."""
        return inspect.cleandoc(self.target.__doc__ or "").partition("\n")[0]


def _normal(distribution: str) -> str:
    return re.sub(r"[-_.]+", "-", distribution.strip()).lower()


def _key(name: str) -> str:
    """Make "von-mises", "von_mises" and "VonMises" one name."""
    return re.sub("[-_]", "", name.lower())


def _entry(name: Any, target: Any, makes: Any, distribution: str, example: Any) -> Entry:
    if not (isinstance(name, str) and re.fullmatch(r"\w[\w.-]*", name)):
        raise ChanfwError(f"The name {brief(name)} cannot be used. Use letters, digits and '-'.")
    makes = target if makes is None else makes
    is_component = isinstance(makes, type) and issubclass(makes, Component)
    if not (is_component and kind_of(makes) and callable(target)):
        raise ChanfwError(
            f"{name!r} is {brief(target)}, which is not a component. Register a subclass of "
            "AngularSpectrum, ArrayGeometry, ChannelGenerator, Metric or Propagation, or a "
            "function with makes=."
        )
    if inspect.isabstract(target):
        missing = ", ".join(sorted(target.__abstractmethods__))
        raise ChanfwError(f"{name!r} ({target.__name__}) is not complete. Implement {missing}.")
    return Entry(name.lower(), target, makes, distribution, dict(example or {}))


class Registry:
    """The components that scenario files and the command line know by name.

    A new registry holds the built-ins and every installed plugin. `plugins=False` leaves the
    plugins out; `disable` leaves out the named distributions. So does the environment variable
    CHANFW_DISABLE_PLUGINS, a comma-separated list or "all".
    """

    def __init__(self, *, plugins: bool = True, disable: Iterable[str] = ()) -> None:
        from importlib.metadata import entry_points

        self._entries: list[Entry] = []
        self._loading: str | None = None
        self._refused: list[str] = []
        self.broken: dict[str, str] = {}
        """The reason for each distribution that failed to load."""
        self.versions: dict[str, str] = {}
        """The version of each distribution that was loaded."""
        names = [disable] if isinstance(disable, str) else list(disable)
        off = {_normal(n) for n in names + os.environ.get("CHANFW_DISABLE_PLUGINS", "").split(",")}
        for point in sorted(entry_points(group="chanfw"), key=lambda point: point.value):
            owner = _normal(point.dist.name) if point.dist else point.name
            if owner == _CORE or (plugins and not off & {owner, "all"}):
                self.versions[owner] = point.dist.version if point.dist else "unknown"
                self._load(point, owner)
        for owner, reason in self.broken.items():
            warn(
                f"The plugin {owner} is broken: {reason.rstrip('.')}. Update or uninstall it, "
                f"or set CHANFW_DISABLE_PLUGINS={owner}."
            )

    def _load(self, point: Any, owner: str) -> None:
        self._loading, self._refused, count = owner, [], len(self._entries)
        try:
            _call_plugin(point.load(), self)
        except (Exception, SystemExit) as error:
            del self._entries[count:]
            self._refused.append(explain(error))
        finally:
            self._loading = None
        if self._refused:
            self.broken[owner] = " ".join(self._refused)

    def add(
        self,
        name: str,
        component: Callable[..., Any],
        *,
        makes: type[Component] | None = None,
        example: Mapping[str, Any] | None = None,
    ) -> None:
        """Register a component class, or a function together with the class that it `makes`.

        `example` has the arguments with which `chanfw check NAME` tries it. In a scenario file,
        a parameter called `path` is relative to that file.
        """
        try:
            entry = _entry(name, component, makes, self._loading or "local", example)
            for other in self._entries:
                if (
                    _key(other.name) == _key(entry.name)
                    and other.distribution == entry.distribution
                ):
                    if other.target is entry.target:
                        return
                    raise ChanfwError(
                        f"{name!r} is given to both {brief(other.target)} and "
                        f"{brief(component)}. Choose another name for one."
                    )
        except ChanfwError as error:
            if self._loading is None:
                raise
            self._refused.append(str(error))
        else:
            self._entries.append(entry)

    def entries(self) -> list[Entry]:
        """Return everything registered, by kind and name."""
        return sorted(self._entries, key=lambda entry: (entry.kind, entry.name, entry.distribution))

    def get(self, name: str) -> Entry:
        """Look up "name", or "distribution:name" where several claim it."""
        owner, _, bare = str(name).lower().rpartition(":")
        found = [
            entry
            for entry in self._entries
            if _key(entry.name) == _key(bare) and _normal(owner) in ("", entry.distribution)
        ]
        if len(found) > 1:
            owners = " and ".join(entry.distribution for entry in found)
            choices = " or ".join(f'"{entry.distribution}:{bare}"' for entry in found)
            raise ChanfwError(f"The name {name!r} is claimed by {owners}. Write {choices}.")
        if not found:
            broken = "".join(f" The plugin {owner} is broken." for owner in self.broken)
            raise ChanfwError(
                f"Unknown type {name!r}. If a plugin provides it, install that plugin.{broken} "
                + suggest(bare, {entry.name for entry in self._entries})
            )
        return found[0]

    def label(self, entry: Entry) -> str:
        """Return the shortest name under which `get` finds an entry."""
        claims = sum(_key(other.name) == _key(entry.name) for other in self._entries)
        return entry.name if claims == 1 else f"{entry.distribution}:{entry.name}"

    def find(self, target: object) -> Entry | None:
        """Return the entry of a class or function, if it has one."""
        return next((entry for entry in self._entries if entry.target is target), None)


@functools.cache
def default_registry() -> Registry:
    """Return the registry that is used where none is given. Plugins load on the first call."""
    return Registry()
