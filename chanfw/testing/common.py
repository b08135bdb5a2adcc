"""The checks that hold for every kind of component, and the ways in which checks fail."""

import contextlib
import pickle
import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import attrs
import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from chanfw.arrays.patterns import CosinePattern
from chanfw.base import Array, ChanfwError, brief, explain, frozen
from chanfw.base.errors import ChanfwWarning, printable
from chanfw.link.link import Link

SIGMAS = 5.5  # a right component fails one such comparison in 25 million


class ConformanceError(AssertionError):
    """A component failed a check. The message shows what was found and what was expected."""

    @override
    def __str__(self) -> str:
        return printable(super().__str__())


class Subject(NamedTuple):
    """A component under test, and a function of it and a seed that shows all that it does."""

    component: Any
    behaviour: Callable[[Any, int], Array]
    links: tuple[Link, ...] = ()
    given: bool = False  # whether the user chose the link


def agree(
    what: str, found: ArrayLike, expected: ArrayLike, tolerance: ArrayLike, source: str
) -> None:
    """Fail with the worst pair of numbers, unless all are within the tolerance."""
    ours, theirs, allowed = np.broadcast_arrays(found, expected, tolerance)
    excess = np.nan_to_num(abs(ours - theirs) - allowed, nan=np.inf)
    if excess.size and excess.max() > 0:
        worst = np.unravel_index(excess.argmax(), excess.shape)
        raise ConformanceError(
            f"{what}{[int(i) for i in worst] or ''} is {ours[worst]:.6g}, but {source} "
            f"{theirs[worst]:.6g} (allowed difference {allowed[worst]:.2g})."
        )


def joined(*parts: ArrayLike) -> Array:
    """Return all numbers of some arrays in one row."""
    return np.concatenate([np.ravel(part) for part in parts])


def differ(first: Array, second: Array) -> bool:
    """Tell whether two behaviours differ by more than rounding."""
    return first.shape != second.shape or not np.allclose(first, second, 1e-10, 1e-12)


@contextlib.contextmanager
def quietly() -> Iterator[list[warnings.WarningMessage]]:
    """Collect the warnings about values that a check has made up."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ChanfwWarning)
        yield caught


def repeatable(subject: Subject) -> None:
    """The same seed gives the same result, so nothing hangs on global or hidden state."""
    first, second = (subject.behaviour(subject.component, 1) for _ in range(2))
    agree("With the same rng, the second run's output", second, first, 1e-10, "the first run's was")


def pickles(subject: Subject) -> None:
    """A pickled copy, which is what a worker process gets, behaves like the original."""
    try:
        copy = pickle.loads(pickle.dumps(subject.component))
    except Exception as error:
        raise ConformanceError(
            f"It cannot be pickled ({explain(error)}). Define its class at the top of a module, "
            "and keep no lambdas or open files in it."
        ) from None
    original = subject.behaviour(subject.component, 1)
    agree("The copy's output", subject.behaviour(copy, 1), original, 1e-10, "the original's is")


def _other_values(value: Any) -> list[Any]:
    if isinstance(value, bool):
        return [not value]
    if isinstance(value, int):
        return [value + 1, value - 1, 2 * value + 3, value // 8]
    if isinstance(value, float | complex):
        return [0.63 * value, 1.37 * value, value + 7.3, value + 0.31, value - 0.31, 0.03 * value]
    if isinstance(value, np.ndarray) and value.dtype.kind in "fc":
        ramp = np.linspace(0.5, 0.9, value.size).reshape(value.shape)
        return [frozen(value * ramp), frozen(0.8 * value), frozen(value + ramp)]
    return []


def _variants(component: Any, name: str, values: list[Any]) -> Iterator[Any]:
    for value in values:
        try:
            yield component.replace(**{name: value})
        except (ValueError, TypeError):
            continue


def _has_effect(subject: Subject, component: Any, name: str) -> bool | None:
    """Return whether changing a parameter changes anything, or `None` if no change is taken."""
    before, tried = subject.behaviour(component, 1), False
    for variant in _variants(component, name, _other_values(component.parameters()[name])):
        try:
            if differ(subject.behaviour(variant, 1), before):
                return True
        except ChanfwError:  # being refused is an effect
            return True
        tried = True
    return False if tried else None


def _contexts(subject: Subject, name: str) -> Iterator[Any]:
    """Yield the component with one other parameter changed: a tilt needs a pattern to show."""
    for other, value in subject.component.parameters().items():
        values = [CosinePattern(), 1, 0, False] if value is None else _other_values(value)[:3]
        for variant in _variants(subject.component, other, values if other != name else []):
            try:
                subject.behaviour(variant, 1)
            except Exception:  # the made-up value does not suit that parameter
                continue
            yield variant


@quietly()
def parameters_matter(subject: Subject) -> None:
    """Changing any numeric parameter changes the result."""
    component = subject.component
    if not attrs.has(type(component)):
        component.replace()  # says so if the parameters cannot be read back
    for name, value in component.parameters().items():
        if _has_effect(subject, component, name) is not False:
            continue
        if not any(_has_effect(subject, variant, name) for variant in _contexts(subject, name)):
            other = next(_variants(component, name, _other_values(value))).parameters()[name]
            raise ConformanceError(
                f"{name}={brief(value)} and {name}={brief(other)} give the same output. Use the "
                "parameter, or remove it."
            )


CHECKS = (repeatable, pickles, parameters_matter)
