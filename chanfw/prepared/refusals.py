"""What each end of a link contributes to a covariance, and the parts that a model may refuse."""

from typing import NamedTuple

import numpy as np

from chanfw.errors import UnsupportedLinkError
from chanfw.link.cluster import Cluster
from chanfw.link.link import End, Link
from chanfw.link.motion import end_autocorrelation, is_chosen
from chanfw.spatial.integrals import by_density
from chanfw.spatial.matrix import by_polarisation, coupled
from chanfw.values import Array


class Term(NamedTuple):
    """power · kron(tx, rx): one cluster's covariance for one pair of polarisations."""

    power: float
    rx: Array
    tx: Array
    polarisations: tuple[int, ...]


def require_plain(model: object, end: End) -> None:
    """Refuse antennas whose properties matter only for waves with a direction."""
    if not end.array._plain:
        raise UnsupportedLinkError(
            f"{type(model).__name__} cannot model the pattern, polarisation or coupling of an "
            f"array without a spectrum at its end. Give the link a {end.name} spectrum, such as "
            "Isotropic(), and a model that uses it; or use a plain array."
        )


def require_bare(model: object, link: Link, end: End, reason: str) -> None:
    """Refuse a spectrum at an end where the model has statistics of its own."""
    if any(getattr(cluster, end.name) is not None for cluster in link.clusters):
        raise UnsupportedLinkError(
            f"{type(model).__name__} cannot model the link's {end.name} spectrum, because "
            f"{reason}. Leave {end.name} out of the link."
        )


def require_own_statistics(model: object, link: Link) -> None:
    """Refuse spectra and element properties at both ends."""
    for end in link._ends:
        require_bare(model, link, end, "it has spatial statistics of its own")
        require_plain(model, end)


def _correlation(
    model: object, link: Link, end: End, cluster: Cluster, method: str, lag_s: float
) -> Array:
    spectrum = getattr(cluster, end.name)
    if spectrum is None:
        require_plain(model, end)
        still = np.eye(len(end.array))[None]
    elif lag_s and end.velocity.any() and not is_chosen(link, end):
        return coupled(end.array, by_density(end.array, spectrum, lag_s * end.velocity))
    else:
        still = by_polarisation(end.array, spectrum, method)
    return still * end_autocorrelation(link, end, cluster, lag_s) if lag_s else still


def terms(model: object, link: Link, method: str = "exact", lag_s: float = 0) -> list[Term]:
    """Return the terms whose sum is the covariance of the link's scattered waves."""
    found = []
    for tap in link._taps:
        for cluster, power in zip(tap.clusters, tap.powers, strict=True):
            rx, tx = (_correlation(model, link, end, cluster, method, lag_s) for end in link._ends)
            for (p, q), share in np.ndenumerate(link._polarisation(cluster)):
                if share:
                    found.append(Term(power * share, rx[p], tx[q], (p, q)))
    return found


def marginals(parts: list[Term]) -> tuple[Array, Array]:
    """Return the mean correlation of the columns of H (receive) and of its rows (transmit)."""
    rx = sum(part.power * part.tx.diagonal().real.mean() * part.rx for part in parts)
    tx = sum(part.power * part.rx.diagonal().real.mean() * part.tx for part in parts)
    return np.asarray(rx), np.asarray(tx)


def powers_in_bases(parts: list[Term], rx_basis: Array, tx_basis: Array) -> Array:
    """Return E|U_rxᴴ H conj(U_tx)|², entry by entry."""

    def along(matrix: Array, basis: Array) -> Array:
        return np.asarray((basis.conj() * (matrix @ basis)).real.sum(axis=0).clip(0))

    return np.asarray(
        sum(p.power * np.outer(along(p.rx, rx_basis), along(p.tx, tx_basis)) for p in parts)
    )
