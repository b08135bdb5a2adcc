"""Errors that name the file, and limits that are checked before anything is allocated."""

import contextlib
import os
from collections.abc import Iterator

import chanfw as cf

PathLike = str | os.PathLike[str]
NUMBERS = 2**27  # in one array


@contextlib.contextmanager
def reading(place: object, kind: str = "") -> Iterator[None]:
    """Put a place in front of messages. With a `kind` of file, report other libraries' errors."""
    try:
        yield
    except cf.ChanfwError as error:
        raise type(error)(f"{place}: {error}") from None
    except (FileNotFoundError, Warning):
        raise
    except Exception as error:
        if not kind:
            raise
        raise cf.ChanfwError(
            f"{place} is cut off, damaged or not {kind} ({type(error).__name__}: "
            f"{str(error)[:200]}). Copy or save it again."
        ) from None


def check_size(name: str, count: int) -> None:
    """Refuse an array with too many numbers."""
    if count > NUMBERS:
        raise cf.ChanfwError(
            f"{name} has {count:,} numbers; the limit is {NUMBERS:,}. Save it in parts."
        )
