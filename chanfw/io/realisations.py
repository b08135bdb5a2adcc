"""Realisations for other tools."""

from typing import Any, BinaryIO

import numpy as np
from numpy.typing import ArrayLike

from chanfw import fields
from chanfw.base import Array, require
from chanfw.fading.fading import Fading
from chanfw.io.access import PathLike, atomic, check_writable
from chanfw.io.matfile import write_mat


def _write_hdf5(
    file: BinaryIO, channels: Array, axes: list[str], scales: dict[str, tuple[str, Array]]
) -> None:
    with require("h5py", "data").File(file, "w") as root:
        dataset = root.create_dataset("H", data=channels)
        dataset.attrs["axes"] = ",".join(axes)
        for dimension, axis in zip(dataset.dims, axes, strict=True):
            dimension.label = axis
            if axis in scales:
                name, values = scales[axis]
                root.create_dataset(name, data=values).make_scale(name)
                dimension.attach_scale(root[name])


def export_fading(
    fading: Fading, path: PathLike, times_s: ArrayLike, frequencies_hz: ArrayLike | None = None
) -> None:
    """Write a realisation's taps, or its frequency response, to .npz, .mat, .h5 or .hdf5.

    The file holds `H`; `axes`, such as "time,tap,rx,tx"; `times_s`; and `delays_s` or
    `frequencies_hz`. In HDF5 the axes are labelled dimensions of `H`. For Octave and MATLAB write
    .mat: Octave loads the complex numbers of this HDF5 layout as zeros, with no error.
    """
    fields.instance(Fading).on("fading", fading)
    endings = fields.choice(".npz", ".mat", ".h5", ".hdf5")
    ending = endings.on(f"The ending of {path}", check_writable(path).suffix)
    scales = {"time": ("times_s", fields.array(1).on("times_s", times_s))}
    if frequencies_hz is None:
        channels, scales["tap"] = fading.at(times_s), ("delays_s", fading.delays_s)
    else:
        channels = fading.frequency_response(times_s, frequencies_hz)
        scales["frequency"] = "frequencies_hz", fields.array(1).on("frequencies_hz", frequencies_hz)
    axes = [*("link", "batch")[2 - len(fading.batch_shape) :], *scales, "rx", "tx"]
    content: dict[str, Any] = {"H": channels, "axes": ",".join(axes), **dict(scales.values())}
    if ending == ".mat":
        write_mat(path, content)
        return
    with atomic(path) as file:
        if ending == ".npz":
            np.savez(file, **content)
        else:
            _write_hdf5(file, channels, axes, scales)
