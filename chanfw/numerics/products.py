"""Complex products as real ones, which BLAS is quicker at."""

import numpy as np

from chanfw.base import Array


def with_turned(rows: Array) -> Array:
    """Return each row and j times it as pairs, so that a complex product becomes a real one."""
    both = np.ascontiguousarray(np.stack([rows, 1j * rows], axis=-2)).view(rows.real.dtype)
    return both.reshape(*rows.shape[:-2], -1, both.shape[-1])
