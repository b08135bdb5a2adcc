"""The one hook that plugins implement, and calling it for a single entry point."""

from typing import Any

import pluggy

from chanfw.errors import ChanfwError

hookimpl = pluggy.HookimplMarker("chanfw")
_hookspec = pluggy.HookspecMarker("chanfw")


class Hooks:
    """The hook specifications."""

    @_hookspec
    def chanfw_register(self, registry: Any) -> None:
        """Add components with `registry.add(name, component)`."""


def call_plugin(plugin: object, registry: object) -> None:
    """Run one plugin's hook. Each gets its own manager, so that a fault stays with it."""
    manager = pluggy.PluginManager("chanfw")
    manager.add_hookspecs(Hooks)
    manager.register(plugin)
    if not manager.hook.chanfw_register.get_hookimpls():
        raise ChanfwError("it has no function chanfw_register marked with @chanfw.hookimpl")
    manager.hook.chanfw_register(registry=registry)
