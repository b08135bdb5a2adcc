"""Size limits. Each is checked before anything is allocated."""

import math
import os
from typing import Any

import numpy as np

from chanfw.base.errors import ChanfwError
from chanfw.base.values import Array

ELEMENTS = 4096
APERTURE = 10_000.0  # wavelengths
SWEEP_POINTS = 100_000
TRIALS = 10**12
RAYS = 100_000
DELAY_S = 0.3  # to a geostationary satellite and back
GAIN_DB = -600.0, 200.0  # the weakest amplitude still fits into single precision
TABLE_BYTES = 2**30
TABLE_CELLS = 200_000_000
TEXT_CELLS = 20_000_000  # of a table, that are not plain numbers


def memory() -> float:
    """Return the size in bytes that one array or input file may have."""
    text = os.environ.get("CHANFW_MEMORY_GB", "4")
    try:
        if float(text) > 0:
            return float(text) * 2**30
    except ValueError:
        pass
    raise ChanfwError(f"CHANFW_MEMORY_GB is {text!r}. Set it to a positive number, such as 16.")


def check_memory(what: str, shape: tuple[int, ...], itemsize: int, remedy: str) -> None:
    """Refuse `what`, of `itemsize` bytes an entry, if it passes the limit. Suggest a `remedy`."""
    needed = math.prod(int(length) for length in shape) * itemsize
    if needed > memory():
        raise ChanfwError(
            f"{what}, of shape {shape}, would take {needed / 2**30:,.3f} GiB; the limit is "
            f"{memory() / 2**30:g} GiB. {remedy}, or raise CHANFW_MEMORY_GB."
        )


def room_for(
    what: str, shape: tuple[int, ...], dtype: np.dtype[Any], remedy: str, out: Any = None
) -> Array:
    """Return a caller's `out` if it fits a result, or else new memory within the limit."""
    if out is None:
        check_memory(what, shape, dtype.itemsize, remedy)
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
