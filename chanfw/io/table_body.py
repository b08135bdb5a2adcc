"""The rows below a table's header, as columns of numbers and the few cells that are not."""

import itertools
import re
import sys
from collections.abc import Collection, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from chanfw.base import Array, ChanfwError, limits
from chanfw.io.numerals import numeral
from chanfw.io.sheets import Lines, Row, Sheet, rows_of

_PLAIN = re.compile(r"[-+.\deE ]*", re.ASCII)
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average)s?\b", re.I)


class Column(NamedTuple):
    """Numbers, which are NaN in the `rows` that hold one of the `texts` instead."""

    values: Array
    rows: Array
    texts: Array

    def take(self, kept: Array) -> "Column":
        """Return the rows with these rising indices."""
        own = np.isin(self.rows, kept)
        return Column(self.values[kept], np.searchsorted(kept, self.rows[own]), self.texts[own])


class Shape(NamedTuple):
    """What the header says of the rows: its own cells, their count, and the columns in use."""

    header: list[str]
    width: int
    used: Collection[int]
    decimal: str | None


class _Block(NamedTuple):
    lines: Array
    values: Array  # (rows, columns)
    texts: dict[int, list[str]]  # the columns that are not all plain numbers


def is_comment(cells: list[str]) -> bool:
    """Tell a comment from a spreadsheet's #N/A."""
    return cells[0].startswith(("#", "%", "!", "//")) and not re.match(r"#[A-Z/0]+[!?]?$", cells[0])


def data_rows(rows: Iterable[Row], header: list[str]) -> list[Row]:
    """Leave out comments, rules and repeated headers."""
    return [
        (line, cells)
        for line, cells in rows
        if cells != header and not is_comment(cells) and "".join(cells).strip("-=:`")
    ]


def _is_note(cells: list[str], used: Collection[int]) -> bool:
    words = next(cell for cell in cells if cell)
    numeric = any(numeral(cells[index]) for index in used if index < len(cells))
    note = not numeric and words[0].isalpha() and sum(map(bool, cells)) < len(used)
    return note or bool(_SUMMARY.match(words))


def _plain(cells: list[str], decimal: str | None) -> Array | None:
    text = " ".join(cells)
    if decimal == ",":
        text = "?" if "." in text else text.replace(",", ".")
    try:
        if _PLAIN.fullmatch(text):
            return np.array(
                [c.replace(",", ".") for c in cells] if decimal == "," else cells, float
            )
    except ValueError:
        pass
    return None


def _of_rows(place: str, rows: list[Row], shape: Shape) -> _Block:
    width = shape.width
    for line, cells in (row for row in rows if len(row[1]) > width and any(row[1][width:])):
        raise ChanfwError(
            f"{place}, line {line}: there are {len(cells)} cells, not {width}. If the numbers "
            "have decimal commas, separate the columns by semicolons."
        )
    if len(rows) * width > limits.TEXT_CELLS:
        raise ChanfwError(f"{place}, line {rows[0][0]}: the rows lack most of the {width} columns.")
    values, texts = np.full((len(rows), width), np.nan), {}
    columns = itertools.zip_longest([""] * width, *(cells for _, cells in rows), fillvalue="")
    for index, (_, *cells) in zip(range(width), columns, strict=False):
        found = _plain(cells, shape.decimal)
        if found is not None and np.isfinite(found).all():
            values[:, index] = found
        else:
            texts[index] = list(map(sys.intern, cells))
    return _Block(np.array([line for line, _ in rows], np.int32), values, texts)


def _of_numbers(lines: Lines, delimiter: str, shape: Shape) -> _Block | None:
    """Read lines that hold nothing but numbers, at NumPy's speed."""
    text = lines.text
    if shape.decimal == ",":
        if delimiter == "," or "." in text:
            return None
        text = text.replace(",", ".")
    each = text.split("\n")
    try:
        values = np.loadtxt(each, delimiter=delimiter.strip(" ") or None, comments=None, ndmin=2)
    except ValueError:
        return None
    numbers = np.arange(lines.first, lines.first + len(each) - (not each[-1]), dtype=np.int32)
    if len(numbers) != len(values):
        numbers = np.array(
            [n for n, line in enumerate(each, lines.first) if line.strip()], np.int32
        )
    whole = values.shape == (len(numbers), shape.width)
    return _Block(numbers, values, {}) if whole else None


def _blocks(place: str, first: list[Row], sheet: Sheet, shape: Shape) -> Iterator[_Block]:
    """Yield the rows, but not the notes and totals at their end."""
    held: list[Row] = []
    later = (lines for lines in sheet.rest if lines.text and not lines.text.isspace())
    for lines in itertools.chain([None], later):
        if lines and (block := _of_numbers(lines, sheet.delimiter, shape)):
            yield from [_of_rows(place, held, shape), block] if held else [block]
            held = []
            continue
        own = data_rows(rows_of(place, lines, sheet.delimiter), shape.header) if lines else first
        end = len(own)
        while end and _is_note(own[end - 1][1], shape.used):
            end -= 1
        if end:
            yield _of_rows(place, held + own[:end], shape)
            held = []
        held += own[end:]
        if len(held) > 100_000:
            raise ChanfwError(f"{place}, line {held[0][0]}: text follows. Keep just the table.")


def read_body(
    place: str, first: list[Row], sheet: Sheet, shape: Shape
) -> tuple[Array, list[Column]]:
    """Return the line of each row, and the columns. `first` has the data among the sheet's rows."""
    blocks, cells, words = [], 0, 0
    for block in _blocks(place, first, sheet, shape):
        cells, words = cells + block.values.size, words + len(block.lines) * len(block.texts)
        if cells > limits.TABLE_CELLS or words > limits.TEXT_CELLS:
            raise ChanfwError(
                f"{place}, line {block.lines[-1]}: the table passes {limits.TABLE_CELLS:,} cells, "
                f"or {limits.TEXT_CELLS:,} that are not plain numbers. Save it in parts."
            )
        blocks.append(block)
    if not blocks:
        raise ChanfwError(f"{place} has no rows of numbers. If it is cut off, save it again.")
    starts = np.cumsum([0] + [len(block.lines) for block in blocks])
    values = np.empty((shape.width, starts[-1]))
    for start, stop, block in zip(starts, starts[1:], blocks, strict=False):
        values[:, start:stop] = block.values.T
    columns = []
    for index, own in enumerate(values):
        worded = [i for i, block in enumerate(blocks) if index in block.texts]
        rows = np.concatenate(
            [np.arange(0), *(np.arange(starts[i], starts[i + 1]) for i in worded)]
        )
        texts = np.array([text for i in worded for text in blocks[i].texts[index]], object)
        columns.append(Column(own, rows, texts))
    return np.concatenate([block.lines for block in blocks]), columns
