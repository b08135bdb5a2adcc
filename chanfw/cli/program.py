"""Parsing the arguments, and turning errors and warnings into plain lines."""

import argparse
import contextlib
import io
import os
import sys
import warnings
from collections.abc import Sequence
from typing import Any

from chanfw import __version__
from chanfw.base import ChanfwError, explain
from chanfw.cli import catalogue, check, example, fit, run, scaffold


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="chanfw", description="Spatial MIMO channel models.")
    parser.add_argument("--version", action="version", version=f"chanfw {__version__}")
    parser.add_argument("--debug", action="store_true", help="show the traceback of an error")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, function, arguments in (
        ("run", run.run, run.arguments),
        ("example", example.example, example.arguments),
        ("list", catalogue.show_list, catalogue.list_arguments),
        ("describe", catalogue.describe, catalogue.describe_arguments),
        ("check", check.check, check.arguments),
        ("new-plugin", scaffold.new_plugin, scaffold.arguments),
        ("fit", fit.fit, fit.arguments),
    ):
        command = commands.add_parser(name, help=function.__doc__, description=function.__doc__)
        command.set_defaults(function=function)
        arguments(command)
    return parser


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def _message(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}. Check the path."
    if isinstance(error, ChanfwError | ModuleNotFoundError):
        return str(error)
    return f"{explain(error)} (chanfw --debug ... shows where)"


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return 0, or 1 if a check or sweep point failed, or 2 on an error."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # for consoles that have no ± or Ψ
    options = _parser().parse_args(arguments)
    with warnings.catch_warnings():
        warnings.simplefilter("default", UserWarning)
        warnings.showwarning = _show_warning
        try:
            status = int(options.function(options))
            sys.stdout.flush()
            return status
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr)
            return 130
        except BrokenPipeError:  # the reader, such as head, has seen enough
            with contextlib.suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 0
        except Exception as error:
            if options.debug:
                raise
            print(f"error: {_message(error)}", file=sys.stderr)
            return 2
