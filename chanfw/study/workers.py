"""Sending tasks to threads, to other processes, or to a Dask cluster."""

import contextlib
import functools
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any, NamedTuple

from chanfw.base import ChanfwError, brief, explain
from chanfw.numerics.backend import single_blas, take_own_core, thread_count
from chanfw.study.batches import Batch, run_batch
from chanfw.study.task import Task, run_task


class Workers(NamedTuple):
    """Ways to submit work, and about how many workers there are."""

    task: Callable[[Task], "futures.Future[Any]"]
    batch: Callable[[Batch], "futures.Future[Any]"]
    size: int


def _unsendable(error: BaseException) -> ChanfwError:
    return ChanfwError(
        f"A part of the study cannot be sent to another process ({explain(error)[:200]}). Define "
        "its functions and classes at the top of a module, and keep no open files or locks in it; "
        "install cloudpickle for lambdas; or leave executor out, which uses all cores."
    )


def _packed(task: Task | Batch) -> bytes:
    """Pickle a task. With cloudpickle, lambdas and what a notebook defines can go too."""
    plain, failure = None, None
    try:
        plain = pickle.dumps(task)
        if b"__main__" not in plain or hasattr(sys.modules["__main__"], "__file__"):
            return plain
    except Exception as error:
        failure = error
    with contextlib.suppress(Exception):
        import cloudpickle

        return bytes(cloudpickle.dumps(task))
    if plain is None:
        raise _unsendable(failure or Exception()) from None
    return plain


def _run_packed(packed: bytes) -> Any:
    work = pickle.loads(packed)
    return run_batch(work) if isinstance(work, Batch) else run_task(work)


def explained(error: Exception, task: Task) -> Exception:
    """Return an executor's error, or the reason for it if its task cannot be pickled."""
    try:
        pickle.dumps(task)
    except Exception as reason:
        if any(word in repr(error).lower() for word in ("pickl", "serializ")):
            return _unsendable(reason)
    return error


@contextlib.contextmanager
def workers(executor: Any) -> Iterator[Workers]:
    """Yield the workers of an executor, or else threads on all cores."""

    def packed(work: Task | Batch) -> "futures.Future[Any]":
        future: futures.Future[Any] = executor.submit(_run_packed, _packed(work))
        return future

    if executor is None:
        cancelled, count = threading.Event(), thread_count()
        pool = futures.ThreadPoolExecutor(count, "chanfw", take_own_core, (set(),))
        with single_blas(), pool:
            try:
                yield Workers(
                    lambda task: pool.submit(run_task, task, cancelled),
                    lambda batch: pool.submit(run_batch, batch, cancelled),
                    count,
                )
            finally:
                cancelled.set()
    elif hasattr(executor, "get_executor"):  # a Dask client
        count = max(4, sum(executor.nthreads().values()))
        executor = executor.get_executor(pure=False)
        yield Workers(functools.partial(executor.submit, run_task), packed, count)
    elif hasattr(executor, "submit"):
        task, batch = (functools.partial(executor.submit, run) for run in (run_task, run_batch))
        yield Workers(
            packed if isinstance(executor, futures.ProcessPoolExecutor) else task,
            batch if isinstance(executor, futures.ThreadPoolExecutor) else packed,
            getattr(executor, "_max_workers", 32),
        )
    else:
        raise ChanfwError(
            f"executor is {brief(executor)}. Give a concurrent.futures executor or a Dask client."
        )
