"""Keeping from a model the parts of a link that it does not know.

A gain is applied around its members. Squint is refused away from the carrier, and other new parts
outright, unless the model `handles` them. The built-in models share the other refusals.
"""

import functools
from collections.abc import Container
from typing import Any, NoReturn

import numpy as np

from chanfw.base import ChanfwError, UnsupportedLinkError
from chanfw.base.members import written_members
from chanfw.fading.fading import Fading
from chanfw.generators.prepared import Changed, PreparedModel
from chanfw.link.link import Link, are_bare
from chanfw.link.squint import Squint
from chanfw.link.table import LinkTable, without_gain
from chanfw.link.views import End
from chanfw.numerics.sandwich import Sandwich

ROUTES = ("draw", "sample", "covariance", "realize", "on_link")

SHORTCUTS = ("draw_links", "covariance_links", "moments_links", "realize_links")

# For each part, the members that must know of it.
_CONCERNED = {
    "distance": (*ROUTES, "modes", *SHORTCUTS),
    "polarisation_matrix": (*ROUTES, "modes", *SHORTCUTS),
    "beam_squint": ("on_link",),
    "tx_doppler_spectrum": ("covariance", "realize"),
}
_BASES = "chanfw.generators."  # where the base classes are


@functools.lru_cache(maxsize=1024)
def handles(kind: type, part: str) -> bool:
    """Tell whether a model's class declares a part, no higher up than the members that meet it."""
    for cls in kind.__mro__:
        own = set(written_members(cls))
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
        start = f"{type(model).__name__} cannot model the link's {part}"
        if type(model).__module__.startswith("chanfw."):
            raise UnsupportedLinkError(f"{start}. {remedy}.")
        raise UnsupportedLinkError(
            f"{start}, or does not say so. {remedy}; or if its code is right for it, give its "
            f'class handles = ("{part}",).'
        )


def check_handled(model: object, link: Link | LinkTable) -> None:
    """Refuse the parts of a link, or of a table's links, that a model does not know."""
    if link.polarisation_matrices:
        _refuse(model, "polarisation_matrix", "Use FixedPaths, Kronecker or Rays")
    if link.near:
        _refuse(model, "distance", "Use Kronecker or Rays, or leave the distance out")
    if link.tx_doppler_spectrum:
        _refuse(model, "tx_doppler_spectrum", "Use the reversed link, and reverse the realisation")


def simplified(model: object, link: Link) -> Link:
    """Return the link that a model's members get, or refuse it."""
    check_handled(model, link)
    squint = link.beam_squint and handles(type(model), "beam_squint")  # type: ignore[arg-type]
    return (
        link if link.amplitude == 1 and squint == link.beam_squint else without_gain(link, squint)
    )


def _at_carrier_alone(model: str, *_: Any) -> NoReturn:
    raise UnsupportedLinkError(
        f"{model} cannot model the link's beam_squint away from the carrier. Use Rays, or leave "
        "beam_squint out."
    )


def at_carrier(model: object, link: Link) -> Squint | None:
    """Return the squint of a model that cannot follow the link's, and refuses other frequencies."""
    return Squint.across(
        link.ends,
        functools.partial(_at_carrier_alone, type(model).__name__),
        link.squint_carrier_hz,
    )


def restored(model: object, result: Any, link: Link, simple: Link, squared: bool = False) -> Any:
    """Give a result on the `simple` link what was taken. Junk is left for the caller's checks."""
    refusal = at_carrier(model, link) if link.beam_squint != simple.beam_squint else None
    amplitude = link.gain if squared else link.amplitude
    if isinstance(result, PreparedModel):
        return Changed(result, Sandwich(link.shape, amplitude, None), link=link, squint=refusal)
    if isinstance(result, Fading):
        return (result.with_squint(refusal) if refusal else result).transformed(amplitude)
    numbers = np.asarray(result)
    return numbers * amplitude if numbers.dtype.kind in "biufc" else result


def require_bare(model: object, link: Link, end: End, reason: str) -> None:
    """Refuse a spectrum at an end where the model has statistics of its own."""
    if not all(are_bare(link.clusters, end.name)):
        raise UnsupportedLinkError(
            f"{type(model).__name__} cannot model the link's {end.name} spectrum, because "
            f"{reason}. Leave {end.name} out of the link."
        )


def require_directions(model: object, link: Link) -> None:
    """Refuse element properties at an end where a cluster has no spectrum."""
    for end in link.ends:
        if any(are_bare(link.clusters, end.name)):
            end.require_plain(type(model).__name__)


def require_own_statistics(model: object, link: Link) -> None:
    """Refuse spectra and element properties at both ends."""
    for end in link.ends:
        require_bare(model, link, end, "it has spatial statistics of its own")
        end.require_plain(type(model).__name__)
    if link.polarisation_matrices:
        raise UnsupportedLinkError(
            f"{type(model).__name__} cannot model the link's polarisation matrices, because it has "
            "spatial statistics of its own. Leave them out."
        )


def check_shape(name: str, given: tuple[int, ...], link: Link) -> None:
    """Refuse a model that was made for other antenna counts than the link's."""
    if given != link.shape:
        raise ChanfwError(
            f"{name} is for {given[0]} rx x {given[1]} tx antennas, but the link has "
            f"{link.shape[0]} x {link.shape[1]}. Give arrays of matching sizes."
        )
