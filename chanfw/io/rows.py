"""Rows of values as text: for a terminal, and as CSV."""

import csv
import io
from collections.abc import Iterable, Sequence
from typing import Any

from chanfw.base.errors import printable
from chanfw.io.access import PathLike, atomic


def aligned(rows: Sequence[Sequence[str]]) -> str:
    """Lay out rows of text in columns, with a rule under the first."""
    rows = [["".join(c if c.isprintable() else " " for c in cell) for cell in row] for row in rows]
    rows = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    ruled = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in ruled)


def _as_text(cell: Any) -> Any:
    """Keep a spreadsheet from running a user's text as a formula."""
    if not isinstance(cell, str):
        return cell
    risky = cell.lstrip().startswith(("=", "+", "-", "@")) or cell.startswith(("\t", "\r"))
    return f"'{cell}" if risky else cell


def write_rows(path: PathLike, rows: Iterable[Iterable[Any]]) -> None:
    """Write UTF-8 CSV."""
    text = io.StringIO()
    csv.writer(text).writerows(map(_as_text, row) for row in rows)
    with atomic(path) as file:
        file.write(text.getvalue().encode())
