"""Stand-ins for NumPy arrays."""

import math
from collections.abc import Callable
from typing import Any

import attrs
import numpy as np

from chanfw.base import Array
from chanfw.numerics.jit import listing
from chanfw.numerics.jit.flow import Variable, loop, when
from chanfw.numerics.jit.vectors import Complex, Vector, constant, joined


@attrs.frozen(eq=False)
class Memory:
    """An array of real or complex numbers, with strides in bytes. Indices are not checked.

    With fewer indices than axes, it gives a smaller array.
    """

    address: str
    shape: tuple[Any, ...]
    strides: tuple[Any, ...]
    kind: str
    is_complex: bool
    width: int = 0
    apart: int = 1  # numbers from a real part to its imaginary one

    def in_lanes(self, width: int) -> "Memory":
        """Take the last axis of a contiguous array as one vector, with all real parts first."""
        strides = (*self.strides[:-2], width * self.strides[-1])
        return attrs.evolve(self, shape=self.shape[:-1], strides=strides, width=width, apart=width)

    def some_lanes(self, start: Any, width: int) -> "Memory":
        """Return narrower vectors, from one of the lanes on."""
        return attrs.evolve(self, address=self._moved(start * int(self.kind[1])), width=width)

    def part(self, start: Any, stop: Any) -> "Memory":
        """Return a slice of the first axis."""
        shape = (stop - start, *self.shape[1:])
        return attrs.evolve(self, address=self._moved(start * self.strides[0]), shape=shape)

    def swapped(self) -> "Memory":
        """Return it with its first two axes swapped."""
        shape, strides = ((each[1], each[0], *each[2:]) for each in (self.shape, self.strides))
        return attrs.evolve(self, shape=shape, strides=strides)

    def _moved(self, offset: Any) -> str:
        return listing.result_of(f"getelementptr i8, ptr {self.address}, {constant(offset, 'i8')}")

    def _at(self, index: Any) -> "Memory":
        index = index if isinstance(index, tuple) else (index,)
        address = self._moved(sum(i * step for i, step in zip(index, self.strides, strict=False)))
        rest = slice(len(index), None)
        return attrs.evolve(
            self, address=address, shape=self.shape[rest], strides=self.strides[rest]
        )

    def _load(self, width: int, skipped: int = 0) -> Vector:
        like, place = Vector("", self.kind, width), self._moved(skipped * int(self.kind[1]))
        return Vector(
            listing.result_of(f"load {like.type}, ptr {place}, align 1"), self.kind, width
        )

    def _store(self, value: Vector, skipped: int = 0) -> None:
        listing.body.append(
            f"store {value}, ptr {self._moved(skipped * int(self.kind[1]))}, align 1"
        )

    def __getitem__(self, index: Any) -> Any:
        if (own := self._at(index)).shape:
            return own
        first = Memory._load(own, self.width)
        return (
            Complex(first, Memory._load(own, self.width, self.apart)) if self.is_complex else first
        )

    def __setitem__(self, index: Any, value: Any) -> None:
        own = self._at(index)
        for number, part in enumerate(value if self.is_complex else [value]):
            Memory._store(own, part, number * self.apart)

    def put(self, index: Any, numbers: Vector) -> None:
        """Write real numbers into memory as they are, from one entry on."""
        Memory._store(self._at(index), numbers)

    def prefetch(self, index: Any, count: int) -> None:
        """Have `count` entries of a contiguous axis fetched for writing. They need not exist."""
        listing.declarations.add("declare void @llvm.prefetch.p0(ptr, i32, i32, i32)")
        for offset in range(0, count * self.strides[0], 64):
            place = self._moved(index * self.strides[0] + offset)
            listing.body.append(f"call void @llvm.prefetch.p0(ptr {place}, i32 1, i32 3, i32 1)")

    @property
    def _parts(self) -> int:
        return 1 + self.is_complex

    def _by_lanes(
        self, start: Any, width: int, whole: Callable[[], None], one: Callable[[Any], None]
    ) -> None:
        with when(start + (width - 1) < self.shape[0]):
            whole()
        with when(start + width > self.shape[0]):
            for lane in loop(self.shape[0] - start):
                one(lane)

    def read(self, start: Any, width: int) -> Any:
        """Return a vector from one axis. Lanes beyond its end are 0."""
        parts, packed = self._parts, isinstance(self.strides[0], int)
        found = Variable(constant(0, self.kind, parts * width))

        def one(lane: Any) -> None:
            for part in range(parts):
                number = Memory._load(self._at(start + lane), 0, part)
                found.value = found.value.with_lane(parts * lane + part, number)

        def whole() -> None:
            if packed:
                found.value = Memory._load(self._at(start), parts * width)
                return
            found.value = joined([Memory._load(self._at(start + i), parts) for i in range(width)])

        self._by_lanes(start, width, whole, one)
        if not self.is_complex:
            return found.value
        return Complex(*(found.value.pick(range(part, 2 * width, 2)) for part in (0, 1)))

    def write(self, start: Any, value: Any) -> None:
        """Write a vector along one axis, as far as that goes."""
        parts, width = self._parts, (value.real if self.is_complex else value).width
        if self.is_complex:
            value = value.real.pick((i // 2 + i % 2 * width for i in range(2 * width)), value.imag)

        def one(lane: Any) -> None:
            for part in range(parts):
                Memory._store(self._at(start + lane), value.lane(parts * lane + part), part)

        def whole() -> None:
            if isinstance(self.strides[0], int):
                Memory._store(self._at(start), value)
                return
            for lane in range(width):
                piece = value.pick(range(parts * lane, parts * (lane + 1)))
                Memory._store(self._at(start + lane), piece)

        self._by_lanes(start, width, whole, one)


def aligned(shape: tuple[int, ...], dtype: np.dtype[Any]) -> Array:
    """Return zeros that start on a cache line, as vector loads like them."""
    size = math.prod(shape) * dtype.itemsize
    raw = np.zeros(size + 64, np.uint8)
    return raw[-raw.ctypes.data % 64 :][:size].view(dtype).reshape(shape)
