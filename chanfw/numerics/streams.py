"""Seeds, and a counter-based stream of complex normal numbers.

Number `i` of a stream comes from word `i` of SplitMix64 (Steele, Lea and Flood, 2014) by the
Box-Muller transform: 40 bits give the magnitude and 24 the phase. Double precision extends both
to 52 bits with a second stream, so the two precisions agree to rounding. No number depends on
another, which lets the loop vectorise and lets any stretch be made on its own.
"""

import functools
import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from chanfw.errors import ChanfwError, brief
from chanfw.numerics import backend
from chanfw.numerics.threads import blocks
from chanfw.values import Array

Seed: TypeAlias = "int | np.integer[Any] | np.random.Generator | np.random.SeedSequence | None"

GAMMA = np.uint64(0x9E3779B97F4A7C15)
MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
MIX_2 = np.uint64(0x94D049BB133111EB)
ONE = np.uint64(0x3FF << 52)  # the bits of 1.0: or-ing in 52 more gives a number in [1, 2)
_BLOCK = 2**16


def generator(rng: Seed) -> np.random.Generator:
    """Turn an `rng=` argument into a generator."""
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ChanfwError(
            f"rng is {brief(rng)}. Give a whole number of at least 0, or a numpy Generator."
        ) from None


def root_seed(rng: Seed) -> int:
    """Return an integer seed as it is, and draw one from anything else."""
    source = generator(rng)
    return int(rng) if isinstance(rng, int | np.integer) else int(source.integers(2**63))


def substream(seed: int, *path: int) -> np.random.Generator:
    """Return the independent generator at a path below a seed."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=path)))


def new_key(rng: np.random.Generator) -> Array:
    """Draw the two words that select a stream."""
    return rng.integers(2**64, size=2, dtype=np.uint64)


@functools.cache
def _steps() -> Array:
    return np.arange(1, _BLOCK + 1, dtype=np.uint64) * GAMMA


def words(key: np.uint64, start: int, count: int) -> Array:
    """Return up to a block of outputs of SplitMix64 seeded with `key`, from number `start`."""
    z: Array = _steps()[:count] + np.uint64((int(key) + start * int(GAMMA)) % 2**64)
    shifted = z >> 30
    z ^= shifted
    z *= MIX_1
    z ^= np.right_shift(z, 27, out=shifted)
    z *= MIX_2
    z ^= np.right_shift(z, 31, out=shifted)
    return z


def _fill(key: Array, start: int, values: Array) -> None:
    word = words(key[0], start, len(values))
    if values.dtype == np.complex128:
        extra = words(key[1], start, len(values))
        phase = word << 40
        phase >>= 12
        phase |= extra & 0xFFFFFFF
        phase |= ONE
        extra >>= 52
        magnitude = _magnitude(word, extra, np.float64)
        # Half-angle formulas: one tangent costs a fraction of a sine and a cosine.
        tangent = phase.view(np.float64)
        tangent -= 1.5
        tangent *= np.pi
        np.tan(tangent, out=tangent)
        scale = np.multiply(tangent, tangent, out=extra.view(np.float64))
        scale *= 0.5
        scale += 0.5
        np.divide(magnitude, scale, out=scale)
        np.subtract(scale, magnitude, out=values.real)
        np.multiply(scale, tangent, out=values.imag)
    else:
        turns = word.astype(np.int32)
        turns &= 0xFFFFFF
        turns -= 2**23
        angle = turns.astype(np.float32)
        angle *= 2 * np.pi / 2**24
        magnitude = _magnitude(word, np.uint64(0x800), np.float32)
        np.multiply(np.cos(angle), magnitude, out=values.real)
        np.multiply(np.sin(angle, out=angle), magnitude, out=values.imag)


def _magnitude(word: Array, low_bits: Any, dtype: DTypeLike) -> Array:
    """Return √(-log u), where u has the top 40 bits of `word`, which is overwritten."""
    word >>= 24
    word <<= 12
    low_bits |= ONE
    word |= low_bits
    uniform = word.view(np.float64)
    uniform -= 1 - 2.0**-53
    # The logarithm is taken in double precision: deep fades come from uniforms next to 1.
    power: Array = np.log(uniform, out=uniform).astype(dtype, copy=False)
    np.negative(power, out=power)
    np.sqrt(power, out=power)
    return power


def normals(key: Array, start: int, count: int, dtype: DTypeLike) -> Array:
    """Return `count` unit-power complex normals from position `start` of a stream."""
    values = np.empty(count, dtype)
    if compiled := backend.kernels():
        pairs = values.view(backend.real_dtype(dtype))
        compiled.fill_normal(key, start, pairs, compiled.series(pairs))
    else:
        for part in blocks(count, _BLOCK):
            _fill(key, start + part.start, values[part])
    return values


def complex_normal(
    shape: tuple[int, ...], *, rng: Seed = None, dtype: DTypeLike = np.complex128
) -> Array:
    """Draw independent circular complex normal numbers of unit power.

    >>> z = complex_normal((100_000,), rng=1)
    >>> round(float(np.mean(abs(z) ** 2)), 1)
    1.0
    """
    key = new_key(generator(rng))
    return normals(key, 0, math.prod(shape), backend.complex_dtype(dtype)).reshape(shape)


def stratified(shape: tuple[int, ...], rng: np.random.Generator, *, shuffle: bool = True) -> Array:
    """Draw uniform numbers that are evenly spaced along the last axis, at a random offset."""
    # The margin keeps rounding from moving a number into the next stratum.
    offset = rng.uniform(1e-9, 1 - 1e-9, (*shape[:-1], 1))
    even = (np.arange(shape[-1]) + offset) / shape[-1]
    return rng.permuted(even, axis=-1) if shuffle else even
