"""Memory for results, and for the work of the compiled kernels."""

import collections
import contextlib
import math
import mmap
import sys
import weakref
from typing import Any

import numpy as np

from chanfw.base import Array, ChanfwError, limits

_HUGE_PAGE = 2**21
_RECYCLED = range(2**25, 2**29 + 1)  # bytes. The C library reuses smaller blocks itself.
_spare: collections.deque[mmap.mmap] = collections.deque(maxlen=1)


def aligned(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """Return zeros that start on a cache line, as vector loads like them."""
    size = math.prod(shape) * dtype.itemsize
    raw = np.zeros(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def _empty(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """Return memory, on Linux that of the last large result to be dropped if it is of this size."""
    size = math.prod(shape) * dtype.itemsize
    if sys.platform == "linux" and size in _RECYCLED:
        with contextlib.suppress(OSError):  # NumPy has the words for a lack of memory
            whole = np.frombuffer(block := _block(size + -size % _HUGE_PAGE), np.uint8)
            weakref.finalize(whole, _keep, block).atexit = False  # all views hold on to `whole`
            return whole[:size].view(dtype).reshape(shape)
    return np.empty(shape, dtype)


def _block(size: int) -> mmap.mmap:
    with contextlib.suppress(IndexError):
        if len(block := _spare.pop()) == size:
            return block
    block = mmap.mmap(-1, size, mmap.MAP_PRIVATE)
    block.madvise(mmap.MADV_HUGEPAGE)
    return block


def _keep(block: mmap.mmap) -> None:
    with contextlib.suppress(OSError, AttributeError):
        block.madvise(mmap.MADV_FREE)  # the system takes it back as soon as it is short
        _spare.append(block)


def room_for(
    what: str, shape: tuple[int, ...], dtype: np.dtype[Any], remedy: str, out: Any = None
) -> Array:
    """Return a caller's `out` if it fits a result, or else new memory within the limit."""
    if out is None:
        limits.check_memory(what, shape, dtype.itemsize, remedy)
        return _empty(shape, dtype)
    is_array = isinstance(out, np.ndarray)
    if not (is_array and (out.shape, out.dtype) == (shape, dtype) and out.flags.carray):
        given = (
            f"a {out.dtype} array of shape {out.shape}" if is_array else f"a {type(out).__name__}"
        )
        raise ChanfwError(
            f"out is {given}. Give a writable array in C order, like np.empty({shape}, "
            f'"{dtype}"), or another dtype= to the model.'
        )
    return out  # type: ignore[no-any-return]
