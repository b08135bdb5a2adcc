"""The `ArrayGeometry` contract."""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from chanfw import fields
from chanfw.arrays.steering import Steering, steering_of, turn_of
from chanfw.base import Array, ChanfwError, Component, ContractError, frozen, limits, returned, warn
from chanfw.base.digests import Digester
from chanfw.numerics.phasors import unit_vectors
from chanfw.numerics.ranges import DISTANCE, range_of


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

    # Members are not declared here, where they would become the defaults of a dataclass's fields.
    if TYPE_CHECKING:

        @property
        def positions(self) -> ArrayLike:
            """The elements' places before any rotation."""

    @fields.derived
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
        return frozen(places if (turn := turn_of(self)) is None else places @ turn.T)

    def __len__(self) -> int:
        """Return the number of elements."""
        return len(self.coordinates)

    @fields.derived
    def fraunhofer_distance(self) -> float:
        """2 D² in wavelengths, where D is the largest distance between two elements."""
        places = self.coordinates
        return 2 * max(float(((places - place) ** 2).sum(axis=1).max()) for place in places)

    def response(
        self,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike = 0,
        distance: ArrayLike | None = None,
        *,
        distance_m: ArrayLike | None = None,
        taper: bool = False,
    ) -> Array:
        """Return the answer to a vertically polarised wave, of shape (..., n). See `field`."""
        if distance is None and distance_m is None and not taper:
            return self.field(azimuth_deg, elevation_deg)[..., 0]
        both = self.field(azimuth_deg, elevation_deg, distance, distance_m=distance_m, taper=taper)
        return both[..., 0]

    def field(
        self,
        azimuth_deg: ArrayLike,
        elevation_deg: ArrayLike = 0,
        distance: ArrayLike | None = None,
        *,
        distance_m: ArrayLike | None = None,
        taper: bool = False,
    ) -> Array:
        """Return the answers to vertical and horizontal polarisation, of shape (..., n, 2).

        The wave is plane, unless its source has a `distance` in wavelengths from the array's
        centre, or a `distance_m` for an array with a carrier. With `taper`, nearer elements
        get more amplitude.
        """
        angles = fields.array(None, empty=True)
        ranges = _ranges(self, distance, distance_m, fields.instance(bool).on("taper", taper))
        azimuth, elevation, numbers = np.broadcast_arrays(
            angles.on("azimuth_deg", azimuth_deg),
            angles.on("elevation_deg", elevation_deg),
            np.arange(ranges.size).reshape(ranges.shape),
        )
        limits.check_memory("The response", (*azimuth.shape, len(self), 2), 16, "Ask in parts")
        directions = unit_vectors(np.radians(azimuth.ravel()), np.radians(elevation.ravel()))
        both = np.zeros((azimuth.size, len(self), 2), complex)
        groups = np.argsort(numbers.ravel(), kind="stable").reshape(
            ranges.size, azimuth.size // (ranges.size or 1)
        )
        for where, own in zip(ranges.flat, groups, strict=True):
            steered = steering_of(self).at(where)(directions[:, own])
            both[own, :, : len(steered)] = steered.T
        return both.reshape(*azimuth.shape, len(self), 2)


def _ranges(array: ArrayGeometry, distance: Any, metres: Any, taper: bool) -> Array:
    """Return the range, or `None`, for each of one or many distances."""
    carrier = None if metres is None else getattr(array, "carrier_hz", None)
    if metres is not None and carrier is None:
        raise ChanfwError(
            "distance_m needs a carrier. Give the array's size in metres with carrier_hz, or give "
            "distance in wavelengths."
        )
    pairs = np.broadcast(np.array(distance, object), np.array(metres, object))
    found = np.empty(pairs.shape, object)
    for index, (plain, given) in zip(np.ndindex(pairs.shape), pairs, strict=True):
        checked = DISTANCE.on("distance", plain), DISTANCE.on("distance_m", given)
        found[index] = range_of("The response", *checked, carrier, taper)
    return found


def is_same(first: ArrayGeometry, second: ArrayGeometry) -> bool:
    """Tell whether two arrays are equal, also if their class cannot compare them."""
    if first is second:
        return True
    if type(first) is not type(second):
        return False
    with contextlib.suppress(ValueError):  # a dataclass that holds a NumPy array
        if first == second and vars(first) == vars(second):  # a subclass may hold more
            return True
    if type(first).__module__.startswith("chanfw."):
        return False
    digest = Digester()
    return digest(first) == digest(second)


def modelled(array: ArrayGeometry) -> Steering:
    """Return the steering that models use, and warn if the array's own response is another."""
    for name in ("response", "field"):
        if getattr(type(array), name) is not getattr(ArrayGeometry, name):
            angles = np.linspace(-170, 170, 9), np.linspace(-60, 70, 9)
            used = ArrayGeometry.field(array, *angles)
            own = np.asarray(getattr(array, name)(*angles))
            used = used if name == "field" else used[..., 0]
            if own.shape != used.shape or not np.allclose(own, used):
                warn(
                    f"{type(array).__name__}.{name} is replaced, but models and correlation do "
                    "not read it. Give the array a pattern, slant_deg or coupling instead."
                )
    return steering_of(array)
