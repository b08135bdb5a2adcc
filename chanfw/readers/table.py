"""The one reader of tables, for chanfw and its plugins."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from chanfw import fields
from chanfw.errors import ChanfwError, brief, suggest
from chanfw.files.access import PathLike
from chanfw.readers.headers import Title, is_unit, title_of, unit_of
from chanfw.readers.numerals import decimal_mark, numeral
from chanfw.readers.sheets import Row, Sheet, read_sheets
from chanfw.values import Array

Wanted = Mapping[str, Sequence[str]]
Found = dict[str, tuple[int, Title]]

_PLAIN = re.compile(r"[-+.\deE ]*", re.ASCII)
_SUMMARY = re.compile(r"(grand )?(total|sum|mean|average)s?\b", re.I)
_HIGHEST_HEADER = 200  # rows from the top


class Table:
    """Named columns of numbers, from `read_table`. `"name" in table` tells if one is there."""

    def __init__(self, place: str, rows: list[Row], found: Found, decimal: str | None) -> None:
        self._place, self._rows, self._found, self._decimal = place, rows, found, decimal

    def __contains__(self, name: str) -> bool:
        return name in self._found

    def __len__(self) -> int:
        return len(self._rows)

    def error(self, message: str, row: int | None = None) -> ChanfwError:
        """Return an error that names the file, and the line of a row."""
        line = "" if row is None else f", line {self._rows[row][0]}"
        return ChanfwError(f"{self._place}{line}: {message}")

    def _cells(self, name: str) -> list[str]:
        index = self._found[name][0]
        return [cells[index] if index < len(cells) else "" for _, cells in self._rows]

    def numbers(self, name: str, low: float = -1e300, high: float = 1e300) -> Array:
        """Return a column as it is written, refusing values outside the bounds."""
        cells = self._cells(name)
        try:
            if self._decimal == "," or not _PLAIN.fullmatch(" ".join(cells)):
                raise ValueError
            values = np.array(cells, float)
        except ValueError:
            values = np.array([self._number(name, row, cell) for row, cell in enumerate(cells)])
        for row in np.flatnonzero(~((low <= values) & (values <= high))):
            bounds = [f" {w} {b:g}" for w, b in (("from", low), ("up to", high)) if abs(b) < 1e300]
            raise self.error(
                f"{name} is {cells[row]}. Give a finite number{''.join(bounds)}.", int(row)
            )
        return values

    def _number(self, name: str, row: int, cell: str) -> float:
        if (parts := numeral(cell)) is None:
            raise self.error(
                f"{name} is {brief(cell) if cell else 'missing'}. Give a number, or remove the "
                "row. If the file is cut off, save it again.",
                row,
            )
        if parts.doubtful and "," in cell and self._decimal is None:
            raise self.error(f'{cell} can be read in two ways. Give decimal="," or ".".', row)
        return parts.value(self._decimal or ".")

    def unit(
        self,
        name: str,
        known: Sequence[str],
        argument: str,
        given: str | None,
        default: str | None = None,
    ) -> str:
        """Return which of the `known` units a column has, in lower case.

        It comes from the file, or from the value `given` for the caller's `argument`, or else is
        the `default`. If there is none, or the first two differ, the error names the argument.
        """
        stated = {self._found[name][1].unit}
        if not _PLAIN.fullmatch(" ".join(cells := self._cells(name)).replace(",", "")):
            stated |= {unit_of(parts.unit) for parts in map(numeral, cells) if parts}
        stated -= {""}
        if given is not None:
            chosen = fields.choice(*known).on(
                argument, unit_of(given) if isinstance(given, str) else given
            )
            stated = (stated & {*known}) | {chosen}
        if len(stated) > 1:
            raise self.error(
                f"{name} is said to be in {' and in '.join(sorted(stated))}. Make the file and "
                f"{argument} agree on one."
            )
        unit = stated.pop() if stated else default
        if unit is None or unit not in known:
            choices = " or ".join(f'"{each}"' for each in known)
            what = f"is {unit!r}, which is not known" if unit else "is not stated"
            raise self.error(
                f"the unit of {name} {what}. Give {argument}={choices}, or put it in the header."
            )
        return unit

    def degrees(self, name: str, angle_unit: str | None, *, cyclic: bool = False) -> Array:
        """Return a column of angles. With no unit, values beyond 2π can only be degrees.

        More than two turns are taken for a mistake, unless the column is `cyclic` like a phase.
        """
        turns = 1e6 if cyclic else 2
        values = self.numbers(name, -360 * turns, 360 * turns)
        evident = abs(values).max() > 6.3 or not values.any()
        unit = self.unit(name, ("deg", "rad"), "angle_unit", angle_unit, "deg" if evident else None)
        return (
            values if unit == "deg" else np.degrees(self.numbers(name, -6.3 * turns, 6.3 * turns))
        )

    def elevation_deg(self, name: str, angle_unit: str | None, vertical: str | None) -> Array:
        """Return a column of vertical angles as elevation.

        `vertical` is "elevation" or "zenith". Without it, the column's title decides; a title
        such as "theta" needs values that only one of the two can have.
        """
        values, title = self.degrees(name, angle_unit), self._found[name][1].name
        fitting = {"elevation": abs(values).max() < 90.1, "zenith": abs(values - 90).max() < 90.1}
        vertical = fields.choice(*fitting, optional=True).on("vertical", vertical)
        if vertical is None:
            named = re.search(r"(^z|zen)|(^e|el)", title)
            options = [("zenith", "elevation")[bool(named[2])]] if named else list(fitting)
            options = [option for option in options if fitting[option]]
            if len(options) != 1:
                raise self.error(
                    f"{name} runs from {values.min():g}° to {values.max():g}°. Give "
                    'vertical="elevation" (up from the horizon) or "zenith" (down from the top).'
                )
            vertical = options[0]
        elevation = values if vertical == "elevation" else 90 - values
        for row in np.flatnonzero(abs(elevation) >= 90.1):
            raise self.error(
                f"{name} is {values[row]:g}°, which is no {vertical} angle. Check vertical.",
                int(row),
            )
        return np.asarray(elevation.clip(-90, 90))

    def powers(self, name: str, power_unit: str | None) -> Array:
        """Return a column as linear power. With no unit, values below zero can only be dB."""
        values = self.numbers(name, -math.inf)
        known = ("db", "dbi", "dbd", "linear")
        given_db = isinstance(power_unit, str) and unit_of(power_unit) == "db"
        if given_db and self._found[name][1].unit in known[:3]:
            power_unit = None
        unit = self.unit(name, known, "power_unit", power_unit, "db" if values.min() < 0 else None)
        if unit == "linear":
            return self.numbers(name, 0)
        return np.asarray(
            10 ** ((self.numbers(name, -math.inf, 1000) + 2.15 * (unit == "dbd")) / 10)
        )


def _is_comment(cells: list[str]) -> bool:
    return cells[0].startswith(("#", "%", "!", "//")) and not re.match(r"#[A-Z/0]+[!?]?$", cells[0])


def _is_data(cells: list[str]) -> bool:
    return not _is_comment(cells) and all(numeral(cell) for cell in cells if cell)


def _match(cells: Sequence[str], wanted: Wanted, place: str) -> Found:
    keys = {title_of(name).name: key for key, names in wanted.items() for name in (key, *names)}
    found: Found = {}
    for index, title in enumerate(map(title_of, cells)):
        if (key := keys.get(title.name)) in found:
            raise ChanfwError(
                f"{place}: both {cells[found[key][0]]!r} and {cells[index]!r} could be {key}. "
                'Rename one, or name all columns with columns=[...], and "" for those to skip.'
            )
        if key:
            found[key] = index, title
    return found


def _header(
    rows: list[Row], wanted: Wanted, required: Sequence[str], place: str
) -> tuple[int, Found] | None:
    """Return the row that names the required columns, and all wanted columns in it."""
    for index, (line, cells) in enumerate(rows[:_HIGHEST_HEADER]):
        cells = (
            cells[1:]
            if cells[0] in ("#", "%", "!", "//") and len(cells) > len(rows[-1][1])
            else cells
        )
        names = {title_of(cell).name for cell in cells[:200]}
        if all(names & {title_of(n).name for n in (key, *wanted[key])} for key in required):
            rows[index] = line, cells
            return index, _match(cells, wanted, f"{place}, line {line}")
    return None


def _body(rows: list[Row], found: Found, header: list[str]) -> list[Row]:
    """Leave out comments, rules, repeated headers, and notes or totals at the end."""
    body = [
        (line, cells)
        for line, cells in rows
        if cells != header and not _is_comment(cells) and "".join(cells).strip("-=:`")
    ]
    while body:
        cells = body[-1][1]
        words = next(cell for cell in cells if cell)
        numeric = any(numeral(cells[index]) for index, _ in found.values() if index < len(cells))
        note = not numeric and words[0].isalpha() and sum(map(bool, cells)) < len(found)
        if not (note or _SUMMARY.match(words)):
            break
        body.pop()
    return body


def _without_header(
    rows: list[Row],
    wanted: Wanted,
    required: Sequence[str],
    columns: Sequence[str] | None,
    place: str,
) -> tuple[int, Found]:
    """Return the first row of data and the columns, by the caller's names or in their order."""
    if columns is not None:
        found = _match(columns, wanted, "columns")
        for key in (key for key in required if key not in found):
            raise ChanfwError(f"columns is {brief(columns)}, which lacks {key!r}. Add it.")
        first = min(index for index, _ in found.values())
        starts = (
            i
            for i, (_, cells) in enumerate(rows)
            if len(cells) >= len(columns) and numeral(cells[first]) and not _is_comment(cells)
        )
        return next(starts, len(rows)), found
    start = next(
        (i for i, (_, cells) in enumerate(rows) if _is_data(cells) and sum(map(bool, cells)) > 1),
        None,
    )
    filled = [] if start is None else [i for i, cell in enumerate(rows[start][1]) if cell]
    above = [
        cells
        for _, cells in rows[:start]
        if not _is_comment(cells) and sum(map(bool, cells)) == len(filled)
    ]
    if start is None or above or not len(required) <= len(filled) <= len(wanted) <= 3:
        seen = (above or [rows[0][1]])[-1]
        raise ChanfwError(
            f"{place}: no header names {' and '.join(required)}; there is {brief(seen)}. Add "
            f"one, or name the columns in order, as in columns={list(required)}."
        )
    return start, {key: (index, Title(key, "")) for key, index in zip(wanted, filled, strict=False)}


def _choose_sheet(
    path: PathLike, name: str | None, wanted: Wanted, required: Sequence[str]
) -> tuple[str, Sheet]:
    sheets = {title: sheet for title, sheet in read_sheets(path).items() if sheet.rows}
    if not sheets:
        raise ChanfwError(f"{path} is empty. Check the file name, or save it again.")
    if name is None:
        fitting = [
            title
            for title, sheet in sheets.items()
            if _header(sheet.rows, wanted, required, str(path))
        ]
        if len(titles := fitting or list(sheets)) > 1:
            raise ChanfwError(f"{path} has the sheets {brief(titles)}. Choose one with sheet=.")
        name = titles[0]
    elif name not in sheets:
        raise ChanfwError(f"{path} has no sheet {name!r}. {suggest(name, filter(None, sheets))}")
    return f"{path}, sheet {name!r}" if name else str(path), sheets[name]


def read_table(
    path: PathLike,
    wanted: Wanted,
    required: Sequence[str],
    *,
    columns: Sequence[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Table:
    """Read delimited text or .xlsx, however it was saved.

    `wanted` maps each column's name to its other spellings. If it has at most three, a file with
    no header has them in that order. `columns` replaces the header, `sheet` chooses within a
    workbook, and `decimal` settles numbers such as 1,234.
    """
    columns = (
        None if columns is None else fields.sequence(fields.instance(str)).on("columns", columns)
    )
    decimal = fields.choice(".", ",", optional=True).on("decimal", decimal)
    place, (rows, usual) = _choose_sheet(path, sheet, wanted, required)
    header: list[str] = []
    if columns is None and (named := _header(rows, wanted, required, place)):
        header, start, found = rows[named[0]][1], named[0] + 1, named[1]
        below = rows[start][1] if start < len(rows) else []
        if any(map(is_unit, below)) and not any(map(numeral, below)):  # a row of units
            units = dict(enumerate(map(unit_of, below)))
            found = {
                k: (i, Title(t.name, t.unit or units.get(i, ""))) for k, (i, t) in found.items()
            }
            start += 1
    else:
        start, found = _without_header(rows, wanted, required, columns, place)
    body = _body(rows[start:], found, header)
    if not body:
        raise ChanfwError(f"{place} has no rows of numbers. If it is cut off, save it again.")
    width = len(header or columns or body[0][1])
    for line, cells in (row for row in body if any(row[1][width:])):
        raise ChanfwError(
            f"{place}, line {line}: there are {len(cells)} cells, not {width}. If the numbers "
            "have decimal commas, separate the columns by semicolons."
        )
    used = (cells[i] for _, cells in body[:5000] for i, _ in found.values() if i < len(cells))
    shown = decimal or decimal_mark(used)
    commas = any("," in cell for _, cells in body for cell in cells)
    return Table(place, body, found, shown or (usual if commas else "."))
