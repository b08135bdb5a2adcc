"""The one reader of tables, for chanfw and its plugins: it finds the header and the columns."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from chanfw import fields
from chanfw.base import ChanfwError, brief, suggest
from chanfw.io.access import PathLike
from chanfw.io.numerals import decimal_mark, numeral
from chanfw.io.sheets import HEAD, Row, Sheet, read_sheets
from chanfw.io.table import Named, Table
from chanfw.io.table_body import Shape, data_rows, is_comment, read_body
from chanfw.io.table_headers import is_unit, title_of, unit_of

Wanted = Mapping[str, Sequence[str]]
Required = Sequence[str | tuple[str, ...]]

_USUAL_DECIMAL = {";": ",", ",": "."}


class _Names:
    """The columns that a caller wants, by every spelling."""

    def __init__(self, wanted: Wanted, required: Required) -> None:
        self.wanted = list(wanted)
        self.keys = {title_of(n).name: key for key, names in wanted.items() for n in (key, *names)}
        self.groups = [(each,) if isinstance(each, str) else each for each in required]
        self.required = [group[0] for group in self.groups]

    def lacking(self, cells: Sequence[str]) -> list[str]:
        there = {self.keys.get(title_of(cell).name) for cell in cells[:200]}
        return [group[0] for group in self.groups if there.isdisjoint(group)]

    def match(self, cells: Sequence[str], place: str) -> dict[str, int]:
        found: dict[str, int] = {}
        for index, title in enumerate(map(title_of, cells)):
            if (key := self.keys.get(title.name)) in found:
                raise ChanfwError(
                    f"{place}: both {cells[found[key]]!r} and {cells[index]!r} could be {key}. "
                    'Rename one, or name all columns with columns=[...], and "" for those to skip.'
                )
            if key:
                found[key] = index
        return found

    def header(self, rows: list[Row]) -> tuple[int, list[str]] | None:
        """Return the index and the cells of the row that names the required columns."""
        for index, (_, cells) in enumerate(rows[:HEAD]):
            marked = cells[0] in ("#", "%", "!", "//") and len(cells) > len(rows[-1][1])
            if not self.lacking(cells[marked:]):
                return index, cells[marked:]
        return None


def _with_units(titles: list[str], below: list[str]) -> list[str] | None:
    """Return the titles with the row below them, if that holds units."""
    if not any(map(is_unit, below)) or any(map(numeral, below)):
        return None
    units = dict(enumerate(cell.strip("()[]") for cell in below))
    return [
        f"{title} ({units[i]})"
        if title and unit_of(units.get(i, "")) and not _has_unit(title)
        else title
        for i, title in enumerate(titles)
    ]


def _with_settings(titles: list[str], below: list[str]) -> list[str] | None:
    """Return the titles with the row below, if it has settings like Phi='0deg' for the last."""
    groups: list[dict[str, str]] = []
    for cell in " ".join(below).split():
        if not (setting := re.fullmatch(r"([\w$]+)='[^']*'", cell)):
            return None
        if not groups or setting[1] in groups[-1]:
            groups.append({})
        groups[-1][setting[1]] = cell
    if not 0 < len(groups) < len(titles):
        return None
    last = zip(titles[-len(groups) :], groups, strict=True)
    return titles[: -len(groups)] + [f"{t} - {' '.join(own.values())}" for t, own in last]


def _has_unit(title: str) -> bool:
    return is_unit(title_of(title).unit)


def _by_given_names(
    rows: list[Row], names: _Names, columns: Sequence[str]
) -> tuple[int, list[str]]:
    """Return the first row of data, and the caller's titles with the units of the file's own."""
    for key in names.lacking(columns):
        raise ChanfwError(f"columns is {brief(columns)}, which lacks {key!r}. Add it.")
    used = names.match(columns, "columns").values()
    starts = (
        i
        for i, (_, cells) in enumerate(rows)
        if len(cells) >= len(columns)
        and any(numeral(cells[j]) for j in used)
        and not is_comment(cells)
    )
    start, titles = next(starts, len(rows)), list(columns)
    for _, cells in rows[max(0, start - 2) : start][::-1]:
        if len(cells) == len(titles):
            units = [cell if is_unit(cell) else title_of(cell).written for cell in cells]
            titles = _with_units(titles, [u if is_unit(u) else "" for u in units]) or titles
    return start, titles


def _in_order(rows: list[Row], names: _Names, place: str) -> tuple[int, list[str]]:
    """Return the first row of a table with no header, and the wanted names as its titles."""

    def is_data(cells: list[str]) -> bool:
        return sum(map(bool, cells)) > 1 and all(numeral(cell) for cell in cells if cell)

    start = next((i for i, (_, cells) in enumerate(rows) if is_data(cells)), None)
    count = 0 if start is None else sum(map(bool, rows[start][1]))
    above = [c for _, c in rows[:start] if not is_comment(c) and sum(map(bool, c)) == count]
    if start is None or above or not len(names.required) <= count <= len(names.wanted) <= 3:
        line, seen = next(row for row in rows if row[1] is (above or [rows[0][1]])[-1])
        raise ChanfwError(
            f"{place}, line {line}: no header names {' and '.join(names.required)}; there is "
            f"{brief(seen)}. Add one, or name the columns in order, as in columns={names.required}."
        )
    keys = iter(names.wanted)
    return start, [next(keys) if cell else "" for cell in rows[start][1]]


def _choose_sheet(path: PathLike, name: str | None, names: _Names) -> tuple[str, Sheet]:
    sheets = {title: sheet for title, sheet in read_sheets(path).items() if sheet.rows}
    if not sheets:
        raise ChanfwError(f"{path} is empty. Check the file name, or save it again.")
    if name is None:
        fitting = [t for t, sheet in sheets.items() if len(sheets) > 1 and names.header(sheet.rows)]
        if len(titles := fitting or list(sheets)) > 1:
            raise ChanfwError(f"{path} has the sheets {brief(titles)}. Choose one with sheet=.")
        name = titles[0]
    elif name not in sheets:
        raise ChanfwError(f"{path} has no sheet {name!r}. {suggest(name, filter(None, sheets))}")
    return f"{path}, sheet {name!r}" if name else str(path), sheets[name]


def _decimal(rows: list[Row], used: Sequence[int], delimiter: str) -> str | None:
    """Return the mark that the first rows show, or that their kind of file has, if any."""
    if not any("," in cell for _, cells in rows for cell in cells):
        return "." if delimiter == "," else None
    shown = decimal_mark(cells[i] for _, cells in rows for i in used if i < len(cells))
    shown = shown or decimal_mark(cell for _, cells in rows for cell in cells[:20])
    return shown or _USUAL_DECIMAL.get(delimiter)


def read_table(
    path: PathLike,
    wanted: Wanted,
    required: Required,
    *,
    columns: Sequence[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Table:
    """Read delimited text or .xlsx, however it was saved.

    `wanted` maps each column's name to its other spellings. If it has at most three, a file with
    no header has them in that order. Of a tuple in `required`, one name is enough. `columns`
    replaces the header's names, `sheet` chooses within a workbook, and `decimal` settles numbers
    such as 1,234.
    """
    if columns is not None:
        columns = fields.sequence(fields.instance(str)).on("columns", columns)
    decimal = fields.choice(".", ",", optional=True).on("decimal", decimal)
    names, header = _Names(wanted, required), []
    place, content = _choose_sheet(path, sheet, names)
    rows, where = content.rows, place
    if columns is not None:
        start, titles = _by_given_names(rows, names, columns)
    elif named := names.header(rows):
        start, titles = named[0] + 1, named[1]
        header, where = rows[named[0]][1], f"{place}, line {rows[named[0]][0]}"
        if start < len(rows) and (with_units := _with_units(titles, rows[start][1])):
            start, titles = start + 1, with_units
        for index, (_, cells) in enumerate(rows[start : start + 2], start + 1):
            if not any(map(numeral, rows[start][1])) and (more := _with_settings(titles, cells)):
                start, titles = index, more
                break
    else:
        start, titles = _in_order(rows, names, place)
    found, first = names.match(titles, where), data_rows(rows[start:], header)
    mark = decimal or _decimal(first[:5000], list(found.values()), content.delimiter)
    lines, body = read_body(place, first, content, Shape(header, len(titles), found.values(), mark))
    others = []
    for index in sorted(set(range(len(titles))) - set(found.values())):
        if name := titles[index]:
            others.append(name := f"{name} #{index + 1}" if name in found else name)
            found[name] = index
    named_columns = {k: Named(titles[i], title_of(titles[i]), body[i]) for k, i in found.items()}
    return Table(place, lines, named_columns, others, mark)
