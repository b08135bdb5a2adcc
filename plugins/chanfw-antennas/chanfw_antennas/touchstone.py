"""Mutual coupling from Touchstone files.

scikit-rf reads the numbers. Its `Network(path)` would first try to unpickle the file, and its
errors name no line, so the text is checked here and handed to its Touchstone parser alone.
"""

import io
import os
import re
from pathlib import Path
from typing import Any

import numpy as np

import chanfw as cf
from chanfw_antennas.coupling import coupling_matrix
from chanfw_antennas.words import Line, is_number, lines

_OPTIONS = (("hz", "khz", "mhz", "ghz"), ("s", "z"), ("ri", "db", "ma"))
_DEFAULTS = ("ghz", "s", "ma")
_CUT_OFF = "Check the port count in the file's ending; if it is cut off, save it again."


def _option_line(line: Line) -> str:
    """Return the options in the order that scikit-rf expects; the format allows any."""
    words = " ".join(line.words).lstrip("#").split()
    ohm = "50"
    if "r" in words[:-1] and is_number(words[words.index("r") + 1]):
        ohm = words.pop(words.index("r") + 1)
        words.remove("r")
    if float(ohm) <= 0 or set(words) - {word for group in _OPTIONS for word in group}:
        raise line.error(
            f"{line.text[:60]!r} cannot be used. Save S or Z parameters, as in # GHz S MA R 50."
        )
    chosen = (
        next((w for w in words if w in group), usual)
        for group, usual in zip(_OPTIONS, _DEFAULTS, strict=True)
    )
    return f"# {' '.join(chosen)} r {ohm}"


def _check_data(rows: list[Line], ports: int, keywords: dict[str, Line]) -> int:
    """Check that each frequency is whole. Return how many rows come before any noise data."""
    full = "[matrix format]" not in keywords or keywords["[matrix format]"].words[-1] == "full"
    needed = 1 + (2 * ports**2 if full else ports * (ports + 1))
    held, count, previous = 0, 0, -1.0
    for index, row in enumerate(rows):
        values = row.numbers()
        if held == 0:
            if values[0] <= previous and ports == 2 and len(values) == 5:
                return index
            if values[0] <= previous:
                raise row.error(f"the frequency {values[0]:g} does not rise. {_CUT_OFF}")
            previous, count = values[0], count + 1
        held += len(values)
        if held > needed or held % 2 == 0 or (held < needed and index == len(rows) - 1):
            raise row.error(
                f"there are {held} numbers for a frequency, but {ports} ports need {needed}. "
                f"{_CUT_OFF}"
            )
        held %= needed
    declared = keywords.get("[number of frequencies]")
    if declared and declared.numbers(-1) != [count]:
        raise rows[-1].error(f"there are {count} frequencies, not {declared.words[-1]}. {_CUT_OFF}")
    return len(rows)


def _cleaned(path: str | os.PathLike[str]) -> tuple[str, int]:
    """Return the file as checked, plain text, and its port count."""
    keywords: dict[str, Line] = {}
    rows: list[Line] = []
    kept: list[Line] = []
    for line in lines(path):
        text = " ".join(line.words)
        if text.startswith(("[noise data]", "[end]")):
            break
        if text.startswith(("#", "[")):
            key = "#" if text[0] == "#" else text.partition("]")[0] + "]"
            if keywords.setdefault(key, line) is line:
                kept.append(line._replace(text=_option_line(line) if key == "#" else text))
        elif text and "[reference]" in keywords and "[network data]" not in keywords:
            keywords["[reference]"].words.extend(line.words)
            kept.append(line._replace(text=text))
        else:
            kept.append(line._replace(text=text or line.text))  # HFSS puts impedances in comments
            rows += [kept[-1]] * bool(text)
    if not rows:
        raise (kept or [Line(f"{path}, line 1", "", [])])[-1].error(
            f"the file ends with no data. {_CUT_OFF}"
        )
    ending = re.search(r"\.[sz](\d+)p(\.txt)?$", Path(path).name, re.I)
    declared = keywords.get("[number of ports]")
    ports = int(declared.numbers(-1)[0]) if declared else int(ending[1]) if ending else 0
    if not 1 <= ports <= 4096:
        raise cf.ChanfwError(
            f"{path} does not give 1 to 4,096 ports. Give it an ending such as .s4p."
        )
    if (reference := keywords.get("[reference]")) and len(reference.numbers(1)) != ports:
        raise reference.error(f"[Reference] needs {ports} impedances. Give one for each port.")
    noise = {id(row) for row in rows[_check_data(rows, ports, keywords) :]}
    return "\n".join(
        line.text for line in kept if id(line) not in noise and line.text[0] not in ",;"
    ) + "\n", ports


def _network(path: str | os.PathLike[str]) -> Any:
    from skrf.io.touchstone import Touchstone

    text, ports = _cleaned(path)
    file = io.StringIO(text)
    file.name = f"network.s{ports}p"
    try:
        return Touchstone(file)
    except (ValueError, LookupError, TypeError) as error:
        raise cf.ChanfwError(
            f"{path} is not a valid Touchstone file ({error}). Save it again."
        ) from None


def read_coupling(
    path: str | os.PathLike[str], frequency_hz: float, *, load_ohm: complex | None = None
) -> np.ndarray:
    """Return the `coupling` of an array whose ports a Touchstone file describes.

    Between the file's frequencies, S is interpolated linearly. Each port ends in `load_ohm`, by
    default the file's reference impedance.
    """
    from skrf.network import s2z

    network = _network(path)
    low, high = network.f[0] * (1 - 1e-9), network.f[-1] * (1 + 1e-9)
    frequency = cf.fields.real().on("frequency_hz", frequency_hz)
    if not low <= frequency <= high:
        raise cf.ChanfwError(
            f"frequency_hz is {frequency:g}. Give one within {path}: {low:.6g} to {high:.6g} Hz."
        )
    cf.fields.carrier().on("frequency_hz", frequency)
    place = np.interp(frequency, network.f, np.arange(len(network.f)))
    weights = np.maximum(0, 1 - abs(np.arange(len(network.f)) - place))
    s, reference = (np.tensordot(weights, values, 1) for values in (network.s, network.z0))
    if (gain := np.linalg.norm(s, 2)) > 1.05:
        raise cf.ChanfwError(
            f"{path} amplifies by {20 * np.log10(gain):.2g} dB at {frequency:g} Hz, "
            "which no antenna does. Check MA, DB or RI on its # line."
        )
    impedance = s2z(s[None], reference[None], network.s_def or "power")[0]
    return coupling_matrix(impedance, reference if load_ohm is None else load_ohm)


@cf.fields.checked_keywords
def touchstone_array(
    path: str | os.PathLike[str],
    array: cf.ArrayGeometry,
    frequency_hz: float,
    *,
    load_ohm: complex | None = None,
) -> cf.ArrayGeometry:
    """Return `array` with the coupling of a Touchstone file, whose port k is element k - 1."""
    coupling = read_coupling(path, frequency_hz, load_ohm=load_ohm)
    cf.fields.same_carrier("frequency_hz", frequency_hz, array)
    if len(cf.fields.instance(cf.ArrayGeometry).on("array", array)) != len(coupling):
        raise cf.ChanfwError(
            f"{path} has {len(coupling)} ports, but the array {len(array)} elements. "
            "Make them equal."
        )
    if "coupling" in array.parameters():
        return array.replace(coupling=coupling)
    names = ("pattern", "slant_deg", "rotation_deg", "tilt_deg", "roll_deg")
    options = {name: getattr(array, name) for name in names if hasattr(array, name)}
    places: Any = array.positions
    return cf.Positions(places() if callable(places) else places, coupling=coupling, **options)
