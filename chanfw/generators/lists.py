"""The routes of a model on many links: in tables where it takes them, and otherwise one by one."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from chanfw.base import Array, ChanfwError, ContractError, brief, located, returned
from chanfw.base.limits import room_for
from chanfw.fading.fading import Fading
from chanfw.fading.layout import Layout, Placed
from chanfw.generators.cell import user_starts
from chanfw.generators.guard import check_handled
from chanfw.link.cell import Cell
from chanfw.link.link import Link
from chanfw.link.table import LinkTable, alike, cluster_counts
from chanfw.link.traced import TracedLinks
from chanfw.numerics import backend, streams
from chanfw.numerics.backend import blocks, for_each

T = TypeVar("T")
_FEW = 2**15  # numbers drawn for one link, up to which setting it up costs as much
_LINKS, _CLUSTERS = 512, 4096  # in one table. They fix what a seed gives.


def each(links: Sequence[Any], function: Callable[[Any], T], index: Sequence[int] = ()) -> list[T]:
    """Call a function on each link, and put the link's index in front of its errors."""
    found = []
    for number, link in zip(index or range(len(links)), links, strict=True):
        with located(f"links[{number}]"):
            found.append(function(link))
    return found


class _Block(NamedTuple):
    """Some links of a list, and their places in it. If they are `alike`, they make a table."""

    places: Sequence[int]
    links: Sequence[Any]
    alike: bool

    def at_once(self, model: Any, shortcut: str, *arguments: Any) -> Any:
        """Return what a model's shortcut gives for the table, or `None` to go link by link."""
        if not self.alike:
            return None
        table = LinkTable(self.links)
        try:
            check_handled(model, table)
            return getattr(model, shortcut)(table, *arguments)
        except ContractError:
            raise
        except ChanfwError:  # it comes again with the index of its link
            return None

    def gains(self) -> Array:
        """Return the factor of each link's power."""
        if isinstance(self.links, LinkTable):
            return np.ones(len(self.links))
        if isinstance(self.links, TracedLinks):
            return np.asarray(10 ** (self.links.gain_db / 10))
        return np.asarray(10 ** (np.array([each.gain_db for each in self.links]) / 10))

    def write(self, out: Array, values: Array, factors: Array, first: int = 0) -> None:
        """Put each link's values, times its factor, in its place in `out`."""
        start, stop = self.places[0] - first, self.places[-1] - first + 1
        factors = factors.reshape(-1, *[1] * (values.ndim - 1))
        if stop - start == len(values):
            np.multiply(values, factors, out=out[start:stop])
        else:
            out[np.subtract(self.places, first)] = values * factors


def _blocks(links: Sequence[Any], most: int, shortcut: bool, first: int = 0) -> list[_Block]:
    """Cut a list, whose places count from `first`, into blocks of at `most` so many links."""
    packed = isinstance(links, TracedLinks | LinkTable)
    tables = shortcut and (packed or all(issubclass(kind, Link) for kind in set(map(type, links))))
    found = []
    for index in alike(links) if tables else [range(len(links))]:
        whole = links if len(index) == len(links) else [links[number] for number in index]
        clusters = cluster_counts(whole).mean() if tables else 1
        places = [first + number for number in index] if first else index
        for part in blocks(len(index), min(most, _LINKS, int(_CLUSTERS / clusters))):
            found.append(_Block(places[part], whole[part], tables))
    return found


def covariances(model: Any, links: Sequence[Any], lag_s: float, shortcut: bool) -> Array:
    """Return a stack of each link's covariance."""
    size, remedy = math.prod(links[0].shape), "Pass fewer links at a time"
    stack = room_for("The covariances", (len(links), size, size), np.dtype(complex), remedy)

    def one(link: Link | Cell) -> Array:
        given = model.covariance(link, lag_s) if lag_s else model.covariance(link)
        return returned(model, "covariance", given, (size, size))

    def write(block: _Block) -> None:
        if (given := block.at_once(model, "covariance_links", lag_s)) is None:
            stack[block.places] = each(block.links, one, block.places)
        else:
            values = returned(model, "covariance_links", given, (len(block.links), size, size))
            block.write(stack, values, block.gains())

    for_each(write, _blocks(links, 2**20 // size**2, shortcut), parallel=shortcut and size > 32)
    return stack


def realisation(
    model: Any,
    given: Sequence[Any] | Cell,
    size: int,
    source: np.random.Generator,
    dtype: DTypeLike,
    shortcut: bool,
    one: Callable[[Any, np.random.Generator], Fading],
) -> Layout:
    """Return the realisations of a list, or of a cell's users. `one` realises a single link."""
    links = given.links if isinstance(given, Cell) else given
    starts = (
        user_starts(given) if isinstance(given, Cell) else np.outer(range(len(links)), [size, 0, 0])
    )
    found, seed = dict[int, list[Placed]](), streams.root_seed(source) if shortcut else 0

    def draw(block: _Block) -> None:
        first, fading = block.places[0], None
        rng = streams.substream(seed, first) if shortcut else source
        if block.alike and not any(link.beam_squint for link in LinkTable(block.links).distinct):
            fading = block.at_once(model, "realize_links", size, rng, dtype)
        if fading is None:
            fadings = each(block.links, lambda link: one(link, rng), block.places)
            own = zip(fadings, block.places, strict=True)
            found[first] = [p for fading, i in own for p in fading.layout.moved(starts[[i]])]
            return
        wanted = (len(block.links), size), LinkTable(block.links).shape
        if not (isinstance(fading, Fading) and (fading.batch_shape, fading.shape) == wanted):
            raise ContractError(
                f"{type(model).__name__}.realize_links returned {brief(fading)}. Return a Fading "
                f"with the batch_shape {wanted[0]} and the shape {wanted[1]}."
            )
        found[first] = fading.layout.moved(starts[block.places], np.sqrt(block.gains()))

    for_each(draw, _blocks(links, _LINKS, shortcut), parallel=shortcut)
    placed = [own for first in sorted(found) for own in found[first]]
    if isinstance(given, Cell):
        return Layout(placed, given.shape, (size,), "users")
    return Layout(placed, links[0].shape, (len(links), size), "links")


def fill(
    model: Any, links: Sequence[Any] | Cell, channels: Array, seed: int, shortcut: bool
) -> None:
    """Write a list's draws (links, size, rx, tx), or a cell's (size, rx, tx)."""
    with backend.job(channels.size):
        if not isinstance(links, Cell):
            _fill(model, links, 0, channels, seed, shortcut)
            return
        first, (size, rx, tx) = 0, channels.shape
        for shape, group in itertools.groupby(links.links, lambda link: link.shape):
            own = list(group)
            span = slice(links.antennas[first].start, links.antennas[first + len(own) - 1].stop)
            if links.uplink:  # splitting one axis gives a view, whatever the strides
                view = np.moveaxis(channels[:, :, span].reshape(size, rx, len(own), shape[1]), 2, 0)
            else:
                view = channels[:, span].reshape(size, len(own), shape[0], tx).swapaxes(0, 1)
            _fill(model, own, first, view, seed, shortcut)
            first += len(own)


def _fill(
    model: Any, links: Sequence[Any], first: int, channels: Array, seed: int, shortcut: bool
) -> None:
    """Write the draws of links of one shape, whose places count from `first`."""
    size, numbers = channels.shape[1], channels[0].size

    def write(block: _Block) -> None:
        rng = streams.substream(seed, block.places[0])

        def one(link: Link | Cell) -> Array:
            given = model.sample(link, size, rng=rng, dtype=channels.dtype)
            return returned(model, "sample", given, channels.shape[1:])

        if (drawn := block.at_once(model, "draw_links", size, rng)) is None:
            for place, own in zip(block.places, each(block.links, one, block.places), strict=True):
                channels[place - first] = own
        else:
            values = returned(model, "draw_links", drawn, (len(block.links), *channels.shape[1:]))
            block.write(channels, values, np.sqrt(block.gains()), first)

    few = 0 < numbers <= _FEW  # otherwise each link uses all cores
    for_each(
        write, _blocks(links, 2**19 // numbers if few else 1, shortcut and few, first), parallel=few
    )
