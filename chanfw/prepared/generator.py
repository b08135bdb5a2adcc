"""The `ChannelGenerator` contract, and `prepare`: the one reader of what a model supplies."""

import contextlib
from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
from numpy.typing import DTypeLike
from typing_extensions import override

from chanfw import fields, limits
from chanfw.errors import ChanfwError, ContractError, brief
from chanfw.fading.fading import Fading
from chanfw.link.link import Link
from chanfw.members import supplier, supplies, withdraw
from chanfw.memo import Memo
from chanfw.numerics import backend, streams
from chanfw.numerics.streams import Seed
from chanfw.numerics.threads import blocks, for_each, single_blas
from chanfw.prepared import estimates
from chanfw.prepared.declared import Declared, Estimated
from chanfw.prepared.drawn import Drawn, checked_draw
from chanfw.prepared.model import LINK, PreparedModel, check_covariance
from chanfw.prepared.taps import chunk_length
from chanfw.values import Array, Component

_DEFINING = ("sample", "draw", "on_link", "modes")
_SHORTCUTS = {"sample": ("draw",), "realize": _DEFINING, "covariance": (*_DEFINING, "realize")}


class ChannelGenerator(Component, ABC):
    """A channel model.

    Implement `draw`. You may supply `covariance`, `realize`, and a class method `fit(channels)`.
    Honour every part of the link, or raise `UnsupportedLinkError` to say which you cannot.
    """

    kind: ClassVar[str] = "generator"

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

    @abstractmethod
    def draw(self, link: Link, size: int, rng: np.random.Generator) -> Array:
        """Return `size` independent channel matrices, summed over taps: shape (size, rx, tx)."""

    def sample(
        self, link: Link, size: int, *, rng: Seed = None, dtype: DTypeLike = np.complex128
    ) -> Array:
        """Draw `size` matrices on all cores, and check them: shape (size, rx, tx)."""
        size = fields.integer(0).on("size", size)
        precision = backend.complex_dtype(dtype)
        shape = (size, *LINK.on("link", link).shape)
        remedy = "Draw it in parts, or use a Scenario, which keeps only summaries"
        limits.check_memory("The sample", shape, precision.itemsize, remedy)
        seed, channels = streams.root_seed(rng), np.empty(shape, precision)
        prepared = _on_link(self, link) if supplier(self, "draw") is PreparedGenerator else None

        def fill(item: tuple[int, slice]) -> None:
            part, source = channels[item[1]], streams.substream(seed, item[0])
            if prepared is None:
                part[...] = checked_draw(self, link, len(part), source, precision)
            else:
                prepared.fill(part, source)

        with backend.job(channels.size if prepared is None else size * prepared.cost):
            for_each(fill, list(enumerate(blocks(size, chunk_length(link.shape)))))
        return channels

    def covariance(self, link: Link, lag_s: float = 0) -> Array:
        """Return E[vec H(t) · vec H(t + lag)ᴴ], with columns stacked.

        Unless a generator supplies it, it is estimated from 100,000 draws with a fixed seed.
        """
        lag_s = check_covariance(link, lag_s)
        return _prepared(self, link, "covariance").covariance(lag_s)

    def realize(
        self,
        link: Link,
        *,
        size: int | None = None,
        rng: Seed = None,
        dtype: DTypeLike = np.complex128,
    ) -> Fading:
        """Draw the channel as a function of time; `size` adds a leading batch axis.

        Unless a generator supplies it, each tap is one draw on a still link. On a moving link it
        is a sum of 64 draws that turn at different Doppler shifts, which keeps the mean and the
        covariance, and makes the distribution nearly Gaussian.
        """
        return _realized(_prepared(self, link, "realize"), size, rng, dtype)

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
    def covariance(self, link: Link, lag_s: float = 0) -> Array:
        """Return E[vec H(t) · vec H(t + lag)ᴴ], with columns stacked."""
        lag_s = check_covariance(link, lag_s)
        return _on_link(self, link).covariance(lag_s)

    @override
    def realize(
        self,
        link: Link,
        *,
        size: int | None = None,
        rng: Seed = None,
        dtype: DTypeLike = np.complex128,
    ) -> Fading:
        """Draw the channel as a function of time; `size` adds a leading batch axis."""
        return _realized(_on_link(self, link), size, rng, dtype)


def prepare(model: ChannelGenerator, link: Link) -> PreparedModel:
    """Return a model on a link, whichever members the model has.

    >>> import chanfw as cf
    >>> prepared = prepare(cf.Iid(), cf.Link(tx=cf.ULA(1), rx=cf.ULA(2)))
    >>> prepared.exact, prepared.scaled(2).covariance().real.diagonal()
    (True, array([4., 4.]))
    """
    return _prepared(fields.instance(ChannelGenerator).on("model", model), link, None)


def _realized(prepared: PreparedModel, size: int | None, rng: Seed, dtype: DTypeLike) -> Fading:
    size = fields.integer(1, optional=True).on("size", size)
    precision, source = backend.complex_dtype(dtype), streams.generator(rng)
    with single_blas():
        fading = prepared.realize(size or 1, source, precision)
    return fading if size else fading.unbatched()


def _kept(memo: Memo[PreparedModel], model: object, link: Link, *more: object) -> PreparedModel:
    # A plain class can be changed after it was used, so its attributes are part of the key.
    prepared = memo(model, LINK.on("link", link), *more, *vars(model).values())
    if prepared.estimated:
        estimates.note()
    return prepared


def _set_up(model: PreparedGenerator, link: Link, *_: object) -> PreparedModel:
    with single_blas(), backend.numpy_only(), estimates.watching() as used:
        prepared = model.on_link(link)
    if not (isinstance(prepared, PreparedModel) and prepared.shape == link.shape):
        raise ContractError(
            f"{type(model).__name__}.on_link returned {brief(prepared)}. Return a PreparedModel "
            "for the link."
        )
    return Estimated(prepared) if used and not prepared.estimated else prepared


def _on_link(model: object, link: Link) -> PreparedModel:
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


def _prepared(model: ChannelGenerator, link: Link, without: str | None) -> PreparedModel:
    """Return a model on a link. `without` is an own member that is asking for the default."""
    return _kept(_ASSEMBLED, model, link, without if without in _own(model) else None)


_SET_UP, _ASSEMBLED = Memo(_set_up, 8), Memo(_assemble, 8)
