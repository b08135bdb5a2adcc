"""What each swept name means: a parameter of the link function, the link, a model or a metric."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from chanfw.base import ChanfwError, keywords
from chanfw.base.digests import Digester
from chanfw.base.values import takes_any_keyword
from chanfw.link.grid import OF_LINK, LinkGrid
from chanfw.link.link import Link
from chanfw.results.axes import Axis
from chanfw.study import sweeps
from chanfw.study.link_functions import Recorded

Groups = Mapping[str, Mapping[str, Any]]  # the models and the metrics, by name
Source = Link | LinkGrid | Callable[..., Link | LinkGrid]
# A metric with one of these parameters keeps its sweep to itself.
_OF_LINK = OF_LINK - {"gain_db", "phase_deg", "carrier_hz", "beam_squint", "tx_doppler_spectrum"}


class Route(NamedTuple):
    """A path below a root, which is "function", "link", "models" or "metrics"."""

    root: str
    path: sweeps.Path


def _into_groups(name: str, groups: Groups, *, shared: bool) -> list[Route]:
    """Return the routes to models and metrics. A `shared` name is the link's as well."""
    head, *rest = path = sweeps.parse(name)
    if not shared:
        if head in groups and rest:
            return [Route(head, tuple(rest))]
        if found := [Route(root, path) for root, group in groups.items() if head in group]:
            if len(found) > 1:
                raise ChanfwError(
                    f'{head!r} is a model and a metric. Sweep "models.{name}" or "metrics.{name}".'
                )
            return found
    owners = groups["metrics"].items() if not rest else ()
    return [Route("metrics", (key, head)) for key, m in owners if head in keywords(type(m))]


def _routes(name: str, link: Source, groups: Groups) -> list[Route]:
    head, *rest = path = sweeps.parse(name)
    within = tuple(rest) if head == "link" else path
    function = None if isinstance(link, Link | LinkGrid) else link
    own = function is not None and len(within) == 1 and within[0] in keywords(function)
    shared = own or head == "link" or head in _OF_LINK
    others = _into_groups(name, groups, shared=shared)
    if isinstance(link, Recorded):
        if name in link.varies:
            return [Route("function", (name,))] * (link.varies[name] or not others) + others
    elif own:
        return [Route("function", within), *others]
    elif function and takes_any_keyword(function) and (shared or not others):
        return [Route("function", (name,)), *others]
    return [Route("link", within), *others] if shared or not others else others


def _is_swallowed(
    function: Callable[..., Link | LinkGrid],
    name: str,
    values: Sequence[Any],
    others: dict[str, Any],
) -> bool:
    """Tell whether a path into the link changes that link, but not what the function returns."""
    head, *rest = path = sweeps.parse(name)
    path, digest = tuple(rest) if head == "link" else path, Digester()
    try:
        link = function(**others)
        sweeps.assign(link, [sweeps.Change(path, values[0])])
    except Exception:  # then it is no such path, or the function needs it
        return False
    try:
        usual = digest(link)
        if digest(function(**others)) != usual:  # a random function: only its own words count
            return not name.isidentifier()
        return all(digest(function(**others, **{name: value})) == usual for value in values)
    except Exception:
        return not name.isidentifier()


def find_routes(link: Source, groups: Groups, axes: Sequence[Axis]) -> dict[str, list[Route]]:
    """Return the routes of each swept name. All that have a parameter of that name get it."""
    swept = {name: values for axis in axes for name, values in axis.items()}
    routes = {name: _routes(name, link, groups) for name in swept}
    if isinstance(link, Link | LinkGrid | Recorded):
        return routes
    passed = {name: own[0].path[0] for name, own in routes.items() if own[0].root == "function"}
    for name, parameter in keywords(link).items():
        if parameter.default is parameter.empty and name not in passed.values():
            remedy = "Give run() a number of drops" if name == "rng" else "Sweep it"
            raise ChanfwError(f"The link function needs {name!r}. {remedy}, or give it a default.")
    for name in [name for name, keyword in passed.items() if keyword not in keywords(link)]:
        others = {k: swept[n][0] for n, k in passed.items() if n != name and k.isidentifier()}
        if _is_swallowed(link, name, swept[name], others):
            head, *rest = path = sweeps.parse(name)
            routes[name][0] = Route("link", tuple(rest) if head == "link" else path)
    return routes
