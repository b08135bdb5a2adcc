"""A fixed matrix on top of another model."""

from __future__ import annotations

import math
from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, UnsupportedLinkError, array_like
from chanfw.generators import guard
from chanfw.generators.generator import ChannelGenerator, PreparedGenerator, prepare
from chanfw.generators.prepared import PreparedModel
from chanfw.link.link import Link
from chanfw.link.views import Wave


@attrs.frozen
class Rician(PreparedGenerator):
    r"""The matrix `mean`, plus the model `scattered` scaled to the rest of unit power.

    Use it where the fixed part is known as a matrix; for a plane wave, give the link a
    `LineOfSight`. The fixed part is in the first tap, and has no Doppler shift.

    $$ H = M + \sqrt{1 - P} \, H_\mathrm{scattered}, \quad K = \frac{P}{1 - P} $$

    Args:
        scattered: The model of the part that fades.
        mean: M, of shape (rx, tx), whose entries have a mean power P below 1.

    Source: Rice's model of a steady wave among fading ones.

    >>> import chanfw as cf
    >>> round(Rician(cf.Iid(), [[0.8], [0.8j]]).k_factor_db, 2)
    2.5
    """

    handles: ClassVar[tuple[str, ...]] = ("distance", "beam_squint", "polarisation_matrix")

    scattered: ChannelGenerator = attrs.field(validator=fields.instance(ChannelGenerator))
    mean: Array = attrs.field(
        converter=array_like, validator=fields.array(2, complex), eq=fields.array_key
    )

    def __attrs_post_init__(self) -> None:
        share = fields.real(below=1, hint="Scale it to its share K / (K + 1) of the power.")
        share.on("The mean power of Rician.mean", 1 - self._rest)

    @property
    def _rest(self) -> float:
        return 1 - float(np.mean(abs(self.mean) ** 2))

    @property
    def k_factor_db(self) -> float:
        """The power of the fixed part over that of the scattered part."""
        return 10 * math.log10(1 / self._rest - 1) if self._rest < 1 else -math.inf

    @override
    def on_link(self, link: Link) -> PreparedModel:
        """Return the scattered model, scaled, plus the mean."""
        guard.check_shape("Rician.mean", self.mean.shape, link)
        if link.line_of_sight:
            raise UnsupportedLinkError(
                "Rician cannot model the link's line of sight, because it has a fixed part of its "
                "own. Leave line_of_sight out of the link."
            )
        return prepare(self.scattered, link).scaled(math.sqrt(self._rest)).plus(Wave(self.mean))

    @override
    def parameter_count(self) -> int | None:
        """Return the scattered part's count, plus the real numbers in the mean."""
        count = self.scattered.parameter_count()
        return None if count is None else count + 2 * self.mean.size
