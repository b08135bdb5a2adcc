"""Sending tasks to threads, to other processes, or to a Dask cluster."""

import contextlib
import functools
import pickle
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent import futures
from typing import Any

from chanfw.engine.task import Task, run_task
from chanfw.errors import ChanfwError, brief, explain
from chanfw.numerics.threads import single_blas, thread_count

Submit = Callable[[Task], "futures.Future[Any]"]


def _unsendable(error: BaseException) -> ChanfwError:
    return ChanfwError(
        f"A part of the study cannot be sent to another process ({explain(error)[:200]}). Define "
        "its functions and classes at the top of a module, and keep no open files or locks in it; "
        "install cloudpickle for lambdas; or leave executor out, which uses all cores."
    )


def _packed(task: Task) -> bytes:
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


def _run_packed(packed: bytes) -> dict[Any, Any]:
    return run_task(pickle.loads(packed))


def explained(error: Exception, task: Task) -> Exception:
    """Return an executor's error, or the reason for it if its task cannot be pickled."""
    try:
        pickle.dumps(task)
    except Exception as reason:
        if any(word in repr(error).lower() for word in ("pickl", "serializ")):
            return _unsendable(reason)
    return error


@contextlib.contextmanager
def workers(executor: Any) -> Iterator[tuple[Submit, int]]:
    """Yield a way to submit tasks, and how many to keep under way."""
    if executor is None:
        cancelled, count = threading.Event(), thread_count()
        with single_blas(), futures.ThreadPoolExecutor(count, "chanfw") as pool:
            try:
                yield lambda task: pool.submit(run_task, task, cancelled), 3 * count
            finally:
                cancelled.set()
    elif hasattr(executor, "get_executor"):  # a Dask client
        count = max(4, sum(executor.nthreads().values()))
        yield functools.partial(executor.get_executor(pure=False).submit, run_task), 3 * count
    elif hasattr(executor, "submit"):
        window = 3 * getattr(executor, "_max_workers", 32)
        if isinstance(executor, futures.ProcessPoolExecutor):
            yield lambda task: executor.submit(_run_packed, _packed(task)), window
        else:
            yield functools.partial(executor.submit, run_task), window
    else:
        raise ChanfwError(
            f"executor is {brief(executor)}. Give a concurrent.futures executor or a Dask client."
        )
