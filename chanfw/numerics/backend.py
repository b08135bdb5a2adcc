"""The choice between the numba kernels and their NumPy twins.

It depends on the size of the job alone, never on what ran before, so that a call repeats
bit for bit and a small one never waits for the compiler.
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
from chanfw.errors import ChanfwError, require, warn

_LARGE = 2**21  # complex random numbers, or work of that cost
_work: ContextVar[float] = ContextVar("chanfw_work", default=0)
_setting_up: ContextVar[bool] = ContextVar("chanfw_setting_up", default=False)


@contextlib.contextmanager
def job(work: float) -> Iterator[None]:
    """Declare the size of the whole job that the enclosed code is a part of."""
    token = _work.set(max(work, _work.get()))
    try:
        yield
    finally:
        _work.reset(token)


def dearer(factor: float) -> contextlib.AbstractContextManager[None]:
    """Declare that the whole job is that many times more work than was known."""
    return job(factor * _work.get())


@contextlib.contextmanager
def numpy_only() -> Iterator[None]:
    """Keep numba out of a set-up, where a change in the last digit can turn eigenvectors."""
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
            require("numba", "fast")
            return _load()
        return None
    return _load() if _work.get() >= _LARGE else None


@functools.cache
def _load() -> Any:
    try:
        from chanfw.numerics import compiled
    except ModuleNotFoundError:
        return None
    except (ImportError, RuntimeError) as error:
        warn(f"numba is installed but cannot be used ({error}). NumPy does the work instead.")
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
