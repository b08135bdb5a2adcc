"""Realisations for other tools."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from chanfw import fields
from chanfw.base import Array, ChanfwError, require
from chanfw.base.progress import progress_bar
from chanfw.fading.fading import Fading
from chanfw.io.access import PathLike, atomic, check_writable
from chanfw.io.matfile import write_mat
from chanfw.numerics.backend import blocks
from chanfw.places.moving import MovingChannel

_BLOCK = 2**23  # entries of H that are held at once


def _write_hdf5(
    root: Any,
    arrays_at: Callable[[Array], dict[str, Array]],
    axes: list[str],
    scales: dict[str, tuple[str, Array]],
    progress: bool | None,
) -> None:
    """Write block after block of times. Each time is a chunk, unless that would be tiny."""
    times, lead = scales["time"][1], axes.index("time")
    for name, one in (first := arrays_at(times[:1])).items():
        shape, chunk = list(one.shape), list(one.shape)
        shape[lead], chunk[lead] = len(times), min(len(times), math.ceil(2**14 / one.nbytes))
        root.create_dataset(
            name, shape, one.dtype, chunks=tuple(chunk) if one.nbytes < 2**30 else None
        )
    with progress_bar(" times", len(times), progress) as done:
        for part in blocks(len(times), min(2**16, _BLOCK // first["H"].size)):
            for name, own in arrays_at(times[part]).items():
                root[name][(slice(None),) * lead + (part,)] = own
            done(part.stop - part.start)
    root["H"].attrs["axes"] = ",".join(axes)
    for dimension, axis in zip(root["H"].dims, axes, strict=True):
        dimension.label = axis
        if axis in scales:
            name, values = scales[axis]
            root.create_dataset(name, data=values).make_scale(name)
            dimension.attach_scale(root[name])


def export_fading(
    fading: Fading | MovingChannel,
    path: PathLike,
    times_s: ArrayLike,
    frequencies_hz: ArrayLike | None = None,
    *,
    progress: bool | None = None,
) -> None:
    """Write a realisation's taps, or its frequency response, to .npz, .mat, .h5 or .hdf5.

    The file holds `H`; `axes`, such as "time,tap,rx,tx"; `times_s`; and `delays_s` or
    `frequencies_hz`. A `MovingChannel` adds `stations_m` and `users_m`, its places at each time.

    HDF5 is written in chunks, so it may be larger than the memory, and `progress` shows a bar. Its
    axes are labelled dimensions of `H`. For Octave and MATLAB write .mat: Octave loads the complex
    numbers of this HDF5 layout as zeros, with no error.
    """
    endings = fields.choice(".npz", ".mat", ".h5", ".hdf5")
    ending = endings.on(f"The ending of {path}", check_writable(path).suffix)
    fields.instance(bool, optional=True).on("progress", progress)
    scales = {"time": ("times_s", fields.array(1).on("times_s", times_s))}
    if frequencies_hz is not None:
        scales["frequency"] = "frequencies_hz", fields.array(1).on("frequencies_hz", frequencies_hz)
    if not isinstance(fading, MovingChannel):
        fields.instance(Fading).on("fading", fading)
        scales |= {"tap": ("delays_s", fading.delays_s)} if frequencies_hz is None else {}
    elif frequencies_hz is None:
        raise ChanfwError("A MovingChannel has no fixed taps to write. Give frequencies_hz.")
    else:
        fading.layout.checked_times("times_s", scales["time"][1])

    def arrays_at(times: Array) -> dict[str, Array]:
        if isinstance(fading, Fading) and frequencies_hz is None:
            return {"H": fading.at(times)}
        found = {"H": fading.frequency_response(times, scales["frequency"][1])}
        if isinstance(fading, MovingChannel):
            found["stations_m"], found["users_m"] = fading.positions_m(times)
        return found

    axes = [*("link", "batch")[2 - len(fading.batch_shape) :], *scales, "rx", "tx"]
    if ending in (".h5", ".hdf5"):
        with atomic(path) as file, require("h5py", "data").File(file, "w") as root:
            _write_hdf5(root, arrays_at, axes, scales, progress)
        return
    content: dict[str, Any] = {"axes": ",".join(axes), **dict(scales.values())}
    content = arrays_at(scales["time"][1]) | content
    if ending == ".mat":
        write_mat(path, content)
    else:
        with atomic(path) as file:
            np.savez(file, **content)
