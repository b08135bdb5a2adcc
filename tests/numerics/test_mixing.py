"""Correlating random numbers: every kind of factor, and the long samples that change factor."""

import copy
import pickle

import numpy as np
import pytest
from hypothesis import given, strategies as st

import chanfw as cf
from chanfw.numerics import hermitian, streams
from chanfw.numerics.jit import compiler
from chanfw.numerics.kernels import Mixing

from answers import SIGMAS, assert_close, correlation, vec
from laws.mixes import louder

KEY = np.array([5, 8], np.uint64)
WIDE, OTHER = cf.Laplacian(30, 40), cf.Laplacian(-50, 60)


def mirror_image(matrix):
    return matrix[::-1].conj()


def basis(kind, size, modes, seed):
    if kind == "identity":
        return np.eye(size)
    matrix = cf.complex_normal((size, modes), rng=seed)
    if kind.startswith("sparse"):  # rows end early, in no order, and some are empty
        lengths = np.random.default_rng(seed).integers(modes + 1, size=(size, 1))
        matrix *= np.arange(modes) < lengths
    if kind.endswith("mirrored"):
        return (matrix + mirror_image(matrix)) * np.exp(1j * np.arange(modes) ** 2)
    if kind == "nearly":
        return matrix + mirror_image(matrix) + 1e-3 * matrix
    return matrix


def assert_mixes(left, right, size, dtype):
    amplitude = np.random.default_rng(1).random((left.shape[1], right.shape[1]))
    numbers = streams.matrices(KEY, amplitude, size, complex, by_entry=False)
    out = np.full((size + 2, len(left), len(right)), 7, dtype)
    Mixing(left, amplitude, right, out.dtype).fill(KEY, out[1:-1])
    expected = np.einsum("aq,nqp,bp->nab", left, numbers, right)
    assert_close(out[1:-1], expected, 50 * np.finfo(dtype).eps * abs(expected).max())
    assert (out[[0, -1]] == 7).all()


@pytest.mark.parametrize(
    ("first", "second", "dtype"),
    [
        ("mirrored", "sparse mirrored", "F"),
        ("sparse mirrored", "mirrored", "D"),
        ("sparse", "identity", "F"),
        ("identity", "nearly", "F"),
        ("any", "sparse", "D"),
    ],
)
@given(st.integers(2, 13), st.integers(1, 9), st.integers(1, 15), st.integers(1, 9), st.data())
def test_the_kernel_multiplies_at_both_ends(first, second, dtype, rx, tx, rows, columns, data):
    size = data.draw(st.integers(32, 99))
    assert_mixes(basis(first, rx, rows, size), basis(second, tx, columns, rx), size, dtype)


@pytest.mark.parametrize(("register", "dtype"), [(16, "F"), (16, "D"), (64, "F"), (64, "D")])
def test_on_other_processors(monkeypatch, register, dtype):
    monkeypatch.setattr(compiler, "REGISTER_BYTES", register)
    assert_mixes(basis("mirrored", 7, 5, 1), basis("any", 5, 6, 2), 67, dtype)


@pytest.mark.parametrize("array", [cf.ULA(7), cf.ULA(8, 0.7), cf.UPA(1, 2, 0.9), cf.UCA(7, 0.6)])
def test_factors_give_the_matrix_back_and_keep_its_symmetry(array):
    matrix, size = cf.correlation(array, WIDE), len(array)
    (values, vectors), factor = hermitian._eigh(matrix), hermitian.sparse_cholesky(matrix)
    assert_close(vectors.conj().T @ vectors, np.eye(size), 1e-14)
    for each in (vectors * np.sqrt(values), factor):
        assert_close(each @ each.conj().T, correlation(array, WIDE), 1e-12)
        found = hermitian.mirrored(each, np.ones(size), 1e-14)
        assert (found is None) == isinstance(array, cf.UCA)
    assert np.count_nonzero(factor) <= size * (size / 2 + 1)


LONG = [
    cf.Link(cf.ULA(5), cf.ULA(8), departure=OTHER, arrival=WIDE),
    cf.Link(cf.UCA(7, 0.6), cf.ULA(6), departure=OTHER, arrival=cf.Uniform(20, 1)),
    cf.Link(cf.ULA(5), cf.ULA(9), arrival=WIDE),
]


@pytest.mark.parametrize("link", LONG, ids=["mirrored", "singular", "white"])
def test_a_long_sample_has_the_covariance_after_its_first_part(link):
    later = vec(cf.Kronecker().sample(link, 60_000, rng=1, dtype="F")[2**14 :]).astype(complex)
    expected = np.kron(correlation(link.tx, link.departure), correlation(link.rx, link.arrival))
    assert_close(later.T @ later.conj() / len(later), expected, SIGMAS / len(later) ** 0.5)
    assert_close(later.T @ later / len(later), 0, SIGMAS * (2 / len(later)) ** 0.5)


def test_powers_that_are_no_product_keep_their_modes():
    link, model = cf.Link(cf.ULA(5), cf.ULA(5)), cf.Virtual(band=1)
    later = vec(model.sample(link, 50_000, rng=1)[2**14 :])
    assert_close(later.T @ later.conj() / len(later), model.covariance(link), SIGMAS / 180)


class Replayed(cf.Kronecker):
    """Scales each draw by its largest eigenvalue, which it takes from a copy of the stream."""

    def draw(self, link, size, rng):
        inner = cf.prepare(cf.Kronecker(), link)
        largest = inner.singular_values(size, copy.deepcopy(rng), complex).eigenvalues()[:, 0]
        return inner.draw(size, rng, complex) / largest[:, None, None] ** 0.5


def test_a_long_sample_is_the_same_on_every_route(monkeypatch):
    link, size = LONG[0], 14_000
    expected = cf.Kronecker().sample(link, size, rng=1)
    assert_close(cf.Kronecker().sample(link, 13_200, rng=1), expected[:13_200])
    assert_close(cf.Kronecker().sample(link, size, rng=1, dtype="F"), expected, 1e-5)
    assert_close(cf.Kronecker().sample(link.replace(gain_db=20), size, rng=1), 10 * expected)
    assert_close(louder(cf.Kronecker)().sample(link, size, rng=1), 1.5j * expected)
    assert_close(np.linalg.norm(Replayed().sample(link, size, rng=1)[-9:], 2, (1, 2)), 1)
    monkeypatch.setenv("CHANFW_NUMBA", "0")
    monkeypatch.setenv("CHANFW_THREADS", "1")
    assert_close(cf.Kronecker().sample(link, size, rng=1), expected)


def test_joined_parts_are_independent_and_do_not_depend_on_the_size():
    link = cf.Link(cf.ULA(1), cf.ULA(2))
    drawn = cf.Iid().sample(link, 500_000, rng=1)
    assert len(np.unique(drawn.real)) == drawn.size
    assert_close(cf.Iid().sample(link, 222_222, rng=1), drawn[:222_222])


def test_a_model_that_has_used_the_kernel_can_be_pickled(monkeypatch):
    monkeypatch.setenv("CHANFW_NUMBA", "1")
    prepared = cf.prepare(cf.Kronecker(), LONG[0])
    expected = prepared.draw(99, np.random.default_rng(1), "F")
    assert b"kernels" not in (packed := pickle.dumps(prepared))
    assert np.array_equal(pickle.loads(packed).draw(99, np.random.default_rng(1), "F"), expected)


@pytest.mark.parametrize("columns", [slice(5), slice(0, 10, 2)])
def test_a_view_is_filled_too(both_backends, columns):
    prepared, whole = cf.prepare(cf.Kronecker(), LONG[0]), np.zeros((99, 8, 10), complex)
    prepared.fill(whole[..., columns], np.random.default_rng(1))
    assert np.array_equal(whole[..., columns], prepared.draw(99, np.random.default_rng(1), complex))
