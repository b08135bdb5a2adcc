"""The JSON lines of NIST's Q-D ray tracer."""

import functools
import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from chanfw import fields
from chanfw.base import Array, ChanfwError, located
from chanfw.io.access import PathLike, as_path, read_text
from chanfw.io.path_tables import Record
from chanfw.link.cluster_table import ClusterTable

_KEYS = ("Gain", "Delay", "Phase", "AODAZ", "AOAAZ", "AODEL", "AOAEL")


def is_json(path: PathLike) -> bool:
    """Tell JSON from a table by its first letters."""
    with as_path(path).open("rb") as file:
        start = file.read(1024).translate(None, b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")
    return start.startswith((b"{", b"[{"))


def _records(path: PathLike) -> list[tuple[int, dict[str, Any]]]:
    """Return each JSON object with its line, however they are laid out."""
    text, decoder, position, line = read_text(path), json.JSONDecoder(), 0, 1
    records = []
    while position < len(text):
        start = position
        if text[position] in " \t\n,[]":
            position += 1
        else:
            try:
                record, position = decoder.raw_decode(text, position)
                records.append((line, {key.lower(): value for key, value in record.items()}))
            except (ValueError, AttributeError, RecursionError) as error:
                raise ChanfwError(
                    f"{path}, line {getattr(error, 'lineno', line)}: this is not a whole JSON "
                    "object. If the file is cut off, save it again."
                ) from None
        line += text.count("\n", start, position)
    return records


def _steps(values: Any) -> list[Any]:
    nested = isinstance(values, list) and values and all(isinstance(v, list) for v in values)
    return list(values) if nested else [values]


def _paths(
    place: str, content: dict[str, Any], step: int, zenith: bool, carrier_hz: float | None
) -> tuple[ClusterTable, float] | None:
    found: dict[str, Array] = {}
    with located(place):
        for key in (key for key in _KEYS if key != "Phase" or "phase" in content):
            values = _steps(content.get(key.lower()))[step : step + 1]
            found[key] = fields.array(1, empty=True).on(key, values[0] if values else [])
            if len(found[key]) != len(found["Gain"]):
                raise ChanfwError(f"{key} and Gain differ in length. Give a value for each path.")
            fields.real(high=1e6).on(f"The largest |{key}|", abs(found[key]).max(initial=0))
    if not len(gains := found["Gain"]):
        return None
    phases = None
    if "Phase" in found:
        phases = np.degrees(found["Phase"]) - 360 * (found["Delay"] * (carrier_hz or 0) % 1)
    up = [90 - found[key] if zenith else found[key] for key in ("AODEL", "AOAEL")]
    powers = 10 ** ((gains - gains.max()) / 10)
    paths = ClusterTable(powers, found["Delay"], phases, found["AODAZ"], found["AOAAZ"], *up)
    return paths, float(gains.max())


def nist_records(
    path: PathLike, vertical: str | None, carrier_hz: float | None
) -> Iterator[Record]:
    """Yield each link. The file's phases lack that of the delay, which needs the carrier."""
    zenith = fields.choice("zenith", "elevation").on("vertical", vertical or "zenith") == "zenith"
    carrier_hz = fields.real(above=0, optional=True).on("carrier_hz", carrier_hz)
    for line, content in _records(path):
        read = functools.partial(_paths, f"{path}, line {line}", content)
        steps = range(len(_steps(content.get("gain"))))
        name = f"TX {content.get('tx')} to RX {content.get('rx')}"
        yield Record(name, [functools.partial(read, i, zenith, carrier_hz) for i in steps])
