"""Stand-ins for real and complex numbers in registers. A scalar spreads over a vector's lanes."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from chanfw.numerics.jit import listing

# NumPy's names for the kinds of number, and LLVM's.
KINDS = {"f4": "float", "f8": "double", "i4": "i32", "i8": "i64", "b1": "i1"}


def _binary(real: str, whole: str, reverse: bool = False) -> Callable[["Vector", Any], Any]:
    def apply(self: "Vector", other: Any) -> Any:
        if isinstance(other, Complex):
            return NotImplemented
        left, right = _alike(self, other)[:: -1 if reverse else 1]
        code = real if left.kind[0] == "f" else whole
        name = listing.result_of(f"{code} {left}, {right.name}")
        return Vector(name, "b1" if "cmp" in code else left.kind, left.width)

    return apply


class Vector:
    """`width` numbers of a `kind` such as "f4", or a scalar if the width is 0."""

    def __init__(self, name: str, kind: str, width: int = 0) -> None:
        self.name, self.kind, self.width = name, kind, width
        self.type = f"<{width} x {KINDS[kind]}>" if width else KINDS[kind]

    def __format__(self, _: str) -> str:  # type: ignore[explicit-override]
        return f"{self.type} {self.name}"

    def __bool__(self) -> bool:
        raise TypeError("A kernel's values are not known while it is traced. Use when or where.")

    __add__ = __radd__ = _binary("fadd contract", "add")
    __mul__ = __rmul__ = _binary("fmul contract", "mul")
    __sub__, __rsub__ = _binary("fsub contract", "sub"), _binary("fsub contract", "sub", True)
    __truediv__, __rtruediv__ = _binary("fdiv", ""), _binary("fdiv", "", True)
    __and__, __or__, __xor__ = _binary("", "and"), _binary("", "or"), _binary("", "xor")
    __lshift__, __rshift__ = _binary("", "shl"), _binary("", "lshr")  # both bring in zeros
    __floordiv__ = _binary("", "sdiv")
    __lt__, __gt__ = _binary("fcmp olt", "icmp slt"), _binary("fcmp ogt", "icmp sgt")
    signed_shift = _binary("", "ashr")

    def __neg__(self) -> "Vector":
        return self._made(f"fneg {self}") if self.kind[0] == "f" else 0 - self

    def _made(self, instruction: str, kind: str = "", width: int | None = None) -> "Vector":
        name = listing.result_of(instruction)
        return Vector(name, kind or self.kind, self.width if width is None else width)

    def call(self, function: str) -> "Vector":
        """Apply one of LLVM's real functions, such as "sqrt" or "rint"."""
        name = f"@llvm.{function}.{f'v{self.width}' * bool(self.width)}f{8 * int(self.kind[1])}"
        listing.declarations.add(f"declare {self.type} {name}({self.type})")
        return self._made(f"call {self.type} {name}({self})")

    def astype(self, kind: str) -> "Vector":
        """Convert to another kind. A shorter whole number keeps the low bits."""
        if kind == self.kind:
            return self
        narrower = kind < self.kind
        codes = {"ff": ("fpext", "fptrunc"), "ii": ("sext", "trunc"), "if": ("sitofp",) * 2}
        code = codes[self.kind[0] + kind[0]][narrower]
        return self._made(f"{code} {self} to {Vector('', kind, self.width).type}", kind)

    def view(self, kind: str) -> "Vector":
        """Read the same bits as another kind."""
        width = self.width * int(self.kind[1]) // int(kind[1])
        return self._made(f"bitcast {self} to {Vector('', kind, width).type}", kind, width)

    def pick(self, places: Iterable[int], more: "Vector | None" = None) -> "Vector":
        """Return the lanes at some places. Those of `more` count on from its own."""
        order = constant(list(places), "i4")
        other = self if more is None else more
        return self._made(f"shufflevector {self}, {other}, {order}", width=order.width)

    def lane(self, index: Any) -> "Vector":
        """Return one lane."""
        return self._made(f"extractelement {self}, {constant(index, 'i8')}", width=0)

    def with_lane(self, index: Any, value: "Vector") -> "Vector":
        """Return it with one lane replaced."""
        return self._made(f"insertelement {self}, {value}, {constant(index, 'i8')}")

    def spread(self, width: int) -> "Vector":
        """Return a scalar in every lane."""
        if self.width == width:
            return self
        return Vector("poison", self.kind, width).with_lane(0, self).pick([0] * width)

    def total(self) -> "Vector":
        """Return the sum over the lanes."""
        if (half := self.width // 2) == 0:
            return self.lane(0)
        halves: Vector = self.pick(range(half)) + self.pick(range(half, self.width))
        return halves.total()


def _literal(number: Any, kind: str) -> str:
    if kind[0] == "f":
        return f"0x{np.array(number, kind).astype(float).view(np.uint64):016X}"
    half = 1 << (8 * int(kind[1]) - 1)
    return str((int(number) + half) % (2 * half) - half)


def constant(value: Any, kind: str, width: int = 0) -> Vector:
    """Return a number, or a list of them, as a vector. A vector stays what it is."""
    if isinstance(value, Vector):
        return value
    if isinstance(value, list):
        items = ", ".join(f"{KINDS[kind]} {_literal(number, kind)}" for number in value)
        return Vector(f"<{items}>", kind, len(value))
    literal = _literal(value, kind)
    return Vector(f"splat ({KINDS[kind]} {literal})" if width else literal, kind, width)


def _alike(first: Any, second: Any) -> tuple[Vector, Vector]:
    given = [each for each in (first, second) if isinstance(each, Vector)]
    kind, width = given[0].kind, max(each.width for each in given)
    return constant(first, kind, width).spread(width), constant(second, kind, width).spread(width)


def where(condition: Vector, then: Any, otherwise: Any) -> Any:
    """Choose lane by lane."""
    then, otherwise = _alike(then, otherwise)
    name = listing.result_of(f"select {condition}, {then}, {otherwise}")
    return Vector(name, then.kind, then.width)


def minimum(first: Vector, second: Any) -> Any:
    """Return the smaller."""
    return where(first < second, first, second)


def joined(pieces: Sequence[Vector]) -> Vector:
    """Return 1, 2, 4 or more equal vectors as one."""
    if not (half := len(pieces) // 2):
        return pieces[0]
    first = joined(pieces[:half])
    return first.pick(range(2 * first.width), joined(pieces[half:]))


class Complex(NamedTuple):
    """Complex numbers as two vectors."""

    real: Any
    imag: Any

    def __add__(self, other: Any) -> "Complex":  # type: ignore[explicit-override]
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: "Complex") -> "Complex":
        return Complex(self.real - other.real, self.imag - other.imag)

    def __mul__(self, other: Any) -> "Complex":  # type: ignore[explicit-override]
        (a, b), (c, d) = self, other if isinstance(other, Complex) else (other, None)
        return Complex(a * c, b * c) if d is None else Complex(a * c - b * d, a * d + b * c)

    def plus_product(self, first: "Complex", second: "Complex") -> "Complex":
        """Return self + first · second, in four fused steps."""
        (a, b), (c, d) = first, second
        return Complex(self.real + a * c - b * d, self.imag + a * d + b * c)

    def conj(self) -> "Complex":
        """Return the conjugate."""
        return Complex(self.real, -self.imag)

    def power(self) -> Any:
        """Return the squared magnitude."""
        return self.real * self.real + self.imag * self.imag

    def each(self, function: Callable[[Vector], Vector]) -> "Complex":
        """Apply a function to both parts."""
        return Complex(function(self.real), function(self.imag))
