"""A small compiler for loops over vectors, on the LLVM binding llvmlite.

A kernel is a Python function that is run once, on stand-ins for its arguments. Arithmetic on those
writes vector instructions, so nothing is left to infer, and a kernel compiles in milliseconds.
"""

from chanfw.numerics.jit.compiler import Argument, kernel, lanes
from chanfw.numerics.jit.flow import Variable, loop, when
from chanfw.numerics.jit.memory import Memory
from chanfw.numerics.jit.vectors import Complex, Vector, constant, joined, minimum, where

__all__ = [
    "Argument",
    "Complex",
    "Memory",
    "Variable",
    "Vector",
    "constant",
    "joined",
    "kernel",
    "lanes",
    "loop",
    "minimum",
    "when",
    "where",
]
