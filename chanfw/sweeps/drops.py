"""Link functions that draw their users anew for each drop."""

import functools
from collections.abc import Callable, Sequence
from typing import Any

from chanfw import limits
from chanfw.errors import ChanfwError
from chanfw.numerics import streams
from chanfw.sweeps.axes import Axis, points
from chanfw.sweeps.recorded import Recorded
from chanfw.values import keywords


def check_drops(link: Any, drops: int, axes: Sequence[Axis]) -> None:
    """Refuse drops that a scenario cannot make."""
    if isinstance(link, Recorded):
        if drops > (link.drops or 0):
            raise ChanfwError(
                f"drops is {drops}, but the links of {link.drops or 'no'} drops were saved. Use "
                "the original function."
            )
    elif not (callable(link) and "rng" in keywords(link)):
        raise ChanfwError(
            f"drops is {drops}, but the link is not drawn at random. Give Scenario a function "
            "with a parameter rng that returns a Link or a Cell."
        )
    if any(name in ("rng", "link.rng") for axis in axes for name in axis):
        raise ChanfwError("'rng' is swept, but drops gives it too. Leave one of them out.")
    if (count := drops * len(points(axes))) > limits.SWEEP_POINTS:
        raise ChanfwError(
            f"drops is {drops:,}, which makes {count:,} with the sweep's points; the limit is "
            f"{limits.SWEEP_POINTS:,}. Use fewer of either."
        )


def in_drop(function: Callable[..., Any], seed: int, drop: int) -> Callable[..., Any]:
    """Return a link function as it is in one drop: each call gets the same random numbers."""

    def link(**values: Any) -> Any:
        return function(**values, rng=streams.substream(seed, 0, drop))

    vars(link)["__wrapped__"] = functools.partial(function, rng=None)  # which gives the signature
    return link
