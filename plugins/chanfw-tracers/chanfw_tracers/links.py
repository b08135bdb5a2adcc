"""From one receiver's paths to a link, and from a choice of receivers to one link or a list."""

import functools
import numbers
from collections.abc import Callable, Collection, Sequence
from typing import Any, NamedTuple

import numpy as np

import chanfw as cf
from chanfw_tracers.errors import reading

Choice = int | Sequence[int] | None
_MOST_LINKS = 20_000
_WEAKEST = 1e-20  # the least gain that a link can have


class Paths(NamedTuple):
    """Complex amplitudes, with what `link_from_paths` takes beside them."""

    gains: np.ndarray
    delays_s: np.ndarray | None = None
    departure_deg: np.ndarray | None = None
    arrival_deg: np.ndarray | None = None
    departure_elevation_deg: np.ndarray | None = None
    arrival_elevation_deg: np.ndarray | None = None

    def link(self, tx: cf.ArrayGeometry, rx: cf.ArrayGeometry, **options: Any) -> cf.Link | None:
        """Return their link, or `None` if they have no power. Real gains have no known phase."""
        if np.vdot(self.gains, self.gains).real <= _WEAKEST:
            return None
        link: cf.Link = cf.link_from_paths(tx, rx, **self._asdict(), **options)
        if np.iscomplexobj(self.gains):
            return link
        return link.replace(clusters=[each.replace(phase_deg=None) for each in link.clusters])


def elevation(zenith_deg: np.ndarray) -> np.ndarray:
    """Return elevations. An angle that rounding has put just past a pole is moved back."""
    up = 90 - np.asarray(zenith_deg, float)
    return np.asarray(np.where(abs(up) < 90.001, up.clip(-90, 90), up))


def number_in(name: str, given: object, known: Collection[int]) -> int:
    """Check the choice of one among some numbers. It may be left out if there is just one."""
    if given is None and len(known) == 1:
        return next(iter(known))
    if given is None or cf.fields.integer().on(name, given) not in known:
        shown = ", ".join(map(str, known)) if len(known) < 7 else f"{min(known)} to {max(known)}"
        raise cf.ChanfwError(f"{name} is {given}. Give {name}= one of {shown or 'none'}.")
    return int(given)  # type: ignore[call-overload, no-any-return]


def chosen(
    name: str, given: Choice, known: Collection[int], link: Callable[[int], cf.Link | None]
) -> Any:
    """Return the link of one number, or those of several or all that have a path."""

    def made(number: int) -> cf.Link | None:
        with reading(f"{name} {number}"):
            return link(number)

    if isinstance(given, numbers.Real):
        if (one := made(number_in(name, given, known))) is None:
            raise cf.ChanfwError(f"{name} {given} has no path above -200 dB. Choose another.")
        return one
    wanted = known if given is None else cf.fields.sequence(cf.fields.integer()).on(name, given)
    if len(wanted) > _MOST_LINKS:
        raise cf.ChanfwError(
            f"there are {len(wanted):,} links; the limit is {_MOST_LINKS:,} at once. Choose some, "
            f"as with {name}=range({min(wanted)}, {min(wanted) + 1000})."
        )
    checked = [number_in(name, number, known) for number in wanted]
    return cf.NumberedLinks((number, made(number)) for number in checked)


def just_one(read: Callable[..., Any], name: str) -> Callable[..., cf.Link]:
    """Return a reader as scenario files use it, where it must give one link."""

    @functools.wraps(read)
    def one(*arguments: Any, **options: Any) -> cf.Link:
        found = read(*arguments, **options)
        if isinstance(found, cf.Link):
            return found
        return found[found.numbers.index(number_in(name, None, found.numbers))]  # type: ignore[no-any-return]

    return one
