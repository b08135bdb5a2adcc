"""Whole jobs on the workers, set-up included, for sweeps of many small points."""

import contextlib
import os
import platform
import threading
import time
import warnings
from collections.abc import Iterator
from typing import NamedTuple

from chanfw.numerics.backend import as_worker
from chanfw.study.job import Job, Progress
from chanfw.study.task import run_task

_PATIENCE_S = 2.0  # of trials, after which a job is handed back to be cut into tasks

_lock = threading.Lock()
_listeners: list[contextlib.ExitStack] = []
_heard: list[list[warnings.WarningMessage]] = []


def process() -> tuple[str, int]:
    """Return what tells this process from the others of a cluster."""
    return platform.node(), os.getpid()


class Batch(NamedTuple):
    """Jobs that are not started, and the process that they belong to."""

    jobs: list[Job]
    client: tuple[str, int]


class Ending(NamedTuple):
    """How far a job came."""

    finished: bool
    progress: Progress
    failures: dict[int, Exception]


class Report(NamedTuple):
    """The endings of a batch's first jobs, their time, and the warnings that the client missed."""

    endings: list[Ending]
    seconds: float
    warnings: list[tuple[str, type[Warning]]]


@contextlib.contextmanager
def _listening(found: list[tuple[str, type[Warning]]]) -> Iterator[None]:
    """Collect warnings. Their handling is process-wide, so a worker's threads share one list."""
    with _lock:
        _listeners.append(stack := contextlib.ExitStack())
        if not _heard:
            _heard.append(stack.enter_context(warnings.catch_warnings(record=True)))
            stack.callback(_heard.clear)
            warnings.simplefilter("always", UserWarning)
    try:
        yield
    finally:
        with _lock:
            while _heard[0]:
                found.append((str((each := _heard[0].pop(0)).message), each.category))
            _listeners.pop().close()


def _run(job: Job, cancelled: threading.Event | None) -> Ending:
    started = time.monotonic()
    job.start()
    deadline = (now := time.monotonic()) + max(_PATIENCE_S, 4 * (now - started))
    while time.monotonic() < deadline and (task := job.next_task(1)):
        tallies = run_task(task, cancelled)
        if cancelled is not None and cancelled.is_set():
            break
        job.receive(task, tallies)
    return Ending(job.finished, job.saved(), job.failures)


def run_batch(batch: Batch, cancelled: threading.Event | None = None) -> Report:
    """Run jobs one after the other, for as long as patience lasts."""
    started, endings, heard = time.monotonic(), [], list[tuple[str, type[Warning]]]()
    with as_worker(), contextlib.nullcontext() if batch.client == process() else _listening(heard):
        for job in batch.jobs:
            endings.append(_run(job.twin(), cancelled))
            if time.monotonic() > started + _PATIENCE_S or (cancelled and cancelled.is_set()):
                break
    return Report(endings, time.monotonic() - started, list(dict.fromkeys(heard)))
