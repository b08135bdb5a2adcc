"""How work is run: by the compiled kernels or their NumPy twins, and on how many threads.

A small call never waits for the compiler and a large one always repays it, so both repeat bit for
bit. Those in between change over once they have, together, done the work of a large one.
"""

import contextlib
import contextvars
import ctypes
import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from typing import Any, ParamSpec, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from chanfw import fields
from chanfw.base import ChanfwError, brief, require, warn
from chanfw.base.errors import CompileError

P = ParamSpec("P")
T = TypeVar("T")
R = TypeVar("R")
# In complex random numbers, or work of that cost. NumPy takes as long for a large job as loading
# LLVM and compiling a few kernels do.
_SMALL, _LARGE = 2**15, 2**23
_work: ContextVar[float] = ContextVar("chanfw_work", default=0)
_done = 0.0  # by this process, in jobs that are not small

_failures: list[Exception] = []
_repaid: ContextVar[bool] = ContextVar("chanfw_repaid", default=False)
_setting_up: ContextVar[bool] = ContextVar("chanfw_setting_up", default=False)


@contextlib.contextmanager
def job(work: float, share: float = 1) -> Iterator[None]:
    """Declare the size of a whole job, and the share of it that the enclosed code does."""
    global _done
    outer = _work.get()
    counts = outer < _SMALL <= work
    repaid = _repaid.get() or work >= _LARGE or (counts and _done >= _LARGE)
    _done += work * share if counts else 0
    tokens = _work.set(max(work, outer)), _repaid.set(repaid)
    try:
        yield
    finally:
        _work.reset(tokens[0])
        _repaid.reset(tokens[1])


def dearer(factor: float) -> contextlib.AbstractContextManager[None]:
    """Declare that the whole job is that many times more work than was known."""
    return job(factor * _work.get())


@contextlib.contextmanager
def numpy_only() -> Iterator[None]:
    """Keep the kernels out of a set-up, where a change in the last digit can turn eigenvectors."""
    token = _setting_up.set(True)
    try:
        yield
    finally:
        _setting_up.reset(token)


def kernels() -> Any:
    """Return the module of compiled kernels, or `None` where NumPy is to be used."""
    if _setting_up.get() or _failures:
        return None
    setting = os.environ.get("CHANFW_NUMBA", "auto")
    if setting != "auto":
        if fields.choice("0", "1", "auto").on("CHANFW_NUMBA", setting) == "1":
            require("llvmlite", "fast")
            return _load()
        return None
    return _load() if _repaid.get() else None


def _give_up(error: Exception) -> None:
    _failures.append(error)
    if _failures[0] is error:
        warn(
            f"llvmlite is installed but cannot be used ({brief(error)}). NumPy does the work "
            "instead, more slowly. Upgrade llvmlite to 0.45 or later, or set CHANFW_NUMBA=0."
        )


def with_twin(function: Callable[P, T]) -> Callable[P, T]:
    """Run a function again, with NumPy, if one of its kernels fails to compile."""

    @functools.wraps(function)
    def run(*arguments: P.args, **options: P.kwargs) -> T:
        try:
            return function(*arguments, **options)
        except CompileError as error:
            _give_up(error)
        return function(*arguments, **options)

    return run


@functools.cache
def _load() -> Any:
    try:
        from chanfw.numerics import kernels as compiled
    except ModuleNotFoundError:
        return None
    except Exception as error:
        _give_up(error)
        return None
    return compiled


def complex_dtype(dtype: DTypeLike) -> np.dtype[Any]:
    """Check a `dtype=` argument."""
    with contextlib.suppress(TypeError):
        if dtype is not None and np.dtype(dtype) in (np.complex64, np.complex128):
            return np.dtype(dtype)
    raise ChanfwError(f"dtype is {dtype!r}. Give complex64 or complex128.")


def real_dtype(dtype: DTypeLike) -> np.dtype[Any]:
    """Return the real type of the same precision."""
    return np.dtype(np.dtype(dtype).char.lower())


_lock = threading.Lock()
_holders: list[Any] = []

_held_here: ContextVar[int] = ContextVar("chanfw_blas_holders", default=0)
_in_worker: contextvars.ContextVar[bool] = contextvars.ContextVar("chanfw_worker", default=False)


def _after_fork() -> None:
    """Free what other threads held, since a forked child has none of them."""
    global _lock
    _lock = threading.Lock()
    del _holders[max(1, _held_here.get()) :]
    if _holders and not _held_here.get():
        _holders.pop().restore_original_limits()


if hasattr(os, "register_at_fork"):
    # The lock keeps a fork from coming while another thread is within BLAS's own settings.
    os.register_at_fork(
        before=lambda: _lock.acquire(),
        after_in_parent=lambda: _lock.release(),
        after_in_child=_after_fork,
    )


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
    token = _held_here.set(_held_here.get() + 1)
    try:
        yield
    finally:
        _held_here.reset(token)
        with _lock:
            if _holders and (limit := _holders.pop()) is not None:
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


def map_each(function: Callable[[T], R], items: Sequence[T]) -> list[R]:
    """Do the same, and return the results in order."""
    found: dict[int, R] = {}
    for_each(lambda index: found.update({index: function(items[index])}), range(len(items)))
    return [found[index] for index in range(len(items))]


def blocks(total: int, length: int) -> list[slice]:
    """Cut `range(total)` into slices of at most `length`."""
    length = max(1, length)
    return [slice(start, min(start + length, total)) for start in range(0, total, length)]
