"""The Kronecker approximation of any generator."""

from collections.abc import Sequence

import attrs

from chanfw import fields
from chanfw.link.link import Link
from chanfw.models.kronecker import separable_modes
from chanfw.numerics.hermitian import partial_traces
from chanfw.prepared.gaussian import GaussianGenerator
from chanfw.prepared.generator import ChannelGenerator, checked_covariance
from chanfw.prepared.modes import Modes


@attrs.frozen
class Separable(GaussianGenerator):
    """The Kronecker model with another generator's two one-sided correlations.

    This is Abdi and Kaveh's (9), tap by tap. The link's line of sight is kept as it is.
    """

    generator: ChannelGenerator = attrs.field(validator=fields.instance(ChannelGenerator))

    def modes(self, link: Link) -> Sequence[Modes]:
        """Return the one term."""
        covariance = checked_covariance(self.generator, link)
        return [separable_modes(*partial_traces(covariance, *link.shape))]
