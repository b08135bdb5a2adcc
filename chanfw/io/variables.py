"""The numeric variables of .mat, .npy, .npz, HDF5 and Octave's files."""

import functools
import io
import math
import os
import re
import zipfile
from collections.abc import Callable
from typing import IO, Any

import numpy as np

from chanfw.base import ChanfwError, limits
from chanfw.io.hdf5 import in_hdf5
from chanfw.io.matfile import read_mat
from chanfw.io.nested_variables import (
    TOO_MANY,
    Variable,
    Variables,
    in_memory,
    is_numeric,
    numeric,
    prefixed,
    with_pairs_joined,
)
from chanfw.io.octave import read_octave

_HDF5 = b"\x89HDF\r\n\x1a\n"

_PCAP = (b"\xd4\xc3\xb2\xa1", b"\xa1\xb2\xc3\xd4", b"\n\r\r\n")
_LOGS = (".dat", ".pcap", ".pcapng", ".csi")  # an Intel 5300 log also has 0xBB as its third byte


def _with_axes(found: Variables, axes: Any) -> Variables:
    """Give the variables the names of their axes, which `export_fading` stores beside them."""
    text = np.asarray(axes).ravel()
    if text.dtype.kind != "U" or len(text) != 1:
        return found
    return {name: variable._replace(axes=str(text[0])) for name, variable in found.items()}


def _of_values(values: dict[str, Any]) -> Variables:
    named = (prefixed(name, in_memory(value)) for name, value in values.items())
    return _with_axes({k: v for found in named for k, v in found.items()}, values.get("axes"))


def _whole(file: IO[bytes]) -> bytes:
    limits.check_memory("The file", (os.fstat(file.fileno()).st_size,), 1, "Save it in parts")
    file.seek(0)
    return file.read()


def _npy(open_file: Callable[[], IO[bytes]], size: int) -> Variable:
    file, form = open_file(), np.lib.format
    first = form.read_magic(file) == (1, 0)
    header = io.BytesIO(file.read(2**17))  # whatever length it declares
    shape, _, dtype = (form.read_array_header_1_0 if first else form.read_array_header_2_0)(header)
    if math.prod(shape) * dtype.itemsize > size and not dtype.hasobject:
        return Variable(shape, None, TOO_MANY)

    def load() -> Any:
        return form.read_array(open_file(), allow_pickle=False)

    if is_numeric(dtype):
        return numeric(shape, dtype, load)
    problem = f"it holds {dtype} values, and nothing is unpickled. Save an array of numbers"
    text = str(load()) if dtype.kind == "U" and shape == () and dtype.itemsize < 1000 else ""
    return Variable(shape, None, problem, axes=text)


def _npz(file: IO[bytes]) -> Variables:
    archive = zipfile.ZipFile(file)
    found = {
        part.filename[:-4]: _npy(functools.partial(archive.open, part), part.file_size)
        for part in archive.infolist()
        if part.filename.endswith(".npy")
    }
    return _with_axes(found, found["axes"].axes) if "axes" in found else found


def _stored(file: IO[bytes]) -> Variables:
    def rewound() -> IO[bytes]:
        file.seek(0)
        return file

    start = file.read(520)
    if start.startswith(b"\x93NUMPY"):
        return {"array": _npy(rewound, os.fstat(file.fileno()).st_size)}
    if start.startswith(b"PK"):
        return _npz(rewound())
    if _HDF5 in (start[:8], start[512:]) or start.startswith(b"MATLAB 7.3"):
        return in_hdf5(rewound(), start.startswith(b"MATLAB"))
    if re.match(rb"(\xef\xbb\xbf)?\s*[#%] (Created by Octave|name:)", start):
        text = _whole(file).decode("utf-8-sig", "replace")
        return _of_values(read_octave(text.replace("\r\n", "\n")))
    if start[126:128] in (b"IM", b"MI"):
        return _of_values(read_mat(_whole(file)))
    if (
        start[2:3] == b"\xbb"
        or start[:4] in _PCAP
        or str(getattr(file, "name", "")).lower().endswith(_LOGS)
    ):
        raise ChanfwError(
            "this looks like a raw log of Wi-Fi CSI. Parse it with csiread, and give the array to "
            'clean_capture: see "Wi-Fi captures" on the manual\'s page of measurements.'
        )
    raise ChanfwError(
        "this is not a whole .mat (v5 to v7.3), .npy, .npz or HDF5 file, nor Octave's text. Check "
        "the file name, or save it in one of these formats; in Octave and MATLAB, with save -v7."
    )


def variables(file: IO[bytes]) -> Variables:
    """List an open file's variables. Its kind is told by its first bytes, not by its name."""
    return with_pairs_joined(_stored(file))
