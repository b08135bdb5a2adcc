"""DeepMIMO's scenario folders, of version 4."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

import chanfw as cf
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


def _carrier(path: Path) -> dict[str, float]:
    if not path.is_file():
        return {}
    text = cf.read_text(path)
    with reading(path, "DeepMIMO's params.json"):
        given = json.loads(text)["rt_params"]["frequency"]
        return {"carrier_hz": cf.fields.carrier().on("rt_params.frequency", given)}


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
    and are needed only where there is a choice. Further options go to `link_from_paths`.
    """
    folder = Path(path).expanduser()
    folder = folder.parent if folder.name == "params.json" else folder
    names = sorted(each.name for each in folder.iterdir()) if not folder.is_file() else []
    if not (found := [match for name in names if (match := _POWERS.fullmatch(name))]):
        raise cf.ChanfwError(
            f"{path} has no file like power_t001_tx000_r000.npz. Give the folder of a scenario "
            "of DeepMIMO 4."
        )
    choices = {"tx_set": tx_set, "transmitter": transmitter, "rx_set": rx_set}
    for group, (name, given) in enumerate(choices.items(), 2):
        with reading(path):
            number = number_in(name, given, sorted({int(match[group]) for match in found}))
        found = [match for match in found if int(match[group]) == number]
    values = [_matrix(folder / f"{key}{found[-1][1]}.{found[-1][5]}", key) for key in _KEYS]
    options = _carrier(folder / "params.json") | options

    def link(number: int) -> cf.Link | None:
        rows = np.array([each[number] for each in values], float)
        power, phase, delay, aod, aoa, zod, zoa = rows[:, ~np.isnan(rows[0])]
        with np.errstate(all="ignore"):  # what is not finite is refused by name
            gains = 10 ** (power / 20) * np.exp(1j * np.radians(phase))
        return Paths(gains, delay, aod, aoa, elevation(zod), elevation(zoa)).link(tx, rx, **options)

    with reading(path):
        for key, each in zip(_KEYS, values, strict=True):
            if each.shape != values[0].shape:
                raise cf.ChanfwError(
                    f"{key} has shape {each.shape}, but power has {values[0].shape}. Unpack the "
                    "scenario again."
                )
        return chosen("receiver", receiver, range(len(values[0])), link)
