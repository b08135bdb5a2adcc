"""The `ChannelGenerator` contract, and `prepare`: the one reader of what a model supplies."""

import contextlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from types import MethodType
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, ChanfwError, Component, ContractError, Memo, brief, supplies
from chanfw.base.members import supplier, withdraw
from chanfw.fading.fading import Fading
from chanfw.fading.joined import Joined
from chanfw.generators import estimates, lists
from chanfw.generators.cell import PreparedCell
from chanfw.generators.guard import ROUTES, restored, shielded, simplified
from chanfw.generators.guessed.from_draws import Drawn, checked_draw
from chanfw.generators.guessed.own_members import Declared, Estimated
from chanfw.generators.prepared import PreparedModel, check_covariance
from chanfw.generators.taps import sample_parts
from chanfw.link.cell import LINK_OR_CELL, Cell, checked_list, is_list
from chanfw.link.link import Link
from chanfw.numerics import backend, streams
from chanfw.numerics.buffers import room_for
from chanfw.numerics.streams import Seed
from chanfw.numerics.threads import for_each, single_blas

Links = Link | Cell | Sequence[Link | Cell]

_DEFINING = ("sample", "draw", "on_link", "modes")
_SHORTCUTS = {"sample": ("draw",), "realize": _DEFINING, "covariance": (*_DEFINING, "realize")}


class ChannelGenerator(Component, ABC):
    """A channel model.

    Implement `draw`. You may supply `covariance`, `realize`, and a class method `fit(channels)`.
    Honour every part of the link, or raise `UnsupportedLinkError` to say which you cannot.
    Your members get one link at a time, with no gain: lists, cells and gains are handled here.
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
            withdraw(
                cls,
                member,
                [s for s in sources if s not in follows],
                getattr(ChannelGenerator, member),
            )

    if not TYPE_CHECKING:

        def __getattribute__(self, name):
            """Put the handling of gains, cells and lists in front of a subclass's own routes."""
            member = super().__getattribute__(name)
            if name in ROUTES and isinstance(member, MethodType) and member.__module__ != __name__:
                return MethodType(shielded(member.__func__, name, _GENERAL[name]), member.__self__)
            return member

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
        one: Link | Cell = many[0] if many else LINK_OR_CELL.on("link", link)
        shape = (len(many), size, *one.shape)[not many :]
        remedy = "Draw it in parts, or use a Scenario, which keeps only summaries"
        channels, seed = (
            room_for("The sample", shape, precision, remedy, out),
            streams.root_seed(rng),
        )
        if many or isinstance(one, Cell):
            several: Any = many or one
            lists.fill(self, several, channels, seed, supplies(self, "draw_links", *_DEFINING))
            return channels
        link = one
        prepared = _on_link(self, link) if supplier(self, "draw") is PreparedGenerator else None

        def fill(item: tuple[int, slice]) -> None:
            part, source = channels[item[1]], streams.substream(seed, item[0])
            if item[0]:  # a short sample does not repay the set-up of a quicker factor
                source = streams.Unmatched(source.bit_generator)
            if prepared is None:
                part[...] = checked_draw(self, link, len(part), source, precision)
            else:
                prepared.fill(part, source)

        with backend.job(channels.size if prepared is None else size * prepared.cost):
            for_each(fill, sample_parts(size, link.shape))
        return channels

    def covariance(self, link: Links, lag_s: float = 0) -> Array:
        """Return E[vec H(t) · vec H(t + lag)ᴴ], with columns stacked; a stack for a list of links.

        Unless a generator supplies it, it is estimated from 100,000 draws with a fixed seed.
        """
        return _covariance(self, link, lag_s, lambda one: _prepared(self, one, "covariance"))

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
    def covariance(self, link: Links, lag_s: float = 0) -> Array:
        """Return E[vec H(t) · vec H(t + lag)ᴴ], with columns stacked; a stack for a list."""
        return _covariance(self, link, lag_s, lambda one: _on_link(self, one))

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


def prepare(model: ChannelGenerator, link: Link | Cell) -> PreparedModel:
    """Return a model on a link or a cell, whichever members the model has.

    >>> import chanfw as cf
    >>> prepared = prepare(cf.Iid(), cf.Link(tx=cf.ULA(1), rx=cf.ULA(2)))
    >>> prepared.exact, prepared.scaled(2).covariance().real.diagonal()
    (True, array([4., 4.]))
    """
    return _prepared(fields.instance(ChannelGenerator).on("model", model), link, None)


Preparing = Callable[[Link | Cell], PreparedModel]


def _covariance(model: ChannelGenerator, link: Any, lag_s: float, prepared: Preparing) -> Array:
    if is_list(link):
        return lists.covariances(model, checked_list(link), lag_s)
    lag_s = check_covariance(link, lag_s)
    return prepared(link).covariance(lag_s)


def _realize(
    model: ChannelGenerator,
    link: Any,
    size: int | None,
    rng: Seed,
    dtype: DTypeLike,
    prepared: Preparing,
) -> Fading:
    size = fields.integer(1, optional=True).on("size", size)
    precision, source = backend.complex_dtype(dtype), streams.generator(rng)

    def realized(one: PreparedModel) -> Fading:
        fading = one.realize(size or 1, source, precision)
        return fading if size else fading.unbatched()

    with single_blas():
        if not is_list(link):
            return realized(prepared(link))
        return Joined.listed(lists.each(checked_list(link), lambda x: realized(prepare(model, x))))


def _kept(memo: Memo[PreparedModel], model: Any, link: Link | Cell, *more: object) -> PreparedModel:
    if isinstance(LINK_OR_CELL.on("link", link), Cell):
        memo, more = _CELLS, ()
    elif isinstance(link, Link) and (simple := simplified(model, link)) is not link:
        whole: PreparedModel = restored(model, _kept(memo, model, simple, *more), link, simple)
        return whole
    # A plain class can be changed after it was used, so its attributes are part of the key.
    prepared = memo(model, link, *more, *vars(model).values())
    if prepared.estimated:
        estimates.note()
    return prepared


def _on_cell(model: ChannelGenerator, cell: Cell, *_: object) -> PreparedModel:
    return PreparedCell(cell, lists.each(cell.links, lambda link: prepare(model, link)))


def _set_up(model: PreparedGenerator, link: Link, *_: object) -> PreparedModel:
    with single_blas(), backend.numpy_only(), estimates.watching() as used:
        prepared = model.on_link(link)
    if not (isinstance(prepared, PreparedModel) and prepared.shape == link.shape):
        raise ContractError(
            f"{type(model).__name__}.on_link returned {brief(prepared)}. Return a PreparedModel "
            "for the link."
        )
    return Estimated(prepared) if used and not prepared.estimated else prepared


def _on_link(model: object, link: Link | Cell) -> PreparedModel:
    return _kept(_SET_UP, model, link)


def _own(model: object) -> frozenset[str]:
    """Return the routes that a model answers with members of its own."""
    members = ("covariance", "realize")
    return frozenset(m for m in members if supplier(model, m) not in (None, PreparedGenerator))


def _assemble(
    model: ChannelGenerator, link: Link, without: str | None, *_: object
) -> PreparedModel:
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
        inner = Estimated(inner)
    return Declared(inner, model, own) if own else inner


def _prepared(model: ChannelGenerator, link: Link | Cell, without: str | None) -> PreparedModel:
    """Return a model on a link. `without` is an own member that is asking for the default."""
    return _kept(_ASSEMBLED, model, link, without if without in _own(model) else None)


_SET_UP, _ASSEMBLED, _CELLS = Memo(_set_up, 8), Memo(_assemble, 8), Memo(_on_cell, 4)
_GENERAL: dict[str, Callable[..., Any]] = {
    "draw": PreparedGenerator.draw,
    "on_link": prepare,
    **{name: getattr(ChannelGenerator, name) for name in _SHORTCUTS},
}
