"""MSI Planet files."""

import os
import re

import numpy as np

import chanfw as cf
from chanfw_antennas.tabulated import CutsPattern
from chanfw_antennas.words import Line, is_number, lines

_CUTS = ("horizontal", "vertical")
_DIPOLE_DBI = 2.15


def _gain(line: Line) -> float:
    found = re.fullmatch(
        r"(?:[(\[]?(db[id])[)\]]? )?([-+\d.]+) ?[(\[]?(db[id]?)?[)\]]?", " ".join(line.words[1:])
    )
    if not (found and is_number(found[2]) and abs(float(found[2])) < 90):
        raise line.error(f"{line.text[:40]!r} is no gain. Write it like GAIN 15.2 dBi, or in dBd.")
    return float(found[2]) + (0 if "dbi" in (found[1], found[3]) else _DIPOLE_DBI)


def _cut(heading: Line, rows: list[Line]) -> tuple[np.ndarray, np.ndarray]:
    name, count = heading.words[0].upper(), (heading.numbers(1, 2) or [360])[0]
    seen: dict[float, float] = {}
    for row in rows:
        if len(row.words) != 2:
            raise row.error(
                f"{row.text[:40]!r} is not an angle and a loss. If the file is cut off, "
                "save it again."
            )
        angle, loss = row.numbers()
        if abs(angle) > 360 or abs(loss) > 1000 or angle in seen:
            raise row.error(
                f"{row.text[:40]!r} is out of range, or repeats an angle. Mend the line."
            )
        seen[angle] = loss
    closed = len(rows) == count + 1 and max(seen) - min(seen) == 360
    if not rows or (len(rows) != count and not closed):
        raise (rows or [heading])[-1].error(
            f"{name} ends after {len(rows)} of its {count:g} values. If the file is cut off, "
            "save it again."
        )
    losses = np.array(list(seen.values()))
    return np.array(list(seen)), -losses if losses.max() <= 0 else losses  # some write gains


@cf.fields.checked_keywords
def read_msi(
    path: str | os.PathLike[str], *, gain_dbi: float | None = None, clockwise: bool = True
) -> CutsPattern:
    """Read an MSI Planet pattern, with its 0° as broadside.

    Horizontal angles are taken as a compass bearing, `clockwise` seen from above, and vertical
    angles as growing downwards. A gain with no unit is in dBd; `gain_dbi` replaces it.
    """
    blocks: dict[str, tuple[Line, list[Line]]] = {}
    rows: list[Line] | None = None
    last = Line(f"{path}, line 1", "", [])
    for last in (line for line in lines(path) if line.words and line.text[0] != "#"):
        key, *rest = last.words
        if key in _CUTS and all(map(is_number, rest)):
            if key in blocks:
                raise last.error(f"{key.upper()} comes twice. Keep one pattern in a file.")
            blocks[key] = last, (rows := [])
        elif key.rstrip(":") == "gain" and gain_dbi is None:
            gain_dbi = _gain(last)
        elif rows is not None and not key[0].isalpha():
            rows.append(last)
    cuts = [_cut(*blocks[name]) for name in _CUTS if name in blocks]
    for name in (name for name in _CUTS if name not in blocks):
        raise last.error(
            f"the file ends with no {name.upper()} block. Check that it is a whole MSI file."
        )
    if gain_dbi is None:
        raise cf.ChanfwError(f"{path} has no GAIN line. Add one, or give gain_dbi.")
    (around, horizontal), (down, vertical) = cuts
    sign = -1 if cf.fields.instance(bool).on("clockwise", clockwise) else 1
    return CutsPattern(sign * around, horizontal, -down, vertical, gain_dbi)
