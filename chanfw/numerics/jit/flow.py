"""Loops, branches and variables of a kernel. Python's own `for` and `if` act while tracing."""

import contextlib
from collections.abc import Iterator
from typing import Any

from chanfw.numerics.jit import listing
from chanfw.numerics.jit.vectors import Complex, Vector, constant


class Variable:
    """A `value` that outlasts a loop's body or a branch: real, complex, or a tuple of such."""

    def __init__(self, value: Any) -> None:
        self._first = value
        if isinstance(value, Vector):
            self._place = listing.new_name()
            listing.allocations.append(f"{self._place} = alloca {value.type}")
            self.value = value
        else:
            self._parts = [Variable(part) for part in value]

    @property
    def value(self) -> Any:
        """What was last assigned."""
        if isinstance(like := self._first, Vector):
            name = listing.result_of(f"load {like.type}, ptr {self._place}")
            return Vector(name, like.kind, like.width)
        parts = tuple(part.value for part in self._parts)
        return Complex(*parts) if isinstance(like, Complex) else parts

    @value.setter
    def value(self, value: Any) -> None:
        if isinstance(self._first, Vector):
            listing.body.append(f"store {value}, ptr {self._place}")
        else:
            for part, own in zip(self._parts, value, strict=True):
                part.value = own


def _enter(label: str, after: str) -> None:
    listing.body.extend([f"br {after}", f"{label[1:]}:"])


@contextlib.contextmanager
def when(condition: Vector) -> Iterator[None]:
    """Run the enclosed code only if a scalar condition holds."""
    inside, after = listing.new_name(), listing.new_name()
    _enter(inside, f"{condition}, label {inside}, label {after}")
    yield
    _enter(after, f"label {after}")


def loop(first: Any, second: Any = None, step: Any = 1) -> Iterator[Any]:
    """Count upwards as `range` does. The body is traced once."""
    start, stop = (0, first) if second is None else (first, second)
    counter = Variable(constant(start, "i8"))
    test, inside, after = (listing.new_name() for _ in "123")
    _enter(test, f"label {test}")
    index = counter.value
    _enter(inside, f"{index < stop}, label {inside}, label {after}")
    yield index
    counter.value = index + step
    _enter(after, f"label {test}")
