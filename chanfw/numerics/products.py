"""Quick sums and products: real forms for BLAS, and compiled loops that stay in the cache."""

import numpy as np
from numpy.typing import DTypeLike

from chanfw.numerics import backend
from chanfw.numerics.buffers import aligned
from chanfw.values import Array

LARGEST = 2048  # entries of a matrix, beyond which BLAS is quicker


def with_turned(rows: Array) -> Array:
    """Return each row and j times it as pairs, so that a complex product becomes a real one."""
    both = np.ascontiguousarray(np.stack([rows, 1j * rows], axis=-2)).view(rows.real.dtype)
    return both.reshape(*rows.shape[:-2], -1, both.shape[-1])


def _in_fours(matrix: Array, dtype: np.dtype[np.generic]) -> Array:
    padded = np.zeros((-(-len(matrix) // 4) * 4, matrix.shape[1], 3), backend.real_dtype(dtype))
    padded[: len(matrix)] = np.stack([matrix.real, matrix.imag, matrix.real + matrix.imag], axis=2)
    grouped = np.ascontiguousarray(padded.reshape(-1, 4, matrix.shape[1], 3).swapaxes(1, 2))
    return grouped.reshape(-1, matrix.shape[1], 12)


def mix_normals(key: Array, left: Array, amplitude: Array, right: Array, out: Array) -> None:
    """Write left · (amplitude ∘ G) · rightᵀ, where G takes the numbers of a stream in order."""
    compiled, real = backend.kernels(), backend.real_dtype(out.dtype)
    first, second = _in_fours(left, out.dtype), _in_fours(right, out.dtype)
    shapes = amplitude.shape, (amplitude.shape[1], 4 * len(first)), (len(left), 4 * len(second))
    tiles = tuple(aligned((2, *shape, compiled.WIDTH), real) for shape in shapes)
    steps = compiled.tile_steps(np.arange(amplitude.size), amplitude.size)
    stream = steps, compiled.tile_scales(amplitude, real)
    compiled.mix_normals(key, stream, first, second, tiles, out.view(real), compiled.series(first))


def sum_rays(places: tuple[Array, ...], directions: tuple[Array, ...], gains: Array) -> Array:
    """Return Σ gain · a_rx · a_txᵀ for each row of gains, between isotropic elements."""
    compiled, real = backend.kernels(), backend.real_dtype(gains.dtype)
    padded = -(-gains.shape[1] // compiled.WIDTH) * compiled.WIDTH
    waves = tuple(aligned((len(each), 2, padded), real) for each in places)
    sums = np.empty((len(gains), *map(len, places)), gains.dtype)
    compiled.add_rays(
        places, directions, gains.view(real), waves, sums.view(real), compiled.series(waves[0])
    )
    return sums


def sum_sinusoids(turns: Array, shift: Array, offsets: Array, dtype: DTypeLike) -> Array:
    """Return each row's Σ exp(2πj (turns + shift · offset)): shape (rows, offsets)."""
    compiled, real = backend.kernels(), backend.real_dtype(dtype)
    waves = aligned((2, -(-turns.shape[1] // compiled.WIDTH) * compiled.WIDTH), real)
    sums = np.empty((len(turns), len(offsets)), dtype)
    compiled.add_sinusoids(turns, shift, offsets, waves, sums.view(real), compiled.series(waves))
    return sums
