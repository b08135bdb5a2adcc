"""What a run returns."""

import functools
import html
import platform
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import attrs
import numpy as np

from chanfw.engine.job import Cell, Job
from chanfw.engine.task import Key
from chanfw.errors import ChanfwError, explain, suggest
from chanfw.files.access import PathLike, as_path
from chanfw.formats import documents, exports
from chanfw.formats.codec import Decoder
from chanfw.measuring.tallies import Estimate
from chanfw.registry import Registry, default_registry
from chanfw.results.settings import Settings
from chanfw.sweeps import sweep
from chanfw.values import Array

if TYPE_CHECKING:
    from chanfw.study.scenario import Scenario


@attrs.frozen(eq=False, repr=False)
class Results:
    """The numbers of a study, with its scenario, seed and versions. Print it for a table."""

    _axes: Sequence[sweep.Axis]
    _models: Sequence[str]
    _units: Mapping[str, str]
    _cells: Mapping[Key, Cell]
    _failures: Mapping[int, str]
    _settings: Settings
    _record: Callable[
        [], dict[str, Any]
    ]  # the scenario and versions; looking up names loads plugins
    _rebuild: Callable[[], "Scenario"]

    @classmethod
    def _of(cls, scenario: "Scenario", settings: Settings, jobs: Sequence[Job]) -> "Results":
        scenario = attrs.evolve(scenario, _settings=settings)
        cells = {key: cell for job in jobs for key, cell in job.cells.items()}
        points = sorted({key.point for key in cells})
        order = (
            Key(p, model, metric)
            for p in points
            for model in scenario.models
            for metric in scenario.metrics
        )
        return cls(
            [
                {name: tuple(map(sweep.label, v)) for name, v in axis.items()}
                for axis in scenario._axes
            ],
            list(scenario.models),
            {name: str(getattr(metric, "unit", "")) for name, metric in scenario.metrics.items()},
            {key: cells[key] for key in order if key in cells},
            {point: explain(error) for job in jobs for point, error in job.failures.items()},
            settings,
            functools.partial(_record, scenario, [job.setup for job in jobs]),
            functools.partial(attrs.evolve, scenario),
        )

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One dict for each number: every swept name, "model", "metric", "value" and "stderr"."""
        return [{k: v for k, v in row.items() if k not in exports.DETAILS} for row in self.details]

    @property
    def details(self) -> list[dict[str, Any]]:
        """The rows, each with its "route", "trials" and "noise_floor" as well."""
        points = sweep.points(self._axes)
        names = (*sweep.COLUMNS, *exports.DETAILS)
        return [
            points[key.point]
            | dict(zip(names, (*key[1:], *estimate[:3], trials, estimate[3]), strict=True))
            for key, (estimate, trials, _) in self._cells.items()
        ]

    @property
    def failures(self) -> list[dict[str, Any]]:
        """One dict for each sweep point that failed: every swept name, and "error"."""
        points = sweep.points(self._axes)
        return [points[point] | {"error": error} for point, error in sorted(self._failures.items())]

    @property
    def seed(self) -> int:
        """The seed that repeats this run, also where none was given."""
        return self._settings.seed or 0

    @property
    def versions(self) -> dict[str, str]:
        """The versions of Python, chanfw, its plugins, NumPy and SciPy that made the numbers."""
        return dict(self._record()["versions"])

    @property
    def scenario(self) -> "Scenario":
        """The scenario, whose `run()` repeats this run. After `load` it needs its plugins."""
        return self._rebuild()

    def value(self, model: str | None = None, metric: str | None = None) -> Any:
        """Return values as an array over the sweep's axes, or a float if there is no sweep.

        A name may be left out where there is only one. Failed points are NaN.
        """
        return _unwrapped(self._grid(model, metric, 0))

    def stderr(self, model: str | None = None, metric: str | None = None) -> Any:
        """Return the standard errors of `value`."""
        return _unwrapped(self._grid(model, metric, 1))

    def _choose(self, kind: str, name: str | None) -> str:
        known = list(self._models if kind == "model" else self._units)
        if name in known or (name is None and len(known) == 1):
            return known[0] if name is None else name
        raise ChanfwError(f"{kind} is {name!r}. Name one. {suggest(name or '', known)}")

    def _grid(self, model: str | None, metric: str | None, part: int) -> Array:
        names = self._choose("model", model), self._choose("metric", metric)
        grid = np.full([sweep.length(axis) for axis in self._axes], np.nan)
        for point in range(grid.size):
            if cell := self._cells.get(Key(point, *names)):
                grid.flat[point] = cell.estimate[part]
        return grid

    def __repr__(self) -> str:
        return exports.table(self)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(exports.table(self))}</pre>"

    def to_pandas(self) -> Any:
        """Return `details` as a DataFrame."""
        return exports.data_frame(self)

    def to_xarray(self) -> Any:
        """Return a Dataset of value and stderr over the sweep's axes, model and metric."""
        return exports.dataset(self)

    def to_csv(self, path: PathLike, *, details: bool = False) -> None:
        """Write `rows`, or `details`, under one header line."""
        exports.write_csv(path, self, details)

    def to_json(self, path: PathLike) -> None:
        """Write `details` as a plain JSON list."""
        exports.write_json(path, self)

    def to_mat(self, path: PathLike) -> None:
        """Write each column of `details` as a MATLAB variable."""
        exports.write_mat(path, self)

    def save(self, path: PathLike) -> None:
        """Write everything as JSON for `load`. A path in .csv or .mat gets that export instead."""
        export = {".csv": self.to_csv, ".mat": self.to_mat}.get(as_path(path).suffix.lower())
        if export:
            export(path)
            return
        content = {
            "settings": attrs.asdict(self._settings),
            "axes": self._axes,
            "models": self._models,
            "units": self._units,
            "rows": self.details,
            "points": [key.point for key in self._cells],
            "quantiles": [cell.quantiles for cell in self._cells.values()],
            "failures": list(self._failures.items()),
        }
        documents.write(path, "results", self._record() | content)

    @classmethod
    def load(cls, path: PathLike, *, registry: Registry | None = None) -> "Results":
        """Read what `save` wrote. No plugin is needed for that."""
        with documents.reading(path, "results") as content:
            cells = {
                Key(point, row["model"], row["metric"]): Cell(
                    Estimate(
                        float(row["value"]), float(row["stderr"]), row["route"], row["noise_floor"]
                    ),
                    row["trials"],
                    quantiles and tuple(quantiles),
                )
                for point, row, quantiles in zip(
                    content["points"], content["rows"], content["quantiles"], strict=True
                )
            }
            results = cls(
                [
                    {name: tuple(values) for name, values in axis.items()}
                    for axis in content["axes"]
                ],
                content["models"],
                content["units"],
                cells,
                dict(content["failures"]),
                Settings(**content["settings"]),
                functools.partial(dict, scenario=content["scenario"], versions=content["versions"]),
                functools.partial(_rebuild, content["scenario"], registry),
            )
            repr(results)  # shows any damage now
            return results

    def plot(
        self,
        path: PathLike | None = None,
        *,
        metric: str | None = None,
        x: str | None = None,
        ax: Any = None,
    ) -> Any:
        """Plot each metric against the swept name `x`, with 95% bands, and return the figure."""
        from chanfw.plots import results as plots

        return plots.lines(self, path, metric, x, ax)

    def plot_heatmap(
        self,
        path: PathLike | None = None,
        *,
        model: str | None = None,
        metric: str | None = None,
        ax: Any = None,
    ) -> Any:
        """Plot one model's metric over a sweep of two axes, and return the figure."""
        from chanfw.plots import results as plots

        return plots.heatmap(self, path, model, metric, ax)

    def plot_cdf(
        self, path: PathLike | None = None, *, metric: str | None = None, ax: Any = None
    ) -> Any:
        """Plot the distribution of a metric's first 16,384 trials, and return the figure."""
        from chanfw.plots import results as plots

        return plots.cdf(self, path, metric, ax)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. `results` has the numbers that were finished."""

    def __init__(self, results: Results) -> None:
        super().__init__(
            f"{len(results._cells)} values were finished. They are in this exception's results "
            "(at a prompt: sys.last_value.results)."
        )
        self.results = results


def _unwrapped(grid: Array) -> Any:
    return grid if grid.ndim else float(grid)


def _record(scenario: "Scenario", setups: Sequence[sweep.Setup]) -> dict[str, Any]:
    import scipy

    from chanfw.formats.scenarios import to_table

    registry = scenario._registry or default_registry()
    tools = {
        "python": platform.python_version(),
        "numpy": np.__version__,
        "scipy": scipy.__version__,
    }
    return {"versions": registry.versions | tools, "scenario": to_table(scenario, setups, registry)}


def _rebuild(table: dict[str, Any], registry: Registry | None) -> "Scenario":
    from chanfw.formats.scenarios import from_table

    return from_table(table, Decoder(registry or default_registry(), Path()))
