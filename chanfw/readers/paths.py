"""Links from the path lists of ray tracers and channel sounders."""

import json
from collections.abc import Sequence
from typing import Any

import numpy as np

from chanfw import fields, limits
from chanfw.arrays.base import ArrayGeometry
from chanfw.errors import ChanfwError, located
from chanfw.files.access import PathLike, as_path, read_text
from chanfw.link.cluster import Cluster, LineOfSight
from chanfw.link.link import ENDS, Link
from chanfw.readers.profiles import POWER
from chanfw.readers.table import Table, read_table
from chanfw.spectra.discrete import Discrete
from chanfw.values import Array, check_keywords

_SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
_NIST = {
    "power": "Gain",
    "delay": "Delay",
    "arrival azimuth": "AOAAZ",
    "arrival elevation": "AOAEL",
    "departure azimuth": "AODAZ",
    "departure elevation": "AODEL",
}


def _spellings(end: str, angles: str) -> list[str]:
    owners = [
        end,
        *{"arrival": ("aoa", "doa", "rx", "r"), "departure": ("aod", "dod", "tx", "t")}[end],
    ]
    return [name for o in owners for a in angles.split() for name in (f"{o} {a}", f"{a} {o}")]


_WANTED = {
    "power": POWER,
    "delay": ("tau", "τ", "toa", "time", "time of arrival", "excess delay"),
    **{
        f"{end} azimuth": (end, f"ao{end[0]}", f"do{end[0]}", *_spellings(end, "az azimuth phi"))
        for end in ENDS
    },
    **{
        f"{end} elevation": (
            f"eo{end[0]}",
            f"zo{end[0]}",
            *_spellings(end, "el elev elevation zen zenith theta"),
        )
        for end in ENDS
    },
}


def _is_json(path: PathLike) -> bool:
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


def _from_nist(
    path: PathLike, record: int | None, step: int | None, vertical: str | None
) -> dict[str, Array]:
    records = _records(path)
    if not records:
        raise ChanfwError(f"{path} has no links. Check the file name.")
    if record is None and len(records) > 1:
        shown = [
            f"record={i} (TX {r.get('tx')} to RX {r.get('rx')})"
            for i, (_, r) in enumerate(records[:6])
        ]
        raise ChanfwError(f"{path} has {len(records)} links. Choose one: {', '.join(shown)}.")
    line, content = records[fields.integer(0, len(records) - 1).on("record", record or 0)]
    found = {}
    with located(f"{path}, line {line}"):
        for name, key in _NIST.items():
            values = content.get(key.lower())
            if isinstance(values, list) and values and isinstance(values[0], list):
                if step is None and len(values) > 1:
                    raise ChanfwError(f"there are {len(values)} time steps. Choose one with step=.")
                values = values[fields.integer(0, len(values) - 1).on("step", step or 0)]
            found[name] = fields.array(1).on(key, values)
            if len(found[name]) != len(found["power"]):
                raise ChanfwError(f"{key} and Gain differ in length. Give a value for each path.")
    if fields.choice("zenith", "elevation").on("vertical", vertical or "zenith") == "zenith":
        found |= {f"{end} elevation": 90 - found[f"{end} elevation"] for end in ENDS}
    return found | {"power": 10 ** ((found["power"] - found["power"].max()) / 10)}


def _from_table(
    table: Table,
    angle_unit: str | None,
    power_unit: str | None,
    delay_unit: str | None,
    vertical: str | None,
) -> dict[str, Array]:
    found = {"power": table.powers("power", power_unit), "delay": np.zeros(len(table))}
    if "delay" in table:
        evident = "s" if table.numbers("delay", 0).max() < 1e-4 else None
        scale = _SECONDS[table.unit("delay", list(_SECONDS), "delay_unit", delay_unit, evident)]
        found["delay"] = scale * table.numbers("delay", 0, limits.DELAY_S / scale)
    if not any(f"{end} azimuth" in table for end in ENDS):
        if "delay" not in table:
            raise table.error("no column has angles or delays. Name them aoa, aod and delay.")
        return found
    for azimuth, elevation in ((f"{end} azimuth", f"{end} elevation") for end in ENDS):
        if azimuth in table:
            found[azimuth] = table.degrees(azimuth, angle_unit)
        if elevation in table:
            if azimuth not in table:
                raise table.error(
                    f"there is a column for {elevation}, but none for {azimuth}. Add it."
                )
            found[elevation] = table.elevation_deg(elevation, angle_unit, vertical)
    return found


def _link(
    paths: dict[str, Array],
    tx: ArrayGeometry,
    rx: ArrayGeometry,
    direct: bool,
    options: dict[str, Any],
) -> Link:
    count = fields.integer(1, limits.RAYS).on("The number of paths", len(paths["power"]))
    powers = paths["power"] / (paths["power"].max() or 1)

    def angle(end: str, kind: str, index: int) -> float:
        return float(paths[f"{end} {kind}"][index]) if f"{end} {kind}" in paths else 0.0

    def ray(end: str, index: int) -> Discrete | None:
        if f"{end} azimuth" not in paths:
            return None
        return Discrete([angle(end, "azimuth", index)], None, [angle(end, "elevation", index)])

    if direct:
        first = int(np.lexsort((-powers, paths["delay"]))[0])
        if not 0 < powers[first] < powers.sum():
            raise ChanfwError("A line of sight needs power in the first path, and in another.")
        angles = (
            angle(end, kind, first) for kind in ("azimuth", "elevation") for end in ENDS[::-1]
        )
        k_factor = powers[first] / np.delete(powers, first).sum()
        options = options | {"line_of_sight": LineOfSight(10 * np.log10(k_factor), *angles)}
        powers[first] = 0  # its cluster stays, to hold its delay
    clusters = [
        Cluster(
            departure=ray("departure", i),
            arrival=ray("arrival", i),
            power=powers[i],
            delay_s=paths["delay"][i],
        )
        for i in range(count)
    ]
    return Link(tx, rx, clusters, **options)


def read_paths(
    path: PathLike,
    tx: ArrayGeometry,
    rx: ArrayGeometry,
    *,
    line_of_sight: bool = False,
    record: int | None = None,
    step: int | None = None,
    angle_unit: str | None = None,
    power_unit: str | None = None,
    delay_unit: str | None = None,
    vertical: str | None = None,
    columns: Sequence[str] | None = None,
    sheet: str | None = None,
    decimal: str | None = None,
    **options: Any,
) -> Link:
    """Read a path list as a link: a table, or the JSON lines of NIST's Q-D ray tracer.

    Each path becomes a plane-wave cluster that fades, so its phase is not kept. With
    `line_of_sight`, the earliest path does not fade. `record` and `step` choose the line and the
    time step of a JSON file, whose vertical angles are from the zenith. A table has the column
    power, and any of delay, aoa, aod, zoa or eoa, and zod or eod. Further options, such as
    `doppler_hz`, go to `Link`.
    """
    check_keywords(read_paths, options, Link)
    direct = fields.instance(bool).on("line_of_sight", line_of_sight)
    if _is_json(path):
        paths = _from_nist(path, record, step, vertical)
    else:
        table = read_table(path, _WANTED, ["power"], columns=columns, sheet=sheet, decimal=decimal)
        if record is not None or step is not None:
            raise ChanfwError(f"{path} is a table, with one link. Leave record and step out.")
        paths = _from_table(table, angle_unit, power_unit, delay_unit, vertical)
    with located(path):
        return _link(paths, tx, rx, direct, options)
