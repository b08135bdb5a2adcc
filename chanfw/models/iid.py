"""The i.i.d. Rayleigh channel."""

from collections.abc import Sequence
from typing import Self

import attrs
import numpy as np
from typing_extensions import override

from chanfw.link.link import Link
from chanfw.prepared import refusals
from chanfw.prepared.gaussian import GaussianGenerator
from chanfw.prepared.modes import Modes
from chanfw.values import Array


@attrs.frozen
class Iid(GaussianGenerator):
    """Independent Rayleigh fading between all antennas, on a link with no spectra."""

    @override
    def modes(self, link: Link) -> Sequence[Modes]:
        """Return the one term."""
        refusals.require_own_statistics(self, link)
        return [Modes(np.eye(link.shape[0]), np.eye(link.shape[1]), np.ones(link.shape))]

    @classmethod
    def fit(cls, channels: Array) -> Self:
        """Return the model, which has nothing to fit."""
        return cls()

    @override
    def parameter_count(self) -> int:
        """Return 0."""
        return 0
