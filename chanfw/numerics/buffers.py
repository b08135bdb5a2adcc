"""Memory for results, and for the work of the compiled kernels."""

import math
from typing import Any

import numpy as np

from chanfw import limits
from chanfw.errors import ChanfwError
from chanfw.values import Array


def aligned(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """Return zeros that start on a cache line, as vector loads like them."""
    size = math.prod(shape) * dtype.itemsize
    raw = np.zeros(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)


def room_for(
    what: str, shape: tuple[int, ...], dtype: np.dtype[Any], remedy: str, out: Any = None
) -> Array:
    """Return a caller's `out` if it fits a result, or else new memory within the limit."""
    if out is None:
        limits.check_memory(what, shape, dtype.itemsize, remedy)
        return np.empty(shape, dtype)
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
