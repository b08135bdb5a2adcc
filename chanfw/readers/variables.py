"""The numeric variables of .mat, .npy, .npz and HDF5 files."""

import functools
import math
import os
import zipfile
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any, NamedTuple

import numpy as np

from chanfw import limits
from chanfw.errors import ChanfwError, require
from chanfw.files.matfile import read_mat
from chanfw.values import Array

_HDF5 = b"\x89HDF\r\n\x1a\n"
_PAIRS = (("real", "imag"), ("r", "i"), ("re", "im"))
_DEEPEST = 8  # levels of cells and structs


class Variable(NamedTuple):
    """An array's shape, and how to load it. Without `load`, `problem` says why it cannot be."""

    shape: tuple[int, ...]
    load: Callable[[], Array] | None
    problem: str = ""


Variables = dict[str, Variable]


def _is_numeric(dtype: np.dtype[Any]) -> bool:
    return dtype.kind in "iufc" or dtype.names in _PAIRS


def _numbers(values: Array) -> Array:
    names = values.dtype.names
    return values if names is None else values[names[0]] + 1j * values[names[1]]


def _stacked(items: Sequence[Variables], shape: tuple[int, ...]) -> Variables:
    """Join the variables of a cell or struct array's items, with its own axes in front."""
    lead = tuple(length for length in shape if length != 1)
    joined = {}
    for name in dict.fromkeys(name for item in items for name in item):
        parts = [item.get(name, Variable((0,), None)) for item in items]
        shapes = list(dict.fromkeys(part.shape for part in parts if 0 not in part.shape))
        if len(shapes) > 1:
            problem = (
                f"its cells have the shapes {shapes[0]} and {shapes[1]}. Save cells of one shape"
            )
            joined[name] = Variable(lead, None, problem)
        elif shapes:
            problem = next((part.problem for part in parts if part.problem), "")
            load = functools.partial(_stack, parts, shapes[0], lead)
            joined[name] = Variable(lead + shapes[0], None if problem else load, problem)
    return joined


def _stack(parts: Sequence[Variable], shape: tuple[int, ...], lead: tuple[int, ...]) -> Array:
    filled = [p.load() if p.load and p.shape == shape else np.full(shape, np.nan) for p in parts]
    return np.stack(filled).reshape(lead + shape)


def _prefixed(prefix: str, found: Variables) -> Variables:
    return {prefix + name: variable for name, variable in found.items()}


def _in_mat(value: Any, depth: int = 0) -> Variables:
    """Return a MATLAB value's arrays by what follows its name: "" or ".field"."""
    if not isinstance(value, np.ndarray) or depth > _DEEPEST:
        return {}
    if value.dtype.names:
        items = [
            {
                k: v
                for n in value.dtype.names
                for k, v in _prefixed(f".{n}", _in_mat(item[n], depth + 1)).items()
            }
            for item in value.flat
        ]
        return _stacked(items, value.shape)
    if value.dtype.hasobject:
        return _stacked([_in_mat(item, depth + 1) for item in value.flat], value.shape)
    return {"": Variable(value.shape, lambda: value)} if _is_numeric(value.dtype) else {}


def _mat(file: IO[bytes]) -> Variables:
    limits.check_memory("The file", (os.fstat(file.fileno()).st_size,), 1, "Save it in parts")
    named = (_prefixed(name, _in_mat(value)) for name, value in read_mat(file.read()).items())
    return {name: variable for found in named for name, variable in found.items()}


def _in_hdf5(node: Any, matlab: bool, seen: set[Any], depth: int = 0) -> Variables:
    h5py = require("h5py", "data")
    if depth > _DEEPEST or (node.id in seen and not isinstance(node, h5py.Dataset)):
        return {}
    if isinstance(node, h5py.Group):
        seen.add(node.id)
        found: Variables = {}
        for name in node:  # links to other files are never followed
            if not name.startswith("#") and isinstance(node.get(name, getlink=True), h5py.HardLink):
                mark = "" if depth == 0 else "." if matlab else "/"
                found |= _prefixed(mark + name, _in_hdf5(node[name], matlab, seen, depth + 1))
        return found
    if not isinstance(node, h5py.Dataset) or node.shape is None or "MATLAB_empty" in node.attrs:
        return {}
    shape = node.shape[::-1] if matlab else node.shape
    if node.external or node.is_virtual:
        return {"": Variable(shape, None, "its numbers are in other files. Save them in this one")}
    if (
        math.prod(shape) > 2000 * node.id.get_storage_size() + 2**16
    ):  # zlib packs 1,032 to 1 at best
        return {
            "": Variable(shape, None, "the file does not hold that many numbers. Save it again")
        }
    if matlab and h5py.check_dtype(ref=node.dtype):
        if node.id in seen:
            return {}
        seen.add(node.id)
        cells = [_in_hdf5(node.file[ref], True, seen, depth + 1) for ref in node[()].T.flat]
        return _stacked(cells, shape)
    if not _is_numeric(node.dtype) or node.attrs.get("MATLAB_class") == b"char":
        return {}
    return {"": Variable(shape, lambda: _numbers(node[()].T if matlab else node[()]))}


def _npy(open_file: Callable[[], IO[bytes]], size: int) -> Variable:
    file, form = open_file(), np.lib.format
    read = (
        form.read_array_header_1_0
        if form.read_magic(file) == (1, 0)
        else form.read_array_header_2_0
    )
    shape, _, dtype = read(file)
    if not _is_numeric(dtype):
        return Variable(
            shape,
            None,
            f"it holds {dtype} values, and nothing is unpickled. Save an array of numbers",
        )
    if math.prod(shape) * dtype.itemsize > size:
        return Variable(shape, None, "the file does not hold that many numbers. Save it again")
    return Variable(shape, lambda: _numbers(form.read_array(open_file(), allow_pickle=False)))


def _npz(file: IO[bytes]) -> Iterator[tuple[str, Variable]]:
    archive = zipfile.ZipFile(file)
    for part in archive.infolist():
        if part.filename.endswith(".npy"):
            yield part.filename[:-4], _npy(functools.partial(archive.open, part), part.file_size)


def variables(file: IO[bytes]) -> Variables:
    """List an open file's variables. Its kind is told by its first bytes, not by its name."""

    def rewound() -> IO[bytes]:
        file.seek(0)
        return file

    start = file.read(520)
    if start.startswith(b"\x93NUMPY"):
        return {"array": _npy(rewound, os.fstat(file.fileno()).st_size)}
    if start.startswith(b"PK"):
        return dict(_npz(rewound()))
    if _HDF5 in (start[:8], start[512:]) or start.startswith(b"MATLAB 7.3"):
        return _in_hdf5(
            require("h5py", "data").File(rewound(), "r"), start.startswith(b"MATLAB"), set()
        )
    if start[126:128] in (b"IM", b"MI"):
        return _mat(rewound())
    raise ChanfwError(
        "this is not a whole .mat (v5 to v7.3), .npy, .npz or HDF5 file. Check the file name, or "
        "save it in one of these formats."
    )
