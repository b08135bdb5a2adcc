"""The routes of a model on many links at once."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from chanfw.base import Array, ChanfwError, ContractError, limits, located, returned
from chanfw.generators.guard import handles
from chanfw.link.cell import Cell
from chanfw.link.link import Link
from chanfw.numerics import backend, streams
from chanfw.numerics.threads import blocks, for_each

T = TypeVar("T")

_FEW = 2**15  # numbers drawn for one link, up to which setting it up costs as much


def each(links: Sequence[Any], function: Callable[[Any], T], first: int = 0) -> list[T]:
    """Call a function on each link, and put the link's index in front of its errors."""
    found = []
    for index, link in enumerate(links, first):
        with located(f"links[{index}]"):
            found.append(function(link))
    return found


def covariances(model: Any, links: Sequence[Link | Cell], lag_s: float) -> Array:
    """Return a stack of each link's covariance."""
    size = math.prod(links[0].shape)
    shape = (len(links), size, size)
    limits.check_memory("The covariances", shape, 16, "Pass fewer links at a time")
    stack = np.empty(shape, complex)
    targets = iter(stack)

    def write(link: Link | Cell) -> None:
        given = model.covariance(link, lag_s) if lag_s else model.covariance(link)
        next(targets)[...] = returned(model, "covariance", given, shape[1:])

    each(links, write)
    return stack


def fill(
    model: Any, links: Sequence[Link | Cell] | Cell, channels: Array, seed: int, shortcut: bool
) -> None:
    """Write a list's draws (links, size, rx, tx), or a cell's (size, rx, tx)."""
    with backend.job(channels.size):
        if not isinstance(links, Cell):
            plain = all(isinstance(link, Link) for link in links)
            _fill_alike(model, links, 0, channels, seed, shortcut and plain)
            return
        first, (size, rx, tx) = 0, channels.shape
        for shape, group in itertools.groupby(links.links, lambda link: link.shape):
            own = list(group)
            span = slice(links.antennas[first].start, links.antennas[first + len(own) - 1].stop)
            if links.uplink:  # splitting one axis gives a view, whatever the strides
                view = np.moveaxis(channels[:, :, span].reshape(size, rx, len(own), shape[1]), 2, 0)
            else:
                view = channels[:, span].reshape(size, len(own), shape[0], tx).swapaxes(0, 1)
            _fill_alike(model, own, first, view, seed, shortcut)
            first += len(own)


def _together(model: Any, links: Sequence[Any], size: int, rng: np.random.Generator) -> Any:
    try:
        kind: type = type(model)
        if not handles(kind, "distance") and any(link.near for link in links):
            return None
        return model.draw_links(links, size, rng)
    except ContractError:
        raise
    except ChanfwError:  # it comes again with the index of its link
        return None


def _fill_alike(
    model: Any, links: Sequence[Any], first: int, channels: Array, seed: int, shortcut: bool
) -> None:
    """Write the draws of links of one shape, whose indices start at `first`."""
    _, size, rx, tx = channels.shape
    few = size * rx * tx <= _FEW

    def write(part: slice) -> None:
        own, rng, targets = links[part], streams.substream(seed, first + part.start), channels[part]
        if shortcut and few and size and (drawn := _together(model, own, size, rng)) is not None:
            amplitudes = 10 ** (np.array([link.gain_db for link in own]) / 20)
            checked = returned(model, "draw_links", drawn, targets.shape)
            targets[...] = checked * amplitudes[:, None, None, None]
            return
        places = iter(targets)

        def write_one(link: Link | Cell) -> None:
            given = model.sample(link, size, rng=rng, dtype=channels.dtype)
            next(places)[...] = returned(model, "sample", given, channels.shape[1:])

        each(own, write_one, first + part.start)

    if few:
        length = min(512, 2**19 // max(1, size * rx * tx))
        for_each(write, blocks(len(links), length))
    else:  # each link uses all cores
        for part in blocks(len(links), 1):
            write(part)
