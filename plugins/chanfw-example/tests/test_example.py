import numpy as np
import pytest

import chanfw as cf
from chanfw.testing import parametrize_with_checks
from chanfw_example import ConditionNumber, Coprime, Keyhole, WrappedCauchy


@parametrize_with_checks([WrappedCauchy(30, 5), Coprime(3, 4), Keyhole(), ConditionNumber()])
def test_conforms(component, check):
    check(component)


def test_the_wrapped_cauchy_coefficients_decay_exponentially():
    expected = np.exp(np.arange(200) * np.radians(1) * (30j - 0.5))
    assert WrappedCauchy(30, 0.5).coefficients(199) == pytest.approx(expected, abs=1e-10)


def test_coprime_positions():
    assert Coprime(3, 4, spacing=1).coordinates[:, 1].tolist() == [0, 3, 4, 6, 8, 9]


def test_a_keyhole_has_rank_one():
    channels = Keyhole().sample(cf.Link(tx=cf.ULA(3), rx=cf.ULA(4)), 5, rng=1)
    assert ConditionNumber().per_trial(channels).tolist() == [100] * 5
    assert ConditionNumber().per_trial(np.diag([10, 1j])[None]) == pytest.approx([20])
