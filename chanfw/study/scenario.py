"""The `Scenario`."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NoReturn, Self

import attrs
from numpy.typing import DTypeLike

from chanfw import fields
from chanfw.engine.job import Job
from chanfw.engine.run import run_jobs
from chanfw.errors import ChanfwError, brief, explain, suggest, warn
from chanfw.files.access import PathLike
from chanfw.link.link import Link
from chanfw.measuring.base import Metric
from chanfw.measuring.tallies import Z95
from chanfw.numerics import streams
from chanfw.numerics.streams import Seed
from chanfw.prepared.generator import ChannelGenerator
from chanfw.registry import Registry, default_registry
from chanfw.results.results import Interrupted, Results
from chanfw.results.settings import Settings
from chanfw.sweeps import sweep
from chanfw.sweeps.sweep import Axis, Setup


class _Fixed(dict[str, Any]):
    """A dict that refuses changes, and unlike a mapping proxy can be pickled."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError("A Scenario cannot be changed. Its methods return new ones.")

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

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
    if isinstance(value, Link) or (callable(value) and not isinstance(value, type)):
        return value
    raise ChanfwError(f"{name} is {brief(value)}. Give a Link, or a function that returns one.")


@attrs.frozen
class Scenario:
    """A link, the models to compare on it, the metrics, and sweeps. Each method returns a new one.

    The link may be a function, which then gets the swept values that it has parameters for.

    >>> import chanfw as cf
    >>> link = cf.Link(tx=cf.ULA(4), rx=cf.ULA(4))
    >>> study = Scenario(link).compare(iid=cf.Kronecker()).measure(c=cf.Capacity(snr_db=10))
    >>> round(study.run(trials=100_000, rng=1).value(), 1)
    10.9
    """

    link: Link | Callable[..., Link] = attrs.field(validator=fields.Check(_link))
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

    @classmethod
    def load(cls, path: PathLike, *, registry: Registry | None = None) -> "Scenario":
        """Read a TOML file. Its `trials`, `seed`, `dtype` and `tolerance` become defaults."""
        from chanfw.formats.scenarios import read_scenario

        return read_scenario(path, registry or default_registry())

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
        return attrs.evolve(self, _axes=sweep.add_axes(self._axes, values, tied))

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
    ) -> Results:
        """Run `trials` trials (10,000 by default) of each model at each point.

        With a `tolerance`, for all metrics or by name, each value stops once its 95% interval
        is within ± that, and `trials` is the cap (10 million by default). `executor` is a
        `concurrent.futures` executor or a Dask client; by default all cores are used. With a
        `checkpoint` file an interrupted run resumes. Ctrl-C raises `Interrupted`.
        """
        given: dict[str, Any] = {"trials": trials, "dtype": dtype, "tolerance": tolerance}
        given["seed"] = None if rng is None else streams.root_seed(rng)
        settings = attrs.evolve(self._settings, **{k: v for k, v in given.items() if v is not None})
        settings = attrs.evolve(settings, trials=settings.most_trials)
        setups = self._setups(settings)
        saved = None
        if checkpoint is not None:
            from chanfw.formats.checkpoint import Checkpoint

            saved = Checkpoint(checkpoint, setups, settings, self._registry or default_registry())
            settings = saved.settings
        if settings.seed is None:
            settings = attrs.evolve(settings, seed=streams.root_seed(None))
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
                after_step=lambda: saved.save(jobs, settings, when_due=True) if saved else None,
            )
        except KeyboardInterrupt:
            raise Interrupted(Results._of(self, settings, jobs)) from None
        finally:
            if saved:
                saved.save(jobs, settings)
        self._report(jobs, settings)
        return Results._of(self, settings, jobs)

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
        return sweep.Resolver(self.link, self.models, self.metrics, self._axes).setups()

    def _report(self, jobs: Sequence[Job], settings: Settings) -> None:
        """Warn of failed points and unmet tolerances. If nothing at all worked, raise."""
        failures = sorted(item for job in jobs for item in job.failures.items())
        if failures:
            point, error = failures[0]
            if not any(job.cells for job in jobs):
                raise error
            warn(
                f"{len(failures)} of the sweep points failed; results.failures lists them. At "
                f"{sweep.describe(sweep.points(self._axes)[point])}: {explain(error)}"
            )
        for name in self.metrics:
            tolerance = settings.tolerance_of(name)
            errors = [
                c.estimate.stderr for job in jobs for k, c in job.cells.items() if k.metric == name
            ]
            if tolerance and Z95 * max(errors, default=0) > tolerance:
                warn(
                    f"{name} reached ±{Z95 * max(errors):.2g}, "
                    f"not the tolerance of ±{tolerance:g}, within "
                    f"the cap of {settings.most_trials:,} trials. Raise trials."
                )
