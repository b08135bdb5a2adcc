"""The routes of a model on many links: in tables where it takes them, and otherwise one by one."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import DTypeLike

from chanfw.base import Array, ChanfwError, ContractError, brief, located, returned
from chanfw.base.limits import check_memory, room_for
from chanfw.fading.fading import Fading
from chanfw.fading.layout import Layout, Placed
from chanfw.generators.guard import check_handled
from chanfw.link.grid import LinkGrid, name_of
from chanfw.link.link import Link
from chanfw.link.packed import JoinedLinks, PackedLinks, amplitudes
from chanfw.link.table import LinkTable, alike, cluster_counts
from chanfw.numerics import backend, streams
from chanfw.numerics.backend import blocks, for_each

T = TypeVar("T")
_FEW = 2**15  # numbers drawn for one link, up to which setting it up costs as much
_LINKS, _CLUSTERS = 512, 4096  # in one table. They fix what a seed gives.


def each(
    links: Sequence[Any],
    function: Callable[[Any], T],
    index: Sequence[int] = (),
    naming: Callable[[int], str] = name_of,
) -> list[T]:
    """Call a function on each link, and put the link's place in front of its errors."""
    found = []
    for number, link in zip(index or range(len(links)), links, strict=True):
        with located(naming(number)):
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

    def amplitudes(self) -> Array:
        """Return the factor of each link's H."""
        return (
            np.ones(len(self.links))
            if isinstance(self.links, LinkTable)
            else amplitudes(self.links)
        )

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
    packed = isinstance(links, PackedLinks | JoinedLinks | LinkTable)
    tables = shortcut and (packed or all(issubclass(kind, Link) for kind in set(map(type, links))))
    found = []
    for index in alike(links) if tables else [range(len(links))]:
        if len(index) == len(links) or isinstance(index, range):
            whole = links if len(index) == len(links) else links[index[0] : index[-1] + 1]
        else:
            whole = [links[number] for number in index]
        clusters = cluster_counts(whole).mean() if tables else 1
        places = [first + number for number in index] if first else index
        for part in blocks(len(index), min(most, _LINKS, int(_CLUSTERS / clusters))):
            found.append(_Block(places[part], whole[part], tables))
    return found


def covariances(model: Any, links: Sequence[Any], lag_s: float, shortcut: bool) -> Array:
    """Return a stack of each link's covariance."""
    size, remedy = math.prod(links[0].shape), "Pass fewer links at a time"
    stack = room_for("The covariances", (len(links), size, size), np.dtype(complex), remedy)

    def one(link: Link | LinkGrid) -> Array:
        given = model.covariance(link, lag_s) if lag_s else model.covariance(link)
        return returned(model, "covariance", given, (size, size))

    def write(block: _Block) -> None:
        if (given := block.at_once(model, "covariance_links", lag_s)) is None:
            stack[block.places] = each(block.links, one, block.places)
        else:
            values = returned(model, "covariance_links", given, (len(block.links), size, size))
            block.write(stack, values, abs(block.amplitudes()) ** 2)

    for_each(write, _blocks(links, 2**20 // size**2, shortcut), parallel=shortcut and size > 32)
    return stack


def moments(model: Any, links: Sequence[Link], among: int) -> tuple[Array, Array] | None:
    """Return what `moments_links` gives for links of one shape, with their gains, if it takes all.

    They are some of `among` so many links, whose covariances must all fit into memory.
    """
    shape = links[0].shape
    means, stack, size = (
        np.empty((len(links), *shape), complex),
        np.zeros(len(links)),
        math.prod(shape),
    )
    for block in _blocks(links, 2**19 // size**2, True):
        if (given := block.at_once(model, "moments_links")) is None:
            return None
        if not (isinstance(given, tuple) and len(given) == 2):
            raise ContractError(
                f"{type(model).__name__}.moments_links returned {brief(given)}. Return the means "
                "and the covariances."
            )
        count, factors, matrix = (
            len(block.links),
            block.amplitudes(),
            (size, size) * (np.ndim(given[1]) > 1),
        )
        block.write(means, returned(model, "moments_links", given[0], (count, *shape)), factors)
        own = returned(model, "moments_links", given[1], (count, *matrix))
        if matrix and stack.ndim == 1:
            check_memory(
                "The links' covariances", (among, *matrix), 16, "Use fewer links or antennas"
            )
            powers, stack = stack, np.zeros((len(links), *matrix), complex)
            np.einsum("kii->ki", stack)[...] = powers[:, None]
        elif not matrix:
            own = own.real if stack.ndim == 1 else np.multiply.outer(own, np.eye(size))
        block.write(stack, own, abs(factors) ** 2)
    return means, stack


def realises(model: Any, links: Sequence[Link]) -> bool:
    """Tell whether a model realises these links as a table."""
    block = _Block(range(len(links)), links, True)
    return block.at_once(model, "realize_links", 1, streams.substream(0), complex) is not None


def realisation(
    model: Any,
    given: Sequence[Any] | LinkGrid,
    size: int,
    source: np.random.Generator,
    dtype: DTypeLike,
    shortcut: bool,
    one: Callable[[Any, np.random.Generator], Fading],
) -> Layout:
    """Return the realisations of a list, or of a grid's links. `one` realises a single link."""
    links = given.links if isinstance(given, LinkGrid) else given
    grid = given if isinstance(given, LinkGrid) else None
    starts = grid.starts() if grid else np.outer(range(len(links)), [size, 0, 0])
    found, seed = dict[int, list[Placed]](), streams.root_seed(source) if shortcut else 0

    def draw(block: _Block) -> None:
        first, fading = block.places[0], None
        rng = streams.substream(seed, first) if shortcut else source
        if block.alike and not any(link.beam_squint for link in LinkTable(block.links).distinct):
            fading = block.at_once(model, "realize_links", size, rng, dtype)
        if fading is None:
            fadings = each(
                block.links,
                lambda link: one(link, rng),
                block.places,
                grid.naming if grid else name_of,
            )
            own = zip(fadings, block.places, strict=True)
            found[first] = [p for fading, i in own for p in fading.layout.moved(starts[[i]])]
            return
        wanted = (len(block.links), size), LinkTable(block.links).shape
        if not (isinstance(fading, Fading) and (fading.batch_shape, fading.shape) == wanted):
            raise ContractError(
                f"{type(model).__name__}.realize_links returned {brief(fading)}. Return a Fading "
                f"with the batch_shape {wanted[0]} and the shape {wanted[1]}."
            )
        found[first] = fading.layout.moved(starts[block.places], block.amplitudes())

    for_each(draw, _blocks(links, _LINKS, shortcut), parallel=shortcut)
    placed = [own for first in sorted(found) for own in found[first]]
    if grid:
        return Layout(placed, grid.shape, (size,), "users", by_rows=grid.uplink)
    return Layout(placed, links[0].shape, (len(links), size), "links")


def _runs(grid: LinkGrid, channels: Array) -> Iterator[tuple[int, Sequence[Link], Array]]:
    """Yield each station's runs of links of one shape: the first index, them, and their draws."""
    users, rows = grid.counts[1], channels if grid.uplink else channels.swapaxes(1, 2)
    runs = [list(own) for _, own in itertools.groupby(grid.antennas, lambda s: s.stop - s.start)]
    for station, antennas in enumerate(grid.station_antennas):
        first = station * users
        for run in runs:
            block = rows[:, antennas, run[0].start : run[-1].stop]
            # Splitting one axis gives a view, whatever the strides.
            view = block.reshape(*block.shape[:2], len(run), run[0].stop - run[0].start)
            view = np.moveaxis(view, 2, 0)
            yield (
                first,
                grid.links[first : first + len(run)],
                view if grid.uplink else view.swapaxes(2, 3),
            )
            first += len(run)


def fill(
    model: Any, links: Sequence[Any] | LinkGrid, channels: Array, seed: int, shortcut: bool
) -> None:
    """Write a list's draws (links, size, rx, tx), or a grid's (size, rx, tx)."""
    runs = _runs(links, channels) if isinstance(links, LinkGrid) else [(0, links, channels)]
    naming = links.naming if isinstance(links, LinkGrid) else name_of

    def write(item: tuple[_Block, int, Array]) -> None:
        (block, first, view), rng = item, streams.substream(seed, item[0].places[0])
        size = view.shape[1]

        def one(link: Link | LinkGrid) -> Array:
            given = model.sample(link, size, rng=rng, dtype=view.dtype)
            return returned(model, "sample", given, view.shape[1:])

        if (drawn := block.at_once(model, "draw_links", size, rng)) is None:
            for place, own in zip(
                block.places, each(block.links, one, block.places, naming), strict=True
            ):
                view[place - first] = own
        else:
            values = returned(model, "draw_links", drawn, (len(block.links), *view.shape[1:]))
            block.write(view, values, block.amplitudes(), first)

    items: dict[bool, list[Any]] = {True: [], False: []}
    for first, own, view in runs:
        few = 0 < view[0].size <= _FEW  # otherwise each link uses all cores
        most = 2**19 // view[0].size if few else 1
        items[few] += [
            (block, first, view) for block in _blocks(own, most, shortcut and few, first)
        ]
    with backend.job(channels.size):
        for few, own in items.items():
            for_each(write, own, parallel=few)
