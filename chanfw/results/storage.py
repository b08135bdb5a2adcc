"""The file that `Results.save` writes."""

import platform
from typing import Any

import numpy as np
import scipy

from chanfw.base.registry import Registry
from chanfw.io import documents
from chanfw.io.access import PathLike
from chanfw.metrics.tallies import Estimate
from chanfw.results import exports
from chanfw.results.outcome import Answer, Key, Outcome
from chanfw.results.settings import Settings

Record = dict[str, Any]  # the tables of the "scenario", and the "versions" that ran it


def versions(registry: Registry) -> dict[str, str]:
    """Return the versions of all that decides the numbers."""
    tools = {"python": platform.python_version(), "numpy": np.__version__}
    return registry.versions | tools | {"scipy": scipy.__version__}


def write_results(path: PathLike, outcome: Outcome, record: Record) -> None:
    """Write the numbers with their record."""
    content = {
        "settings": outcome.settings.table(),
        "axes": outcome.axes,
        "models": outcome.models,
        "units": outcome.units,
        "rows": outcome.details(),
        "points": [key.point for key in outcome.answers],
        "quantiles": [answer.quantiles for answer in outcome.answers.values()],
        "failures": list(outcome.errors.items()),
    }
    if any(users := [answer.users for answer in outcome.answers.values()]):
        content |= {
            "users": users,
            "served": [answer.served for answer in outcome.answers.values()],
        }
    if outcome.probabilities:
        content["probabilities"] = outcome.probabilities
    documents.write(path, "results", record | content)


def read_results(path: PathLike) -> tuple[Outcome, Record]:
    """Read them back."""
    with documents.reading(path, "results") as content:
        users = (content.get(key, [None] * len(content["rows"])) for key in ("users", "served"))
        rows = zip(content["points"], content["rows"], content["quantiles"], *users, strict=True)
        answers = {
            Key(point, row["model"], row["metric"]): Answer(
                Estimate(
                    float(row["value"]), float(row["stderr"]), row["route"], row["noise_floor"]
                ),
                row["trials"],
                quantiles and tuple(quantiles),
                own and tuple(map(float, own)),
                served and tuple(map(int, served)),
            )
            for point, row, quantiles, own, served in rows
        }
        outcome = Outcome(
            [{name: tuple(values) for name, values in axis.items()} for axis in content["axes"]],
            content["models"],
            content["units"],
            answers,
            dict(content["failures"]),
            Settings(**content["settings"]),
            list(content.get("probabilities", ())),
        )
        exports.table(outcome)  # shows any damage now
        return outcome, {"scenario": content["scenario"], "versions": content["versions"]}
