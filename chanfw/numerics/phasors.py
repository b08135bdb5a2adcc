"""Complex exponentials in bulk. Phases are in turns, and are reduced in double precision."""

import functools
import math

import numpy as np
from numpy.typing import DTypeLike

from chanfw.base import Array
from chanfw.numerics import backend
from chanfw.numerics.backend import blocks

_STEPS = 2**14  # of a turn, between which a series of third order is exact


@backend.with_twin
def phasor(turns: Array, dtype: DTypeLike = np.complex128) -> Array:
    """Return exp(2πj · turns)."""
    values = np.empty(np.shape(turns), dtype)
    flat = np.ascontiguousarray(turns, np.float64).reshape(-1)
    if compiled := backend.kernels():
        compiled.fill_phasor(flat, values.reshape(-1))
        return values
    for part in blocks(len(flat), 2**14):
        write_phasors(flat[part] - np.rint(flat[part]), values.reshape(-1)[part])
    return values


@functools.cache
def _table() -> Array:
    return np.exp(2j * np.pi * np.fft.fftfreq(_STEPS))


def write_phasors(turns: Array, out: Array) -> None:
    """Write exp(2πj · turns) for at most half a turn, in NumPy. `turns` is overwritten."""
    if out.dtype == np.complex64:
        angle = np.multiply(turns, 2 * np.pi, dtype=np.float32)
        out.real, out.imag = np.cos(angle), np.sin(angle, out=angle)
        return
    # NumPy's sine in double precision is seldom vectorised. A table and a small turn are quicker.
    turns *= _STEPS
    whole = np.rint(turns)
    turns -= whole
    turns *= 2 * np.pi / _STEPS
    square = turns * turns
    out.real, out.imag = 1 - 0.5 * square, turns - turns * square * (1 / 6)
    with np.errstate(invalid="ignore"):  # NaN goes through
        out *= _table().take(whole.astype(np.intp) & (_STEPS - 1))


def unit_vectors(azimuth: Array, elevation: Array | None) -> Array:
    """Return directions as (x, y, z) along a new first axis. No elevation is the horizon."""
    around = phasor(azimuth * (0.5 / np.pi))
    vectors = np.empty((3, *around.shape))
    vectors[0], vectors[1], vectors[2] = around.real, around.imag, 0
    if elevation is not None:
        up = phasor(elevation * (0.5 / np.pi))
        vectors[:2] *= up.real
        vectors[2] = up.imag
    return vectors


def frame(azimuth: Array | float, elevation: Array | float) -> Array:
    """Return unit vectors along a direction, across it and upward, as rows: (..., 3, 3)."""
    (cos, sin), (level, rise) = ((np.cos(x), np.sin(x)) for x in (azimuth, elevation))
    along, upward = [level * cos, level * sin, rise], [-rise * cos, -rise * sin, level]
    return np.moveaxis(np.array([along, [-sin, cos, 0 * cos], upward]), (0, 1), (-2, -1))


def _coarse_and_fine(turns: Array, count: int) -> tuple[Array, Array]:
    """Write m as a · step + b, so that `count` harmonics take only 2 √count exponentials."""
    orders = np.arange(math.isqrt(count - 1) + 1)
    coarse, fine = phasor(turns[:, None] * np.stack([orders * len(orders), orders])[:, None])
    return coarse, fine


def harmonics(turns: Array, count: int, dtype: DTypeLike = np.complex128) -> Array:
    """Return exp(2πj m turns) for m in `range(count)`, along a new last axis."""
    coarse, fine = (own.astype(dtype, copy=False) for own in _coarse_and_fine(turns, count))
    return np.asarray((coarse[:, :, None] * fine[:, None]).reshape(len(turns), -1)[:, :count])


def harmonic_sums(turns: Array, weights: Array, count: int) -> Array:
    """Return Σ weights · exp(2πj m turns) for m in `range(count)`, as a matrix product."""
    sums = np.zeros(count, complex)
    for part in blocks(len(turns), 2**16 // math.isqrt(count)):
        coarse, fine = _coarse_and_fine(turns[part], count)
        sums += ((coarse.T * weights[part]) @ fine).ravel()[:count]
    return sums


def _halves(values: Array) -> tuple[Array, Array]:
    scaled = values * (2.0**27 + 1)
    high = scaled - (scaled - values)
    return high, values - high


def turns_after(frequency: Array, time: Array) -> Array:
    """Return frequency · time less whole turns, without the rounding of the large product.

    Both factors are split into halves (Dekker, 1971), whose leading product is exact.
    """
    frequency_high, frequency_low = _halves(frequency)
    time_high, time_low = _halves(time)
    turns: Array = frequency_high * time_high
    turns -= np.rint(turns)
    turns += frequency_high * time_low
    turns += frequency_low * time
    return turns


def series_length(phase: float) -> int:
    """Return the order past which J_m(phase) is below 1e-15."""
    return int(phase + 11 * phase ** (1 / 3) + 6)
