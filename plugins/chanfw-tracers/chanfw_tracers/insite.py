"""Wireless InSite's .p2m files."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

import chanfw as cf
from chanfw_tracers.errors import PathLike, reading
from chanfw_tracers.links import Choice, Paths, chosen, elevation
from chanfw_tracers.p2m import COLUMNS, Receivers, read_p2m

_NAME = re.compile(rf"(?i)(.*\.|)({'|'.join(COLUMNS)})((?:\.t[\d_]+\.r\d+)?\.p2m)")


def _completed(path: Path) -> Receivers:
    """Read a file, and take what it lacks from those of other kinds beside it."""
    if not (name := _NAME.fullmatch(path.name)):
        raise cf.ChanfwError(
            f"{path} is not named like NAME.paths.t001_01.r002.p2m. Give a file of paths, doa, "
            "dod or cir under the name that InSite gave it."
        )
    found = read_p2m(path, name[2].lower())
    for kind, columns in COLUMNS.items():
        other = path.with_name(f"{name[1]}{kind}{name[3]}")
        known = {"interactions"}.union(*found.values())
        if other == path or known.issuperset(columns) or not other.is_file():
            continue
        more = read_p2m(other, kind)
        for number in sorted(found.keys() | more.keys()):
            ours, theirs = (
                each.get(number, {}).get("power", np.zeros(0)) for each in (found, more)
            )
            if ours.shape != theirs.shape or (abs(ours - theirs) > 0.1).any():
                raise cf.ChanfwError(
                    f"{path} and {other.name} differ in the paths of receiver {number}. Keep only "
                    "the files of one run in a folder."
                )
        found = {number: more.get(number, {}) | own for number, own in found.items()}
    return found


@cf.fields.forwards_keywords(cf.Link)
def read_insite(
    path: PathLike,
    tx: cf.ArrayGeometry,
    rx: cf.ArrayGeometry,
    *,
    receiver: Choice = None,
    tx_power_dbm: float = 0.0,
    **options: Any,
) -> Any:
    """Return the link to one `receiver` of a .p2m file, or else a list for several or all.

    Receivers have the file's numbers, from 1. Give a `paths` file, or one of `doa`, `dod` and
    `cir`: the others are found beside it. Gains are the received powers over `tx_power_dbm`.
    Further options go to `link_from_paths`.
    """
    sent = cf.fields.real(-200, 200).on("tx_power_dbm", tx_power_dbm)
    found = _completed(Path(path).expanduser())

    if any(own and "toa" not in own for own in found.values()):
        warnings.warn(
            f"{path} has no delays, so every path gets the delay 0. Put the run's paths or cir "
            "file beside it.",
            cf.ChanfwWarning,
            stacklevel=3,
        )

    def link(number: int) -> cf.Link | None:
        if not (own := found[number]):
            return None
        powers = cf.fields.sequence(cf.fields.real(high=300)).on("power", own["power"].tolist())
        gains = 10 ** ((np.array(powers) - sent) / 20)
        if "phase" in own:
            gains = gains * np.exp(1j * np.radians(own["phase"]))
        ups = (elevation(own[key]) if key in own else None for key in ("zod", "zoa"))
        paths = Paths(gains, own.get("toa"), own.get("aod"), own.get("aoa"), *ups)
        return paths.link(tx, rx, **options)

    with reading(path):
        return chosen("receiver", receiver, found, link)
