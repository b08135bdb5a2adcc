"""Half-wave dipoles and their mutual impedances, by the induced-EMF method."""

from __future__ import annotations

import attrs
import numpy as np
from scipy import special
from typing_extensions import override

import chanfw as cf
from chanfw_antennas.coupling import coupling_matrix
from chanfw_antennas.elements import Dipole

_OHM = cf.SPEED_OF_LIGHT * 1e-7  # the impedance of free space over 4π
_THIN = 1e-9  # the wires' radius, in wavelengths
_NEAREST = 1e-3


def _antiderivative(apart: np.ndarray, along: np.ndarray) -> np.ndarray:
    """Return that of exp(-2πj (R + s)) / R over s, where R² = apart² + s²."""
    far = np.hypot(apart, along) + abs(along)
    sine, cosine = special.sici(2 * np.pi * np.where(along < 0, apart**2 / far, far))
    return np.asarray(cosine - 1j * sine)


def _mutual(apart: np.ndarray, height: np.ndarray) -> np.ndarray:
    """Integrate the field from each tip of one dipole over the other's cosine current."""
    total = np.zeros(apart.shape, complex)
    for tip in (-0.25, 0.25):
        for sign in (1, -1):
            top, bottom = (
                _antiderivative(apart, sign * (height - tip + end)) for end in (0.25, -0.25)
            )
            total += sign * np.exp(2j * np.pi * sign * (height - tip)) * (top - bottom)
    return 0.5j * _OHM * total


def _load(name: str, value: object) -> complex:
    load = complex(cf.fields.array(0, complex).on(name, value))
    cf.fields.real(above=0).on(f"The resistance of {name}", load.real)
    return load


@attrs.frozen
class DipoleArray(cf.ArrayGeometry):
    """Upright half-wave dipoles at the places of `array`, with their mutual coupling.

    Each port ends in `load_ohm`; by default that matches a dipole which stands alone.

    >>> DipoleArray(cf.ULA(2, 0.5)).impedance_ohm.round(1)[0]
    array([ 73.1+42.5j, -12.5-29.9j])
    """

    array: cf.ArrayGeometry = attrs.field(validator=cf.fields.instance(cf.ArrayGeometry))
    load_ohm: complex | None = attrs.field(
        default=None, validator=cf.fields.Check(_load, optional=True)
    )

    pattern = Dipole()

    def __attrs_post_init__(self) -> None:
        for name in ("pattern", "coupling", "slant_deg"):
            if getattr(self.array, name, None) is not None:
                raise cf.ChanfwError(f"DipoleArray.array has its own {name}. Give a plain array.")
        self.impedance_ohm  # noqa: B018 - building it checks the places

    @property
    @override
    def positions(self) -> np.ndarray:
        """The dipoles' centres."""
        return self.array.coordinates

    @property
    def carrier_hz(self) -> float | None:
        """The carrier that `array` was given for, if any."""
        return getattr(self.array, "carrier_hz", None)

    @cf.fields.derived
    def impedance_ohm(self) -> np.ndarray:
        """The matrix of self and mutual impedances."""
        x, y, height = (np.subtract.outer(axis, axis) for axis in self.positions.T)
        apart = np.hypot(x, y)
        for i, j in np.argwhere(np.triu((apart < _NEAREST) & (abs(height) < 0.5 - 1e-9), 1)):
            raise cf.ChanfwError(
                f"Dipoles {i} and {j} overlap. Put them {_NEAREST} wavelengths apart or more, or "
                "half a wavelength above each other."
            )
        impedance = _mutual(apart.clip(_THIN), height)
        impedance.flags.writeable = False
        return impedance

    @cf.fields.derived
    def coupling(self) -> np.ndarray:
        """The matrix that takes the dipoles' signals to the loads."""
        load = self.load_ohm or self.impedance_ohm[0, 0].conjugate()
        matrix = coupling_matrix(self.impedance_ohm, load)
        matrix.flags.writeable = False
        return matrix
