"""Threads over chunks, with BLAS held to one thread meanwhile."""

import contextlib
import contextvars
import ctypes
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar

import numpy as np

from chanfw import fields

T = TypeVar("T")

_lock = threading.Lock()
_holders: list[Any] = []
_in_worker: contextvars.ContextVar[bool] = contextvars.ContextVar("chanfw_worker", default=False)


def thread_count() -> int:
    """Return CHANFW_THREADS, or else the number of cores that this process may use."""
    if text := os.environ.get("CHANFW_THREADS"):
        return int(fields.integer(1).on("CHANFW_THREADS", int(text) if text.isdigit() else text))
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


@functools.cache
def _controller() -> Any:
    from threadpoolctl import ThreadpoolController

    # Freeing one large block teaches glibc to keep smaller ones for reuse. Otherwise each
    # temporary array of a chunk is mapped afresh, and page faults triple the time.
    np.empty(30 * 2**20, np.uint8)
    return ThreadpoolController()


@contextlib.contextmanager
def single_blas() -> Iterator[None]:
    """Hold BLAS to one thread. The setting is process-wide, so the last holder restores it."""
    with _lock:
        _holders.append(None if _holders else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if (limit := _holders.pop()) is not None:
                limit.restore_original_limits()


@contextlib.contextmanager
def as_worker() -> Iterator[None]:
    """Mark the enclosed code as one of several parallel workers: it starts no threads."""
    token = _in_worker.set(True)
    try:
        with single_blas():
            yield
    finally:
        _in_worker.reset(token)


@functools.cache
def _core_finder() -> Callable[[], int] | None:
    if not hasattr(os, "sched_setaffinity"):
        return None
    return getattr(ctypes.PyDLL(None), "sched_getcpu", None)


def take_own_core(taken: set[int]) -> None:
    """Move this thread off the cores that its fellows have `taken`, and add its own. None is bound.

    In a virtual machine, Linux can leave a new thread beside its parent for 10 ms and more.
    """
    with contextlib.suppress(OSError):  # a sandbox may forbid it
        if not (core := _core_finder()):
            return
        if core() in taken and (free := (allowed := os.sched_getaffinity(0)) - taken):
            os.sched_setaffinity(0, free)
            os.sched_setaffinity(0, allowed)
        taken.add(core())


def for_each(function: Callable[[T], None], items: Sequence[T], *, parallel: bool = True) -> None:
    """Call a function on every item, on all cores unless there is too little to do."""
    if len(items) < 2 or not parallel or _in_worker.get():
        with single_blas():
            for item in items:
                function(item)
        return
    count = min(thread_count(), len(items))
    pending = iter(items)
    failures: list[BaseException] = []

    def work() -> None:
        try:
            with as_worker():
                for item in pending:
                    if failures:
                        return
                    function(item)
        except BaseException as error:
            failures.append(error)

    def assist() -> None:
        take_own_core(taken)
        work()

    take_own_core(taken := set[int]())
    helpers = [
        threading.Thread(target=contextvars.copy_context().run, args=(assist,))
        for _ in range(count - 1)
    ]
    for helper in helpers:
        helper.start()
    work()
    for helper in helpers:
        helper.join()
    if failures:
        raise failures[0]


def blocks(total: int, length: int) -> list[slice]:
    """Cut `range(total)` into slices of at most `length`."""
    length = max(1, length)
    return [slice(start, min(start + length, total)) for start in range(0, total, length)]
