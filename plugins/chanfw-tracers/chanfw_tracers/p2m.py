"""The lines of Wireless InSite's files of paths."""

import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

import chanfw as cf

# The columns that follow a path's number. Older `paths` files have no phase.
COLUMNS = {
    "paths": ("interactions", "power", "phase", "toa", "zoa", "aoa", "zod", "aod"),
    "doa": ("aoa", "zoa", "power"),
    "dod": ("aod", "zod", "power"),
    "cir": ("phase", "toa", "power"),
}
Receivers = dict[int, dict[str, np.ndarray]]
_LIMIT = 2**30


class _Lines:
    def __init__(self, path: Path) -> None:
        lines = enumerate(cf.read_text(path, limit=_LIMIT).split("\n"), 1)
        self._path, self._number = path, 1
        self._rest: Iterator[tuple[int, str]] = (
            (number, line) for number, line in lines if line.strip()[:1] not in ("", "#")
        )

    def error(self, message: str) -> cf.ChanfwError:
        return cf.ChanfwError(
            f"{self._path}, line {self._number}: {message}. The file is cut off or damaged: copy "
            "it again."
        )

    def text(self) -> str | None:
        self._number, line = next(self._rest, (self._number, None))
        return line

    def numbers(self, what: str, *counts: int, whole: int = 0) -> list[float]:
        """Return the next line, which has one of some counts of numbers. The first are whole."""
        if (line := self.text()) is None:
            raise self.error(f"{what} should follow, but the file ends")
        try:
            values = [float(word) for word in line.split()]
        except ValueError:
            values = []
        sound = len(values) in counts and all(map(math.isfinite, values))
        if not (sound and all(value >= 0 and value.is_integer() for value in values[:whole])):
            raise self.error(f"{line.strip()[:60]!r} is not {what}")
        return values


def read_p2m(path: Path, kind: str) -> Receivers:
    """Return each receiver's columns, by the receiver's number."""
    lines, found = _Lines(path), Receivers()
    columns, full = COLUMNS[kind], kind == "paths"
    widths = [len(columns) + 1, len(columns)][: 1 + full]
    for _ in range(int(lines.numbers("the number of receivers", 1, whole=1)[0])):
        receiver, count = map(int, lines.numbers("a receiver and its number of paths", 2, whole=2))
        if receiver in found:
            raise lines.error(f"receiver {receiver} comes twice")
        if count and full:
            lines.numbers("a receiver's power, mean delay and delay spread", 3)
        rows = []
        for index in range(1, count + 1):
            row = lines.numbers(f"path {index} of receiver {receiver}", *widths, whole=1 + full)
            if row[0] != index:
                raise lines.error(f"path {row[0]:g} stands in the place of path {index}")
            rows.append(row[1:])
            widths = [len(row)]
            if full:
                _skip_route(lines, int(row[1]))
        names = [name for name in columns if name != "phase" or widths[0] > len(columns)]
        found[receiver] = dict(zip(names, np.array(rows).T, strict=False))
    if lines.text() is not None:
        raise lines.error(f"there is more than the {len(found)} receivers that were announced")
    return found


def _skip_route(lines: _Lines, interactions: int) -> None:
    if not (lines.text() or "").strip().startswith("Tx"):
        raise lines.error("a route such as Tx-R-Rx is missing")
    for _ in range(interactions + 2):
        lines.numbers("a point's x, y and z", 3)
