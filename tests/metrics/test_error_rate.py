"""Bit error rates, beside closed forms and a simulation bit by bit."""

import math

import mpmath
import numpy as np
import pytest
from scipy import integrate, special, stats

import chanfw as cf

from answers import ARRIVAL, DEPARTURE, SIGMAS, assert_close, run

ONE = cf.ULA(1)
BRANCHES = cf.Link(ONE, cf.ULA(3, 0.4), arrival=ARRIVAL)
BOTH = cf.Link(cf.ULA(2, 0.9), cf.UCA(3, 0.6), arrival=cf.Laplacian(10, 40), departure=DEPARTURE)
# Each is Σ weight · Q(√(2 · gain · SNR)), after Cho and Yoon (2002).
TERMS = {
    "bpsk": [(1, 1)],
    "qpsk": [(1, 1 / 2)],
    "16qam": [(3 / 4, 1 / 10), (1 / 2, 9 / 10), (-1 / 4, 25 / 10)],
    "64qam": [(w / 12, k**2 / 42) for w, k in ((7, 1), (6, 3), (-1, 5), (1, 9), (-1, 13))],
}


def by_partial_fractions(name, snrs):
    with mpmath.workdps(60):
        snrs, total = [mpmath.mpf(float(own)) for own in snrs], 0
        for weight, gain in TERMS[name]:
            for own in snrs:
                share = mpmath.fprod(own / (own - other) for other in snrs if other != own)
                total += weight * share * (1 - mpmath.sqrt(gain * own / (1 + gain * own))) / 2
        return float(total)


@pytest.mark.parametrize("snr_db", [-40, 0, 17, 60])
@pytest.mark.parametrize("name", TERMS)
def test_correlated_rayleigh_branches(name, snr_db):
    snr, alamouti = 10 ** (snr_db / 10), BRANCHES.replace(tx=cf.ULA(2), departure=DEPARTURE)
    rx, tx = (
        np.linalg.eigvalsh(cf.correlation(*own))
        for own in ((BRANCHES.rx, ARRIVAL), (alamouti.tx, DEPARTURE))
    )
    for link, receiver, snrs in (
        (BRANCHES, "maximum-ratio", snr * rx),
        (BRANCHES.replace(gain_db=-3), "mmse", snr * 10**-0.3 * rx),
        (BRANCHES.reversed(), "maximum-ratio", snr * rx),
        (alamouti, "alamouti", snr / 2 * np.outer(rx, tx).ravel()),
    ):
        found = run(link, cf.BitErrorRate(snr_db, name, receiver), trials=2)
        assert found.value() == pytest.approx(by_partial_fractions(name, snrs), rel=1e-9, abs=0)
        assert found.stderr() == 0


def test_repeated_eigenvalues_and_zero_forcing():
    """Proakis's (14.4-15) for L equal branches."""
    for receiver, link, count, snr in (
        ("maximum-ratio", cf.Link(ONE, cf.ULA(4)), 4, 100),
        ("zero-forcing", cf.Link(cf.ULA(3), cf.ULA(4)), 2, 100 / 3),
    ):
        mu = math.sqrt(snr / (1 + snr))
        terms = sum(math.comb(count - 1 + k, k) * ((1 + mu) / 2) ** k for k in range(count))
        found = run(link, cf.BitErrorRate(20, "bpsk", receiver, method="exact"), cf.Iid(), 2)
        assert found.value() == pytest.approx(((1 - mu) / 2) ** count * terms, rel=1e-9, abs=0)


def test_a_line_of_sight():
    link = cf.Link(ONE, cf.ULA(2), line_of_sight=cf.LineOfSight(6, 0, 20))
    factor = 10**0.6
    law = stats.ncx2(4, 4 * factor, scale=10 / (2 + 2 * factor))
    expected = integrate.quad(lambda x: law.pdf(x) * special.ndtr(-(x**0.5)), 0, 99, epsabs=0)[0]
    assert run(link, cf.BitErrorRate(10), trials=2).value() == pytest.approx(expected, rel=1e-8)


def constellation(name):
    """Return the symbols, and the Gray label of each."""
    count = {"bpsk": 2, "qpsk": 4}.get(name) or int(name[:-3])
    index = np.arange(count)
    if name.endswith("psk"):
        return np.exp(2j * np.pi * (index + 0.5 * (count == 4)) / count), index ^ index >> 1
    side = math.isqrt(count)
    x, y = np.divmod(index, side)
    symbols = 2 * (x + 1j * y) - (side - 1) * (1 + 1j)
    return symbols / np.mean(abs(symbols) ** 2) ** 0.5, (x ^ x >> 1) * side + (y ^ y >> 1)


def bit_by_bit(h, metric, rng):
    symbols, labels = constellation(metric.modulation)
    (count, _, tx), noise = h.shape, 10 ** (-metric.snr_db / 10)
    if metric.receiver == "maximum-ratio":
        h = h @ np.linalg.svd(h)[2][:, :1].conj().swapaxes(1, 2)
    elif metric.receiver == "alamouti":
        h = np.hstack([h, h[..., ::-1].conj() * [1, -1]]) / 2**0.5
    else:
        h = h / tx**0.5
    sent = rng.integers(len(symbols), size=(count, h.shape[2], 1))
    y = h @ symbols[sent] + noise**0.5 * cf.complex_normal((*h.shape[:2], 1), rng=rng)
    back = h.conj().swapaxes(1, 2)
    weights = np.linalg.solve(
        back @ h + noise * (metric.receiver == "mmse") * np.eye(h.shape[2]), back
    )
    equalised = weights @ y / (weights @ h).diagonal(0, 1, 2)[..., None]
    decided = abs(equalised - symbols).argmin(axis=2)
    return np.bitwise_count(labels[decided] ^ labels[sent[..., 0]]).mean(axis=1) / math.log2(
        len(symbols)
    )


@pytest.mark.parametrize(
    ("name", "snr_db"),
    [("bpsk", 2), ("qpsk", 3), ("8psk", -3), ("16psk", 14), ("16qam", 12), ("256qam", 9)],
)
@pytest.mark.parametrize(
    ("receiver", "link"),
    [
        ("maximum-ratio", BOTH),
        ("maximum-ratio", BRANCHES),
        ("alamouti", BOTH.replace(line_of_sight=cf.LineOfSight(0, 20, 40))),
        ("zero-forcing", BOTH),
        ("zero-forcing", cf.Link(cf.ULA(3), cf.ULA(3), departure=cf.Laplacian(20, 30))),
        ("mmse", cf.Link(cf.ULA(3), cf.ULA(3), departure=cf.Laplacian(20, 15))),
    ],
)
def test_a_simulation_bit_by_bit(receiver, link, name, snr_db):
    metric = cf.BitErrorRate(snr_db, name, receiver)
    wrong = bit_by_bit(cf.Kronecker().sample(link, 12_000, rng=2), metric, np.random.default_rng(3))
    for method in ("auto", "monte-carlo"):
        found = run(link, metric.replace(method=method), trials=1500)
        assert_close(
            found.value(), wrong.mean(), SIGMAS * math.hypot(found.stderr(), stats.sem(wrong))
        )


@pytest.mark.parametrize("name", ["bpsk", "qpsk", "8psk", "16qam"])
def test_mmse_counts_the_other_stream_as_symbols_and_not_as_noise(name):
    h, metric = np.array([[[1, 0.8j], [0.3, 0.5 + 0.6j]]]), cf.BitErrorRate(9, name)
    wrong = bit_by_bit(h.repeat(100_000, axis=0), metric, np.random.default_rng(1))
    assert_close(metric.per_trial(h), wrong.mean(), SIGMAS * stats.sem(wrong))


def test_one_in_a_million_from_few_trials_and_warnings_beyond():
    link = cf.Link(cf.ULA(2), cf.ULA(16))
    metric = cf.BitErrorRate(7, "qpsk", "zero-forcing", method="monte-carlo")
    found, exact = (
        run(link, metric, trials=200_000),
        run(link, metric.replace(method="exact")).value(),
    )
    assert exact < 2e-6 and abs(found.value() - exact) < SIGMAS * found.stderr() < exact / 2
    for snr_db, message in ((16, "rare trials"), (60, "no trial reached")):
        with pytest.warns(cf.ChanfwWarning, match=message):
            run(link, metric.replace(snr_db=snr_db), trials=2000)


def test_traced_paths_need_no_trials():
    angles = {"departure_deg": [0, 30, -40], "arrival_deg": [5, 50, -30]}
    link = cf.link_from_paths(cf.ULA(3), cf.ULA(3), [1, 0.7j, 0.5], **angles)
    metric = cf.BitErrorRate(12, "16qam")
    wrong = bit_by_bit(cf.FixedPaths().sample(link, 20_000), metric, np.random.default_rng(1))
    found, quiet = (
        run(link, own, cf.FixedPaths(), 2) for own in (metric, metric.replace(snr_db=70))
    )
    assert_close(found.value(), wrong.mean(), SIGMAS * stats.sem(wrong))
    assert found.stderr() == quiet.value() == 0


def test_a_singular_channel():
    h = np.ones((1, 2, 2))
    assert_close(cf.BitErrorRate(30, receiver="zero-forcing").per_trial(h), 0.5, 1e-6)
    assert_close(cf.BitErrorRate(30, "bpsk").per_trial(h), 0.25, 1e-6)
    assert_close(cf.BitErrorRate(30).per_trial(0 * h), 0.5, 1e-6)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cf.BitErrorRate(9, "32qam"), "16qam"),
        (lambda: run(BOTH.reversed(), cf.BitErrorRate(9), trials=10**11), "3 streams with 2"),
        (lambda: run(BRANCHES, cf.BitErrorRate(9, receiver="alamouti")), "Give it 2"),
        (lambda: run(BOTH, cf.BitErrorRate(9, method="exact")), "no closed form"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(cf.ChanfwError, match=message):
        make()
