"""Paths that come as matrices, with the arrays already in them."""

import numpy as np

import chanfw as cf
from chanfw_tracers.errors import check_size
from chanfw_tracers.links import Paths


def without_arrays(
    matrices: np.ndarray, paths: Paths, tx: cf.ArrayGeometry, rx: cf.ArrayGeometry
) -> tuple[Paths, float]:
    """Fit the gains to matrices (paths, rx, tx). Return also the share of power that is missed."""
    count = len(matrices)
    probe = paths._replace(gains=np.ones(count, complex), delays_s=np.arange(count) * 1e-9)
    if not matrices.any() or (link := probe.link(tx, rx)) is None:
        return paths._replace(gains=np.zeros(count, complex)), 0.0
    unit = np.array([wave.matrix for wave in cf.prepare(cf.FixedPaths(), link).waves])
    powers = (abs(unit) ** 2).sum(axis=(1, 2))
    gains = (unit.conj() * matrices).sum(axis=(1, 2)) / np.where(powers > 1e-20, powers, np.inf)
    missed = np.linalg.norm(matrices - gains[:, None, None] * unit) / np.linalg.norm(matrices)
    return paths._replace(gains=gains), float(missed) ** 2


def fading_of(values: np.ndarray, delays_s: np.ndarray, doppler_hz: np.ndarray) -> cf.Fading:
    """Return the channel whose every entry (paths, rx, tx) has a delay and a shift of its own."""
    values, delays_s, doppler_hz = np.broadcast_arrays(values, delays_s, doppler_hz)
    if not (kept := values != 0).any():
        raise cf.ChanfwError("there is no path. Choose another link.")
    taps, index = np.unique([delays_s[kept], doppler_hz[kept]], axis=1, return_inverse=True)
    check_size("The realisation", taps.shape[1] * values[0].size)
    gains = np.zeros((taps.shape[1], *values.shape[1:]), complex)
    np.add.at(gains, (index.ravel(), *np.nonzero(kept)[1:]), values[kept])
    return cf.Fading.from_sinusoids(taps[0], taps[1][:, None], gains[:, None])
