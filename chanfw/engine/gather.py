"""What a study's jobs have found, point by point."""

from collections.abc import Sequence

from chanfw.engine.job import Job
from chanfw.errors import ChanfwError
from chanfw.results.drops import pooled
from chanfw.results.outcome import Answer, Key
from chanfw.results.settings import Settings


def answers_of(jobs: Sequence[Job], settings: Settings) -> dict[Key, Answer]:
    """Return the finished numbers. With drops, those are the ones that every drop has."""
    found: dict[Key, list[Answer]] = {}
    for job in jobs:
        for key, answer in job.answers.items():
            found.setdefault(key, []).append(answer)
    if settings.drops is None:
        return {key: answer for key, (answer,) in found.items()}
    return {key: pooled(own) for key, own in found.items() if len(own) == settings.drops}


def failures_of(jobs: Sequence[Job]) -> dict[int, Exception]:
    """Return each failed point's error: with drops, that of the first one to fail."""
    found: dict[int, Exception] = {}
    for job in jobs:
        for point, error in job.failures.items():
            if point not in found:
                named = job.setup.drop is not None and isinstance(error, ChanfwError)
                found[point] = type(error)(f"Drop {job.setup.drop}: {error}") if named else error
    return found
