import mpmath
import numpy as np
import pytest
from scipy import integrate, optimize, stats

import chanfw as cf

from answers import LINK, SIGMAS, run

PAIR = cf.Link(tx=cf.ULA(1), rx=cf.ULA(2))


def partial_fractions(powers, threshold):
    """Repeated eigenvalues are pulled apart by far less than any tolerance."""
    with mpmath.workdps(400):
        values = [
            mpmath.mpf(p) * (1 + mpmath.mpf(10) ** -30 * i) for i, p in enumerate(powers) if p
        ]
        weights = [mpmath.fprod(a / (a - b) for b in values if b != a) for a in values]
        return float(
            1
            - mpmath.fsum(
                w * mpmath.exp(-threshold / a) for w, a in zip(weights, values, strict=True)
            )
        )


@pytest.mark.parametrize(
    "powers",
    [[1], [2, 0], [1, 1, 1, 1], [3, 0.5, 0.5, 0], [3.99, 1e-2, 1e-6, 1e-10], [1 + 1e-9, 1, 0.3]],
)
@pytest.mark.parametrize("probability", [0.9, 1e-2, 1e-9])
def test_exact_outage_for_repeated_tiny_and_zero_eigenvalues(powers, probability):
    basis = np.linalg.qr(cf.complex_normal((len(powers),) * 2, rng=1))[0]
    matrix = (basis * powers) @ basis.conj().T
    threshold_db = cf.mrc_diversity_gain_db(matrix, probability) + 10 * np.log10(
        -np.log1p(-probability)
    )
    assert partial_fractions(powers, 10 ** (threshold_db / 10)) == pytest.approx(
        probability, rel=1e-7
    )
    assert cf.mrc_outage_probability(matrix, threshold_db) == pytest.approx(probability, rel=1e-8)


@pytest.mark.parametrize("probability", [0.5, 1e-9])
def test_many_equal_branches_are_gamma(probability):
    threshold_db = 10 * np.log10(stats.gamma(256).ppf(probability))
    assert cf.mrc_outage_probability(np.eye(256), threshold_db) == pytest.approx(
        probability, rel=1e-8
    )


def test_exact_and_simulated_gains_agree():
    exact, simulated = (
        run(LINK, cf.DiversityGain(0.01, method=m), trials=100_000) for m in ("auto", "monte-carlo")
    )
    assert (exact.details[0]["route"], exact.stderr()) == ("exact", 0)
    assert abs(exact.value() - simulated.value()) < SIGMAS * simulated.stderr()


def test_selection_and_equal_gain_on_two_independent_branches():
    def equal_gain(level):
        total = np.sqrt(2 * level)
        return integrate.quad(
            lambda r: 2 * r * np.exp(-(r**2)) * -np.expm1(-((total - r) ** 2)), 0, total
        )[0]

    levels = {
        "selection": -np.log(0.9),
        "equal-gain": optimize.brentq(lambda x: equal_gain(x) - 0.01, 0.01, 1),
    }
    for combining, level in levels.items():
        results = run(PAIR, cf.DiversityGain(0.01, combining), trials=200_000)
        assert (
            abs(results.value() - 10 * np.log10(level / -np.log(0.99)))
            < SIGMAS * results.stderr()
            < 0.3
        )
