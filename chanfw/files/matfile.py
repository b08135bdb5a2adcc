"""Version 5 MAT-files, through SciPy.

SciPy trusts the sizes and type codes in a file: a damaged one can make it allocate without
bound, or crash the interpreter. So its structure is checked first.
"""

import io
import math
import struct
import warnings
import zlib
from collections.abc import Iterator
from typing import Any

from chanfw import limits
from chanfw.errors import ChanfwError
from chanfw.files.access import PathLike, atomic

_MATRIX, _COMPRESSED = 14, 15
_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, _MATRIX, _COMPRESSED, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _SPARSE, _LAST_NUMERIC = 1, 2, 3, 5, 15
_COMPLEX = 0x800


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    position = 0
    while position < len(data):
        kind, size = struct.unpack_from(f"{order}II", data, position)
        if kind >> 16:  # up to four bytes share the tag
            kind, size, start, position = kind & 0xFFFF, kind >> 16, position + 4, position + 8
        else:
            start = position + 8
            position = start + size + (0 if kind == _COMPRESSED else -size % 8)
        if start + size > min(position, len(data)) or kind not in _TYPES:
            raise ValueError("an element is cut off or of an unknown type")
        yield kind, data[start : start + size]


def _check_matrix(data: memoryview, order: str) -> None:
    parts = list(_elements(data, order))
    if not parts:
        return
    flags = struct.unpack_from(f"{order}I", parts[0][1])[0]
    kind, children = flags & 0xFF, [body for each, body in parts if each == _MATRIX]
    if kind <= _LAST_NUMERIC:  # later classes are functions and objects, which have no size
        count = math.prod(struct.unpack(f"{order}{len(parts[1][1]) // 4}I", parts[1][1]))
        plain = len(parts) - len(children)
        if kind in (_CELL, _STRUCT, _OBJECT):
            whole = count <= max(1, len(children)) and (kind != _CELL or count == len(children))
            whole &= plain == {_CELL: 3, _STRUCT: 5, _OBJECT: 6}[kind]
        else:
            needed = (6 if kind == _SPARSE else 4) + bool(flags & _COMPLEX)
            whole = len(parts) == plain == needed and (kind == _SPARSE or count <= len(data))
        if not whole or any(each == _COMPRESSED for each, _ in parts):
            raise ValueError(f"an array declares {count:,} entries, which it does not hold")
    for child in children:
        _check_matrix(child, order)


def _scipy() -> Any:
    import scipy.io

    return scipy.io


def read_mat(content: bytes) -> dict[str, Any]:
    """Return the variables in a file's content."""
    _check_structure(content)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about objects, which are not read
        loaded = _scipy().loadmat(io.BytesIO(content))
    return {name: value for name, value in loaded.items() if not name.startswith("__")}


def write_mat(path: PathLike, variables: dict[str, Any]) -> None:
    """Write variables, with rows of numbers as column vectors."""
    if any(getattr(value, "nbytes", 0) >= 2**31 for value in variables.values()):
        raise ChanfwError(f"{path} would pass the 2 GiB of a .mat variable. Write .h5 instead.")
    with atomic(path) as file:
        _scipy().savemat(file, variables, oned_as="column")


def _check_structure(content: bytes) -> None:
    """Raise an error unless every array holds what it declares, within the memory limit."""
    order, room = "<" if content[126:128] == b"IM" else ">", int(limits.memory())
    for kind, body in _elements(memoryview(content)[128:], order):
        if kind == _COMPRESSED:
            size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(body, 8))[1]
            if (room := room - size) < 0:
                raise ChanfwError(
                    f"it unpacks to more than the limit of {limits.memory() / 2**30:g} GiB. Save "
                    "the channels alone, or raise CHANFW_MEMORY_GB."
                )
            unpacked = zlib.decompressobj().decompress(body, size + 8)
            kind, body = next(_elements(memoryview(unpacked), order))
        if kind != _MATRIX:
            raise ValueError("a variable is not an array")
        _check_matrix(body, order)
