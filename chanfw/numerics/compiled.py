"""The numba twins of the loops in `streams`, `phasors`, `bidiagonal` and `products`.

Every inner loop runs over the batch and is free of calls and branches, so that LLVM vectorises
it. That is why the logarithm and the sine are series here. The kernels share one file because
numba's disk cache notices changes only in the file of the function that it caches.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from chanfw.numerics.buffers import aligned
from chanfw.numerics.lanes import WIDTH, added, if_above, load, root, spread, store, widest_vectors
from chanfw.numerics.splitmix import GAMMA, MIX_1, MIX_2, ONE
from chanfw.values import Array

F = TypeVar("F", bound=Callable[..., Any])
Series = tuple[tuple[Any, ...], tuple[Any, ...], tuple[Any, ...]]

_RUN = 512  # random numbers made in one go, to stay in the first-level cache
_u64 = np.uint64


def _kernel(function: F) -> F:
    options: dict[str, Any] = {"nogil": True, "fastmath": {"contract"}, "error_model": "numpy"}
    try:
        return cast(F, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no writable folder for the cache
        return cast(F, numba.njit(**options)(function))


def _inline(function: F) -> F:
    return cast(
        F, numba.njit(forceinline=True, fastmath={"contract"}, error_model="numpy")(function)
    )


def series(like: Array) -> Series:
    """Return Taylor coefficients, as many as the precision of an array needs."""
    return _series(like.dtype.char)


@functools.cache
def _series(code: str) -> Series:
    real = np.dtype(code).type
    logs, waves = (10, 11) if real is np.float64 else (5, 7)

    def wave(first: int) -> tuple[Any, ...]:
        powers = range(first, 2 * waves, 2)
        return tuple(real((-1) ** (n // 2) * math.pi**n / math.factorial(n)) for n in powers)

    return tuple(real(2 / (2 * n + 1)) for n in range(logs)), wave(1), wave(0)


@_inline
def _polynomial(coefficients: tuple[Any, ...], x: Any) -> Any:
    total = coefficients[-1]
    for n in range(len(coefficients) - 2, -1, -1):
        total = total * x + coefficients[n]
    return total


@_inline
def _cos_sin(turns: Any, taylor: Series) -> tuple[Any, Any]:
    """Cosine and sine of at most half a turn, from those of the half angle."""
    square = turns * turns
    sine, cosine = turns * _polynomial(taylor[1], square), _polynomial(taylor[2], square)
    return cosine * cosine - sine * sine, (sine + sine) * cosine


@_inline
def _mix(z: Any) -> Any:
    z = (z ^ (z >> _u64(30))) * MIX_1
    z = (z ^ (z >> _u64(27))) * MIX_2
    return z ^ (z >> _u64(31))


@_inline
def _as_float(bits: Any) -> Any:
    return _u64(bits).view(np.float64)


@_inline
def _split(x: Any) -> tuple[Any, Any]:
    """Return (n, rest) with x = (1 + rest) / 2**n and 1 + rest between √½ and √2, for x < 1."""
    if isinstance(x, np.float32):
        short = np.float32(x).view(np.uint32)
        n = np.uint32(np.uint32(0x3FB504F2) - short) >> np.uint32(23)
        scaled = np.uint32(short + (n << np.uint32(23))).view(np.float32)
        return np.float32(np.int32(n)), scaled - np.float32(1)
    bits = np.float64(x).view(np.uint64)
    count = (_u64(0x3FF6A09E667F3BCC) - bits) >> _u64(52)
    return np.float64(np.int32(count)), _as_float(bits + (count << _u64(52))) - 1.0


@_kernel
def _normals(
    key: Array, start: int, steps: Array, scales: Array, real: Array, imag: Array, taylor: Series
) -> None:
    """Write scaled complex normals. `steps` holds their distances from `start`, times GAMMA."""
    widest_vectors()
    rounded = real.dtype.type
    first, second = key[0] + _u64(start + 1) * GAMMA, key[1] + _u64(start + 1) * GAMMA
    # Three short loops keep more numbers in flight than one long chain of dependent steps.
    for i in range(len(real)):
        word = _mix(first + steps[i])
        size_bits = word >> _u64(24) << _u64(12)
        if len(taylor[0]) > 5:  # double precision; decided when compiling
            extra = _mix(second + steps[i])
            size_bits |= extra >> _u64(52)
            phase_bits = (word << _u64(40) >> _u64(12)) | (extra & _u64(0xFFFFFFF))
            imag[i] = _as_float(phase_bits | ONE) - 1.5
        else:
            size_bits |= _u64(0x800)
            imag[i] = rounded(np.int32(word & _u64(0xFFFFFF))) * rounded(2.0**-24) - rounded(0.5)
        # The uniform number, or its (negative) distance from 1 where that has more digits.
        uniform = _as_float(size_bits | ONE) - (1 - 2.0**-53)
        real[i] = uniform - 1 if uniform > 0.75 else uniform
    for i in range(len(real)):
        halvings, rest = _split(real[i])
        halvings, rest = (rounded(0), real[i]) if real[i] < 0 else (halvings, rest)
        ratio = rest / (rounded(2) + rest)
        real[i] = halvings * rounded(math.log(2)) - ratio * _polynomial(taylor[0], ratio * ratio)
    for i in range(len(real)):
        magnitude = np.sqrt(real[i]) * scales[i]
        cosine, sine = _cos_sin(imag[i], taylor)
        real[i], imag[i] = magnitude * cosine, magnitude * sine


@_kernel
def fill_normal(key: Array, start: int, pairs: Array, taylor: Series) -> None:
    """Write complex normals from position `start` of a stream, as (real, imaginary) pairs."""
    widest_vectors()
    steps, scales = np.empty(_RUN, np.uint64), np.empty(_RUN, pairs.dtype)
    real, imag = np.empty_like(scales), np.empty_like(scales)
    for i in range(_RUN):
        steps[i], scales[i] = _u64(i) * GAMMA, 1
    for done in range(0, len(pairs) // 2, _RUN):
        _normals(key, start + done, steps, scales, real, imag, taylor)
        run = pairs[2 * done : 2 * (done + _RUN)]
        for i in range(len(run) // 2):
            run[2 * i], run[2 * i + 1] = real[i], imag[i]


@_kernel
def fill_phasor(turns: Array, pairs: Array, taylor: Series) -> None:
    """Write exp(2πj · turns) as (real, imaginary) pairs."""
    widest_vectors()
    for i in range(len(turns)):
        reduced = pairs.dtype.type(turns[i] - np.rint(turns[i]))
        pairs[2 * i], pairs[2 * i + 1] = _cos_sin(reduced, taylor)


@_inline
def _reflect(real: Array, imag: Array, corner: int, shape: Any, steps: Any) -> Any:
    """Rotate a block's first column onto the first axis, and return its squared norm.

    Entry (i, j) of the block is in row `corner + i * steps[0] + j * steps[1]` of the tile.
    """
    zero, one = spread(real, 0), spread(real, 1)
    tiny = spread(real, math.sqrt(np.finfo(real.dtype).tiny))
    p = q = zero
    for i in range(shape[0]):
        x, y = load(real, corner + i * steps[0]), load(imag, corner + i * steps[0])
        p, q = p + x * x, q + y * y
    square = p + q
    if shape[0] == 1 or shape[1] == 1:
        return square
    x, y = load(real, corner), load(imag, corner)
    norm, lead = root(square), root(x * x + y * y)
    stretch = one + norm / lead
    store(real, corner, if_above(lead, tiny, x * stretch, norm))
    store(imag, corner, if_above(lead, tiny, y * stretch, zero))
    gain = if_above(norm, tiny, one / (norm * (norm + lead)), zero)
    for j in range(1, shape[1]):
        p = q = r = s = zero
        for i in range(shape[0]):
            v = corner + i * steps[0]
            x, y = load(real, v), load(imag, v)
            a, b = load(real, v + j * steps[1]), load(imag, v + j * steps[1])
            p, q, r, s = p + x * a, q + x * b, r + y * b, s + y * a
        p, q = (p + r) * gain, (q - s) * gain
        for i in range(shape[0]):
            v = corner + i * steps[0]
            x, y, entry = load(real, v), load(imag, v), v + j * steps[1]
            store(real, entry, load(real, entry) - x * p + y * q)
            store(imag, entry, load(imag, entry) - x * q - y * p)
    return square


@_kernel
def _reduce_tile(real: Array, imag: Array, order: int, tile: int, form: Array) -> None:
    """Bidiagonalise `WIDTH` tall matrices that are stored column by column."""
    length = len(real) // (WIDTH * order)
    tiles = form.shape[2] // WIDTH
    for k in range(order):
        corner = k * (1 + length)
        square = _reflect(real, imag, corner, (length - k, order - k), (1, length))
        store(form, k * tiles + tile, square)
        if k + 1 < order:
            shape = (order - k - 1, length - k)
            square = _reflect(real, imag, corner + length, shape, (length, 1))
            store(form, (order + k) * tiles + tile, square)


@_kernel
def reduce_matrices(pairs: Array, entries: Array, form: Array, real: Array, imag: Array) -> None:
    """Bidiagonalise rows of (real, imaginary) pairs, taking their entries in the given order."""
    for start in range(0, len(pairs), WIDTH):
        for lane in range(WIDTH):
            matrix = pairs[min(start + lane, len(pairs) - 1)]
            for i in range(len(entries)):
                real[i * WIDTH + lane] = matrix[2 * entries[i]]
                imag[i * WIDTH + lane] = matrix[2 * entries[i] + 1]
        _reduce_tile(real, imag, form.shape[1], start // WIDTH, form)


def tile_steps(entries: Array, per_matrix: int) -> Array:
    """Return the places in the stream, times GAMMA, of these entries of `WIDTH` matrices."""
    steps = aligned((entries.size, WIDTH), np.dtype(np.uint64))
    steps[:] = entries.reshape(-1, 1) + per_matrix * np.arange(WIDTH)
    steps *= GAMMA
    return steps.reshape(-1)


def tile_scales(amplitude: Array, real: np.dtype[Any]) -> Array:
    """Return each amplitude once for each of `WIDTH` matrices."""
    scales = aligned((amplitude.size, WIDTH), real)
    scales[:] = amplitude.reshape(-1, 1)
    return scales.reshape(-1)


@_kernel
def _draw_tile(
    key: Array, first: int, steps: Array, scales: Array, real: Array, imag: Array, taylor: Series
) -> None:
    """Draw the `WIDTH` matrices from number `first` on."""
    for i in range(0, len(real), _RUN):
        run = slice(i, i + _RUN)
        _normals(
            key, first * (len(real) // WIDTH), steps[run], scales[run], real[run], imag[run], taylor
        )


@_kernel
def reduce_normals(
    key: Array, steps: Array, scales: Array, form: Array, real: Array, imag: Array, taylor: Series
) -> None:
    """Draw and bidiagonalise a tile at a time."""
    for start in range(0, form.shape[2], WIDTH):
        _draw_tile(key, start, steps, scales, real, imag, taylor)
        _reduce_tile(real, imag, form.shape[1], start // WIDTH, form)


@_inline
def _add_gram(block: Array, gram: Array) -> None:
    """Add the products of a block's columns to the upper triangle, stored column by column."""
    rows, order = block.shape[1], block.shape[2]
    for j in range(order):
        for i in range(j + 1):
            entry = j * order + i
            p, q = load(gram, entry), load(gram, order * order + entry)
            r = s = spread(gram, 0)
            for row in range(rows):
                at, imag_at = row * order, (rows + row) * order
                x, y = load(block, at + i), load(block, imag_at + i)
                a, b = load(block, at + j), load(block, imag_at + j)
                p, q, r, s = p + x * a, q + x * b, r + y * b, s + y * a
            store(gram, entry, p + r)
            store(gram, order * order + entry, q - s)


@_inline
def _cholesky(real: Array, imag: Array, order: int) -> None:
    """Replace the upper triangle of Rᴴ R by R."""
    zero, tiny = spread(real, 0), spread(real, np.finfo(real.dtype).tiny)
    for i in range(order):
        gain = zero
        for j in range(i, order):
            p, q = load(real, j * order + i), load(imag, j * order + i)
            for k in range(i):
                x, y = load(real, i * order + k), load(imag, i * order + k)
                a, b = load(real, j * order + k), load(imag, j * order + k)
                p, q = p - x * a - y * b, q - x * b + y * a
            if j == i:
                gain = if_above(p, tiny, spread(real, 1) / root(p), zero)
            store(real, j * order + i, p * gain)
            store(imag, j * order + i, q * gain)


@_kernel
def reduce_long_normals(
    key: Array,
    stream: tuple[Array, Array, int, int],
    form: Array,
    block: Array,
    gram: Array,
    taylor: Series,
) -> None:
    """Do the same for long matrices: sum Hᴴ H over blocks of rows, and reduce its Cholesky factor.

    `stream` has a block's steps, each block's scales, and how far apart blocks and matrices are.
    """
    steps, scales, per_block, per_matrix = stream
    order, real, imag = form.shape[1], block[0].reshape(-1), block[1].reshape(-1)
    for start in range(0, form.shape[2], WIDTH):
        gram[:] = 0
        for index in range(len(scales)):
            first = start * per_matrix + index * per_block
            _normals(key, first, steps, scales[index], real, imag, taylor)
            _add_gram(block, gram)
        _cholesky(gram[0], gram[1], order)
        _reduce_tile(gram[0], gram[1], order, start // WIDTH, form)


@_kernel
def advance_determinant(diagonal: Array, upper: Array, scale: float, carry: Array) -> Array:
    """Run the determinant's recurrence over some rows of the bidiagonal form."""
    widest_vectors()
    product = np.ones_like(carry)
    for k in range(len(diagonal)):
        for b in range(len(carry)):
            product[b] = product[b] * (scale * diagonal[k, b]) + carry[b]
            carry[b] = carry[b] * (scale * upper[k, b]) + product[b]
    return product


@_inline
def _plus_product(total: Any, factor: Array, at: int, number: Any) -> tuple[Any, Any, Any]:
    """Add the three real products from which Gauss's method makes a complex one."""
    return (
        total[0] + spread(factor, factor[at]) * number[0],
        total[1] + spread(factor, factor[at + 1]) * number[1],
        total[2] + spread(factor, factor[at + 2]) * number[2],
    )


@_kernel
def _multiply_tile(matrix: Array, source: Array, target: Array) -> None:
    """Multiply a tile's first axis by a matrix, and make it the last axis.

    `matrix` has the shape (outputs / 4, inputs, 12): four outputs at a time, which keeps their sums
    in registers, each as its real part, its imaginary part and their sum.
    (2, inputs, others, WIDTH) becomes (2, others, outputs, WIDTH).
    """
    groups, inputs, _ = matrix.shape
    others, outputs, imag_in = source.shape[2], target.shape[2], source.shape[1] * source.shape[2]
    imag_out, zero = target.shape[1] * outputs, spread(matrix, 0)
    for group in range(groups):
        factors = matrix[group].reshape(-1)
        for other in range(target.shape[1]):
            p = q = r = s = (zero, zero, zero)
            for i in range(inputs):
                x, y = load(source, i * others + other), load(source, imag_in + i * others + other)
                number = x, y, x + y
                p = _plus_product(p, factors, 12 * i, number)
                q = _plus_product(q, factors, 12 * i + 3, number)
                r = _plus_product(r, factors, 12 * i + 6, number)
                s = _plus_product(s, factors, 12 * i + 9, number)
            first = other * outputs + 4 * group
            for row, total in ((first, p), (first + 1, q), (first + 2, r), (first + 3, s)):
                store(target, row, total[0] - total[1])
                store(target, imag_out + row, total[2] - total[0] - total[1])


@_kernel
def mix_normals(
    key: Array,
    stream: tuple[Array, Array],
    left: Array,
    right: Array,
    tiles: tuple[Array, Array, Array],
    pairs: Array,
    taylor: Series,
) -> None:
    """Write left · (amplitude ∘ G) · rightᵀ as pairs, a tile of matrices at a time."""
    drawn, halfway, mixed = tiles
    real, imag = drawn[0].reshape(-1), drawn[1].reshape(-1)
    steps, scales = stream
    for start in range(0, len(pairs), WIDTH):
        _draw_tile(key, start, steps, scales, real, imag, taylor)
        _multiply_tile(left, drawn, halfway)
        _multiply_tile(right, halfway, mixed)
        for lane in range(min(WIDTH, len(pairs) - start)):
            for i in range(pairs.shape[1]):
                for j in range(pairs.shape[2] // 2):
                    pairs[start + lane, i, 2 * j] = mixed[0, i, j, lane]
                    pairs[start + lane, i, 2 * j + 1] = mixed[1, i, j, lane]


@_kernel
def _steer_rays(
    places: Array, directions: Array, first: int, count: int, waves: Array, taylor: Series
) -> None:
    """Write exp(2πj · place · direction) into waves (elements, 2, rays).

    An element one step further along a line is a product of earlier ones, not a new sine.
    """
    widest_vectors()
    x, y, z = directions[0, first:], directions[1, first:], directions[2, first:]
    for m in range(len(places)):
        a, b, c = places[m, 0], places[m, 1], places[m, 2]
        real, imag = waves[m, 0], waves[m, 1]
        miss = 0.0
        for axis in range(3):
            miss += abs(places[m, axis] - places[m - 1, axis] - places[min(1, m), axis])
        if a == b == c == 0:
            real[:count], imag[:count] = 1, 0
        elif m % 8 > 1 and miss < 1e-14:
            p, q, r, s = waves[m - 1, 0], waves[m - 1, 1], waves[1, 0], waves[1, 1]
            for i in range(count):
                real[i], imag[i] = p[i] * r[i] - q[i] * s[i], p[i] * s[i] + q[i] * r[i]
        else:
            for i in range(count):
                turns = a * x[i] + b * y[i] + c * z[i]
                real[i], imag[i] = _cos_sin(waves.dtype.type(turns - np.rint(turns)), taylor)


@_kernel
def add_rays(
    places: tuple[Array, Array],
    directions: tuple[Array, Array],
    gains: Array,
    waves: tuple[Array, Array],
    sums: Array,
    taylor: Series,
) -> None:
    """Write Σ gain · a_rx · a_txᵀ for each row of gains, which are (real, imaginary) pairs."""
    widest_vectors()
    (rx, tx), count = waves, gains.shape[1] // 2
    runs, zero = rx.shape[2] // WIDTH, spread(rx, 0)
    for trial in range(len(gains)):
        _steer_rays(places[0], directions[0], trial * count, count, rx, taylor)
        _steer_rays(places[1], directions[1], trial * count, count, tx, taylor)
        gain = gains[trial]
        for m in range(len(tx)):
            real, imag = tx[m, 0], tx[m, 1]
            for i in range(count):
                g, h = gain[2 * i], gain[2 * i + 1]
                real[i], imag[i] = real[i] * g - imag[i] * h, real[i] * h + imag[i] * g
        for m in range(len(rx)):
            for n in range(len(tx)):
                p = q = zero
                for run in range(runs):
                    a, b = load(rx, 2 * m * runs + run), load(rx, (2 * m + 1) * runs + run)
                    x, y = load(tx, 2 * n * runs + run), load(tx, (2 * n + 1) * runs + run)
                    p, q = p + a * x - b * y, q + a * y + b * x
                sums[trial, m, 2 * n], sums[trial, m, 2 * n + 1] = added(p), added(q)


@_kernel
def add_sinusoids(
    turns: Array, shift: Array, offsets: Array, waves: Array, sums: Array, taylor: Series
) -> None:
    """Write each row's Σ exp(2πj (turns + shift · offset)) for each offset, as pairs."""
    widest_vectors()
    real, imag, zero = waves[0], waves[1], spread(waves, 0)
    for row in range(len(turns)):
        first, rate = turns[row], shift[row]
        for k in range(len(offsets)):
            offset = offsets[k]
            for i in range(len(first)):
                phase = first[i] + rate[i] * offset
                real[i], imag[i] = _cos_sin(waves.dtype.type(phase - np.rint(phase)), taylor)
            p = q = zero
            for run in range(len(real) // WIDTH):
                p, q = p + load(real, run), q + load(imag, run)
            sums[row, 2 * k], sums[row, 2 * k + 1] = added(p), added(q)
