"""The numbers of a study."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from chanfw.base import Array, ChanfwError, brief, suggest
from chanfw.metrics.tallies import Estimate
from chanfw.results.axes import COLUMNS, Axis, label, length, points, short
from chanfw.results.percentiles import user_quantiles
from chanfw.results.settings import Settings

CDF_LEVELS = (np.arange(100) + 0.5) / 100
DETAILS = ("route", "trials", "noise_floor")


def quantiles_of(values: Array) -> tuple[float, ...]:
    """Return the quantiles at `CDF_LEVELS` of one or more values."""
    return tuple(np.sort(values)[(CDF_LEVELS * len(values)).astype(int)].tolist())


def _places(name: str, values: tuple[Any, ...], given: Any) -> set[int]:
    """Return where an axis has a value. Numbers need agree only to rounding."""
    wanted = label(given.item() if isinstance(given, np.generic) else given)
    found = {i for i, value in enumerate(values) if value == wanted}
    if not found and isinstance(wanted, int | float):
        numbers = {i: value for i, value in enumerate(values) if isinstance(value, int | float)}
        scale = min(
            (abs(a - b) for a, b in itertools.pairwise(sorted({*numbers.values()}))),
            default=abs(wanted),
        )
        found = {
            i for i, value in numbers.items() if abs(value - wanted) <= 1e-6 * scale < math.inf
        }
    if not found:
        shown = ", ".join(map(short, values[:12])) + ", ..." * (len(values) > 12)
        raise ChanfwError(f"{name!r} was never {brief(given)}. Give one of {shown}.")
    return found


class Key(NamedTuple):
    """One number of a study."""

    point: int
    model: str
    metric: str


class Answer(NamedTuple):
    """A finished number, the quantiles at `CDF_LEVELS` of its trials, and each user's share."""

    estimate: Estimate
    trials: int
    quantiles: tuple[float, ...] | None = None
    users: tuple[float, ...] | None = None
    served: tuple[int, ...] | None = None  # the index in its cell of each of those users


class Outcome(NamedTuple):
    """The answers in the order of their rows, with what labels them. `units` lists the metrics."""

    axes: Sequence[Axis]
    models: Sequence[str]
    units: Mapping[str, str]
    answers: Mapping[Key, Answer]
    errors: Mapping[int, str]
    settings: Settings
    probabilities: Sequence[str] = ()  # the metrics that count events

    @property
    def swept(self) -> list[str]:
        """The swept names."""
        return [name for axis in self.axes for name in axis]

    def details(self) -> list[dict[str, Any]]:
        """Return a row for each answer."""
        every, names = points(self.axes), (*COLUMNS, *DETAILS)
        return [
            every[key.point]
            | dict(zip(names, (*key[1:], *estimate[:3], trials, estimate[3]), strict=True))
            for key, (estimate, trials, *_) in self.answers.items()
        ]

    def failures(self) -> list[dict[str, Any]]:
        """Return a row for each point that failed."""
        every = points(self.axes)
        return [every[point] | {"error": error} for point, error in sorted(self.errors.items())]

    def selected(self, chosen: Any) -> "Outcome":
        """Return it at one value of some swept names, without their axes."""
        if not isinstance(chosen, Mapping):
            raise ChanfwError(
                f'The selection is {brief(chosen)}. Give a dict such as {{"rx.size": 4}}.'
            )
        places: dict[int, set[int]] = {}
        for name, value in chosen.items():
            if name not in self.swept:
                raise ChanfwError(f"{name!r} is not swept. {suggest(name, self.swept)}")
            index = next(i for i, axis in enumerate(self.axes) if name in axis)
            found = _places(name, self.axes[index][name], value)
            if not (both := places.get(index, found) & found):
                raise ChanfwError(
                    f"{name!r} never has this value with those tied to it. Give just one."
                )
            places[index] = both
        for index in (i for i, own in places.items() if len(own) > 1):
            if len({tuple(v[p] for v in self.axes[index].values()) for p in places[index]}) > 1:
                raise ChanfwError(
                    f"Several points have these values. Give more of {list(self.axes[index])}."
                )
        shape = [length(axis) for axis in self.axes]
        taken = tuple(min(places[i]) if i in places else slice(None) for i in range(len(shape)))
        kept = np.ravel(np.arange(math.prod(shape)).reshape(shape)[taken]).tolist()
        new = {point: number for number, point in enumerate(kept)}
        return self._replace(
            axes=[axis for i, axis in enumerate(self.axes) if i not in places],
            answers={
                k._replace(point=new[k.point]): a for k, a in self.answers.items() if k.point in new
            },
            errors={new[point]: error for point, error in self.errors.items() if point in new},
        )

    def choose(self, kind: str, name: str | None) -> str:
        """Check the name of a "model" or "metric", which may be left out where there is one."""
        known = list(self.models if kind == "model" else self.units)
        if name in known or (name is None and len(known) == 1):
            return known[0] if name is None else name
        raise ChanfwError(f"{kind} is {name!r}. Name one. {suggest(name or '', known)}")

    def grid(self, model: str | None, metric: str | None, part: int) -> Array:
        """Return the values (`part` 0) or their errors (1) over the axes."""
        names = self.choose("model", model), self.choose("metric", metric)
        grid = np.full([length(axis) for axis in self.axes], np.nan)
        for point in range(grid.size):
            if answer := self.answers.get(Key(point, *names)):
                grid.flat[point] = answer.estimate[part]
        return grid

    def users(self, model: str | None, metric: str | None, *, indices: bool = False) -> Array:
        """Return each user's value, or index, over the axes. NaN, or -1, pads fewer users."""
        names = self.choose("model", model), self.choose("metric", metric)
        own = {k.point: a for k, a in self.answers.items() if k[1:] == names and a.users}
        if not own:
            raise ChanfwError(
                f"The metric {names[1]!r} has no values for single users. Measure one such as "
                "SpectralEfficiency."
            )
        rows = {point: (a.served if indices else a.users) or () for point, a in own.items()}
        if not all(rows.values()):
            raise ChanfwError(
                "These results are of a release that kept no users' indices. Their values are in "
                "the rising order of served; run the scenario again for the indices."
            )
        shape = [*map(length, self.axes), max(map(len, rows.values()))]
        grid = np.full(shape, -1 if indices else np.nan)
        for point, values in rows.items():
            grid.reshape(-1, grid.shape[-1])[point, : len(values)] = values
        return grid

    def user_quantiles(self, model: str | None, metric: str | None, levels: Array) -> Array:
        """Return the users' quantiles and their errors: shape (2, *axes, levels)."""
        values, served = (self.users(model, metric, indices=each) for each in (False, True))
        found = np.full((2, *values.shape[:-1], len(levels)), np.nan)
        for point in np.ndindex(values.shape[:-1]):
            if (own := served[point] >= 0).any():
                found[:, *point] = user_quantiles(values[point][own], served[point][own], levels)
        return found
