"""Any model, scaled to unit mean power."""

from __future__ import annotations

import math
from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import ChanfwError
from chanfw.generators.generator import ChannelGenerator, PreparedGenerator, prepare
from chanfw.generators.prepared import PreparedModel
from chanfw.link.link import Link


@attrs.frozen
class UnitPower(PreparedGenerator):
    r"""Another model, scaled so that the mean of |H[i, j]|² is 1 with the antennas' patterns in it.

    An `snr_db` is then the mean SNR at a receive antenna. One factor scales all trials, so the
    fading stays as it is. The link's own `gain_db` comes on top.

    $$ H = H_\mathrm{model} \, / \sqrt{P} $$

    P is the mean power of an entry of H, summed over the taps.

    Args:
        model: The model to scale.

    Source: the convention of link-level studies, which state the SNR at the receiver.

    >>> import chanfw as cf
    >>> link = cf.Link(cf.ULA(1), cf.ULA(1, pattern=cf.CosinePattern(4)), arrival=cf.Gaussian(0, 9))
    >>> UnitPower(cf.Kronecker()).covariance(link).real.round(9)
    array([[1.]])
    """

    handles: ClassVar[tuple[str, ...]] = ("distance", "beam_squint", "polarisation_matrix")

    model: ChannelGenerator = attrs.field(validator=fields.instance(ChannelGenerator))

    @override
    def on_link(self, link: Link) -> PreparedModel:
        """Return the model, scaled."""
        inner, power = prepare(self.model, link), 0.0
        for tap in range(len(inner.delays_s)):
            steady = sum(wave.matrix for wave in inner.waves if wave.tap == tap)
            power += inner.tap_autocovariance(tap, np.zeros(1))[0].real + np.mean(
                np.abs(steady) ** 2
            )
        if power < 1e-25:
            raise ChanfwError(
                "UnitPower has nothing to scale: the link's antennas receive no power. Turn them "
                "towards the clusters, and check their polarisations."
            )
        return inner.scaled(1 / math.sqrt(power))

    @override
    def parameter_count(self) -> int | None:
        """Return the other model's."""
        return self.model.parameter_count()
