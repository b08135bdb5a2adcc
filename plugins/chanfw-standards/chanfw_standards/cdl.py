"""The clustered delay lines of 3GPP TR 38.901, 7.7.1."""

import math
from typing import Any

import numpy as np

import chanfw as cf
from chanfw_standards.profiles import Profile, model_table, scaled_profile, tables

_MEAN = cf.fields.real(optional=True)
_SPREAD = cf.fields.real(0, 360, optional=True)


def _angles(
    table: dict[str, Any], name: str, profile: Profile, mean: float | None, spread: float | None
) -> np.ndarray:
    """Return one kind of angle for the line of sight and then all rays, scaled by 7.7.5.1."""
    offsets = np.outer(tables("cdl")["ray_offsets"], [1, -1]).ravel()
    rays = np.add.outer(table[name], table["cluster_spreads"][name] * offsets)
    angles = np.append(table[name][0], rays)
    if mean is None and spread is None:
        return angles
    powers = np.append(profile.direct, (profile.powers / len(offsets)).repeat(len(offsets)))
    resultant = powers @ np.exp(1j * np.radians(angles)) / powers.sum()
    own_mean = math.degrees(np.angle(resultant))
    own_spread = math.degrees(math.sqrt(-2 * math.log(abs(resultant))))  # Annex A
    offset = (angles - own_mean + 180) % 360 - 180
    scaled = offset * (1 if spread is None else spread / own_spread) + (
        own_mean if mean is None else mean
    )
    return np.asarray(scaled.clip(0, 180) if name[0] == "z" else scaled)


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
) -> cf.Link:
    """Return the link of CDL-"A" to "E". With `cdl_rays()` it is the standard's channel.

    The base station is `tx` in the "downlink" and `rx` in the "uplink"; the user moves. Both
    arrays are in the standard's global frame, so a user who faces the base station has
    `rotation_deg=180`. The last eight parameters set the means and the spreads of the angles,
    named as in the tables: d at the base station, a at the user, z from the zenith.

    >>> len(cdl_link("C", tx=cf.ULA(4), rx=cf.ULA(2)).clusters)
    24
    """
    table = model_table("cdl", model)
    profile = scaled_profile(table, delay_spread_s, k_factor_db)
    scaling = {
        "aod": (aod_deg, _SPREAD.on("asd_deg", asd_deg)),
        "zod": (zod_deg, _SPREAD.on("zsd_deg", zsd_deg)),
        "aoa": (aoa_deg, _SPREAD.on("asa_deg", asa_deg)),
        "zoa": (zoa_deg, _SPREAD.on("zsa_deg", zsa_deg)),
    }
    aod, zod, aoa, zoa = (
        _angles(table, name, profile, _MEAN.on(f"{name}_deg", mean), spread)
        for name, (mean, spread) in scaling.items()
    )
    ends = [(aod, 90 - zod), (aoa, 90 - zoa)]
    motion: dict[str, Any] = {
        "doppler_hz": doppler_hz,
        "motion_deg": motion_deg,
        "motion_elevation_deg": motion_elevation_deg,
    }
    if cf.fields.choice("downlink", "uplink").on("direction", direction) == "uplink":
        ends, motion = ends[::-1], {f"tx_{name}": value for name, value in motion.items()}

    def spectrum(end: int, index: int) -> cf.AngularSpectrum:
        around, up = (angles[1:].reshape(len(profile.powers), -1)[index] for angles in ends[end])
        return cf.Elevated(cf.Discrete(around), cf.Discrete(up))

    clusters = [
        cf.Cluster(
            departure=spectrum(0, i),
            arrival=spectrum(1, i),
            power=power,
            delay_s=delay,
            xpr_db=table["xpr_db"],
        )
        for i, (delay, power) in enumerate(zip(profile.delays_s, profile.powers, strict=True))
    ]
    sight = (ends[end][kind][0] for kind in (0, 1) for end in (0, 1))
    direct = cf.LineOfSight(profile.k_factor_db, *sight) if profile.direct else None
    return cf.Link(tx, rx, clusters, line_of_sight=direct, **motion)


def cdl_rays() -> cf.Rays:
    """Return the generator of TR 38.901: each of 20 offsets once, coupled at random."""
    return cf.Rays(20, regular=True)
