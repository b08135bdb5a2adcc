"""Many links as one table, against sums that are written out path by path."""

import pickle
import tracemalloc

import attrs
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import chanfw as cf
from chanfw_example import Cabled, Keyhole
from chanfw_standards import Panel, cdl_link, cdl_rays

from answers import assert_close, assert_covariance, direction, vec

RX = cf.UCA(3, 0.4, slant_deg=[0, 50, -80], pattern=cf.CosinePattern(), tilt_deg=20, roll_deg=15)
TX = cf.ULA(2, 0.7, slant_deg=[30, 90], coupling=[[1, 0.2j], [0.1, 1]])
TIMES, HERTZ = np.array([3e-3, 0, 1e-3]), np.array([-4e6, 0, 1e6])
MOTION = {"doppler_hz": 80, "motion_deg": 30, "tx_doppler_hz": 20, "tx_motion_elevation_deg": 40}


def scene(seed, links=5, paths=4, polarised=True):
    """Return paths of which some are padding, and some share a delay."""
    rng, shape = np.random.default_rng(seed), (links, paths)
    gains = 1e-3 * cf.complex_normal((*shape, 2, 2) if polarised else shape, rng=rng)
    gains[:, 1:][rng.random((links, paths - 1)) < 0.3] = 0
    angles = [*rng.uniform(-80, 80, (2, *shape)), *rng.uniform(-40, 40, (2, *shape))]
    return gains, rng.choice([0, 5e-8, 2e-7, 9e-7], shape), *angles


def path_by_path(tx, rx, gains, delays, aod, aoa, eod, eoa):
    """Return each path's matrix at TIMES: shape (links, times, paths, rx, tx)."""
    gains = gains if gains.ndim == 4 else gains[..., None, None] * np.diag([1, -1])
    matrices = np.einsum("lpai,lpij,lpbj->lpab", rx.field(aoa, eoa), gains, tx.field(aod, eod))
    ends = ((80, (30, 0), (aoa, eoa)), (20, (0, 40), (aod, eod)))
    shifts = sum(
        hz * np.tensordot(direction(*np.radians(way)), direction(*np.radians(own)), 1)
        for hz, way, own in ends
    )
    return (
        np.exp(2j * np.pi * TIMES[:, None] * shifts[:, None])[..., None, None] * matrices[:, None]
    )


def response(waves, delays):
    turns = np.exp(-2j * np.pi * HERTZ[:, None] * delays[:, None])
    return np.einsum("lfp,ltpab->ltfab", turns, waves)


@settings(max_examples=15)
@given(st.integers(0, 1000), st.booleans(), st.booleans())
def test_every_route_of_traced_links(seed, polarised, as_list):
    paths = scene(seed, polarised=polarised)
    links, model = cf.link_from_paths(TX, RX, *paths, **MOTION), cf.FixedPaths()
    links = list(links) if as_list else links
    waves, fading = path_by_path(TX, RX, *paths), model.realize(links)
    assert_close(fading.frequency_response(TIMES, HERTZ), response(waves, paths[1]), 1e-13)
    gains, delays = fading.cir(TIMES)
    assert_close(response(gains, delays), response(waves, paths[1]), 1e-13)
    assert delays.shape == (5, max(len(link.delays_s) for link in links))
    merged = response(fading.at(TIMES), np.tile(fading.delays_s, (5, 1)))
    assert_close(merged, response(waves, paths[1]), 1e-13)
    flat = waves[:, 1].sum(axis=1)
    assert_close(model.sample(links, 2), np.stack([flat, flat], axis=1), 1e-13)
    assert_close(model.covariance(links), vec(flat)[:, :, None] * vec(flat)[:, None].conj(), 1e-15)
    assert_close(model.sample(links[3], 1)[0], flat[3], 1e-13)
    assert_close(model.sample(links[3].reversed(), 1)[0], flat[3].T, 1e-13)


def test_each_link_has_its_own_turn():
    paths, turns = scene(1), np.random.default_rng(2).uniform(-60, 60, (5, 3))
    arrays = [RX.replace(rotation_deg=a, tilt_deg=b, roll_deg=c) for a, b, c in turns]
    senders = [TX.replace(tilt_deg=a) for a, _, _ in turns]
    links, expected = [], []
    for index, (tx, rx) in enumerate(zip(senders, arrays, strict=True)):
        links.append(cf.link_from_paths(tx, rx, *(own[index] for own in paths), **MOTION))
        expected.append(path_by_path(tx, rx, *(own[[index]] for own in paths))[0])
    fading = cf.FixedPaths().realize(links, size=2)
    assert len(fading.layout.placed) == 1
    found = fading.frequency_response(TIMES, HERTZ)
    assert_close(found[:, 1], response(np.array(expected), paths[1]), 1e-13)
    assert_close(fading.members[2].frequency_response(TIMES, HERTZ), found[2], 1e-13)


@pytest.mark.parametrize("model", [cdl_rays(), cf.Kronecker()], ids=repr)
@pytest.mark.parametrize("letter", "CD")
def test_turned_cdl_links_keep_their_own_covariance(model, letter):
    links = [
        cdl_link(
            letter, Panel(1, 1, rotation_deg=a, tilt_deg=b), Panel(1, 1, roll_deg=a), gain_db=g
        )
        for a, b, g in ((0, 0, 0), (50, 25, -3), (-30, 10, 2))
    ]
    alone = [model.covariance(link) for link in links]
    assert_close(model.covariance(links), alone, 1e-9)
    realised = model.realize(links, size=1000, rng=1).frequency_response([0], [0])[:, :, 0, 0]
    for draws in (model.sample(links, 1000, rng=1), realised):
        for own, expected in zip(draws, alone, strict=True):
            assert_covariance(own, expected)


def test_a_link_is_the_same_with_clusters_as_arrays_or_as_objects(tmp_path):
    packed = cdl_link("A", Panel(1, 2), Panel(1, 1), doppler_hz=30)
    plain = packed.replace(clusters=list(packed.clusters))
    assert (packed, hash(packed), repr(packed)) == (plain, hash(plain), repr(plain))
    assert pickle.loads(pickle.dumps(packed)) == plain
    assert packed.reversed() == plain.reversed()
    assert packed.clusters[1:3] + plain.clusters[:1] == (*plain.clusters[1:3], plain.clusters[0])
    first, second = (cdl_rays().realize([own, own], rng=1).at([0.1]) for own in (packed, plain))
    assert_close(first, second, 0)


@pytest.mark.parametrize(
    "array", [cf.ULA(5, 0.6), cf.UPA(2, 3), cf.UCA(4, 0.5, tilt_deg=30)], ids=repr
)
def test_many_spectra_with_elevation_agree_with_gauss_hermite(array):
    means, (x, w) = np.linspace([-70, -30], [50, 20], 9), np.polynomial.hermite_e.hermegauss(40)
    spectra = [cf.Gaussian(a, 8).with_elevation(cf.Gaussian(e, 5)) for a, e in means]
    steered = array.response(means[:, :1, None] + 8 * x[:, None], means[:, 1:, None] + 5 * x)
    expected = np.einsum("i,j,lija,lijb->lab", w, w, steered, steered.conj()) / w.sum() ** 2
    links = [cf.Link(cf.ULA(1), array, arrival=spectrum) for spectrum in spectra]
    assert_close(cf.Kronecker().covariance(links), expected, 1e-12)
    assert_close(cf.Rays().covariance(links), expected, 1e-12)


def test_a_row_of_many_links_is_the_link_of_that_row():
    paths = scene(3, polarised=False)
    paths[0][:, :2] = [1e-3, 2e-3j]
    links = cf.link_from_paths(TX, RX, *paths, line_of_sight=True, gain_db=3)
    alone = [
        cf.link_from_paths(TX, RX, *(own[index] for own in paths), line_of_sight=True, gain_db=3)
        for index in range(5)
    ]
    assert (list(links), list(links[1:3]), links[-1]) == (alone, alone[1:3], alone[-1])
    assert list(pickle.loads(pickle.dumps(links))[::2]) == alone[::2]
    assert list(links[[3, 0, 3]]) == [alone[3], alone[0], alone[3]]
    assert (list(links[np.arange(len(links)) > 1]), list(links[[]])) == (alone[2:], [])
    assert_close(cf.Rays().covariance(links), [cf.Rays().covariance(own) for own in alone], 1e-15)
    cell = cf.FixedPaths().realize(cf.Cell(links))
    assert_close(cell.cir([0])[0], cf.FixedPaths().realize(links).cir([0])[0], 1e-15)


def test_polarisation_matrices_are_saved_swept_and_refused_by_older_plugins(tmp_path):
    link = cf.link_from_paths(TX, RX, *scene(4))[0]
    study = cf.Scenario(link).compare(m=Cabled(cf.FixedPaths(), 10)).measure(c=cf.Capacity(70))
    results = study.sweep({"rx.tilt_deg": [0, 30]}).run(10, rng=1)
    results.save(tmp_path / "r.json")
    assert cf.Results.load(tmp_path / "r.json").scenario.run().rows == results.rows
    with pytest.raises(
        cf.UnsupportedLinkError, match=r"links\[0\]: Keyhole .* polarisation_matrix"
    ):
        Keyhole().sample([link], 1)


def test_a_plugin_has_the_shortcuts_and_gets_links_with_no_gain():
    @attrs.frozen
    class Doubled(cf.PreparedGenerator):
        def on_link(self, link):
            raise AssertionError("link by link")

        def covariance_links(self, links, lag_s):
            return 4 * cf.FixedPaths().covariance(links, lag_s)

        def realize_links(self, links, size, rng, dtype):
            assert not links[0].gain_db
            return cf.FixedPaths().realize(links, size=size, dtype=dtype).transformed(2)

    links = cf.link_from_paths(TX, RX, *scene(5, polarised=False))
    assert_close(Doubled().covariance(links), 4 * cf.FixedPaths().covariance(links), 1e-18)
    assert_close(
        Doubled().realize(links).at([0]), 2 * cf.FixedPaths().realize(links).at([0]), 1e-15
    )


def test_no_route_but_at_builds_the_union_of_the_delays():
    gains, _, *angles = scene(6, links=400, polarised=False)
    delays = np.random.default_rng(1).uniform(0, 1e-6, gains.shape)
    links, left = (
        cf.link_from_paths(TX, RX, gains, delays, *angles),
        cf.complex_normal((3, 3), rng=1),
    )
    fading = (
        cf.FixedPaths().realize(links).transformed(left).plus(cf.Wave(np.ones((3, 2)))).reversed()
    )
    tracemalloc.start()
    fading.frequency_response([0], HERTZ), fading.apply_ofdm(np.ones((1, 3, 3)), [0], HERTZ)
    taps, _ = fading.cir([0])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert taps.shape == (400, 1, 5, 2, 3)
    assert peak < 400 * len(fading.delays_s) * 6 * 16 / 10


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cf.link_from_paths(TX, RX, [[1, 0], [0, 0]]), r"gains\[1\] is all zeros"),
        (lambda: cf.link_from_paths(TX, RX, np.ones((2, 3, 4))), r"\(\[links,\] paths, 2, 2\)"),
        (lambda: cf.link_from_paths(TX, RX, np.ones((2, 3)), [0, 1]), "each of the 2 x 3 gains"),
        (
            lambda: cf.link_from_paths(TX, RX, np.ones((2, 2)), [[0, 0], [0, 5]]),
            r"delays_s\[1, 1\] is 5",
        ),
        (lambda: cf.link_from_paths(TX, RX, [[1, 1], [1e-32, 0]]), r"in dB\[1\] is -640"),
        (
            lambda: cf.link_from_paths(TX, RX, np.ones((3, 2, 2)), line_of_sight=True),
            "no polarisation",
        ),
        (lambda: cf.Cluster(polarisation=np.eye(3)), r"Give shape \(2, 2\)"),
        (lambda: cf.Cluster(polarisation=np.eye(2), xpr_db=3), "both polarisation and xpr_db"),
        (lambda: cf.ClusterTable([1, 1], [0]), r"delay_s has shape \(1,\)"),
        (lambda: cf.ClusterTable([1], [0], arrival_elevation_deg=[3]), "needs azimuths"),
        (
            lambda: (
                cf.Iid().realize(cf.Cell([cf.Link(cf.ULA(n), cf.ULA(2)) for n in (1, 2)])).cir([0])
            ),
            "each of fading.members",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(cf.ChanfwError, match=message):
        call()
