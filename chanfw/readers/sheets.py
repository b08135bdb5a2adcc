"""The cells of delimited text and of .xlsx workbooks."""

import csv
import io
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from chanfw.errors import ChanfwError, require
from chanfw.files.access import PathLike, as_path, damage_reported, read_text
from chanfw.readers.numerals import numeral

_BYTES = 2**25
_CELLS = 5_000_000
_WIDEST = 1024
_DELIMITERS = "\t;|, "
_WORD = re.compile(
    r'"[^"]{0,99}"|\S+(?: (?:\([^)]{0,20}\)|\[[^]]{0,20}\]))?'
)  # with its unit in brackets

Row = tuple[int, list[str]]  # the line number, and the cells


class Sheet(NamedTuple):
    """The rows that are not blank, and the decimal mark that this kind of file usually has."""

    rows: list[Row]
    decimal: str | None


def _kept(path: PathLike, rows: Iterable[Row]) -> list[Row]:
    kept, count = [], 0
    for line, cells in rows:
        count += len(cells) + 1
        if count > _CELLS:
            raise ChanfwError(f"{path} has more than {_CELLS:,} cells. Save a smaller table.")
        if any(stripped := [cell.strip() for cell in cells]):
            kept.append((line, stripped))
    return kept


def _split(path: PathLike, lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    if delimiter == " ":
        for number, line in enumerate(lines, 1):
            yield number, [word.strip('"') for word in _WORD.findall(line)]
        return
    reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            yield number, cells
            number = reader.line_num + 1
    except csv.Error:
        raise ChanfwError(f"{path}, line {number}: a cell has no end. Close its quote.") from None


def _score(lines: list[str], delimiter: str) -> float:
    """Count the numbers that a delimiter brings out. Other cells count slightly against it."""
    cells = (
        cell for line in lines for _, row in _split("", [line[:5000]], delimiter) for cell in row
    )
    return sum(1 if numeral(cell) else -0.01 for cell in cells if cell.strip())


def _text_sheet(path: PathLike) -> Sheet:
    text = read_text(path, limit=_BYTES)
    first = list(itertools.islice(filter(str.strip, io.StringIO(text)), 200))
    scores = {each: round(_score(first, each), 6) for each in _DELIMITERS}
    if max(scores.values()) <= 0:  # no numbers at all: take one that is there
        scores = {each: any(each in line for line in first) for each in _DELIMITERS}
    delimiter = max(scores, key=scores.__getitem__)
    rows = _kept(path, _split(path, io.StringIO(text), delimiter))
    return Sheet(rows, {";": ",", ",": "."}.get(delimiter))


def _cell_text(value: object) -> str:
    # With an exponent, a number can never be taken for one with a thousands mark.
    return f"{value:.17e}" if isinstance(value, float) else "" if value is None else str(value)


def _workbook(path: PathLike) -> dict[str, Sheet]:
    openpyxl = require("openpyxl", "data")
    with as_path(path).open("rb") as file, damage_reported(path, "workbook"):
        if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > 4 * _BYTES:
            raise ChanfwError(
                f"{path} unpacks to over {4 * _BYTES >> 20} MiB. Save a smaller table."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            sheets = {}
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # the declared size is often wrong
                rows = enumerate(sheet.iter_rows(values_only=True), 1)
                texts = ((n, [_cell_text(value) for value in row[:_WIDEST]]) for n, row in rows)
                sheets[sheet.title] = Sheet(_kept(path, texts), None)
            return sheets


def read_sheets(path: PathLike) -> dict[str, Sheet]:
    """Return a workbook's sheets by name, or a text file as one sheet with no name."""
    with as_path(path).open("rb") as file:
        start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise ChanfwError(f"{path} is an old or encrypted workbook. Save it as .xlsx or CSV.")
    return _workbook(path) if start == b"PK\x03\x04" else {"": _text_sheet(path)}
