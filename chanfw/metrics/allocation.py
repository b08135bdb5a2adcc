"""The usual rules for pilots, serving stations and powers, as functions of the links' gains.

They are those of Demir, Björnson and Sanguinetti, Foundations of User-Centric Cell-Free Massive
MIMO.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chanfw import fields
from chanfw.base import Array, ChanfwError, brief, frozen

EXPONENT = fields.real(-1, 1, optional=True)
_GAINS = fields.array(2)


def as_mask(name: str, given: Any, counts: tuple[int, ...] | None = None) -> Array:
    """Check a matrix that is true where a station serves a user, for so many of both."""
    try:
        mask = np.array(given)
    except ValueError:
        mask = np.array(None)
    if mask.dtype.kind not in "biuf" or mask.ndim != 2:
        found = f"has shape {mask.shape}" if mask.dtype.kind in "biuf" else f"is {brief(given)}"
        raise ChanfwError(
            f"{name} {found}. Give a row for each station, with true or false for each user."
        )
    for station, user in np.argwhere(~np.isin(mask, (0, 1))):
        raise ChanfwError(
            f"{name} is {mask[station, user]} for station {station} and user {user}. "
            "Give true or false."
        )
    if counts and mask.shape != counts:
        swapped = " Its axes look swapped: transpose it." * (mask.shape == counts[::-1])
        raise ChanfwError(
            f"{name} has shape {mask.shape}, but there are {counts[0]} stations and {counts[1]} "
            f"users. Give shape {counts}, as serving[station][user].{swapped}"
        )
    return frozen(mask.astype(bool))


def noise_power_dbm(bandwidth_hz: float, noise_figure_db: float = 0.0) -> float:
    """Return a receiver's noise, from -174 dBm/Hz. A user's power in dBm less this is `snr_db`.

    >>> round(20 - noise_power_dbm(20e6, noise_figure_db=7), 1)
    114.0
    """
    figure: float = fields.real(0, 200).on("noise_figure_db", noise_figure_db)
    return -174 + 10 * math.log10(fields.rate().on("bandwidth_hz", bandwidth_hz)) + figure


def greedy_pilots(gain_db: ArrayLike, count: int) -> tuple[int, ...]:
    """Give each user one of `count` pilots, for gains (stations, users), by their Algorithm 4.1.

    The first users take one each. A later one takes the pilot whose users so far are weakest at
    its own strongest station.

    >>> greedy_pilots([[0, -30, -3], [-30, 0, -20]], 2)
    (0, 1, 1)
    """
    gains = 10 ** (_GAINS.on("gain_db", gain_db) / 10)
    count = min(fields.integer(1).on("count", count), gains.shape[1])
    heard, pilots = np.zeros((len(gains), count)), []
    for user, own in enumerate(gains.T):
        pilots.append(user if user < count else int(heard[own.argmax()].argmin()))
        heard[:, pilots[-1]] += own
    return tuple(pilots)


def strongest_stations(gain_db: ArrayLike) -> Array:
    """Return the `serving` mask of a cellular network: each user has its strongest station.

    >>> strongest_stations([[0, -30, -3], [-30, 0, -20]]).astype(int)
    array([[1, 0, 1],
           [0, 1, 0]])
    """
    gains = _GAINS.on("gain_db", gain_db)
    return np.asarray(np.arange(len(gains))[:, None] == gains.argmax(axis=0))


def user_centric_clusters(gain_db: ArrayLike, pilots: Sequence[int]) -> Array:
    """Return that mask, with each station also serving its strongest user on every pilot.

    >>> user_centric_clusters([[0, -30, -3], [-30, 0, -20]], [0, 1, 1]).astype(int)
    array([[1, 0, 1],
           [1, 1, 0]])
    """
    gains = _GAINS.on("gain_db", gain_db)
    numbers = np.array(fields.sequence(fields.integer(0)).on("pilots", pilots))
    if len(numbers) != gains.shape[1]:
        raise ChanfwError(
            f"pilots has {len(numbers)} values. Give one for each of the {gains.shape[1]} users."
        )
    serving = strongest_stations(gains)
    for users in (np.flatnonzero(numbers == pilot) for pilot in np.unique(numbers)):
        serving[np.arange(len(gains)), users[gains[:, users].argmax(axis=1)]] = True
    return serving


def fractional_powers_db(
    gain_db: ArrayLike, exponent: float, serving: ArrayLike | None = None
) -> Array:
    """Return `powers_db` in proportion to a power of each user's total gain at its stations.

    The loudest user gets 0 dB, and so does one that no station serves. An `exponent` of 0 gives
    full power to all, and -1 makes all arrive alike.

    >>> fractional_powers_db([[-60, -80]], -0.5).round(9) + 0
    array([-10.,   0.])
    """
    gains = 10 ** (_GAINS.on("gain_db", gain_db) / 10)
    mask = True if serving is None else as_mask("serving", serving, gains.shape)
    totals, powers = (gains * mask).sum(axis=0), np.zeros(gains.shape[1])
    levels = fields.real(-1, 1).on("exponent", exponent) * 10 * np.log10(totals[totals > 0])
    powers[totals > 0] = levels - levels.max(initial=-np.inf)
    return powers
