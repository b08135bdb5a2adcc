"""CST's far-field source files, .ffs."""

import os
import warnings

import numpy as np

import chanfw as cf
from chanfw_antennas.far_fields.blocks import Block, blocks
from chanfw_antennas.far_fields.series import (
    Directions,
    Series,
    at_frequency,
    fields_of,
    gain_of_field,
)
from chanfw_antennas.far_fields.titles import Quantity

_KINDS = ("directivity", "gain", "realized gain")  # by the radiated, accepted and stimulated power


def read_series(
    path: str | os.PathLike[str], frequency_hz: float | None, quantity: str | None
) -> list[Series]:
    """Read the fields, and the gain that the power in the header gives them."""
    every = list(blocks(path))

    def find(words: str, count: float) -> list[Block]:
        found = [
            block for block in every if words.lower() in block.heading.lower().replace(" ", "")
        ]
        if len(found) != count:
            raise (found or every)[-1].error(
                f"{len(found)} lines have {words!r}, not {count:g}. If the file is cut off, save "
                "it again; it must be of version 3 and of the type Farfield."
            )
        return found

    count = find("#Frequencies", 1)[0].numbers(1)[0]
    sizes, fields = find("#phi", count), find("Re(E_Theta)", count)
    powers = np.reshape(find("Stimulated", 1)[0].numbers(4 * count), (-1, 4))
    if not len(powers):
        raise every[-1].error("there are no frequencies. Save the file again.")
    for block in every:
        usual = {"zaxis": [0, 0, 1], "xaxis": [1, 0, 0]}.get(block.heading.lower().strip('/ ;,"'))
        if usual and not np.allclose(axis := block.numbers(3), usual, atol=1e-6):
            message = (
                f"the pattern's {block.heading.strip('/ ')} is {axis}, but it is read in its own "
                "frame. Turn the array with rotation_deg, tilt_deg and roll_deg."
            )
            warnings.warn(str(block.error(message)), cf.ChanfwWarning, stacklevel=4)
    series = []
    for index in np.flatnonzero(at_frequency(path, powers[:, 3].tolist(), frequency_hz)):
        across, down = sizes[index].numbers(2)
        values = fields[index].table(across * down, 6)
        directions = Directions(values[:, 0], 90 - values[:, 1], fields[index].error)
        series += fields_of(str(index), values[:, 2:], directions)
        kind = quantity if quantity in _KINDS else "gain"
        if (power := powers[index, _KINDS.index(kind)]) > 1e-30:  # one that is not known is -1
            for own, parts in (("theta", values[:, 2:4]), ("phi", values[:, 4:])):
                root = gain_of_field(power) * np.hypot(*parts.T)
                series.append(
                    Series(str(index), Quantity("magnitude", kind, own), root, directions)
                )
    return series
