"""The exponential correlation model."""

from __future__ import annotations

from collections.abc import Sequence
from typing import ClassVar

import attrs
from typing_extensions import override

from chanfw.generators import guard
from chanfw.generators.gaussian import GaussianGenerator
from chanfw.generators.modes import Modes
from chanfw.link.link import Link
from chanfw.spatial.formulas import COEFFICIENT, exponential_correlation


@attrs.frozen(kw_only=True)
class Exponential(GaussianGenerator):
    r"""The Kronecker model with `exponential_correlation` at each end.

    r is the correlation of neighbouring antennas, and may be complex.

    $$ R_{mn} = r^{m - n}, \quad R_{nm} = R_{mn}^{*}, \quad m \geq n $$

    Args:
        rx: r at the receiver, of magnitude at most 1.
        tx: r at the transmitter.

    Source: a textbook model with no geometry behind it.

    >>> import chanfw as cf
    >>> Exponential(rx=0.5).covariance(cf.Link(tx=cf.ULA(1), rx=cf.ULA(3)))[0].real.round(9)
    array([1.  , 0.5 , 0.25])
    """

    handles: ClassVar[tuple[str, ...]] = ("distance",)

    rx: complex = attrs.field(default=0.0, validator=COEFFICIENT)
    tx: complex = attrs.field(default=0.0, validator=COEFFICIENT)

    @override
    def modes(self, link: Link) -> Sequence[Modes]:
        """Return the one term."""
        guard.require_own_statistics(self, link)
        rx, tx = link.shape
        return [
            Modes.separable(
                exponential_correlation(rx, self.rx), exponential_correlation(tx, self.tx)
            )
        ]
