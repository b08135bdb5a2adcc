"""The progress of one setup: which trials are merged, and which numbers are finished."""

import math
from collections import deque
from typing import Any, NamedTuple

from chanfw.base import limits, one_call
from chanfw.generators.generator import prepare
from chanfw.generators.prepared import PreparedModel
from chanfw.link.grid import LinkGrid
from chanfw.link.link import Link
from chanfw.metrics.measurement import Measurement, measurement
from chanfw.metrics.tallies import Z95, Estimate
from chanfw.numerics import streams
from chanfw.numerics.backend import single_blas
from chanfw.numerics.streams import chunk_length
from chanfw.results.outcome import Answer, Key, quantiles_of
from chanfw.results.settings import Settings
from chanfw.study.setups import Setup
from chanfw.study.task import Task

_FEWEST = 1000  # trials before a standard error is trusted to stop on
_FIRST_CHUNKS, _MOST_CHUNKS = 4, 64
_WAVE = 2**28  # bytes of tallies in one wave


def _chunk_length(link: Link | LinkGrid) -> int:
    """Return how many trials share one random stream. It fixes what a seed gives.

    Each chunk reads all of a network's matrices, so large stations need some trials to repay that.
    """
    chunk = chunk_length(link.shape)
    if isinstance(link, Link) or link.counts[0] == 1:
        return chunk
    return max(chunk, min(link.station_antennas[0].stop // 2, 2**24 // math.prod(link.shape)))


class Progress(NamedTuple):
    """All that a job needs to go on where another one stopped."""

    merged: int
    answers: dict[Key, Answer]
    tallies: dict[Key, Any]


class Job:
    """Hands out a setup's tasks, and merges their results in order.

    Neither the cut into tasks nor the order of merging depends on the workers, so neither
    do the numbers. Points whose tallies would not fit together run in waves, on the same draws.
    """

    def __init__(self, setup: Setup, settings: Settings, setups: int) -> None:
        self.setup, self._settings = setup, settings
        self._setups, self._seed = setups, settings.seed or 0
        self.merged = 0
        """The number of trials in the tallies."""
        self.tallies: dict[Key, Any] = {}
        self.answers: dict[Key, Answer] = {}
        self.failures: dict[int, Exception] = {}
        self._waiting: deque[int] = deque()
        self._wave = self._wave_points = self._outstanding = self._handed_out = 0
        self._known: dict[Key, Any] = {}
        self._samplers: dict[str, PreparedModel] = {}
        self._estimated: set[str] = set()
        self._early: dict[int, tuple[int, dict[Key, Any]]] = {}
        self._open: dict[Key, Measurement] = {}

    @property
    def finished(self) -> bool:
        """Whether, once started, it has nothing left to do."""
        return not (self._open or self._waiting)

    @property
    def progress(self) -> int:
        """The trials that are done, on average over its points."""
        most, points = self._settings.most_trials, len(self.setup.metrics)
        running = self._wave_points * (most - self.merged) if self._open else 0
        return most - (len(self._waiting) * most + running) // points

    def twin(self) -> "Job":
        """Return the same job, not yet started."""
        return Job(self.setup, self._settings, self._setups)

    def saved(self) -> Progress:
        """Return how far it is. A failed point is tried again, so the trials then start over."""
        if self.failures:
            return Progress(0, self.answers, {})
        return Progress(self.merged, self.answers, self.tallies)

    def restore(self, progress: Progress) -> None:
        """Take up what was saved, before `start`."""
        self.merged, self.answers, self.tallies = progress

    def _unfinished(self, point: int) -> dict[Key, Measurement]:
        own = {name: measurement(metric) for name, metric in self.setup.metrics[point].items()}
        keys = (Key(point, model, name) for model in self.setup.models for name in own)
        return {key: own[key.metric] for key in keys if key not in self.answers}

    def start(self) -> None:
        """Prepare the models, and take every answer that needs no trials."""
        resumed = {key.point for key in self.tallies}
        self._waiting.extend(
            p for p in self.setup.metrics if p not in resumed and self._unfinished(p)
        )
        if isinstance(self.setup.link, Exception):
            self.fail(self.setup.link)
            return
        if self.setup.drop is not None:  # drops fade independently
            self._seed = streams.root_seed(streams.substream(self._seed, 1, self.setup.drop))
        self._begin(sorted(resumed))
        self._settle()

    def _begin(self, points: list[int]) -> None:
        """Begin a wave."""
        self._wave, self._wave_points = self._wave + 1, len(points)
        self._handed_out, self._outstanding = self.merged, 0
        self._open = {key: m for point in points for key, m in self._unfinished(point).items()}
        with single_blas(), one_call():
            for key, metric in self._wanted().items():
                try:
                    if key.point not in self.failures:
                        self._start_answer(key, metric)
                except Exception as error:
                    self.fail(error, key.point)

    def _next_wave(self) -> list[int]:
        link, room = self._link, min(limits.memory(), _WAVE)
        points: list[int] = []
        while self._waiting and room > 0:
            points.append(self._waiting.popleft())
            own = self._unfinished(points[-1]).values()
            room -= sum(metric.footprint(link.shape, self._settings.most_trials) for metric in own)
        return points

    @property
    def _link(self) -> Link | LinkGrid:
        assert not isinstance(self.setup.link, Exception)  # such a job fails as it starts
        return self.setup.link

    def _start_answer(self, key: Key, metric: Measurement) -> None:
        model = self.setup.models[key.model]
        metric = metric.on(self._link, model, self.setup.models)
        if key in self._open:
            self._open[key] = metric
        known = metric.known(self._link, model)
        if isinstance(known, Estimate):
            self.answers[key] = Answer(known, 0)
            del self._open[key]
        elif known is not None:
            self._known[key] = known
        elif key.model not in self._samplers:
            prepared = prepare(model, self._link)
            prepared.cost  # noqa: B018 - what is set up on first use is set up here, once
            self._samplers[key.model] = prepared.for_workers()
            self._estimated |= {key.model} if prepared.estimated else set()

    def fail(self, error: Exception, point: int | None = None) -> None:
        """Give up one point, or all that are not finished."""
        if point is None:
            lost, self._waiting = {*self._waiting, *(key.point for key in self._open)}, deque()
        else:
            lost = {point}
        for each in lost:
            self.failures.setdefault(each, error)
            for key in (
                Key(each, a, b) for a in self.setup.models for b in self.setup.metrics[each]
            ):
                self._open.pop(key, None)
                self.answers.pop(key, None)

    def _wanted(self) -> dict[Key, Measurement]:
        """Return the open measurements and those of the models that they are compared with."""
        references = {
            k._replace(model=m.reference): m for k, m in self._open.items() if m.reference
        }
        return self._open | references

    def next_task(self, most_outstanding: int) -> Task | None:
        """Return the next task, unless none is needed or too many are under way."""
        start, most = self._handed_out, self._settings.most_trials
        if self.finished or start >= most or self._outstanding >= most_outstanding:
            return None
        metrics = {key: metric for key, metric in self._wanted().items() if key not in self._known}
        samplers = {key.model: self._samplers[key.model] for key in metrics}
        chunk = _chunk_length(self._link)
        # Tasks grow by an eighth each, so that small runs use all cores and large ones few tasks.
        # Where chunks have few trials, a run that is known to be long starts with several.
        first = min(_FIRST_CHUNKS, 2**14 // chunk, most // chunk // 8)
        chunks = min(
            _MOST_CHUNKS, max(1, 0 if self._settings.tolerance else first, start // chunk // 8)
        )
        self._handed_out = min(most, start + chunk * chunks)
        self._outstanding += 1
        step = chunk * max(1, min(2**17, 2**20 // math.prod(self._link.shape)) // chunk)
        dtype, stop = self._settings.dtype, self._handed_out
        repeats = self._setups * (min(most, 2 * stop) if self._settings.tolerance else most)
        return Task(
            samplers, metrics, start, stop, chunk, step, self._seed, dtype, repeats, self._wave
        )

    def receive(self, task: Task, tallies: dict[Key, Any]) -> None:
        """Take a task's result, and merge as far as no earlier one is missing."""
        if task.wave == self._wave:
            self._early[task.start] = task.stop, tallies
        while self.merged in self._early:
            stop, tallies = self._early.pop(self.merged)
            for key, tally in tallies.items():
                if isinstance(tally, Exception) and key in self._wanted():
                    self.fail(tally, key.point)
            old = self.tallies
            wanted = [key for key in self._wanted() if key not in self._known]
            self.tallies = {k: old[k].merge(tallies[k]) if k in old else tallies[k] for k in wanted}
            self.merged = stop
            self._outstanding -= 1
            self._settle()

    def _settle(self) -> None:
        """Finish the answers that can be, and go on to the next wave once none is open."""
        while True:
            for key, metric in list(self._open.items()):
                if key in self._open:
                    self._settle_answer(key, metric)
            if self._open:
                return
            self.tallies, self._known, self._early = {}, {}, {}
            if not self._waiting:
                self._samplers = {}
                return
            self.merged = 0
            self._begin(self._next_wave())

    def _settle_answer(self, key: Key, metric: Measurement) -> None:
        keys = [key, key._replace(model=metric.reference)] if metric.reference else [key]
        exact = all(each in self._known for each in keys)
        last = exact or self.merged >= self._settings.most_trials
        tolerance = self._settings.tolerance_in_drop(key.metric)
        if not (last or (tolerance and self.merged >= _FEWEST)):
            return
        if any(each not in self._known and each not in self.tallies for each in keys):
            return
        own, *others = (self._known.get(each) or self.tallies[each] for each in keys)
        estimated = any(each.model in self._estimated for each in keys)
        try:
            estimate = metric.finish(own, others[0] if others else None, estimated=estimated)
            users = metric.by_user(own)
        except Exception as error:
            self.fail(error, key.point)
            return
        if last or Z95 * estimate.stderr <= (tolerance or 0):
            quantiles = None
            if (first := metric.first_values(own)) is not None:
                quantiles = quantiles_of(first)
            served = metric.served(len(users)) if users else None
            self.answers[key] = Answer(
                estimate, 0 if exact else self.merged, quantiles, users, served
            )
            del self._open[key]
