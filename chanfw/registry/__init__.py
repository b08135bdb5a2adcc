"""Names for components, filled through pluggy from the entry-point group "chanfw"."""

from chanfw.registry.catalogue import Entry, Registry, default_registry
from chanfw.registry.hooks import hookimpl

__all__ = ["Entry", "Registry", "default_registry", "hookimpl"]
