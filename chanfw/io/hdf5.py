"""The arrays of HDF5 files: plain ones, MATLAB's v7.3 and Octave's."""

import math
import re
from typing import IO, Any

import numpy as np

from chanfw.base import require
from chanfw.io.nested_variables import (
    DEEPEST,
    TOO_MANY,
    Variable,
    Variables,
    is_numeric,
    numeric,
    prefixed,
    stacked,
)

_PLAIN = re.compile(r"double|single|u?int\d+|logical|char|cell|struct|canonical empty")


class _Walk:
    def __init__(self) -> None:
        self._h5py, self._seen = require("h5py", "data"), set[Any]()

    def _members(self, group: Any) -> dict[str, Any]:
        """Return a group's members once. Links to other files are never followed."""
        if not isinstance(group, self._h5py.Group) or group.id in self._seen:
            return {}
        self._seen.add(group.id)
        hard = (n for n in group if isinstance(group.get(n, getlink=True), self._h5py.HardLink))
        return {name: group[name] for name in hard if not name.startswith("#")}

    def _problem(self, node: Any) -> str:
        if node.external or node.is_virtual:
            return "its numbers are in other files. Save them in this one"
        # zlib packs 1,032 to 1 at best.
        return TOO_MANY * bool(math.prod(node.shape) > 2000 * node.id.get_storage_size() + 2**16)

    def _octave(self, group: Any, depth: int) -> Variables:
        """Return a value that is stored as its `type` and its `value`, with reversed axes."""
        members = self._members(group)
        kind, value = members.get("type"), members.get("value")
        if (
            value is None
            or kind is None
            or kind.shape != ()
            or "OCTAVE_EMPTY_MATRIX" in group.attrs
        ):
            return {}
        name = bytes(kind[()]).decode()
        if name == "cell":
            items = self._members(value)
            if self._problem(dims := items.pop("dims")):
                return {}
            shape = tuple(map(int, dims[()].ravel()[::-1]))
            if math.prod(shape) != len(items):
                return {"": Variable(shape, None, TOO_MANY)}
            names = sorted(items, key=lambda each: int(each[1:]))  # the first axis runs fastest
            order = np.arange(len(names)).reshape(shape, order="F").flat if names else ()
            return stacked([self.walk(items[names[i]], True, depth + 1) for i in order], shape)
        if name.endswith("struct"):
            return self.walk(value, True, depth + 1)
        if not name.endswith(("matrix", "scalar")) or name.startswith(("sparse", "bool")):
            return {}
        as_stored = prefixed("/value", self.walk(value, False, depth + 1))
        return self.walk(value, True, depth + 1) | {
            key: variable._replace(listed=False) for key, variable in as_stored.items()
        }

    def walk(self, node: Any, turned: bool, depth: int = 0) -> Variables:
        """Return the arrays below a node. MATLAB and Octave store them `turned`."""
        if depth > 2 * DEEPEST:
            return {}
        kind = node.attrs.get("MATLAB_class", b"cell")
        kind = kind.decode("ascii", "replace") if isinstance(kind, bytes) else str(kind)
        if "MATLAB_sparse" in node.attrs:
            return {
                "": Variable((), None, "it is a sparse matrix. Save full() of it", listed=False)
            }
        if "MATLAB_object_decode" in node.attrs or not _PLAIN.fullmatch(kind):
            problem = (
                f"it is a MATLAB object of the class {kind[:40]!r}. Save its numbers as an array"
            )
            return {"": Variable((), None, problem, listed=False)}
        if isinstance(node, self._h5py.Group):
            if "OCTAVE_NEW_FORMAT" in node.attrs:
                return self._octave(node, depth)
            mark, found = "" if depth == 0 else "." if turned else "/", Variables()
            for name, member in self._members(node).items():
                found |= prefixed(mark + name, self.walk(member, turned, depth + 1))
            return found
        dataset = isinstance(node, self._h5py.Dataset)
        if not dataset or node.shape is None or "MATLAB_empty" in node.attrs:
            return {}
        shape = node.shape[::-1] if turned else node.shape
        if problem := self._problem(node):
            return {"": Variable(shape, None, problem)}
        if turned and self._h5py.check_dtype(ref=node.dtype):
            if node.id in self._seen:
                return {}
            self._seen.add(node.id)
            cells = [self.walk(node.file[ref], True, depth + 1) for ref in node[()].T.flat]
            return stacked(cells, shape)
        if not is_numeric(node.dtype) or node.attrs.get("MATLAB_class") == b"char":
            return {}
        variable = numeric(shape, node.dtype, lambda: node[()].T if turned else node[()])
        axes = node.attrs.get("axes")
        return {"": variable._replace(axes=axes) if isinstance(axes, str) else variable}


def in_hdf5(file: IO[bytes], matlab: bool) -> Variables:
    """List an open file's arrays."""
    return _Walk().walk(require("h5py", "data").File(file, "r"), matlab)
