"""DeepMIMO's scenario folders from before version 4."""

import functools
import re
import warnings
from collections.abc import Callable, Collection, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

import chanfw as cf
from chanfw_tracers.errors import reading
from chanfw_tracers.links import number_in

_CELLS = re.compile(r"BS(\d+)_UE_(\d+)-(\d+)\.mat")  # version 3, up to but not the last user
_FLAT = re.compile(r".+\.(\d+)\.CIR\.mat")  # versions 1 and 2
# A user's power in dB, phase, delay, azimuths of departure and arrival, and their zenith angles.
PathsOf = Callable[[int], np.ndarray]


def is_earlier(names: Sequence[str]) -> bool:
    """Tell whether these are the files of such a folder."""
    return any(_CELLS.fullmatch(name) or _FLAT.fullmatch(name) for name in names)


def _cells(path: Path) -> Any:
    cf.read_array(path, "rx_locs")  # it checks the sizes in the file, which SciPy trusts
    with reading(path.name, "a file of DeepMIMO 3"):
        content = scipy.io.loadmat(path)
        if "channels" not in content and "channels_VV" in content:
            message = f"{path} has four pairs of polarisations, of which VV alone is read."
            warnings.warn(message, cf.ChanfwWarning, stacklevel=2)
        return content["channels" if "channels" in content else "channels_VV"].ravel()


def _of_cells(folder: Path, files: list[re.Match[str]]) -> tuple[Collection[int], PathsOf]:
    spans = {range(int(match[2]), int(match[3])): folder / match[0] for match in files}
    cells = functools.lru_cache(maxsize=1)(_cells)

    def paths_of(user: int) -> np.ndarray:
        span = next(own for own in spans if user in own)
        own = cells(spans[span])
        with reading(spans[span].name, "a file of DeepMIMO 3"):
            rows = np.array(own[user - span.start].ravel()[0][0], float)
            return rows[[2, 0, 1, 5, 3, 6, 4]] if rows.size else np.empty((7, 0))

    first, stop = min(own.start for own in spans), max(own.stop for own in spans)
    if sum(map(len, spans)) != stop - first:
        raise cf.ChanfwError(f"the files of users {first} to {stop} have gaps. Unpack them all.")
    return range(first, stop), paths_of


def _of_flat(path: Path) -> tuple[Collection[int], PathsOf]:
    """Read runs of numbers: the users' count; then each one's number, paths, and four a path."""
    names = (path.name.replace(".CIR.", f".{kind}.") for kind in ("CIR", "DoD", "DoA"))
    files = [path.with_name(name) for name in names]
    for missing in (own for own in files if not own.is_file()):
        raise cf.ChanfwError(f"{missing.name} is missing. Unpack the whole scenario.")
    cir, dod, doa = (cf.read_array(own).astype(float).ravel() for own in files)
    spans, place = [], 1
    with reading(path.name, "a file of DeepMIMO 2"):
        while place < len(dod):
            count = cf.fields.integer(0).on("A user's number of paths", dod[place + 1])
            spans.append(slice(place + 2, place := place + 2 + 4 * count))
    if not place == len(cir) == len(dod) == len(doa):
        raise cf.ChanfwError(f"{path.name} and its angles differ in length. Unpack them again.")

    def paths_of(user: int) -> np.ndarray:
        own = np.vstack([each[spans[user]].reshape(-1, 4).T for each in (cir, dod, doa)])
        return np.asarray(own[[3, 1, 2, 5, 9, 6, 10]])

    return range(len(spans)), paths_of


def earlier_scenario(
    folder: Path, names: Sequence[str], transmitter: int | None
) -> tuple[Collection[int], PathsOf, dict[str, float]]:
    """Return a station's users, what gives each one's paths, and the options of their links."""
    found = [match for name in names if (match := _CELLS.fullmatch(name))]
    found = found or [match for name in names if (match := _FLAT.fullmatch(name))]
    station = number_in("transmitter", transmitter, sorted({int(match[1]) for match in found}))
    files = [match for match in found if int(match[1]) == station]
    if not (settings := [folder / name for name in names if name.endswith("params.mat")]):
        raise cf.ChanfwError("params.mat is missing, with the power that was sent. Unpack it too.")
    carrier, sent = (
        check.on(name, cf.read_array(settings[0], name).squeeze())
        for name, check in (
            ("carrier_freq", cf.fields.carrier()),
            ("transmit_power", cf.fields.real()),
        )
    )
    cells = files[0].re is _CELLS
    users, paths_of = _of_cells(folder, files) if cells else _of_flat(folder / files[0][0])
    return users, lambda user: paths_of(user) - sent * np.eye(7, 1), {"carrier_hz": carrier}
