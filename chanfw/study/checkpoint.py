"""Saving a study's progress, and taking it up again."""

import base64
import functools
import hashlib
import json
import time
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from chanfw.base import ChanfwError, warn
from chanfw.base.digests import Digester
from chanfw.base.registry import Registry
from chanfw.generators.generator import ChannelGenerator, prepare
from chanfw.io import documents
from chanfw.io.access import PathLike, check_writable
from chanfw.io.codec import encode
from chanfw.link.cell import Cell
from chanfw.link.grid import LinkGrid
from chanfw.link.link import Link
from chanfw.metrics.base import Metric
from chanfw.metrics.draws import delay_span
from chanfw.metrics.spectral_efficiency import SpectralEfficiency
from chanfw.metrics.tallies import Distribution, Estimate, GroupSums, Moments
from chanfw.metrics.wideband import USUAL_GRID, WidebandCapacity, grid_size
from chanfw.results.outcome import Answer, Key
from chanfw.results.settings import Settings
from chanfw.study.job import Job, Progress
from chanfw.study.setups import Setup

_TALLIES: dict[str, Any] = {
    "moments": Moments,
    "distribution": Distribution,
    "covariance": GroupSums,
}
_TYPES = {"f": "<f8", "c": "<c16", "i": "<i8"}


def _packed(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        data = base64.b64encode(value.astype(_TYPES[value.dtype.kind]).tobytes()).decode()
        return {"array": value.dtype.kind, "shape": value.shape, "data": data}
    for name, cls in _TALLIES.items():
        if isinstance(value, cls):
            return {"tally": name} | {
                f.alias: _packed(getattr(value, f.name)) for f in attrs.fields(cls)
            }
    return value


def _unpacked(value: Any) -> Any:
    if not isinstance(value, dict):
        return value
    if "array" in value:
        return np.frombuffer(base64.b64decode(value["data"]), _TYPES[value["array"]]).reshape(
            value["shape"]
        )
    return _TALLIES[value["tally"]](**{k: _unpacked(v) for k, v in value.items() if k != "tally"})


def _fingerprint(setups: Sequence[Setup], registry: Registry) -> str:
    """Hash what is computed at every point, so that a changed link function or file shows."""
    digest = hashlib.sha256()
    for link, models, metrics, _ in setups:
        parts = [None if isinstance(link, Exception) else link, dict(models), metrics]
        digest.update(json.dumps(encode(parts, registry), sort_keys=True).encode())
    return digest.hexdigest()


def _contents(setups: Sequence[Setup], registry: Registry) -> tuple[str, Digester]:
    """Digest what no name or parameter shows: functions, classes, and all that they hold."""
    plugins = {
        entry.target.__module__.partition(".")[0]
        for entry in registry.entries()
        if entry.distribution != "local"
    }
    digester = Digester(plugins)
    parts = [
        (
            None if isinstance(link, Exception) else link,
            dict(models),
            [dict(m) for m in metrics.values()],
        )
        for link, models, metrics, _ in setups
    ]
    return digester(parts), digester


def _without_phases(link: Any) -> Any:
    if isinstance(link, Cell):
        return link.replace(links=[_without_phases(each) for each in link.links])
    if isinstance(link, Link) and any(each.phase_deg is not None for each in link.clusters):
        return link.replace(clusters=[each.replace(phase_deg=None) for each in link.clusters])
    return link


def _as_it_was(setup: Setup, phases: bool) -> Setup:
    """Return a setup as an earlier release saw it: 64 subcarriers by default, maybe no phases."""

    def usual(metric: Metric) -> Metric:
        stated = isinstance(metric, WidebandCapacity) and metric.subcarriers == USUAL_GRID
        return metric.replace(subcarriers=None) if stated else metric

    metrics = {p: {name: usual(m) for name, m in own.items()} for p, own in setup.metrics.items()}
    link = setup.link if phases else _without_phases(setup.link)
    return setup._replace(link=link, metrics=dict(metrics))


def _was_wrong(metric: Metric, model: ChannelGenerator, link: Link | LinkGrid) -> bool:
    """Tell whether such a release computed something else for a metric than this one does."""
    if isinstance(metric, WidebandCapacity) and metric.subcarriers is None:
        prepared = prepare(model, link)
        return grid_size(metric.bandwidth_hz * delay_span(prepared), prepared.fades) != USUAL_GRID
    if isinstance(link, Cell) and getattr(metric, "assume", None):
        return any(own.line_of_sight for own in link.links)
    if isinstance(metric, SpectralEfficiency) and metric.scheme == "single-cell-mmse":
        return metric.pilots is None and metric.served is not None
    return False


def _still_right(setup: Setup, saved: Progress) -> Progress:
    """Leave out of such a release's progress what is to be computed again."""
    if isinstance(link := setup.link, Exception):
        return saved
    keys = (*saved.answers, *saved.tallies)
    wrong = {
        k for k in keys if _was_wrong(setup.metrics[k.point][k.metric], setup.models[k.model], link)
    }
    answers = {key: answer for key, answer in saved.answers.items() if key not in wrong}
    return Progress(0, answers, {}) if wrong else saved


def saved_seed(path: PathLike) -> int | None:
    """Return the seed of a checkpoint, if the file is there."""
    if not check_writable(path).exists():
        return None
    with documents.reading(path, "checkpoint") as content:
        return Settings(**content["settings"]).seed


class Checkpoint:
    """A file with a study's finished numbers and partial tallies."""

    def __init__(
        self, path: PathLike, setups: Sequence[Setup], settings: Settings, registry: Registry
    ) -> None:
        self._path = path
        self._study = _fingerprint(setups, registry)
        self._digest = functools.partial(_contents, setups, registry)
        contents, self._digester = self._digest()
        # A component may count its calls or fill a cache, so it is known before and after a run.
        self._contents = [contents]
        self._saved: list[Progress] = []
        self._next = time.monotonic() + 1
        self._settings = settings
        if check_writable(path).exists():
            with documents.reading(path, "checkpoint") as content:
                ours, earlier = (self._study, contents), not content.keys() >= {"phases", "grids"}
                if earlier:
                    plain = [_as_it_was(setup, "phases" in content) for setup in setups]
                    ours = _fingerprint(plain, registry), _contents(plain, registry)[0]
                self._read(content, len(setups), *ours)
                if earlier:
                    self._saved = list(map(_still_right, setups, self._saved))
        elif self._digester.blind:
            warn(f"{path} will not be resumed: {self._blindness()}")

    def _blindness(self) -> str:
        return (
            f"the study holds {self._digester.blind[0]}, whose contents cannot be compared. Keep "
            "only data and functions in models, arrays and metrics."
        )

    def _compare_code(self, content: dict[str, Any], contents: str) -> None:
        """Refuse or warn of what the names and parameters do not show."""
        if self._digester.blind:
            raise ChanfwError(f"this checkpoint cannot be resumed: {self._blindness()}")
        if "contents" not in content:
            if self._digester.captures:
                warn(
                    f"{self._path} has no record of the values that the study's functions hold. "
                    "If you changed any, delete it and start again."
                )
            return
        if contents not in content["contents"]:
            raise ChanfwError(
                "this checkpoint is of a different study: the code of a part differs, or a value "
                "that the code holds, or the version of Python. Give another file name, or delete "
                "it to start again."
            )
        self._contents.insert(0, content["contents"][0])
        ours = self._digester.installed
        if changed := [
            n for n, digest in content["installed"].items() if ours.get(n, digest) != digest
        ]:
            warn(
                f"The code of {changed[0]} has changed since {self._path} was written. If its "
                "numbers have too, delete the checkpoint and start again."
            )

    def _read(self, content: dict[str, Any], count: int, study: str, contents: str) -> None:
        theirs = Settings(**content["settings"])
        ours = attrs.asdict(self._settings)
        differences = [
            f"{name} was {value} and is now {ours[name]}"
            for name, value in attrs.asdict(theirs).items()
            if value != ours[name]
        ]
        if content["study"] != study or len(content["jobs"]) != count:
            differences.append("its link, models, metrics or sweep differ")
        if differences:
            raise ChanfwError(
                f"this checkpoint is of a different study: {'; '.join(differences)}. Give another "
                "file name, or delete it to start again."
            )
        self._compare_code(content, contents)
        for job in content["jobs"]:
            answers = {
                Key(*key): Answer(Estimate(*estimate), trials, *(x and tuple(x) for x in lists))
                for key, (estimate, trials, *lists) in job["cells"]
            }
            tallies = {Key(*key): _unpacked(tally) for key, tally in job["tallies"]}
            self._saved.append(Progress(int(job["merged"]), answers, tallies))

    def restore(self, jobs: Sequence[Job]) -> None:
        """Give each job what it had done."""
        for job, saved in zip(jobs, self._saved, strict=False):
            job.restore(saved)

    def save(self, jobs: Sequence[Job], *, when_due: bool = False) -> None:
        """Write the file. With `when_due`, at most once a second and for 5% of the time."""
        started = time.monotonic()
        if when_due and started < self._next:
            return
        states = [
            {
                "merged": merged,
                "cells": list(answers.items()),
                "tallies": [(key, _packed(tally)) for key, tally in tallies.items()],
            }
            for merged, answers, tallies in (job.saved() for job in jobs)
        ]
        later = [] if when_due else [self._digest()[0]]
        content = {
            "study": self._study,
            "phases": True,
            "grids": True,
            "contents": list(dict.fromkeys([*self._contents, *later])),
            "installed": self._digester.installed,
            "settings": self._settings.table(),
            "jobs": states,
        }
        documents.write(self._path, "checkpoint", content)
        self._next = time.monotonic() + max(1, 20 * (time.monotonic() - started))
