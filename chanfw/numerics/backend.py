"""The choice between the compiled kernels and their NumPy twins.

A small call never waits for the compiler and a large one always repays it, so both repeat bit for
bit. Those in between change over once they have, together, done the work of a large one.
"""

import contextlib
import functools
import os
from collections.abc import Iterator
from contextvars import ContextVar
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from chanfw import fields
from chanfw.base import ChanfwError, require, warn

# In complex random numbers, or work of that cost. NumPy takes as long for a large job as loading
# LLVM and compiling a few kernels do.
_SMALL, _LARGE = 2**15, 2**23
_work: ContextVar[float] = ContextVar("chanfw_work", default=0)
_done = 0.0  # by this process, in jobs that are not small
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
    if _setting_up.get():
        return None
    setting = os.environ.get("CHANFW_NUMBA", "auto")
    if setting != "auto":
        if fields.choice("0", "1", "auto").on("CHANFW_NUMBA", setting) == "1":
            require("llvmlite", "fast")
            return _load()
        return None
    return _load() if _repaid.get() else None


@functools.cache
def _load() -> Any:
    try:
        from chanfw.numerics import kernels as compiled
    except ModuleNotFoundError:
        return None
    except (ImportError, OSError, RuntimeError) as error:
        warn(f"llvmlite is installed but cannot be used ({error}). NumPy does the work instead.")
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
