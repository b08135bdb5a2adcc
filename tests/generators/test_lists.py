"""Lists of links, and cells, on every route."""

import tracemalloc

import attrs
import numpy as np
import pytest
from hypothesis import given, strategies as st

import chanfw as cf
from chanfw.numerics.factors import dense_times, toeplitz_times
from chanfw_example import Keyhole

from answers import BARE, LINK, assert_close, assert_covariance, assert_mean, correlation, run, vec
from laws.mixes import louder, random_link
from specimens import Corner

STATION = cf.ULA(3)


def profile(*delays_s, **options):
    clusters = [cf.Cluster(arrival=cf.Laplacian(40, 15), delay_s=each) for each in delays_s]
    return cf.Link(cf.ULA(options.pop("tx", 2)), STATION, clusters, doppler_hz=90, **options)


USERS = [
    profile(0, 1e-6),
    profile(0.35e-6, 2.2e-6, 3e-6, gain_db=-3, line_of_sight=cf.LineOfSight(0, 5, 20)),
    profile(2e-6),
]
UPLINK = cf.Cell([*USERS[:2], profile(2e-6, tx=1)])
DOWNLINK = cf.Cell([link.replace(rx=cf.ULA(n)) for n, link in enumerate(USERS, 1)], "downlink")


@given(
    st.sampled_from([cf.Laplacian, cf.Gaussian, cf.Uniform]),
    st.floats(-180, 180),
    st.sampled_from([0, 0.01, 0.5, 3, 20, 100]),
    st.sampled_from([1, 2, 7, 64]),
)
def test_the_factors_keep_the_correlation_to_1e_9(family, mean, spread, size):
    matrix = cf.correlation(cf.ULA(size), family(mean, spread))
    unit = np.eye(size, dtype=complex)[None]
    for (lower,) in (
        toeplitz_times(matrix[None, :, 0], unit),
        dense_times(matrix[None].copy(), unit),
    ):
        assert_close(lower @ lower.conj().T, matrix, 1e-10)


def test_indefinite_matrices_have_no_recursion_and_are_clipped():
    matrix, unit = np.array([[[1, 1 + 1e-6], [1 + 1e-6, 1]]], complex), np.eye(2)[None] + 0j
    assert toeplitz_times(matrix[:, 0], unit) is None
    (lower,) = dense_times(matrix, unit)
    assert_close(lower @ lower.conj().T, np.ones((2, 2)), 1e-6)


@pytest.mark.parametrize("model", [cf.Kronecker(), cf.Rays(4)], ids=repr)
def test_one_draw_for_each_of_many_users(model, both_backends):
    spectra = cf.Laplacian(35, 12), cf.Uniform(-50, 4)
    pair = [
        cf.Link(cf.ULA(2, 0.7), STATION, arrival=a, departure=b, gain_db=gain)
        for a, b, gain in ((*spectra, 0), (*spectra[::-1], -10))
    ]
    draws = model.sample(pair * 1500, 1, rng=1)[:, 0]
    for own, link in zip((draws[::2], draws[1::2]), pair, strict=True):
        expected = np.kron(correlation(link.tx, link.departure), correlation(link.rx, link.arrival))
        assert_covariance(own, 10 ** (link.gain_db / 10) * expected)
    assert_covariance(draws[:-2], 0, draws[2:])


@pytest.mark.parametrize("number", range(4))
@pytest.mark.parametrize(
    "model", [cf.Kronecker(), cf.Kronecker("quadrature"), cf.Rays(2)], ids=repr
)
def test_unlike_links_in_one_call(model, number):
    rng = np.random.default_rng([3, number])
    links = [random_link(rng, (3, 2)) for _ in range(3)]
    if number % 2:
        links = [
            link.replace(rx=STATION, tx=links[0].tx, departure=cf.Isotropic()) for link in links
        ]
    for draws, link in zip(model.sample(links, 3000, rng=1), links, strict=True):
        assert_covariance(draws, model.covariance(link))


def test_rays_from_single_antennas_keep_their_law():
    link = cf.Link(cf.ULA(1), STATION, arrival=cf.Laplacian(35, 12))
    draws = cf.Rays(1).sample([link] * 40, 100, rng=1).reshape(-1, 3, 1)
    assert_covariance(draws, correlation(STATION, link.arrival))
    assert_mean(abs(draws) ** 4, 2)
    assert_close(np.ptp(abs(draws), axis=1), 0)


def test_a_list_repeats_with_any_threads_precision_and_backend(monkeypatch):
    links = [cf.Link(cf.ULA(1), cf.ULA(20), arrival=cf.Gaussian(i, 2)) for i in range(600)]
    first = cf.Kronecker().sample(links, 1, rng=1)
    monkeypatch.setenv("CHANFW_THREADS", "1")
    monkeypatch.setenv("CHANFW_NUMBA", "1")
    single = cf.Kronecker().sample(iter(links), 1, rng=1, dtype="complex64")
    assert single.dtype == np.complex64
    assert_close(single, first, 1e-6)


def test_a_subclass_s_draw_is_not_bypassed_and_a_plugin_has_the_shortcut():
    assert_mean(
        abs(louder(cf.Kronecker)().sample([LINK] * 2, 500, rng=1).reshape(-1, 6)) ** 2, 2.25
    )

    @attrs.frozen
    class Marked(Keyhole):
        def draw_links(self, links, size, rng):
            return np.ones((len(links), size, *links[0].shape))

    assert_close(Marked().sample([BARE, BARE.replace(gain_db=20)], 2)[:, 0, 0, 0], [1, 10])


def test_many_draws_for_few_links_and_none_at_all():
    first, second = cf.Kronecker().sample([LINK, LINK], 6000, rng=1)
    assert_covariance(first, cf.Kronecker().covariance(LINK))
    assert_covariance(first, 0, second)
    assert cf.Kronecker().sample([UPLINK] * 2, 0).shape == (2, 0, 3, 5)


def test_memory_is_that_of_the_result(monkeypatch):
    monkeypatch.setenv("CHANFW_THREADS", "1")
    links = [cf.Link(cf.ULA(1), cf.UCA(64, 2), arrival=cf.Laplacian(0, 5))] * 1200
    tracemalloc.start()
    cf.Kronecker().sample(links, 1, rng=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1200 * 64 * 64 * 16 * 0.9


def test_correlation_and_covariance_stack():
    arrays, spectra = (
        [cf.ULA(3), cf.UCA(3, 0.4), Corner()],
        [cf.Gaussian(20 * i, 9) for i in range(3)],
    )
    assert_close(cf.correlation(arrays, spectra), list(map(correlation, arrays, spectra)))
    assert_close(cf.correlation(arrays, spectra[1]), [correlation(a, spectra[1]) for a in arrays])
    stack = cf.Rays().covariance(USERS, 2e-3)
    assert_close(stack, [cf.Rays().covariance(link, 2e-3) for link in USERS])


@pytest.mark.parametrize("cell", [UPLINK, DOWNLINK], ids=["uplink", "downlink"])
def test_a_cell_s_draws_taps_and_covariance(cell):
    cell = cell.replace(line_of_sight=cf.LineOfSight(0, 30, -20))
    prepared, covariance = cf.prepare(cf.Kronecker(), cell), cf.Kronecker().covariance(cell)
    means = np.concatenate(
        [link.direct.matrix * link.gain**0.5 for link in cell.links], int(cell.uplink)
    )
    for draws in (
        cf.Kronecker().sample(cell, 4000, rng=1),
        prepared.draw(4000, np.random.default_rng(1), "D"),
    ):
        assert_mean(draws, means)
        assert_covariance(draws, covariance)
    taps = sum(prepared.tap_covariance(index) for index in range(len(cell.delays_s)))
    assert_close(taps + np.outer(vec(means), vec(means).conj()), covariance)
    wide = run(cell, cf.WidebandCapacity(10, 2e6, 2), trials=4000)
    response = cf.Kronecker().realize(cell, size=500, rng=1).frequency_response([0], [-1e6, 0])
    assert_mean(
        cf.Capacity(10).per_trial(response).mean(axis=(1, 2)), wide.value(), 5 * wide.stderr()
    )


@pytest.mark.parametrize("size", [None, 2])
@pytest.mark.parametrize("links", [USERS, UPLINK, DOWNLINK, [UPLINK] * 2], ids=range(4))
@pytest.mark.parametrize("changed", [False, True])
def test_responses_grids_and_streams_agree_with_the_taps(links, size, changed):
    fading = cf.Rays(3).realize(links, size=size, rng=1)
    lead = ((len(links),) if isinstance(links, list) else ()) + (size,) * bool(size)
    (rx, tx), times, hertz = fading.shape, [0, 1e-3], np.array([-2e5, 0, 1e5])
    taps = fading.at(times)
    assert taps.shape == (*lead, 2, len(fading.delays_s), rx, tx)
    if changed:
        left, right, fixed = (cf.complex_normal(s, rng=2) for s in ((rx, rx), (tx, tx), (rx, tx)))
        fading, taps = fading.transformed(left, right).plus(cf.Wave(fixed)), left @ taps @ right
        taps[..., 0, :, :] += fixed
        assert_close(fading.at(times), taps)
    turns = np.exp(-2j * np.pi * np.outer(hertz, fading.delays_s))
    response = np.einsum("fl,...tlab->...tfab", turns, taps)
    assert_close(fading.frequency_response(times, hertz), response)
    grid = cf.complex_normal((*lead[:1], 2, 3, tx), rng=3)
    sent = grid.reshape(*lead[:1], *[1] * len(lead[1:]), 2, 3, tx, 1)
    assert_close(fading.apply_ofdm(grid, times, hertz), (response @ sent)[..., 0])
    stream, tone = (
        fading.stream(1e6),
        np.exp(2j * np.pi * 0.1 * np.arange(200))[:, None] * grid.ravel()[:tx],
    )
    output = np.concatenate([stream(tone[:70]), stream(tone[70:])], axis=-2)
    then = 150 - stream.delay_samples
    expected = fading.frequency_response([then / 1e6], [1e5])[..., 0, 0, :, :] @ tone[then]
    assert_close(output[..., 150, :], expected, 2e-3)


def test_each_link_keeps_its_own_delays(tmp_path):
    fading = cf.Kronecker().realize(USERS, rng=1)
    for index, (link, member) in enumerate(zip(USERS, fading.members, strict=True)):
        used = abs(fading.at([0])[index, 0]).any(axis=(1, 2))
        assert_close(fading.delays_s[used], link.delays_s, 0)
        assert_close(member.at([0])[0], fading.at([0])[index, 0, used])
    cf.export_fading(cf.Kronecker().realize(USERS, size=2), tmp_path / "h.npz", [0])
    assert np.load(tmp_path / "h.npz")["axes"] == "link,batch,time,tap,rx,tx"


def test_arrays_that_only_seem_equal_are_kept_apart():
    class Stretched(cf.ULA):
        def __init__(self, factor):
            object.__setattr__(self, "factor", factor)
            super().__init__(2)

        @property
        def positions(self):
            return self.factor * super().positions

    found = cf.correlation([Stretched(1), Stretched(3)], LINK.arrival)
    assert_close(found, [correlation(cf.ULA(2, d), LINK.arrival) for d in (0.5, 1.5)])


def test_equal_arrays_that_cannot_compare_themselves_are_shared():
    class Plain(cf.ArrayGeometry):
        def __init__(self, step):
            self.step, self.positions = step, np.outer([0, 1], [0, step, 0])

    assert cf.Cell([cf.Link(cf.ULA(1), Plain(0.5)) for _ in range(2)]).shape == (2, 2)
    with pytest.raises(cf.ChanfwError, match=r"links\[1\].rx"):
        cf.Cell([cf.Link(cf.ULA(1), Plain(step)) for step in (0.5, 0.6)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cf.Iid().sample([], 1), r"links is \[\]. Give a list of at least one"),
        (lambda: cf.Iid().realize([]), r"links is \[\]"),
        (lambda: Keyhole().covariance([]), r"links is \[\]"),
        (lambda: cf.Cell([]), r"Cell.links is \[\]"),
        (lambda: cf.Iid().sample([BARE, 3], 1), r"links\[1\] is 3"),
        (lambda: cf.Iid().sample([BARE, BARE, UPLINK], 1), r"links\[2\] has shape \(3, 5\)"),
        (lambda: cf.Iid().sample([BARE] * 700 + [LINK], 1), r"links\[700\]: Iid cannot model"),
        (lambda: cf.Iid().realize([BARE, LINK]), r"links\[1\]: Iid cannot model"),
        (lambda: run(cf.Cell([BARE, USERS[0]]), cf.Capacity(0), cf.Iid()), r"links\[1\]: Iid"),
        (lambda: cf.Cell([BARE, BARE, LINK]), r"links\[2\].rx is UCA"),
        (lambda: cf.Cell(DOWNLINK.links), "or the other direction"),
        (lambda: cf.Scenario(USERS), "go into a Cell"),
        (lambda: cf.correlation([STATION, cf.ULA(2)], cf.Isotropic()), r"array\[1\] has 2"),
        (lambda: cf.correlation([STATION] * 2, [cf.Isotropic()] * 3), "equally many"),
        (lambda: cf.Iid().sample([BARE] * 10, 10**8), "CHANFW_MEMORY_GB"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(cf.ChanfwError, match=message):
        call()
