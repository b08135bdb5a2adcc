"""Saving a study's progress, and taking it up again."""

import base64
import hashlib
import json
import time
from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from chanfw.engine.job import Cell, Job
from chanfw.engine.task import Key
from chanfw.errors import ChanfwError
from chanfw.files.access import PathLike, check_writable
from chanfw.formats import documents
from chanfw.formats.codec import encode
from chanfw.measuring.tallies import CovarianceSums, Distribution, Estimate, Moments
from chanfw.registry import Registry
from chanfw.results.settings import Settings
from chanfw.sweeps.sweep import Setup

_TALLIES: dict[str, Any] = {
    "moments": Moments,
    "distribution": Distribution,
    "covariance": CovarianceSums,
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
    for link, models, metrics in setups:
        parts = [None if isinstance(link, Exception) else link, dict(models), metrics]
        digest.update(json.dumps(encode(parts, registry), sort_keys=True).encode())
    return digest.hexdigest()


class Checkpoint:
    """A file with a study's finished numbers and partial tallies."""

    def __init__(
        self, path: PathLike, setups: Sequence[Setup], settings: Settings, registry: Registry
    ) -> None:
        self._path = path
        self._study = _fingerprint(setups, registry)
        self._saved: list[tuple[int, dict[Key, Cell], dict[Key, Any]]] = []
        self._next = time.monotonic() + 1
        self.settings = settings
        """The run's settings, with the checkpoint's seed if they have none."""
        if check_writable(path).exists():
            with documents.reading(path, "checkpoint") as content:
                self._read(content, len(setups))

    def _read(self, content: dict[str, Any], count: int) -> None:
        theirs = Settings(**content["settings"])
        if self.settings.seed is None:
            self.settings = attrs.evolve(self.settings, seed=theirs.seed)
        ours = attrs.asdict(self.settings)
        differences = [
            f"{name} was {value} and is now {ours[name]}"
            for name, value in attrs.asdict(theirs).items()
            if value != ours[name]
        ]
        if content["study"] != self._study or len(content["jobs"]) != count:
            differences.append("its link, models, metrics or sweep differ")
        if differences:
            raise ChanfwError(
                f"this checkpoint is of a different study: {'; '.join(differences)}. Give another "
                "file name, or delete it to start again."
            )
        for job in content["jobs"]:
            cells = {
                Key(*key): Cell(Estimate(*estimate), trials, quantiles and tuple(quantiles))
                for key, (estimate, trials, quantiles) in job["cells"]
            }
            tallies = {Key(*key): _unpacked(tally) for key, tally in job["tallies"]}
            self._saved.append((int(job["merged"]), cells, tallies))

    def restore(self, jobs: Sequence[Job]) -> None:
        """Give each job what it had done."""
        for job, saved in zip(jobs, self._saved, strict=False):
            job.merged, job.cells, job.tallies = saved

    def save(self, jobs: Sequence[Job], settings: Settings, *, when_due: bool = False) -> None:
        """Write the file. With `when_due`, at most once a second and for 5% of the time."""
        started = time.monotonic()
        if when_due and started < self._next:
            return
        states = [
            {
                # A failed point is tried again, so its job starts over.
                "merged": 0 if job.failures else job.merged,
                "cells": list(job.cells.items()),
                "tallies": []
                if job.failures
                else [(k, _packed(t)) for k, t in job.tallies.items()],
            }
            for job in jobs
        ]
        content = {"study": self._study, "settings": attrs.asdict(settings), "jobs": states}
        documents.write(self._path, "checkpoint", content)
        self._next = time.monotonic() + max(1, 20 * (time.monotonic() - started))
