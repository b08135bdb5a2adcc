"""The clustered delay lines of 3GPP TR 38.901, 7.7.1."""

from __future__ import annotations

import functools
from typing import Any

import numpy as np

import chanfw as cf
from chanfw_standards.angles import Angles
from chanfw_standards.profiles import Profile, model_table, scaled_profile, tables

_MEAN = cf.fields.real(optional=True)

_ZENITH = cf.fields.real(0, 180, optional=True, hint="It is from the zenith: 90° is the horizon.")
_SPREAD = cf.fields.real(0, 360, optional=True)


def _angles(table: dict[str, Any], name: str, profile: Profile) -> Angles:
    """Return one kind of angle for the line of sight, and then for all rays."""
    offsets = (
        table["cluster_spreads"][name] * np.outer(tables("cdl")["ray_offsets"], [1, -1]).ravel()
    )
    return Angles(
        np.append(table[name][0], np.repeat(table[name], len(offsets))),
        np.append(0, np.tile(offsets, len(table[name]))),
        np.append(profile.direct, (profile.powers / len(offsets)).repeat(len(offsets))),
        zenith=name[0] == "z",
    )


@functools.cache
def _tabulated(model: str, name: str) -> np.ndarray:
    """Return such angles as they are, neither moved nor scaled."""
    table = model_table("cdl", model)
    return _angles(table, name, scaled_profile(table, 0, None)).by_ratio(None, None)


@cf.fields.checked_keywords
def cdl_link(
    model: str,
    tx: cf.ArrayGeometry,
    rx: cf.ArrayGeometry,
    *,
    delay_spread_s: float = 100e-9,
    direction: str = "downlink",
    doppler_hz: float = 0.0,
    motion_deg: float = 0.0,
    motion_elevation_deg: float = 0.0,
    k_factor_db: float | None = None,
    aod_deg: float | None = None,
    aoa_deg: float | None = None,
    zod_deg: float | None = None,
    zoa_deg: float | None = None,
    asd_deg: float | None = None,
    asa_deg: float | None = None,
    zsd_deg: float | None = None,
    zsa_deg: float | None = None,
    angle_scaling: str = "exact",
    gain_db: float = 0.0,
) -> cf.Link:
    """Return the link of CDL-"A" to "E". With `cdl_rays()` it is the standard's channel.

    The base station is `tx` in the "downlink" and `rx` in the "uplink"; the user moves. Both
    arrays are in the standard's global frame, so a user who faces the base station has
    `rotation_deg=180`. `aod_deg` to `zsa_deg` set the means and the spreads of the angles, named
    as in the tables: d at the base station, a at the user, z from the zenith. A spread is met
    exactly, unless `angle_scaling` is "ratio", the standard's plain formula.

    >>> len(cdl_link("C", tx=cf.ULA(4), rx=cf.ULA(2)).clusters)
    24
    """
    table = model_table("cdl", model)
    profile = scaled_profile(table, delay_spread_s, k_factor_db)
    exact = cf.fields.choice("exact", "ratio").on("angle_scaling", angle_scaling) == "exact"

    def scaled(name: str, mean: float | None, spread: float | None) -> np.ndarray:
        spread_name = f"{name[0]}s{name[2]}_deg"
        mean = (_ZENITH if name[0] == "z" else _MEAN).on(f"{name}_deg", mean)
        spread = _SPREAD.on(spread_name, spread)
        if mean is None and spread is None:
            return _tabulated(model.lower(), name)
        angles = _angles(table, name, profile)
        if exact and spread is not None:
            return angles.solved(spread_name, mean, spread)
        return angles.by_ratio(mean, spread)

    aod, zod = scaled("aod", aod_deg, asd_deg), scaled("zod", zod_deg, zsd_deg)
    aoa, zoa = scaled("aoa", aoa_deg, asa_deg), scaled("zoa", zoa_deg, zsa_deg)
    ends = [(aod, 90 - zod), (aoa, 90 - zoa)]
    motion: dict[str, Any] = {
        "doppler_hz": doppler_hz,
        "motion_deg": motion_deg,
        "motion_elevation_deg": motion_elevation_deg,
    }
    if cf.fields.choice("downlink", "uplink").on("direction", direction) == "uplink":
        ends, motion = ends[::-1], {f"tx_{name}": value for name, value in motion.items()}

    rays = (
        ends[end][kind][1:].reshape(len(profile.powers), -1) for kind in (0, 1) for end in (0, 1)
    )
    xpr_db = np.full(len(profile.powers), table["xpr_db"])
    clusters = cf.ClusterTable(profile.powers, profile.delays_s, None, *[*rays, xpr_db])
    sight = (ends[end][kind][0] for kind in (0, 1) for end in (0, 1))
    direct = cf.LineOfSight(profile.k_factor_db, *sight) if profile.direct else None
    return cf.Link(tx, rx, clusters, line_of_sight=direct, gain_db=gain_db, **motion)


@cf.fields.checked_keywords
def cdl_rays() -> cf.Rays:
    """Return the generator of TR 38.901: each of 20 offsets once, coupled at random."""
    return cf.Rays(20, regular=True)
