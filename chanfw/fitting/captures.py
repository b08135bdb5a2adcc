"""Cleaning a Wi-Fi capture."""

from __future__ import annotations

import os
from collections.abc import Sequence

import attrs
import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, ChanfwError, brief, located
from chanfw.fitting import offsets, subcarriers
from chanfw.io.access import PathLike
from chanfw.io.channels import arranged, axis_names, check_axes, read_arranged, unit_power
from chanfw.numerics.backend import single_blas


def _ranges(index: Array) -> str:
    runs = np.split(index, np.flatnonzero(np.diff(index) != 1) + 1)
    shown = [f"{run[0]}" if len(run) == 1 else f"{run[0]}-{run[-1]}" for run in runs[:12]]
    return ",".join(shown) + ",..." * (len(runs) > 12)


@attrs.frozen(eq=False, repr=False)
class Capture:
    """A cleaned capture. Printing it says what was changed."""

    packets: Array
    """The channels at unit mean power: shape (packets, subcarriers, rx, tx)."""
    kept: Array
    """The indices of its packets among those that were given."""
    subcarriers: Array
    """The same for its subcarriers."""
    phases_deg: Array
    """The phase that was taken from each packet, at the subcarrier with the number 0."""
    slopes_deg: Array
    """The same for the slope, from one number to the next."""
    gains_db: Array
    """The same for the gain."""
    report: str

    @property
    def channels(self) -> Array:
        """The same as `fit` and `rank_models` take them: shape (samples, rx, tx)."""
        return self.packets.reshape(-1, *self.packets.shape[2:])

    @override
    def __repr__(self) -> str:
        return self.report


def _given(csi: PathLike | ArrayLike, axes: str | Sequence[str], variable: str | None) -> Array:
    """Return shape (packets, subcarriers, rx, tx)."""
    names = axis_names(axes)
    samples = [name for name in names if name not in ("rx", "tx", "part")]
    if len(samples) != 2 or samples[0] == samples[1] != "sample":
        raise ChanfwError(
            f'axes is {brief(axes)}. Name one axis packet and one subcarrier, as in "packet,'
            'subcarrier,rx,tx".'
        )
    if isinstance(csi, str | os.PathLike):
        values = read_arranged(csi, names, variable)
    elif variable is not None:
        raise ChanfwError("variable chooses within a file, but csi is an array. Leave it out.")
    else:
        try:
            values = np.asarray(csi)
        except ValueError:
            raise ChanfwError("csi has packets of several shapes. Give those of one.") from None
        if values.dtype.kind not in ("iuf" if "part" in names else "c"):
            raise ChanfwError(f"csi holds {values.dtype} values. Give complex channels.")
        check_axes("csi", values.shape, names)
        values = arranged(values, names)
    return values.swapaxes(0, 1) if samples[0] == "subcarrier" or samples[1] == "packet" else values


def _for_each(name: str, given: ArrayLike, count: int, what: str) -> Array:
    values: Array = fields.array(1).on(name, given)
    if len(values) != count or abs(values).max() > 1e6:
        raise ChanfwError(f"{name} is {brief(given)}. Give one for each of the {count} {what}.")
    return values


def _chosen(used: ArrayLike, count: int) -> Array:
    given = np.asarray(used)
    if given.dtype == bool and given.shape == (count,):
        given = np.flatnonzero(given)
    return np.unique(fields.sequence(fields.integer(0, count - 1)).on("used", given))


def _whole_packets(values: Array, notes: list[str]) -> tuple[Array, Array]:
    """Return the packets that are whole and have the usual antennas, and their indices."""
    with_signal = np.asarray(values.any(axis=1))
    sound = np.isfinite(values).all(axis=(1, 2, 3)) & with_signal.any(axis=(1, 2))
    if np.count_nonzero(sound) < 2:
        raise ChanfwError("under two packets are whole. Check axes, and the subcarriers in use.")
    kinds, counts = np.unique(with_signal[sound], axis=0, return_counts=True)
    usual = kinds[np.lexsort((kinds.sum(axis=(1, 2)), counts))[-1]]
    kept = np.flatnonzero(sound & (with_signal == usual).all(axis=(1, 2)))
    rx, tx = usual.any(axis=1), usual.any(axis=0)
    notes.append(
        f"Kept {len(kept):,} of {len(values):,} packets, with {rx.sum()} rx x {tx.sum()} tx"
    )
    if len(kept) < len(values):
        others = np.count_nonzero(sound) - len(kept)
        notes[-1] += (
            f": {others:,} had other antennas, and {np.count_nonzero(~sound):,} were not whole"
        )
    return values[kept][:, :, rx][..., tx], kept


def _gains(flat: Array, known_db: Array, undo: bool, notes: list[str]) -> Array:
    steps = offsets.gain_steps_db(flat * 10 ** (-known_db / 20)[:, None, None])
    if known_db.any():
        notes.append(f"Took out the given gains, which span {np.ptp(known_db):.1f} dB")
    found = f"{np.count_nonzero(np.diff(steps)):,} gain steps, which span {np.ptp(steps):.1f} dB"
    if undo:
        notes.append(f"Undid {found}" if steps.any() else "Found no gain steps")
    elif steps.any():
        notes.append(f"Left what look like {found}; gain_steps=True or --gain-steps undoes them")
    return np.asarray(known_db + steps * undo)


@fields.checked_keywords
def clean_capture(
    csi: PathLike | ArrayLike,
    axes: str | Sequence[str] = "packet,subcarrier,rx,tx",
    variable: str | None = None,
    *,
    used: ArrayLike | None = None,
    numbers: ArrayLike | None = None,
    gain_steps: bool = False,
    gains_db: ArrayLike | None = None,
) -> Capture:
    """Keep a capture's used subcarriers, and remove each packet's common phase and slope.

    `csi` is an array, or a file as for `read_channels`. `used` has the indices of the subcarriers
    to keep, which are otherwise detected. `numbers` has each subcarrier's number, where they are
    not evenly spaced. `gain_steps` undoes the steps that show in the packets' power, and
    `gains_db` takes out a gain that is known for each packet.

    >>> import chanfw as cf
    >>> link = cf.Link(cf.ULA(1), cf.ULA(2), line_of_sight=cf.LineOfSight(10))
    >>> csi = cf.Iid().sample(link, 800, rng=1).reshape(100, 8, 2, 1)
    >>> csi[:, 4] = 0
    >>> clean_capture(csi).subcarriers
    array([0, 1, 2, 3, 5, 6, 7])
    """
    undo, values = fields.instance(bool).on("gain_steps", gain_steps), _given(csi, axes, variable)
    count, width = values.shape[:2]
    known = (
        np.zeros(count) if gains_db is None else _for_each("gains_db", gains_db, count, "packets")
    )
    fields.real(high=200).on("The largest |gains_db|", abs(known).max())
    flat = values.reshape(count, width, -1)
    index = subcarriers.find_used(flat) if used is None else _chosen(used, width)
    places = subcarriers.numbers_of(index, width)
    if numbers is not None:
        places = _for_each("numbers", numbers, width, "subcarriers")[index]
        if len(np.unique(places)) < len(places):
            raise ChanfwError(f"numbers is {brief(numbers)}. Give each subcarrier its own.")
    notes: list[str] = []
    with located(csi if isinstance(csi, str | os.PathLike) else "csi"), single_blas():
        packets, kept = _whole_packets(values[:, index], notes)
        flat = (packets / abs(packets).max()).reshape(len(kept), len(index), -1)
        order = ", in an FFT's order" * bool(numbers is None and places.min() < 0)
        how = "detected" if used is None else "chosen"
        notes.append(f"Kept {len(index)} of {width} subcarriers, {how}{order}: {_ranges(index)}")
        gains = _gains(flat, known[kept], undo, notes)
        flat *= 10 ** (-gains / 20)[:, None, None]
        phases, slopes, left = offsets.phases_and_slopes(flat, places.astype(float))
    flat *= np.exp(-1j * (phases[:, None] + np.outer(slopes, places)))[..., None]
    notes.append(
        f"Removed each packet's phase, and its slope of {np.degrees(slopes.std()):.1f}° rms a "
        f"subcarrier; left {np.degrees(left.std()):.0f}° rms, which its fading accounts for"
    )
    cleaned = unit_power(flat).reshape(packets.shape)
    report = "\n".join(f"{note}." for note in notes)
    return Capture(
        cleaned, kept, index, np.degrees(phases) % 360, np.degrees(slopes), gains, report
    )
