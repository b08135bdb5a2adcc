"""Doppler shifts and autocorrelation, as they follow from a link's motion."""

import numpy as np

from chanfw.link.cluster import Cluster
from chanfw.link.link import End, Link, Tap
from chanfw.numerics.phasors import unit_vectors
from chanfw.numerics.quadrature import series_length
from chanfw.numerics.streams import stratified
from chanfw.spectra.base import AngularSpectrum
from chanfw.spectra.isotropic import Isotropic
from chanfw.spectra.mixture import Mixture
from chanfw.values import Array


def is_chosen(link: Link, end: End) -> bool:
    """Tell whether the link's Doppler spectrum stands in for this end's motion."""
    return end.name == "arrival" and link.doppler_spectrum is not None


def _spectrum(cluster: Cluster, end: End) -> AngularSpectrum:
    spectrum: AngularSpectrum | None = getattr(cluster, end.name)
    return Isotropic() if spectrum is None else spectrum


def end_shifts(
    link: Link, end: End, cluster: Cluster, uniform: Array, rng: np.random.Generator
) -> Array:
    """Map uniform numbers to the shifts in Hz that one end's motion gives a cluster."""
    if not end.velocity.any():
        return np.zeros(uniform.shape)
    if link.doppler_spectrum is not None and is_chosen(link, end):
        return link.doppler_hz * link.doppler_spectrum._shifts(uniform)
    azimuth, elevation = _spectrum(cluster, end)._place(uniform, rng)
    return np.tensordot(end.velocity, unit_vectors(azimuth, elevation), 1)


def tap_shifts(link: Link, tap: Tap, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
    """Draw shifts that cover a tap's Doppler spectrum evenly along the last axis."""
    rx, tx = link._ends
    if len(tap.clusters) > 1 and not (rx.velocity.any() and tx.velocity.any()):
        spectra = {end.name: [_spectrum(c, end) for c in tap.clusters] for end in (rx, tx)}
        mixed = {name: Mixture(parts, tap.powers) for name, parts in spectra.items()}
        tap = Tap((Cluster(departure=mixed["departure"], arrival=mixed["arrival"]),), np.ones(1))
    first = stratified(shape, rng, shuffle=False)
    second = stratified(shape, rng) if tx.velocity.any() else first
    if len(tap.clusters) == 1:
        only = tap.clusters[0]
        return end_shifts(link, rx, only, first, rng) + end_shifts(link, tx, only, second, rng)
    # Both ends move: a path must take both of its shifts from the same cluster.
    owner = np.searchsorted(np.cumsum(tap.powers / tap.power)[:-1], stratified(shape, rng))
    shifts = np.empty(shape)
    for index, cluster in enumerate(tap.clusters):
        own = owner == index
        shifts[own] = end_shifts(link, rx, cluster, first[own], rng)
        shifts[own] += end_shifts(link, tx, cluster, second[own], rng)
    return shifts


def end_autocorrelation(link: Link, end: End, cluster: Cluster, lag_s: float) -> complex:
    """Return E[exp(-2πj · shift · lag)] for the shifts of `end_shifts`."""
    if not (lag_s and end.velocity.any()):
        return 1
    if link.doppler_spectrum is not None and is_chosen(link, end):
        return link.doppler_spectrum._autocorrelation(link.doppler_hz * lag_s)
    drift = 2 * np.pi * lag_s * end.velocity
    nodes = _spectrum(cluster, end)._rule(series_length(float(np.linalg.norm(drift))))
    return complex(np.exp(-1j * drift @ unit_vectors(*nodes[:2])) @ nodes.weight)


def tap_autocorrelation(link: Link, tap: Tap, lag_s: float) -> complex:
    """Return E[h(t) conj(h(t + lag))] for a tap at unit power, between isotropic antennas."""
    each = [
        np.prod([end_autocorrelation(link, e, c, lag_s) for e in link._ends]) for c in tap.clusters
    ]
    return complex(tap.powers @ np.array(each) / tap.power)
