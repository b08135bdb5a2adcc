"""Choosing the checks for a component, and running them."""

from __future__ import annotations

import functools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from chanfw import fields
from chanfw.base import Component, explain, reprs, require
from chanfw.base.values import Value, kind_of
from chanfw.link.grid import LinkGrid
from chanfw.link.link import Link
from chanfw.testing import arrays, common, doppler, generators, metrics, propagations, spectra
from chanfw.testing.common import ConformanceError, Subject

_KINDS: dict[str, Any] = {
    "spectrum": spectra,
    "array": arrays,
    "pattern": arrays,
    "generator": generators,
    "metric": metrics,
    "doppler": doppler,
    "propagation": propagations,
}
Check = Callable[[Any], None]


def parts_of(value: Any) -> Iterator[Component]:
    """Yield the components that have checks within a link, a cluster or a list."""
    if isinstance(value, Component) and kind_of(type(value)) in _KINDS:
        yield value
    elif isinstance(value, Value | list | tuple):
        for item in value.parameters().values() if isinstance(value, Value) else value:
            yield from parts_of(item)


def _distinct(components: Iterable[Component]) -> list[Component]:
    """Keep the first three of each class, since a link may have hundreds of clusters."""
    kept: dict[type, list[Component]] = {}
    for component in components:
        same = kept.setdefault(type(component), [])
        if len(same) < 3 and not any(
            reprs.whole(component) == reprs.whole(other) for other in same
        ):
            same.append(component)
    return [component for same in kept.values() for component in same]


def _run(function: Callable[[Subject], None], link: Link | None, component: Component) -> None:
    module = _KINDS[kind_of(type(component))]
    try:
        if module is generators:
            links = (link,) if link else module.probe_links(component)
            behaviour = functools.partial(generators.behaviour, links)
            function(Subject(component, behaviour, links, given=link is not None))
        else:
            function(Subject(component, module.behaviour))
    except ConformanceError:
        raise
    except Exception as error:
        raise ConformanceError(explain(error)) from error


def named_checks(
    component: Component, link: Link | LinkGrid | None
) -> Iterator[tuple[Component, str, Check]]:
    """Yield each check's subject, name and function. A link is checked through its parts."""
    fields.instance(Component).on("component", component)
    link = link.links[0] if isinstance(link, LinkGrid) else link  # the laws make cells of their own
    fields.instance(Link, optional=True).on("link", link)
    if link and link.beam_squint:
        link = link.replace(beam_squint=False)  # and turn squint on themselves
    for part in _distinct(parts_of(component)):
        for function in (*_KINDS[kind_of(type(part))].CHECKS, *common.CHECKS):
            yield part, function.__name__.replace("_", "-"), functools.partial(_run, function, link)


def each_outcome(component: Component, link: Link | None) -> Iterator[tuple[str, str | None]]:
    """Run the checks one by one. Yield each one's name, and the reason if it failed."""
    for part, name, function in named_checks(component, link):
        key, reason = name if part is component else f"{type(part).__name__}: {name}", None
        try:
            function(part)
        except ConformanceError as error:
            reason = str(error)
        yield key, reason


def run_checks(component: Component, *, link: Link | None = None) -> dict[str, str | None]:
    """Return each check's name, with `None` if it passed and else the reason.

    A generator is tried on `link`, or else on small links that it takes.
    """
    outcomes: dict[str, str | None] = {}
    for name, reason in each_outcome(component, link):
        outcomes[name] = reason or outcomes.get(name)
    return outcomes


def check(component: Component, *, link: Link | None = None) -> None:
    """Run all checks, and raise a `ConformanceError` that lists those which fail."""
    failed = [f"\n  {name}: {why}" for name, why in run_checks(component, link=link).items() if why]
    if failed:
        raise ConformanceError(f"{type(component).__name__} does not conform:{''.join(failed)}")


def parametrize_with_checks(components: Iterable[Component], *, link: Link | None = None) -> Any:
    """Return a pytest decorator for `def test_conforms(component, check): check(component)`."""
    pytest = require("pytest", "test")
    cases = [
        pytest.param(part, function, id=f"{type(part).__name__}-{name}")
        for component in components
        for part, name, function in named_checks(component, link)
    ]
    return pytest.mark.parametrize(("component", "check"), cases)
