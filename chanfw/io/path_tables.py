"""Tables of paths, from ray tracers and channel sounders."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from chanfw.base import Array, limits, warn
from chanfw.io.access import PathLike
from chanfw.io.profiles import POWER
from chanfw.io.table import GAP, Table
from chanfw.io.table_layout import read_table
from chanfw.link.cluster import ENDS
from chanfw.link.cluster_table import ClusterTable

_SECONDS = {"s": 1, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "ps": 1e-12}
_NONE_DB = -250  # tracers write this, or less, where there is no path


class Record(NamedTuple):
    """A link's name, and for each time step what reads its paths, if it has any.

    With the paths comes the level in dB that a power of 1 stands for.
    """

    name: str
    steps: Sequence[Callable[[], tuple[ClusterTable, float] | None]]


def _spellings(end: str, angles: str) -> list[str]:
    owners = [
        end,
        *{"arrival": ("aoa", "doa", "rx", "r"), "departure": ("aod", "dod", "tx", "t")}[end],
    ]
    return [name for o in owners for a in angles.split() for name in (f"{o} {a}", f"{a} {o}")]


def _parts(words: str) -> list[str]:
    owners = ("", "a", "h", "gain", "amplitude", "coeff", "coefficient", "part")
    return [name for w in words.split() for o in owners for name in (f"{o} {w}", f"{w} {o}")]


def _numbered(words: str) -> list[str]:
    return [
        f"{w} {n}"
        for w in words.split()
        for n in ("", "id", "idx", "index", "no", "number", "name", "point")
    ]


_LEVELS = {
    "power": POWER,
    "loss": ("pathloss", "pl", "attenuation"),
    "amplitude": ("amp", "magnitude", "mag"),
    "real": _parts("re real"),
}
_VALUES = {
    "imag": _parts("im imag imaginary"),
    "phase": ("phase shift",),
    "delay": (
        *("tau", "τ", "toa", "tof", "time", "time of arrival", "arrival time", "time of flight"),
        *(f"{kind} delay" for kind in ("excess", "propagation", "time", "absolute", "ray")),
    ),
    **{
        f"{end} azimuth": (
            *(end, f"ao{end[0]}", f"do{end[0]}", f"aao{end[0]}"),
            *_spellings(end, "az azimuth phi"),
        )
        for end in ENDS
    },
    **{
        f"{end} elevation": (
            *(f"eo{end[0]}", f"zo{end[0]}", f"eao{end[0]}"),
            *_spellings(end, "el elev elevation zen zenith theta"),
        )
        for end in ENDS
    },
}
_OWNERS = {
    "transmitter": _numbered("transmitter tx bs"),
    "receiver": _numbered("receiver rx ue user"),
    "link": _numbered("link record"),
}
_WANTED = _LEVELS | _VALUES | _OWNERS | {"step": _numbered("step timestep snapshot frame")}


class Units(NamedTuple):
    """What the caller says of the units."""

    angle: str | None
    power: str | None
    delay: str | None
    vertical: str | None


def _groups(table: Table, names: Sequence[str]) -> Iterator[tuple[str, Array]]:
    """Yield the name and the rows of each distinct set of labels, in rising order."""
    labels = {name: table.labels(name) for name in names if name in table}
    if not labels:
        yield "", np.arange(len(table))
        return
    codes = np.array([own for _, own in labels.values()])
    order = np.lexsort(codes[::-1])
    for rows in np.split(order, 1 + np.flatnonzero(np.diff(codes[:, order]).any(axis=0))):
        yield ", ".join(f"{n} {words[own[rows[0]]]}" for n, (words, own) in labels.items()), rows


def _in_db(table: Table, level: str, units: Units) -> bool:
    if level == "real":
        return False
    said = table.stated_units(level) | {str(units.power).lower()}
    return (
        any(unit.startswith("db") for unit in said)
        or level == "loss"
        or (
            "linear" not in said
            and bool((table.numbers(level, -math.inf, math.inf, gaps=True) < 0).any())
        )
    )


def _are_paths(table: Table, level: str, units: Units, owners: list[Array]) -> Array:
    """Tell paths from padding: rows with no power, and rows of nothing but gaps or zeros."""
    names = [level, *(name for name in _VALUES if name in table)]
    cells = np.array([table.numbers(name, -math.inf, math.inf, gaps=True) for name in names])
    if not _in_db(table, level, units):
        silent = (cells[: 1 + (level == "real")] == 0).all(axis=0)
        return np.asarray(~(silent | np.isnan(cells).all(axis=0)))
    levels = -cells[0] if level == "loss" else cells[0]
    kept = ~((levels <= _NONE_DB) | np.isnan(cells).all(axis=0))
    zeros = np.asarray(~cells.any(axis=0))
    for rows in (rows for rows in owners if zeros[rows].any()):
        # A profile that is scaled to its first path has one true row of zeros.
        own, best = rows[zeros[rows]], levels[rows[kept[rows] & ~zeros[rows]]].max(initial=-np.inf)
        alone = len(own) == 1 and (own[0] == rows[0] and len(owners) == 1)
        true = alone or (best > -40 and (len(own) == 1 or own[0] == rows[0]))
        kept[own[int(true) :]] = False
    if dropped := np.flatnonzero(zeros & ~kept).tolist():
        message = f"{len(dropped):,} rows of zeros were taken for padding, and left out."
        warn(str(table.error(message, dropped[0])))
    return np.asarray(kept)


def _labelled(table: Table, level: str, units: Units) -> Table:
    """Leave out padding that belongs to no link or step, and refuse a path that does not."""
    for name in (name for name in (*_OWNERS, "step") if name in table):
        words, codes = table.labels(name)
        blank = np.array([bool(GAP.fullmatch(w)) or w.startswith("#") for w in words])[codes]
        if blank.any():
            orphans = table.take(blank)
            for row in np.flatnonzero(_are_paths(orphans, level, units, [])):
                raise orphans.error(f"the path has no {name}. Give one in every row.", int(row))
            table = table if blank.all() else table.take(~blank)
    return table


def _powers(table: Table, level: str, unit: str | None) -> tuple[Array, Array | None]:
    """Return the powers, and the phases if they come with them."""
    if level == "power":
        return table.powers(level, unit), None
    if level == "real":
        if "imag" not in table:
            raise table.error("there is a real part, but no imaginary one. Add the column imag.")
        gains = table.numbers("real", -1e100, 1e100) + 1j * table.numbers("imag", -1e100, 1e100)
        return abs(gains) ** 2, np.angle(gains, deg=True)
    if level == "loss":
        table.unit(level, ["db"], "power_unit", unit, "db")
        sign = 1 if table.numbers(level, -1000, 1000).max() < 0 else -1  # some write it as a gain
        return 10 ** (sign * table.numbers(level) / 10), None
    volts = table.stated_units(level) & {"v", "mv", "uv", "μv", "v m", "mv m"}
    if volts or not _in_db(table, level, Units(None, unit, None, None)):
        if not volts:
            table.unit(level, ["linear", "db"], "power_unit", unit)
        return table.numbers(level, 0, 1e100) ** 2, None
    return table.powers(level, unit), None


def _paths(table: Table, level: str, units: Units) -> ClusterTable:
    (powers, phases), delays = _powers(table, level, units.power), np.zeros(len(table))
    if "phase" in table:
        phases = table.degrees("phase", units.angle, cyclic=True)
    if "delay" in table:
        evident = "s" if table.numbers("delay", 0).max() < 1e-4 else None
        scale = _SECONDS[table.unit("delay", list(_SECONDS), "delay_unit", units.delay, evident)]
        delays = scale * table.numbers("delay", 0, limits.DELAY_S / scale)
    elif not any(f"{end} azimuth" in table for end in ENDS):
        raise table.error("no column has angles or delays. Name them aoa, aod and delay.")
    found = {}
    for end in ENDS:
        azimuth, elevation = f"{end} azimuth", f"{end} elevation"
        if azimuth in table:
            found[f"{end}_deg"] = table.degrees(azimuth, units.angle)
        if elevation in table:
            if azimuth not in table:
                raise table.error(
                    f"there is a column for {elevation}, but none for {azimuth}. Add it."
                )
            found[f"{end}_elevation_deg"] = table.elevation_deg(
                elevation, units.angle, units.vertical
            )
    return ClusterTable(powers, delays, phases, **found)


def _chosen(paths: ClusterTable | None, rows: Array) -> tuple[ClusterTable, float] | None:
    if paths is None or not len(rows):
        return None
    return paths[rows], 0.0


def table_records(
    path: PathLike,
    units: Units,
    columns: Sequence[str] | None,
    sheet: str | None,
    decimal: str | None,
) -> Iterator[Record]:
    """Yield a link for each transmitter and receiver that the table names."""
    table = read_table(
        path, _WANTED, [tuple(_LEVELS)], columns=columns, sheet=sheet, decimal=decimal
    )
    level, *spare = (name for name in _LEVELS if name in table)
    spare += ["imag"] * ("imag" in table and level != "real")
    if unread := spare + [name for name in table.others if table.stated_units(name)]:
        warn(
            f"{path}: these columns were not read: {[table.title(name) for name in unread]}. "
            "Name all columns in order with columns=[...], from power, phase, delay, aoa, aod, "
            'zoa, zod, receiver and step, and "" for those to skip.'
        )
    table = _labelled(table, level, units)
    owners = dict(_groups(table, list(_OWNERS)))
    steps = np.zeros(len(table), int) if "step" not in table else table.labels("step")[1]
    pieces = [rows for _, rows in _groups(table, [*_OWNERS, "step"])]
    kept = _are_paths(table, level, units, pieces)
    paths, index = _paths(table.take(kept), level, units) if kept.any() else None, kept.cumsum() - 1
    for name, rows in owners.items():
        rows = rows[kept[rows]]
        each = (index[rows[steps[rows] == step]] for step in range(steps.max() + 1))
        yield Record(name, [functools.partial(_chosen, paths, own) for own in each])
