"""Angular spectra from the measured correlation matrix of a known array."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike

from chanfw import fields
from chanfw.arrays.base import ArrayGeometry
from chanfw.arrays.steering import steering_of
from chanfw.base import Array, ChanfwError, warn
from chanfw.numerics.backend import blocks
from chanfw.numerics.hermitian import semidefinite
from chanfw.spatial.matrix import correlation
from chanfw.spectra.base import AngularSpectrum
from chanfw.spectra.laplacian import Laplacian
from chanfw.spectra.mixture import Mixture
from chanfw.spectra.tabulated import Tabulated

_SPREADS = (1.0, 4.0, 10.0, 25.0)  # degrees, from which the search starts
_WIDEST = 120.0
_STARTS = 6


def _checked(matrix: ArrayLike, array: ArrayGeometry) -> Array:
    values: Array = semidefinite().on("matrix", matrix)
    if len(values) != len(fields.instance(ArrayGeometry).on("array", array)):
        raise ChanfwError(
            f"matrix has {len(values)} rows, but the array has {len(array)} elements. Give that "
            "end's correlation matrix."
        )
    return values


def _broadside_deg(array: ArrayGeometry) -> float | None:
    """Return the broadside of an array that cannot tell its front from its back."""
    _, sizes, axes = np.linalg.svd(
        (array.coordinates - array.coordinates[0])[:, :2], full_matrices=False
    )
    if steering_of(array).directional or (len(sizes) > 1 and sizes[1] > 1e-9 * sizes[0]):
        return None
    return math.remainder(math.degrees(math.atan2(axes[0, 1], axes[0, 0])) + 90, 180)


def _grid(array: ArrayGeometry, step_deg: float) -> Array:
    broadside = _broadside_deg(array)
    half = 180 if broadside is None else 90
    step = min(step_deg, 45 / max(steering_of(array).bandwidth(2), 1))
    return (broadside or 0) + np.linspace(-half, half, 2 * math.ceil(half / step) + 1)


def _warn_of_twins(array: ArrayGeometry, found_deg: Iterable[float], grid: Array) -> None:
    """Warn if the array answers another direction within a grid just as it does one found."""
    span = grid.max() - grid.min()
    count = math.ceil(span * max(steering_of(array).bandwidth(2), 1) / 4) + 2
    angles = np.linspace(grid.min(), grid.max(), min(max(count, 721), 2**24 // len(array)))
    steered = array.response(angles)
    gains = (abs(steered) ** 2).sum(axis=1)
    for angle in found_deg if len(array) > 1 else ():
        own = array.response(angle)
        gain = np.vdot(own, own).real
        likeness = abs(steered @ own.conj()) ** 2 / (gains * gain).clip(1e-300)
        # Directions that are joined to this one by high likeness are its own beam.
        beams = np.cumsum(likeness < 0.99)
        nearest = abs((angles - angle + 180) % 360 - 180).argmin()
        if min(likeness[0], likeness[-1]) >= 0.99:  # a circle's ends meet, and so do a line's
            beams[beams == beams[-1]] = beams[0]
        twins = (likeness > 0.999) & (gains > 0.1 * gain) & (beams != beams[nearest])
        if twins.any():
            warn(
                f"This array cannot tell waves from {math.remainder(angle, 360):.1f}° and from "
                f"{angles[(likeness * twins).argmax()]:.1f}° apart, so either may be the true "
                "one. Use what else you know of the directions, or elements under half a "
                "wavelength apart."
            )
            return


def _spectrum(array: ArrayGeometry, angles: Array, powers: Array) -> Tabulated:
    _warn_of_twins(array, [float(angles[powers.argmax()])], angles)
    return Tabulated(angles, powers)


def _scan(
    matrix: Array, array: ArrayGeometry, azimuth_deg: ArrayLike | None
) -> tuple[Array, Array, Array]:
    """Return the azimuths, and aᴴ · matrix · a and aᴴ a at each."""
    angles = (
        _grid(array, 0.25)
        if azimuth_deg is None
        else fields.array(1).on("azimuth_deg", azimuth_deg)
    )
    steered = array.response(angles)
    return (
        angles,
        ((steered.conj() @ matrix) * steered).real.sum(axis=1).clip(0),
        (abs(steered) ** 2).sum(axis=1),
    )


def bartlett(
    matrix: ArrayLike, array: ArrayGeometry, azimuth_deg: ArrayLike | None = None
) -> Tabulated:
    """Return the beamformer's spectrum aᴴ R a / aᴴ a, which the array's beam blurs.

    The default azimuths are the whole circle, or the front half for a linear array.

    >>> import chanfw as cf
    >>> found = bartlett(cf.correlation(cf.ULA(8), cf.Laplacian(30, 0)), cf.ULA(8))
    >>> float(found.azimuth_deg[found.powers.argmax()])
    30.0
    """
    angles, power, gain = _scan(_checked(matrix, array), array, azimuth_deg)
    return _spectrum(array, angles, power / gain.clip(1e-300))


def capon(
    matrix: ArrayLike,
    array: ArrayGeometry,
    azimuth_deg: ArrayLike | None = None,
    *,
    loading: float = 1e-3,
) -> Tabulated:
    """Return Capon's spectrum aᴴ a / aᴴ R⁻¹ a, which is sharper but needs a calibrated array.

    `loading` times the mean power is added to the diagonal, so a singular R can be inverted.
    """
    values = _checked(matrix, array)
    added = fields.real(1e-12).on("loading", loading) * values.diagonal().real.mean()
    angles, power, gain = _scan(
        np.linalg.inv(values + added * np.eye(len(values))), array, azimuth_deg
    )
    return _spectrum(array, angles, gain / power.clip(1e-300))


class _Search:
    """Least squares over means and spreads. For each choice of them, the powers are linear."""

    def __init__(
        self,
        matrix: Array,
        array: ArrayGeometry,
        family: Callable[[float, float], AngularSpectrum],
        noise: bool,
    ) -> None:
        self._array, self._family = array, family
        self._target = self._flat(matrix[None])[0] / np.linalg.norm(matrix)
        self._fixed = self._flat(np.eye(len(matrix), dtype=complex)[None][: int(noise)])

    @staticmethod
    def _flat(matrices: Array) -> Array:
        return matrices.reshape(len(matrices), matrices.shape[1] ** 2).view(float)

    def _atoms(self, angles: Array) -> Array:
        spectra = [self._family(mean, spread) for mean, spread in angles.reshape(-1, 2)]
        return self._flat(correlation(self._array, spectra))

    def solve(self, angles: Array) -> tuple[Array, Array]:
        """Return the powers and the residual for pairs of mean and spread."""
        from scipy.optimize import nnls

        atoms = np.concatenate([self._atoms(angles), self._fixed])
        powers = nnls(atoms.T, self._target)[0]
        return powers[: angles.size // 2], self._target - powers @ atoms

    def _residual(self, angles: Array) -> Array:
        return self.solve(angles)[1]

    def _refined(self, angles: Array) -> tuple[float, Array]:
        from scipy.optimize import least_squares

        low, high = (np.resize(bound, len(angles)) for bound in ([-np.inf, 0], [np.inf, _WIDEST]))
        found = least_squares(self._residual, angles, bounds=(low, high), gtol=1e-13, max_nfev=100)
        return float(found.cost), found.x

    def extended(self, angles: Array) -> Array:
        """Add the cluster that helps most, and adjust the others to it."""
        residual = self._residual(angles) if len(angles) else self._target
        means = _grid(self._array, 4)
        starts = np.stack(np.meshgrid(means, _SPREADS, indexing="ij"), axis=-1).reshape(-1, 2)
        parts = (self._atoms(starts[part]) for part in blocks(len(starts), 2**22 // len(residual)))
        scores = np.concatenate(
            [a @ residual / np.linalg.norm(a, axis=1).clip(1e-300) for a in parts]
        )
        best = scores.reshape(len(means), -1).max(axis=1)
        padded = np.pad(best, 1, constant_values=-np.inf)
        peaks = np.flatnonzero((best >= padded[:-2]) & (best >= padded[2:]))
        tries = [
            np.append(angles, [means[i], _SPREADS[scores.reshape(len(means), -1)[i].argmax()]])
            for i in peaks[np.argsort(-best[peaks])[:_STARTS]]
        ]
        for index in range(0, len(angles), 2):  # a wide cluster may be two that are close
            mean, spread = angles[index : index + 2]
            halves = [
                mean - spread / 2 - 1,
                spread / 2 + 0.5,
                mean + spread / 2 + 1,
                spread / 2 + 0.5,
            ]
            tries.append(np.append(np.delete(angles, [index, index + 1]), halves))
        return min(map(self._refined, tries), key=lambda found: found[0])[1]


def fit_clusters(
    matrix: ArrayLike,
    array: ArrayGeometry,
    count: int = 1,
    *,
    family: Callable[[float, float], AngularSpectrum] = Laplacian,
    noise: bool = False,
) -> Mixture:
    """Fit `count` clusters' means, spreads and powers to a correlation matrix, strongest first.

    `family(mean_deg, spread_deg)` makes a cluster. `noise` allows for white noise on the
    diagonal. A linear array's clusters are put in front of it.

    >>> import chanfw as cf
    >>> found = fit_clusters(cf.correlation(cf.ULA(8), cf.Laplacian(30, 10)), cf.ULA(8)).spectra[0]
    >>> round(found.mean_deg, 2), round(found.spread_deg, 2)
    (30.0, 10.0)
    """
    values = _checked(matrix, array)
    count = fields.integer(1, min(16, len(array) ** 2 // 3)).on("count", count)
    search = _Search(values, array, family, fields.instance(bool).on("noise", noise))
    angles = np.empty(0)
    for _ in range(count):
        angles = search.extended(angles)
    powers, residual = search.solve(angles)
    if (error := np.linalg.norm(residual)) > 0.25:
        warn(
            f"{count} clusters leave {error:.0%} of the matrix unexplained. Try more, and check "
            "the array's geometry and calibration."
        )
    means, spreads = angles.reshape(-1, 2).T
    if (broadside := _broadside_deg(array)) is not None:
        means = broadside + np.degrees(np.arcsin(np.sin(np.radians(means - broadside))))
    _warn_of_twins(array, means[powers > 1e-3 * powers.max()], _grid(array, 4))
    order = np.argsort(-powers, kind="stable")
    spectra = [family(math.remainder(means[i], 360), float(spreads[i])) for i in order]
    return Mixture(spectra, powers[order] / (powers.sum() or 1))
