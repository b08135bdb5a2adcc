"""The tapped delay lines of 3GPP TR 38.901, 7.7.2."""

from __future__ import annotations

import math

import chanfw as cf
from chanfw_standards.profiles import model_table, scaled_profile

_SIGHT_SHIFT = 0.7  # of the largest Doppler shift


@cf.fields.checked_keywords
def tdl_link(
    model: str,
    tx: cf.ArrayGeometry,
    rx: cf.ArrayGeometry,
    *,
    delay_spread_s: float = 100e-9,
    doppler_hz: float = 0.0,
    k_factor_db: float | None = None,
    gain_db: float = 0.0,
) -> cf.Link:
    """Return the link of TDL-"A" to "E", with Jakes's Doppler spectrum.

    It has no angles, so `Kronecker()` gives independent antennas and `CorrelationLevel` the
    standard correlations. `k_factor_db` rescales D and E, keeping their delay spread.

    >>> len(tdl_link("A", tx=cf.ULA(2), rx=cf.ULA(2)).delays_s)
    23
    """
    profile = scaled_profile(model_table("tdl", model), delay_spread_s, k_factor_db)
    taps = zip(profile.delays_s, profile.powers, strict=True)
    return cf.Link(
        tx,
        rx,
        [cf.Cluster(delay_s=delay, power=power) for delay, power in taps],
        line_of_sight=cf.LineOfSight(profile.k_factor_db) if profile.direct else None,
        doppler_hz=doppler_hz,
        motion_deg=math.degrees(math.acos(_SIGHT_SHIFT)),
        gain_db=gain_db,
    )
