"""One chunk of trials, as metrics see it."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from chanfw import fields
from chanfw.beamspace import as_channels
from chanfw.numerics import singular
from chanfw.numerics.phasors import phasor
from chanfw.prepared.model import Sampler
from chanfw.values import Array, frozen, lazy

SNR_DB = fields.real(-200, 200)


class Draws:
    """A chunk of channels. Each view is computed on first use, and shared between metrics.

    `capacity` and `eigenvalues` skip the matrices themselves where the model allows it.
    """

    def __init__(
        self, sampler: Sampler, size: int, rng: Callable[[], np.random.Generator], dtype: DTypeLike
    ) -> None:
        self._sampler, self._rng, self._dtype = sampler, rng, dtype
        self.size = size
        self.shape = sampler.shape
        self._last: tuple[float, Array] | None = None

    @classmethod
    def of(cls, channels: ArrayLike) -> "Draws":
        """Wrap given matrices of shape (..., rx, tx), flattening the leading axes."""
        values = as_channels("channels", channels)
        given = _Given(values.reshape(-1, *values.shape[-2:]))
        return cls(given, len(given.channels), np.random.default_rng, values.dtype)

    @lazy
    def channels(self) -> Array:
        """The matrices, read-only: shape (size, rx, tx)."""
        return frozen(self._sampler.draw(self.size, self._rng(), self._dtype).view())

    @lazy
    def eigenvalues(self) -> Array:
        """Those of H Hᴴ, largest first: shape (size, min(rx, tx))."""
        values = self._singular.eigenvalues()
        return frozen(np.pad(values, [(0, 0), (0, min(self.shape) - values.shape[1])]))

    def capacity(self, snr_db: float) -> Array:
        """Return log2 det(I + snr / n_tx · H Hᴴ) for each trial."""
        if self._last is None or self._last[0] != snr_db:
            self._last = snr_db, frozen(self._singular.log2det(self._scale(snr_db)))
        return self._last[1]

    def frequency_response(self, frequencies_hz: Array) -> Array:
        """Return shape (size, frequencies, rx, tx). At 0 Hz it is `channels`."""
        delays, taps = self._taps
        delaying = phasor(-np.outer(frequencies_hz, delays), self._dtype)
        flat = delaying @ taps.reshape(self.size, len(delays), -1)
        return np.asarray(flat.reshape(self.size, len(frequencies_hz), *self.shape))

    def _scale(self, snr_db: float) -> float:
        return float(10 ** (snr_db / 10) / self.shape[1])

    @lazy
    def _taps(self) -> tuple[Array, Array]:
        return self._sampler.taps(self.size, self._rng(), self._dtype)

    @lazy
    def _singular(self) -> singular.SingularValues:
        short = self._sampler.singular_values(self.size, self._rng(), self._dtype)
        return singular.of_matrices(self.channels) if short is None else short


class _Given(Sampler):
    def __init__(self, channels: Array) -> None:
        self.channels, self.shape = channels, channels.shape[1:]

    def draw(self, size: int, rng: np.random.Generator, dtype: DTypeLike) -> Array:
        return self.channels
