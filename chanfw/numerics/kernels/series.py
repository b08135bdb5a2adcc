"""The logarithm, the sine and the cosine as polynomials, to the precision of their argument."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from chanfw.numerics.jit import Complex, Vector, where


@functools.cache
def _economised(taylor: tuple[float, ...], reach: float, terms: int) -> list[float]:
    """Return the few terms that best stand for a series from 0 to `reach`."""
    series = np.polynomial.Polynomial(taylor).convert([0, reach], np.polynomial.Chebyshev)
    return list(series.truncate(terms).convert(kind=np.polynomial.Polynomial).coef)


def _polynomial(coefficients: Sequence[float], x: Vector) -> Any:
    return functools.reduce(lambda total, term: x * total + term, coefficients[::-1])


# √2 sin πx / x and √2 cos πx, in powers of x².
_SINE, _COSINE = (
    tuple((-1) ** (n // 2) * 2**0.5 * math.pi**n / math.factorial(n) for n in range(first, 30, 2))
    for first in (1, 0)
)
_ATANH = tuple(2 / n for n in range(1, 30, 2))


def turned(turns: Vector, radius: Any = 1) -> Complex:
    """Return radius · exp(2πj · turns) for at most half a turn, by way of the half angle."""
    square, terms = turns * turns, 5 if turns.kind == "f4" else 9
    sine = turns * _polynomial(_economised(_SINE, 0.25, terms), square)
    cosine, scaled = _polynomial(_economised(_COSINE, 0.25, terms), square), sine * radius
    return Complex(radius - scaled * sine, scaled * cosine)


def phasor(turns: Vector, kind: str) -> Complex:
    """Return exp(2πj · turns). Whole turns are taken off before any precision is lost."""
    return turned((turns - turns.call("rint")).astype(kind))


def log(x: Vector, factor: float = 1, less_one: Vector | None = None) -> Any:
    """Return factor · ln x. For x up to 1, `less_one` is x − 1 with all its digits."""
    whole, digits = ("i4", 23) if x.kind == "f4" else ("i8", 52)
    lowest = np.array(math.sqrt(0.5), x.kind).view(whole)
    above = x.view(whole) - lowest
    rest = ((above & (2**digits - 1)) + lowest).view(x.kind)  # from √½ to √2
    high = above if whole == "i4" else (above >> 32).astype("i4")
    doublings = high.signed_shift(digits % 32).astype(x.kind)
    ratio = (rest - 1 if less_one is None else where(above < 0, rest - 1, less_one)) / (rest + 1)
    terms = [factor * term for term in _economised(_ATANH, 0.0295, 3 if x.kind == "f4" else 8)]
    return doublings * (factor * math.log(2)) + ratio * _polynomial(terms, ratio * ratio)
