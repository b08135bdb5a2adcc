"""Element patterns."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, Component


class ElementPattern(Component, ABC):
    """The far field of one element in its array's own frame, where +x is broadside."""

    kind: ClassVar[str] = "pattern"

    @abstractmethod
    def amplitude(self, azimuth: Array, elevation: Array) -> Array:
        """Return the complex amplitude at directions in radians. An isotropic element has 1."""


@attrs.frozen
class CosinePattern(ElementPattern):
    """Power gain 2(n + 1) cosⁿ ψ at the angle ψ from broadside, and none behind.

    The gain averages to 1 over the sphere.

    >>> CosinePattern(exponent=1).amplitude(np.array([0, np.pi]), np.zeros(2))
    array([2., 0.])
    """

    exponent: float = attrs.field(default=1.0, validator=fields.real(0, 1000))

    @override
    def amplitude(self, azimuth: Array, elevation: Array) -> Array:
        """Return the square root of the gain."""
        ahead = np.cos(azimuth) * np.cos(elevation)
        gain = 2 * (self.exponent + 1) * np.maximum(ahead, 0) ** self.exponent
        return np.asarray(np.sqrt(gain * (ahead > 0)))
