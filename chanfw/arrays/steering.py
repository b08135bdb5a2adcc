"""How the rest of chanfw reads an array, whichever members it has."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike
from typing_extensions import override

from chanfw import fields
from chanfw.arrays.patterns import ElementPattern
from chanfw.base import Array, ChanfwError, ContractError, derived, lazy, returned
from chanfw.base.values import identity
from chanfw.numerics.backend import real_dtype
from chanfw.numerics.phasors import phasor, unit_vectors
from chanfw.numerics.quadrature import corners, find_panels
from chanfw.numerics.ranges import Range, shortening

_ANGLE = fields.real()
_CLEARANCE = 1.01  # times the array's radius, within which a source is inside it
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
            step[i, i], step[i, j], step[j, i], step[j, j] = cosine, -sine, sine, cosine
            turn = step if turn is None else turn @ step
    return turn


def twist(axis: Array, directions: Array) -> Array:
    """Return exp(jψ), where ψ turns the polarisations of an array whose own z axis is `axis`."""
    # The turned array's horizontal lies across that axis and the direction.
    along = axis[0] * directions[0] + axis[1] * directions[1] + axis[2] * directions[2]
    across = axis[0] * directions[1] - axis[1] * directions[0]
    turning = axis[2] - directions[2] * along + 1j * across
    return np.asarray(np.divide(turning, size := abs(turning), where=size > 0, out=1 + 0 * turning))


def twisted(pair: Array, turning: Array) -> Array:
    """Turn the vertical and horizontal parts, which lie along the first axis."""
    cosine, sine = turning.real.astype(pair.dtype), turning.imag.astype(pair.dtype)
    turned: Array = pair * cosine
    turned[0] -= sine * pair[1]
    turned[1] += sine * pair[0]
    return turned


def turned_away(view: Steering, turns: Array, directions: Array) -> tuple[Array, Array | None]:
    """Take directions (3, rows, rays) to the frames of arrays that have `turns` (rows, 3, 3).

    With them comes the `twist` of the polarisations, if there is one.
    """
    local = np.empty(directions.shape)
    np.matmul(turns.swapaxes(1, 2), directions.swapaxes(0, 1), out=local.swapaxes(0, 1))
    level = view.polarisations == 1 or (turns[:, 2, 2] == 1).all()
    return local, None if level else twist(turns[:, :, 2].T[..., None], directions)


class Factors(NamedTuple):
    """An array's distinct `places` and `slants` in radians, and which each element has."""

    places: Array
    place: Array
    slants: Array | None
    slant: Array


class Steering:
    """An array's response to plane waves, with its patterns, polarisation and coupling.

    Call it with unit vectors of shape (3, k). The result has shape (polarisations, n, k).
    """

    def __init__(self, array: Any) -> None:
        self._name = type(array).__name__
        self.coordinates: Array = array.coordinates
        """The elements' places after rotation: shape (n, 3), in wavelengths."""
        self.turn, self._pattern = turn_of(array), getattr(array, "pattern", None)
        self._grid = getattr(array, "grid", (len(self),))
        self._bandwidths: dict[int, float] = {}
        self._near: dict[Range, Steering] = {}
        self._slant = self._checked_slant(getattr(array, "slant_deg", None))
        self.coupling = self._checked_coupling(getattr(array, "coupling", None))
        """The matrix that takes the elements' signals to the ports, if there is one."""
        self.polarisations = 1 if self._slant is None else 2
        """How many polarisations the array tells apart: vertical, then horizontal."""
        self.patterned = self._pattern is not None or self._slant is not None
        """Whether the elements have a pattern or a polarisation."""
        self.directional = self.patterned
        """Whether `gains` are needed: for those, or for a source at a distance."""
        self.plain = not self.directional and self.coupling is None
        """Whether the elements are isotropic and uncoupled."""

    def __len__(self) -> int:
        """Return the number of elements."""
        return len(self.coordinates)

    def described(self) -> dict[str, Any]:
        """Return the attributes that describe the array, without any that were derived."""
        own = {name: each for name, each in vars(self).items() if not hasattr(Steering, name)}
        return own | {"_bandwidths": {}, "_near": {}}

    @lazy
    def upright(self) -> Steering:
        """The same array before it was turned."""
        other, turn = object.__new__(Steering), np.eye(3) if self.turn is None else self.turn
        vars(other).update(self.described(), coordinates=self.coordinates @ turn, turn=None)
        return other

    @lazy
    def centred(self) -> Steering:
        """The same array with its centre at the origin."""
        other = object.__new__(Steering)
        vars(other).update(self.described(), coordinates=self.offsets)
        return other

    @lazy
    def build(self) -> Hashable:
        """What two arrays share if they differ by a turn at most."""
        places = self.coordinates if self.turn is None else self.coordinates @ self.turn
        patterns = self._pattern if isinstance(self._pattern, list | tuple) else [self._pattern]
        arrays = map(fields.array_key, (places.round(11), self._slant, self.coupling))
        return *arrays, *map(identity, patterns)

    def __call__(
        self,
        directions: Array,
        dtype: DTypeLike = np.complex128,
        phases: Array | None = None,
        *,
        scale: Array | float = 1,
    ) -> Array:
        """Return the responses, with all lengths times `scale`: one number, or one a direction.

        For linearised models, `phases` gives the path differences.
        """
        steered = self.uncoupled(directions, dtype, phases, scale)
        return steered if self.coupling is None else self.coupling.astype(dtype) @ steered

    def uncoupled(
        self,
        directions: Array,
        dtype: DTypeLike = np.complex128,
        phases: Array | None = None,
        scale: Array | float = 1,
    ) -> Array:
        """Return the same at the elements, before any coupling."""
        (places, index), along = self._sites, directions if phases is None else phases
        along = along * scale if np.ndim(scale) or scale != 1 else along
        steered = phasor(places @ along, dtype)[None, index]
        return steered * self.gains(directions, dtype) if self.directional else steered

    def at(self, where: Range | None) -> Steering:
        """Return the response to sources at a range, such as one of `End.shells`."""
        if where is None:
            return self
        if (found := self._near.get(where)) is None:
            if len(self._near) >= 32:
                self._near.clear()
            found = self._near[where] = _NearSteering(self, where)
        return found

    @lazy
    def offsets(self) -> Array:
        """The elements' places from the array's centre, which is their mean."""
        return np.asarray(self.coordinates - self.coordinates.mean(axis=0))

    @lazy
    def radius(self) -> float:
        """The distance from the centre to the farthest element."""
        return float(np.linalg.norm(self.offsets, axis=1).max())

    @property
    def reach(self) -> float:
        """A bound on the path, in wavelengths, by which any element leads or lags the origin."""
        return self.radius + float(np.linalg.norm(self.coordinates.mean(axis=0)))

    def check_outside(self, name: str, distance: float) -> None:
        """Refuse a source within the array's sphere."""
        if distance <= _CLEARANCE * self.radius:
            raise ChanfwError(
                f"{name} is {distance:.6g} wavelengths, which is inside the array: this "
                f"{self._name} reaches {self.radius:.6g} from its centre. Give more than "
                f"{_CLEARANCE * self.radius:.6g}, and check the unit."
            )

    def powers(self, directions: Array) -> Array:
        """Return the mean power gain of the ports: shape (polarisations, k)."""
        length = max(1, 2**20 // len(self))
        answer = self.gains if self.coupling is None else self
        pieces = (directions[:, i : i + length] for i in range(0, directions.shape[1], length))
        return np.concatenate([(abs(answer(u)) ** 2).mean(axis=1) for u in pieces], axis=1)

    @lazy
    def grid(self) -> tuple[int, ...]:
        """The rows and columns of a rectangular array, or else its one length."""
        grid = tuple(self._grid)
        if math.prod(grid) != len(self):
            raise ContractError(
                f"{self._name}.grid is {grid}. Give a shape of {len(self)} elements."
            )
        return grid

    def lattice(self, rows: int, columns: int) -> Array | None:
        """Return the steps between rows and between columns of even, isotropic elements."""
        places = (self.coordinates - self.coordinates[0]).reshape(rows, columns, 3)
        steps = np.stack([places[-1, 0] / max(1, rows - 1), places[0, -1] / max(1, columns - 1)])
        error = abs(places - np.tensordot(np.indices((rows, columns)), steps, (0, 0))).max()
        return steps if error <= 1e-15 * abs(places).max() and not self.directional else None

    @lazy
    def line_step(self) -> Array | None:
        """The step between elements that are isotropic and evenly spaced on a line."""
        return None if (steps := self.lattice(1, len(self))) is None else steps[1]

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
        if not self.patterned:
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
        gains = self._magnitudes(unit_vectors(azimuth, elevation))
        mixed = np.exp(1j * np.arange(gains.shape[1]) ** 2) @ gains
        return np.asarray(abs(mixed[0]) ** 2 + (abs(gains) ** 2).sum(axis=(0, 1)))

    def _magnitudes(self, directions: Array) -> Array:
        """Return the gains without any phase of the paths."""
        return self.gains(directions)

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
        """Evaluate the patterns: shape (n, k), or (1, k) where all elements share one.

        The angles have shape (k,), or (n, k) where each element has its own.
        """
        pattern, count = self._pattern, azimuth.shape[-1]
        if pattern is None:
            return np.ones((1, count))
        if azimuth.ndim == 2:
            return self._own_amplitudes(azimuth, elevation)
        if callable(pattern) and not isinstance(pattern, ElementPattern):
            values = np.asarray(pattern(azimuth, elevation))
            shape = (count, len(self)) if values.ndim == 2 else (count,)
            return np.atleast_2d(returned(self._name, "pattern", values, shape).T)
        patterns = [pattern] if isinstance(pattern, ElementPattern) else list(pattern)
        if len(patterns) not in (1, len(self)):
            raise ChanfwError(
                f"{self._name}.pattern has {len(patterns)} patterns. Give one, or {len(self)}."
            )
        rows = [
            returned(p, "amplitude", p.amplitude(azimuth, elevation), (count,)) for p in patterns
        ]
        return np.stack(rows)

    def _own_amplitudes(self, azimuth: Array, elevation: Array) -> Array:
        if len(self._amplitudes(azimuth[0, :1], elevation[0, :1])) == 1:
            return self._amplitudes(azimuth.ravel(), elevation.ravel()).reshape(azimuth.shape)
        if isinstance(self._pattern, list | tuple):
            each = zip(self._pattern, azimuth, elevation, strict=True)
            return np.stack(
                [returned(p, "amplitude", p.amplitude(a, e), a.shape) for p, a, e in each]
            )
        return np.stack([self._amplitudes(azimuth[m], elevation[m])[m] for m in range(len(self))])

    def gains(self, directions: Array, dtype: DTypeLike = np.complex128) -> Array:
        """Return pattern times polarisation: shape (1 or 2, 1 or n, k).

        Directions of shape (3, n, k) are each element's own.
        """
        (amplitude, turning), real = self.shared(directions), real_dtype(dtype)
        amplitude = amplitude.astype(dtype if np.iscomplexobj(amplitude) else real, copy=False)
        if self._slant is None:
            return amplitude[None]
        shares = np.stack([np.cos(self._slant), np.sin(self._slant)]).astype(real)
        return np.asarray((shares if turning is None else twisted(shares, turning)) * amplitude)

    def shared(self, directions: Array) -> tuple[Array, Array | None]:
        """Return the patterns' amplitudes (1 or n, k), and the `twist` of the array's own turn."""
        level = self.turn is None or self.turn[2, 2] == 1 or self._slant is None
        turning = None if level or self.turn is None else twist(self.turn[:, 2], directions)
        if self._pattern is None:
            return np.ones((1, directions.shape[-1])), turning
        x, y, z = directions if self.turn is None else np.tensordot(self.turn.T, directions, 1)
        return self._amplitudes(np.arctan2(y, x), np.arctan2(z, np.sqrt(x * x + y * y))), turning

    @lazy
    def factors(self) -> Factors | None:
        """What the response is a product of, if the waves are plane and all share one pattern."""
        if type(self) is not Steering or len(self.shared(np.eye(3))[0]) > 1:
            return None
        (places, index), every = self._sites, np.arange(len(self))
        if self._slant is None:
            return Factors(places, every, None, 0 * every)
        slants, slant = np.unique(np.broadcast_to(self._slant[:, 0], len(self)), False, True)
        return Factors(places, np.asarray(index), slants, slant)

    @lazy
    def _sites(self) -> tuple[Array, Array | slice]:
        """The distinct places, and each element's: two polarisations often share one."""
        if self._slant is None:
            return self.coordinates, slice(None)
        places, index = np.unique(self.coordinates, axis=0, return_inverse=True)
        return places, index.ravel()


class _NearSteering(Steering):
    """The response to sources at one distance from the array's centre."""

    def __init__(self, far: Steering, where: Range) -> None:
        vars(self).update(far.described())
        self.check_outside("distance", where.distance)
        self._range, self.directional, self.plain = where, True, False

    def _paths(self, directions: Array) -> tuple[Array, Array]:
        """Return by how much each element's path is shorter than the centre's, and its length."""
        squared = (self.offsets**2).sum(axis=1, keepdims=True)
        return shortening(self._range.distance, self.offsets @ directions, squared)

    def _weights(self, directions: Array, lengths: Array, dtype: DTypeLike) -> Array | None:
        """Return the patterns from each element's own place, and the taper, if there are any."""
        distance, gains = self._range.distance, None
        if self.patterned:
            own = (distance * directions[:, None] - self.offsets.T[..., None]) / lengths
            gains = super().gains(own, dtype)
        if not self._range.taper:
            return gains
        taper = (distance / lengths).astype(real_dtype(dtype))[None]
        return taper if gains is None else gains * taper

    def _with_weights(
        self, turns: Array, directions: Array, lengths: Array, dtype: DTypeLike
    ) -> Array:
        steered, weights = phasor(turns, dtype)[None], self._weights(directions, lengths, dtype)
        return steered if weights is None else steered * weights

    @override
    def uncoupled(
        self,
        directions: Array,
        dtype: DTypeLike = np.complex128,
        phases: Array | None = None,
        scale: Array | float = 1,
    ) -> Array:
        lead, lengths = self._paths(directions)
        lead += self.coordinates.mean(axis=0) @ directions
        return self._with_weights(lead * scale, directions, lengths, dtype)

    @override
    def gains(self, directions: Array, dtype: DTypeLike = np.complex128) -> Array:
        """Return all that a plane wave between isotropic elements lacks."""
        lead, lengths = self._paths(directions)
        return self._with_weights(lead - self.offsets @ directions, directions, lengths, dtype)

    @override
    def _magnitudes(self, directions: Array) -> Array:
        return np.asarray(self._weights(directions, self._paths(directions)[1], complex))

    @override
    def bandwidth(self, axes: int = 3) -> float:
        # Paths are singular at the imaginary angle log(distance / radius), so harmonics last.
        lasting = 25 / math.log(self._range.distance / self.radius) if self.radius else 0
        return 4 * math.pi * float(np.linalg.norm(self.offsets[:, :axes], axis=1).max()) + lasting


steering_of = derived(Steering).__get__
