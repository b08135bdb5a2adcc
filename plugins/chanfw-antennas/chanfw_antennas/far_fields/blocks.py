"""The lines of a solver's file: its keywords, and the blocks of numbers between them."""

import os
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import chanfw as cf
from chanfw_antennas.far_fields.series import LARGEST_FILE
from chanfw_antennas.words import Line, lines_of

_KEYWORD = re.compile(r"""^[ \t"]*(?:[#*/!]|[A-Za-z]{4}).*""", re.M)


class Block(NamedTuple):
    """A line of words, and the lines of numbers that follow it."""

    path: object
    line: int
    heading: str
    text: str

    def error(self, message: str, row: int | None = None) -> cf.ChanfwError:
        """Return an error that names the heading's line, or that of a row."""
        numbers = [n for n, text in enumerate(self.text.split("\n"), self.line) if text.strip()]
        line = self.line if row is None or not numbers else numbers[min(row, len(numbers) - 1)]
        return cf.ChanfwError(f"{self.path}, line {max(1, line)}: {message}")

    def lines(self) -> list[Line]:
        """Return the lines that hold something."""
        return [line for line in lines_of(self.path, self.text, self.line) if line.words]

    def numbers(self, count: float) -> list[float]:
        """Return a few numbers, however they are laid out."""
        found = [number for line in self.lines() for number in line.numbers()]
        if len(found) != count:
            raise self.error(
                f"{len(found)} numbers follow, not {count:g}. If it is cut off, save it again."
            )
        return found

    def table(self, rows: float, width: int) -> np.ndarray:
        """Return rows of numbers, of which a header has declared the count."""
        try:
            values = (
                np.loadtxt(self.text.split("\n"), comments=None, ndmin=2)
                if self.text.strip()
                else None
            )
        except ValueError:
            values = None
        if values is None or values.shape[1] != width or not np.isfinite(values).all():
            lines = self.lines()
            for line in (line for line in lines if len(line.words) != width):
                raise line.error(
                    f"there are {len(line.words)} numbers, not {width}. If the file is cut off, "
                    "save it again."
                )
            values = np.array([line.numbers() for line in lines]).reshape(-1, width)
        if len(values) != rows or not rows:
            raise self.error(
                f"the block has {len(values):,} rows, but declares {rows:,.0f}. If the file is cut "
                "off, save it again.",
                len(values),
            )
        for row in np.flatnonzero((abs(values) > 1e30).any(axis=1)):
            raise self.error("a number is beyond 1e30. Mend the line.", int(row))
        return values


def blocks(path: str | os.PathLike[str]) -> Iterator[Block]:
    """Yield the blocks. What stands above the first keyword has no heading."""
    text = cf.read_text(path, limit=LARGEST_FILE)
    line, heading, start = 1, "", 0
    for found in _KEYWORD.finditer(text):
        yield Block(path, line, heading, text[start : found.start()])
        line += text.count("\n", start, found.start())
        heading, start = found[0].strip(), found.end()
    yield Block(path, line, heading, text[start:])
