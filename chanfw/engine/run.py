"""Feeding jobs to an executor."""

import contextlib
import queue
import signal
import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent import futures
from typing import Any

from chanfw.engine.job import Job
from chanfw.engine.task import Task
from chanfw.engine.workers import explained, workers


@contextlib.contextmanager
def _progress_bar(total: int, shown: bool | None) -> Iterator[Callable[[int], object]]:
    if shown is None:
        shown = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    if not shown:
        yield lambda _: None
        return
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a notebook without widgets gets the text bar
        from tqdm.auto import tqdm
    with tqdm(total=total, unit=" trials", unit_scale=True, leave=False) as bar:
        yield bar.update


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
    waiting = iter(jobs)
    active: list[Job] = []
    pending: dict[futures.Future[Any], tuple[Job, Task]] = {}
    done: queue.SimpleQueue[futures.Future[Any]] = queue.SimpleQueue()
    with (
        workers(executor) as (submit, window),
        _progress_bar(len(jobs) * trials, progress) as advance,
    ):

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
                        pending[future := submit(item[1])] = item
                    except Exception as error:
                        raise explained(error, item[1]) from None
                    future.add_done_callback(done.put)
                if not active:
                    return
                try:
                    future = done.get(timeout=1)
                except queue.Empty:  # wake up now and then, so that Ctrl-C is seen everywhere
                    continue
                job, task = pending.pop(future)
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
