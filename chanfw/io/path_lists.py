"""Links from the path lists of ray tracers and channel sounders."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from chanfw import fields
from chanfw.arrays.base import ArrayGeometry
from chanfw.base import ChanfwError, located
from chanfw.base.values import check_keywords
from chanfw.io.access import PathLike, as_path
from chanfw.io.nist import is_json, nist_records
from chanfw.io.path_tables import Record, Units, table_records
from chanfw.link.cell import NumberedLinks
from chanfw.link.link import Link
from chanfw.link.traced import traced_links

_TABLE_OPTIONS = (
    "angle_unit",
    "power_unit",
    "delay_unit",
    "vertical",
    "columns",
    "sheet",
    "decimal",
)


def _records(path: PathLike, options: dict[str, Any]) -> list[Record]:
    """Read a file, and take the options for that out of those given."""
    given = [options.pop(name, None) for name in _TABLE_OPTIONS]
    if as_path(path).suffix.lower() == ".p2m":
        raise ChanfwError(
            f"{path} is a file of Wireless InSite. Read it with chanfw_tracers.read_insite, or "
            'type = "insite-file" in a scenario file.'
        )
    if not is_json(path):
        return list(table_records(path, Units(*given[:4]), *given[4:]))
    if records := list(nist_records(path, given[3], options.get("carrier_hz"))):
        return records
    raise ChanfwError(f"{path} has no links. Check the file name.")


def _link(
    record: Record,
    tx: ArrayGeometry,
    rx: ArrayGeometry,
    *,
    line_of_sight: bool = False,
    absolute: bool = False,
    step: int | None = None,
    **options: Any,
) -> Link | None:
    if step is None and len(record.steps) > 1:
        raise ChanfwError(
            f"there are {len(record.steps)} time steps. Choose one with step=, from 0."
        )
    found = record.steps[int(fields.integer(0, len(record.steps) - 1).on("step", step or 0))]()
    if found is None or not found[0].power.any():
        return None
    paths, level_db = found
    level = level_db if fields.instance(bool).on("absolute", absolute) else None
    (link,) = traced_links(tx, rx, paths, np.array([len(paths)]), level, line_of_sight, options)
    return link


def read_paths(
    path: PathLike,
    tx: ArrayGeometry,
    rx: ArrayGeometry,
    *,
    line_of_sight: bool = False,
    absolute: bool = False,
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

    A table has a power, loss, amplitude, or real and imag, and any of phase, delay, aoa, aod, zoa
    or eoa, and zod or eod. `FixedPaths` keeps the phases; other models let each path fade, but
    with `line_of_sight` not the earliest. Powers are relative, unless `absolute` makes their sum
    the link's `gain_db`. `record` and `step`, from 0, choose among links and time steps. Further
    options go to `Link`. Give `carrier_hz` for a Q-D file, whose phases lack that of the delay.
    """
    check_keywords(read_paths, options, Link)
    given = angle_unit, power_unit, delay_unit, vertical, columns, sheet, decimal
    options |= dict(zip(_TABLE_OPTIONS, given, strict=True))
    records = _records(path, options)
    with located(path):
        if record is None and len(records) > 1:
            shown = ", ".join(f"record={i} ({each.name})" for i, each in enumerate(records[:6]))
            raise ChanfwError(
                f"there are {len(records):,} links. Use read_links, or choose one: {shown}."
            )
        chosen = records[fields.integer(0, len(records) - 1).on("record", record or 0)]
        link = _link(
            chosen, tx, rx, line_of_sight=line_of_sight, absolute=absolute, step=step, **options
        )
        if link is None:
            raise ChanfwError(
                f"{chosen.name or 'it'} has no path with power. Choose another record or step."
            )
        return link


def read_links(
    path: PathLike, tx: ArrayGeometry, rx: ArrayGeometry, **options: Any
) -> NumberedLinks:
    """Read all links of a path list that have a path, numbered by `record`. See `read_paths`.

    They keep their `absolute` powers, so that they can be compared.
    """
    check_keywords(read_paths, options, Link)
    if "record" in options:
        raise ChanfwError("read_links reads every record. Leave record out, or use read_paths.")
    records = _records(path, options)
    with located(path):
        links = (_link(record, tx, rx, **{"absolute": True} | options) for record in records)
        return NumberedLinks(enumerate(links))
