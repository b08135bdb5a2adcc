"""Sayeed's virtual channel model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar, Self

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, ChanfwError, array_like
from chanfw.generators import guard
from chanfw.generators.gaussian import GaussianGenerator
from chanfw.generators.modes import Modes
from chanfw.generators.prepared import LINK
from chanfw.link.link import Link
from chanfw.link.views import powers_in_bases
from chanfw.models.beamspace import beam_numbers, beams, beamspace_powers


@attrs.frozen
class Virtual(GaussianGenerator):
    r"""Independent fading between fixed Fourier beams.

    The powers between beams come from the link, unless you give `powers`. `band=k` keeps only
    the 2k + 1 central diagonals; `equal_power` then restores the power that was cut off.

    $$ H = A_\mathrm{rx} \, (\sqrt{\Omega} \circ G) \, A_\mathrm{tx}^\mathsf{T} $$

    The columns of the unitary A are the beams, and G has independent unit complex normal entries.

    Args:
        band: The diagonals of Ω to keep on each side of the main one.
        equal_power: Whether the band keeps the power of the whole.
        powers: Ω, as linear powers of shape (rx, tx).

    Source: Sayeed, "Modeling and Capacity of Realistic Spatial MIMO Channels", (5) and (9).

    >>> import chanfw as cf
    >>> Virtual(band=0).power_matrix(cf.Link(tx=cf.ULA(2), rx=cf.ULA(2))).round(9)
    array([[2., 0.],
           [0., 2.]])
    """

    handles: ClassVar[tuple[str, ...]] = ("distance", "polarisation_matrix")

    band: int | None = attrs.field(default=None, validator=fields.integer(0, optional=True))
    equal_power: bool = attrs.field(default=True, kw_only=True, validator=fields.instance(bool))
    powers: Array | None = attrs.field(
        default=None,
        kw_only=True,
        converter=array_like,
        validator=fields.array(2, low=0, optional=True),
        eq=fields.array_key,
    )

    def power_matrix(self, link: Link) -> Array:
        """Return E|H_V|² of the scattered waves, for each pair of beams."""
        taps = [tap for tap in LINK.on("link", link).taps if tap.power]
        each = (tap.power * self.modes(link.flat(tap))[0].powers for tap in taps)
        return np.asarray(link.gain * sum(each))

    @override
    def modes(self, link: Link) -> Sequence[Modes]:
        """Return the one term."""
        rx, tx = (beams(end.steering.grid) for end in link.ends)
        if self.powers is None:
            guard.require_directions(self, link)
            powers = powers_in_bases(link.terms(), rx, tx)
        else:
            guard.require_own_statistics(self, link)
            guard.check_shape("Virtual.powers", self.powers.shape, link)
            powers = self.powers
        if self.band is not None:
            kept = powers * (_distances(link) <= self.band)
            if self.equal_power and kept.sum() <= 1e-12 * powers.sum():
                raise ChanfwError(
                    f"Virtual.band is {self.band}, and the link has no power within it. Widen it."
                )
            powers = kept * (powers.sum() / kept.sum()) if self.equal_power else kept
        return [Modes(rx, tx, powers)]

    @classmethod
    def fit(cls, channels: Array) -> Self:
        """Take the mean power between the beams of two linear arrays."""
        return cls(powers=beamspace_powers(channels))

    @override
    def parameter_count(self) -> int:
        """Return the number of its own powers, less their fixed sum."""
        return 0 if self.powers is None else self.powers.size - 1


def _distances(link: Link) -> Array:
    """Return how many beams apart each pair is, along the axis where it is most."""
    grids = [end.steering.grid for end in link.ends]
    axes = max(map(len, grids))
    rx, tx = (beam_numbers((1,) * (axes - len(grid)) + grid) for grid in grids)
    return np.asarray(abs(rx[:, None] - tx).max(axis=2))
