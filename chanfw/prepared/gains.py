"""Keeping gains, cells and lists away from the members of a model, which know one plain link."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from chanfw.fading.fading import Fading
from chanfw.link.cell import Cell, is_list
from chanfw.link.link import Link
from chanfw.memo import Memo
from chanfw.prepared.model import Gained, PreparedModel

ROUTES = frozenset({"draw", "sample", "covariance", "realize", "on_link"})

without_gain: Memo[Link] = Memo(lambda link: link.replace(gain_db=0), 64)


def _with_gain(route: str, result: Any, link: Link) -> Any:
    """Scale what a route gave. Anything else is left for the caller's checks to name."""
    if isinstance(result, PreparedModel):
        return Gained(result, link)
    factor = link.gain if route == "covariance" else math.sqrt(link.gain)
    if isinstance(result, Fading):
        return result.transformed(factor)
    return np.asarray(result) * factor if np.asarray(result).dtype.kind in "biufc" else result


@functools.lru_cache(maxsize=1024)
def shielded(member: Callable[..., Any], route: str, general: Callable[..., Any]) -> Any:
    """Return a member that applies a link's gain to its result, and leaves more to `general`."""

    @functools.wraps(member)
    def answer(model: object, *arguments: Any, **options: Any) -> Any:
        link = arguments[0] if arguments else options.get("link")
        if isinstance(link, Cell) or is_list(link):
            return general(model, *arguments, **options)
        if not (isinstance(link, Link) and link.gain_db):
            return member(model, *arguments, **options)
        if arguments:
            result = member(model, without_gain(link), *arguments[1:], **options)
        else:
            result = member(model, **options | {"link": without_gain(link)})
        return _with_gain(route, result, link)

    answer.__name__ = route  # by which a bound method is pickled
    return answer
