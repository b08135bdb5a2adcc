"""The phase, slope and gain that a receiver adds to each packet."""

import math

import numpy as np

from chanfw.base import Array
from chanfw.numerics import streams

_ROUNDS = 12
_LEAST_STEP_DB = 0.3


def _best_slopes(matched: Array, numbers: Array) -> Array:
    """Return the slope at which each row adds up best: from a grid, and then by Newton's method."""
    step, span = np.diff(np.unique(numbers)).min(), np.ptp(numbers)
    grid = np.linspace(-np.pi, np.pi, min(2**14, int(4 * span / step)), endpoint=False) / step
    turning, places = np.exp(-1j * np.outer(numbers, grid)), numbers - numbers.mean()
    parts = np.array_split(matched, 1 + len(matched) * len(grid) // 2**22)
    slopes = np.concatenate([grid[abs(part @ turning).argmax(axis=1)] for part in parts])
    for _ in range(4):
        turned = matched * np.exp(-1j * np.outer(slopes, places))
        total, first, second = (turned @ places**n for n in range(3))
        curve = (second * total.conj()).real - abs(first) ** 2
        change = (first * total.conj()).imag / np.where(curve > 0, curve, np.inf)
        slopes = slopes + change.clip(-1 / span, 1 / span)
    return np.asarray(slopes)


def _gain_variance(steady: Array, rest: Array) -> float:
    """Return the relative variance of a gain that two independent powers share, if it shows."""
    products = (steady / steady.mean() - 1) * (rest / (rest.mean() or 1) - 1)
    shown = products.mean() > 4 * products.std() / math.sqrt(len(products))
    return float(products.mean()) if shown and rest.mean() > 1e-12 else 0.0


def _fading_phases(sizes: Array, rest: Array, rng: np.random.Generator) -> Array:
    """Draw the phase of a Rician variable from its law, given its magnitude."""
    power, fourth = np.mean(sizes**2), np.mean(sizes**4) / (1 + _gain_variance(sizes**2, rest))
    steady = min(power, math.sqrt(max(0, 2 * power**2 - fourth)))
    spread = max(power - steady, 1e-12 * power)
    return np.asarray(rng.vonmises(0, 2 * math.sqrt(steady) * sizes / spread))


def phases_and_slopes(packets: Array, numbers: Array) -> tuple[Array, Array, Array]:
    """Return each packet's phase at the subcarrier 0, its slope, and the phase left to it.

    Turning every packet onto the mean would take out the phase of its fading too, and so raise
    the K-factor. The magnitude tells how much of that there is, and a draw of it is left in.
    """
    rng, (count, _, entries) = streams.substream(0), packets.shape
    slopes, places = np.zeros(count), numbers - numbers.mean()
    energies = (abs(packets) ** 2).sum(axis=(1, 2))
    template = mean = packets[np.argsort(energies)[3 * count // 4]]
    for _ in range(_ROUNDS):
        matched = np.einsum("pke,ke->pk", packets, template.conj())
        if len(numbers) > 1:
            slopes = _best_slopes(matched, numbers)
        turning = np.exp(-1j * np.outer(slopes, places))
        level = packets * turning[..., None]
        shares = (matched * turning).sum(axis=1) / np.vdot(template, mean)
        rest = (abs(level - shares[:, None, None] * mean) ** 2).sum(axis=(1, 2)) / energies.mean()
        left = _fading_phases(abs(shares), rest, rng)
        phases = np.angle(shares) - left
        level *= np.exp(-1j * phases)[:, None, None]
        template = mean = level.mean(axis=0)
        if count >= 10 * entries:  # weigh down the directions in which the channel scatters
            scattered = (level - mean).reshape(-1, entries)
            covariance = scattered.T @ scattered.conj()
            floor = 1e-3 * covariance.trace().real / entries + 1e-12 * energies.sum()
            template = np.linalg.solve(covariance + floor * np.eye(entries), mean.T).T
    if len(numbers) > 1:
        # Fading turns the phase across the band as much as it tilts the magnitude.
        weights = (template.conj() * mean).sum(axis=1).real
        arms = places - weights @ places / weights.sum()
        tilts = np.einsum("pke,ke->p", level, template.conj() * arms[:, None]).real
        slopes = slopes - rng.permutation(tilts) / max(weights @ arms**2, 1e-300)
        # The strongest steady path goes to the delay 0, and so stays in the mean of all samples.
        slopes = slopes + _best_slopes(np.linalg.svd(mean, full_matrices=False)[0].T[:1], numbers)
    return phases - slopes * numbers.mean(), slopes, left


def _deviation(values: Array) -> float:
    return float(1.48 * np.median(abs(values - np.median(values))))


def _runs(levels: Array) -> Array:
    """Return each packet's run between jumps, which stand out in means over some window."""
    rest, cuts = levels.copy(), np.zeros(len(levels), int)
    for _ in range(min(len(levels) // 4, 1000)):
        sums, best = np.concatenate([[0], rest.cumsum()]), (5.0, 0, 0.0)
        for width in (w for w in (1, 3, 9, 27) if 8 * w <= len(levels)):
            jumps = (sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width]) / width
            place = int(abs(jumps).argmax())
            score = abs(jumps[place]) / max(_deviation(jumps), _LEAST_STEP_DB / 5)
            best = max(best, (score, place + width, float(jumps[place])))
        if not best[1]:
            break
        rest[best[1] :] -= best[2]
        cuts[best[1]] = 1
    return cuts.cumsum()


def _clusters(levels: Array) -> Array:
    """Return each packet's level, if they hop among some that stand well apart."""
    best = np.zeros(len(levels), int)
    for count in range(2, min(9, len(levels) // 8)):
        centres = np.linspace(np.quantile(levels, 0.02), np.quantile(levels, 0.98), count)
        for _ in range(20):
            owners = np.searchsorted((centres[1:] + centres[:-1]) / 2, levels)
            sizes = np.bincount(owners, minlength=count)
            centres = np.where(sizes, np.bincount(owners, levels, count) / sizes.clip(1), centres)
        apart = np.diff(centres).min()
        if sizes.min() > 2 and apart > max(4.5 * np.std(levels - centres[owners]), _LEAST_STEP_DB):
            best = owners
    return best


def gain_steps_db(packets: Array) -> Array:
    """Return each packet's gain: of levels that hold for a run, or that are hopped among."""
    powers, gains = (abs(packets) ** 2).mean(axis=(1, 2)), np.ones(len(packets))
    for groups_of in (_clusters, _runs):
        groups = groups_of(10 * np.log10(powers / gains))
        gains *= (np.bincount(groups, powers / gains) / np.bincount(groups))[groups]
    levels = 10 * np.log10(gains)
    return np.asarray(levels - np.median(levels))
