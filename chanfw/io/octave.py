"""The text that Octave's plain `save` writes."""

import math
import re
from typing import Any

import numpy as np

from chanfw.base import ChanfwError

_NAME = re.compile(r"^[#%] name: *(.*)\n[#%] type: *(?:global )?(.*)\n", re.M)
_KEY = re.compile(r"\n*[#%] (rows|columns|ndims|length|elements): *(\d{1,18})\n")
_NUMERIC = re.compile(r"(float )?(complex )?(matrix|scalar)|u?int\d+ (matrix|scalar)")
_MARKS = str.maketrans("(,)", "   ")
_DEEPEST = 50


class _Reader:
    def __init__(self, text: str) -> None:
        self._text, self._position = text, 0

    def error(self, message: str) -> ChanfwError:
        line = self._text.count("\n", 0, self._position) + 1
        return ChanfwError(f"line {line}: {message}. If the file is cut off, save it again.")

    def _key(self, name: str) -> int | None:
        found = _KEY.match(self._text, self._position)
        if not found or found[1] != name:
            return None
        self._position = found.end()
        return int(found[2])

    def _shape(self) -> tuple[tuple[int, ...], bool]:
        """Return the shape, and whether the values come row by row."""
        if (rows := self._key("rows")) is not None and (
            columns := self._key("columns")
        ) is not None:
            return (rows, columns), True
        if (count := self._key("ndims")) is None:
            return (1, 1), True
        end = self._text.find("\n", self._position) + 1
        words = self._text[self._position : end].split()
        if not (
            2 <= len(words) == count <= 32 and all(re.fullmatch("[0-9]{1,18}", w) for w in words)
        ):
            raise self.error("these are not the lengths of the axes")
        self._position = end
        return tuple(map(int, words)), False

    def _numbers(self, parts: int) -> Any:
        shape, by_rows = self._shape()
        end = self._text.find("#", self._position)
        body = self._text[self._position : end if end >= 0 else None]
        try:
            values = np.array(body.translate(_MARKS).replace("NA", "nan").split(), float)
        except ValueError as error:
            raise self.error(f"a value below is not a number ({str(error)[:80]})") from None
        if len(values) != parts * math.prod(shape) or (end < 0 and not body.endswith("\n")):
            raise self.error(f"the array of shape {shape} holds {len(values) // parts:,} values")
        self._position += len(body)
        values = values.view(complex) if parts == 2 else values
        return values.reshape(shape, order="C" if by_rows else "F") if len(values) else values

    def _children(self, count: int, depth: int) -> list[tuple[str, Any]]:
        children: list[tuple[str, Any]] = []
        for _ in range(count):
            if depth > _DEEPEST or (child := self.variable(depth + 1)) is None:
                raise self.error(f"there are {len(children)} of {count:,} items")
            children.append(child)
        return children

    def variable(self, depth: int = 0) -> tuple[str, Any] | None:
        """Return the next name and value: an array, a dict for a struct, a text or `None`."""
        if not (found := _NAME.search(self._text, self._position)):
            return None
        name, kind, self._position = found[1].strip(), found[2].strip(), found.end()
        if _NUMERIC.fullmatch(kind):
            return name, self._numbers(2 if "complex" in kind else 1)
        if kind == "cell":
            shape = self._shape()[0]
            items = [value for _, value in self._children(math.prod(shape), depth)]
            cells = np.fromiter(items, object, len(items))
            return name, cells.reshape(shape, order="F") if items else cells
        if kind.endswith("struct"):  # an array of them has a cell for each field
            self._shape()
            return name, dict(self._children(self._key("length") or 0, depth))
        text = None
        if kind.endswith("string") and self._key("elements"):
            while (length := self._key("length")) is not None:
                text = self._text[self._position : self._position + length].partition("\n")[0]
                self._position += len(text)
        return name, text


def read_octave(text: str) -> dict[str, Any]:
    """Return the variables."""
    return dict(iter(_Reader(text).variable, None))
