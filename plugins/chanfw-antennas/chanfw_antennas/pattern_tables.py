"""Patterns from CSV and .xlsx tables."""

import os
from collections.abc import Sequence

import numpy as np

import chanfw as cf
from chanfw_antennas.tabulated import TabulatedPattern

_WANTED = {
    "azimuth": ("az", "phi", "φ", "angle"),
    "gain": ("power", "level", "magnitude", "mag", "realized gain", "realised gain", "directivity"),
    "phase": (),
    "elevation": ("el", "elev", "zenith", "theta", "θ"),
    "element": ("port", "antenna"),
}


def _pattern(
    table: cf.Table,
    rows: np.ndarray,
    azimuth: np.ndarray,
    elevation: np.ndarray,
    values: np.ndarray,
) -> TabulatedPattern:
    (across, column), (up, row) = (
        np.unique(a[rows].round(9), return_inverse=True) for a in (azimuth, elevation)
    )
    cells, first, index = np.unique(column * len(up) + row, return_index=True, return_inverse=True)
    for clash in rows[values[rows] != values[rows][first][index]]:
        raise table.error(
            "this direction has a second, different value. Give each once.", int(clash)
        )
    if len(cells) < len(across) * len(up):
        gap = int(np.flatnonzero(np.append(cells, -1) != np.arange(len(cells) + 1))[0])
        raise table.error(
            f"there is no row for azimuth {across[gap // len(up)]:g}° at elevation "
            f"{up[gap % len(up)]:g}°. Give a full grid; if the file is cut off, save it again.",
            int(rows[-1]),
        )
    grid = values[rows][first].reshape(len(across), len(up))
    return (
        TabulatedPattern(across, grid, up) if len(up) > 1 else TabulatedPattern(across, grid[:, 0])
    )


def read_patterns(
    path: str | os.PathLike[str],
    *,
    angle_unit: str | None = None,
    power_unit: str | None = None,
    vertical: str | None = None,
    columns: Sequence[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> list[TabulatedPattern]:
    """Read a table of azimuth and gain, and optionally phase, elevation and element.

    There is one pattern for each element number, in rising order. A linear gain is one of power.
    The options are those of `chanfw.read_paths`.
    """
    table = cf.read_table(
        path, _WANTED, ("azimuth", "gain"), columns=columns, sheet=sheet, decimal=decimal
    )
    azimuth, zeros = table.degrees("azimuth", angle_unit), np.zeros(len(table))
    elevation = (
        table.elevation_deg("elevation", angle_unit, vertical) if "elevation" in table else zeros
    )
    values = np.sqrt(table.powers("gain", power_unit)).astype(complex)
    if "phase" in table:
        values *= np.exp(1j * np.radians(table.degrees("phase", angle_unit, cyclic=True)))
    elements = table.numbers("element") if "element" in table else zeros
    order = np.argsort(elements, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(elements[order])) + 1)
    return [_pattern(table, rows, azimuth, elevation, values) for rows in groups]


@cf.fields.checked_keywords
def read_pattern(
    path: str | os.PathLike[str],
    index: int | None = None,
    *,
    angle_unit: str | None = None,
    power_unit: str | None = None,
    vertical: str | None = None,
    columns: Sequence[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> TabulatedPattern:
    """Read one pattern from a table. `index`, from 0, chooses among several elements."""
    patterns = read_patterns(
        path,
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
