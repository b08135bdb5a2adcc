"""How the rest of chanfw reads an array, whichever members it has."""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from chanfw import fields
from chanfw.arrays.patterns import ElementPattern
from chanfw.errors import ChanfwError, ContractError
from chanfw.members import returned
from chanfw.memo import Memo, lazy
from chanfw.numerics.backend import real_dtype
from chanfw.numerics.phasors import phasor, unit_vectors
from chanfw.numerics.quadrature import corners, find_panels
from chanfw.values import Array

_ANGLE = fields.real()
_TURNS = {"rotation_deg": (0, 1), "tilt_deg": (2, 0), "roll_deg": (1, 2)}


def turn_of(array: object) -> Array | None:
    """Return the rotation matrix of an array, unless it is not turned."""
    turn = None
    for name, (i, j) in _TURNS.items():
        if not _ANGLE.is_plain(degrees := getattr(array, name, 0.0)):
            degrees = _ANGLE.on(f"{type(array).__name__}.{name}", degrees)
        if degrees:
            cosine, sine = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
            step = np.eye(3)
            step[[i, i, j, j], [i, j, i, j]] = cosine, -sine, sine, cosine
            turn = step if turn is None else turn @ step
    return turn


class Steering:
    """An array's response to plane waves, with its patterns, polarisation and coupling.

    Call it with unit vectors of shape (3, k). The result has shape (polarisations, n, k).
    """

    def __init__(self, array: Any) -> None:
        self._array, self._name = array, type(array).__name__
        self.coordinates: Array = array.coordinates
        """The elements' places after rotation: shape (n, 3), in wavelengths."""
        self._turn, self._pattern = turn_of(array), getattr(array, "pattern", None)
        self._bandwidths: dict[int, float] = {}
        self._slant = self._checked_slant(getattr(array, "slant_deg", None))
        self.coupling = self._checked_coupling(getattr(array, "coupling", None))
        """The matrix that takes the elements' signals to the ports, if there is one."""
        self.polarisations = 1 if self._slant is None else 2
        """How many polarisations the array tells apart: vertical, then horizontal."""
        self.directional = self._pattern is not None or self._slant is not None
        """Whether the elements have a pattern or a polarisation."""
        self.plain = not self.directional and self.coupling is None
        """Whether the elements are isotropic and uncoupled."""

    def __len__(self) -> int:
        """Return the number of elements."""
        return len(self.coordinates)

    def __call__(
        self, directions: Array, dtype: DTypeLike = np.complex128, phases: Array | None = None
    ) -> Array:
        """Return the responses. For linearised models, `phases` gives the path differences."""
        places, index = self._sites
        steered = phasor(places @ (directions if phases is None else phases), dtype)[None, index]
        if self.directional:
            steered = steered * self.gains(directions, dtype)
        return steered if self.coupling is None else self.coupling.astype(dtype) @ steered

    def powers(self, directions: Array) -> Array:
        """Return the mean power gain of the ports: shape (polarisations, k)."""
        length = max(1, 2**20 // len(self))
        answer = self.gains if self.coupling is None else self
        pieces = (directions[:, i : i + length] for i in range(0, directions.shape[1], length))
        return np.concatenate([(abs(answer(u)) ** 2).mean(axis=1) for u in pieces], axis=1)

    @lazy
    def grid(self) -> tuple[int, ...]:
        """The rows and columns of a rectangular array, or else its one length."""
        grid = tuple(getattr(self._array, "grid", (len(self),)))
        if math.prod(grid) != len(self):
            raise ContractError(
                f"{self._name}.grid is {grid}. Give a shape of {len(self)} elements."
            )
        return grid

    def bandwidth(self, axes: int = 3) -> float:
        """Bound the radians of phase between two elements, per radian of direction."""
        if axes not in self._bandwidths:
            places = self.coordinates[:, :axes]
            radii = np.linalg.norm(places - (places.max(axis=0) + places.min(axis=0)) / 2, axis=1)
            self._bandwidths[axes] = 4 * math.pi * float(radii.max())
        return self._bandwidths[axes]

    @lazy
    def edges(self) -> Array:
        """Azimuths between which the patterns are smooth on the horizon."""
        if not self.directional:
            return np.empty(0)
        return find_panels(lambda azimuth: self._roughness(azimuth, None), np.empty(0)).edges

    @lazy
    def heights(self) -> Array:
        """Elevations at which the patterns jump or bend, seen at a few azimuths."""
        if self._pattern is None:
            return np.empty(0)

        def roughness(elevation: Array) -> Array:
            around = (np.full(elevation.shape, azimuth) for azimuth in (0.1, 1.4, 2.6, -2.4, -1.1))
            return np.asarray(sum(self._roughness(azimuth, elevation) for azimuth in around))

        return corners(find_panels(roughness, np.empty(0)).edges, 24)

    def _roughness(self, azimuth: Array, elevation: Array | None) -> Array:
        gains = self.gains(unit_vectors(azimuth, elevation))
        mixed = np.exp(1j * np.arange(gains.shape[1]) ** 2) @ gains
        return np.asarray(abs(mixed[0]) ** 2 + (abs(gains) ** 2).sum(axis=(0, 1)))

    def _checked_slant(self, slant: Any) -> Array | None:
        if slant is None:
            return None
        name = f"{self._name}.slant_deg"
        degrees = fields.array(1).on(name, slant)
        if len(degrees) not in (1, len(self)):
            raise ChanfwError(f"{name} has {len(degrees)} values. Give one, or {len(self)}.")
        return np.asarray(np.radians(degrees))[:, None]

    def _checked_coupling(self, coupling: Any) -> Array | None:
        name, size = f"{self._name}.coupling", len(self)
        matrix: Array | None = fields.array(2, complex, optional=True).on(name, coupling)
        if matrix is not None and matrix.shape != (size, size):
            raise ChanfwError(f"{name} has shape {matrix.shape}. Give shape {(size, size)}.")
        return matrix

    def _amplitudes(self, azimuth: Array, elevation: Array) -> Array:
        """Evaluate the patterns: shape (n, k), or (1, k) where all elements share one."""
        pattern, count = self._pattern, len(azimuth)
        if pattern is None:
            return np.ones((1, count))
        if callable(pattern) and not isinstance(pattern, ElementPattern):
            values = np.asarray(pattern(azimuth, elevation))
            shape = (count, len(self)) if values.ndim == 2 else (count,)
            return np.atleast_2d(returned(self._array, "pattern", values, shape).T)
        patterns = [pattern] if isinstance(pattern, ElementPattern) else list(pattern)
        if len(patterns) not in (1, len(self)):
            raise ChanfwError(
                f"{self._name}.pattern has {len(patterns)} patterns. Give one, or {len(self)}."
            )
        rows = [
            returned(p, "amplitude", p.amplitude(azimuth, elevation), (count,)) for p in patterns
        ]
        return np.stack(rows)

    def gains(self, directions: Array, dtype: DTypeLike = np.complex128) -> Array:
        """Return pattern times polarisation: shape (1 or 2, 1 or n, k)."""
        local = directions if self._turn is None else self._turn.T @ directions
        azimuth = np.arctan2(local[1], local[0])
        amplitude = self._amplitudes(
            azimuth, np.arctan2(local[2], np.sqrt(local[0] ** 2 + local[1] ** 2))
        )
        real = real_dtype(dtype)
        amplitude = amplitude.astype(dtype if np.iscomplexobj(amplitude) else real, copy=False)
        if self._slant is None:
            return amplitude[None]
        slant = self._slant.astype(real)
        if self._turn is not None and self._turn[2, 2] != 1:
            # The turned array's horizontal lies across its own z axis and the direction.
            axis = self._turn[:, 2]
            across = axis[0] * directions[1] - axis[1] * directions[0]
            upward = axis[2] - directions[2] * (axis @ directions)
            slant = slant + np.arctan2(across, upward).astype(real)
        return np.asarray(np.stack([np.cos(slant), np.sin(slant)]) * amplitude)

    @lazy
    def _sites(self) -> tuple[Array, Array | slice]:
        """The distinct places, and each element's: two polarisations often share one."""
        if self._slant is None:
            return self.coordinates, slice(None)
        places, index = np.unique(self.coordinates, axis=0, return_inverse=True)
        return places, index.ravel()


steering_of = Memo(Steering, 64)
