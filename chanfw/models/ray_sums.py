"""Adding up the responses of rays, for all models that have them."""

import numpy as np

from chanfw.base import Array
from chanfw.fading.sinusoids import Waves


def with_gains(rx: Array, tx: Array, gains: Array) -> tuple[Array, Array]:
    """Fold gains (rx polarisations, tx polarisations, size, rays) into the smaller end."""
    if rx.shape[1] > tx.shape[1]:
        tx, rx = with_gains(tx, rx, gains.swapaxes(0, 1))
        return rx, tx
    folded = rx[0] * gains[0][:, None]
    if len(rx) > 1:
        folded += rx[1] * gains[1][:, None]
    return folded, tx


def ray_sum(rx: Array, tx: Array) -> Array:
    """Sum responses with their gains into matrices of shape (size, rx, tx)."""
    products = rx.transpose(0, 2, 1, 3) @ tx.transpose(0, 2, 3, 1)
    return np.asarray(products[0] if len(products) == 1 else products.sum(axis=0))


def waves(tap: int, shift: Array, rx: Array, tx: Array) -> Waves:
    """Return rays as a part of a realisation, where each polarisation counts as a ray."""
    left, right = (np.concatenate(list(end), axis=2).transpose(1, 2, 0) for end in (rx, tx))
    return Waves(tap, np.tile(shift, len(rx)), left, right)
