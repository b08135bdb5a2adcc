"""The unit of work that a worker gets: some chunks of trials at one setup."""

import functools
import hashlib
import threading
import traceback
from typing import Any, NamedTuple

from chanfw.base import one_call
from chanfw.generators.prepared import PreparedModel
from chanfw.metrics.draws import Draws
from chanfw.metrics.measurement import Measurement
from chanfw.numerics import backend, streams
from chanfw.numerics.backend import as_worker
from chanfw.results.outcome import Key

_WORTH_A_ROUTE = 2**20  # work from which a lone metric gets a quicker one, with other rounding


class Task(NamedTuple):
    """Trials `start` to `stop`, in chunks of `chunk`, for the given `metrics`."""

    samplers: dict[str, PreparedModel]
    metrics: dict[Key, Measurement]
    start: int
    stop: int
    chunk: int
    step: int  # trials that are drawn at once, from the stream of their first chunk
    seed: int
    dtype: str
    repeats: int  # trials of each model in the whole study, which decides on compiling
    wave: int


def _stream_of(model: str) -> int:
    """Return a number for a model's streams from its name alone, so other models change nothing."""
    return int.from_bytes(hashlib.sha256(model.encode()).digest()[:8], "little")


def run_task(task: Task, cancelled: threading.Event | None = None) -> dict[Key, Any]:
    """Return a tally for each key, or the exception that it raised."""
    tallies: dict[Key, Any] = {}
    share = (task.stop - task.start) / task.repeats
    for model, sampler in task.samplers.items():
        own = {key: metric for key, metric in task.metrics.items() if key.model == model}
        work = task.repeats * sampler.cost
        shared = len(own) > 1 or work < _WORTH_A_ROUTE
        with as_worker(), one_call(), backend.job(work, share):
            for start in range(task.start, task.stop, task.step):
                if cancelled is not None and cancelled.is_set():
                    return {}
                rng = functools.partial(
                    streams.substream, task.seed, _stream_of(model), start // task.chunk
                )
                draws = Draws(
                    sampler, min(task.step, task.stop - start), rng, task.dtype, shared=shared
                )
                for key, metric in list(own.items()):
                    try:
                        tally = metric.tally(draws)
                        tallies[key] = tallies[key].merge(tally) if key in tallies else tally
                    except Exception as error:
                        traceback.clear_frames(error.__traceback__)  # they hold the draws
                        tallies[key] = error
                        del own[key]
    return tallies
