"""Measured channel matrices from files."""

import re
from collections.abc import Sequence

import numpy as np

from chanfw import fields, limits
from chanfw.errors import ChanfwError, brief, located, suggest, warn
from chanfw.files.access import PathLike, as_path, damage_reported
from chanfw.readers.variables import Variable, Variables, variables
from chanfw.screening import screen
from chanfw.values import Array

_AXES = ("sample", "rx", "tx")


def _axes(axes: str | Sequence[str]) -> list[str]:
    words = re.findall(r"[^,\s]+", axes) if isinstance(axes, str) else axes
    names = list(fields.sequence(fields.choice(*_AXES)).on("axes", words))
    if max(names.count("rx"), names.count("tx")) != 1:
        raise ChanfwError(f'axes is {brief(axes)}. Name rx and tx once each, as in "sample,rx,tx".')
    return names


def _listing(found: Variables) -> str:
    shown = sorted(found.items(), key=lambda item: -len(item[1].shape))[:12]
    more = f"\n  and {len(found) - len(shown)} more" * (len(found) > len(shown))
    return "".join(f"\n  {name}: shape {variable.shape}" for name, variable in shown) + more


def _ask_for_axes(path: PathLike, found: Variables, name: str | None) -> ChanfwError:
    name = name or max(
        found,
        key=lambda n: (len(found[n].shape), "." not in n, np.prod(found[n].shape, dtype=float)),
    )
    shape = found[name].shape
    names = ["sample"] * len(shape)
    for axis, label in zip(sorted(np.argsort(shape, kind="stable")[:2]), _AXES[1:], strict=False):
        names[axis] = label
    return ChanfwError(
        f"axes is not given, and is never guessed. The variables are:{_listing(found)}\n"
        f"Name each axis sample, rx or tx. Check their order in this call:\n"
        f'  cf.read_channels({str(path)!r}, axes="{",".join(names)}", variable={name!r})\n'
        f"On the command line: --axes {','.join(names)} --variable {name}"
    )


def _choose(found: Variables, count: int) -> str:
    fitting = [name for name, variable in found.items() if len(variable.shape) == count]
    names = [name for name in fitting if "." not in name] or fitting or list(found)
    if len(names) > 1:
        raise ChanfwError(f"choose a variable with variable=. There are:{_listing(found)}")
    return names[0]


def _arranged(name: str, variable: Variable, axes: list[str]) -> Array:
    shape = variable.shape
    if variable.load is None:
        raise ChanfwError(f"{name}, of shape {shape}, cannot be read: {variable.problem}.")
    if len(shape) != len(axes):
        raise ChanfwError(
            f"{name} has shape {shape}, but axes names {len(axes)}. Name all {len(shape)}."
        )
    if 0 in shape:
        raise ChanfwError(f"{name} has shape {shape}, so it is empty. Choose another variable.")
    limits.check_memory(name, shape, 16, "Save it in parts")
    values = variable.load()
    if not np.iscomplexobj(values):
        warn(f"{name} is real. Channels need their phase: check that this is the right variable.")
    rx, tx = (shape[axes.index(end)] if end in axes else 1 for end in _AXES[1:])
    order = np.argsort([_AXES.index(axis) for axis in axes], kind="stable")
    with np.errstate(invalid="ignore"):
        return np.array(values.transpose(order), complex, order="C").reshape(-1, rx, tx)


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
    """Read channel matrices from .mat, .npy, .npz or HDF5: shape (samples, rx, tx).

    `axes` names each axis of the variable, as in "sample,sample,rx,tx"; a cell array's own axis
    comes first. `scale` is "ensemble" (all together to unit mean power), "each" or "none".
    Samples with NaN are dropped, with a warning. Samples that look like padding get one too.
    """
    names = None if axes is None else _axes(axes)
    scale = fields.choice("ensemble", "each", "none").on("scale", scale)
    with as_path(path).open("rb") as file, damage_reported(path, "file of arrays"), located(path):
        found = variables(file)
        if not found:
            raise ChanfwError("there are no arrays of numbers in it. Check the file name.")
        if variable is not None and (variable := str(variable).lstrip("/")) not in found:
            raise ChanfwError(f"there is no variable {variable!r}. {suggest(variable, found)}")
        if names is None:
            raise _ask_for_axes(path, found, variable)
        variable = variable or _choose(found, len(names))
        channels = _arranged(variable, found[variable], names)
        axes_of = zip(found[variable].shape, names, strict=True)
        samples = tuple(length for length, axis in axes_of if axis == "sample")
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
