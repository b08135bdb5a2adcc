"""The sums of sinusoids that realisations are made of. Each row is one tap of one trial."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from chanfw.base import Array
from chanfw.numerics import backend, interpolation
from chanfw.numerics.backend import blocks
from chanfw.numerics.phasors import phasor, turns_after

_CACHE = 2**16  # numbers in one step's working arrays

SINUSOIDS = 64  # in each fading process


def _turns(shift: Array, times: Array, offsets: Array | None) -> Array:
    """Return phases (..., times, sinusoids), at `times` or else at `offsets` from one time."""
    shift = shift[..., None, :]
    turns = turns_after(shift, times[:, None])
    return turns if offsets is None else turns + shift * offsets[:, None]


class Waves(NamedTuple):
    """Σ exp(2πj · shift · t) · outer(left, right), summed over rays. `fixed` ones do not fade.

    The shapes are (rows, rays), (rows, rays, a) and (rows, rays, b). The a · b products are the
    rx · tx entries, or those are picked from them in some `order`.
    """

    shift: Array
    left: Array
    right: Array
    fixed: bool = False
    order: Array | None = None

    def rows(self, own: slice) -> "Waves":
        """Return some of the rows."""
        return Waves(self.shift[own], self.left[own], self.right[own], self.fixed, self.order)

    def _entries(self, products: Array) -> Array:
        flat = products.reshape(*products.shape[:-2], -1)
        return flat if self.order is None else flat.take(self.order, axis=-1)

    def scaled(self, amplitudes: Array) -> "Waves":
        """Return each row times its own amplitude."""
        return self._replace(left=self.left * amplitudes.astype(self.left.dtype)[:, None, None])

    def fading(self) -> Array:
        """Return the flat matrix that fades at each shift: shape (rows, rays, rx · tx)."""
        matrices = self.left[..., None] * self.right[:, :, None] * (not self.fixed)
        return self._entries(matrices)

    def sums(self) -> Array:
        """Return the values at time 0: shape (rows, rx · tx)."""
        if self.shift.shape[1] == 1:
            sums = self.left[:, 0, :, None] * self.right
        else:
            sums = self.left.swapaxes(1, 2) @ self.right
        return self._entries(sums)

    def values(self, times: Array, offsets: Array | None, dtype: DTypeLike) -> Array:
        """Return shape (rows, times, rx · tx), as one matrix product for each row."""
        (size, rays, a), b = self.left.shape, self.right.shape[2]
        count = len(times if offsets is None else offsets)
        result = np.empty((size, count, a * b if self.order is None else len(self.order)), dtype)
        per_time = rays * min(a, b)
        for own in blocks(size, _CACHE // (count * per_time)):
            for part in blocks(count, _CACHE // per_time):
                when = (times[part], None) if offsets is None else (times, offsets[part])
                turning = phasor(_turns(self.shift[own], *when), dtype)
                result[own, part] = self.rows(own).turned(turning)
        return result

    def turned(self, turning: Array) -> Array:
        """Return the sums with factors (rows, times, rays), which all polarisations share."""
        (size, rays, a), b = self.left.shape, self.right.shape[2]
        narrow, wide = (self.left, self.right) if a <= b else (self.right, self.left)
        turning = np.tile(turning, 2) if turning.shape[2] < rays else turning
        rows = turning[:, :, None] * narrow.swapaxes(1, 2)[:, None]
        sums = (rows.reshape(size, -1, rays) @ wide).reshape(*rows.shape[:3], -1)
        return self._entries(sums if a <= b else sums.swapaxes(2, 3))


def matrix_waves(shift: Array, gains: Array, *, fixed: bool = False) -> Waves:
    """Return sinusoids (rows, n) that each carry a matrix: (rows, n, rx, tx)."""
    flat = gains.reshape(*shift.shape, -1)
    return Waves(shift, np.broadcast_to(np.ones(1, gains.dtype), (*shift.shape, 1)), flat, fixed)


class Processes(NamedTuple):
    """A linear `mix` of independent processes, each a sum of equal sinusoids.

    `shift` and `phase` (in turns) have shape (rows, processes, sinusoids).
    """

    shift: Array
    phase: Array
    mix: Callable[[Array], Array]
    amplitude: Array  # of each row

    def rows(self, own: slice) -> "Processes":
        """Return some of the rows."""
        return Processes(self.shift[own], self.phase[own], self.mix, self.amplitude[own])

    def scaled(self, amplitudes: Array) -> "Processes":
        """Return each row times its own amplitude."""
        return self._replace(amplitude=self.amplitude * amplitudes)

    def fading(self) -> Array:
        """Return the flat matrix of each process's sinusoids: (rows, processes, 1, rx · tx)."""
        _, processes, sinusoids = self.shift.shape
        matrices = self.mix(np.eye(processes, dtype=complex)).reshape(processes, 1, -1)
        return np.multiply.outer(self.amplitude / math.sqrt(sinusoids), matrices)

    @backend.with_twin
    def values(self, times: Array, offsets: Array | None, dtype: DTypeLike) -> Array:
        """Return shape (rows, times, rx · tx)."""
        shift, phase = self._rows()
        count = len(times if offsets is None else offsets)
        sums = np.empty((len(shift), count), dtype)
        if offsets is not None and (compiled := backend.kernels()):
            compiled.sum_sinusoids(turns_after(shift, times) + phase, shift, offsets, sums)
            return self._mixed(sums)
        ones = np.ones(shift.shape[1], dtype)
        for own in blocks(len(shift), _CACHE // (count * len(ones))):
            for part in blocks(count, _CACHE // len(ones)):
                when = (times[part], None) if offsets is None else (times, offsets[part])
                sums[own, part] = phasor(_turns(shift[own], *when) + phase[own, None], dtype) @ ones
        return self._mixed(sums)

    def evenly(self, start: float, step: float, count: int, dtype: DTypeLike) -> Array:
        """Do the same for even times, which split into coarse and fine steps: a matrix product."""
        shift, phase = self._rows()
        fine_count = math.isqrt(count - 1) + 1
        coarse_count = -(-count // fine_count)
        sums = np.empty((len(shift), coarse_count, fine_count), dtype)
        for own in blocks(len(shift), _CACHE // (fine_count * shift.shape[1])):
            first = phasor(turns_after(shift[own], np.array(start)) + phase[own], dtype)
            coarse = _powers(first, shift[own] * (step * fine_count), coarse_count)
            fine = _powers(np.ones_like(first), shift[own] * step, fine_count)
            np.matmul(coarse.swapaxes(0, 1), fine.transpose(1, 2, 0), out=sums[own])
        return self._mixed(sums.reshape(len(shift), coarse_count * fine_count)[:, :count])

    def _rows(self) -> tuple[Array, Array]:
        sinusoids = self.shift.shape[2]
        return self.shift.reshape(-1, sinusoids), self.phase.reshape(-1, sinusoids)

    def _mixed(self, sums: Array) -> Array:
        (size, processes, sinusoids), count = self.shift.shape, sums.shape[1]
        rows = np.empty((size, count, processes), sums.dtype)
        np.multiply(
            sums.reshape(size, processes, count).swapaxes(1, 2),
            (self.amplitude / math.sqrt(sinusoids)).astype(sums.dtype)[:, None, None],
            out=rows,
        )
        return self.mix(rows.reshape(-1, processes)).reshape(size, count, -1)


def _powers(first: Array, turns: Array, count: int) -> Array:
    """Return first · exp(2πj k turns) for k in `range(count)`, doubling the table each time."""
    table = np.empty((count, *first.shape), first.dtype)
    table[0] = first
    filled, factor = 1, phasor(turns)
    while filled < count:
        more = min(filled, count - filled)
        np.multiply(table[:more], factor.astype(first.dtype), out=table[filled : filled + more])
        filled += more
        factor *= factor
    return table


def evaluate(part: Waves | Processes, times: Array, fastest_hz: float, dtype: DTypeLike) -> Array:
    """Evaluate sinusoids at rising times by the cheapest route. All routes agree to rounding."""
    count, span = len(times), float(times[-1] - times[0])
    if isinstance(part, Waves) and not fastest_hz:
        return part.sums()[:, None]
    nodes = interpolation.node_count(fastest_hz * span, dtype)
    times_a_node = 8 if backend.kernels() else 64  # even times that cost as much as one node
    if isinstance(part, Processes) and count >= 16 and nodes > 4 + count / times_a_node:
        step = span / (count - 1)
        unevenness = abs(times - times[0] - step * np.arange(count)).max()
        if unevenness * fastest_hz < 1e-12:
            return part.evenly(float(times[0]), step, count, dtype)
    if 3 * nodes < 2 * count:
        values = part.values(times[:1], span * interpolation.nodes(nodes), dtype)
        return interpolation.interpolate(values, (times - times[0]) / (span or 1))
    return part.values(times, None, dtype)
