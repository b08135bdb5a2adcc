"""Covariances over time and frequency, from a prepared model's taps and its waves."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from chanfw.base import Array, limits, returned
from chanfw.generators.prepared import PreparedModel
from chanfw.link.grid import LinkGrid
from chanfw.link.link import stated_carrier
from chanfw.link.packed import representatives
from chanfw.link.squint import Squint
from chanfw.numerics.backend import blocks, for_each
from chanfw.numerics.hermitian import stacked, toeplitz_view
from chanfw.numerics.phasors import phasor, turns_after


def _waves(prepared: PreparedModel, times: Array, frequencies: Array) -> Array:
    """Return vec H of the waves at pairs of a time and a frequency: shape (pairs, entries)."""
    total = np.zeros(
        (len(times), math.prod(prepared.shape) * bool(waves := prepared.waves)), complex
    )
    for wave in waves:
        turns = turns_after(np.array(wave.doppler_hz), times)
        turning = phasor(turns - frequencies * prepared.delays_s[wave.tap])[:, None]
        squints = wave.squint and frequencies.any()
        total += turning * stacked(wave.squint.at(frequencies) if squints else wave.matrix)  # type: ignore[union-attr]
    return total


def at_offsets(prepared: PreparedModel, lag_s: float, offsets_hz: Array) -> Array:
    """Return E[vec H(0, 0) · vec H(lag, offset)ᴴ] for each of some offsets."""
    shape, link = (math.prod(prepared.shape),) * 2, prepared.link
    waves = _waves(
        prepared, np.append(0, np.full(len(offsets_hz), lag_s)), np.append(0, offsets_hz)
    )
    total = np.zeros((len(offsets_hz), *shape), complex)
    total += waves[0, :, None] * waves[1:, None].conj() if waves.size else 0
    links = representatives(link.links) if isinstance(link, LinkGrid) else [link]
    distinct = offsets_hz.tolist() if any(own.beam_squint for own in links) else [0.0]
    for index, delay in enumerate(prepared.delays_s):
        each = (prepared.tap_covariance_between(index, lag_s, 0, own) for own in distinct)
        taps = np.array([returned(prepared, "tap_covariance", own, shape) for own in each])
        total += phasor(offsets_hz * delay)[:, None, None] * taps
    return total


def _square(what: str, count: int) -> Array:
    return limits.room_for(
        f"The covariance over {what}", (count, count), np.dtype(complex), f"Give fewer {what}"
    )


def _add_products(matrix: Array, columns: Array, *, first: bool = False) -> None:
    """Add columns · columnsᴴ to a matrix, or write it if it is the `first` part."""
    right = columns.conj().T

    def write(rows: slice) -> None:
        if first:
            np.matmul(columns[rows], right, out=matrix[rows])
        else:
            matrix[rows] += columns[rows] @ right

    for_each(write, blocks(len(matrix), 2**18 // len(matrix)) if first or right.size else ())


def over_time(
    prepared: PreparedModel, times: Array, whole: Callable[[float], Array] | None
) -> Array:
    """Return the ports' mean of E[H(t_m) conj H(t_n)]. A model may give its `whole` covariance."""
    matrix, entries = _square("times", len(times)), math.prod(prepared.shape)
    apart = times - times[:, None]
    steps = np.rint(abs(apart) / (1e-13 * np.ptp(times) or 1))  # lags that differ by rounding
    _, first, index = np.unique(steps, True, True)
    lags = abs(apart.ravel()[first])
    if whole is None:
        values = sum(prepared.tap_autocovariance(i, lags) for i in range(len(prepared.delays_s)))
    else:
        steady = _waves(prepared, lags, 0 * lags)
        values = (
            np.array([whole(lag).trace() for lag in lags]) - steady.conj() @ steady[0]
        ) / entries
    np.take(np.asarray(values, complex), index.reshape(apart.shape), out=matrix)
    np.conjugate(matrix, out=matrix, where=apart < 0)
    _add_products(matrix, _waves(prepared, times, 0 * times) / math.sqrt(entries))
    return matrix


def _with_squint(
    prepared: PreparedModel, squint: Squint, frequencies: Array, matrix: Array
) -> None:
    """Write the scattered part, which is interpolated between a few frequencies of each band."""
    bands, entries = list(squint.bands(frequencies, complex)), math.prod(prepared.shape)
    matrix[...] = 0
    for tap, delay in enumerate(prepared.delays_s):
        for (rows, first, left), (columns, second, right) in itertools.product(bands, bands):
            means = [
                [prepared.tap_covariance_between(tap, 0, f, g).trace() / entries for g in second]
                for f in first
            ]
            turning = phasor(np.subtract.outer(frequencies[rows], frequencies[columns]) * -delay)
            matrix[np.ix_(rows, columns)] += left @ means @ right.T * turning


def over_frequency(prepared: PreparedModel, frequencies: Array) -> Array:
    """Return the ports' mean of E[H(f_m) conj H(f_n)], at time 0."""
    matrix, link, delays = (
        _square("frequencies", len(frequencies)),
        prepared.link,
        prepared.delays_s,
    )
    root = math.sqrt(math.prod(prepared.shape))
    if link.beam_squint and (squint := Squint.across(link.ends, np.asarray, stated_carrier(link))):
        _with_squint(prepared, squint, frequencies, matrix)
        _add_products(matrix, _waves(prepared, 0 * frequencies, frequencies) / root)
        return matrix
    powers = np.array(
        [prepared.tap_autocovariance(i, np.zeros(1))[0].real for i in range(len(delays))]
    )
    steady: dict[int, Array] = {}
    for wave in prepared.waves:
        steady[wave.tap] = steady.get(wave.tap, 0) + wave.matrix.ravel() / root
    if len(steady) == 1:  # one tap's waves add power as those do that fade
        tap, own = steady.popitem()
        powers[tap] += np.vdot(own, own).real
    even = np.linspace(frequencies[0], frequencies[-1], len(frequencies))
    if not steady and abs(frequencies - even).max() * delays.max() < 1e-12:
        view = toeplitz_view((phasor(np.outer(even[0] - even, delays)) @ powers)[None])[0]
        for_each(
            lambda rows: np.copyto(matrix[rows], view[rows]), blocks(len(view), 2**20 // len(view))
        )
        return matrix
    turning = phasor(-np.outer(frequencies, delays))
    columns = [turning[:, powers > 0] * np.sqrt(powers[powers > 0])]
    if steady:
        narrow = np.linalg.qr(np.array(list(steady.values())).T).R.T
        columns.append(turning[:, list(steady)] @ narrow)
    _add_products(matrix, np.hstack(columns), first=True)
    return matrix
