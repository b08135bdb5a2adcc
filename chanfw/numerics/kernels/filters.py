"""A time-varying filter by overlap-save, with a segment of the signal in each lane."""

import functools
from typing import Any

import attrs
import numpy as np

from chanfw.base import Array
from chanfw.numerics.jit import Complex, Memory, Variable, Vector, constant, kernel, lanes, loop
from chanfw.numerics.jit.memory import aligned


@functools.cache
def fft_order(length: int) -> Array:
    """Return the bin at each place of a transform, whose length is a power of 4."""
    return np.arange(length).reshape([4] * (length.bit_length() // 2)).T.ravel()


@functools.cache
def _roots(length: int, dtype: np.dtype[Any]) -> Array:
    return np.exp(-2j * np.pi * np.arange(length) / length).astype(dtype)


def _butterfly(a: Complex, b: Complex, c: Complex, d: Complex) -> list[Complex]:
    """Return the DFT of four numbers."""
    even, odd, near, (real, imag) = a + c, b + d, a - c, b - d
    return [
        even + odd,
        Complex(near.real + imag, near.imag - real),
        even - odd,
        Complex(near.real - imag, near.imag + real),
    ]


def _transform(line: Memory, roots: Memory, passes: Any, *, inverse: bool) -> None:
    """Take a line to its DFT in `fft_order`, or from there back to itself times the length."""
    length = roots.shape[0]
    for number in loop(passes):
        level = 2 * (number if inverse else passes - 1 - number)
        quarter, stride = constant(1, "i8") << level, length >> (level + 2)
        for j in loop(quarter):
            twiddles = [
                roots[k * j * stride].each(lambda part: part.spread(line.width)) for k in (1, 2, 3)
            ]
            for first in loop(j, length, 4 * quarter):
                a, *rest = (line[first + k * quarter] for k in range(4))
                if inverse:
                    b, c, d = (x * w.conj() for x, w in zip(rest, twiddles, strict=True))
                    found = _butterfly(a, d, c, b)
                else:
                    a, *rest = _butterfly(a, *rest)
                    found = [a, *(x * w for x, w in zip(rest, twiddles, strict=True))]
                for k in range(4):
                    line[first + k * quarter] = found[k]


def _segments(samples: Memory, first: Any, step: Any) -> Memory:
    """Return every `step`-th sample from the first on."""
    count = (samples.shape[0] - first + step - 1) // step
    return attrs.evolve(
        samples.part(first, first), shape=(count,), strides=(samples.strides[0] * step,)
    )


@kernel
def _filter(
    signal: Memory,
    spectra: Memory,
    roots: Memory,
    passes: Vector,
    origin: Vector,
    pace: Vector,
    work: Memory,
    out: Memory,
) -> None:
    (terms, rx, tx, length), work = spectra.shape, work.in_lanes(lanes(out.kind))
    memory, zero = signal.shape[1] - out.shape[1], constant(0, out.kind, work.width)
    step, line, total = length - memory, work[tx], work[tx + 1]
    apart = constant(list(range(work.width)), out.kind) * (pace * step.astype("f8")).astype(
        out.kind
    )
    for start in loop(0, out.shape[1], step * work.width):
        for t in loop(tx):
            for n in loop(length):
                work[t, n] = _segments(signal[t], start + n, step).read(0, work.width)
            _transform(work[t], roots, passes, inverse=False)
        for r in loop(rx):
            for n in loop(step):
                total[n] = Complex(zero, zero)
            for term in loop(terms):  # by Horner's rule
                for first in loop(0, length, 4):
                    sums = Variable([Complex(zero, zero)] * 4)
                    for t in loop(tx):
                        sent, factors = work[t], spectra[term, r, t]
                        each = enumerate(sums.value)
                        sums.value = [
                            s.plus_product(sent[first + k], factors[first + k]) for k, s in each
                        ]
                    for k in range(4):
                        line[first + k] = sums.value[k]
                _transform(line, roots, passes, inverse=True)
                for n in loop(step):
                    time = apart + (origin + pace * (start + n).astype("f8")).astype(out.kind)
                    total[n] = total[n] * time + line[memory + n]
            for n in loop(step):
                _segments(out[r], start + n, step).write(0, total[n])


def filter_stretch(signal: Array, spectra: Array, origin: float, pace: float, out: Array) -> None:
    """Filter (memory + samples, tx) into (samples, rx).

    The filter is a polynomial in `origin + pace · sample`. `spectra` has its terms, the highest
    first, over the length and in `fft_order`: shape (terms, rx, tx, length).
    """
    _, _, tx, length = spectra.shape
    # One row more than a power of 4 keeps the lines out of each other's places in the cache.
    work = aligned((tx + 2, length + 1, lanes(out.dtype)), out.dtype)
    roots, passes = _roots(length, out.dtype), length.bit_length() // 2
    _filter(signal.T, spectra, roots, passes, origin, pace, work, out.T)
