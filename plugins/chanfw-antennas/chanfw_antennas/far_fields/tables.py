"""Far fields in tables: those of chambers, CST's ASCII export, and HFSS's long and wide reports."""

import functools
import math
import os
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

import chanfw as cf
from chanfw_antennas.far_fields.series import Directions, Series, at_frequency
from chanfw_antennas.far_fields.titles import GAINS, Quantity, Title, component_of, parse
from chanfw_antennas.words import HERTZ

_WANTED = {
    "azimuth": ("az", "azim", "phi", "φ", "angle"),
    "elevation": ("el", "elev", "zenith", "theta", "θ"),
    "frequency": ("freq", "f"),
    "element": ("port", "antenna"),
    "polarisation": ("polarization", "pol"),
}

_PAN_AND_TILT = _WANTED | {"azimuth": ("pan",), "elevation": ("tilt", *_WANTED["elevation"])}
_MEASURE = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d{1,2})?) ?([a-z]*)")


class Options(NamedTuple):
    """What the caller says of a table."""

    angle_unit: str | None
    power_unit: str | None
    vertical: str | None
    columns: Sequence[str] | None
    sheet: str | None
    decimal: str | None


def _is_variable(table: cf.Table, name: str) -> bool:
    """Tell whether a column of an HFSS report is a design variable, such as "x1 []"."""
    quantities = [own for own in table.others if re.search(r"\(|gain|dir|^re[a-z]", own.lower())]
    report = any(re.search(r"\[ *\]|^\w+\(.*\[", own) for own in quantities)
    if not report or name in quantities or not re.fullmatch(r"\$?\w+ \[\w*\]", name):
        return False
    return 4 * len(np.unique(table.numbers(name, -math.inf, gaps=True))) <= max(4, len(table))


def _titles(table: cf.Table) -> dict[str, Title]:
    """Return the columns that hold a part of the far field."""
    titles = {name: title for name in table.others if (title := parse(table.title(name)))}
    titles = {name: own for name, own in titles.items() if not _is_variable(table, name)}
    for name in table.others:
        if titles and re.match(r"(abs|phase)\(", name.lower()) and not parse(table.title(name)):
            message = f"the column {name!r} is not known, and is left out. Export theta and phi."
            warnings.warn(str(table.error(message)), cf.ChanfwWarning, stacklevel=5)
    if not titles:
        raise table.error(
            f"no column has a gain or a field; there is {list(table.others[:8])}. Name all columns "
            'in order, as in columns=["azimuth", "gain"], and "" for those to skip.'
        )
    # CST names the kind in the total's title alone.
    kinds = {t.quantity.kind for t in titles.values() if not t.quantity.component} - {""}
    for name, title in titles.items():
        if not (quantity := title.quantity).kind:
            kind = next(iter(kinds)) if quantity.component and len(kinds) == 1 else "ratio"
            titles[name] = title._replace(quantity=quantity._replace(kind=kind))
    return titles


def _scale(table: cf.Table, name: str, title: Title, given: str | None) -> str:
    """Return how a magnitude is written: as its title says, or its cells, or the caller."""
    known = ("db", "dbi", "dbd", "linear")
    if title.scale:
        if given and (given.lower().startswith("db") != title.scale.startswith("db")):
            raise table.error(
                f"{name} is said to be in {title.scale} and in {given}. Leave power_unit out."
            )
        return title.scale
    if given is None and not table.stated_units(name) & set(known):
        if (table.numbers(name, -math.inf, gaps=True) < 0).any():
            return "db"
        raise table.error(
            f'the unit of {name} is not stated. Give power_unit="db" or "linear", or put it in '
            "the header."
        )
    return table.unit(
        name, known, "power_unit", given or min(table.stated_units(name) & set(known))
    )


def _values(table: cf.Table, name: str, title: Title, options: Options) -> np.ndarray:
    part, kind, _ = title.quantity
    if part == "phase":
        unit = title.scale if title.scale in ("deg", "rad") else options.angle_unit
        return np.radians(table.degrees(name, unit, cyclic=True, gaps=True))
    if part != "magnitude":
        return table.numbers(name, -1e100, 1e100, gaps=True) * title.volts
    volts = title.volts if kind == "field" else 1
    if (scale := _scale(table, name, title, options.power_unit)) == "linear":
        values = table.numbers(name, 0, 1e100, gaps=True)
        return np.sqrt(values) if kind in GAINS else values * volts
    levels = table.numbers(name, -math.inf, 1000, gaps=True) + 2.15 * (scale == "dbd")
    levels *= {("db20", True): 0.5, ("db10", False): 2}.get((scale, kind in GAINS), 1)
    return np.asarray(np.sqrt(10 ** (levels / 10)) * volts)


def _setting(table: cf.Table, title: Title, key: str, units: dict[str, float]) -> float:
    """Return a number that HFSS gives in a title, as in Phi='90deg', or else NaN."""
    if key not in title.settings:
        return math.nan
    found = _MEASURE.fullmatch(title.settings[key])
    if not found or found[2] not in units:
        raise table.error(f"a title has {key}={title.settings[key]!r}. Give a number with a unit.")
    return float(found[1]) * units[found[2]]


def _at_frequency(
    path: object, table: cf.Table, titles: dict[str, Title], frequency_hz: float | None
) -> tuple[cf.Table, dict[str, Title]]:
    if "frequency" not in table:
        stated = [_setting(table, title, "freq", HERTZ) for title in titles.values()]
        each = zip(titles.items(), at_frequency(path, stated, frequency_hz), strict=True)
        return table, dict(item for item, kept in each if kept)
    values = table.numbers("frequency", 0, 1e16)
    if units := table.stated_units("frequency") & HERTZ.keys():
        factor = HERTZ[units.pop()]
    else:  # the unit that fits what is asked for, or else is usual
        aim, own = frequency_hz or 3e9, values.max() or 1
        factor = min(HERTZ.values(), key=lambda each: abs(math.log(each * own / aim)))
    kept = at_frequency(path, values * factor, frequency_hz)
    return table if kept.all() else table.take(kept), titles


def _is_zenith(table: cf.Table, azimuth: np.ndarray, values: np.ndarray, solver: bool) -> bool:
    """Tell whether a vertical angle counts from the zenith, or ask."""
    title, low, high = table.title("elevation").lower(), values.min(), values.max()
    if re.search(r"^\W*z|zen", title):
        return True
    level = low > -90.1 and high < 90.1
    if re.search(r"^\W*e|el", title):
        if level:
            return False
    elif solver or not level:
        return True
    else:
        phi = "azimuth" in table and re.search("phi|φ", table.title("azimuth").lower())
        if phi and (low >= 0 or 0 <= azimuth.min() <= azimuth.max() - 90 <= 90):
            return True
        if low < -0.1:
            return False
    raise table.error(
        f'elevation runs from {low:g}° to {high:g}°. Give vertical="elevation" (up from the '
        'horizon) or "zenith" (down from the top).'
    )


def _angles(
    table: cf.Table, titles: dict[str, Title], options: Options
) -> tuple[np.ndarray | None, np.ndarray | None]:
    """Return the azimuth and the elevation of each row, where they have a column."""
    azimuth = table.degrees("azimuth", options.angle_unit) if "azimuth" in table else None
    if "elevation" not in table:
        return azimuth, None
    values = table.degrees("elevation", options.angle_unit)
    vertical = cf.fields.choice("elevation", "zenith", optional=True).on(
        "vertical", options.vertical
    )
    solver = any(re.match(r"(abs|db\d*|mag|re|im|c?ang)\w*\(|.*\[\s*\]", n.lower()) for n in titles)
    solver |= azimuth is None
    if vertical == "zenith" or (
        vertical is None
        and _is_zenith(table, values if azimuth is None else azimuth, values, solver)
    ):
        return azimuth, 90 - values
    return azimuth, values


def _fixed_angles(table: cf.Table, title: Title) -> tuple[float, float]:
    """Return the azimuth and the elevation that a title gives, or NaN."""
    units = {"deg": 1.0, "": 1.0, "rad": 180 / math.pi}
    phi, az, theta, el = (
        _setting(table, title, key, units) for key in ("phi", "az", "theta", "el")
    )
    return az if math.isnan(phi) else phi, el if math.isnan(theta) else 90 - theta


def _groups(table: cf.Table) -> Iterator[tuple[str, str, np.ndarray]]:
    """Yield each element and component that the rows name, with those rows."""
    none = [""], np.zeros(len(table), int)
    (elements, first), (labels, second) = (
        table.labels(name) if name in table else none for name in ("element", "polarisation")
    )
    codes = first * len(labels) + second
    order = np.argsort(codes, kind="stable")
    for rows in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        label = labels[second[rows[0]]]
        if (component := component_of(label)) is None:
            if len(labels) > 1:
                raise table.error(
                    f"the polarisation is {label!r}. Write theta and phi, or H and V.", int(rows[0])
                )
            component = ""
        yield elements[first[rows[0]]], component, rows


def read_series(
    path: str | os.PathLike[str], frequency_hz: float | None, options: Options
) -> list[Series]:
    """Read a table. The columns of a wide one, each for one angle, are joined."""
    *_, columns, sheet, decimal = options
    read = functools.partial(
        cf.read_table,
        path,
        required=[("azimuth", "elevation")],
        columns=columns,
        sheet=sheet,
        decimal=decimal,
    )
    try:
        table = read(_WANTED)
    except cf.ChanfwError as error:
        try:
            table = read(_PAN_AND_TILT)
        except cf.ChanfwError:
            raise error from None
    if "azimuth" not in table and any(re.match(r"pan\b", name.lower()) for name in table.others):
        table = read(_PAN_AND_TILT)
    table, titles = _at_frequency(path, table, _titles(table), frequency_hz)
    angles = _angles(table, titles, options)
    joined: dict[tuple[str, Quantity], list[tuple[str, tuple[float, float], np.ndarray]]] = {}
    # Marked copies of a trace are further cuts, unless they are of the same cut.
    cuts = {
        (t.quantity, *(s for s in t.settings.items() if s[0] != "trace")) for t in titles.values()
    }
    shared_by_cuts = ("freq", "phi", "theta", "az", "el", *["trace"] * (len(cuts) == len(titles)))
    for name, title in titles.items():
        own = {k: v for k, v in title.settings.items() if k not in shared_by_cuts}
        fixed = _fixed_angles(table, title)
        if angles[0] is None and math.isnan(fixed[0]):
            raise table.error(
                f"there is no azimuth for {name}. Add a column phi; or if the angle runs round "
                'the horizon, give columns=["azimuth", "gain"].'
            )
        key = " ".join(f"{k}={v}" for k, v in own.items()), title.quantity
        joined.setdefault(key, []).append((name, fixed, _values(table, name, title, options)))
    series, shared = [], {}
    for element, component, rows in _groups(table):
        for (settings, quantity), parts in joined.items():
            names, fixed, values = zip(*parts, strict=True)
            if len(set(map(str, fixed))) < len(fixed):
                raise table.error(
                    f"both {names[0]!r} and {names[-1]!r} could be the {quantity.part}. Name all "
                    'columns with columns=[...], and "" for those to skip.'
                )
            if (where := (element, component, str(fixed))) not in shared:
                shared[where] = _directions(table, rows, angles, np.array(fixed))
            series.append(
                Series(
                    f"{element} {settings}",
                    quantity._replace(component=component or quantity.component),
                    np.concatenate([column[rows] for column in values]),
                    shared[where],
                )
            )
    return series


def _directions(
    table: cf.Table, rows: np.ndarray, angles: Sequence[np.ndarray | None], fixed: np.ndarray
) -> Directions:
    azimuth, elevation = (
        np.nan_to_num(own).repeat(len(rows)) if column is None else np.tile(column[rows], len(own))
        for column, own in zip(angles, fixed.T, strict=True)
    )
    return Directions(
        azimuth, elevation, lambda text, row: table.error(text, rows[row % len(rows)])
    )
