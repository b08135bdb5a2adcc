"""The `ArrayGeometry` contract."""

import math
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from chanfw import fields, limits
from chanfw.arrays.patterns import ElementPattern
from chanfw.errors import ChanfwError, ContractError
from chanfw.numerics.backend import real_dtype
from chanfw.numerics.phasors import phasor, unit_vectors
from chanfw.numerics.quadrature import find_panels
from chanfw.values import Array, Component, frozen, returned


class ArrayGeometry(Component):
    """Where the antennas of one end are, and how each answers a plane wave.

    Implement `positions`: shape (n, 3), in wavelengths. These may be supplied as well:

    - `pattern`: an `ElementPattern`, a list of one for each element, or a function of k azimuths
      and elevations in radians that returns shape (k,) or (k, n).
    - `slant_deg`: each element's linear polarisation, from vertical (0) to horizontal (90).
    - `coupling`: an (n, n) matrix that takes the elements' signals to the ports.
    - `rotation_deg`, `tilt_deg`, `roll_deg`: turns about z, then the new y (positive tilts
      broadside down), then the new x. Positions, patterns and polarisation turn together.
    - `grid`: the shape of a rectangular array, whose beams the virtual model then uses.
    """

    kind: ClassVar[str] = "array"

    if TYPE_CHECKING:

        @property
        def positions(self) -> ArrayLike:
            """The elements' places before any rotation."""

    def _optional(self, name: str, default: Any = None) -> Any:
        # Optional members are not declared on the class, where they would become the defaults
        # of a dataclass's fields.
        return getattr(self, name, default)

    @cached_property
    def coordinates(self) -> Array:
        """The elements' places after rotation: shape (n, 3), in wavelengths."""
        name = type(self).__name__
        if not (hasattr(type(self), "positions") or "positions" in vars(self)):
            raise ContractError(f"{name} is not complete. Give it positions, of shape (n, 3).")
        given: Any = self.positions
        given = np.asarray(given() if callable(given) else given)
        if given.ndim != 2 or given.shape[1] != 3 or not len(given):
            raise ContractError(
                f"{name}.positions has shape {given.shape}. Return shape (n, 3), with n ≥ 1."
            )
        fields.integer(1, limits.ELEMENTS).on(f"The element count of {name}", len(given))
        places = returned(self, "positions", given, given.shape, real=True).astype(float)
        if (extent := float(np.ptp(places, axis=0).max())) > limits.APERTURE:
            raise ChanfwError(
                f"{name} is {extent:,.0f} wavelengths across; the aperture limit is "
                f"{limits.APERTURE:,.0f}. Check the unit of its lengths, and the carrier."
            )
        return frozen(places if self._turn is None else places @ self._turn.T)

    def __len__(self) -> int:
        """Return the number of elements."""
        return len(self.coordinates)

    def response(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0) -> Array:
        """Return the answer to a vertically polarised plane wave, of shape (..., n)."""
        return self.field(azimuth_deg, elevation_deg)[..., 0]

    def field(self, azimuth_deg: ArrayLike, elevation_deg: ArrayLike = 0) -> Array:
        """Return the answers to vertical and horizontal polarisation, of shape (..., n, 2)."""
        angles = fields.array(None, empty=True)
        azimuth, elevation = np.broadcast_arrays(
            angles.on("azimuth_deg", azimuth_deg), angles.on("elevation_deg", elevation_deg)
        )
        limits.check_memory("The response", (*azimuth.shape, len(self), 2), 16, "Ask in parts")
        steered = self._steer(
            unit_vectors(np.radians(azimuth.ravel()), np.radians(elevation.ravel()))
        )
        both = np.zeros((azimuth.size, len(self), 2), complex)
        both[..., : len(steered)] = steered.T
        return both.reshape(*azimuth.shape, len(self), 2)

    # The members below are how the rest of chanfw reads an array, whichever members it has.

    @cached_property
    def _turn(self) -> Array | None:
        turn = np.eye(3)
        for name, (i, j) in {
            "rotation_deg": (0, 1),
            "tilt_deg": (2, 0),
            "roll_deg": (1, 2),
        }.items():
            degrees = fields.real().on(f"{type(self).__name__}.{name}", self._optional(name, 0))
            cosine, sine = math.cos(math.radians(degrees)), math.sin(math.radians(degrees))
            step = np.eye(3)
            step[[i, i, j, j], [i, j, i, j]] = cosine, -sine, sine, cosine
            turn = turn @ step
        return None if np.array_equal(turn, np.eye(3)) else turn

    @cached_property
    def _slant(self) -> Array | None:
        if (slant := self._optional("slant_deg")) is None:
            return None
        name = f"{type(self).__name__}.slant_deg"
        degrees = fields.array(1).on(name, slant)
        if len(degrees) not in (1, len(self)):
            raise ChanfwError(f"{name} has {len(degrees)} values. Give one, or {len(self)}.")
        return np.asarray(np.radians(degrees))[:, None]

    @cached_property
    def _coupling(self) -> Array | None:
        name, size = f"{type(self).__name__}.coupling", len(self)
        matrix: Array | None = fields.array(2, complex, optional=True).on(
            name, self._optional("coupling")
        )
        if matrix is not None and matrix.shape != (size, size):
            raise ChanfwError(f"{name} has shape {matrix.shape}. Give shape {(size, size)}.")
        return matrix

    @property
    def _grid(self) -> tuple[int, ...]:
        grid = tuple(self._optional("grid", (len(self),)))
        if math.prod(grid) != len(self):
            raise ContractError(
                f"{type(self).__name__}.grid is {grid}. Give a shape of {len(self)} elements."
            )
        return grid

    @property
    def _directional(self) -> bool:
        return self._optional("pattern") is not None or self._slant is not None

    @property
    def _plain(self) -> bool:
        """Whether the elements are isotropic and uncoupled."""
        return not self._directional and self._coupling is None

    def _bandwidth(self, axes: int = 3) -> float:
        """Bound the radians of phase between two elements, per radian of direction."""
        places = self.coordinates[:, :axes]
        centre = (places.max(axis=0) + places.min(axis=0)) / 2
        return 4 * math.pi * float(np.linalg.norm(places - centre, axis=1).max())

    @cached_property
    def _edges(self) -> Array:
        """Azimuths between which the patterns are smooth on the horizon."""
        if not self._directional:
            return np.empty(0)

        def roughness(azimuth: Array) -> Array:
            gains = self._gains(unit_vectors(azimuth, None))
            mixed = np.exp(1j * np.arange(gains.shape[1]) ** 2) @ gains
            return np.asarray(abs(mixed[0]) ** 2 + (abs(gains) ** 2).sum(axis=(0, 1)))

        return find_panels(roughness, np.empty(0)).edges

    def _amplitudes(self, azimuth: Array, elevation: Array) -> Array:
        """Evaluate the patterns: shape (n, k), or (1, k) where all elements share one."""
        pattern, count = self._optional("pattern"), len(azimuth)
        if pattern is None:
            return np.ones((1, count))
        if callable(pattern) and not isinstance(pattern, ElementPattern):
            values = np.asarray(pattern(azimuth, elevation))
            shape = (count, len(self)) if values.ndim == 2 else (count,)
            return np.atleast_2d(returned(self, "pattern", values, shape).T)
        patterns = [pattern] if isinstance(pattern, ElementPattern) else list(pattern)
        if len(patterns) not in (1, len(self)):
            raise ChanfwError(
                f"{type(self).__name__}.pattern has {len(patterns)} patterns. "
                f"Give one, or {len(self)}."
            )
        rows = [
            returned(p, "amplitude", p.amplitude(azimuth, elevation), (count,)) for p in patterns
        ]
        return np.stack(rows)

    def _gains(self, directions: Array, dtype: DTypeLike = np.complex128) -> Array:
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

    @cached_property
    def _sites(self) -> tuple[Array, Array | slice]:
        """The distinct places, and each element's: two polarisations often share one."""
        if self._slant is None:
            return self.coordinates, slice(None)
        places, index = np.unique(self.coordinates, axis=0, return_inverse=True)
        return places, index.ravel()

    def _steer(
        self, directions: Array, dtype: DTypeLike = np.complex128, phases: Array | None = None
    ) -> Array:
        """Return responses to unit vectors (3, k): shape (polarisations, n, k).

        `phases` replaces the directions in the path differences, for linearised models.
        """
        places, index = self._sites
        steered = phasor(places @ (directions if phases is None else phases), dtype)[None, index]
        if self._directional:
            steered = steered * self._gains(directions, dtype)
        return steered if self._coupling is None else self._coupling.astype(dtype) @ steered
