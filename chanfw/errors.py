"""The errors and warnings of chanfw, and the phrases that their messages share."""

import importlib
import os
import sys
import warnings
from collections.abc import Iterable
from types import FrameType
from typing import Any


class ChanfwError(ValueError):
    """Bad input. The message names the parameter or the place, the value and the remedy."""


class UnsupportedLinkError(ChanfwError):
    """A generator was given a link with a part that it cannot model."""


class ContractError(ChanfwError):
    """A component returned something that its contract does not allow."""


class ChanfwWarning(UserWarning):
    """A result was produced, but there is something to know about it."""


_PACKAGE = os.path.dirname(__file__) + os.sep


def warn(message: str) -> None:
    """Issue a `ChanfwWarning` that points at the nearest caller outside chanfw."""
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame and frame.f_code.co_filename.startswith((_PACKAGE, "<attrs")):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ChanfwWarning, stacklevel=level)


def suggest(word: object, known: Iterable[str]) -> str:
    """Return a sentence that offers the nearest known name and lists the others."""
    import difflib

    names = sorted(known)
    if not names:
        return "There are none to choose from."
    nearest = difflib.get_close_matches(str(word).lower(), names, n=1, cutoff=0.5)
    return "".join(f"Did you mean {name!r}? " for name in nearest) + f"Known: {', '.join(names)}."


def brief(value: object) -> str:
    """Return a one-line `repr` that is short enough for a message."""
    text = " ".join(repr(value).split())
    return text if len(text) <= 70 else text[:67] + "..."


def explain(error: BaseException) -> str:
    """Return an error as text, with its class unless it is one of chanfw's own."""
    return str(error) if isinstance(error, ChanfwError) else f"{type(error).__name__}: {error}"


def require(module: str, extra: str) -> Any:
    """Import an optional dependency, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ModuleNotFoundError as error:
        raise ModuleNotFoundError(
            f"This needs {module.partition('.')[0]}, which is not installed. "
            f'Run: pip install "chanfw[{extra}]"',
            name=module,
        ) from error
