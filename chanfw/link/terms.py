"""The covariance of a link's scattered waves, cluster by cluster."""

from collections.abc import Sequence

import numpy as np

from chanfw.base import Array
from chanfw.link.cluster import Cluster
from chanfw.link.motion import Heard
from chanfw.link.views import End, Tap, Term, polarisation
from chanfw.spatial.integrals import by_density
from chanfw.spatial.matrix import by_polarisation, coupled
from chanfw.spectra.angles import angles_of


def _correlation(end: End, cluster: Cluster, method: str, lag_s: float) -> Array:
    if (spectrum := end.spectrum(cluster)) is None:
        end.require_plain("Independent fading")
        still = np.eye(len(end.steering))[None]
    elif lag_s and end.doppler_hz and end.doppler_spectrum is None:
        moved = (
            power * by_density(end.steering.at(where), angles, lag_s * end.velocity)
            for power, angles, where in angles_of(spectrum).shells()
        )
        return coupled(end.steering, np.asarray(sum(moved)))
    else:
        still = by_polarisation(end.steering, angles_of(spectrum), method)
    return still * Heard.of(end, cluster).autocorrelation(lag_s) if lag_s else still


def terms_of(ends: tuple[End, End], tap: Tap, method: str, lag_s: float) -> list[Term]:
    """Return the terms whose sum is one tap's covariance."""
    found = []
    for cluster, power in zip(tap.clusters, tap.powers, strict=True):
        rx, tx = (_correlation(end, cluster, method, lag_s) for end in ends)
        for (p, q), share in np.ndenumerate(polarisation(ends, cluster)):
            if share:
                found.append(Term(power * share, rx[p], tx[q], (p, q)))
    return found


def marginals(terms: Sequence[Term]) -> tuple[Array, Array]:
    """Return the mean correlation of the columns of H (receive) and of its rows (transmit)."""
    rx = sum(term.power * term.tx.diagonal().real.mean() * term.rx for term in terms)
    tx = sum(term.power * term.rx.diagonal().real.mean() * term.tx for term in terms)
    return np.asarray(rx), np.asarray(tx)


def powers_in_bases(terms: Sequence[Term], rx_basis: Array, tx_basis: Array) -> Array:
    """Return E|U_rxᴴ H conj(U_tx)|², entry by entry."""

    def along(matrix: Array, basis: Array) -> Array:
        return np.asarray((basis.conj() * (matrix @ basis)).real.sum(axis=0).clip(0))

    return np.asarray(
        sum(t.power * np.outer(along(t.rx, rx_basis), along(t.tx, tx_basis)) for t in terms)
    )
