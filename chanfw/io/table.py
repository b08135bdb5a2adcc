"""A table's columns as numbers in their units."""

from __future__ import annotations

import contextlib
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from chanfw import fields
from chanfw.base import Array, ChanfwError, brief
from chanfw.io.numerals import numeral
from chanfw.io.table_body import Column
from chanfw.io.table_headers import Title, unit_of

GAP = re.compile(r"|[-+]?nan(\(\w*\))?|n/?a|#n/a|null|none|[-–—]+|-?1\.#(ind|qnan)0*", re.I)


class Named(NamedTuple):
    """A column, with its title as written and taken apart."""

    text: str
    title: Title
    column: Column


class Table:
    """Named columns of numbers, from `read_table`. `"name" in table` tells if one is there."""

    def __init__(
        self,
        place: str,
        lines: Array,
        columns: dict[str, Named],
        others: Sequence[str],
        decimal: str | None,
    ) -> None:
        self._place, self._lines, self._columns, self._decimal = place, lines, columns, decimal
        self.others = tuple(others)
        """The titles of the columns that were not asked for. They serve as names too."""

    def __contains__(self, name: str) -> bool:
        return name in self._columns

    def __len__(self) -> int:
        return len(self._lines)

    def error(self, message: str, row: int | None = None) -> ChanfwError:
        """Return an error that names the file, and the line of a row."""
        line = "" if row is None else f", line {self._lines[row]}"
        return ChanfwError(f"{self._place}{line}: {message}")

    def title(self, name: str) -> str:
        """Return a column's title as it is written, with its cell of a row of units."""
        return self._columns[name].text

    def take(self, rows: ArrayLike) -> Table:
        """Return some rows, given by a mask or by their indices, in the file's order."""
        kept = np.sort(np.arange(len(self))[np.asarray(rows)])
        columns = {k: c._replace(column=c.column.take(kept)) for k, c in self._columns.items()}
        return Table(self._place, self._lines[kept], columns, self.others, self._decimal)

    def labels(self, name: str) -> tuple[list[str], Array]:
        """Return a column's distinct numbers or words, in rising order, and each row's index."""
        values, rows, texts = self._columns[name].column
        words: dict[str, int] = {}
        numbers, index = values.copy(), np.array([words.setdefault(t, len(words)) for t in texts])
        if len(rows):
            read = [p.value(self._decimal or ".") if (p := numeral(t)) else np.nan for t in words]
            numbers[rows] = np.array(read)[index]
        distinct, codes = np.unique(numbers, return_inverse=True)
        found = [f"{number:.12g}" for number in distinct]
        if len(rows) and np.isnan(distinct[-1]):
            worded = (text for text, number in zip(words, read, strict=True) if np.isnan(number))
            ordered = sorted(worded, key=lambda t: re.sub(r"\d+", lambda n: n[0].zfill(20), t))
            places = {text: len(found) - 1 + place for place, text in enumerate(ordered)}
            own = np.array([places.get(text, -1) for text in words])[index]
            codes[rows[own >= 0]] = own[own >= 0]
            found[-1:] = ordered
        return found, codes

    def numbers(
        self, name: str, low: float = -1e300, high: float = 1e300, *, gaps: bool = False
    ) -> Array:
        """Return a column as it is written, refusing values outside the bounds.

        With `gaps`, a cell that is empty or says NaN or n/a gives NaN.
        """
        values, rows, texts = self._columns[name].column
        values, known = values.copy(), dict[str, float]()
        for row, text in zip(rows.tolist(), texts, strict=True):
            if text not in known:
                known[text] = self._number(name, row, text, gaps)
            values[row] = known[text]
        wrong = (values < low) | (values > high) if gaps else ~((low <= values) & (values <= high))
        for row in np.flatnonzero(wrong):
            shown = next(iter(texts[rows == row]), f"{values[row]:.12g}")
            bounds = [f" {w} {b:g}" for w, b in (("from", low), ("up to", high)) if abs(b) < 1e300]
            raise self.error(f"{name} is {shown}. Give a finite number{''.join(bounds)}.", int(row))
        return values

    def _number(self, name: str, row: int, cell: str, gaps: bool) -> float:
        if self._decimal != "," and cell[-1:].isdigit() and "_" not in cell:
            with contextlib.suppress(ValueError):
                return float(cell)
        if (parts := numeral(cell)) is None:
            if gaps and GAP.fullmatch(cell):
                return math.nan
            raise self.error(
                f"{name} is {brief(cell) if cell else 'missing'}. Give a number, or remove the "
                "row. If the file is cut off, save it again.",
                row,
            )
        if parts.doubtful and "," in cell and self._decimal is None:
            raise self.error(f'{cell} can be read in two ways. Give decimal="," or ".".', row)
        return parts.value(self._decimal or ".")

    def stated_units(self, name: str) -> set[str]:
        """Return what a column's title and cells give as its unit, in the usual spellings."""
        _, title, column = self._columns[name]
        worded = (text for text in set(column.texts) if not text[-1:].isdigit())
        return {title.unit, *(unit_of(p.unit) for p in map(numeral, worded) if p)} - {""}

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
        stated = self.stated_units(name)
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

    def degrees(
        self, name: str, angle_unit: str | None, *, cyclic: bool = False, gaps: bool = False
    ) -> Array:
        """Return a column of angles. With no unit, values beyond 2π can only be degrees.

        More than two turns are taken for a mistake, unless the column is `cyclic` like a phase.
        A stated unit holds against `angle_unit` if that may be meant for another column.
        """
        turns = 1e6 if cyclic else 2
        values = self.numbers(name, -360 * turns, 360 * turns, gaps=gaps)
        evident = (abs(values) > 6.3).any() or not (abs(values) > 0).any()
        bare = (self.stated_units(other) == set() for other in self._columns if other != name)
        if angle_unit and self.stated_units(name) & {"deg", "rad"} and (cyclic or any(bare)):
            angle_unit = None
        unit = self.unit(name, ("deg", "rad"), "angle_unit", angle_unit, "deg" if evident else None)
        if unit == "deg":
            return values
        return np.asarray(np.degrees(self.numbers(name, -6.3 * turns, 6.3 * turns, gaps=gaps)))

    def elevation_deg(self, name: str, angle_unit: str | None, vertical: str | None) -> Array:
        """Return a column of vertical angles as elevation.

        `vertical` is "elevation" or "zenith". Without it, the column's title decides; a title
        such as "theta" needs values that only one of the two can have.
        """
        values, title = self.degrees(name, angle_unit), self._columns[name].title.name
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
        if given_db and self._columns[name].title.unit in known[:3]:
            power_unit = None
        unit = self.unit(name, known, "power_unit", power_unit, "db" if values.min() < 0 else None)
        if unit == "linear":
            return self.numbers(name, 0)
        return np.asarray(
            10 ** ((self.numbers(name, -math.inf, 1000) + 2.15 * (unit == "dbd")) / 10)
        )
