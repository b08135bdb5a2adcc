"""Signs that measured channels hold something other than the channel."""

import numpy as np

from chanfw.errors import warn
from chanfw.values import Array

_REMEDY = "If they are unused subcarriers or lost packets, leave them out."


def _across_gap(powers: Array, least: int, gap_db: float) -> tuple[Array, float] | None:
    """Return the smaller side of the widest gap between levels, and its level over the other's."""
    order = np.argsort(powers)
    levels = 10 * np.log10(powers[order].clip(1e-300))
    gaps = np.diff(levels)[least - 1 : len(levels) - least]
    if not len(gaps) or gaps.max() < gap_db:
        return None
    low, high = np.split(np.arange(len(order)), [int(gaps.argmax()) + least])
    few, many = (low, high) if len(low) <= len(high) else (high, low)
    return np.sort(order[few]), float(np.median(levels[few]) - np.median(levels[many]))


def _fault(channels: Array) -> str | None:
    count = len(channels)
    flat = channels.reshape(count, -1) / (abs(channels).max() or 1)
    powers = (abs(flat) ** 2).sum(axis=1)
    if 0 < (zeros := np.count_nonzero(powers == 0)) < count:
        return f"{zeros:,} of {count:,} samples are all zeros, which count as fades."
    _, repeats = np.unique(flat @ np.exp(1j * np.arange(flat.shape[1]) ** 2), return_counts=True)
    stuck = repeats[repeats >= max(8, 20 * np.quantile(repeats, 0.9))].sum()
    if stuck > count / 200:
        return f"{stuck:,} of {count:,} samples repeat the same values, while the others vary."
    if found := _across_gap(powers, max(10, count // 200), 6):
        side = "above" if found[1] > 0 else "below"
        return (
            f"{len(found[0]):,} of {count:,} samples lie {abs(found[1]):.0f} dB {side} the others."
        )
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
        found = _across_gap(means[present], 1, 6)
        if found and (found[1] > 8 or found[1] < -20):
            shown = ", ".join(map(str, present[found[0]][:12])) + ", ..." * (len(found[0]) > 12)
            side = "above" if found[1] > 0 else "below"
            return (
                f"along sample axis {axis}, {shown} lie {abs(found[1]):.0f} dB {side} the others."
            )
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
            "mean misses it and the K-factor comes out too low. Align the phases first."
        )
