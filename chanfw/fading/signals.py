"""Checks on the signals that are sent through a channel."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chanfw import fields
from chanfw.base import Array, ChanfwError

_SEGMENT = 256
_MOST_SEGMENTS = 8  # of one block
_STRAY = 5e-3  # the share of the power beyond the band that counts as reaching beyond it
_EDGES = 8  # samples' worth of energy that switching a signal on and off can spread beyond it


def checked_signal(
    channel: Any, name: str, given: ArrayLike, axes: tuple[str, ...], lengths: tuple[int, ...]
) -> Array:
    """Check a transmitted signal, and return it with one batch axis. A length of -1 is free."""
    values = (
        fields.array(None, complex, empty=True).on(name, given)
        if hasattr(given, "mask")
        else np.asarray(given)
    )
    wanted, batch = (*lengths, channel.shape[1]), channel.batch_shape
    if values.shape == (0,) and lengths == (-1,):
        values = values.reshape(0, channel.shape[1])

    def fits(shape: tuple[int, ...]) -> bool:
        lead, own = shape[: -len(wanted)], shape[-len(wanted) :]
        same = all(w in (-1, n) for w, n in zip(wanted, own, strict=False))
        return same and len(own) == len(wanted) and lead == batch[: len(lead)]

    if not fits(values.shape):
        names = ", ".join(
            axis if n < 0 else f"{n} {axis}" for axis, n in zip(axes, lengths, strict=True)
        )
        swapped = values.ndim > 1 and fits(values.swapaxes(-1, -2).shape)
        lead = f"[{', '.join(map(str, batch))} batch,] " if batch else ""
        raise ChanfwError(
            f"{name} has shape {values.shape}, but the channel has {channel.shape[1]} transmit "
            f"antennas. Give shape ({lead}{names}, {channel.shape[1]} tx)."
            + " Its axes look swapped: transpose it."
            * swapped
        )
    if values.dtype.kind not in "iufc" or not np.isfinite(values).all():
        fields.array(None, complex).on(name, values)
    given_axes = values.ndim - len(wanted)
    values = np.expand_dims(
        values.astype(channel.dtype, copy=False), tuple(range(given_axes, len(batch)))
    )
    own = values.shape[len(batch) :]
    return np.broadcast_to(values, (*batch, *own)).reshape(math.prod(batch), *own)


class BandWatch:
    """Samples a signal's spectrum block by block, to see if it reaches beyond a band."""

    def __init__(self, band: float) -> None:
        self._outside = abs(np.fft.fftfreq(_SEGMENT)) > band / 2 + 2.5 / _SEGMENT
        self._window = np.hanning(_SEGMENT)[:, None]
        self._rest: Array | None = None
        self._stray, self._total, self._level = 0.0, 0.0, 0.0

    def stray_share(self, signal: Array) -> float:
        """Take a block (batch, samples, tx). Return the share beyond the band, if it matters."""
        signal, hop = signal[:4], _SEGMENT // 2
        if self._rest is None:
            self._rest = np.zeros((len(signal), hop, signal.shape[2]), signal.dtype)
        held = self._rest.shape[1]
        count = (held + signal.shape[1]) // hop - 1

        def stretch(start: int, stop: int | None, rest: Array = self._rest) -> Array:
            later = signal[:, max(0, start - held) : stop and max(0, stop - held)]
            return np.concatenate([rest[:, start:stop], later], axis=1)

        if count > 0:
            starts = hop * np.linspace(0, count - 1, min(count, _MOST_SEGMENTS)).astype(int)
            segments = np.stack([stretch(start, start + _SEGMENT) for start in starts])
            spectra = np.fft.fft(segments * self._window, axis=2)[:, :, self._outside]
            energies = (abs(segments) ** 2).sum(axis=(1, 2, 3), dtype=float)
            # The total is not windowed, so that a burst's first samples do not count for all of it.
            self._stray = 0.9 * self._stray + np.vdot(spectra, spectra).real / _SEGMENT
            self._total = 0.9 * self._total + 0.375 * energies.sum()
            self._level = max(0.9 * self._level, energies.max() / _SEGMENT)
        self._rest = stretch(max(0, count) * hop, None)
        matters = self._stray > _STRAY * self._total + _EDGES * self._level
        return self._stray / self._total if matters else 0.0
