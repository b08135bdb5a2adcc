"""Combiners, which are the precoders too (Björnson, Hoydis and Sanguinetti, (4.7) to (4.11))."""

import numpy as np

from chanfw import fields
from chanfw.base import Array, ChanfwError
from chanfw.metrics.estimators import Knowledge
from chanfw.metrics.users import Priors, Users

SCHEME = fields.choice(
    "maximum-ratio",
    "mean-maximum-ratio",
    "zero-forcing",
    "regularised-zero-forcing",
    "mmse",
    "single-cell-mmse",
)
_DEPENDENT = 1e-6  # the sine of an estimate's angle to the others, below which it is among them


def gram(left: Array, right: Array) -> Array:
    """Return the products of all rows of one stack with all rows of another."""
    return np.asarray(left @ right.swapaxes(1, 2))


def inverse_noise(errors: Array) -> Array:
    """Return (I + errors)⁻¹ for blocks that rounding may have left a little indefinite."""
    powers, axes = np.linalg.eigh(errors)
    return np.asarray((axes / (1 + powers.clip(0))[:, None]) @ axes.conj().swapaxes(1, 2))


def times(rows: Array, blocks: Array | None) -> Array:
    """Multiply all rows by a matrix, if there is one: one block, or one for each antenna."""
    if blocks is None or len(blocks) > 1:
        return rows if blocks is None else np.asarray(rows * blocks.ravel())
    return np.asarray((rows.reshape(-1, rows.shape[-1]) @ blocks[0]).reshape(rows.shape))


class Combiner:
    """Takes estimates (size, streams, antennas) to the rows vᴴ of the `served` streams."""

    def __init__(
        self, scheme: str, users: Users, served: Array, known: Knowledge | None, priors: Priors
    ) -> None:
        self.scheme, self._served = scheme, served
        self.whitening: Array | None = None
        """The inverse covariance of what is taken for noise, unless that is white."""
        others = np.setdiff1d(np.arange(len(users.owners)), served)
        if known and scheme == "mmse":
            self.whitening = inverse_noise(known.uses.believed_errors.sum(axis=0))
        elif scheme == "single-cell-mmse" and (known or len(others)):
            believed = known.uses.training.priors if known else priors()
            moments = users.by_stream([prior.moment() for prior in believed])
            errors = known.uses.believed_errors[served].sum(axis=0) if known else 0
            self.whitening = inverse_noise(errors + moments[others].sum(axis=0))

    def __call__(self, estimates: Array) -> Array:
        """Return shape (size, served, antennas)."""
        own = estimates[:, self._served]
        if self.scheme.endswith("maximum-ratio"):
            return own.conj()
        if self.scheme == "zero-forcing":
            norms = np.linalg.norm(own, axis=2, keepdims=True).clip(1e-150)
            units = (own / norms).conj()
            # The lift only keeps a rare singular draw from ending the run.
            products = gram(units, units.conj()) + 1e-15 * np.eye(len(self._served))
            return np.asarray(np.linalg.inv(products) @ units / norms)
        used, wanted = (estimates, self._served) if self.scheme == "mmse" else (own, slice(None))
        white = times(used.conj(), self.whitening)
        if used.shape[1] > used.shape[2]:  # invert among the antennas, which are fewer
            among = used.swapaxes(1, 2) @ white + np.eye(used.shape[2])
            return np.asarray(white[:, wanted] @ np.linalg.inv(among))
        inverse = np.linalg.inv(gram(white, used) + np.eye(used.shape[1]))
        return np.asarray(inverse[:, wanted] @ white)


def check_separable(users: Users, served: Array, estimates: Array, pilots: object) -> None:
    """Refuse zero forcing unless some of a few draws' estimates are linearly independent."""
    start = f'{users.name}.scheme is "zero-forcing", but'
    remedy = 'or use "regularised-zero-forcing" or "mmse"'
    if len(served) > users.size:
        raise ChanfwError(
            f"{start} the served users have {len(served)} antennas and the station {users.size}: "
            f"links[{users.owners[served[users.size]]}] is one too many. Serve fewer, {remedy}."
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
    others = np.unique(users.owners[served[:last][weights > 1e-3 * weights.max(initial=0)]])
    if not others.size:
        raise ChanfwError(f"{start} links[{user}] has no power. Leave it out of served, {remedy}.")
    names = " and ".join(f"links[{other}]" for other in others[:4]) + " and more" * (
        len(others) > 4
    )
    shared = isinstance(pilots, tuple) and any(
        pilots[i] == pilots[user] for i in others if i != user
    )
    cause = "they share a pilot, and a covariance or an estimator that cannot tell them apart"
    raise ChanfwError(
        f"{start} the estimate of links[{user}] always lies along that of {names}: "
        + (
            f"{cause}. Give them different pilots"
            if shared
            else "they have too few directions. Serve fewer"
        )
        + f", {remedy}."
    )
