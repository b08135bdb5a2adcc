"""Determinants from a bidiagonal form."""

import math

from chanfw.numerics.jit import Memory, Variable, Vector, constant, kernel, lanes, loop, minimum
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
