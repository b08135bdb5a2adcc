"""The progress of one setup: which trials are merged, and which numbers are finished."""

from typing import Any, NamedTuple

import numpy as np

from chanfw.engine.task import Key, Task
from chanfw.link.link import Link
from chanfw.measuring.base import Metric
from chanfw.measuring.tallies import Z95, Estimate, head
from chanfw.numerics.threads import single_blas
from chanfw.prepared.model import Sampler, chunk_length
from chanfw.results.settings import Settings
from chanfw.sweeps.sweep import Setup

CDF_LEVELS = (np.arange(100) + 0.5) / 100
_FEWEST = 1000  # trials before a standard error is trusted to stop on
_MOST_CHUNKS = 64


class Cell(NamedTuple):
    """A finished number, and the quantiles at `CDF_LEVELS` of the trials behind it."""

    estimate: Estimate
    trials: int
    quantiles: tuple[float, ...] | None = None


class Job:
    """Hands out a setup's tasks, and merges their results in order.

    Neither the cut into tasks nor the order of merging depends on the workers, so neither
    do the numbers.
    """

    def __init__(self, setup: Setup, settings: Settings, setups: int) -> None:
        self.setup, self._settings = setup, settings
        self._repeats = settings.most_trials * setups
        self.merged = 0
        """The number of trials in the tallies."""
        self.tallies: dict[Key, Any] = {}
        self.cells: dict[Key, Cell] = {}
        self.failures: dict[int, Exception] = {}
        self.outstanding = 0
        self._handed_out = 0
        self._known: dict[Key, Any] = {}
        self._samplers: dict[str, Sampler] = {}
        self._early: dict[int, tuple[int, dict[Key, Any]]] = {}
        self._open: dict[Key, Metric] = {}

    @property
    def finished(self) -> bool:
        """Whether, once started, it has nothing left to do."""
        return not self._open

    def start(self) -> None:
        """Prepare the models, and take every answer that needs no trials."""
        link, models, metrics = self.setup
        self._handed_out = self.merged
        every = {
            Key(p, model, name): m
            for p, own in metrics.items()
            for model in models
            for name, m in own.items()
        }
        self._open = {key: metric for key, metric in every.items() if key not in self.cells}
        if not isinstance(link, Link):
            self.fail(link)
            return
        with single_blas():
            for key, metric in self._wanted().items():
                try:
                    if key.point not in self.failures:
                        self._start_cell(key, metric, link)
                except Exception as error:
                    self.fail(error, key.point)
        self._settle()

    def _start_cell(self, key: Key, metric: Metric, link: Link) -> None:
        model = self.setup.models[key.model]
        known = metric._known(link, model)
        if isinstance(known, Estimate) and metric._reference is None:
            self.cells[key] = Cell(known, 0)
            del self._open[key]
        elif known is not None and not isinstance(known, Estimate):
            self._known[key] = known
        elif key.model not in self._samplers:
            self._samplers[key.model] = model._sampler(link)

    def fail(self, error: Exception, point: int | None = None) -> None:
        """Give up one point, or all that are still open."""
        for lost in {key.point for key in self._open} if point is None else [point]:
            self.failures.setdefault(lost, error)
        self._open = {key: m for key, m in self._open.items() if key.point not in self.failures}
        self.cells = {
            key: cell for key, cell in self.cells.items() if key.point not in self.failures
        }

    def _wanted(self) -> dict[Key, Metric]:
        """Return the open cells and those of the models that they are compared with."""
        references = {
            k._replace(model=m._reference): m for k, m in self._open.items() if m._reference
        }
        return self._open | references

    def next_task(self, most_outstanding: int) -> Task | None:
        """Return the next task, unless none is needed or too many are under way."""
        start, most = self._handed_out, self._settings.most_trials
        if self.finished or start >= most or self.outstanding >= most_outstanding:
            return None
        cells = {key: metric for key, metric in self._wanted().items() if key not in self._known}
        samplers = {key.model: self._samplers[key.model] for key in cells}
        chunk = chunk_length(next(iter(samplers.values())).shape)
        # Tasks grow by an eighth each, so that small runs use all cores and large ones few tasks.
        self._handed_out = min(most, start + chunk * min(_MOST_CHUNKS, max(1, start // chunk // 8)))
        self.outstanding += 1
        seed, dtype = self._settings.seed or 0, self._settings.dtype
        return Task(samplers, cells, start, self._handed_out, chunk, seed, dtype, self._repeats)

    def receive(self, task: Task, tallies: dict[Key, Any]) -> None:
        """Take a task's result, and merge as far as no earlier one is missing."""
        self._early[task.start] = task.stop, tallies
        while self.merged in self._early and not self.finished:
            stop, tallies = self._early.pop(self.merged)
            for key, tally in tallies.items():
                if isinstance(tally, Exception) and key in self._wanted():
                    self.fail(tally, key.point)
            old = self.tallies
            wanted = [key for key in self._wanted() if key not in self._known]
            self.tallies = {k: old[k].merge(tallies[k]) if k in old else tallies[k] for k in wanted}
            self.merged = stop
            self.outstanding -= 1
            self._settle()

    def _settle(self) -> None:
        for key, metric in list(self._open.items()):
            keys = [key, key._replace(model=metric._reference)] if metric._reference else [key]
            exact = all(each in self._known for each in keys)
            last = exact or self.merged >= self._settings.most_trials
            tolerance = self._settings.tolerance_of(key.metric)
            if key not in self._open or not (last or (tolerance and self.merged >= _FEWEST)):
                continue
            own, *others = (self._known.get(each) or self.tallies[each] for each in keys)
            try:
                estimate = metric._finish(own, others[0] if others else None)
            except Exception as error:
                self.fail(error, key.point)
                continue
            if last or Z95 * estimate.stderr <= (tolerance or 0):
                first = head(own)
                levels = (
                    None if first is None else np.sort(first)[(CDF_LEVELS * len(first)).astype(int)]
                )
                quantiles = None if levels is None else tuple(levels.tolist())
                self.cells[key] = Cell(estimate, 0 if exact else self.merged, quantiles)
                del self._open[key]
        if self.finished:
            self.tallies, self._known, self._samplers, self._early = {}, {}, {}, {}
