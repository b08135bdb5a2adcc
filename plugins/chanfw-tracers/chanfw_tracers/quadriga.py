"""The HDF5 channel files of quadriga-lib."""

from __future__ import annotations

import contextlib
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

import chanfw as cf
from chanfw_tracers.errors import PathLike, check_size, reading
from chanfw_tracers.links import Choice, Paths, chosen, elevation, number_in
from chanfw_tracers.matrices import fading_of, without_arrays

_MISFIT = 0.01  # of the power


def _stored(group: Any, name: str) -> Any:
    """Return a member, unless it is missing or leads out of the file."""
    import h5py

    if not isinstance(group.get(name, getlink=True), h5py.HardLink):
        raise cf.ChanfwError(f"{group.name} has no {name}. Give a file that holds it.")
    return group[name]


def _numbers(group: Any, name: str) -> np.ndarray:
    data = _stored(group, name)
    check_size(data.name, data.size)
    if data.dtype.kind not in "fiu" or data.external or data.is_virtual:
        raise cf.ChanfwError(f"{data.name} is not an array of numbers. Save the file again.")
    return np.asarray(cf.fields.array(None, empty=True).on(data.name, data[()]))


@contextlib.contextmanager
def _channels(path: PathLike) -> Iterator[dict[int, Any]]:
    """Give the group of each slot that is in use."""
    import h5py

    with reading(path, "quadriga-lib's HDF5"), h5py.File(Path(path).expanduser(), "r") as file:
        order = _numbers(file, "Order").ravel()
        yield {int(i): _stored(file, f"channel_{order[i]:.0f}") for i in np.flatnonzero(order)}


def _snapshot(channel: Any, snapshot: int | None) -> Any:
    """Return the group of a snapshot. A channel that has just one holds its data itself."""
    numbers = sorted(int(name[5:]) for name in channel if re.fullmatch(r"Snap_\d+", name))
    number = number_in("snapshot", snapshot, numbers or [0])
    return _stored(channel, f"Snap_{number}") if numbers else channel


def _taps(group: Any) -> tuple[np.ndarray, np.ndarray]:
    """Return coefficients and delays as (paths, rx, tx). No delay is left below zero."""
    real, imaginary, delays = (_numbers(group, name) for name in ("coeff_re", "coeff_im", "delay"))
    values = (real + 1j * imaginary.reshape(real.shape)).swapaxes(1, 2)
    delays = np.broadcast_to(delays.swapaxes(1, 2), values.shape)
    return values, delays - delays.min(initial=0)


def _traced(group: Any, carrier_hz: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Return the gains and delays of paths that no antenna has been applied to."""
    powers = cf.fields.array(1, low=0).on("path_gain", _numbers(group, "path_gain").ravel())
    delays = _numbers(group, "path_length").reshape(powers.shape) / cf.SPEED_OF_LIGHT
    matrices = np.tile(np.diag([1.0 + 0j, -1]), (len(powers), 1, 1))
    if "path_polarization" in group:
        pairs = _numbers(group, "path_polarization").reshape(len(powers), 2, 2, 2)
        matrices = (pairs @ [1, 1j]).swapaxes(1, 2)
    gains = np.sqrt(powers)[:, None, None] * matrices
    if not carrier_hz:  # so their phases are not known
        return np.linalg.norm(gains, axis=(1, 2)) / np.sqrt(2), delays
    gains *= np.exp(-2j * np.pi * carrier_hz * delays)[:, None, None]
    plain = np.array_equal(gains, gains[:, :1, :1] * np.diag([1, -1]))
    return gains[:, 0, 0] if plain else gains, delays


@cf.fields.forwards_keywords(cf.Link)
def read_quadriga(
    path: PathLike,
    tx: cf.ArrayGeometry,
    rx: cf.ArrayGeometry,
    *,
    channel: Choice = None,
    snapshot: int | None = None,
    **options: Any,
) -> Any:
    """Return the link of one `channel` of a file, or else a list for several or all.

    Channels are numbered by their slot from 0, with the first of the layout's axes running
    fastest. The file needs `path_angles`. If it was made for one antenna at each end, give any
    arrays; otherwise give those that it was made for. Further options go to `link_from_paths`.
    """

    def link(number: int) -> cf.Link | None:
        group = _snapshot(channels[number], snapshot)
        if not {"coeff_re", "path_gain"} & set(group):
            return None
        if "path_angles" not in group:
            raise cf.ChanfwError(
                "there are no path_angles, which a link needs. Use quadriga_fading, which keeps "
                "the channel as it is."
            )
        aod, eod, aoa, eoa = np.degrees(_numbers(group, "path_angles").reshape(4, -1))
        angles = aod, aoa, elevation(90 - eod), elevation(90 - eoa)
        carrier = np.ravel(channels[number].attrs.get("CenterFrequency", []))
        known = {"carrier_hz": carrier[0]} if len(set(carrier)) == 1 and carrier[0] else {}
        if "coeff_re" not in group:
            paths = Paths(*_traced(group, (known | options).get("carrier_hz")), *angles)
            return paths.link(tx, rx, **known | options)
        values, delays = _taps(group)
        paths = Paths(values[:, 0, 0], delays.mean(axis=(1, 2)), *angles)
        if values.shape[1:] != (1, 1):
            paths = _for_arrays(values, paths, tx, rx)
        return paths.link(tx, rx, **known | options)

    with _channels(path) as channels:
        return chosen("channel", channel, channels, link)


def _for_arrays(
    values: np.ndarray, paths: Paths, tx: cf.ArrayGeometry, rx: cf.ArrayGeometry
) -> Paths:
    if values.shape[1:] != (len(rx), len(tx)):
        raise cf.ChanfwError(
            f"it was made for {values.shape[1]} rx x {values.shape[2]} tx antennas, not "
            f"{len(rx)} x {len(tx)}. Give those arrays, and replace them in the link afterwards."
        )
    fitted, missed = without_arrays(values, paths, tx, rx)
    if missed > _MISFIT:
        warnings.warn(
            f"Plane waves on these arrays miss {missed:.0%} of the file's power. Give the arrays "
            "that it was made for, with their orientation, or use quadriga_fading.",
            cf.ChanfwWarning,
            stacklevel=6,
        )
    return fitted


@cf.fields.checked_keywords
def quadriga_fading(
    path: PathLike, *, channel: int | None = None, snapshot: int | None = None
) -> cf.Fading:
    """Return one snapshot as it is, with each antenna pair's own delays. It needs no angles."""
    with _channels(path) as channels:
        group = _snapshot(channels[number_in("channel", channel, channels)], snapshot)
        return fading_of(*_taps(group), np.zeros(1))
