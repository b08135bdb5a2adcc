"""The `ChannelGenerator` contract, and `prepare`: the one reader of what a model supplies."""

from __future__ import annotations

import contextlib
import functools
import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from typing_extensions import override

from chanfw import fields
from chanfw.base import (
    Array,
    ChanfwError,
    Component,
    ContractError,
    Memo,
    brief,
    one_call,
    supplies,
    warn,
)
from chanfw.base.limits import room_for
from chanfw.base.members import guard_member, supplier, withdraw
from chanfw.fading.fading import Fading, fading_of
from chanfw.generators import covariances, lists
from chanfw.generators.cell import PreparedCell
from chanfw.generators.guard import ROUTES, restored, simplified
from chanfw.generators.guessed.from_draws import Drawn, checked_draw
from chanfw.generators.guessed.own_members import Declared
from chanfw.generators.network import as_tables
from chanfw.generators.prepared import (
    Changed,
    PreparedModel,
    check_covariance,
    note_estimate,
    watching_estimates,
)
from chanfw.link.cell import checked_list
from chanfw.link.grid import LINK_OR_GRID, LinkGrid
from chanfw.link.link import Link, stated_carrier
from chanfw.link.network import Network
from chanfw.numerics import backend, streams
from chanfw.numerics.backend import for_each, single_blas
from chanfw.numerics.phasors import phasor
from chanfw.numerics.streams import Seed, sample_parts

Links = Link | LinkGrid | Sequence[Link | LinkGrid]

_DEFINING = ("sample", "draw", "on_link", "modes")
_SHORTCUTS = {"sample": ("draw",), "realize": _DEFINING, "covariance": (*_DEFINING, "realize")}


def is_list(given: object) -> bool:
    """Tell whether an argument is meant as a list of links."""
    return hasattr(given, "__iter__") and not isinstance(given, str | dict | Link | LinkGrid | type)


def _asks_for_more(method: Callable[..., Any], given: Sequence[Any], options: Any) -> bool:
    """Tell whether a call of a plugin's own `covariance` has many lags, or an offset."""
    offset = "offset_hz" in options or len(given) > 1
    if offset:  # unless the method has a parameter of its own for it
        names = list(inspect.signature(method).parameters)
        offset = "offset_hz" not in names if "offset_hz" in options else len(names) < 3
    return offset or hasattr(given[0] if given else options.get("lag_s"), "__len__")


def _guard(model: Any, route: str, method: Callable[..., Any], *given: Any, **options: Any) -> Any:
    """Call a subclass's own method on one link with no gain, and do the rest around it."""
    link, given = (given[0], given[1:]) if given else (options.pop("link", None), ())
    beyond = route == "covariance" and _asks_for_more(method, given, options)
    if beyond or isinstance(link, LinkGrid) or is_list(link):
        general = (
            PreparedGenerator.draw if route == "draw" else getattr(ChannelGenerator, route, prepare)
        )
        return general(model, link, *given, **options)
    if route == "sample" and (out := options.pop("out", None)) is not None:
        drawn = np.asarray(_guard(model, route, method, link, *given, **options))
        room_for("The sample", drawn.shape, drawn.dtype, "", out)[...] = drawn
        return out
    with one_call():
        if not isinstance(link, Link) or (simple := simplified(model, link)) is link:
            return method(link, *given, **options)
        result = method(simple, *given, **options)
    return restored(model, result, link, simple, route == "covariance")


class ChannelGenerator(Component, ABC):
    """A channel model.

    Implement `draw`. You may supply `covariance`, `realize`, and a class method `fit(channels)`.
    Honour every part of the link, or raise `UnsupportedLinkError` to say which you cannot.
    Your members get one link at a time, with no gain: lists, networks and gains are handled here.
    They get a "distance", "beam_squint" or "tx_doppler_spectrum" only if `handles` names it.
    """

    kind: ClassVar[str] = "generator"
    handles: ClassVar[tuple[str, ...]] = ()

    @override
    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        for member, sources in _SHORTCUTS.items():
            # The members of this module read `on_link`, and so `modes`, whoever supplies them.
            follows = ("on_link", "modes") if getattr(cls, member).__module__ == __name__ else ()
            default = getattr(ChannelGenerator, member)
            withdraw(cls, member, [name for name in sources if name not in follows], default)
        for name in ROUTES:
            guard_member(cls, name, ChannelGenerator, _guard)
        guard_member(cls, "modes", ChannelGenerator)

    @abstractmethod
    def draw(self, link: Link, size: int, rng: np.random.Generator) -> Array:
        """Return `size` independent channel matrices, summed over taps: shape (size, rx, tx)."""

    def draw_links(
        self, links: Sequence[Link], size: int, rng: np.random.Generator
    ) -> Array | None:
        """Return a few draws for each of many links, before their gains: (links, size, rx, tx).

        It is a shortcut for `sample`. `None` has the links drawn one by one.
        """
        return None

    def covariance_links(self, links: Sequence[Link], lag_s: float) -> Array | None:
        """Return a stack of the links' covariances: the same kind of shortcut, for `covariance`."""
        return None

    def moments_links(self, links: Sequence[Link]) -> tuple[Array, Array] | None:
        """Return the links' means, and a stack of the covariances about them, for a `Network`.

        Where all of a link's entries fade alike and apart, one power may stand for its covariance.
        """
        return None

    def realize_links(
        self, links: Sequence[Link], size: int, rng: np.random.Generator, dtype: DTypeLike
    ) -> Fading | None:
        """Return realisations with the `batch_shape` (links, size): the same, for `realize`."""
        return None

    @one_call()
    def sample(
        self,
        link: Links,
        size: int,
        *,
        rng: Seed = None,
        dtype: DTypeLike = np.complex128,
        out: Array | None = None,
    ) -> Array:
        """Draw `size` matrices on all cores, and check them: shape (size, rx, tx).

        A list of links adds a leading axis. They fade independently, even equal ones. `out` is an
        array to write them into, which saves the time that fresh memory takes.
        """
        size = fields.integer(0).on("size", size)
        precision = backend.complex_dtype(dtype)
        many = checked_list(link) if is_list(link) else ()
        one: Link | LinkGrid = many[0] if many else LINK_OR_GRID.on("link", link)
        shape = (len(many), size, *one.shape)[not many :]
        remedy = "Draw it in parts, or use a Scenario, which keeps only summaries"
        channels = room_for("The sample", shape, precision, remedy, out)
        seed = streams.root_seed(rng)
        if many or isinstance(one, LinkGrid):
            several: Any = many or one
            lists.fill(self, several, channels, seed, supplies(self, "draw_links", *_DEFINING))
            return channels
        link = simplified(self, one)
        prepared = _on_link(self, link) if supplier(self, "draw") is PreparedGenerator else None

        def fill(item: tuple[int, slice]) -> None:
            part, source = channels[item[1]], streams.substream(seed, item[0])
            if item[0]:  # a short sample does not repay the set-up of a quicker factor
                source = streams.Unmatched(source.bit_generator)
            if prepared is None:
                part[...] = checked_draw(self, link, len(part), source, precision)
            else:
                prepared.fill(part, source)
            if one.amplitude != 1:
                part *= one.amplitude

        with backend.job(channels.size if prepared is None else size * prepared.cost):
            for_each(fill, sample_parts(size, link.shape))
        return channels

    def covariance(self, link: Links, lag_s: ArrayLike = 0, offset_hz: ArrayLike = 0) -> Array:
        """Return E[vec H(t, f) · vec H(t + lag, f + offset)ᴴ] at t = f = 0, with columns stacked.

        A list of links, and then arrays of lags and offsets, add leading axes. A generator may
        supply it for one link and one lag. Otherwise it is estimated from 100,000 draws.
        """
        return _covariance(
            self, link, lag_s, offset_hz, lambda one: _prepared(self, one, "covariance")
        )

    def time_covariance(self, link: Links, times_s: ArrayLike) -> Array:
        """Return R[m, n] = E[H(t_m) conj H(t_n)], the mean over the ports, for an estimator.

        It holds the gain, the patterns and the line of sight. A list of links adds a leading axis.
        """
        times = fields.array(1).on("times_s", times_s)

        def one(own: Link) -> Array:
            whole = functools.partial(self.covariance, own) if _own(self) else None
            return covariances.over_time(_by_taps(self, own), times, whole)

        return _over_ports(link, one)

    def frequency_covariance(self, link: Links, frequencies_hz: ArrayLike) -> Array:
        """Return R[m, n] = E[H(f_m) conj H(f_n)], the same over offsets from the carrier."""
        hertz = fields.array(1).on("frequencies_hz", frequencies_hz)
        return _over_ports(link, lambda own: covariances.over_frequency(_by_taps(self, own), hertz))

    def realize(
        self,
        link: Links,
        *,
        size: int | None = None,
        rng: Seed = None,
        dtype: DTypeLike = np.complex128,
    ) -> Fading:
        """Draw the channel as a function of time. A list of links, then `size`, add leading axes.

        Unless a generator supplies it, each tap is one draw on a still link. On a moving link it
        is a sum of 64 draws that turn at different Doppler shifts, which keeps the mean and the
        covariance, and makes the distribution nearly Gaussian.
        """
        return _realize(self, link, size, rng, dtype, lambda one: _prepared(self, one, "realize"))

    def parameter_count(self) -> int | None:
        """Return how many real numbers were fitted to data, if that is known."""
        return None


class PreparedGenerator(ChannelGenerator):
    """A model that answers every route with one object. Implement `on_link` in place of `draw`."""

    @abstractmethod
    def on_link(self, link: Link) -> PreparedModel:
        """Return the model on a link, with the link's line of sight, or refuse the link."""

    @override
    def draw(self, link: Link, size: int, rng: np.random.Generator) -> Array:
        """Return `size` independent channel matrices, summed over taps: shape (size, rx, tx)."""
        return _on_link(self, link).draw(size, rng, np.complex128)

    @override
    def covariance(self, link: Links, lag_s: ArrayLike = 0, offset_hz: ArrayLike = 0) -> Array:
        """Return E[vec H(t, f) · vec H(t + lag, f + offset)ᴴ], as `ChannelGenerator` does."""
        return _covariance(self, link, lag_s, offset_hz, lambda one: _on_link(self, one))

    @override
    def realize(
        self,
        link: Links,
        *,
        size: int | None = None,
        rng: Seed = None,
        dtype: DTypeLike = np.complex128,
    ) -> Fading:
        """Draw the channel as a function of time. A list of links and `size` add leading axes."""
        return _realize(self, link, size, rng, dtype, lambda one: _on_link(self, one))


def prepare(model: ChannelGenerator, link: Link | LinkGrid) -> PreparedModel:
    """Return a model on a link, a cell or a network, whichever members the model has.

    >>> import chanfw as cf
    >>> prepared = prepare(cf.Iid(), cf.Link(tx=cf.ULA(1), rx=cf.ULA(2)))
    >>> prepared.exact, prepared.scaled(2).covariance().real.diagonal()
    (True, array([4., 4.]))
    """
    return _prepared(fields.instance(ChannelGenerator).on("model", model), link, None)


Preparing = Callable[[Link | LinkGrid], PreparedModel]


@one_call()
def _over_ports(link: Any, one: Callable[[Link], Array]) -> Array:
    """Return a link's matrix, the mean of those of a cell's entries, or a stack for a list."""
    if is_list(link):
        return np.array([_over_ports(own, one) for own in checked_list(link)])
    if isinstance(LINK_OR_GRID.on("link", link), Link):
        return one(link)
    each = (math.prod(own.shape) / math.prod(link.shape) * one(own) for own in link.links)
    return np.asarray(sum(each))


def _by_taps(model: ChannelGenerator, link: Any) -> PreparedModel:
    """Return a model on a link. Warn if its taps are guesses that do not add up to its draws."""
    prepared = prepare(model, link)
    if (
        isinstance(link, Link)
        and len(prepared.delays_s) > 1
        and not supplies(model, "on_link", "draw")
    ):
        whole, taps = prepared.covariance(), covariances.at_offsets(prepared, 0, np.zeros(1))[0]
        if abs(whole - taps).max() > 0.05 * abs(whole).max():
            warn(
                f"{type(model).__name__}'s taps, each drawn alone, do not add up to its "
                "covariance, so that over time and frequency is a guess. Implement on_link."
            )
    return prepared


def _covariances(model: ChannelGenerator, link: Any, lag_s: Any, offset_hz: Any) -> Array:
    """Return them for each pair of a lag and an offset."""
    given = fields.array(None).on("lag_s", lag_s), fields.array(None).on("offset_hz", offset_hz)
    try:
        lags, offsets = np.broadcast_arrays(*given)
    except ValueError:
        raise ChanfwError(
            f"lag_s has shape {given[0].shape} and offset_hz {given[1].shape}. Give shapes that "
            "broadcast: for all pairs, pass lag_s[:, None]."
        ) from None
    links = checked_list(link) if is_list(link) else [LINK_OR_GRID.on("link", link)]
    shape = len(links), *lags.shape, *(math.prod(links[0].shape),) * 2
    stack = room_for("The covariances", shape, np.dtype(complex), "Ask for fewer at once")
    for lag in np.unique(lags).tolist():
        if (here := (lags == lag) & (offsets == 0)).any():
            whole = model.covariance(link, lag) if lag else model.covariance(link)
            stack[:, here] = np.reshape(whole, (len(links), 1, *shape[-2:]))
    for own, target in zip(links, stack, strict=True) if offsets.any() else ():
        prepared = _by_taps(model, own)
        for lag in np.unique(lags[offsets != 0]).tolist():
            here = (lags == lag) & (offsets != 0)
            if len(prepared.delays_s) == 1 and isinstance(own, Link) and not own.beam_squint:
                turning = phasor(offsets[here] * prepared.delays_s)[:, None, None]
                target[here] = turning * prepared.covariance(lag)
            else:
                target[here] = covariances.at_offsets(prepared, lag, offsets[here])
    return stack if is_list(link) else stack[0]


@one_call()
def _covariance(
    model: ChannelGenerator, link: Any, lag_s: Any, offset_hz: Any, prepared: Preparing
) -> Array:
    if hasattr(lag_s, "__len__") or type(offset_hz) not in (int, float) or offset_hz:
        return _covariances(model, link, lag_s, offset_hz)
    if is_list(link):
        shortcut = supplies(model, "covariance_links", *_DEFINING, "covariance", "realize")
        return lists.covariances(
            model, checked_list(link), fields.real().on("lag_s", lag_s), shortcut
        )
    lag_s = check_covariance(link, lag_s)
    return prepared(link).covariance(lag_s)


def _carrier_of(given: Any) -> float | None:
    """Return the carrier that a link, or the first of several, states in any of its parts."""
    while not isinstance(given, Link):
        given = given.links[0] if isinstance(given, LinkGrid) else given[0]
    return stated_carrier(given)


@one_call()
def _realize(
    model: ChannelGenerator,
    link: Any,
    size: int | None,
    rng: Seed,
    dtype: DTypeLike,
    prepared: Preparing,
) -> Fading:
    size = fields.integer(1, optional=True).on("size", size)
    precision, source, count = backend.complex_dtype(dtype), streams.generator(rng), size or 1
    if not (is_list(link) or isinstance(link, LinkGrid)):
        with single_blas():
            fading = prepared(link).realize(count, source, precision)
        layout = attrs.evolve(fading.layout, carrier_hz=_carrier_of(link))
        return fading_of(layout) if size else fading_of(layout).unbatched()

    def one(own: Link | LinkGrid, rng: np.random.Generator) -> Fading:
        return prepare(model, own).realize(count, rng, precision)

    links = link if isinstance(link, LinkGrid) else checked_list(link)
    shortcut = supplies(model, "realize_links", *_DEFINING, "realize")
    layout = lists.realisation(model, links, count, source, precision, shortcut, one)
    batch = layout.batch_shape if size else layout.batch_shape[:-1]
    return fading_of(attrs.evolve(layout, batch_shape=batch, carrier_hz=_carrier_of(links)))


def _kept(
    memo: Memo[PreparedModel], model: Any, link: Link | LinkGrid, *more: object
) -> PreparedModel:
    if isinstance(LINK_OR_GRID.on("link", link), LinkGrid):
        memo, more = _NETWORKS if isinstance(link, Network) else _CELLS, ()
    elif isinstance(link, Link) and (simple := simplified(model, link)) is not link:
        whole: PreparedModel = restored(model, _kept(memo, model, simple, *more), link, simple)
        return whole
    with one_call():
        prepared = memo(model, link, *more)
    if prepared.estimated:
        note_estimate()
    return prepared


def _on_cell(model: ChannelGenerator, cell: LinkGrid) -> PreparedModel:
    one = functools.partial(prepare, model)
    return PreparedCell(cell, lists.each(cell.links, one, (), cell.naming), cell.places())


def _on_network(model: ChannelGenerator, network: Network) -> PreparedModel:
    """Take the links as tables where the model can. One station's go as those of a cell do."""
    others = (*_DEFINING, "covariance", "realize")
    if network.counts[0] == 1 or not supplies(model, "moments_links", *others):
        return _on_cell(model, network)
    realises = supplies(model, "realize_links", *_DEFINING, "realize")
    gaussian = getattr(supplier(model, "on_link"), "__module__", "") == "chanfw.generators.gaussian"
    one = functools.partial(prepare, model)
    return as_tables(model, network, one, gaussian, realises) or _on_cell(model, network)


def _set_up(model: PreparedGenerator, link: Link) -> PreparedModel:
    with single_blas(), backend.numpy_only(), watching_estimates() as used:
        prepared = model.on_link(link)
    if not (isinstance(prepared, PreparedModel) and prepared.shape == link.shape):
        raise ContractError(
            f"{type(model).__name__}.on_link returned {brief(prepared)}. Return a PreparedModel "
            "for the link."
        )
    return Changed(prepared, estimated=True) if used and not prepared.estimated else prepared


def _on_link(model: object, link: Link | LinkGrid) -> PreparedModel:
    return _kept(_SET_UP, model, link)


def _own(model: object) -> frozenset[str]:
    """Return the routes that a model answers with members of its own."""
    members = ("covariance", "realize")
    return frozenset(m for m in members if supplier(model, m) not in (None, PreparedGenerator))


def _assemble(model: ChannelGenerator, link: Link, without: str | None) -> PreparedModel:
    own, parent = _own(model) - {without}, None
    intact = supplier(model, "draw") is PreparedGenerator and not supplies(model, "sample")
    if isinstance(model, PreparedGenerator):
        # A subclass's own draw may take links that its parent refuses.
        with contextlib.suppress(() if intact else ChanfwError):  # type: ignore[arg-type]
            parent = _on_link(model, link)
    inner: PreparedModel = Drawn(model, link, own, parent)
    if intact and parent:
        other_taps = "realize" in own and not np.array_equal(inner.delays_s, parent.delays_s)
        inner = inner if other_taps else parent
    elif parent and parent.estimated:
        inner = Changed(inner, estimated=True)
    return Declared(inner, model, own) if own else inner


def _prepared(model: ChannelGenerator, link: Link | LinkGrid, without: str | None) -> PreparedModel:
    """Return a model on a link. `without` is an own member that is asking for the default."""
    return _kept(_ASSEMBLED, model, link, without if without in _own(model) else None)


_SET_UP, _ASSEMBLED, _CELLS = Memo(_set_up, 8), Memo(_assemble, 8), Memo(_on_cell, 4)
_NETWORKS = Memo(_on_network, 8, lasting=False)
