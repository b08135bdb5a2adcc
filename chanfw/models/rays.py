"""The geometric model: a sum of plane waves."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import ClassVar

import attrs
import numpy as np
from numpy.typing import DTypeLike
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, lazy, limits
from chanfw.fading.fading import Fading
from chanfw.fading.sinusoids import SINUSOIDS
from chanfw.generators import guard
from chanfw.generators.gaussian import gaussian_part
from chanfw.generators.generator import PreparedGenerator
from chanfw.generators.modes import Mixer, white_modes
from chanfw.generators.prepared import PreparedModel, check_covariance, sight_alone
from chanfw.generators.taps import Taps, check_realization
from chanfw.link.cluster import Cluster
from chanfw.link.link import Link, terms_of
from chanfw.link.motion import Doppler, Motion
from chanfw.link.table import LinkTable
from chanfw.link.views import Tap
from chanfw.models.ray_drawing import RayDrawing
from chanfw.numerics import backend
from chanfw.numerics.backend import blocks
from chanfw.numerics.streams import complex_normal
from chanfw.paths.sums import realisation, scattered, sum_by, with_sight
from chanfw.paths.terms import covariances, has_terms, moments, row_powers


@attrs.frozen
class Rays(PreparedGenerator):
    r"""A sum of plane waves, with `count` rays in each cluster.

    Directions are independent and gains Rayleigh. With `regular=True` the rays have equal power
    and cover each spectrum evenly, paired at random, as in 3GPP TR 38.901. A single long
    realisation of regular rays has the statistics of the ensemble.

    $$ H = \sum_{i} g_i \, a_\mathrm{rx}(u_i) \, a_\mathrm{tx}(v_i)^\mathsf{T} $$

    Args:
        count: The number of rays in each cluster.
        regular: Whether they have equal powers and even directions.

    Source: Forenza, Love and Heath, "Simplified Spatial Correlation Models for Clustered MIMO
    Channels with Different Array Configurations", (3), without their conjugate at the transmitter.

    >>> import chanfw as cf, numpy as np
    >>> pas = cf.Laplacian(30, 10)
    >>> link = cf.Link(tx=cf.ULA(4), rx=cf.ULA(4), departure=pas, arrival=pas)
    >>> int(np.linalg.matrix_rank(Rays(count=2).sample(link, 1, rng=1)[0]))
    2
    """

    handles: ClassVar[tuple[str, ...]] = ("distance", "beam_squint", "polarisation_matrix")

    count: int = attrs.field(default=100, validator=fields.integer(1, limits.RAYS))
    regular: bool = attrs.field(default=False, kw_only=True, validator=fields.instance(bool))

    @override
    def on_link(self, link: Link) -> PreparedModel:
        """Return the rays, whose covariance does not depend on their count."""
        if not link.scatters:
            return sight_alone(link)
        guard.require_directions(self, link)
        return PreparedRays(link, self.count, self.regular).plus(link.direct)

    def _drawing(self, links: Sequence[Link]) -> RayDrawing | None:
        """Return what draws the rays of all links at once, unless they need more care."""
        if (table := LinkTable.of(links)) is None or not has_terms(table):
            return None
        rx, tx = table.ends
        turned = rx.turns is not None or tx.turns is not None
        if table.scatters and ((rx.bare & tx.bare).any() or (table.near and turned)):
            return None
        return RayDrawing(table, self.count, self.regular)

    @override
    def draw_links(
        self, links: Sequence[Link], size: int, rng: np.random.Generator
    ) -> Array | None:
        """Sum all links' rays at once."""
        if (drawing := self._drawing(links)) is None:
            return None
        (rx, tx), link = drawing.table.shape, drawing.table.rows.link
        if (each := size * self.count * (rx + tx)) > 2**22:
            return None
        sums = np.zeros((len(link), size, rx, tx), complex)
        with backend.dearer(len(link) / len(links) * self.count * (rx + tx) / (4 * rx * tx)):
            for kind in drawing.kinds():
                for rows in (kind[part] for part in blocks(len(kind), 2**18 // each)):
                    paths = drawing.paths(rows, size, rng, complex, timed=False)
                    sums[rows] = paths.matrices().reshape(-1, size, rx, tx)
        return with_sight(drawing.table, sum_by(sums, link))

    @override
    def covariance_links(self, links: Sequence[Link], lag_s: float) -> Array | None:
        """Add up a Kronecker product for each cluster of each link."""
        return covariances(LinkTable.of(links), lag_s, "exact", by_tap=False)

    @override
    def moments_links(self, links: Sequence[Link]) -> tuple[Array, Array] | None:
        """Return the same without the lines of sight, which are the means."""
        return moments(LinkTable.of(links), "exact", by_tap=False)

    @override
    def realize_links(
        self, links: Sequence[Link], size: int, rng: np.random.Generator, dtype: DTypeLike
    ) -> Fading | None:
        """Draw all links' rays at once."""
        if (drawing := self._drawing(links)) is None:
            return None
        return realisation(drawing.table, drawing.parts(size, rng, dtype), size, dtype)


class PreparedRays(PreparedModel):
    """The rays of one link, which is a table of one."""

    def __init__(self, link: Link, count: int, regular: bool) -> None:
        super().__init__(link)
        self._ends, self._count = link.ends, count
        self._drawing = RayDrawing(LinkTable([link]), count, regular, link.beam_squint)
        table = self._drawing.table
        self._rows, self._white = table.rows, table.ends[0].bare & table.ends[1].bare
        self._powers = self._rows.power * abs(table.polarisation[0, 0]) ** 2

    @property
    @override
    def cost(self) -> float:
        return len(self._white) * self._count * sum(self.shape) / 4

    @override
    def tap_covariance(self, index: int, lag_s: float = 0) -> Array:
        return self.tap_covariance_between(index, lag_s, 0, 0)

    @lazy
    def _tap_powers(self) -> Array | None:
        """Those of all taps at once, if the clusters are plane waves."""
        if any(end.angles is None for end in self._drawing.table.ends):
            return None
        return np.bincount(self._rows.tap, row_powers(self._drawing.table), len(self.delays_s))

    @override
    def tap_autocovariance(self, index: int, lags_s: Array) -> Array:
        if not lags_s.any() and self._tap_powers is not None:
            return np.full(len(lags_s), self._tap_powers[index], complex)
        motion = Motion(self._ends, self.link.taps[index])
        return np.array([motion.power * motion.autocorrelation(lag) for lag in lags_s.tolist()])

    @override
    def tap_covariance_between(
        self, index: int, lag_s: float, first_hz: float, second_hz: float
    ) -> Array:
        carrier = self.link.squint_carrier_hz or math.inf
        scales = 1 + first_hz / carrier, 1 + second_hz / carrier
        lag_s = check_covariance(self.link, lag_s)
        total = np.zeros((math.prod(self.shape),) * 2, complex)
        for term in terms_of(self._ends, self.link.taps[index], "exact", lag_s, scales):
            total += np.kron(term.power * term.tx, term.rx)
        return total

    @override
    def doppler(self, index: int) -> Doppler:
        return Motion(self._ends, self.link.taps[index])

    @override
    def taps(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Iterator[Taps]:
        each, carrier = (self._count, sum(self.shape)), self.link.squint_carrier_hz
        limits.check_memory("One trial's rays", each, 64, "Use fewer rays")
        for row, delay in enumerate(self.delays_s[self._rows.tap, None]):
            if self._white[row]:
                white = complex_normal((size, 1, *self.shape), rng=rng, dtype=dtype)
                yield Taps(delay, math.sqrt(self._powers[row]) * white)
                continue
            for part in blocks(size, 2**18 // math.prod(each)):
                paths = self._drawing.paths(
                    np.array([row]), part.stop - part.start, rng, dtype, timed=False
                )
                squint = paths.squint(self._ends, carrier)
                yield Taps(delay, paths.matrices(), part.start, squint).changed(_as_one_tap)

    @override
    def realize(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Fading:
        parts, (rx, tx) = self._drawing.parts(size, rng, dtype), self.shape
        # A cluster with no spectrum at either end has no rays: its antennas all fade apart.
        moving = self._white.any() and self.link.moving
        motion = Motion(self._ends, Tap(0, (Cluster(),), np.ones(1))) if moving else None
        check_realization((int(self._white.sum()), size, rx * tx, SINUSOIDS if motion else 1))
        for tap, power in zip(self._rows.tap[self._white], self._powers[self._white], strict=True):
            mixer = Mixer(white_modes(self.shape, power), self.shape)
            parts.append(gaussian_part(tap, mixer, motion, size, rng, dtype))
        return scattered(self.link, parts, self.delays_s, size, dtype)


def _as_one_tap(matrices: Array) -> Array:
    return matrices[..., None, :, :]
