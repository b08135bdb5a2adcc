"""Touchstone files of versions 1 and 2.

scikit-rf converts the parameters, but does not read the file: its `Network(path)` first tries to
unpickle it, and its parser (2.3) misreads triangles, some comments and the Y of version 1.
"""

import os
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from chanfw_antennas.words import HERTZ, Line, is_number, lines, lines_of

_OPTIONS = (("ghz", "hz", "khz", "mhz"), ("s", "z", "y"), ("ma", "ri", "db"))  # defaults first
_CUT_OFF = "Check the port count in the file's ending; if it is cut off, save it again."


class Network(NamedTuple):
    """S and each port's impedance at each frequency, and scikit-rf's name for the kind of waves."""

    frequencies_hz: np.ndarray
    s: np.ndarray
    reference_ohm: np.ndarray
    waves: str


class _Content:
    """A file's lines, by what they hold."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.keywords: dict[str, Line] = {}  # with the words that follow each
        self.rows: list[Line] = []
        self.impedances: list[Line] = []  # which HFSS gives in comments below each frequency
        self.waves, self.last = "traveling", Line(f"{path}, line 1", "", [])
        section, continued = "", False
        for line in lines(path):
            self.last, text = line, " ".join(line.words)
            key = "#" if text.startswith("#") else text.partition("]")[0] + "]"
            if section == "[begin information]":
                section = "" if key == "[end information]" else section
            elif key in ("[noise data]", "[end]"):
                break
            elif text.startswith(("#", "[")):
                section = key
                self.keywords.setdefault(key, line._replace(words=text[len(key) :].split()))
            elif text and section in ("[reference]", "[mixed-mode order]"):
                self.keywords[section].words.extend(line.words)
            elif text:
                self.rows.append(line)
            else:
                continued = self._comment(line, continued)
                continue
            continued = False

    def _comment(self, line: Line, continued: bool) -> bool:
        """Take what HFSS says in a comment. Return whether it has impedances."""
        text = line.text.lower().strip('!;," \t')
        if waves := re.match(r"s-parameter uses the (power|pseudo|traveling) definition", text):
            self.waves = waves[1]
        rest, opens = re.subn(r"^port[\s,;]+impedance", "", text)
        words = next(lines_of(line.place, rest, 0), line).words
        if not (self.rows and words and all(map(is_number, words)) and (opens or continued)):
            return False
        if opens:
            self.impedances.append(line._replace(words=words))
        else:
            self.impedances[-1].words.extend(words)
        return True

    def word(self, key: str, *options: str) -> str:
        """Return the word after a keyword. Without the keyword it is the first option."""
        if (line := self.keywords.get(key)) is None:
            return options[0]
        if len(line.words) != 1 or line.words[0] not in options:
            raise line.error(f"{line.text[:60]!r} is not known. Give {' or '.join(options)}.")
        return line.words[0]

    def count(self, key: str) -> float | None:
        """Return the number after a keyword, if that is there."""
        if (line := self.keywords.get(key)) is None:
            return None
        if len(line.words) != 1:
            raise line.error(f"{line.text[:60]!r} needs one number. Mend the line.")
        return line.numbers()[0]


def _options(content: _Content, ports: int) -> tuple[list[str], np.ndarray]:
    """Return the unit, the parameter and the format, which come in any order, and the ohms."""
    line = content.keywords.get("#", content.last._replace(words=[]))
    ohms = [float(word) for word in line.words if is_number(word)] or [50.0]
    words = {word for word in line.words if not is_number(word)} - {"r"}
    if words - {word for group in _OPTIONS for word in group}:
        raise line.error(
            f"{line.text[:60]!r} cannot be used. Save S, Y or Z parameters, as in # GHz S MA R 50."
        )
    if reference := content.keywords.get("[reference]"):
        line, ohms = reference, reference.numbers()
    if len(ohms) not in (ports, ports if reference else 1) or not all(0 < r < 1e12 for r in ohms):
        raise line.error(f"the reference needs {ports} impedances above 0. Give one for each port.")
    chosen = [next((word for word in group if word in words), group[0]) for group in _OPTIONS]
    return chosen, np.broadcast_to(ohms, ports).astype(complex)


def _data(content: _Content, ports: int, full: bool) -> np.ndarray:
    """Return a row for each frequency, without any noise data."""
    needed = 1 + (2 * ports**2 if full else ports * (ports + 1))
    numbers: list[float] = []
    for row in content.rows:
        values = row.numbers()
        if numbers and len(numbers) % needed == 0 and values[0] <= numbers[-needed]:
            if ports == 2 and len(values) == 5:
                break
            raise row.error(f"the frequency {values[0]:g} does not rise. {_CUT_OFF}")
        if max(map(abs, values)) > 1e30:
            raise row.error("a number is beyond 1e30. Mend the line.")
        held = len(numbers) % needed + len(values)
        parted = held % 2 == 0 and "[version]" not in content.keywords
        if held > needed or parted or (held < needed and row is content.rows[-1]):
            raise row.error(
                f"there are {held} numbers for a frequency, but {ports} ports need {needed}. "
                f"{_CUT_OFF}"
            )
        numbers += values
    count, declared = len(numbers) // needed, content.count("[number of frequencies]")
    if declared not in (None, count):
        raise content.rows[-1].error(f"there are {count} frequencies, not {declared:g}. {_CUT_OFF}")
    return np.reshape(numbers, (count, needed))


def _ports(path: str | os.PathLike[str], content: _Content) -> int:
    ending = re.search(r"\.[syz](\d{1,9})p(\.txt)?$", Path(path).name, re.I)
    ports = content.count("[number of ports]") or (int(ending[1]) if ending else 0)
    if not 1 <= ports <= 4096 or ports % 1:
        raise content.keywords.get("[number of ports]", content.rows[0]).error(
            "the file does not give 1 to 4,096 ports. Give it an ending such as .s4p."
        )
    return int(ports)


def _port_order(content: _Content, ports: int) -> np.ndarray:
    if (line := content.keywords.get("[mixed-mode order]")) is None:
        return np.arange(ports)
    wanted = [f"s{port + 1}" for port in range(ports)]
    if sorted(line.words) != sorted(wanted):
        raise line.error("mixed modes are not elements' ports. Save single-ended parameters.")
    return np.array([line.words.index(name) for name in wanted])


def _hfss_impedances(content: _Content, count: int, ports: int) -> np.ndarray | None:
    """Return the ports' impedances, which HFSS gives alone or on a matrix's diagonal."""
    given = [line for line in content.impedances if len(line.words) > 1]
    if not given:
        return None
    sizes = {len(line.words) for line in given}
    if len(given) != count or sizes not in ({2 * ports}, {2 * ports**2}):
        raise given[-1].error(f"the port impedances are not whole for each frequency. {_CUT_OFF}")
    values = np.array([line.numbers() for line in given]).view(complex)
    values = values if sizes == {2 * ports} else values[:, :: ports + 1]
    for index in np.flatnonzero(~((values.real > 0) & (abs(values) < 1e12)).all(axis=1)):
        raise given[index].error("a port has no resistance. Export with renormalised ports.")
    return values


def read_network(path: str | os.PathLike[str]) -> Network:
    """Read a file's S, Y or Z parameters as S."""
    from skrf.network import y2s, z2s

    content = _Content(path)
    if not content.rows:
        raise content.last.error(f"the file ends with no data. {_CUT_OFF}")
    ports, shape = _ports(path, content), content.word("[matrix format]", "full", "upper", "lower")
    (unit, parameter, form), ohms = _options(content, ports)
    data = _data(content, ports, shape == "full")
    first, second = data[:, 1::2], data[:, 2::2]
    if form == "db":
        first = 10 ** (first.clip(max=600) / 20.0)
    values = first + 1j * second if form == "ri" else first * np.exp(1j * second * np.pi / 180)
    if shape == "full":
        matrices = values.reshape(-1, ports, ports)
        if ports == 2 and content.word("[two-port data order]", "21_12", "12_21") == "21_12":
            matrices = matrices.swapaxes(1, 2)
    else:
        rows, columns = np.triu_indices(ports) if shape == "upper" else np.tril_indices(ports)
        matrices = np.empty((len(data), ports, ports), complex)
        matrices[:, rows, columns] = matrices[:, columns, rows] = values
    order, own = _port_order(content, ports), _hfss_impedances(content, len(data), ports)
    matrices = matrices[:, order][:, :, order]
    reference = np.tile(ohms, (len(data), 1)) if own is None else own
    if parameter != "s":
        if "[version]" not in content.keywords:  # its values are over the reference
            scale = np.sqrt(reference[:, :, None] * reference[:, None])
            matrices = matrices * scale if parameter == "z" else matrices / scale
        try:
            matrices = (z2s if parameter == "z" else y2s)(matrices, reference)
        except np.linalg.LinAlgError:
            raise content.rows[0].error("the network is singular. Save S parameters.") from None
    waves = "power" if own is None or parameter != "s" else content.waves
    return Network(data[:, 0] * HERTZ[unit], matrices, reference, waves)
