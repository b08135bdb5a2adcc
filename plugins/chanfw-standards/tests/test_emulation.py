"""The conformance profiles, a correlation for each tap, and Nakagami fading."""

import numpy as np
import pytest
from scipy import special, stats

import chanfw as cf
from chanfw.testing import check
from chanfw_standards import CorrelationLevel, Nakagami, PerTap, conformance_link, tdl_link

ONE, TWO = cf.ULA(1), cf.ULA(2)
ECHO = [cf.Cluster(power=3), cf.Cluster(delay_s=1e-6)]
pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("name", "taps", "spread_ns", "tolerance"),
    [
        ("EPA", 7, 43.129, 1e-3),
        ("EVA", 9, 357, 0.5),
        ("ETU", 9, 990.938, 1e-3),
        ("TDLA30", 12, 30, 0.5),
        ("TDLB100", 12, 100, 0.5),
        ("TDLC300", 12, 300, 0.5),
    ],
)
def test_delay_spreads(name, taps, spread_ns, tolerance):
    link = conformance_link(name, TWO, TWO)
    assert (len(link.taps), link.moving) == (taps, False)
    assert link.rms_delay_spread_s * 1e9 == pytest.approx(spread_ns, abs=tolerance)


@pytest.mark.parametrize(
    ("name", "plain", "shift"),
    [("EPA5", "EPA", 5), ("etu 300 Hz", "ETU", 300), ("TDL-C300-100", "TDLC300", 100)],
)
def test_a_name_may_end_in_its_doppler_shift(name, plain, shift):
    link = conformance_link(name, ONE, TWO)
    assert link == conformance_link(plain, ONE, TWO, doppler_hz=shift)
    expected = special.j0(2 * np.pi * shift * 1e-3) * np.array([[1, 0.9], [0.9, 1]])
    assert CorrelationLevel("high").covariance(link, 1e-3) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("make", "said"),
    [
        (lambda: conformance_link("EVA70", ONE, ONE, doppler_hz=5), "Write model='EVA'"),
        (lambda: conformance_link("TDLA3", ONE, ONE), "Known: EPA"),
        (lambda: tdl_link("TDLA30", ONE, ONE), "Use conformance_link"),
        (lambda: PerTap([cf.Iid()]).sample(cf.Link(ONE, ONE, ECHO), 1), "1 models.* 2 taps"),
        (lambda: Nakagami(0.4), "Nakagami.m is 0.4"),
        (lambda: Nakagami(2, cf.Rays()).sample(cf.Link(ONE, ONE), 1), r"Separable\(Rays"),
        (lambda: Nakagami(2).sample(tdl_link("D", ONE, ONE), 1), "line of sight"),
    ],
)
def test_refusals(make, said):
    with pytest.raises(cf.ChanfwError, match=said):
        make()


def test_each_tap_has_its_own_correlation():
    rx, tx = np.array([[1, 0.8j], [-0.8j, 1]]), np.array([[1, 0.3 + 0.4j], [0.3 - 0.4j, 1]])
    model = PerTap([cf.Kronecker(rx_matrix=rx), cf.Kronecker(tx_matrix=tx)])
    link = cf.Link(TWO, TWO, ECHO[::-1], doppler_hz=20)
    taps = model.realize(link, size=4000, rng=1).at([0.3])[:, 0].swapaxes(2, 3).reshape(-1, 2, 4)
    expected = [0.75 * np.kron(np.eye(2), rx), 0.25 * np.kron(tx, np.eye(2))]
    found = np.einsum("nla,nlb->lab", taps, taps.conj()) / 4000
    assert abs(found - expected).max() < 5 * 0.75 / 4000**0.5
    check(model, link=link.replace(line_of_sight=cf.LineOfSight(2, 10, 20)))


@pytest.mark.parametrize("m", [0.5, 1, 3.3, 1000])
def test_every_entry_of_every_tap_has_the_envelope(m):
    model = Nakagami(m, cf.Kronecker(rx_matrix=[[1.5, 0.7j], [-0.7j, 0.5]]))
    taps = model.realize(cf.Link(cf.ULA(3), TWO, ECHO), size=5000, rng=1).at([0])[:, 0, :, :, 2]
    for entry, power in zip(taps.reshape(-1, 4).T, np.kron([0.75, 0.25], [1.5, 0.5]), strict=True):
        assert stats.kstest(abs(entry) / power**0.5, stats.nakagami(m).cdf).pvalue > 1e-4


@pytest.mark.parametrize("m", [0.5, 1, 2, 50])
@pytest.mark.parametrize("rho", [0.3j, 0.6 - 0.7j])
def test_the_correlation_agrees_with_the_joint_density(m, rho):
    nodes, weights = np.polynomial.legendre.leggauss(300)
    r, weights = 6 * ((nodes + 1) / 2) ** 2, 3 * (nodes + 1) * weights
    weights = weights * 2 * r * stats.nakagami(m).isf(np.exp(-(r**2)))
    gap, z = 1 - abs(rho) ** 2, 2 * abs(rho) * np.outer(r, r)
    kernel = special.ive(1, z / gap) * np.exp((z - np.add.outer(r**2, r**2)) / gap) / gap
    model = Nakagami(m, cf.Kronecker(rx_matrix=[[1, rho], [np.conj(rho), 1]]))
    found = model.covariance(cf.Link(ONE, TWO))
    assert found[0, 1] == pytest.approx(rho / abs(rho) * (weights @ kernel @ weights), abs=1e-6)
    assert found.diagonal() == pytest.approx(1, abs=1e-12)


def test_signals_and_responses_meet_the_mapped_taps():
    link = cf.Link(TWO, cf.ULA(3), ECHO, doppler_hz=900, gain_db=-3)
    fading = Nakagami(4).realize(link, rng=1)
    sent, times = cf.complex_normal((3000, 2), rng=2), np.arange(3000) / 1e6
    taps = fading.at(times)
    expected = np.einsum("nrt,nt->nr", taps[:, 0], sent)
    expected[1:] += np.einsum("nrt,nt->nr", taps[1:, 1], sent[:-1])
    assert fading.stream(1e6)(sent) == pytest.approx(expected)
    response = fading.frequency_response(times, [0.25e6])[:, 0]
    assert response == pytest.approx(taps[:, 0] - 1j * taps[:, 1])
    assert fading.reversed().at(times[:3]) == pytest.approx(taps[:3].swapaxes(2, 3))
