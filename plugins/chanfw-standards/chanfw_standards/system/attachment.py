"""What users hear once each is attached to its strongest station (7.8.1)."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

import chanfw as cf


def geometry_sinr_db(coupling_loss_db: ArrayLike, snr_db: float | None = None) -> np.ndarray:
    """Return each user's mean power from its strongest station, over that of all others and noise.

    The losses have the shape (stations, users). `snr_db` is a station's power over a user's noise,
    and without it there is no noise.

    >>> geometry_sinr_db([[100, 90], [110, 70]]).round(9)
    array([10., 20.])
    """
    loss_db = np.sort(cf.fields.array(2).on("coupling_loss_db", coupling_loss_db), axis=0)
    if cf.fields.real(-200, 400, optional=True).on("snr_db", snr_db) is not None:
        loss_db = np.vstack([loss_db, np.full(loss_db.shape[1], snr_db)])
    elif len(loss_db) == 1:
        raise cf.ChanfwError("coupling_loss_db has one station, so none interferes. Give snr_db.")
    return np.asarray(-10 * np.log10((10 ** ((loss_db[0] - loss_db[1:]) / 10)).sum(axis=0)))
