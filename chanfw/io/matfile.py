"""Version 5 MAT-files, through SciPy.

SciPy trusts the sizes and type codes in a file: a damaged one can make it allocate without
bound, or crash the interpreter. So its structure is checked first.
"""

import io
import math
import struct
import warnings
import zlib
from typing import Any, NamedTuple

from chanfw.base import ChanfwError, limits
from chanfw.io.access import PathLike, atomic

_MATRIX, _COMPRESSED = 14, 15
_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, _MATRIX, _COMPRESSED, 16, 17, 18}
_CELL, _STRUCT, _OBJECT, _CHAR, _SPARSE, _LAST_NUMERIC = 1, 2, 3, 4, 5, 15
_COMPLEX = 0x800


class _Tag(NamedTuple):
    kind: int
    start: int
    size: int
    end: int


def _tag(data: memoryview, position: int, order: str) -> _Tag:
    kind, size = struct.unpack_from(f"{order}II", data, position)
    if kind >> 16:  # up to four bytes share the tag
        tag = _Tag(kind & 0xFFFF, position + 4, kind >> 16, position + 8)
    else:
        end = position + 8 + size + (0 if kind == _COMPRESSED else -size % 8)
        tag = _Tag(kind, position + 8, size, end)
    cut = tag.kind != _MATRIX and tag.start + tag.size > min(tag.end, len(data))
    if cut or tag.kind not in _TYPES:
        raise ValueError("an element is cut off or of an unknown type")
    return tag


def _checked_size(data: memoryview, matrix: _Tag, order: str) -> int:
    """Check an array, and return its true size.

    Octave 7 declares 4 bytes too many for a matrix of 3 or 4 letters, and for all that hold one.
    """
    parts: list[_Tag] = []
    position, end, children, flags = matrix.start, matrix.start + matrix.size, 0, 0
    while position < end:
        if flags & 0xFF == _CHAR and len(parts) == 4 and end - position == 4:
            end = position
        elif (tag := _tag(data, position, order)).kind == _MATRIX:
            size = _checked_size(data, tag, order)
            position, end, children = tag.start + size, end - (tag.size - size), children + 1
        else:
            flags = flags if parts else struct.unpack_from(f"{order}I", data, tag.start)[0]
            parts.append(tag)
            position = tag.end
    if position > end + 7 or end > len(data):
        raise ValueError("an array is cut off")
    if (parts or children) and (kind := flags & 0xFF) <= _LAST_NUMERIC:  # later ones have no size
        count = math.prod(struct.unpack_from(f"{order}{parts[1].size // 4}I", data, parts[1].start))
        if kind in (_CELL, _STRUCT, _OBJECT):
            whole = count <= max(1, children) and (kind != _CELL or count == children)
            whole &= len(parts) == {_CELL: 3, _STRUCT: 5, _OBJECT: 6}[kind]
        else:
            needed = (6 if kind == _SPARSE else 4) + bool(flags & _COMPLEX)
            whole = not children and len(parts) == needed
            whole &= kind == _SPARSE or count <= matrix.size
        if not whole or any(part.kind == _COMPRESSED for part in parts):
            raise ValueError(f"an array declares {count:,} entries, which it does not hold")
    return end - matrix.start


def _scipy() -> Any:
    import scipy.io

    return scipy.io


def read_mat(content: bytes) -> dict[str, Any]:
    """Return the variables in a file's content."""
    content = _checked(content)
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


def _checked(content: bytes) -> bytes:
    """Return the content with true sizes, if every array is whole and within the memory limit."""
    order, room = "<" if content[126:128] == b"IM" else ">", int(limits.memory())
    whole, position = memoryview(content), 128
    while position < len(whole):
        data, tag = whole, _tag(whole, position, order)
        position = tag.end
        if tag.kind == _COMPRESSED:
            body = whole[tag.start : tag.end]
            size = struct.unpack(f"{order}II", zlib.decompressobj().decompress(body, 8))[1]
            if (room := room - size) < 0:
                raise ChanfwError(
                    f"it unpacks to more than the limit of {limits.memory() / 2**30:g} GiB. Save "
                    "the channels alone, or raise CHANFW_MEMORY_GB."
                )
            data = memoryview(zlib.decompressobj().decompress(body, size + 8))
            tag = _tag(data, 0, order)
        if tag.kind != _MATRIX:
            raise ValueError("a variable is not an array")
        if (size := _checked_size(data, tag, order)) != tag.size and data is whole:
            whole = memoryview(bytearray(whole)) if whole.readonly else whole
            struct.pack_into(f"{order}I", whole, tag.start - 4, size)
            position = tag.start + size
    return content if whole.readonly else whole.tobytes()
