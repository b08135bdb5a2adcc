import numpy as np
import pytest

import chanfw as cf
from chanfw.cli import main

from answers import assert_close, vec

USED = np.r_[1:27, 38:64]
INTEL = [*range(-28, -1, 2), -1, *range(1, 28, 2), 28]


def link(k_factor_db):
    clusters = cf.exponential_profile(
        60e-9, taps=6, departure=cf.Laplacian(-20, 25), arrival=cf.Laplacian(35, 15)
    )
    return cf.Link(
        cf.ULA(2), cf.ULA(3), clusters, line_of_sight=cf.LineOfSight(k_factor_db, 10, -30)
    )


def responses(link, packets):
    fading = cf.Kronecker().realize(link, size=packets, rng=1)
    return fading.frequency_response([0], np.fft.fftfreq(64, 1 / 20e6))[:, 0]


def capture(link, packets, steps=False):
    """Return 64 bins in an FFT's order, with noise in the unused ones and each packet's faults."""
    rng, numbers = np.random.default_rng(3), np.fft.fftfreq(64, 1 / 64)
    csi = responses(link, packets)
    csi[:, np.setdiff1d(range(64), USED)] = 0
    csi += 0.01 * cf.complex_normal(csi.shape, rng=rng)
    phases = rng.uniform(0, 2 * np.pi, (packets, 1)) + np.outer(
        rng.normal(0.3, 0.1, packets), numbers
    )
    gains_db = np.repeat([0, 6, -3, 3], packets // 4)[:, None] * steps
    return 40 * csi * (10 ** (gains_db / 20) * np.exp(1j * phases))[..., None, None]


@pytest.mark.parametrize(("k_factor_db", "steps"), [(3, False), (10, True)])
def test_k_and_the_correlation_are_recovered(k_factor_db, steps):
    cleaned = cf.clean_capture(capture(link(k_factor_db), 800, steps), gain_steps=steps)
    assert list(cleaned.subcarriers) == list(USED)
    levels = np.median(cleaned.gains_db.reshape(4, -1), axis=1)
    assert_close(levels - levels[0], np.array([0, 6, -3, 3]) * steps, 0.5)
    model = cf.fit(cleaned.channels, "full-covariance", rician=True)
    assert model.k_factor_db == pytest.approx(k_factor_db, abs=1)
    sound = vec(responses(link(k_factor_db), 800)[:, USED]).reshape(-1, 6)
    expected = np.cov(sound.T)  # of the same draws, whose own error is as large as the target
    assert_close(model.scattered.matrix, 6 * expected / expected.trace(), 0.03)


def test_known_gains_chosen_subcarriers_and_odd_packets():
    csi = capture(link(10), 80)
    plain = cf.clean_capture(csi[2:], used=USED[:20])
    gains = np.random.default_rng(2).uniform(-9, 9, 80)
    csi = csi * 10 ** (gains / 20)[:, None, None, None]
    csi[0, 5], csi[1, :, :, 1] = np.nan, 0
    cleaned = cf.clean_capture(
        csi.transpose(3, 1, 0, 2), "tx,subcarrier,packet,rx", used=USED[:20], gains_db=gains
    )
    assert "1 had other antennas, and 1 were not whole" in cleaned.report
    assert_close(vec(cleaned.channels), vec(plain.channels), 1e-6)


def test_on_the_command_line(tmp_path, capsys):
    np.save(path := tmp_path / "csi.npy", capture(link(10), 200, steps=True))
    command = ["fit", str(path), "--axes", "packet,subcarrier,rx,tx", "--models", "iid,kronecker"]
    assert main([*command, "--rician", "--used", "1-26,38-63", "--gain-steps"]) == 0
    shown = capsys.readouterr().out
    assert all(part in shown for part in ("Kept 52 of 64", "Undid ", "1     kronecker"))


@pytest.mark.peers
def test_the_recipe_for_csiread(real_files):
    import csiread

    log = csiread.Intel(
        str(real_files / "csikit_intel_mixed.dat"), nrxnum=3, ntxnum=3, if_report=False
    )
    log.read()
    cleaned = cf.clean_capture(log.get_scaled_csi()[log.Ntx == 2], numbers=INTEL, gain_steps=True)
    assert cleaned.packets.shape == (np.count_nonzero((log.Ntx == 2) & (log.Nrx == 3)), 30, 3, 2)
    rows = cf.rank_models(cleaned.channels).rows
    assert (rows[0]["model"], rows[-1]["model"]) == ("full-covariance", "iid")
