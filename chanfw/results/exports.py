"""Results as text, and in other tools' forms."""

import json
import math
import re
from typing import Any

import numpy as np

from chanfw.base import require
from chanfw.base.errors import printable
from chanfw.io import matfile
from chanfw.io.access import PathLike, atomic
from chanfw.io.rows import aligned, write_rows
from chanfw.results.axes import COLUMNS, describe, short
from chanfw.results.outcome import DETAILS, Outcome


def _number(row: dict[str, Any]) -> str:
    value, stderr, route = row["value"], row["stderr"], row["route"]
    if route in ("upper bound", "lower bound"):
        return f"< {value:.2g}" if route == "upper bound" else f"> 1 - {1 - value:.2g}"
    if 1e-9 * abs(value) < stderr < math.inf:
        places = max(0, 1 - math.floor(math.log10(stderr)))
        text = f"{value:.{places}f} ± {stderr:.{places}f}"
        if places > 8 and abs(value) < 1e-4:
            digits = max(0, places + math.floor(math.log10(abs(value) or stderr)))
            text = f"{value:.{digits}e} ± {stderr:.1e}"
    else:
        rounding = abs(value) < 1e-14 and route != "monte-carlo"
        text = f"{0 if rounding else value:.5g}" + " ± inf" * (stderr == math.inf)
    if route != "monte-carlo":
        return f"{text} ({route})"
    return text if row["noise_floor"] is None else f"{text} (noise floor {row['noise_floor']:.2g})"


def table(results: Outcome) -> str:
    """Return a line for each point and model, with a column for each metric."""
    swept = results.swept
    titles = [f"{name} ({unit})" if unit else name for name, unit in results.units.items()]
    lines: dict[tuple[int, str], list[str]] = {}
    column = {name: len(swept) + 1 + index for index, name in enumerate(results.units)}
    for key, row in zip(results.answers, results.details(), strict=True):
        start = [*(short(row[name]) for name in swept), key.model, *[""] * len(titles)]
        lines.setdefault(key[:2], start)[column[key.metric]] = _number(row)
    counts = sorted({answer.trials for answer in results.answers.values()} - {0})
    notes = []
    drops = f" over {results.settings.drops:,} drops" if results.settings.drops else ""
    if counts or drops:
        trials = " to ".join(dict.fromkeys(f"{count:,}" for count in counts[:1] + counts[-1:]))
        seed = results.settings.seed or 0
        notes.append(f"± is one standard error; {trials or 'no'} trials{drops}; seed {seed}")
    for failure in results.failures():
        error = failure.pop("error")
        notes.append(f"Failed at {describe(failure)}: {error}")
    return "\n".join(
        [aligned([[*swept, "model", *titles], *lines.values()]), *map(printable, notes)]
    )


def _columns(results: Outcome, details: bool = True) -> list[str]:
    return [*results.swept, *COLUMNS, *(DETAILS if details else ())]


def data_frame(results: Outcome) -> Any:
    """Return a pandas DataFrame."""
    return require("pandas", "data").DataFrame(results.details(), columns=_columns(results))


def dataset(results: Outcome) -> Any:
    """Return an xarray Dataset. Tied names are coordinates along the first of them."""
    xarray = require("xarray", "data")
    models, metrics = list(results.models), list(results.units)
    dims = [*(next(iter(axis)) for axis in results.axes), "model", "metric"]
    coords = {
        name: (next(iter(axis)), list(v)) for axis in results.axes for name, v in axis.items()
    }
    coords |= {"model": ("model", models), "metric": ("metric", metrics)}
    coords["unit"] = ("metric", list(results.units.values()))
    grids = {
        name: np.stack(
            [np.stack([results.grid(a, b, part) for b in metrics], -1) for a in models], -2
        )
        for part, name in enumerate(("value", "stderr"))
    }
    return xarray.Dataset(
        {k: (dims, grid) for k, grid in grids.items()},
        coords,
        {"seed": str(results.settings.seed or 0)},
    )


def write_csv(path: PathLike, results: Outcome, details: bool) -> None:
    """Write UTF-8 CSV."""
    columns = _columns(results, details)
    write_rows(path, [columns, *([row[name] for name in columns] for row in results.details())])


def write_json(path: PathLike, results: Outcome) -> None:
    """Write strict JSON, where an infinite number becomes null."""
    rows = [
        {k: None if isinstance(v, float) and not math.isfinite(v) else v for k, v in row.items()}
        for row in results.details()
    ]
    with atomic(path) as file:
        file.write(json.dumps(rows, indent=1).encode())


def write_mat(path: PathLike, results: Outcome) -> None:
    """Write a version 5 MAT-file of column vectors and cell arrays."""
    variables: dict[str, Any] = {}
    rows = results.details()
    for name in reversed(_columns(results)):  # the fixed columns keep their names
        cells = [math.nan if row[name] is None else row[name] for row in rows]
        numeric = not any(isinstance(cell, str) for cell in cells)
        variable = re.sub(r"^(?![A-Za-z])", "x", re.sub(r"\W", "_", name, flags=re.ASCII))[:56]
        while variable in variables:
            variable += "_"
        variables[variable] = np.array(cells, float if numeric else object)
    matfile.write_mat(path, variables)
