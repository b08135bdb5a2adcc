import numpy as np
import pytest

import chanfw as cf
from chanfw.numerics import hermitian, singular, streams

from answers import assert_close


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (4, 4), (3, 7), (10, 10), (64, 8), (40, 35)])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.complex128, 1e-8), (np.complex64, 2e-3)])
def test_capacity_and_eigenvalues_match_lapack(both_backends, shape, dtype, tolerance):
    channels = cf.complex_normal((37, *shape), rng=1, dtype=dtype)
    channels[0] = 0
    channels[1] = channels[1, :, :1] * channels[1, :1]  # rank one
    channels[2, 0] = 0
    expected = np.linalg.svd(channels.astype(complex), compute_uv=False) ** 2
    found = singular.of_matrices(channels)
    assert_close(found.eigenvalues(), expected, tolerance * 10)
    for scale in (1e-3, 2.5, 1e5):
        assert_close(found.log2det(scale), np.log2(1 + scale * expected).sum(axis=1), tolerance)


def test_eigenvectors_do_not_depend_on_lapack_s_choices(monkeypatch):
    matrix = cf.correlation(cf.UCA(6, 0.4), cf.Isotropic())  # it has repeated eigenvalues
    values, vectors = hermitian.eigenmodes(matrix)
    assert_close((vectors * values) @ vectors.conj().T, matrix)
    eigh = np.linalg.eigh

    def other_build(a):
        unitary = np.linalg.qr(cf.complex_normal(a.shape, rng=1))[0]
        w, v = eigh(unitary @ a @ unitary.conj().T)
        return w, unitary.conj().T @ v

    monkeypatch.setattr(np.linalg, "eigh", other_build)
    assert_close(hermitian.eigenmodes(matrix)[1], vectors, 1e-8)


@pytest.mark.parametrize("shape", [(4, 4), (64, 8), (5, 37), (9, 1), (70, 20), (18, 17)])
@pytest.mark.parametrize("fall", [1, 0.9, 0.3])
@pytest.mark.parametrize(("dtype", "tolerance"), [(np.complex128, 1e-9), (np.complex64, 2e-3)])
def test_the_fused_draws_are_those_of_the_stream(both_backends, shape, fall, dtype, tolerance):
    key, steps = np.array([5, 6], np.uint64), np.add.outer(*map(np.arange, shape))
    amplitude = fall**steps * (2 + np.cos(steps**2))
    channels = amplitude * streams.normals(key, 0, 37 * amplitude.size, complex).reshape(37, *shape)
    expected = np.linalg.svd(channels, compute_uv=False) ** 2
    found = singular.of_normals(key, amplitude, 37, dtype)
    assert_close(found.eigenvalues() / expected[:, :1], expected / expected[:, :1], tolerance)
    for scale in (1e-3, 0.4, 2.5, 1e5):
        total = np.log2(1 + scale * expected).sum(axis=1)
        assert_close(found.log2det(scale), total, tolerance)
        assert_close(singular.lone_log2det(singular.Scaled(found, 2), scale / 2), total, tolerance)
