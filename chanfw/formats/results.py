"""The file that `Results.save` writes."""

import platform
from typing import Any

import attrs
import numpy as np
import scipy

from chanfw.files.access import PathLike
from chanfw.formats import documents, exports
from chanfw.measuring.tallies import Estimate
from chanfw.registry import Registry
from chanfw.results.outcome import Cell, Key, Outcome
from chanfw.results.settings import Settings

Record = dict[str, Any]  # the tables of the "scenario", and the "versions" that ran it


def versions(registry: Registry) -> dict[str, str]:
    """Return the versions of all that decides the numbers."""
    tools = {"python": platform.python_version(), "numpy": np.__version__}
    return registry.versions | tools | {"scipy": scipy.__version__}


def write_results(path: PathLike, outcome: Outcome, record: Record) -> None:
    """Write the numbers with their record."""
    content = {
        "settings": attrs.asdict(outcome.settings),
        "axes": outcome.axes,
        "models": outcome.models,
        "units": outcome.units,
        "rows": outcome.details(),
        "points": [key.point for key in outcome.cells],
        "quantiles": [cell.quantiles for cell in outcome.cells.values()],
        "failures": list(outcome.errors.items()),
    }
    documents.write(path, "results", record | content)


def read_results(path: PathLike) -> tuple[Outcome, Record]:
    """Read them back."""
    with documents.reading(path, "results") as content:
        rows = zip(content["points"], content["rows"], content["quantiles"], strict=True)
        cells = {
            Key(point, row["model"], row["metric"]): Cell(
                Estimate(
                    float(row["value"]), float(row["stderr"]), row["route"], row["noise_floor"]
                ),
                row["trials"],
                quantiles and tuple(quantiles),
            )
            for point, row, quantiles in rows
        }
        outcome = Outcome(
            [{name: tuple(values) for name, values in axis.items()} for axis in content["axes"]],
            content["models"],
            content["units"],
            cells,
            dict(content["failures"]),
            Settings(**content["settings"]),
        )
        exports.table(outcome)  # shows any damage now
        return outcome, {"scenario": content["scenario"], "versions": content["versions"]}
