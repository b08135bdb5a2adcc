"""A `Scenario` and its `Results`, each of which gives the other."""

from __future__ import annotations

import functools
import html
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, NoReturn, Self

import attrs
import numpy as np
from numpy.typing import DTypeLike
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, ChanfwError, brief, explain, located, suggest, warn
from chanfw.base.registry import Registry, default_registry
from chanfw.generators.generator import ChannelGenerator
from chanfw.io.access import PathLike, as_path
from chanfw.io.codec import Decoder
from chanfw.link.grid import LinkGrid
from chanfw.link.link import Link
from chanfw.metrics.base import Metric
from chanfw.metrics.tallies import HEAVY_TAILED, Z95
from chanfw.numerics import streams
from chanfw.numerics.streams import Seed
from chanfw.plots import results as plots
from chanfw.results import exports
from chanfw.results.axes import Axis, describe, label, length, points
from chanfw.results.outcome import DETAILS, Answer, Key, Outcome
from chanfw.results.settings import Settings
from chanfw.results.storage import Record, read_results, versions, write_results
from chanfw.study.checkpoint import Checkpoint, saved_seed
from chanfw.study.job import Job
from chanfw.study.pooling import answers_of, failures_of
from chanfw.study.scenario_files import from_table, read_scenario, to_table
from chanfw.study.scheduler import run_jobs
from chanfw.study.setups import Resolver, Setup
from chanfw.study.sweeps import add_axes
from chanfw.study.swept_names import Source


class _Fixed(dict[str, Any]):
    """A dict that refuses changes, and unlike a mapping proxy can be pickled."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("A Scenario cannot be changed. Its methods return new ones.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    @override
    def __reduce__(self) -> Any:
        return _Fixed, (dict(self),)


def _named(kind: type) -> fields.Check:
    one = fields.instance(kind)
    return fields.Check(
        lambda name, group: _Fixed(
            {k: one.on(f"{name.partition('.')[2]}.{k}", v) for k, v in group.items()}
        )
    )


def _link(name: str, value: Any) -> Any:
    if isinstance(value, Link | LinkGrid) or (callable(value) and not isinstance(value, type)):
        return value
    raise ChanfwError(
        f"{name} is {brief(value)}. Give a Link, or a function that returns one. Several users' "
        "links go into a Cell or a Network, and a Layout gives its own with network()."
    )


@attrs.frozen(repr=False)
class Scenario:
    """A link, the models to compare on it, the metrics, and sweeps. Each method returns a new one.

    The link may be a `Cell`, a `Network`, or a function, which gets the swept values that it has
    parameters for.

    >>> import chanfw as cf
    >>> link = cf.Link(tx=cf.ULA(4), rx=cf.ULA(4))
    >>> study = Scenario(link).compare(iid=cf.Kronecker()).measure(c=cf.Capacity(snr_db=10))
    >>> round(study.run(trials=100_000, rng=1).value(), 1)
    10.9
    """

    link: Source = attrs.field(validator=fields.Check(_link))
    models: Mapping[str, ChannelGenerator] = attrs.field(
        factory=dict, kw_only=True, validator=_named(ChannelGenerator)
    )
    metrics: Mapping[str, Metric] = attrs.field(
        factory=dict, kw_only=True, validator=_named(Metric)
    )
    _axes: tuple[Axis, ...] = attrs.field(default=(), kw_only=True, alias="_axes")
    _settings: Settings = attrs.field(factory=Settings, kw_only=True, alias="_settings", repr=False)
    _registry: Registry | None = attrs.field(
        default=None, kw_only=True, alias="_registry", repr=False, eq=False
    )

    @override
    def __repr__(self) -> str:
        axes = {" & ".join(axis): length(axis) for axis in self._axes}
        return (
            f"Scenario({self.link!r}, models={list(self.models)}, metrics={list(self.metrics)}, "
            f"points={axes})"
        )

    @classmethod
    def load(cls, path: PathLike, *, registry: Registry | None = None) -> Scenario:
        """Read a TOML file. Its `trials`, `seed`, `dtype` and `tolerance` become defaults."""
        arguments = read_scenario(path, registry or default_registry())
        with located(path):
            return Scenario(**arguments)

    @property
    def swept(self) -> list[str]:
        """The swept names."""
        return [name for axis in self._axes for name in axis]

    def compare(self, /, **models: ChannelGenerator) -> Self:
        """Add models by name. A model's name chooses its random stream."""
        return attrs.evolve(self, models={**self.models, **models})

    def measure(self, /, **metrics: Metric) -> Self:
        """Add metrics by name. All of them see the same draws."""
        return attrs.evolve(self, metrics={**self.metrics, **metrics})

    def sweep(self, values: Mapping[Any, Any], *, tied: bool = False) -> Self:
        """Add sweeps by path, such as "arrival.spread_deg", "rays.count" or "snr_db".

        Each makes an axis of a grid, unless they are `tied` to move together. A tuple of paths
        as the key gives all of them the same values.
        """
        return attrs.evolve(self, _axes=add_axes(self._axes, values, tied))

    def run(
        self,
        trials: int | None = None,
        *,
        rng: Seed = None,
        dtype: DTypeLike | None = None,
        tolerance: float | Mapping[str, float] | None = None,
        executor: Any = None,
        checkpoint: PathLike | None = None,
        progress: bool | None = None,
        drops: int | None = None,
    ) -> Results:
        """Run `trials` trials (10,000 by default) of each model at each point.

        With a `tolerance`, for all metrics or by name, each value stops once its 95% interval
        is within ± that, and `trials` is the cap (10 million by default). `executor` is a
        `concurrent.futures` executor or a Dask client; by default all cores are used. With a
        `checkpoint` file an interrupted run resumes. Ctrl-C raises `Interrupted`.

        With `drops`, the link function is called that many times, with a generator as its `rng`.
        Each drop gets `trials` trials, and a value is the mean over the drops.
        """
        given: dict[str, Any] = {"trials": trials, "dtype": dtype, "tolerance": tolerance}
        given["drops"] = drops
        given["seed"] = None if rng is None else streams.root_seed(rng)
        settings = attrs.evolve(self._settings, **{k: v for k, v in given.items() if v is not None})
        settings = attrs.evolve(settings, trials=settings.most_trials)
        if settings.seed is None:
            seed = None if checkpoint is None else saved_seed(checkpoint)
            settings = attrs.evolve(settings, seed=streams.root_seed(seed))
        setups = self._setups(settings)
        saved = None
        if checkpoint is not None:
            saved = Checkpoint(checkpoint, setups, settings, self._registry or default_registry())
        jobs = [Job(setup, settings, len(setups)) for setup in setups]
        if saved:
            saved.restore(jobs)
        try:
            run_jobs(
                jobs,
                settings.most_trials,
                speculative=settings.tolerance is not None,
                executor=executor,
                progress=progress,
                after_step=lambda: saved.save(jobs, when_due=True) if saved else None,
            )
        except KeyboardInterrupt:
            raise Interrupted(self._results(settings, jobs, answers_of(jobs, settings))) from None
        finally:
            if saved:
                saved.save(jobs)
        answers = answers_of(jobs, settings)
        self._report(jobs, answers, settings)
        return self._results(settings, jobs, answers)

    def _setups(self, settings: Settings) -> list[Setup]:
        if not self.models:
            raise ChanfwError(
                "The scenario has no models. Add some with compare(), or under [models]."
            )
        if not self.metrics:
            raise ChanfwError(
                "The scenario has no metrics. Add some with measure(), or under [metrics]."
            )
        named = settings.tolerance if isinstance(settings.tolerance, Mapping) else ()
        for name in (name for name in named if name not in self.metrics):
            raise ChanfwError(
                f"tolerance names {name!r}, which is no metric. {suggest(name, self.metrics)}"
            )
        parts = self.link, self.models, self.metrics, self._axes
        return Resolver(*parts, settings.drops, settings.seed or 0).setups()

    def _results(
        self, settings: Settings, jobs: Sequence[Job], answers: dict[Key, Answer]
    ) -> Results:
        done = sorted({key.point for key in answers})
        order = (
            Key(p, model, metric) for p in done for model in self.models for metric in self.metrics
        )
        outcome = Outcome(
            [{name: tuple(map(label, v)) for name, v in axis.items()} for axis in self._axes],
            list(self.models),
            {name: str(getattr(metric, "unit", "")) for name, metric in self.metrics.items()},
            {key: answers[key] for key in order if key in answers},
            {point: explain(error) for point, error in failures_of(jobs).items()},
            settings,
            [name for name, own in self.metrics.items() if getattr(own, "counts_events", False)],
        )
        arguments = attrs.asdict(self, recurse=False) | {"_settings": settings}
        record = functools.partial(_record, arguments, [job.setup for job in jobs])
        return Results(outcome, record, functools.partial(attrs.evolve, self, _settings=settings))

    def _report(self, jobs: Sequence[Job], answers: dict[Key, Answer], settings: Settings) -> None:
        """Warn of failed points and unmet tolerances. If nothing at all worked, raise."""
        failures = sorted(failures_of(jobs).items())
        if failures:
            point, error = failures[0]
            if not answers:
                raise error
            warn(
                f"{len(failures)} of the sweep points failed; results.failures lists them. At "
                f"{describe(points(self._axes)[point])}: {explain(error)}"
            )
        for name in self.metrics:
            routes = [each.estimate.route for key, each in answers.items() if key.metric == name]
            if count := routes.count(HEAVY_TAILED):
                warn(
                    f"In {count} of the values of {name}, a few rare "
                    f"{'drops' if settings.drops else 'trials'} carry the mean, so its error bar "
                    f"may be far too small. They are marked {HEAVY_TAILED!r}. Use many more, or "
                    "measure a quantile."
                )
            if "upper bound" in routes and getattr(self.metrics[name], "warns_of_bound", False):
                warn(
                    f"In {routes.count('upper bound')} of the values of {name}, no trial reached "
                    "the tail that carries the mean. They are marked 'upper bound'. Lower snr_db, "
                    "or use many more trials."
                )
            tolerance = settings.tolerance_of(name)
            errors = [each.estimate.stderr for key, each in answers.items() if key.metric == name]
            if tolerance and Z95 * max(errors, default=0) > tolerance:
                most, unit = (
                    (settings.drops, "drops")
                    if settings.drops
                    else (settings.most_trials, "trials")
                )
                warn(
                    f"{name} reached ±{Z95 * max(errors):.2g}, "
                    f"not the tolerance of ±{tolerance:g}, within "
                    f"the cap of {most:,} {unit}. Raise {unit}."
                )


@attrs.frozen(eq=False, repr=False)
class Results:
    """The numbers of a study, with its scenario, seed and versions. Print it for a table."""

    _outcome: Outcome
    _record: Callable[[], Record]  # on demand, because looking up names loads the plugins
    _rebuild: Callable[[], Scenario]

    @property
    def rows(self) -> list[dict[str, Any]]:
        """One dict for each number: every swept name, "model", "metric", "value" and "stderr"."""
        return [{k: v for k, v in row.items() if k not in DETAILS} for row in self.details]

    @property
    def details(self) -> list[dict[str, Any]]:
        """The rows, each with its "route", "trials" and "noise_floor" as well."""
        return self._outcome.details()

    @property
    def failures(self) -> list[dict[str, Any]]:
        """One dict for each sweep point that failed: every swept name, and "error"."""
        return self._outcome.failures()

    @property
    def seed(self) -> int:
        """The seed that repeats this run, also where none was given."""
        return self._outcome.settings.seed or 0

    @property
    def versions(self) -> dict[str, str]:
        """The versions of Python, chanfw, its plugins, NumPy and SciPy that made the numbers."""
        return dict(self._record()["versions"])

    @property
    def scenario(self) -> Scenario:
        """The scenario, whose `run()` repeats this run. After `load` it needs its plugins."""
        return self._rebuild()

    def value(self, model: str | None = None, metric: str | None = None) -> Any:
        """Return values as an array over the sweep's axes, or a float if there is no sweep.

        A name may be left out where there is only one. Failed points are NaN.
        """
        return _unwrapped(self._outcome.grid(model, metric, 0))

    def stderr(self, model: str | None = None, metric: str | None = None) -> Any:
        """Return the standard errors of `value`."""
        return _unwrapped(self._outcome.grid(model, metric, 1))

    def users(self, model: str | None = None, metric: str | None = None) -> Array:
        """Return each user's own value, along a last axis, drop after drop.

        The served users stand in the order of their indices, whatever that of the metric's
        `served` is. `served` here tells which is which.
        """
        return self._outcome.users(model, metric)

    def served(self, model: str | None = None, metric: str | None = None) -> Array:
        """Return the user's index for each value of `users`, or -1 for padding."""
        return self._outcome.users(model, metric, indices=True)

    def percentile(
        self, percent: float, model: str | None = None, metric: str | None = None
    ) -> tuple[Any, Any]:
        """Return a percentile of all drops' `users`, and its standard error, each as `value` is.

        The error comes from the spread between the drops, and is infinite without several.
        """
        level = fields.real(0, 100).on("percent", percent) / 100
        values, errors = self._outcome.user_quantiles(model, metric, np.array([level]))[..., 0]
        return _unwrapped(np.asarray(values)), _unwrapped(np.asarray(errors))

    def select(self, values: Mapping[str, Any]) -> Results:
        """Return the results at one value of some swept names, such as {"rx.size": 4}.

        Their axes are gone, with any names tied to them. `scenario` stays that of the whole run.
        """
        return attrs.evolve(self, outcome=self._outcome.selected(values))

    @override
    def __str__(self) -> str:
        return exports.table(self._outcome)

    @override
    def __repr__(self) -> str:
        if len(lines := str(self).split("\n")) > 40:
            lines[24:-8] = [f"... {len(lines) - 32:,} more lines, which print() shows"]
        return "\n".join(lines)

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(repr(self))}</pre>"

    def to_pandas(self) -> Any:
        """Return `details` as a DataFrame."""
        return exports.data_frame(self._outcome)

    def to_xarray(self) -> Any:
        """Return a Dataset of value and stderr over the sweep's axes, model and metric."""
        return exports.dataset(self._outcome)

    def to_csv(self, path: PathLike, *, details: bool = False) -> None:
        """Write `rows`, or `details`, under one header line."""
        exports.write_csv(path, self._outcome, details)

    def to_json(self, path: PathLike) -> None:
        """Write `details` as a plain JSON list."""
        exports.write_json(path, self._outcome)

    def to_mat(self, path: PathLike) -> None:
        """Write each column of `details` as a MATLAB variable."""
        exports.write_mat(path, self._outcome)

    def save(self, path: PathLike) -> None:
        """Write everything as JSON for `load`. A path in .csv or .mat gets that export instead."""
        export = {".csv": self.to_csv, ".mat": self.to_mat}.get(as_path(path).suffix.lower())
        if export:
            export(path)
            return
        write_results(path, self._outcome, self._record())

    @classmethod
    def load(cls, path: PathLike, *, registry: Registry | None = None) -> Results:
        """Read what `save` wrote. No plugin is needed for that."""
        outcome, record = read_results(path)
        rebuild = functools.partial(_rebuild, record["scenario"], registry)
        return cls(outcome, functools.partial(dict, record), rebuild)

    def plot(
        self,
        path: PathLike | None = None,
        *,
        metric: str | None = None,
        x: str | None = None,
        ax: Any = None,
        log: bool | None = None,
    ) -> Any:
        """Plot each metric against the swept name `x`, with 95% bands, and return the figure.

        Other swept names make a family of curves. Unless `log` says otherwise, probabilities get a
        logarithmic axis. A triangle marks an upper bound, where no trial showed the event.
        """
        return plots.lines(self._outcome, path, metric, x, ax, log)

    def plot_heatmap(
        self,
        path: PathLike | None = None,
        *,
        model: str | None = None,
        metric: str | None = None,
        ax: Any = None,
        log: bool | None = None,
    ) -> Any:
        """Plot one model's metric over a sweep of two axes, and return the figure. See `plot`."""
        return plots.heatmap(self._outcome, path, model, metric, ax, log)

    def plot_cdf(
        self,
        path: PathLike | None = None,
        *,
        metric: str | None = None,
        ax: Any = None,
        over: str = "trials",
    ) -> Any:
        """Plot a metric's distribution over its first 16,384 "trials", or over the "users"."""
        by_user = fields.choice("trials", "users").on("over", over) == "users"
        return (plots.users_cdf if by_user else plots.cdf)(self._outcome, path, metric, ax)


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a run. `results` has the numbers that were finished."""

    def __init__(self, results: Results) -> None:
        super().__init__(
            f"{len(results.details)} values were finished. They are in this exception's results "
            "(at a prompt: sys.last_value.results)."
        )
        self.results = results


def _unwrapped(grid: Array) -> Any:
    return grid if grid.ndim else float(grid)


def _record(arguments: dict[str, Any], setups: Sequence[Setup]) -> Record:
    registry = arguments["_registry"] or default_registry()
    return {"versions": versions(registry), "scenario": to_table(arguments, setups, registry)}


def _rebuild(table: dict[str, Any], registry: Registry | None) -> Scenario:
    return Scenario(**from_table(table, Decoder(registry or default_registry(), Path())))
