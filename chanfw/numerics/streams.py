"""Seeds, and a counter-based stream of complex normal numbers.

Number `i` of a stream comes from word `i` of SplitMix64 (Steele, Lea and Flood, 2014) by the
Box-Muller transform: 40 bits give the magnitude and 24 the phase. Double precision extends both
to 52 bits with a second stream, so the two precisions agree to rounding. No number depends on
another, which lets the loop vectorise and lets any stretch be made on its own.
"""

from __future__ import annotations

import functools
import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike
from typing_extensions import override

from chanfw.base import Array, ChanfwError, brief
from chanfw.numerics import backend
from chanfw.numerics.backend import blocks
from chanfw.numerics.phasors import write_phasors
from chanfw.numerics.splitmix import GAMMA, MIX_1, MIX_2, ONE

Seed: TypeAlias = "int | np.integer[Any] | np.random.Generator | np.random.SeedSequence | None"

_BLOCK = 2**17  # long NumPy calls, so that threads seldom wait for the interpreter


def words(key: np.uint64, starts: Array, steps: Array) -> Array:
    """Return outputs of SplitMix64 seeded with `key`: a row from each of the numbers `starts`.

    `steps` holds the distances along a row, times GAMMA.
    """
    z: Array = ((starts + np.uint64(1)) * GAMMA + key)[:, None] + steps
    shifted = z >> 30
    z ^= shifted
    z *= MIX_1
    z ^= np.right_shift(z, 27, out=shifted)
    z *= MIX_2
    z ^= np.right_shift(z, 31, out=shifted)
    return z


def generator(rng: Seed, use: str = "") -> np.random.Generator:
    """Turn an `rng=` argument into a generator. From one seed, each `use` gets other numbers."""
    try:
        source = np.random.default_rng(rng)
    except (TypeError, ValueError):
        raise ChanfwError(
            f"rng is {brief(rng)}. Give a whole number of at least 0, or a numpy Generator."
        ) from None
    return substream(root_seed(source), *use.encode()) if use and source is not rng else source


def root_seed(rng: Seed) -> int:
    """Return an integer seed as it is, and draw one from anything else."""
    source = generator(rng)
    return int(rng) if isinstance(rng, int | np.integer) else int(source.integers(2**63))


def substream(seed: int, *path: int) -> np.random.Generator:
    """Return the independent generator at a path below a seed."""
    return np.random.Generator(np.random.SFC64(np.random.SeedSequence(seed, spawn_key=path)))


class Unmatched(np.random.Generator):
    """A generator for channels that no other route will be asked to match.

    A model may then use any factor of its covariance. Wrappers pass the word on with `rng`.
    """

    @override
    def __reduce__(self) -> Any:
        """Keep the word in a copy, which must give the same channels."""
        return type(self), (self.bit_generator,)


def new_key(rng: np.random.Generator) -> Array:
    """Draw the two words that select a stream."""
    if isinstance(rng.bit_generator, np.random.SFC64):  # the same words, in a tenth of the time
        return rng.bit_generator.random_raw(2)
    return rng.integers(2**64, size=2, dtype=np.uint64)


@functools.cache
def _steps() -> Array:
    return np.arange(_BLOCK, dtype=np.uint64) * GAMMA


def _double_parts(word: Array, extra: Array, phasors: Array) -> Array:
    """Write the phasors and return log u. The words are overwritten."""
    phase = word << 40
    phase >>= 12
    phase |= extra & 0xFFFFFFF
    phase |= ONE
    turns = phase.view(np.float64)
    turns -= 1.5
    write_phasors(turns, phasors)
    extra >>= 52
    extra |= ONE
    word >>= 24
    word <<= 12
    word |= extra
    uniform = word.view(np.float64)
    uniform -= 1 - 2.0**-53
    return np.log(uniform, out=uniform)


@functools.cache
def _tables() -> Array:
    """Return the phasors of a phase's first and last twelve bits."""
    steps = np.arange(2**12)
    return np.exp(2j * np.pi * np.array([steps / 2**12 - 0.5, steps / 2**24])).astype(np.complex64)


def _single_parts(word: Array, phasors: Array) -> Array:
    """Do the same in single precision. Deep fades need the digits of 1 − u, so they are kept."""
    signed, (coarse, fine) = word.view(np.int64), _tables()
    index = signed >> 12
    index &= 0xFFF
    coarse.take(index, out=phasors, mode="clip")
    phasors *= fine.take(np.bitwise_and(signed, 0xFFF, out=index), mode="clip")
    signed >>= 23
    signed |= 1
    exact = signed.astype(np.float32)  # u, or u − 1 where that is nearer to 0
    exact *= 2.0**-41
    whole = np.floor(exact)
    uniform = exact - whole
    exact -= np.add(uniform, whole, out=whole)  # what rounding took from u
    exact += np.log(uniform, out=uniform)
    return exact


def _fill(key: Array, starts: Array, steps: Array, scales: Array | None, values: Array) -> None:
    word = words(key[0], starts, steps)
    if values.dtype == np.complex128:
        magnitude = _double_parts(word, words(key[1], starts, steps), values)
    else:
        magnitude = _single_parts(word, values)
    np.sqrt(np.negative(magnitude, out=magnitude), out=magnitude)
    if scales is not None:
        magnitude *= scales
    values *= magnitude


@backend.with_twin
def normals(key: Array, start: int, count: int, dtype: DTypeLike) -> Array:
    """Return `count` unit-power complex normals from position `start` of a stream."""
    values = np.empty(count, dtype)
    if compiled := backend.kernels():
        compiled.fill_normal(key, start, values)
    else:
        for part in blocks(count, _BLOCK):
            first = np.array([start + part.start], np.uint64)
            _fill(key, first, _steps()[: part.stop - part.start], None, values[None, part])
    return values


def matrices(key: Array, amplitude: Array, size: int, dtype: DTypeLike, *, by_entry: bool) -> Array:
    """Return amplitude ∘ G for the first `size` matrices of a stream, in NumPy.

    `by_entry` makes the batch the innermost axis in memory.
    """
    scales = amplitude.ravel().astype(backend.real_dtype(dtype))
    entries = np.arange(amplitude.size, dtype=np.uint64)
    firsts = np.arange(size, dtype=np.uint64) * np.uint64(amplitude.size)
    starts, steps = (entries, firsts * GAMMA) if by_entry else (firsts, entries * GAMMA)
    values = np.empty((len(starts), len(steps)), dtype)
    for part in blocks(len(starts), _BLOCK // max(1, len(steps))):
        _fill(key, starts[part], steps, scales[part, None] if by_entry else scales, values[part])
    return (values.T if by_entry else values).reshape(size, *amplitude.shape)


def complex_normal(
    shape: tuple[int, ...], *, rng: Seed = None, dtype: DTypeLike = np.complex128
) -> Array:
    """Draw independent circular complex normal numbers of unit power.

    >>> z = complex_normal((100_000,), rng=1)
    >>> round(float(np.mean(abs(z) ** 2)), 1)
    1.0
    """
    key = new_key(generator(rng, "normals"))
    return normals(key, 0, math.prod(shape), backend.complex_dtype(dtype)).reshape(shape)


def stratified(shape: tuple[int, ...], rng: np.random.Generator, *, shuffle: bool = True) -> Array:
    """Draw uniform numbers that are evenly spaced along the last axis, at a random offset."""
    # The margin keeps rounding from moving a number into the next stratum.
    offset = rng.uniform(1e-9, 1 - 1e-9, (*shape[:-1], 1))
    even = (np.arange(shape[-1]) + offset) / shape[-1]
    return rng.permuted(even, axis=-1) if shuffle else even


def drifting(shape: tuple[int, ...], rng: np.random.Generator, *, shuffle: bool = True) -> Array:
    """Draw one uniform number in each stratum, at an offset that drifts from one to the next.

    Evenly spaced directions come in opposite pairs, and so would their Doppler shifts, which
    ties the I and Q of a realisation together. The drift spans a quarter of a stratum.
    """
    count = shape[-1]
    quarter, rest = np.divmod(4 * rng.random((*shape[:-1], 1)), 1)
    even = rest + np.arange(count) / count
    even -= even >= 1
    even += quarter
    even *= (0.25 - 1e-9) / count  # the margin keeps rounding out of the next stratum
    even += (np.arange(count) + 1e-9) / count
    return rng.permuted(even, axis=-1) if shuffle else even


def chunk_length(shape: tuple[int, int]) -> int:
    """Return how many trials share one random stream. It fixes what a seed gives."""
    return max(1, min(2**14, 2**19 // (shape[0] * shape[1])))


def sample_parts(size: int, shape: tuple[int, int]) -> list[tuple[int, slice]]:
    """Cut a sample into parts, each with the number of its stream. It fixes what a seed gives.

    Chunks of small matrices are over too soon, so later parts join several.
    """
    chunk, parts, index = chunk_length(shape), [], 0
    most = max(1, min(2**17, 2**19 // (shape[0] * shape[1])) // chunk)
    while index * chunk < size:
        stop = index + min(most, max(1, index // 4))
        parts.append((index, slice(index * chunk, min(stop * chunk, size))))
        index = stop
    return parts
