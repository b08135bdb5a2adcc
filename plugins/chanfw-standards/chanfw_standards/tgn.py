"""IEEE 802.11n models A to F."""

from __future__ import annotations

import math
from typing import Any

import chanfw as cf
from chanfw_standards.profiles import model_table

_SIGHT_DEG = 45


def _tap_gains(table: dict[str, Any]) -> dict[float, float]:
    """Return for each delay the factor that brings its clusters to the tap's published total."""
    sums: dict[float, float] = {}
    for cluster in table["clusters"]:
        for delay, power in zip(cluster["delays_ns"], cluster["powers_db"], strict=True):
            sums[delay] = sums.get(delay, 0) + 10 ** (power / 10)
    totals = zip(sorted(sums), table.get("tap_totals_db", ()), strict=False)
    return {delay: 10 ** (total / 10) / sums[delay] for delay, total in totals}


@cf.fields.checked_keywords
def tgn_link(
    model: str,
    tx: cf.ArrayGeometry,
    rx: cf.ArrayGeometry,
    *,
    line_of_sight: bool = False,
    los_power: str = "added",
    carrier_hz: float = 5.25e9,
    speed_kmh: float = 1.2,
    doppler_hz: float | None = None,
    gain_db: float = 0.0,
) -> cf.Link:
    """Return the link of IEEE 802.11n model "A" to "F", with the bell Doppler spectrum.

    The line of sight is at 45°, with the first tap's K-factor. Its power is "added" to that tap
    or "split" from it: sources differ. The Doppler spread follows from the carrier and the speed
    of the surroundings, unless `doppler_hz` is given.

    >>> round(tgn_link("B", tx=cf.ULA(2), rx=cf.ULA(2)).rms_delay_spread_s * 1e9, 1)
    15.6
    """
    table = model_table("tgn", model)
    direct = cf.fields.instance(bool).on("line_of_sight", line_of_sight)
    split = cf.fields.choice("added", "split").on("los_power", los_power) == "split"
    k_factor = 10 ** (table["first_tap_k_factor_db"] / 10) if direct else 0
    gains = _tap_gains(table)
    clusters = [
        cf.Cluster(
            departure=cf.Laplacian(*cluster["departure"]),
            arrival=cf.Laplacian(*cluster["arrival"]),
            power=gains.get(delay, 1)
            * 10 ** (power / 10)
            / (1 + k_factor if split and not delay else 1),
            delay_s=delay / 1e9,
        )
        for cluster in table["clusters"]
        for delay, power in zip(cluster["delays_ns"], cluster["powers_db"], strict=True)
    ]
    ratio = k_factor * clusters[0].power / sum(cluster.power for cluster in clusters)
    wavelength = cf.SPEED_OF_LIGHT / cf.fields.carrier().on("carrier_hz", carrier_hz)
    if doppler_hz is None:
        cf.fields.same_carrier("tgn_link's carrier_hz", carrier_hz, tx, rx)
    speed = cf.fields.real(0).on("speed_kmh", speed_kmh) / 3.6
    return cf.Link(
        tx,
        rx,
        clusters,
        line_of_sight=cf.LineOfSight(10 * math.log10(ratio), _SIGHT_DEG, _SIGHT_DEG)
        if direct
        else None,
        doppler_hz=speed / wavelength if doppler_hz is None else doppler_hz,
        doppler_spectrum=cf.BellDoppler(),
        gain_db=gain_db,
    )
