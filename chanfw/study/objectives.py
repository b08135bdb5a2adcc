"""What a link gains from the places of one end's elements, with its exact gradient."""

import collections
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from chanfw.arrays.positions import Positions
from chanfw.arrays.steering import Steering
from chanfw.base import Array, limits
from chanfw.link.link import Link
from chanfw.numerics import interpolation
from chanfw.numerics.backend import blocks
from chanfw.numerics.hermitian import eigenmodes
from chanfw.numerics.phasors import harmonic_sums, phasor, unit_vectors
from chanfw.numerics.streams import complex_normal
from chanfw.spatial.integrals import bandwidth, nodes_for
from chanfw.spectra.angles import Angles, angles_of
from chanfw.spectra.discrete import Discrete


def _thinned(angles: Angles, order: int) -> tuple[Array, Array]:
    """Return as few angles as have the same harmonics up to an order. Weights may be negative."""
    azimuth, _, weight = angles.rule(order)
    if len(weight) <= (count := 2 * order + 1):
        return azimuth, weight
    harmonics = harmonic_sums(azimuth / (2 * np.pi), weight, order + 1)
    return 2 * np.pi * np.arange(count) / count, np.fft.irfft(harmonics.conj(), count)


def _directions(view: Steering, angles: Angles, reach: float) -> Iterator[tuple[Array, Array]]:
    """Yield directions and weights that stand for a spectrum, across so many wavelengths."""
    for power, around, up in angles.lobes():
        if up is None:
            azimuth, elevation, weight = nodes_for(view, around, 2 * np.pi * reach)
        else:
            order = bandwidth(view, angles, 2 * np.pi * reach)
            first, second = _thinned(around, order), _thinned(up, order)
            azimuth, elevation = (own.ravel() for own in np.meshgrid(first[0], second[0]))
            weight = np.outer(second[1], first[1]).ravel()
        for part in blocks(len(weight), 2**14):
            heights = None if elevation is None else elevation[part]
            yield unit_vectors(azimuth[part], heights), power * weight[part]


class _Waves(NamedTuple):
    """R[m, n] = Σ weights · exp(2πj (p_m - p_n) · slopes), over k waves with `slopes` (2, k).

    `weights` has shape (n, n, k), or (1, 1, k) if all elements are alike.
    """

    weights: Array
    slopes: Array

    @classmethod
    def joined(cls, parts: Sequence["_Waves"], corner: Array) -> "_Waves":
        """Return their sum. Many are replaced by a grid that is as good within a region."""
        counts = [interpolation.node_count(2 * side, np.complex64) for side in corner]
        if sum(own.slopes.shape[1] for own in parts) <= math.prod(counts):
            return cls(*(np.concatenate(own, axis=-1) for own in zip(*parts, strict=True)))
        total = np.zeros((*parts[0].weights.shape[:2], *counts), complex)
        for weights, slopes in parts:
            across, up = map(interpolation.weights, (slopes + 1) / 2, counts)
            for pair in np.ndindex(weights.shape[:2]):
                total[pair] += (across.T * weights[pair]) @ up
        grid = np.meshgrid(*(2 * interpolation.nodes(n) - 1 for n in counts), indexing="ij")
        return cls(total.reshape(*total.shape[:2], -1), np.reshape(grid, (2, -1)))

    def at(self, places: Array) -> Array:
        """Return R, and the same sum with each wave times its two slopes: shape (3, n, n)."""
        steered = phasor(places @ self.slopes)
        factors = np.vstack([np.ones(steered.shape[1]), self.slopes])
        if len(self.weights) == 1:
            return np.asarray((factors[:, None] * (steered * self.weights[0])) @ steered.conj().T)
        products = self.weights * steered[:, None] * steered.conj()
        return np.asarray(np.moveaxis(products @ factors.T, 2, 0))


def _gradient(sums: Array, pulls: Array) -> Array:
    """Return that of a function which changes by Σ tr(pull · dR) over some Hermitian matrices."""
    return np.asarray(np.einsum("tamn,tnm->ma", sums[:, 1:], pulls).imag * (-4 * math.pi))


class Receiver:
    """The Kronecker model of a link, whose receiving elements move in their array's own y and z.

    Each tap and pair of polarisations is a term √R · G · √R_txᵀ, where R is a sum over waves.
    `origin` has all elements at one place, and `corner` is that of the region.
    """

    def __init__(self, link: Link, origin: Positions, corner: Array) -> None:
        link = link.replace(rx=origin)
        view, self.gain, self.shape = link.ends[0].steering, link.gain, link.shape
        axes = np.eye(3)[1:] if view.turn is None else view.turn.T[1:]
        self.terms, self._others = list[_Waves](), []
        for tap in link.taps:
            parts, others = collections.defaultdict(list), collections.defaultdict(list)
            for cluster, power in zip(tap.clusters, tap.powers, strict=True):
                # The other end's correlation needs no integral at this one.
                alone = cluster.replace(arrival=Discrete([0]))
                terms = link.replace(clusters=[alone], line_of_sight=None).terms()
                every = _directions(view, angles_of(cluster.arrival), math.hypot(*corner))
                for directions, weight in every:
                    gains = view.gains(directions)
                    for term in terms:
                        own, share = gains[term.polarisations[0]], power * term.power
                        weights = own[:, None] * own.conj() * (share * weight)
                        heard = np.einsum("iik->", weights).real / len(own)
                        weights *= term.tx.diagonal().real.mean()
                        parts[term.polarisations].append(_Waves(weights, axes @ directions))
                        others[term.polarisations].append(heard * term.tx)
            for pair, waves in parts.items():
                if (
                    power := (other := np.sum(others[pair], axis=0)).diagonal().real.mean()
                ) > 1e-25:
                    self.terms.append(_Waves.joined(waves, corner))
                    powers, modes = eigenmodes(other / power)
                    self._others.append(modes * np.sqrt(powers))
        self._direct, self._towards = np.zeros(link.shape, complex), np.zeros((2, 1))
        if link.direct and (sight := link.line_of_sight):
            angles = np.radians([[sight.arrival_deg], [sight.arrival_elevation_deg]])
            self._direct, self._towards = link.direct.matrix, axes @ unit_vectors(*angles)

    def correlation(self, places: Array) -> tuple[float, Array]:
        """Return the mean of |ρ|² over the pairs of elements, and its gradient."""
        steady = (self._direct @ self._direct.conj().T)[..., None] / self.shape[1]
        sums = np.asarray(sum(w.at(places) for w in (*self.terms, _Waves(steady, self._towards))))
        powers, count = sums[0].diagonal().real.clip(1e-150), len(places)
        pull = sums[0] * (1 - np.eye(count)) / np.outer(powers, powers) / (count * (count - 1))
        return float(np.vdot(pull, sums[0]).real), _gradient(sums[None], 2 * pull[None])

    def trials(self, count: int, rng: np.random.Generator) -> Array:
        """Draw G · √R_txᵀ of all terms: shape (terms · rx, trials, tx)."""
        rx, tx = self.shape
        shape = len(self.terms) * rx, count, tx
        limits.check_memory("The trials to optimise", shape, 32, "Use fewer trials")
        each = [complex_normal((rx, count, own.shape[1]), rng=rng) @ own.T for own in self._others]
        return np.concatenate(each)

    def capacity(
        self, places: Array, trials: Array, snr: float, *, gradient: bool = True
    ) -> tuple[float, Array]:
        """Return the mean of log2 det(I + snr · Hᴴ H) over some trials, and its gradient."""
        (_, count, tx), rx, snr = trials.shape, len(places), snr * self.gain
        sums = np.array([own.at(places) for own in self.terms])
        powers, modes = np.linalg.eigh(sums[:, 0])
        direct = self._direct * phasor(places @ self._towards)
        # Modes far below the noise are faded out, so that the root has a derivative everywhere.
        floor = 1e-4 * min(1 / snr, powers.max()) / len(powers)
        roots, back = np.sqrt(powers.clip(0) + floor), modes.conj().swapaxes(1, 2)
        root = (modes * (roots - math.sqrt(floor))[:, None]) @ back
        flat = trials.reshape(len(trials), -1)
        channels = (
            (np.hstack(list(root)) @ flat).reshape(rx, count, tx) + direct[:, None]
        ).swapaxes(0, 1)
        tall = channels if rx >= tx else channels.swapaxes(1, 2)
        gram = np.eye(min(rx, tx)) + snr * (tall.conj().swapaxes(1, 2) @ tall)
        value = 2 * np.log2(np.linalg.cholesky(gram).diagonal(0, 1, 2).real).sum() / count
        if not gradient:
            return value, np.zeros(0)
        pull = tall @ np.linalg.inv(gram) * (snr / count / math.log(2))
        pull = (pull if rx >= tx else pull.swapaxes(1, 2)).swapaxes(0, 1).reshape(rx, -1)
        along = np.einsum("mtx,mx->m", pull.conj().reshape(rx, count, tx), direct).imag
        on_roots = back @ (flat @ pull.conj().T).reshape(-1, rx, rx) @ modes
        on_roots = on_roots + on_roots.conj().swapaxes(1, 2)
        on_matrices = modes @ (on_roots / (roots[:, None] + roots[..., None])) @ back
        return value, _gradient(sums, on_matrices) - 4 * math.pi * np.outer(along, self._towards)
