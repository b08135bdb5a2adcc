import numpy as np
import pytest

import chanfw as cf

import answers
from answers import (
    ARRIVAL,
    BARE,
    DEPARTURE,
    LINK,
    assert_close,
    assert_covariance,
    assert_mean,
    vec,
)
from specimens import Phases, Returns

OTHER = cf.Cluster(arrival=cf.Uniform(-120, 9), departure=cf.VonMises(15, 30), power=0.5)
TWO = LINK.replace(clusters=[*LINK.clusters, OTHER])
FROM_LINK = [
    cf.Rays(7),
    cf.Rays(7, regular=True),
    cf.Kronecker(),
    cf.Virtual(),
    cf.Weichselberger(),
    cf.Separable(cf.Rays()),
]


def product(link, cluster):
    return np.kron(
        answers.correlation(link.tx, cluster.departure),
        answers.correlation(link.rx, cluster.arrival),
    )


@pytest.mark.parametrize("model", [cf.Rays(5), cf.Kronecker(), cf.Weichselberger()], ids=repr)
@pytest.mark.parametrize(
    "link", [LINK, LINK.replace(departure=None), LINK.replace(arrival=None), BARE]
)
def test_one_cluster_has_the_kronecker_covariance(both_backends, model, link):
    expected = product(link, link.clusters[0])
    assert_close(model.covariance(link), expected)
    assert_covariance(model.sample(link, 20_000, rng=1), expected)


def test_clusters_pair_up_in_rays_and_in_kronecker_only_by_delay():
    paired = (product(TWO, TWO.clusters[0]) + 0.5 * product(TWO, OTHER)) / 1.5
    tx = (
        answers.correlation(TWO.tx, DEPARTURE) + 0.5 * answers.correlation(TWO.tx, OTHER.departure)
    ) / 1.5
    rx = (
        answers.correlation(TWO.rx, ARRIVAL) + 0.5 * answers.correlation(TWO.rx, OTHER.arrival)
    ) / 1.5
    assert_close(cf.Rays().covariance(TWO), paired)
    assert_close(cf.Kronecker().covariance(TWO), np.kron(tx, rx))
    assert_close(cf.Separable(cf.Rays()).covariance(TWO), np.kron(tx, rx))
    delayed = LINK.replace(clusters=[*LINK.clusters, OTHER.replace(delay_s=1e-7)])
    assert_close(cf.Kronecker().covariance(delayed), paired)
    errors = [
        np.linalg.norm(m.covariance(TWO) - paired) for m in (cf.Weichselberger(), cf.Kronecker())
    ]
    assert errors[0] < errors[1]


@pytest.mark.parametrize("model", FROM_LINK, ids=repr)
def test_draws_have_the_declared_covariance_on_a_link_with_everything(model):
    polarised = cf.ULA(
        3,
        slant_deg=[45, -45, 0],
        pattern=cf.CosinePattern(),
        tilt_deg=10,
        coupling=np.eye(3) + 0.1j,
    )
    clusters = [
        cf.Cluster(
            arrival=ARRIVAL.with_elevation(cf.Discrete([0, 9])), departure=DEPARTURE, xpr_db=6
        ),
        OTHER.replace(arrival=cf.Discrete([10, 40], [1, 3]), delay_s=2e-7),
    ]
    link = cf.Link(
        cf.ULA(2, slant_deg=[0, 90]), polarised, clusters, line_of_sight=cf.LineOfSight(-3, 20, 30)
    )
    assert_covariance(model.sample(link, 20_000, rng=1), model.covariance(link))


@pytest.mark.parametrize("model", FROM_LINK, ids=repr)
def test_the_line_of_sight_is_the_mean(model):
    link = LINK.replace(
        line_of_sight=cf.LineOfSight(6, departure_deg=20, arrival_deg=-70, arrival_elevation_deg=10)
    )
    wave = np.outer(
        answers.steering(LINK.rx, *np.radians([-70, 10])), answers.steering(LINK.tx, np.radians(20))
    )
    channels = model.sample(link, 20_000, rng=1)
    assert_mean(channels, np.sqrt(10**0.6 / (1 + 10**0.6)) * wave)
    assert_mean((abs(channels) ** 2).mean(axis=(1, 2)), 1)


def test_64_elements_at_2_degrees_in_single_precision(both_backends):
    narrow = cf.Gaussian(30, 2)
    link = cf.Link(tx=cf.ULA(8), rx=cf.ULA(64), departure=narrow, arrival=narrow)
    channels = cf.Kronecker().sample(link, 10_000, rng=1, dtype=np.complex64)
    assert channels.dtype == np.complex64
    assert_mean((abs(channels) ** 2).mean(axis=(1, 2)), 1)
    expected = np.kron(
        answers.correlation(link.tx, narrow)[:, 0], answers.correlation(link.rx, narrow)[:, 5]
    )
    assert_mean(vec(channels) * channels[:, 5, :1].conj(), expected, slack=1e-4)


@pytest.mark.parametrize("model", [cf.Kronecker(), cf.Rays(21), cf.Virtual(), Phases()], ids=repr)
def test_a_seed_gives_one_result_with_any_threads_backend_or_precision(monkeypatch, model):
    link = (
        cf.Link(tx=cf.ULA(5), rx=cf.ULA(19))
        if isinstance(model, Phases)
        else LINK.replace(rx=cf.ULA(19), tx=cf.UCA(5, 1))
    )
    results = []
    for threads, numba, dtype in (
        ("1", "0", complex),
        ("3", "1", complex),
        ("2", "1", np.complex64),
    ):
        monkeypatch.setenv("CHANFW_THREADS", threads)
        monkeypatch.setenv("CHANFW_NUMBA", numba)
        results.append(model.sample(link, 6001, rng=5, dtype=dtype))
    assert_close(results[1], results[0], 1e-12)
    assert_close(results[2], results[0], 1e-4)
    assert model.sample(link, 0, rng=1).shape == (0, 19, 5)


def test_a_generator_as_rng_moves_on():
    rng = np.random.default_rng(1)
    assert not np.allclose(*(cf.Kronecker().sample(LINK, 2, rng=rng) for _ in range(2)))


def test_own_matrices_and_the_exponential_model():
    rx, tx = np.array([[1, -0.5j, -0.25], [0.5j, 1, -0.5j], [-0.25, 0.5j, 1]]), np.ones((2, 2))
    for model in (
        cf.Kronecker(rx_matrix=rx, tx_matrix=tx),
        cf.Exponential(rx=0.5j, tx=1),
        cf.FullCovariance(np.kron(tx, rx), 3),
    ):
        assert_covariance(model.sample(BARE, 20_000, rng=1), np.kron(tx, rx))
    mixed = cf.Kronecker(rx_matrix=rx).covariance(BARE.replace(departure=DEPARTURE))
    assert_close(mixed, np.kron(answers.correlation(BARE.tx, DEPARTURE), rx))


def test_a_printed_table_is_repaired_with_a_warning():
    exact = cf.correlation(cf.ULA(8), cf.Gaussian(20, 3))
    with pytest.warns(cf.ChanfwWarning, match="repaired"):
        repaired = cf.Kronecker(rx_matrix=exact.round(4)).rx_matrix
    assert_close(repaired, exact, 3e-4)
    assert_close(repaired.diagonal(), 1)
    assert np.linalg.eigvalsh(repaired)[0] > -1e-12


def test_a_generator_with_only_draw_gets_an_estimated_covariance():
    ramp = np.exp(0.7j * np.arange(3))
    expected = np.kron(np.eye(2), np.outer(ramp, ramp.conj()) + np.eye(3)) / 2
    assert_close(Phases().covariance(BARE), expected, answers.SIGMAS / 100_000**0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cf.Kronecker(rx_matrix=[[1, 0.5j], [0.5j, 1]]), "rx_matrix is not Hermitian"),
        (lambda: cf.Kronecker(tx_matrix=[[1, 1.01], [1.01, 1]]), "not positive semi-definite"),
        (lambda: cf.Kronecker(rx_matrix=np.eye(2)).sample(BARE, 1), "link has 3 x 2"),
        (
            lambda: cf.Kronecker(rx_matrix=np.eye(3)).sample(LINK, 1),
            "cannot model the link's arrival",
        ),
        (lambda: cf.Iid().sample(LINK, 1), "cannot model the link's arrival"),
        (lambda: cf.AbdiKaveh(2).sample(LINK, 1), "cannot model the link's departure"),
        (
            lambda: cf.Rays().sample(BARE.replace(rx=cf.ULA(2, pattern=cf.CosinePattern())), 1),
            "cannot model the pattern",
        ),
        (lambda: cf.Replay(np.ones((1, 3, 2))).sample(BARE.replace(doppler_hz=1), 1), "motion"),
        (lambda: cf.Kronecker().sample(LINK, 10**11), "limit is 4 GiB"),
        (lambda: cf.Kronecker().sample(LINK, 1, rng=-1), "rng is -1"),
        (lambda: cf.Kronecker().sample(LINK, 1, dtype=float), "complex64"),
        (lambda: Returns("swapped").sample(BARE, 4), r"Returns.draw returned shape \(4, 2, 3\)"),
        (lambda: Returns("nan").sample(BARE, 4), "Returns.draw returned NaN"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(cf.ChanfwError, match=message):
        call()
