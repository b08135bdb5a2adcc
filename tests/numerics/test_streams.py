import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy import stats

import chanfw as cf
from chanfw.numerics import streams

from answers import SIGMAS, assert_close, assert_mean

KEY = np.array([12345, 678], np.uint64)


def test_words_are_those_of_splitmix64():
    state, expected = 1234567, []
    for _ in range(5):
        state = (state + 0x9E3779B97F4A7C15) % 2**64
        z = (state ^ state >> 30) * 0xBF58476D1CE4E5B9 % 2**64
        z = (z ^ z >> 27) * 0x94D049BB133111EB % 2**64
        expected.append(z ^ z >> 31)
    assert expected[0] == 6457827717110365317  # the generator's usual test vector
    steps = np.arange(5, dtype=np.uint64) * streams.GAMMA
    assert streams.words(np.uint64(1234567), np.zeros(1, np.uint64), steps).tolist() == [expected]


@pytest.mark.parametrize(("dtype", "tolerance"), [(np.complex128, 1e-13), (np.complex64, 1e-5)])
def test_one_stream_with_and_in_numpy_in_either_precision(monkeypatch, dtype, tolerance):
    monkeypatch.setenv("CHANFW_NUMBA", "0")
    double, plain = (streams.normals(KEY, 7, 200_001, each) for each in (complex, dtype))
    monkeypatch.setenv("CHANFW_NUMBA", "1")
    assert abs(streams.normals(KEY, 7, 200_001, dtype) / plain - 1).max() < tolerance
    assert abs(plain / double - 1).max() < 1e-5


def test_a_key_is_two_whole_words_of_any_generator():
    for family in (np.random.SFC64, np.random.MT19937):
        first, second = (np.random.Generator(family(1)) for _ in range(2))
        expected = second.integers(2**64, size=2, dtype=np.uint64)
        assert np.array_equal(streams.new_key(first), expected)
        assert first.random() == second.random()


@given(st.integers(0, 70_000), st.integers(0, 600))
def test_any_stretch_can_be_made_alone(start, count):
    whole = streams.normals(KEY, 0, start + count, complex)
    assert_close(streams.normals(KEY, start, count, complex), whole[start:], 1e-14)


@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
def test_moments_and_independence(both_backends, dtype):
    z = cf.complex_normal((1_000_000,), rng=1, dtype=dtype).astype(complex)
    power = abs(z) ** 2
    for values, expected in (
        (z, 0),
        (z**2, 0),
        (z**4, 0),
        (power, 1),
        (power**2, 2),
        (power**3, 6),
    ):
        assert_mean(values, expected)
    for lag in (1, 2, 3, 16, 100, 512, 65_536):
        assert_mean(z[lag:] * z[:-lag].conj(), 0)
        assert_mean((power[lag:] - 1) * (power[:-lag] - 1), 0)
    assert_mean(z * cf.complex_normal(z.shape, rng=2).conj(), 0)
    uniforms = np.exp(-power[:-1]), np.angle(z[:-1]) / (2 * np.pi) % 1, np.exp(-power[1:])
    assert stats.chisquare(np.histogramdd(uniforms, 16, [(0, 1)] * 3)[0].ravel()).pvalue > 1e-4


@pytest.mark.parametrize("dtype", [np.complex128, np.complex64])
def test_both_tails(both_backends, dtype):
    edges, total = np.array([0, 1e-6, 1e-5, 1e-4, 1e-2, 5, 9, 12, 14, np.inf]), 0
    for seed in range(10):
        power = abs(cf.complex_normal((2_000_000,), rng=seed, dtype=dtype)) ** 2
        assert power.min() > 0
        total += np.histogram(power, edges)[0]
    expected = -20_000_000 * np.diff(np.exp(-edges))
    assert (abs(total - expected) < SIGMAS * np.sqrt(expected)).all()
