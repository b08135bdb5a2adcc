"""Measured channel matrices from files."""

from __future__ import annotations

import contextlib
import itertools
import math
import re
import shlex
from collections.abc import Iterator, Sequence

import numpy as np

from chanfw import fields
from chanfw.base import Array, ChanfwError, brief, limits, located, suggest, warn
from chanfw.io.access import PathLike, as_path, damage_reported
from chanfw.io.nested_variables import Variable, Variables
from chanfw.io.variables import variables
from chanfw.numerics.screening import screen

_AXES = ("packet", "subcarrier", "sample", "rx", "tx", "part")
_ANTENNAS = 16  # the longest axis that is offered as a second array of antennas


def axis_names(axes: str | Sequence[str]) -> list[str]:
    """Check the names of a variable's axes."""
    words = re.findall(r"[^,\s]+", axes) if isinstance(axes, str) else axes
    names = list(fields.sequence(fields.choice(*_AXES)).on("axes", words))
    if max(names.count("rx"), names.count("tx")) != 1 or names.count("part") > 1:
        raise ChanfwError(f'axes is {brief(axes)}. Name rx and tx once each, as in "sample,rx,tx".')
    return names


def _listed(found: Variables) -> Variables:
    return {name: variable for name, variable in found.items() if variable.listed}


def _listing(found: Variables) -> str:
    shown = sorted(found.items(), key=lambda item: -len(item[1].shape))[:12]
    more = f"\n  and {len(found) - len(shown)} more" * (len(found) > len(shown))
    return "".join(f"\n  {name}: shape {variable.shape}" for name, variable in shown) + more


def _likely_axes(variable: Variable) -> list[str]:
    """Follow the file's own names, or else take two short neighbours, or one, for the antennas."""
    shape, own = variable.shape, variable.axes.lower().replace(" ", "").split(",")
    if len(own) == len(shape) and {"rx", "tx"} & set(own):
        return [name if name in ("rx", "tx") else "sample" for name in own]
    names = ["sample"] * len(shape)
    if not variable.is_complex and len(shape) > 3 and shape[-1] == 2:
        names[-1], shape = "part", shape[:-1]
    long = [axis for axis, length in enumerate(shape) if length > 1] or list(range(len(shape)))
    pairs = [p for p in itertools.pairwise(long) if max(shape[a] for a in p) <= _ANTENNAS]
    options = pairs if pairs and len(long) > 2 else [(axis,) for axis in long]
    chosen = min(options[::-1], key=lambda axes: max(shape[a] for a in axes), default=())
    for axis, label in zip(chosen, ("rx", "tx"), strict=False):
        names[axis] = label
    return names


def _ask_for_axes(path: PathLike, found: Variables, name: str | None) -> ChanfwError:
    def likelihood(name: str) -> tuple[object, ...]:
        shape, load, _, is_complex, *_ = found[name]
        long = sum(length > 1 for length in shape)
        return bool(load), long > 1, is_complex, long, "." not in name, math.prod(shape)

    name = name or max(_listed(found), key=likelihood)
    names = ",".join(_likely_axes(found[name]))
    return ChanfwError(
        f"axes is not given, and is never guessed. The variables are:{_listing(_listed(found))}\n"
        f"Name each axis sample, rx or tx. Check their order in this call:\n"
        f'  cf.read_channels({str(path)!r}, axes="{names}", variable={name!r})\n'
        f"On the command line: --axes {names} --variable {shlex.quote(name)}"
    )


def _choose(found: Variables, count: int) -> str:
    fitting = [name for name, variable in found.items() if len(variable.shape) == count]
    fitting = [name for name in fitting if found[name].is_complex] or fitting
    return _only([name for name in fitting if "." not in name] or fitting or list(found), found)


def _only(names: list[str], found: Variables) -> str:
    if len(names) > 1:
        raise ChanfwError(f"choose a variable with variable=. There are:{_listing(_listed(found))}")
    return names[0]


def _loaded(name: str, variable: Variable) -> Array:
    shape = variable.shape
    if variable.load is None:
        raise ChanfwError(f"{name}, of shape {shape}, cannot be read: {variable.problem}.")
    limits.check_memory(name, shape, 16, "Save it in parts")
    if variable.note:
        warn(f"{name}: {variable.note}")
    return variable.load()


def check_axes(name: str, shape: tuple[int, ...], axes: list[str]) -> None:
    """Refuse an array that is empty, or that the names do not fit."""
    if len(shape) != len(axes):
        raise ChanfwError(
            f"{name} has shape {shape}, but axes names {len(axes)}. Name all {len(shape)}."
        )
    if 0 in shape:
        raise ChanfwError(f"{name} has shape {shape}, so it is empty. Choose another variable.")


def arranged(values: Array, axes: list[str]) -> Array:
    """Return complex values with the axes of samples first, in their order, and then rx and tx."""
    if "part" in axes:
        if values.shape[axes.index("part")] != 2 or np.iscomplexobj(values):
            raise ChanfwError('The axis "part" holds a real and an imaginary part. Check axes.')
        real, imag = np.moveaxis(values, axes.index("part"), 0)
        values, axes = real.astype(complex), [axis for axis in axes if axis != "part"]
        values.imag = imag
    rx, tx = (values.shape[axes.index(end)] if end in axes else 1 for end in ("rx", "tx"))
    order = np.argsort([{"rx": 1, "tx": 2}.get(axis, 0) for axis in axes], kind="stable")
    samples = (n for n, axis in zip(values.shape, axes, strict=True) if axis not in ("rx", "tx"))
    with np.errstate(invalid="ignore"):
        return np.array(values.transpose(order), complex, order="C").reshape(*samples, rx, tx)


@contextlib.contextmanager
def _opened(path: PathLike, variable: str | None) -> Iterator[tuple[Variables, str | None]]:
    """Give a file's variables, and the name of the one that was asked for."""
    with as_path(path).open("rb") as file, damage_reported(path, "file of arrays"), located(path):
        found = variables(file)
        if not _listed(found):
            reasons = [f"{name} cannot be read: {own.problem}" for name, own in found.items()]
            raise ChanfwError(
                f"there are no arrays of numbers in it. {[*reasons, 'Check the file name'][0]}."
            )
        if variable is not None and (variable := str(variable).lstrip("/")) not in found:
            known = suggest(variable, _listed(found))
            raise ChanfwError(f"there is no variable {variable!r}. {known}")
        yield found, variable


def read_array(path: PathLike, variable: str | None = None) -> Array:
    """Read one variable as it is stored, from any kind of file that `read_channels` takes."""
    with _opened(path, variable) as (found, name):
        name = name or _only(list(_listed(found)), found)
        return _loaded(name, found[name])


def read_arranged(path: PathLike, names: list[str] | None, variable: str | None) -> Array:
    """Read a file's variable as `arranged` returns it."""
    with _opened(path, variable) as (found, variable):
        if names is None:
            raise _ask_for_axes(path, found, variable)
        variable = variable or _choose(_listed(found), len(names))
        if found[variable].load:
            check_axes(variable, found[variable].shape, names)
        values = _loaded(variable, found[variable])
        if not (found[variable].is_complex or "part" in names):
            warn(
                f"{variable} is real. Channels need their phase: check that this is the right "
                "variable."
            )
        return arranged(values, names)


def unit_power(channels: Array, *, each: bool = False) -> Array:
    """Scale matrices (samples, rx, tx) to a mean power of 1, all together or one by one."""
    axes = (1, 2) if each else None
    peak = abs(channels).max(axes, keepdims=True)
    if not peak.all():
        raise ChanfwError("the channels are all zeros. Check the variable and the measurement.")
    scaled = channels / peak
    return np.asarray(scaled / np.sqrt((abs(scaled) ** 2).mean(axes, keepdims=True)))


@fields.checked_keywords
def read_channels(
    path: PathLike,
    axes: str | Sequence[str] | None = None,
    variable: str | None = None,
    *,
    scale: str = "ensemble",
) -> Array:
    """Read channel matrices from .mat, .npy, .npz, HDF5 or Octave: shape (samples, rx, tx).

    `axes` names each axis of the variable, as in "sample,sample,rx,tx"; a cell array's own axis
    comes first. "packet" and "subcarrier" are samples too, and "part" holds a real and an
    imaginary part. `scale` is "ensemble" (all together to unit mean power), "each" or "none".
    Samples with NaN are dropped, with a warning. Samples that look like padding get one too.
    """
    names = None if axes is None else axis_names(axes)
    scale = fields.choice("ensemble", "each", "none").on("scale", scale)
    whole = read_arranged(path, names, variable)
    channels, samples = whole.reshape(-1, *whole.shape[-2:]), whole.shape[:-2]
    kept = np.asarray(np.isfinite(channels).all(axis=(1, 2)))
    if scale == "each":
        kept &= channels.any(axis=(1, 2))
    faults = "hold NaN or infinity" + ", or are all zeros" * (scale == "each")
    if not kept.any():
        raise ChanfwError(f"{path}: all {len(kept):,} samples {faults}. Check axes and variable.")
    if not kept.all():
        warn(
            f"{path}: {np.count_nonzero(~kept):,} of {len(kept):,} samples {faults}, "
            "and were dropped."
        )
    screen(path, channels[kept], (channels, samples))
    with located(path):
        return (
            channels[kept] if scale == "none" else unit_power(channels[kept], each=scale == "each")
        )
