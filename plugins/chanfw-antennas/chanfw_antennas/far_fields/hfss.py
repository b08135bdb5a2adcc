"""HFSS's far-field data files, .ffd."""

import math
import os

import numpy as np

from chanfw_antennas.far_fields.blocks import blocks
from chanfw_antennas.far_fields.series import Directions, Series, at_frequency, fields_of


def read_series(path: str | os.PathLike[str], frequency_hz: float | None) -> list[Series]:
    """Read the fields. Theta and phi are given by their ends and counts, and phi runs first."""
    first, *later = blocks(path)
    start = first.text.lstrip().split("\n", 2)
    axes = np.reshape(first._replace(text="\n".join(start[:2])).numbers(6), (2, 3))
    if later:
        declared, *later = later
        count, *stated = (
            block._replace(text=block.heading.strip('"').lstrip("FREQUNCISYfrequncisy")).numbers(1)[
                0
            ]
            for block in (declared, *later)
        )
        if count != len(later) or not later:
            raise declared.error(
                f"{len(later)} frequencies follow, not {count:g}. If the file is cut off, save it "
                "again."
            )
    else:
        later, stated = [first._replace(line=first.line + 2, text="".join(start[2:]))], [math.nan]
    if (axes[:, 2] < 1).any() or (axes[:, 2] % 1).any() or (abs(axes) > 1e9).any():
        raise first.error(f"the counts of angles are {axes[:, 2]}. Give whole numbers.")
    series = []
    for index in np.flatnonzero(at_frequency(path, stated, frequency_hz)):
        values = later[index].table(axes[0, 2] * axes[1, 2], 4)
        theta, phi = (np.linspace(low, high, int(count)) for low, high, count in axes)
        directions = Directions(
            np.tile(phi, len(theta)), 90 - theta.repeat(len(phi)), later[index].error
        )
        series += fields_of(str(index), values, directions)
    return series
