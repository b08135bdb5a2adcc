"""The command line."""

from chanfw.cli.program import main

__all__ = ["main"]
