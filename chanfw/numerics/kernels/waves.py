"""Complex exponentials, and their sums over rays and sinusoids."""

from typing import Any

import numpy as np

from chanfw.base import Array
from chanfw.numerics.jit import (
    Complex,
    Memory,
    Variable,
    Vector,
    constant,
    kernel,
    loop,
    when,
)
from chanfw.numerics.jit.memory import aligned
from chanfw.numerics.kernels.normals import tile_width
from chanfw.numerics.kernels.series import phasor


def _zero(kind: str) -> Variable:
    return Variable(Complex(*[constant(0, kind, tile_width(kind))] * 2))


@kernel
def fill_phasor(turns: Memory, out: Memory) -> None:
    """Write exp(2πj · turns)."""
    for start in loop(0, out.shape[0], width := tile_width(out.kind)):
        out.write(start, phasor(turns.read(start, width), out.kind))


@kernel
def sum_sinusoids(turns: Memory, shift: Memory, offsets: Memory, out: Memory) -> None:
    """Write each row's Σ exp(2πj (turns + shift · offset)): shape (rows, offsets)."""
    width, count = tile_width(out.kind), turns.shape[1]
    for row in loop(out.shape[0]):
        for k in loop(out.shape[1]):
            total = _zero(out.kind)
            for start in loop(0, count, width):
                first, rate = (each[row].read(start, width) for each in (turns, shift))
                total.value += phasor(first + rate * offsets[k], out.kind)
            real, imag = total.value.each(Vector.total)
            idle_lanes = -count & (width - 1)
            out[row, k] = Complex(real - idle_lanes.astype(out.kind), imag)


def _steer(places: Memory, directions: Memory, first: Any, waves: Memory) -> None:
    """Write exp(2πj · place · direction) into waves (elements, runs of rays)."""
    for run in loop(waves.shape[1]):
        x, y, z = (
            directions[axis].read(first + run * waves.width, waves.width) for axis in range(3)
        )
        for m in loop(places.shape[0]):
            with when(places[m, 3] < 0.5):
                turns = places[m, 0] * x + places[m, 1] * y + places[m, 2] * z
                waves[m, run] = phasor(turns, waves.kind)
            with when(places[m, 3] > 0.5):
                waves[m, run] = waves[m - 1, run] * waves[1, run]


@kernel
def _add_rays(
    rx_places: Memory,
    tx_places: Memory,
    arrivals: Memory,
    departures: Memory,
    gains: Memory,
    rx: Memory,
    tx: Memory,
    out: Memory,
) -> None:
    rx, tx = (each.in_lanes(tile_width(out.kind)) for each in (rx, tx))
    (size, count), runs = gains.shape, rx.shape[1]
    for trial in loop(size):
        _steer(rx_places, arrivals, trial * count, rx)
        _steer(tx_places, departures, trial * count, tx)
        for run in loop(runs):
            gain = gains[trial].read(run * tx.width, tx.width)
            for n in loop(tx.shape[0]):
                tx[n, run] *= gain
        for m in loop(rx.shape[0]):
            for n in loop(tx.shape[0]):
                total = _zero(out.kind)
                for run in loop(runs):
                    total.value = total.value.plus_product(rx[m, run], tx[n, run])
                out[trial, m, n] = total.value.each(Vector.total)


def _with_steps(places: Array) -> Array:
    """Add a column that marks each element one step further along a line: it needs no new sine."""
    miss = abs(places - np.roll(places, 1, 0) - places[min(1, len(places) - 1)]).sum(axis=1)
    return np.column_stack([places, (miss < 1e-14) & (np.arange(len(places)) % 8 > 1)])


def sum_rays(places: tuple[Array, ...], directions: tuple[Array, ...], gains: Array) -> Array:
    """Return Σ gain · a_rx · a_txᵀ for each row of gains, between isotropic elements."""
    width = tile_width(gains.dtype)
    waves = (
        aligned((len(each), -(-gains.shape[1] // width), width), gains.dtype) for each in places
    )
    sums = np.empty((len(gains), *map(len, places)), gains.dtype)
    _add_rays(*map(_with_steps, places), *directions, gains, *waves, sums)
    return sums
