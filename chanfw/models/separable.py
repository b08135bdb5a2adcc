"""The Kronecker approximation of any generator."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from typing import ClassVar

import attrs
from typing_extensions import override

from chanfw import fields
from chanfw.base import UnsupportedLinkError
from chanfw.generators.gaussian import GaussianGenerator, PreparedGaussian
from chanfw.generators.generator import ChannelGenerator, prepare
from chanfw.generators.modes import Modes, separable_modes
from chanfw.generators.prepared import PreparedModel
from chanfw.link.link import Link
from chanfw.numerics.hermitian import partial_traces


@attrs.frozen
class Separable(GaussianGenerator):
    r"""The Kronecker model with another generator's two one-sided correlations.

    It goes tap by tap. The generator's mean, delays and Doppler spectra
    are kept as they are, and so is the link's line of sight.

    $$ C \approx \frac{R_\mathrm{tx} \otimes R_\mathrm{rx}}{P} $$

    Each R is the generator's mean correlation at one end, and P is the tap's power.

    Args:
        generator: The model to approximate.

    Source: Abdi and Kaveh, "Space-Time Correlation Modeling of Multielement Antenna Systems in
    Mobile Fading Channels", (9).

    >>> import chanfw as cf
    >>> crossed = cf.Virtual(band=0)  # each beam reaches only one other
    >>> Separable(crossed).covariance(cf.Link(cf.ULA(2), cf.ULA(2)))[0].real.round(9) + 0
    array([1., 0., 0., 0.])
    """

    handles: ClassVar[tuple[str, ...]] = ("distance", "polarisation_matrix")

    generator: ChannelGenerator = attrs.field(validator=fields.instance(ChannelGenerator))

    @override
    def modes(self, link: Link) -> Sequence[Modes]:
        """Return the one term of the sum over the generator's taps."""
        covariance = prepare(self.generator, link).covariance()
        return [separable_modes(*partial_traces(covariance, *link.shape))]

    @override
    def on_link(self, link: Link) -> PreparedModel:
        """Separate each of the generator's taps. What it refuses of the link is added here."""
        if type(self).modes is Separable.modes:
            with contextlib.suppress(UnsupportedLinkError):
                return _separated(prepare(self.generator, link))
            if link.line_of_sight:
                scattered = self.on_link(link.replace(line_of_sight=None))
                return scattered.scaled(math.sqrt(1 - link.line_of_sight.share)).plus(link.direct)
        return super().on_link(link)


def _separated(inner: PreparedModel) -> PreparedModel:
    covariances = (inner.tap_covariance(index) for index in range(len(inner.delays_s)))
    terms = [[separable_modes(*partial_traces(c, *inner.shape)).scaled(1)] for c in covariances]
    kept = [own if own[0].powers.any() else [] for own in terms]
    scattered = PreparedGaussian(inner.link, kept if any(kept) else terms, like=inner)
    return scattered.plus(None, *inner.waves)
