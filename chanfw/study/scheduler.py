"""Feeding jobs to an executor."""

import contextlib
import queue
import signal
import threading
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from typing import Any

from chanfw.base import warn
from chanfw.base.progress import progress_bar
from chanfw.study.batches import Batch, Report, process
from chanfw.study.job import Job
from chanfw.study.task import Task
from chanfw.study.workers import Workers, explained, workers

_LARGE = 32  # antennas, from which threads gain on set-ups; smaller ones hold the interpreter
_BATCH_S = 0.2


@contextlib.contextmanager
def _held_interrupt() -> Iterator[None]:
    """Put off Ctrl-C until the enclosed code is done, so that a job is never half merged."""
    usual = threading.current_thread() is threading.main_thread()
    if not usual or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed = []
    signal.signal(signal.SIGINT, lambda *_: pressed.append(True))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed:
        raise KeyboardInterrupt


def run_jobs(
    jobs: Sequence[Job],
    trials: int,
    *,
    speculative: bool,
    executor: Any,
    progress: bool | None,
    after_step: Callable[[], None],
) -> None:
    """Run jobs to their end. `speculative` says that a job may stop before its last trial."""
    with (
        workers(executor) as crew,
        progress_bar(" trials", len(jobs) * trials, progress) as advance,
    ):
        large = max(getattr(jobs[-1].setup.link, "shape", [0])) >= _LARGE
        fewest = 8 * crew.size if executor is None else max(2, min(crew.size, 8))
        if len(jobs) >= fewest and (large or executor is not None):
            jobs = _by_batches(jobs, crew, lambda count: advance(count * trials), after_step)
        _by_tasks(jobs, crew, speculative, advance, after_step)


def _next(done: "queue.SimpleQueue[futures.Future[Any]]") -> "futures.Future[Any]":
    while True:
        with contextlib.suppress(queue.Empty):  # wake up now and then, so that Ctrl-C is seen
            return done.get(timeout=1)


def _by_batches(
    jobs: Sequence[Job],
    crew: Workers,
    advance: Callable[[int], object],
    after_step: Callable[[], None],
) -> list[Job]:
    """Have the workers set jobs up and run them. Return those that are left.

    That ends once jobs prove long, or a batch cannot travel: tasks need less of a study.
    """
    left = [job for job in jobs if job.answers or job.tallies]  # from a checkpoint
    waiting = deque(job for job in jobs if not (job.answers or job.tallies))
    pending: dict[futures.Future[Any], list[Job]] = {}
    done: queue.SimpleQueue[futures.Future[Any]] = queue.SimpleQueue()
    length, room, said = 1, crew.size, set[object]()
    try:
        while True:
            while waiting and room > 0 and len(pending) < 2 * crew.size:
                count = max(1, min(length, len(waiting) // (2 * crew.size)))
                own = [waiting.popleft() for _ in range(count)]
                try:
                    pending[future := crew.batch(Batch(own, process()))] = own
                    future.add_done_callback(done.put)
                except Exception:
                    left, room = left + own, 0
            if not pending:
                order = {job: index for index, job in enumerate(jobs)}
                return sorted([*left, *waiting], key=order.__getitem__)
            own = pending.pop(future := _next(done))
            try:
                report: Report = future.result()
            except (futures.BrokenExecutor, futures.CancelledError):
                raise
            except Exception:
                left, room = left + own, 0
                continue
            with _held_interrupt():
                for job, ending in zip(own, report.endings, strict=False):
                    job.restore(ending.progress)
                    if ending.finished:
                        job.failures = ending.failures
                    else:
                        left, room = [*left, job], room - 1
            waiting.extendleft(reversed(own[len(report.endings) :]))
            for message, category in (each for each in report.warnings if each not in said):
                said.add((message, category))
                warn(message, category)
            length = min(
                256, 4 * length, int(_BATCH_S * len(report.endings) / (report.seconds or 1))
            )
            length = max(1, length)
            advance(sum(ending.finished for ending in report.endings))
            after_step()
    finally:
        for future in pending:
            future.cancel()


def _by_tasks(
    jobs: Sequence[Job],
    crew: Workers,
    speculative: bool,
    advance: Callable[[int], object],
    after_step: Callable[[], None],
) -> None:
    """Set jobs up here, and spread the trials of each over the workers."""
    waiting, window = iter(jobs), 3 * crew.size
    active: list[Job] = []
    pending: dict[futures.Future[Any], tuple[Job, Task]] = {}
    done: queue.SimpleQueue[futures.Future[Any]] = queue.SimpleQueue()

    def next_task() -> tuple[Job, Task] | None:
        while True:
            for job in active:
                # Where a job may stop early, do not run far ahead of what it has needed so far.
                ahead = min(window, 2 + job.merged // 2**15) if speculative else window
                if task := job.next_task(ahead):
                    return job, task
            if len(active) >= window or (new := next(waiting, None)) is None:
                return None
            new.start()
            advance(new.progress)
            active.extend([] if new.finished else [new])

    try:
        while True:
            while len(pending) < window and (item := next_task()):
                try:
                    pending[future := crew.task(item[1])] = item
                except Exception as error:
                    raise explained(error, item[1]) from None
                future.add_done_callback(done.put)
            if not active:
                return
            job, task = pending.pop(future := _next(done))
            if job.finished:
                continue
            before = job.progress
            with _held_interrupt():
                _collect(job, task, future)
            advance(job.progress - before)
            active = [each for each in active if not each.finished]
            after_step()
    finally:
        for future in pending:
            future.cancel()


def _collect(job: Job, task: Task, future: "futures.Future[Any]") -> None:
    try:
        tallies = future.result()
    except (futures.BrokenExecutor, futures.CancelledError):
        raise
    except Exception as error:
        job.fail(explained(error, task))
    else:
        job.receive(task, tallies)
