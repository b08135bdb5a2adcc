"""The exponential correlation model."""

from collections.abc import Sequence
from typing import ClassVar

import attrs
from typing_extensions import override

from chanfw.link.link import Link
from chanfw.prepared import refusals
from chanfw.prepared.gaussian import GaussianGenerator
from chanfw.prepared.modes import Modes
from chanfw.spatial.exponential import COEFFICIENT, exponential_correlation


@attrs.frozen(kw_only=True)
class Exponential(GaussianGenerator):
    """The Kronecker model with `exponential_correlation` at each end.

    `rx` and `tx` are the correlations of neighbouring antennas, and may be complex.
    """

    handles: ClassVar[tuple[str, ...]] = ("distance",)

    rx: complex = attrs.field(default=0.0, validator=COEFFICIENT)
    tx: complex = attrs.field(default=0.0, validator=COEFFICIENT)

    @override
    def modes(self, link: Link) -> Sequence[Modes]:
        """Return the one term."""
        refusals.require_own_statistics(self, link)
        rx, tx = link.shape
        return [
            Modes.separable(
                exponential_correlation(rx, self.rx), exponential_correlation(tx, self.tx)
            )
        ]
