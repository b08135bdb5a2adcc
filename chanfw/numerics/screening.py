"""Signs that measured channels hold something other than the channel."""

from typing import NamedTuple

import numpy as np
from typing_extensions import override

from chanfw.base import Array, warn

_REMEDY = "If they are unused subcarriers or lost packets, leave them out."


class _Gap(NamedTuple):
    """The widest gap between levels, and the smaller group beside it. All sizes are in dB."""

    width: float
    few: Array
    offset: float  # of that group from the others
    spread: float  # of the others

    @override
    def __str__(self) -> str:
        return (
            f"lie {abs(self.offset):.0f} dB {'above' if self.offset > 0 else 'below'} the others."
        )


def _widest_gap(powers: Array, least: int) -> _Gap | None:
    """Find a gap with `least` powers or more on each side, and hardly any within it."""
    order, strays = np.argsort(powers), least // 4
    levels = 10 * np.log10(powers[order].clip(1e-300))
    inner = levels[least - 1 : len(levels) - least + 1]
    if len(inner) < strays + 2:
        return None
    widths = inner[strays + 1 :] - inner[: -strays - 1]
    start = int(widths.argmax())
    cut = least + start + int(np.diff(inner[start : start + strays + 2]).argmax())
    few, many = sorted(np.split(np.arange(len(order)), [cut]), key=len)
    low, middle, high = np.quantile(levels[many], [0.1, 0.5, 0.9])
    return _Gap(widths[start], np.sort(order[few]), np.median(levels[few]) - middle, high - low)


def _fault(channels: Array) -> str | None:
    count = len(channels)
    flat = channels.reshape(count, -1) / (abs(channels).max() or 1)
    powers = (abs(flat) ** 2).sum(axis=1)
    if 0 < (zeros := np.count_nonzero(powers == 0)) < count:
        return f"{zeros:,} of {count:,} samples are all zeros, which count as fades."
    _, repeats = np.unique(flat @ np.exp(1j * np.arange(flat.shape[1]) ** 2), return_counts=True)
    stuck = repeats[repeats >= max(8, 20 * np.quantile(repeats, 0.9))].sum()
    if stuck > count / 1000:
        return f"{stuck:,} of {count:,} samples repeat the same values, while the others vary."
    if (gap := _widest_gap(powers, max(10, count // 200))) and gap.width >= 6:
        return f"{len(gap.few):,} of {count:,} samples {gap}"
    return None


def _fault_along_axes(channels: Array, samples: tuple[int, ...]) -> str | None:
    """Look for a few indices of one sample axis whose mean power is far from all others'."""
    sizes = np.nan_to_num(abs(channels.reshape(*samples, -1)), posinf=0)
    powers = (sizes / (sizes.max() or 1)) ** 2
    for axis, length in enumerate(samples):
        means = np.moveaxis(powers, axis, 0).reshape(length, -1).mean(axis=1)
        present = np.flatnonzero(means)
        if len(present) < 8 or powers.size < 32 * length:
            continue
        gap = _widest_gap(means[present], 1)
        # Fading takes single indices far below the rest, but not far above.
        if gap and gap.width >= max(5, gap.spread * (1.3 if gap.offset > 0 else 2.5)):
            shown = ", ".join(map(str, present[gap.few][:12])) + ", ..." * (len(gap.few) > 12)
            return f"along sample axis {axis}, {shown} {gap}"
    return None


def screen(
    name: object, channels: Array, whole: tuple[Array, tuple[int, ...]] | None = None
) -> None:
    """Warn of samples that look like padding. `whole` has all that were read, and their axes."""
    fault = _fault(channels)
    if fault is None and whole is not None and len(whole[1]) > 1:
        fault = _fault_along_axes(*whole)
    if fault:
        warn(f"{name}: {fault} {_REMEDY}")


def screen_phase(channels: Array) -> None:
    """Warn if the strongest mode is steadier than its mean explains: its phase does not hold."""
    count, flat = len(channels), channels.reshape(len(channels), -1)
    mean, turns = flat.mean(axis=0), np.random.default_rng(0).random((count, 1))
    # Sums of all samples at random phases are Gaussian, with the same mean and covariance.
    twin = mean + np.fft.fft((flat - mean) * np.exp(2j * np.pi * turns), axis=0, norm="ortho")
    norms = np.linalg.norm(flat, axis=1)
    if np.ptp(norms) < 1e-6 * norms.max():  # scaled one by one
        twin /= np.linalg.norm(twin, axis=1, keepdims=True)
    mode = flat[norms.argmax()]
    for _ in range(20):
        mode = (flat @ mode.conj()).conj() @ flat
        mode /= np.linalg.norm(mode)
    own, usual = (
        np.var(p) / np.mean(p) ** 2 for p in (abs(h @ mode.conj()) ** 2 for h in (flat, twin))
    )
    if own * (1.2 + 15 / count**0.5) < usual - 1e-9:
        warn(
            "The channels have a steady part whose phase changes from sample to sample, so their "
            "mean misses it and the K-factor comes out too low. Align the phases first, with "
            "clean_capture or --clean."
        )
