"""Mutual coupling from Touchstone files."""

from __future__ import annotations

import os
from typing import Any

import numpy as np

import chanfw as cf
from chanfw_antennas.coupling import coupling_matrix
from chanfw_antennas.networks import read_network


def read_coupling(
    path: str | os.PathLike[str], frequency_hz: float, *, load_ohm: complex | None = None
) -> np.ndarray:
    """Return the `coupling` of an array whose ports a Touchstone file describes.

    Between the file's frequencies, S is interpolated linearly. Each port ends in `load_ohm`, by
    default the file's reference impedance.
    """
    from skrf.network import s2z

    network = read_network(path)
    hertz = network.frequencies_hz
    low, high = hertz[0] * (1 - 1e-9), hertz[-1] * (1 + 1e-9)
    frequency = cf.fields.real().on("frequency_hz", frequency_hz)
    if not low <= frequency <= high:
        raise cf.ChanfwError(
            f"frequency_hz is {frequency:g}. Give one within {path}: {low:.6g} to {high:.6g} Hz."
        )
    cf.fields.carrier().on("frequency_hz", frequency)
    place = np.interp(frequency, hertz, np.arange(len(hertz)))
    weights = np.maximum(0, 1 - abs(np.arange(len(hertz)) - place))
    s, reference = (
        np.tensordot(weights, values, 1) for values in (network.s, network.reference_ohm)
    )
    if (gain := np.linalg.norm(s, 2)) > 1.05:
        raise cf.ChanfwError(
            f"{path} amplifies by {20 * np.log10(gain):.2g} dB at {frequency:g} Hz, "
            "which no antenna does. Check MA, DB or RI on its # line."
        )
    impedance = s2z(s[None], reference[None], network.waves)[0]
    try:
        return coupling_matrix(impedance, reference if load_ohm is None else load_ohm)
    except cf.ChanfwError as error:
        raise cf.ChanfwError(f"{path}, at {frequency:g} Hz: {error}") from None


@cf.fields.checked_keywords
def touchstone_array(
    path: str | os.PathLike[str],
    array: cf.ArrayGeometry,
    frequency_hz: float,
    *,
    load_ohm: complex | None = None,
) -> cf.ArrayGeometry:
    """Return `array` with the coupling of a Touchstone file, whose port k is element k - 1."""
    coupling = read_coupling(path, frequency_hz, load_ohm=load_ohm)
    cf.fields.same_carrier("frequency_hz", frequency_hz, array)
    if len(cf.fields.instance(cf.ArrayGeometry).on("array", array)) != len(coupling):
        raise cf.ChanfwError(
            f"{path} has {len(coupling)} ports, but the array {len(array)} elements. "
            "Make them equal."
        )
    if "coupling" in array.parameters():
        return array.replace(coupling=coupling)
    names = ("pattern", "slant_deg", "rotation_deg", "tilt_deg", "roll_deg")
    options = {name: getattr(array, name) for name in names if hasattr(array, name)}
    places: Any = array.positions
    return cf.Positions(places() if callable(places) else places, coupling=coupling, **options)
