"""The cells of delimited text and of .xlsx workbooks."""

import csv
import itertools
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from chanfw.base import ChanfwError, limits, require
from chanfw.io.access import PathLike, as_path, damage_reported, text_pieces
from chanfw.io.numerals import numeral

HEAD = 200  # rows from the top, among which is the header
_UNPACKED = 2**27  # bytes of a workbook
_WORKBOOK_CELLS = 10_000_000
_DELIMITERS = "\t;|, "
_BRACKETS = r"\([^()]{0,30}\)|\[[^][]{0,20}\]"
# A title may have spaces within its brackets, and before those of its unit.
_WORD = re.compile(rf'"[^"]{{0,199}}"|(?:{_BRACKETS}|\S)+(?: {{1,8}}(?:{_BRACKETS}))?')
_SIMPLE = re.compile(r"-?\d+(\.\d+)?([eE][-+]?\d+)?", re.ASCII)

Row = tuple[int, list[str]]  # the line number, and the cells


class Lines(NamedTuple):
    """Lines of text that are not yet split into cells, and the number of the first."""

    first: int
    text: str


class Sheet(NamedTuple):
    """The first rows that are not blank, the text after them, and its delimiter."""

    rows: list[Row]
    rest: Iterable[Lines] = ()
    delimiter: str = ""


def _filled(rows: Iterable[Row]) -> list[Row]:
    return [(line, own) for line, cells in rows if any(own := [cell.strip() for cell in cells])]


def _split(path: object, lines: Iterable[str], delimiter: str, first: int) -> Iterator[Row]:
    if delimiter == " ":
        for number, line in enumerate(lines, first):
            plain = not ('"' in line or "(" in line or "[" in line)
            yield number, line.split() if plain else [w.strip('"') for w in _WORD.findall(line)]
        return
    reader, number = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), first
    try:
        for cells in reader:
            yield number, cells
            number = first + reader.line_num
    except csv.Error:
        raise ChanfwError(f"{path}, line {number}: a cell has no end. Close its quote.") from None


def rows_of(path: object, lines: Lines, delimiter: str) -> list[Row]:
    """Return the rows that are not blank."""
    whole = (line + "\n" for line in lines.text.split("\n"))
    return _filled(_split(path, whole, delimiter, lines.first))


def _score(lines: list[str], delimiter: str) -> float:
    """Count the numbers that a delimiter brings out. Other cells count slightly against it."""
    cells = (c for line in lines for _, row in _split("", [line], delimiter, 1) for c in row)
    return sum(1 if _SIMPLE.fullmatch(c) or numeral(c) else -0.01 for c in cells if c.strip())


def _numbered(pieces: Iterable[str], first: int) -> Iterator[Lines]:
    """Count the lines, and keep a quoted cell that has line breaks in one piece."""
    held = ""
    for piece in pieces:
        text = held + piece
        if not held and '"' in text and text.count('"') % 2:
            held = text
            continue
        yield Lines(first, text)
        first, held = first + text.count("\n"), ""
    yield Lines(first, held)


def _text_sheet(path: PathLike) -> Sheet:
    pieces, head, rest, count = text_pieces(path, limits.TABLE_BYTES), [], "", 0
    quoted = False
    for piece in pieces:
        for line in re.finditer(r".+\n*|\n+", piece):
            head.append(line[0])
            count, quoted = count + bool(line[0].strip()), quoted ^ line[0].count('"') % 2 == 1
            if count > HEAD * (2 if quoted else 1):
                rest = piece[line.end() :]
                break
        else:
            continue
        break
    first = [line[:1000].rstrip("\n") for line in head if line.strip()]
    present = [each for each in _DELIMITERS if each == " " or any(each in line for line in first)]
    scores = {each: round(_score(first, each), 6) for each in present}
    if max(scores.values()) <= 0:  # no numbers at all: take one that is there
        scores = {each: any(each in line for line in first) for each in present}
    delimiter, text = max(scores, key=scores.__getitem__), "".join(head)
    later = _numbered(itertools.chain([rest], pieces), 1 + text.count("\n"))
    return Sheet(rows_of(path, Lines(1, text), delimiter), later, delimiter)


def _cell_text(value: object) -> str:
    # With an exponent, a number can never be taken for one with a thousands mark.
    return f"{value:.17e}" if isinstance(value, float) else "" if value is None else str(value)


def _counted(path: PathLike, rows: Iterable[tuple[object, ...]]) -> Iterator[Row]:
    count = 0
    for line, row in enumerate(rows, 1):
        if (count := count + len(row) + 1) > _WORKBOOK_CELLS:
            raise ChanfwError(f"{path} has over {_WORKBOOK_CELLS:,} cells. Save it as CSV.")
        yield line, [_cell_text(value) for value in row]


def _workbook(path: PathLike) -> dict[str, Sheet]:
    openpyxl = require("openpyxl", "data")
    with as_path(path).open("rb") as file, damage_reported(path, "workbook"):
        if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > _UNPACKED:
            raise ChanfwError(f"{path} unpacks to over {_UNPACKED >> 20} MiB. Save it as CSV.")
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions, which are not read
            sheets = {}
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()  # the declared size is often wrong
                rows = _counted(path, sheet.iter_rows(values_only=True))
                sheets[sheet.title] = Sheet(_filled(rows))
            return sheets


def read_sheets(path: PathLike) -> dict[str, Sheet]:
    """Return a workbook's sheets by name, or a text file as one sheet with no name."""
    with as_path(path).open("rb") as file:
        start = file.read(4)
    if start == b"\xd0\xcf\x11\xe0":
        raise ChanfwError(f"{path} is an old or encrypted workbook. Save it as .xlsx or CSV.")
    return _workbook(path) if start == b"PK\x03\x04" else {"": _text_sheet(path)}
