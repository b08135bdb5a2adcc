"""Patterns from the files of solvers and chambers."""

from __future__ import annotations

import math
import os
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from typing import Any

import chanfw as cf
from chanfw_antennas.far_fields import cst, feko, hfss, tables
from chanfw_antennas.far_fields.elements import Element, element_of
from chanfw_antennas.far_fields.series import Series, gain_of_field
from chanfw_antennas.far_fields.titles import COMPONENTS, GAINS
from chanfw_antennas.tabulated import TabulatedPattern

Path = str | os.PathLike[str]

_QUANTITY = cf.fields.choice(*GAINS, "field", optional=True)
_COMPONENT = cf.fields.choice(*COMPONENTS, optional=True)


def _format(path: Path) -> str:
    """Tell a file's format by its first words, or by its ending where it has none."""
    if not isinstance(path, str | os.PathLike):
        raise cf.ChanfwError(f"path is {path!r}. Give the name of a file, or a list of them.")
    with open(os.path.expanduser(path), "rb") as file:
        start = re.sub(rb"[^a-z#]", b"", file.read(800).lower())
    if start.startswith(b"cstfarfieldsource"):
        return "cst"
    if start.startswith(b"##filetype"):
        return "feko"
    return {".ffs": "cst", ".ffe": "feko", ".ffd": "hfss"}.get(
        os.path.splitext(path)[1].lower(), ""
    )


def _series(
    path: Path, frequency_hz: float | None, quantity: str | None, options: tables.Options
) -> list[Series]:
    if not (name := _format(path)):
        return tables.read_series(path, frequency_hz, options)
    for option in (key for key, value in options._asdict().items() if value is not None):
        raise cf.ChanfwError(f"{path} is no table, and states its own layout. Leave {option} out.")
    if name == "cst":
        return cst.read_series(path, frequency_hz, quantity)
    return (feko.read_series if name == "feko" else hfss.read_series)(path, frequency_hz)


def _by_element(files: Sequence[list[Series]]) -> list[list[Series]]:
    """Group the series. Where a file repeats another's quantity, it has the next element."""
    seen: Counter[object] = Counter()
    groups: dict[tuple[int, int], list[Series]] = {}
    for series in files:
        names = {name: index for index, name in enumerate(dict.fromkeys(s.element for s in series))}
        turn = max(seen[each.quantity] for each in series)
        for each in series:
            groups.setdefault((turn, names[each.element]), []).append(each)
            seen[each.quantity] = turn + 1
    return [groups[key] for key in sorted(groups)]


def _factor(place: str, elements: list[Element], power_w: float | None) -> float:
    """Return the one factor that turns all fields in volts into roots of gains."""
    fields = [element for element in elements if element.kind == "field"]
    if power_w is None:
        level = sum(element.unit_gain for element in fields)
        return math.sqrt(len(fields) / level) if level > 1e-200 else 1
    if not fields:
        raise cf.ChanfwError(f"{place} has gains, not fields in volts. Leave power_w out.")
    return gain_of_field(power_w)


def _warn(place: str, elements: list[Element]) -> None:
    notes = [note for element in elements for note in element.notes]
    if gaps := sum(element.gaps for element in elements):
        notes.append(f"{gaps:,} readings are missing, and were bridged from their neighbours.")
    if len(kinds := list(dict.fromkeys(e.polarisation for e in elements if e.polarisation))) > 1:
        notes.append(
            f"the elements have the polarisations {' and '.join(kinds)}, which patterns do not "
            "hold. Give the array slant_deg, or choose one with component=."
        )
    for note in dict.fromkeys(notes):
        warnings.warn(f"{place}: {note}", cf.ChanfwWarning, stacklevel=4)


def _pattern(element: Element, factor: float) -> TabulatedPattern:
    across, up, amplitudes = element[:3]
    amplitudes = amplitudes * factor if element.kind == "field" else amplitudes
    if len(up) > 1:
        return TabulatedPattern(across, amplitudes, up)
    return TabulatedPattern(across, amplitudes[:, 0])


@cf.fields.checked_keywords
def read_patterns(
    path: Path | Sequence[Path],
    *,
    frequency_hz: float | None = None,
    quantity: str | None = None,
    component: str | None = None,
    power_w: float | None = None,
    angle_unit: str | None = None,
    power_unit: str | None = None,
    vertical: str | None = None,
    columns: Sequence[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> list[TabulatedPattern]:
    """Read a pattern for each element of a table, or of a .ffs, .ffe or .ffd file.

    A list of files may hold an element each, or the magnitudes and the phases. A pattern has the
    total gain, and the phase of the polarisation that carries the power; a `component` such as
    "theta" takes that one alone. `quantity` is "gain", "realized gain", "directivity", "power" or
    "field". Fields in volts become gains by the input `power_w`. Without it they are scaled to
    a mean gain of 1, or to a peak of 1 if they do not cover the sphere. The other options are
    those of `chanfw.read_paths`.
    """
    frequency_hz = cf.fields.real(above=0, optional=True).on("frequency_hz", frequency_hz)
    power_w = cf.fields.real(1e-30, optional=True).on("power_w", power_w)
    quantity, component = _QUANTITY.on("quantity", quantity), _COMPONENT.on("component", component)
    paths: list[Any] = list(path) if isinstance(path, list | tuple) and path else [path]
    power_unit = cf.fields.instance(str, optional=True).on("power_unit", power_unit)
    options = tables.Options(angle_unit, power_unit, vertical, columns, sheet, decimal)
    files = [_series(each, frequency_hz, quantity, options) for each in paths]
    place = " and ".join(map(str, paths[:2])) + " and others" * (len(paths) > 2)
    if not all(files):
        raise cf.ChanfwError(f"{place}: there is no gain and no field. Export the file again.")
    elements = [element_of(own, quantity, component) for own in _by_element(files)]
    factor = _factor(place, elements, power_w)
    _warn(place, elements)
    return [_pattern(element, factor) for element in elements]


@cf.fields.checked_keywords
def read_pattern(
    path: Path | Sequence[Path],
    index: int | None = None,
    *,
    frequency_hz: float | None = None,
    quantity: str | None = None,
    component: str | None = None,
    power_w: float | None = None,
    angle_unit: str | None = None,
    power_unit: str | None = None,
    vertical: str | None = None,
    columns: Sequence[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> TabulatedPattern:
    """Read one pattern, as `read_patterns` does. `index`, from 0, chooses among elements."""
    patterns = read_patterns(
        path,
        frequency_hz=frequency_hz,
        quantity=quantity,
        component=component,
        power_w=power_w,
        angle_unit=angle_unit,
        power_unit=power_unit,
        vertical=vertical,
        columns=columns,
        sheet=sheet,
        decimal=decimal,
    )
    if index is None and len(patterns) > 1:
        raise cf.ChanfwError(
            f"{path} has {len(patterns)} elements. Give index=, or use read_patterns."
        )
    return patterns[int(cf.fields.integer(0, len(patterns) - 1).on("index", index or 0))]
