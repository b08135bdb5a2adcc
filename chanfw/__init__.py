"""Exact, fast and extensible spatial MIMO channel models.

The public interface is this module's `__all__`, and that of `chanfw.fields`, `chanfw.testing`
and the modules in `chanfw.adapters`. All other modules are private.
"""

import lazy_loader

__version__ = "0.1.0"

# The names are listed in __init__.pyi, and each is loaded on first use.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
