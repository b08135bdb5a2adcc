"""Determinants from a bidiagonal form, or straight from the random numbers."""

import math
from typing import Any

import numpy as np

from chanfw.base import Array
from chanfw.numerics.jit import Memory, Variable, Vector, constant, kernel, lanes, loop, minimum
from chanfw.numerics.kernels.gram import cholesky, draw_gram, layout
from chanfw.numerics.kernels.normals import tile_width
from chanfw.numerics.kernels.series import log


@kernel
def log2det(diagonal: Memory, upper: Memory, scale: Vector, out: Memory) -> None:
    """Write log2 det(I + scale · H Hᴴ), in double precision."""
    width, order = 4 * lanes("f8"), diagonal.shape[0]
    for start in loop(0, out.shape[0], width):
        carry, total = (Variable(constant(first, "f8", width)) for first in (1, 0))
        for first in loop(0, order, 8):  # eight factors cannot overflow
            product = Variable(constant(1, "f8", width))
            for k in loop(first, minimum(first + 8, order)):
                on, above = (
                    row[k].read(start, width).astype("f8") * scale for row in (diagonal, upper)
                )
                product.value = product.value * on + carry.value
                carry.value = carry.value * above + product.value
            total.value += log(product.value)
            carry.value /= product.value
        out.write(start, total.value * (1 / math.log(2)))


@kernel
def _of_normals(key: Memory, count: Vector, order: Vector, scale: Vector, *arrays: Memory) -> None:
    out, places, scales = arrays[:3]
    tile, gram = (each.in_lanes(tile_width(each.kind)) for each in arrays[3:])
    for start in loop(0, out.shape[0], tile.width):
        draw_gram(key, start, count, order, [places, scales, tile, gram])
        cholesky(gram, order, (1 / scale).astype(gram.kind))
        product = Variable(constant(1, "f8", tile.width))
        for i in loop(order):
            product.value *= gram[i * order + i].real.astype("f8") * scale + 1
        out.write(start, log(product.value, 1 / math.log(2)))


def log2det_of_normals(
    key: Array, amplitude: Array, scale: float, size: int, dtype: np.dtype[Any]
) -> Array | None:
    """Return log2 det(I + scale · H Hᴴ) for H = amplitude ∘ G, if its power is moderate.

    A Cholesky factor costs half of the bidiagonal form, but squares the condition number.
    """
    own, most = layout(amplitude, dtype), 300 if dtype == np.complex64 else 1e5
    if not (1e-2 < scale * own.strongest < most and 1e-20 < scale < 1e20):
        return None
    out = np.empty(size)
    _of_normals(key, amplitude.size, own.order, float(scale), out, *own.in_blocks())
    return out
