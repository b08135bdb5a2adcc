"""Noticing that an estimate lies beneath a number, through any depth of other people's code."""

import contextlib
from collections.abc import Iterator
from contextvars import ContextVar

TRIALS = 100_000  # behind each estimate

_watchers: ContextVar[tuple[list[bool], ...]] = ContextVar("chanfw_estimates", default=())


def note() -> None:
    """Tell all who are watching that an estimate is being used."""
    for used in _watchers.get():
        used[:] = [True]


@contextlib.contextmanager
def watching() -> Iterator[list[bool]]:
    """Yield a list that is no longer empty once the enclosed code has used an estimate."""
    token = _watchers.set((*_watchers.get(), used := list[bool]()))
    try:
        yield used
    finally:
        _watchers.reset(token)
