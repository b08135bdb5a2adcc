"""Combiners, which are the precoders too (Björnson, Hoydis and Sanguinetti, (4.7) to (4.11)).

Estimates have shape (sets, trials, streams, antennas). Each set of antennas combines by itself.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from chanfw import fields
from chanfw.base import Array, ChanfwError, lazy
from chanfw.metrics.users import Users
from chanfw.numerics.hermitian import outer_sums

SCHEME = fields.choice(
    "maximum-ratio",
    "mean-maximum-ratio",
    "zero-forcing",
    "regularised-zero-forcing",
    "mmse",
    "partial-mmse",
    "single-cell-mmse",
)
_DEPENDENT = 1e-6  # the sine of an estimate's angle to the others, below which it is among them


def gram(left: Array, right: Array) -> Array:
    """Return the products of all rows of one stack with all rows of another."""
    return np.asarray(left @ right.swapaxes(-1, -2))


def power(values: Array) -> Array:
    """Return the squared magnitudes."""
    return np.asarray(values.real**2 + values.imag**2)


def noise_to(exponent: float, errors: Array) -> Array:
    """Return a power of I + errors, for blocks that rounding may have left a little indefinite."""
    powers, axes = np.linalg.eigh(errors)
    return np.asarray(
        (axes * ((1 + powers.clip(0)) ** exponent)[..., None, :]) @ axes.conj().swapaxes(-1, -2)
    )


def times(rows: Array, blocks: Array | None) -> Array:
    """Multiply rows by each set's block-diagonal matrix (sets, blocks, n, n), if there is one."""
    if blocks is None or blocks.shape[-1] == 1:
        return rows if blocks is None else np.asarray(rows * blocks.reshape(len(blocks), 1, 1, -1))
    found = np.empty(rows.shape, complex)
    given, target = (
        own.reshape(len(own), -1, *blocks.shape[1:3]).swapaxes(1, 2) for own in (rows, found)
    )
    np.matmul(given, blocks, out=target)
    return found


def optimal_sinr(products: Array, count: int) -> Array:
    """Return the MMSE combiner's SINR for the last streams, from all whitened streams' products."""
    size = products.shape[-1]
    if count < size:  # take out the others, which leaves the same problem for these
        try:
            tail = np.linalg.cholesky(products + np.eye(size))[..., -count:, :-count]
        except np.linalg.LinAlgError:  # rounding has outweighed the noise
            return optimal_sinr(products, size)[..., -count:]
        products = products[..., -count:, -count:] - gram(tail, tail.conj())
    if count == 1:
        return np.asarray(products[..., 0].real.clip(0))
    inverse = np.linalg.inv(products + np.eye(count))
    signal = np.einsum("...ki,...ik->...k", products, inverse).real.clip(0)
    return np.asarray(signal / np.einsum("...kk->...k", inverse).real.clip(1e-300))


class Combiner:
    """Takes estimates to the rows vᴴ of the `wanted` streams (sets, count).

    Each set's antennas are those of its `stations`, which together serve the `sharing` streams.
    `errors` (sets, blocks, n, n) is what the scheme takes for noise, on top of the white one.
    """

    def __init__(
        self, scheme: str, stations: Array, sharing: Array, wanted: Array, errors: Array | None
    ) -> None:
        self.scheme, self.stations, self.sharing, self.wanted = scheme, stations, sharing, wanted
        self._errors = errors
        self._within = np.array(list(map(np.searchsorted, sharing, wanted)))

    @lazy
    def _whitening(self) -> Array | None:
        return None if self._errors is None else noise_to(-1, self._errors)

    def __call__(self, estimates: Array) -> Array:
        """Return shape (sets, trials, wanted, antennas)."""
        if self.scheme.endswith("maximum-ratio"):
            return rows_of(estimates, self.wanted).conj()
        everyone = self.scheme == "mmse"
        used = estimates if everyone else rows_of(estimates, self.sharing)
        wanted, (count, size) = self.wanted if everyone else self._within, used.shape[2:]
        if self.scheme == "zero-forcing":
            norms = np.linalg.norm(used, axis=3, keepdims=True).clip(1e-150)
            units = (used / norms).conj()
            # The lift only keeps a rare singular draw from ending the run.
            products = gram(units, units.conj()) + 1e-15 * np.eye(count)
            return np.asarray(_rows_of_inverse(products, wanted) @ units / rows_of(norms, wanted))
        if count <= size:
            white = times(used.conj(), self._whitening)
            return np.asarray(_rows_of_inverse(gram(white, used) + np.eye(count), wanted) @ white)
        among = outer_sums(used)  # invert among the antennas, which are fewer
        np.einsum("...ii->...i", among)[...] += 1
        if self._errors is not None:
            blocks = among.reshape(*among.shape[:2], *self._errors.shape[1:3] * 2)
            np.einsum("stbibj->tsbij", blocks)[...] += self._errors
        solved = np.linalg.solve(among, rows_of(used, wanted).swapaxes(2, 3))
        return np.conjugate(solved.swapaxes(2, 3), order="C")


def rows_of(values: Array, streams: Array) -> Array:
    """Return each set's own rows of (sets, trials, streams, n)."""
    if len(streams) == 1:
        return np.asarray(values.take(streams[0], axis=2))
    return np.asarray(values[np.arange(len(streams))[:, None], :, streams].swapaxes(1, 2))


def _rows_of_inverse(matrices: Array, wanted: Array) -> Array:
    """Return some rows of the inverses of Hermitian matrices."""
    columns = np.eye(matrices.shape[-1])[wanted].swapaxes(1, 2)[:, None]
    return np.linalg.solve(matrices, columns).swapaxes(2, 3).conj()


def check_separable(users: Users, stations: Sequence[int], served: Array, estimates: Array) -> None:
    """Refuse zero forcing unless some of a few draws' estimates are linearly independent."""
    start = f'{users.name}.scheme is "zero-forcing", but'
    start += f" at station {stations[0]}{' and those with it' * (len(stations) > 1)}" * (
        users.stations > 1
    )
    remedy, size = 'or use "regularised-zero-forcing" or "mmse"', users.sizes[stations].sum()
    if len(served) > size:
        raise ChanfwError(
            f"{start} the served users have {len(served)} antennas and the station {size}: "
            f"{users.called(users.owners[served[size]])} is one too many. Serve fewer, {remedy}."
        )
    own = estimates[:, served]
    units = own / np.linalg.norm(own, axis=2, keepdims=True).clip(1e-150)
    triangles = np.linalg.qr(units.swapaxes(1, 2), "r")
    sines = abs(np.einsum("kii->ki", triangles))
    best = sines.min(axis=1).argmax()
    if not (dependent := np.flatnonzero(sines[best] < _DEPENDENT)).size:
        return
    last, triangle = dependent[0], triangles[best]
    user = users.owners[served[last]]
    weights = abs(np.linalg.solve(triangle[:last, :last], triangle[:last, last]))
    others: Any = np.unique(users.owners[served[:last][weights > 1e-3 * weights.max(initial=0)]])
    if not others.size:
        raise ChanfwError(
            f"{start} {users.called(user)} has no power. Leave it out of served, {remedy}."
        )
    names = " and ".join(map(users.called, others[:4])) + " and more" * (len(others) > 4)
    pilots = users.pilots
    shared = pilots is not None and any(pilots[i] == pilots[user] for i in others if i != user)
    cause = "they share a pilot, and a covariance or an estimator that cannot tell them apart"
    raise ChanfwError(
        f"{start} the estimate of {users.called(user)} always lies along that of {names}: "
        + (
            f"{cause}. Give them different pilots"
            if shared
            else "they have too few directions. Serve fewer"
        )
        + f", {remedy}."
    )
