"""The errors and warnings of chanfw, and the phrases that their messages share."""

import contextlib
import importlib
import inspect
import locale
import os
import sys
import warnings
from collections.abc import Iterable, Iterator
from types import FrameType
from typing import Any

from typing_extensions import override


class ChanfwError(ValueError):
    """Bad input. The message names the parameter or the place, the value and the remedy."""

    @override
    def __str__(self) -> str:
        return printable(super().__str__())


class KeywordError(ChanfwError, TypeError):
    """An argument that is not taken. It is a `TypeError` too, as Python's own is."""


class UnsupportedLinkError(ChanfwError):
    """A generator was given a link with a part that it cannot model."""


class ContractError(ChanfwError):
    """A component returned something that its contract does not allow."""


class CompileError(RuntimeError):
    """A kernel could not be compiled. Its NumPy twin takes over."""


class ChanfwWarning(UserWarning):
    """A result was produced, but there is something to know about it."""


_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep
_INTERNAL = _PACKAGE, "<attrs", contextlib.__file__
_SPELLED = {"Ψ": "Psi", "±": "+/-", "°": " deg", "≥": ">=", "·": "*", "²": "^2", "⁴": "^4"}


def printable(text: str) -> str:
    """Spell out the signs that standard output, or a file in the local code page, cannot hold."""
    if text.isascii():
        return text
    shown, local = getattr(sys.stdout, "encoding", None), locale.getpreferredencoding(False)
    for sign in set(text):
        if isinstance(shown, str) and not sign.encode(shown, "ignore"):
            text = text.replace(sign, _SPELLED.get(sign) or ascii(sign)[1:-1])
        elif sign in _SPELLED and not sign.encode(local, "ignore"):
            text = text.replace(sign, _SPELLED[sign])
    return text


def warn(message: str, category: type[Warning] = ChanfwWarning) -> None:
    """Issue a warning that points at the nearest caller outside chanfw."""
    frame: FrameType | None = inspect.currentframe()
    level = 1
    while frame and frame.f_code.co_filename.startswith(_INTERNAL):
        frame, level = frame.f_back, level + 1
    warnings.warn(printable(message), category, stacklevel=level)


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


@contextlib.contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file name, or a key within a file, in front of the enclosed code's messages."""
    try:
        yield
    except ChanfwError as error:
        raise type(error)(f"{place}: {error}") from None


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
