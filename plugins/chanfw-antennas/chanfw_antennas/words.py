"""The words and numbers on a line of a keyword file, however they are separated."""

import math
import os
import re
from collections.abc import Iterator
from typing import NamedTuple

import chanfw as cf

HERTZ = {"hz": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "thz": 1e12}


class Line(NamedTuple):
    """A line that is not blank."""

    place: str
    text: str
    words: list[str]

    def error(self, message: str) -> cf.ChanfwError:
        """Return an error that names the file and the line."""
        return cf.ChanfwError(f"{self.place}: {message}")

    def numbers(self, start: int = 0, stop: int | None = None) -> list[float]:
        """Return some of the words as numbers."""
        for word in self.words[start:stop]:
            if not (is_number(word) and math.isfinite(float(word))):
                raise self.error(
                    f"{word[:40]!r} is not a number. Mend the line, or save the file again."
                )
        return [float(word) for word in self.words[start:stop]]


def is_number(word: str) -> bool:
    """Tell whether a word is a number."""
    return re.fullmatch(r"[-+]?(\d+(\.\d*)?|\.\d+)(e[-+]?\d+)?", word[:400], re.ASCII) is not None


def lines(path: str | os.PathLike[str]) -> Iterator[Line]:
    """Yield a file's lines."""
    return lines_of(path, cf.read_text(path), 1)


def lines_of(path: object, whole: str, first: int) -> Iterator[Line]:
    """Yield the lines, with their words in lower case and without what follows a "!".

    A comma between digits is a decimal mark if something else separates the words.
    """
    for number, text in enumerate(whole.split("\n"), first):
        content = text.partition("!")[0].replace('"', " ").replace("−", "-").lower()
        content = re.sub(r"^[\s;,]+|(?<![\s;,])[\s;,]+$", "", content)
        if re.search(r"[\s;]", content) and not re.search(r"\d\.\d|,[\s;-]", content):
            content = re.sub(r"(?<=\d),(?=\d)", ".", content)
        if text.strip():
            yield Line(f"{path}, line {number}", text.strip(), re.findall(r"[^\s;,]+", content))
