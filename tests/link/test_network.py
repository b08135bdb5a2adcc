"""A network's links in H, on every route."""

import numpy as np
import pytest

import chanfw as cf

from answers import assert_close, assert_mean, run

ONE, TWO, THREE = cf.ULA(1), cf.ULA(2), cf.UCA(3, 0.4)
DIRECTIONS = pytest.mark.parametrize("direction", ["uplink", "downlink"])


def paths(tx, rx, seed, count=()):
    rng, shape = np.random.default_rng(seed), (*count, 2)
    angles = {f"{end}_deg": rng.uniform(-70, 70, shape) for end in ("departure", "arrival")}
    gains, delays_s = cf.complex_normal(shape, rng=rng), rng.integers(0, 4, shape) * 1e-6
    return cf.link_from_paths(tx, rx, gains, delays_s, doppler_hz=40, **angles)


def rows_of(form, direction):
    order = slice(None, None, 1 if direction == "uplink" else -1)
    if form == "arrays":
        return [paths(*(TWO, THREE)[order], seed, (3,)) for seed in range(2)]
    stations, users = (
        ((THREE, ONE), (TWO, ONE, TWO)) if form == "ragged" else ([THREE] * 2, [TWO] * 3)
    )
    return [
        [paths(*(user, station)[order], 3 * i + k) for k, user in enumerate(users)]
        for i, station in enumerate(stations)
    ]


@DIRECTIONS
@pytest.mark.parametrize("form", ["arrays", "links", "ragged"])
def test_each_link_has_its_block_on_every_route(form, direction):
    rows, model = rows_of(form, direction), cf.FixedPaths()
    network, times, offsets = cf.Network(rows, direction), [0, 3e-3], [0, 1e5]
    each = [[model.realize(own).frequency_response(times, offsets) for own in row] for row in rows]
    expected = np.block(each if direction == "uplink" else list(map(list, zip(*each, strict=True))))
    fading = model.realize(network)
    assert_close(fading.frequency_response(times, offsets), expected)
    assert_close(fading.at(times).sum(axis=1), expected[:, 0])
    assert_close(model.sample(network, 1)[0], expected[0, 0])
    assert_close(expected[..., *network.place(-1, 1)], each[1][1])
    assert_close(fading.members[4].frequency_response(times, offsets), each[1][1])
    assert network.link(1, 1) == rows[1][1] and network.gain_db[1, 2] == rows[1][2].gain_db
    assert_close(model.sample(network.reversed(), 1)[0], expected[0, 0].T)
    gram = expected[0] @ expected[0].conj().swapaxes(1, 2) / network.shape[1]
    bits = np.linalg.slogdet(np.eye(len(gram[0])) + gram)[1] / np.log(2)
    assert_close(run(network, cf.Capacity(0), model, 20).value(), bits[0], 1e-4)
    signal, received = cf.complex_normal((40, network.shape[1]), rng=1), 0
    for station, user in np.ndindex(2, 3):
        down, across = network.place(station, user)
        own = np.zeros((40, network.shape[0]), complex)
        own[:, down] = model.realize(rows[station][user]).stream(1e6)(signal[:, across])
        received += own
    assert_close(fading.stream(1e6)(signal), received, 1e-6)


@pytest.mark.parametrize("model", [cf.Kronecker(), cf.Iid(), cf.Rays(), cf.Virtual()], ids=repr)
def test_equal_links_fade_apart(model):
    network = cf.Network([[cf.Link(ONE, ONE)] * 2] * 2)
    realised = model.realize(network, size=4000, rng=1).at([0])
    for channels in (model.sample(network, 4000, rng=1), realised):
        h = channels.reshape(4000, 4)
        assert_mean(h[:, :, None] * h[:, None].conj(), np.eye(4))
    assert_close(model.covariance(network), np.eye(4))


def test_rows_of_a_tracer_are_matched_by_their_numbers():
    a, b, c = (paths(TWO, THREE, seed) for seed in range(3))
    network = cf.Network([cf.NumberedLinks([(7, a), (2, b)]), cf.NumberedLinks([(9, c), (7, b)])])
    expected = [[b, a, None], [None, b, c]]
    assert network == cf.Network(expected)
    assert abs(cf.FixedPaths().sample(network, 1)[0, :3, 4:]).max() < 1e-25


def test_a_large_network_makes_no_links(monkeypatch):
    places = (cf.random_positions(n, 500, height, rng=n) for n, height in ((30, 10), (20, 0)))
    layout = cf.Layout(*map(cf.Nodes, (cf.ULA(4), ONE), places))
    made, check = [], cf.Link.__attrs_post_init__
    monkeypatch.setattr(cf.Link, "__attrs_post_init__", lambda s: made.append(check(s)))
    network = layout.network(cf.LocalScattering(-30, 3.5, 10, 5), rng=1)
    run(network, cf.SpectralEfficiency(114, pilots=4, serving="user-centric"), trials=4)
    cf.Kronecker().sample(network, 2), cf.Rays().realize(network).frequency_response([0], [0])
    assert 0 < len(made) < 30


def test_a_link_s_phase_turns_it():
    link = paths(TWO, THREE, 1)
    turned, plain = (cf.FixedPaths().sample(link.replace(phase_deg=p), 1) for p in (90, 0))
    assert_close(turned, 1j * plain)


UP = cf.Link(ONE, TWO)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: cf.Network([[UP, UP], [UP, UP.replace(rx=THREE)]]),
            r"rows\[1\]\[1\].rx, between station 1 and user 1, .* array of station 1",
        ),
        (
            lambda: cf.Network([[UP, UP], [UP.replace(tx=TWO), UP]]),
            "station 1 and user 0, .* array of user 0",
        ),
        (
            lambda: cf.Network([paths(tx, ONE, 1, (2,)) for tx in (ONE, TWO)]),
            "station 1 and user 0, .* array of user 0",
        ),
        (lambda: cf.Network([[UP, UP], [UP]]), r"rows\[1\] has 1 links, but rows\[0\] has 2"),
        (lambda: cf.Network([UP, UP]), "a list of links for each station"),
        (lambda: cf.Network([]), "rows"),
        (lambda: cf.Network([[UP, 3]]), r"rows\[0\]\[1\] is 3"),
        (lambda: cf.Network([[UP, None], [UP, None]]), "no link at all for user 1"),
        (lambda: cf.Network([[UP]]).link(0, 1), "user is 1"),
        (
            lambda: cf.Iid().sample(cf.Network([[UP], [UP.replace(arrival=cf.Gaussian(0, 5))]]), 1),
            "station 1, user 0: Iid cannot",
        ),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(cf.ChanfwError, match=message):
        call()
