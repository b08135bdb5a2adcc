"""Keeping from a model's members the parts of a link that they do not know.

A gain is applied around them. Squint is refused away from the carrier, and a distance outright,
unless the model `handles` it. Cells and lists are taken apart.
"""

import functools
import math
from collections.abc import Callable, Container
from typing import Any

import numpy as np

from chanfw.base import Memo, UnsupportedLinkError
from chanfw.fading.fading import Fading
from chanfw.generators.carrier import AtCarrier
from chanfw.generators.prepared import Gained, PreparedModel
from chanfw.link.cell import Cell, is_list
from chanfw.link.link import Link
from chanfw.link.squint import Squint
from chanfw.numerics.buffers import room_for

ROUTES = frozenset({"draw", "sample", "covariance", "realize", "on_link"})

# For each part, the members that must know of it.
_CONCERNED = {
    "distance": (*ROUTES, "modes", "draw_links"),
    "beam_squint": ("on_link",),
    "tx_doppler_spectrum": ("covariance", "realize"),
}
_BASES = "chanfw.generators."  # where the base classes are


@functools.lru_cache(maxsize=1024)
def handles(kind: type, part: str) -> bool:
    """Tell whether a model's class declares a part, no higher up than the members that meet it."""
    for cls in kind.__mro__:
        own = {name for name, member in vars(cls).items() if not hasattr(member, "stands_in")}
        base = cls.__module__.startswith(_BASES)
        if part == "beam_squint" and not base and own & {"draw", "sample", "realize"}:
            return False  # only a prepared model has a way to squint
        if isinstance(named := vars(cls).get("handles"), Container) and part in named:
            return True
        if not base and own.intersection(_CONCERNED[part]):
            return False
    return part == "tx_doppler_spectrum"


def _refuse(model: object, part: str, remedy: str) -> None:
    if not handles(type(model), part):  # type: ignore[arg-type]
        raise UnsupportedLinkError(
            f"{type(model).__name__} cannot model the link's {part}, or does not say so. {remedy}; "
            f'or if its code is right for it, give its class handles = ("{part}",).'
        )


_without: Memo[Link] = Memo(lambda link, squint: link.replace(gain_db=0, beam_squint=squint), 64)


def simplified(model: object, link: Link) -> Link:
    """Return the link that a model's members get, or refuse it."""
    if link.near:
        _refuse(model, "distance", "Use Kronecker or Rays, or leave the distance out")
    if link.tx_doppler_spectrum:
        _refuse(model, "tx_doppler_spectrum", "Use the reversed link, and reverse the realisation")
    squint = link.beam_squint and handles(type(model), "beam_squint")  # type: ignore[arg-type]
    return _without(link, squint) if link.gain_db or squint != link.beam_squint else link


def restored(model: object, result: Any, link: Link, simple: Link, power: float = 0.5) -> Any:
    """Give a result on the `simple` link what was taken. Junk is left for the caller's checks."""
    squints = link.beam_squint and not simple.beam_squint
    if isinstance(result, PreparedModel):
        result = AtCarrier(result, link, model) if squints else result
        return Gained(result, link) if link.gain_db else result
    if isinstance(result, Fading):
        refusal = Squint.refused(type(model).__name__, link.squint_carrier_hz or 0)
        return (result.with_squint(refusal) if squints else result).transformed(
            math.sqrt(link.gain)
        )
    numbers = np.asarray(result)
    return numbers * link.gain**power if numbers.dtype.kind in "biufc" else result


@functools.lru_cache(maxsize=1024)
def shielded(member: Callable[..., Any], route: str, general: Callable[..., Any]) -> Any:
    """Return a member that takes any link, and leaves cells and lists to `general`."""

    @functools.wraps(member)
    def answer(model: object, *arguments: Any, **options: Any) -> Any:
        link = arguments[0] if arguments else options.get("link")
        if isinstance(link, Cell) or is_list(link):
            return general(model, *arguments, **options)
        if route == "sample" and (out := options.pop("out", None)) is not None:
            # The member may not know `out`.
            drawn = np.asarray(answer(model, *arguments, **options))
            room_for("The sample", drawn.shape, drawn.dtype, "", out)[...] = drawn
            return out
        if not isinstance(link, Link) or (simple := simplified(model, link)) is link:
            return member(model, *arguments, **options)
        if arguments:
            result = member(model, simple, *arguments[1:], **options)
        else:
            result = member(model, **options | {"link": simple})
        return restored(model, result, link, simple, 1 if route == "covariance" else 0.5)

    answer.__name__ = route  # by which a bound method is pickled
    return answer
