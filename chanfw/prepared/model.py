"""A generator made ready for one link. This is what goes to the workers."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import DTypeLike

from chanfw.numerics.singular import SingularValues
from chanfw.values import Array


def chunk_length(shape: tuple[int, int]) -> int:
    """Return how many trials share one random stream. It fixes what a seed gives."""
    return max(1, min(2**14, 2**19 // (shape[0] * shape[1])))


class Sampler(ABC):
    """Draws chunks of channels. Given the same `rng` state, its methods see the same draws."""

    shape: tuple[int, int]
    gaussian = False
    """Whether the channel is Gaussian with zero mean."""
    mode_powers: Array | None = None
    """Ω, if the channel has the singular values of √Ω ∘ G, G being `complex_normal` of `rng`."""

    @property
    def cost(self) -> float:
        """The work of one trial, in complex random numbers."""
        return self.shape[0] * self.shape[1]

    @abstractmethod
    def draw(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Array:
        """Return shape (size, rx, tx)."""

    def fill(self, channels: Array, rng: np.random.Generator) -> None:
        """Write what `draw` would return into a contiguous array."""
        channels[...] = self.draw(len(channels), rng, channels.dtype)

    def singular_values(
        self, size: int, rng: np.random.Generator, dtype: DTypeLike
    ) -> SingularValues | None:
        """Return the singular values, if there is a shorter way than through `draw`."""
        return None

    def taps(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> tuple[Array, Array]:
        """Return the delays, and the taps in shape (size, taps, rx, tx)."""
        return np.zeros(1), self.draw(size, rng, dtype)[:, None]


class WithFixedPart(Sampler):
    """Scaled draws of another sampler, plus a fixed matrix in the first tap."""

    def __init__(self, scattered: Sampler, fixed: Array, gain: float = 1.0) -> None:
        self.shape = scattered.shape
        self._scattered, self._fixed, self._gain = scattered, fixed, gain

    @property
    def cost(self) -> float:
        """That of the scattered part."""
        return self._scattered.cost

    def draw(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Array:
        """Return shape (size, rx, tx)."""
        return np.asarray(
            self._gain * self._scattered.draw(size, rng, dtype) + self._fixed.astype(dtype)
        )

    def taps(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> tuple[Array, Array]:
        """Return the delays and the taps."""
        delays, taps = self._scattered.taps(size, rng, dtype)
        taps = self._gain * taps
        taps[:, 0] += self._fixed
        return delays, taps
