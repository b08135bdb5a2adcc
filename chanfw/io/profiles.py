"""Spectra and arrays from tables."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from chanfw import fields
from chanfw.arrays.positions import Positions
from chanfw.base import located, warn
from chanfw.base.values import check_keywords
from chanfw.io.access import PathLike
from chanfw.io.table_layout import read_table
from chanfw.spectra.tabulated import Tabulated

POWER = ("pwr", "gain", "level", "power density", "density", "pas", "psd", "p", "rx power")
_AZIMUTH = (
    *("az", "azi", "angle", "phi", "φ", "theta", "θ", "direction"),
    *("aoa", "aod", "doa", "arrival", "departure"),
)
_METRES = {"m": 1, "cm": 1e-2, "mm": 1e-3, "km": 1e3}


@fields.checked_keywords
def read_spectrum(
    path: PathLike,
    *,
    angle_unit: str | None = None,
    power_unit: str | None = None,
    columns: Sequence[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
) -> Tabulated:
    """Read a power-angle profile: a table with the columns azimuth and power.

    `angle_unit` is "deg" or "rad", and `power_unit` is "dB" or "linear". Each is needed only if
    the file leaves it open. The other options are those of `read_table`.
    """
    wanted = {"azimuth": _AZIMUTH, "power": POWER}
    table = read_table(path, wanted, list(wanted), columns=columns, sheet=sheet, decimal=decimal)
    azimuth, powers = table.degrees("azimuth", angle_unit), table.powers("power", power_unit)
    angles, first, index = np.unique(azimuth, return_index=True, return_inverse=True)
    for row in np.flatnonzero(powers != powers[first][index]):
        raise table.error(
            f"the azimuth {azimuth[row]:g}° has a second, different power. Give each angle once.",
            int(row),
        )
    with located(path):
        return Tabulated(angles, powers[first])


def read_positions(
    path: PathLike,
    *,
    length_unit: str | None = None,
    carrier_hz: float | None = None,
    columns: Sequence[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    **options: Any,
) -> Positions:
    """Read an array's element positions: a table with the columns x, y and optionally z.

    `length_unit` is "wavelengths", "m", "cm", "mm" or "km", unless the header has it. All but
    the first need `carrier_hz`. Further options, such as `pattern`, go to `Positions`.
    """
    check_keywords(read_positions, options, Positions)
    wanted = {"x": ("east",), "y": ("north",), "z": ("up", "height")}
    table = read_table(path, wanted, ("x", "y"), columns=columns, sheet=sheet, decimal=decimal)
    names, known = [name for name in wanted if name in table], ("wavelengths", *_METRES)
    units = [table.unit(name, known, "length_unit", length_unit) for name in names]
    xyz = np.zeros((len(table), 3))
    for axis, (name, unit) in enumerate(zip(names, units, strict=True)):
        xyz[:, axis] = table.numbers(name, -1e12, 1e12) * _METRES.get(unit, 1)
    if "wavelengths" in units and len(set(units)) > 1:
        raise table.error("some lengths are in wavelengths and some are not. Use one kind.")
    if "wavelengths" not in units and carrier_hz is None:
        raise table.error(
            f"the lengths are in {units[0]}, so they need a carrier. Give carrier_hz."
        )
    if "wavelengths" in units and carrier_hz is not None:
        warn(f"{path}: the lengths are in wavelengths, so carrier_hz has no effect. Leave it out.")
    with located(path):
        if "wavelengths" in units:
            return Positions(xyz, **options)
        return Positions(xyz_m=xyz, carrier_hz=carrier_hz, **options)
