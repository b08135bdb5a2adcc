"""What every format of far field is read into."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

import chanfw as cf
from chanfw_antennas.far_fields.titles import Quantity

IMPEDANCE_OHM = 376.730313
LARGEST_FILE = 2**30


class Directions(NamedTuple):
    """The direction of each row. An elevation beyond ±90° lies over the pole."""

    azimuth_deg: np.ndarray
    elevation_deg: np.ndarray
    error: Callable[[str, int], cf.ChanfwError]  # which names the file, and the line of a row


class Series(NamedTuple):
    """One quantity of one element: amplitudes, not dB, or radians. A gap is NaN."""

    element: str
    quantity: Quantity
    values: np.ndarray
    directions: Directions


def gain_of_field(power_w: float) -> float:
    """Return the factor from a far field's peak volts to the root of its gain."""
    return math.sqrt(2 * math.pi / (IMPEDANCE_OHM * power_w))


def fields_of(element: str, parts: np.ndarray, directions: Directions) -> list[Series]:
    """Return the columns Re Eθ, Im Eθ, Re Eφ and Im Eφ."""
    names = (Quantity(part, "field", own) for own in ("theta", "phi") for part in ("real", "imag"))
    return [Series(element, *each, directions) for each in zip(names, parts.T, strict=True)]


def at_frequency(place: object, stated: ArrayLike, frequency_hz: float | None) -> np.ndarray:
    """Tell which of a file's frequencies is meant. Where it states none, they are NaN."""
    given = np.array(stated, float)
    distinct = np.unique(given[np.isfinite(given)])
    if not len(distinct) and frequency_hz is not None:
        raise cf.ChanfwError(f"{place} states no frequency. Leave frequency_hz out.")
    if frequency_hz is None and len(distinct) < 2:
        return np.ones(len(given), bool)
    if frequency_hz is not None:
        nearest = distinct[abs(distinct - frequency_hz).argmin()]
        if math.isclose(nearest, frequency_hz, rel_tol=1e-3):
            return np.asarray((given == nearest) | np.isnan(given))
    shown = [f"{hertz:.9g}" for hertz in distinct]
    listed = ", ".join(shown if len(shown) <= 8 else [*shown[:6], "...", shown[-1]])
    asked = "" if frequency_hz is None else f", but not {frequency_hz:g}"
    raise cf.ChanfwError(
        f"{place} has the frequencies {listed} Hz{asked}. Choose one, as in "
        f"frequency_hz={shown[0] if frequency_hz is None else f'{nearest:.9g}'}."
    )
