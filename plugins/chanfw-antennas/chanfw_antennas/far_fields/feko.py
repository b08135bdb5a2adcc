"""Feko's far-field files, .ffe."""

import math
import os
import re
import warnings

import numpy as np

import chanfw as cf
from chanfw_antennas.far_fields.blocks import Block, blocks
from chanfw_antennas.far_fields.series import Directions, Series, at_frequency
from chanfw_antennas.far_fields.titles import parse

Header = dict[str, Block]


def _solutions(path: str | os.PathLike[str]) -> list[tuple[Header, Block]]:
    """Return each block of numbers under its titles, with the keys above it."""
    found: list[tuple[Header, Block]] = []
    header: Header = {}
    for block in blocks(path):
        if key := re.match(r'"?#\s*([\w. -]+):(.*)', block.heading):
            header[key[1].lower()] = block._replace(text=key[2])
        elif re.match(r'"?#[\s;,"]*\w', block.heading):
            found.append((header, block))
            header = {}
        elif found and not header:  # a comment, or a second line of titles
            above, titles = found[-1]
            found[-1] = above, titles._replace(text=titles.text + block.text)
    if header or not found:
        raise block.error("the file ends before its numbers. If it is cut off, save it again.")
    return found


def _number(header: Header, titles: Block, key: str) -> float:
    if key not in header:
        raise titles.error(f"the block has no '#{key}:'. Save the file again.")
    return header[key].numbers(1)[0]


def _check_frame(header: Header) -> None:
    def vector(key: str) -> list[float]:
        return header[key]._replace(text=re.sub(r"[()]", " ", header[key].text)).numbers(3)

    for key, axis in (("u-vector", 0), ("v-vector", 1)):
        if key in header and not math.isclose(vector(key)[axis], math.hypot(*vector(key))):
            message = (
                "the request's frame is turned, and the pattern is read in that frame. Turn the "
                "array with rotation_deg, tilt_deg and roll_deg."
            )
            warnings.warn(str(header[key].error(message)), cf.ChanfwWarning, stacklevel=5)
            return


def read_series(path: str | os.PathLike[str], frequency_hz: float | None) -> list[Series]:
    """Read each configuration and request at one frequency as an element."""
    solutions, series = _solutions(path), []
    stated = [
        _number(*own, "frequency") if "frequency" in own[0] else math.nan for own in solutions
    ]
    for index in np.flatnonzero(at_frequency(path, stated, frequency_hz)):
        header, block = solutions[index]
        names = re.findall(r"(?:realised |realized )?[a-z]+(?:\(\w*\))?", block.heading.lower())
        if names[:2] != ["theta", "phi"] or any(name.startswith("rcs") for name in names):
            raise block.error(
                f"the columns are {names[:9]}. Export a gain or a directivity over Theta and Phi."
            )
        _check_frame(header)
        down, across = (_number(header, block, f"no. of {name} samples") for name in names[:2])
        values = block.table(down * across, len(names))
        directions = Directions(values[:, 1], 90 - values[:, 0], block.error)
        for name, column in zip(names[2:], values.T[2:], strict=True):
            if (title := parse(name)) is None:
                raise block.error(f"the column {name!r} is not known. Export the file again.")
            if title.quantity.part == "magnitude":  # always in dBi
                for row in np.flatnonzero(column > 200):
                    raise block.error(f"{name} is {column[row]:g} dBi. Mend the line.", int(row))
                column = 10 ** (column / 20)
            series.append(Series(str(index), title.quantity, column, directions))
    return series
