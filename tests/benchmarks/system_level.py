"""TR 38.901's urban macrocell, from places to a frequency response, beside Sionna."""

from pathlib import Path

import numpy as np
from processes import measure

from chanfw_standards import Panel, UMa, cdl_rays, hexagonal_layout

from timing import Row, agree, duration, in_numpy, in_turns

CARRIER, OFFSETS = 3.5e9, (np.arange(64) - 32) * 30e3
ARRAYS = Panel(4, 4), Panel(1, 1, "vh", pattern=None)


def places(sites=7, users=2):
    return hexagonal_layout(*ARRAYS, CARRIER, "UMa", sites, users, rng=1, downtilt_deg=6)


def ours(layout, seed=1):
    """Below 6 GHz, Sionna has the legacy walls whatever it is told."""
    network = layout.replace().network(UMa(penetration="legacy"), seed, "downlink")
    return (
        cdl_rays().realize(network, rng=seed, dtype=np.complex64).frequency_response([0], OFFSETS)
    )


def peer(layout):
    """Return a function that does the same in Sionna, on the same places."""
    import torch
    from sionna.phy.channel import cir_to_ofdm_channel, tr38901

    station = tr38901.PanelArray(4, 4, "dual", "cross", "38.901", CARRIER)
    user = tr38901.PanelArray(1, 1, "dual", "VH", "omni", CARRIER)
    model = tr38901.UMa(CARRIER, "low", user, station, "downlink", precision="single")
    ends = layout.users, layout.stations
    turns = (np.radians([n.bearing_deg, n.downtilt_deg, 0 * n.bearing_deg]).T for n in ends)
    given = [*(own.positions_m for own in ends), *turns, layout.users.velocity_mps]
    given.append(layout.users.positions_m - layout.offset_m)
    *given, copies = (torch.tensor(own[None], dtype=torch.float32) for own in given)
    indoor, sites = torch.tensor(layout.users.indoor[None]), torch.arange(len(ends[1]))[None] // 3
    offsets = torch.tensor(OFFSETS, dtype=torch.float32)

    def run():
        model.set_topology(*given, indoor, "random", bs_virtual_loc=copies, bs_site_ids=sites)
        return cir_to_ofdm_channel(offsets, *model(1, 1.0))

    return run


def level_db(response, users):
    """Return the mean over the links of their power in dB, for a response (..., rx, tx)."""
    powers = abs(response.reshape(-1, users, 2, response.shape[-1] // 32, 32)) ** 2
    return 10 * np.log10(powers.mean(axis=(0, 2, 4))).mean()


def rows():
    layout, work = places(), "UMa, 21 sectors × 42 users, 32×2, 64 subcarriers"
    theirs = peer(layout)
    other = [theirs().numpy().reshape(84, 672, 64).transpose(2, 0, 1) for _ in range(4)]
    levels = (
        [level_db(h, 42) for h in own] for own in (other, [ours(layout, i) for i in range(4)])
    )
    agree("the links' mean level in dB", *map(np.mean, levels), 1.5)
    fast, plain, slow = in_turns(lambda: ours(layout), in_numpy(lambda: ours(layout)), theirs)
    yield Row(work, "Sionna", duration(fast), slow / fast, 10, 40)
    yield Row("The same, NumPy alone", "Sionna", duration(plain), slow / plain)
    setup = (
        f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r}); import system_level as s"
    )
    more = []
    for ready, job in (
        ("pass", "s.ours(s.places())"),
        ("run = s.peer(s.places())", "run()"),
    ):
        before, after = (measure(f"{setup}; {ready}", own)[1] for own in ("", job))
        more.append(after - before)
    yield Row(
        "Memory that it adds", "Sionna", f"{more[0]:.0f} MB", more[0] / more[1], 0.2, None, True
    )
    (short, _), (long, peak) = (measure(setup, f"s.ours(s.places(19, {n}))") for n in (1, 10))
    beyond, work = peak - 57 * 570 * 64 * 64 * 8 / 1e6, "57 sectors × 570 users"
    yield Row(
        f"Memory for {work}, beyond the result",
        "2 GiB",
        f"{beyond:.0f} MB",
        beyond / 2147,
        1,
        None,
        True,
    )
    yield Row("Time for the same", "a tenth of the links", duration(long), long / short)
