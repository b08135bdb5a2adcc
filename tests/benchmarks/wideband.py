"""Streams and the 3GPP channels, beside Sionna."""

import numpy as np
import torch
from sionna.phy import channel as peer
from sionna.phy.channel import tr38901

import chanfw as cf
import chanfw_standards as standards
from chanfw.adapters.sionna import SionnaChannel

from timing import PRECISIONS, Row, agree, best_setting, duration, in_turns, seconds

CARRIER, SPEED, SPREAD, RATE = 3.5e9, 10.0, 100e-9, 30.72e6
DOPPLER = SPEED * CARRIER / cf.SPEED_OF_LIGHT
TDL = standards.tdl_link("A", cf.ULA(4), cf.ULA(4), delay_spread_s=SPREAD, doppler_hz=DOPPLER)
PANELS = standards.Panel(4, 4), standards.Panel(1, 2, rotation_deg=180)
CDL = standards.cdl_link("C", *PANELS, delay_spread_s=SPREAD, doppler_hz=DOPPLER)


def sionna_tdl(precision):
    return tr38901.TDL(
        "A",
        SPREAD,
        CARRIER,
        min_speed=SPEED,
        max_speed=SPEED,
        num_rx_ant=4,
        num_tx_ant=4,
        precision=precision,
    )


def tap_powers(gains):
    """Return Sionna's powers, in the order of rising power."""
    return np.sort(gains.abs().square().mean((0, 1, 2, 3, 4, 6)).numpy())


def stream(precision):
    dtype, samples = PRECISIONS[precision], 2**20
    signal = cf.complex_normal((samples, 4), rng=1, dtype=dtype)
    running = cf.Kronecker().realize(TDL, rng=1, dtype=dtype).stream(RATE, bandwidth_hz=0.8 * RATE)

    def time_channel(model, length, **options):
        block = torch.from_numpy(signal[:length].T.copy())[None, None]
        channel = peer.TimeChannel(model, RATE, length, precision=precision, **options)
        return lambda: channel(block)

    # The same realisation through both filters, for a signal within the central band.
    adapter = SionnaChannel(cf.Kronecker(), TDL, rng=1, precision=precision)
    tone = np.exp(0.4j * np.arange(400))[:, None] * np.ones(4, dtype)
    wide = peer.TimeChannel(adapter, RATE, 400, l_min=-100, l_max=130, precision=precision)
    theirs = wide(torch.from_numpy(tone.T.astype(dtype))[None, None])[0, 0].numpy().T
    check = adapter.fading.stream(RATE, start_s=100 / RATE)
    agree("stream", check(tone)[0, 200 + check.delay_samples], theirs[300], 0.05)

    options = {"maximum_delay_spread": TDL.delays_s[-1]}  # no longer than this channel needs
    channels = {n: time_channel(sionna_tdl(precision), n, **options) for n in (128, 512, 2048)}
    length = best_setting(lambda n: seconds(channels[n]) / n, channels)
    fast, slow = in_turns(
        lambda: [running(block) for block in np.split(signal, 32)], channels[length]
    )
    work = f"Stream, 4×4, 23 taps, 30.72 MS/s, {precision}"
    yield Row(work, "Sionna", duration(fast / samples), slow / length / fast * samples, 300, 1000)


def tdl(precision):
    model, theirs, times = cf.Kronecker(), sionna_tdl(precision), np.arange(1000) / 28e3

    def ours():
        return model.realize(TDL, size=16, rng=1, dtype=PRECISIONS[precision]).at(times)

    found = np.sort((abs(ours()) ** 2).mean(axis=(0, 1, 3, 4)))
    agree("TDL powers", found / tap_powers(theirs(16, 1000, 28e3)[0]), 1, 0.2)
    fast, slow = in_turns(ours, lambda: theirs(16, 1000, 28e3))
    yield Row(
        f"TDL-A, 4×4, batch 16, 1,000 steps, {precision}", "Sionna", duration(fast), slow / fast, 10
    )


def cdl(precision):
    def panel(rows, columns):
        return tr38901.PanelArray(
            rows, columns, "dual", "cross", "38.901", CARRIER, precision=precision
        )

    theirs = tr38901.CDL(
        "C",
        SPREAD,
        CARRIER,
        panel(1, 2),
        panel(4, 4),
        "downlink",
        min_speed=SPEED,
        max_speed=SPEED,
        precision=precision,
    )
    times, frequencies = (
        np.arange(14) / 28e3,
        peer.subcarrier_frequencies(272, 30e3, precision=precision),
    )

    def fading():
        return standards.cdl_rays().realize(CDL, size=64, rng=1, dtype=PRECISIONS[precision])

    found = np.sort((abs(fading().at(times)) ** 2).mean(axis=(0, 1, 3, 4)))
    agree("CDL powers", found / tap_powers(theirs(64, 14, 28e3)[0]), 1, 0.5)
    cases = {
        "": (lambda: fading().at(times), lambda: theirs(64, 14, 28e3)),
        ", 272 subcarriers": (
            lambda: fading().frequency_response(times, frequencies.numpy()),
            lambda: peer.cir_to_ofdm_channel(frequencies, *theirs(64, 14, 28e3)),
        ),
    }
    for name, both in cases.items():
        fast, slow = in_turns(*both)
        yield Row(
            f"CDL-C, 4×32, batch 64, 14 symbols{name}, {precision}",
            "Sionna",
            duration(fast),
            slow / fast,
            10,
            40,
        )


def rows():
    for function in (stream, tdl, cdl):
        for precision in PRECISIONS:
            yield from function(precision)
