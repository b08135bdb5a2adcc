"""DeepMIMO's scenario folders."""

from __future__ import annotations

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

import chanfw as cf
from chanfw_tracers.early_deepmimo import earlier_scenario, is_earlier
from chanfw_tracers.errors import PathLike, reading
from chanfw_tracers.links import Choice, Paths, chosen, elevation, number_in

_POWERS = re.compile(r"power(_t(\d+)_tx(\d+)_r(\d+))\.(npz|mat|npy)")
_KEYS = ("power", "phase", "delay", "aod_az", "aoa_az", "aod_el", "aoa_el")


def _matrix(path: Path, key: str) -> np.ndarray:
    if not path.is_file():
        raise cf.ChanfwError(f"{path} is missing. Unpack the whole scenario.")
    values = cf.read_array(path, None if path.suffix == ".npy" else key)
    if values.ndim != 2 or values.dtype.kind not in "fiu":
        raise cf.ChanfwError(
            f"{path} holds {values.dtype} of shape {values.shape}. Give real numbers of shape "
            "(receivers, paths)."
        )
    return values


def _settings(path: Path) -> tuple[dict[str, float], bool]:
    """Return the link's carrier, and whether the scenario was converted from NVIDIA's AODT."""
    if not path.is_file():
        return {}, False
    text = cf.read_text(path)
    with reading(path, "DeepMIMO's params.json"):
        given = json.loads(text)["rt_params"]
        carrier = cf.fields.carrier().on("rt_params.frequency", given["frequency"])
        tracer = str(given.get("raytracer_name")).lower()
        return {"carrier_hz": carrier}, "omniverse" in tracer or "aodt" in tracer


def _no_scenario(folder: Path, names: list[str]) -> cf.ChanfwError:
    def has_paths(name: str) -> bool:
        own = [each.name for each in (folder / name).iterdir()] if (folder / name).is_dir() else []
        return any(map(_POWERS.fullmatch, own)) or is_earlier(own)

    if scenes := list(filter(has_paths, names)):
        shown = ", ".join(scenes if len(scenes) < 7 else [*scenes[:3], "...", scenes[-1]])
        return cf.ChanfwError(
            f"{folder} holds the scenes {shown}. Give the folder of one, such as "
            f"{folder / scenes[0]}."
        )
    return cf.ChanfwError(
        f"{folder} has no file like power_t001_tx000_r000.npz, BS1_UE_0-99.mat or NAME.1.CIR.mat. "
        "Give the folder of a scenario of DeepMIMO."
    )


def _link(
    rows: np.ndarray, tx: cf.ArrayGeometry, rx: cf.ArrayGeometry, options: Any
) -> cf.Link | None:
    """Return the link of paths whose rows are those of `_KEYS`."""
    power, phase, delay, aod, aoa, zod, zoa = rows[:, ~np.isnan(rows[0])]
    with np.errstate(all="ignore"):  # what is not finite is refused by name
        gains = 10 ** (power / 20) * np.exp(1j * np.radians(phase))
    return Paths(gains, delay, aod, aoa, elevation(zod), elevation(zoa)).link(tx, rx, **options)


@cf.fields.forwards_keywords(cf.Link)
def read_deepmimo(
    path: PathLike,
    tx: cf.ArrayGeometry,
    rx: cf.ArrayGeometry,
    *,
    receiver: Choice = None,
    tx_set: int | None = None,
    transmitter: int | None = None,
    rx_set: int | None = None,
    **options: Any,
) -> Any:
    """Return the link to one `receiver` of a scenario folder, or else a list for several or all.

    `tx_set`, `transmitter` and `rx_set` are the numbers in a name like power_t001_tx000_r002.npz,
    and are needed only where there is a choice. Before version 4, `transmitter` is the number of
    the base station, from 1. Further options go to `link_from_paths`.
    """
    folder = Path(path).expanduser()
    folder = folder.parent if folder.name == "params.json" else folder
    names = sorted(each.name for each in folder.iterdir()) if not folder.is_file() else []
    if not (found := [match for name in names if (match := _POWERS.fullmatch(name))]):
        if not is_earlier(names):
            raise _no_scenario(folder, names)
        with reading(path):
            if tx_set is not None or rx_set is not None:
                raise cf.ChanfwError("before version 4 there are no sets. Give just transmitter.")
            users, paths_of, known = earlier_scenario(folder, names, transmitter)
            return chosen(
                "receiver", receiver, users, lambda n: _link(paths_of(n), tx, rx, known | options)
            )
    choices = {"tx_set": tx_set, "transmitter": transmitter, "rx_set": rx_set}
    for group, (name, given) in enumerate(choices.items(), 2):
        with reading(path):
            number = number_in(name, given, sorted({int(match[group]) for match in found}))
        found = [match for match in found if int(match[group]) == number]
    values = [_matrix(folder / f"{key}{found[-1][1]}.{found[-1][5]}", key) for key in _KEYS]
    known, from_aodt = _settings(folder / "params.json")

    def link(number: int) -> cf.Link | None:
        rows = np.array([each[number] for each in values], float)
        if from_aodt:  # it has elevations, and arrivals as the way in which they travel
            rows[4:] = rows[4] % 360 - 180, 90 - rows[5], 90 + rows[6]
        return _link(rows, tx, rx, known | options)

    with reading(path):
        for key, each in zip(_KEYS, values, strict=True):
            if each.shape != values[0].shape:
                raise cf.ChanfwError(
                    f"{key} has shape {each.shape}, but power has {values[0].shape}. Unpack the "
                    "scenario again."
                )
        return chosen("receiver", receiver, range(len(values[0])), link)
