"""A file's arrays before they are loaded, and how those of cells and structs are joined."""

import functools
import re
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from chanfw.base import Array

DEEPEST = 8  # levels of cells and structs
TOO_MANY = "the file does not hold that many numbers. Save it again"
_PAIRS = (("real", "imag"), ("r", "i"), ("re", "im"))
_PARTNERS = {"real": ("imag", "imaginary"), "re": ("im",), "r": ("i",), "i": ("q",)}
_REAL = re.compile(r"(?<![A-Za-z])(?i:real|re|r|i)(?![a-z])|(?<=\w)(?:Real|Re|real|re)$|^real|r$")


class Variable(NamedTuple):
    """An array's shape, and how to load it. Without `load`, `problem` says why it cannot be."""

    shape: tuple[int, ...]
    load: Callable[[], Array] | None
    problem: str = ""
    is_complex: bool = False
    note: str = ""  # for a warning when it is loaded
    axes: str = ""  # as the file names them
    listed: bool = True  # else it is another way to an array that is


Variables = dict[str, Variable]


def is_numeric(dtype: np.dtype[Any]) -> bool:
    """Tell whether a type holds numbers, or pairs of real and imaginary parts."""
    return dtype.kind in "iufc" or dtype.names in _PAIRS


def numeric(shape: tuple[int, ...], dtype: np.dtype[Any], load: Callable[[], Array]) -> Variable:
    """Return the variable of numbers, which may be stored as pairs."""
    if (names := dtype.names) is None:
        return Variable(shape, load, is_complex=dtype.kind == "c")

    def joined() -> Array:
        values = load()
        return np.asarray(values[names[0]] + 1j * values[names[1]])

    return Variable(shape, joined, is_complex=True)


def prefixed(prefix: str, found: Variables) -> Variables:
    """Put a prefix before each name."""
    return {prefix + name: variable for name, variable in found.items()}


def _stack(parts: Sequence[Variable], shape: tuple[int, ...], lead: tuple[int, ...]) -> Variable:
    def load() -> Array:
        each = [p.load() if p.load and p.shape == shape else np.full(shape, np.nan) for p in parts]
        return np.stack(each).reshape(lead + shape)

    problem = next((part.problem for part in parts if part.problem), "")
    is_complex, listed = any(p.is_complex for p in parts), all(p.listed for p in parts)
    return Variable(lead + shape, None if problem else load, problem, is_complex, listed=listed)


def _of_mixed(name: str, parts: Sequence[Variable], counts: Counter[tuple[int, ...]]) -> Variables:
    """Return the cells of each shape, and under the plain name those of the usual one."""
    (usual, most), (other, next_most) = counts.most_common(2)
    tails = {shape: f"[{'x'.join(map(str, shape))}]" for shape, _ in counts.most_common(8)}
    found = {}
    for shape, tail in tails.items():
        own = _stack([part for part in parts if part.shape == shape], shape, (counts[shape],))
        found[name + tail] = own._replace(listed=most == next_most)
    if most == next_most:
        problem = (
            f"its cells have the shapes {usual} and {other}. Choose those of one shape by adding "
            f"{tails[usual]} or {tails[other]} to the variable's name"
        )
        return found | {name: Variable((len(parts),), None, problem)}
    note = (
        f"{len(parts) - most:,} of {len(parts):,} cells have another shape than {usual}, and were "
        f"left out. For others, add a shape such as {tails[other]} to the variable's name."
    )
    return found | {name: found[name + tails[usual]]._replace(note=note, listed=True)}


def stacked(items: Sequence[Variables], shape: tuple[int, ...]) -> Variables:
    """Join the variables of a cell or struct array's items, with its own axes in front."""
    lead, joined = tuple(length for length in shape if length != 1), {}
    for name in dict.fromkeys(name for item in items for name in item):
        parts = [item.get(name, Variable((0,), None)) for item in items]
        counts = Counter(part.shape for part in parts if 0 not in part.shape)
        if len(items) == 1:
            joined[name] = parts[0]
        elif len(counts) > 1:
            joined |= _of_mixed(name, parts, counts)
        elif counts:
            joined[name] = _stack(parts, next(iter(counts)), lead)
    return joined


def in_memory(value: Any, depth: int = 0) -> Variables:
    """Return a MATLAB or Octave value's arrays by what follows its name: "" or ".field"."""
    if isinstance(value, dict) and depth <= DEEPEST:
        each = (prefixed(f".{key}", in_memory(item, depth + 1)) for key, item in value.items())
        return {name: variable for found in each for name, variable in found.items()}
    if hasattr(value, "toarray"):
        return {
            "": Variable(
                value.shape, None, "it is a sparse matrix. Save full() of it", listed=False
            )
        }
    if (
        not isinstance(value, np.ndarray)
        or type(value).__name__ == "MatlabOpaque"
        or depth > DEEPEST
    ):
        return {}
    if names := value.dtype.names:
        items = [in_memory({name: item[name] for name in names}, depth) for item in value.flat]
        return stacked(items, value.shape)
    if value.dtype.hasobject:
        return stacked([in_memory(item, depth + 1) for item in value.flat], value.shape)
    return {"": numeric(value.shape, value.dtype, lambda: value)} if is_numeric(value.dtype) else {}


def _sum(real: Callable[[], Array], imag: Callable[[], Array]) -> Array:
    values = real().astype(complex)
    values.imag = imag()
    return values


def with_pairs_joined(found: Variables) -> Variables:
    """Add one complex variable for two such as H_real and H_imag, which are then not listed."""
    lower, joined = {name.lower(): name for name in found}, dict(found)
    for name, real in found.items():
        for word in _REAL.finditer(name):
            before, after = name[: word.start()], name[word.end() :]
            for partner in _PARTNERS[word[0].lower()]:
                other = lower.get(f"{before}{partner}{after}".lower(), name)
                imag = found[other]
                fits = other != name and imag.shape == real.shape and real.listed
                if fits and real.load and imag.load and not (real.is_complex or imag.is_complex):
                    stem = before.rstrip("_./ ") + after if before else after.lstrip("_./ ")
                    load = functools.partial(_sum, real.load, imag.load)
                    key = stem if stem and stem not in joined else f"{name}+{other}"
                    joined[key] = real._replace(load=load, is_complex=True)
                    joined |= {n: found[n]._replace(listed=False) for n in (name, other)}
    return joined
