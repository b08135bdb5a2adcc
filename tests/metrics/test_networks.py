"""Rates and estimation errors in networks, beside tables and a simulation that is written out."""

import functools

import numpy as np
import pytest
from hypothesis import given, strategies as st

import chanfw as cf
from chanfw.generators import network as preparing

from answers import SIGMAS, assert_close, assert_mean, reference, run
from laws.mixes import OnlyDraw

STATIONS = [[0, 0, 10], [120, 10, 10], [-20, 130, 10], [110, 140, 10]]
USERS = [[30, 20, 1.5], [90, -25, 1.5], [60, 70, 1.5], [10, 100, 1.5], [140, 110, 1.5]]
SCATTERING = cf.LocalScattering(-30.5, 3.67, 15, 10)
SERVE = {
    "all": [range(5)] * 4,
    "clusters": [[0, 1, 2], [0, 1], [2, 3], [3, 4]],
    "cells": [[0, 2], [1], [3], [4]],
}
MASKS = {name: np.array([np.isin(range(5), own) for own in SERVE[name]]) for name in SERVE}
RATE = cf.SpectralEfficiency(114, pilots=[0, 1, 2, 1, 0], powers_db=[0, -3, 2, 0, -5])
CLUSTERS = RATE.replace(serving=MASKS["clusters"])


@functools.cache
def small(direction="uplink", antennas=3, propagation=SCATTERING):
    layout = cf.Layout(cf.Nodes(cf.ULA(antennas), STATIONS), cf.Nodes(cf.ULA(1), USERS))
    return layout.network(propagation, rng=1, direction=direction)


@pytest.mark.parametrize(
    "row", reference("network_small.csv"), ids=lambda row: "-".join([*row.values()][:3])
)
def test_the_small_network(row):
    down = row["processing"] == "downlink"
    options = {"bound": "hardening"} if down else {"processing": row["processing"]}
    metric = RATE.replace(scheme=row["scheme"], serving=MASKS[row["serving"]], **options)
    results = run(small("downlink" if down else "uplink"), metric, trials=12_000)
    expected = [float(row[f"user_{user}"]) for user in range(5)]
    # The table is good to 0.01. No one user's error is above that of the sum by much.
    assert_close(results.users(), expected, 0.012 + 3 * results.stderr())
    closed = (row["processing"], row["scheme"]) == ("local", "maximum-ratio")
    assert (results.details[0]["route"] == "exact") == closed


def odd(ragged):
    """Three stations and three users, with several antennas, lines of sight and unequal gains."""
    stations = [cf.UCA(size, 0.5) for size in ((4, 3, 5) if ragged else (4, 4, 4))]
    users = [cf.ULA(size) for size in ((2, 1, 1) if ragged else (2, 2, 2))]
    return cf.Network(
        [
            [
                cf.Link(
                    user,
                    station,
                    departure=cf.Gaussian(20 * i, 30),
                    arrival=cf.Laplacian(50 * k - 40 * i, 25),
                    line_of_sight=cf.LineOfSight(0, 25 * k, 35 * i) if i != 1 else None,
                    gain_db=-4 * abs(i - k),
                    phase_deg=70 * i * k,
                )
                for k, user in enumerate(users)
            ]
            for i, station in enumerate(stations)
        ]
    )


ODD = cf.SpectralEfficiency(
    5, pilots=[7, 3, 7], serving=[[1, 1, 0], [0, 1, 0], [1, 0, 1]], powers_db=[0, -2, 3]
)
TRIALS = 20_000


def transposed(values):
    return values.swapaxes(-1, -2)


@functools.cache
def trained(ragged):
    """Return each station's streams, their estimates by least-squares fits, and the errors."""
    network, found = odd(ragged), []
    counts = [link.shape[1] for link in network.rows[0]]
    owners = np.repeat(range(3), counts)
    amplitudes = np.sqrt(10 ** ((5 + np.array(ODD.powers_db)) / 10) / counts)[owners]
    names = [(pilot, i) for pilot, n in zip(ODD.pilots, counts, strict=True) for i in range(n)]
    book = np.array([[name == used for used in sorted(set(names))] for name in names])
    rng = np.random.default_rng(5)
    for row in network.rows:
        x = np.concatenate([cf.Kronecker().sample(own, 2 * TRIALS, rng=rng) for own in row], axis=2)
        x = x * amplitudes
        y = x @ book * book.shape[1] ** 0.5
        y = np.c_[(y + cf.complex_normal(y.shape, rng=rng)).reshape(len(x), -1), np.ones(len(x))]
        fit = np.linalg.solve(y.conj().T @ y, y.conj().T @ x.reshape(len(x), -1))
        errors = x - (known := (y @ fit).reshape(x.shape))
        errors = np.einsum("tak,tbk->kab", errors, errors.conj()) / len(x)
        found.append((x[:TRIALS], known[:TRIALS], errors))
    return found, owners, amplitudes


def joined(stations):
    """Stack some stations' streams and estimates. Their errors are block diagonal."""
    x, known = (np.concatenate([own[part] for own in stations], axis=1) for part in (0, 1))
    errors, start = np.zeros((x.shape[2], x.shape[1], x.shape[1]), complex), 0
    for *_, own in stations:
        span = slice(start, start := start + own.shape[1])
        errors[:, span, span] = own
    return x, known, errors


def combiner(scheme, known, errors, sharing, k):
    if scheme == "maximum-ratio":
        return known[..., k]
    heard = np.arange(len(errors)) if scheme == "mmse" else np.flatnonzero(sharing)
    own = known[..., heard]
    if scheme == "zero-forcing":
        return (own @ np.linalg.inv(transposed(own.conj()) @ own))[..., list(heard).index(k)]
    total = own @ transposed(own.conj()) + np.eye(known.shape[1])
    total += errors[heard].sum(axis=0) * scheme.endswith("mmse")
    return np.linalg.solve(total, known[..., k, None])[..., 0]


def bits(own, total):
    return -np.log2(1 - abs(own) ** 2 / total)


def simulated(ragged, scheme, direction, processing, bound):
    stations, owners, amplitudes = trained(ragged)
    serving, gain_db = np.array(ODD.serving, bool)[:, owners], odd(ragged).gain_db[:, owners]
    rates, received = np.zeros(len(owners)), np.zeros((TRIALS, len(owners), len(owners)), complex)
    for k in range(len(owners)):
        own = np.flatnonzero(serving[:, k])
        sets = [own] if processing == "central" else own[:, None]
        each = [joined([stations[i] for i in some]) for some in sets]
        v = [
            combiner(scheme, known, errors, serving[some].any(axis=0), k)
            for some, (_, known, errors) in zip(sets, each, strict=True)
        ]
        pairs = zip(v, each, strict=True)
        gains = np.stack([np.einsum("ta,tak->tk", w.conj(), x) for w, (x, *_) in pairs], axis=1)
        norms = np.stack([(abs(w) ** 2).sum(axis=1) for w in v], axis=1)
        if direction == "downlink":
            shares = 10 ** (gain_db[own, k] / 20) if processing == "local" else np.ones(1)
            scale = amplitudes[k] * np.sqrt(shares / shares.sum() / norms)
            received[..., k] = np.einsum("ts,tsi->ti", scale, gains) / amplitudes
        elif bound == "instantaneous":
            (_, known, errors), (w,) = each[0], v
            seen = np.einsum("ta,tak->tk", w.conj(), known)
            noise = np.einsum("ta,ab,tb->t", w.conj(), errors.sum(axis=0), w).real + norms[:, 0]
            rates[k] = bits(seen[:, k], (abs(seen) ** 2).sum(axis=1) + noise).mean()
        else:
            mean = gains[..., k].mean(axis=0)
            total = np.einsum("tsi,tri->sr", gains, gains.conj()) / TRIALS + np.diag(norms.mean(0))
            rates[k] = -np.log2(1 - (mean.conj() @ np.linalg.solve(total, mean)).real)
    if direction == "downlink":
        own, total = np.einsum("tkk->tk", received), (abs(received) ** 2).sum(axis=2) + 1
        if bound == "hardening":
            own, total = own.mean(axis=0, keepdims=True), total.mean(axis=0)
        rates = bits(own, total).mean(axis=0)
    return np.bincount(owners, rates)


WAYS = [
    ("uplink", "central", "instantaneous"),
    ("uplink", "central", "hardening"),
    ("uplink", "local", "hardening"),
    ("downlink", "central", "instantaneous"),
    ("downlink", "central", "hardening"),
    ("downlink", "local", "hardening"),
]
SCHEMES = "mmse", "partial-mmse", "maximum-ratio", "regularised-zero-forcing"


@pytest.mark.parametrize(
    ("ragged", "scheme", "way"),
    [((i + j) % 2 == 0, s, w) for i, s in enumerate(SCHEMES) for j, w in enumerate(WAYS)]
    + [(True, "zero-forcing", way) for way in WAYS[::3]],
    ids=lambda each: "-".join(each) if isinstance(each, tuple) else None,
)
@pytest.mark.long
def test_several_antennas_lines_of_sight_and_shared_pilots(ragged, scheme, way):
    direction, processing, bound = way
    network = odd(ragged) if direction == "uplink" else odd(ragged).reversed()
    metric = ODD.replace(scheme=scheme, processing=processing, bound=bound)
    results = run(network, metric, trials=10_000)
    allowed = SIGMAS * results.stderr() * (1 + 10_000 / TRIALS) ** 0.5
    assert_close(results.users(), simulated(ragged, scheme, *way), allowed)


@pytest.mark.parametrize("ragged", [False, True])
def test_the_estimation_error_is_over_a_user_s_own_stations(ragged):
    stations, owners, _ = trained(ragged)
    mask = np.array(ODD.serving)
    errors, powers = (
        (mask * [np.bincount(owners, total(*own)) for own in stations]).sum(axis=0)
        for total in (
            lambda x, known, errors: np.einsum("kaa->k", errors).real,
            lambda x, known, errors: (abs(x) ** 2).sum(axis=1).mean(axis=0),
        )
    )
    metric = cf.EstimationError(5, ODD.pilots, serving=mask, powers_db=ODD.powers_db)
    closed, tried = (run(odd(ragged), metric.replace(method=m)) for m in ("auto", "monte-carlo"))
    assert closed.details[0]["route"] == "exact"
    assert closed.users() == pytest.approx(errors / powers, rel=SIGMAS / TRIALS**0.5)
    assert_close(tried.value(), closed.value(), SIGMAS * tried.stderr())


@pytest.mark.parametrize("estimator", ["mmse", "element-wise", "least-squares"])
@pytest.mark.parametrize("way", [way for way in WAYS if way[2] == "hardening"], ids="-".join)
def test_closed_forms_are_what_trials_give(way, estimator):
    metric = CLUSTERS.replace(
        scheme="mean-maximum-ratio", processing=way[1], bound=way[2], estimator=estimator
    )
    closed, tried = (run(small(way[0]), metric.replace(method=m)) for m in ("auto", "monte-carlo"))
    assert closed.details[0]["route"] == "exact"
    assert_close(closed.value(), tried.value(), SIGMAS * tried.stderr())


@pytest.mark.parametrize("way", WAYS, ids="-".join)
def test_a_network_of_one_station_is_a_cell(way):
    links = odd(True).rows[2] if way[0] == "uplink" else odd(True).reversed().rows[2]
    metric = cf.SpectralEfficiency(5, "mmse", [0, 1, 0], [0, 1], bound=way[2])
    cell = run(cf.Cell(links, way[0]), metric, trials=500)
    network = run(cf.Network([links], way[0]), metric.replace(processing=way[1]), trials=500)
    # Local processing takes the bias of a finite sample out in another way.
    assert_close(network.users(), cell.users(), cell.stderr() / 20 if way[1] == "local" else 1e-6)


@pytest.mark.parametrize("way", WAYS, ids="-".join)
@pytest.mark.parametrize("shift_db", [-140, 114])
def test_shifting_all_gains_against_the_snr_changes_nothing(way, shift_db):
    metric = RATE.replace(
        pilots=3, serving="user-centric", power_control=-0.5, processing=way[1], bound=way[2]
    )
    shifted = small(way[0], 3, SCATTERING.replace(gain_at_1m_db=-30.5 + shift_db))
    found = run(shifted, metric.replace(snr_db=114 - shift_db), trials=200)
    assert_close(found.users(), run(small(way[0]), metric, trials=200).users(), 1e-4)


@pytest.mark.parametrize("way", WAYS, ids="-".join)
@pytest.mark.parametrize("missing", [False, True])
def test_a_station_too_far_to_matter_changes_nothing(way, missing):
    rows = [list(row) for row in small().rows]
    far = [own.replace(gain_db=-250) for own in rows[0]]
    far[1:] = [None] * 4 if missing else far[1:]
    metric = RATE.replace(processing=way[1], bound=way[2])
    near, both = (cf.Network(each) for each in (rows, [*rows, far]))
    near, both = (
        run(each if way[0] == "uplink" else each.reversed(), metric, trials=3000)
        for each in (near, both)
    )
    assert_close(both.value(), near.value(), SIGMAS * 2**0.5 * near.stderr())


OPTIONS = [
    {},
    {"scheme": "partial-mmse", "estimator": "element-wise"},
    {"scheme": "single-cell-mmse", "pilots": None},
    {"processing": "local", "assume": cf.Iid()},
    {"scheme": "zero-forcing", "processing": "local", "serving": "strongest"},
    {"scheme": "maximum-ratio", "processing": "local"},
]


@pytest.mark.parametrize("options", OPTIONS, ids=lambda own: "-".join(map(str, own.values())))
@pytest.mark.parametrize("direction", ["uplink", "downlink"])
@pytest.mark.long
def test_tables_in_parts_and_a_real_basis_are_the_links_one_by_one(direction, options, monkeypatch):
    class OneByOne(cf.Kronecker):
        def modes(self, link):
            return super().modes(link)

    monkeypatch.setattr(preparing, "_PART", 2 * 5 * 16**2)
    network, metric = small(direction, 16), CLUSTERS.replace(**options)
    assert [part.real for part in cf.prepare(cf.Kronecker(), network).parts] == [True, True]
    assert not hasattr(cf.prepare(OneByOne(), network), "parts")
    tables, single = (run(network, metric, each, 1000) for each in (cf.Kronecker(), OneByOne()))
    assert_close(tables.users(), single.users(), SIGMAS * 2**0.5 * single.stderr() + 1e-6)


def test_the_kernel_is_its_numpy_twin(monkeypatch):
    found = []
    for setting in "01":
        monkeypatch.setenv("CHANFW_NUMBA", setting)
        found.append(run(small(), CLUSTERS, trials=301, dtype=np.complex128).users())
    assert_close(*found, 1e-8)


@pytest.mark.parametrize(
    "model", [cf.Rays(200), cf.Weichselberger(), OnlyDraw(cf.Kronecker())], ids=repr
)
def test_other_models_of_the_same_channel(model):
    found, expected = (run(small(), CLUSTERS, each, 1500) for each in (model, cf.Kronecker()))
    assert_close(found.users(), expected.users(), SIGMAS * 2**0.5 * expected.stderr())


def test_the_interval_of_local_processing_holds():
    metric = CLUSTERS.replace(scheme="maximum-ratio", processing="local")
    true = run(small(), metric).value()
    runs = [
        run(small(), metric.replace(method="monte-carlo"), trials=400, rng=i) for i in range(60)
    ]
    assert_mean(np.array([each.value() for each in runs]), true)
    assert sum(abs(each.value() - true) < 1.96 * each.stderr() for each in runs) >= 50
    assert np.mean([each.stderr() for each in runs]) < 1.4 * np.std([r.value() for r in runs])


def test_the_pre_log_factor():
    whole, less = (run(small(), RATE.replace(coherence_block=n), trials=50) for n in (None, 200))
    assert_close(less.users(), whole.users() * 197 / 200)


def test_rules_by_name_are_the_functions():
    gain_db = small().gain_db
    pilots = cf.greedy_pilots(gain_db, 2)
    serving = cf.user_centric_clusters(gain_db, pilots)
    powers_db = cf.fractional_powers_db(gain_db, -0.5, serving)
    metrics = (
        cf.SpectralEfficiency(114, pilots=2, serving="user-centric", power_control=-0.5),
        cf.SpectralEfficiency(114, pilots=pilots, serving=serving, powers_db=powers_db),
        cf.SpectralEfficiency(
            114, pilots=lambda _: pilots, serving=lambda _: serving, powers_db=lambda _: powers_db
        ),
    )
    first, *others = (run(small(), metric, trials=50).users() for metric in metrics)
    assert_close(others, [first, first], 1e-9)


def test_the_strongest_sector_is_the_one_that_faces_the_user():
    panel = cf.ULA(2, pattern=cf.CosinePattern(2))
    sectors = cf.Nodes(panel, [[0, 0, 10]] * 3, bearing_deg=[0, 120, 240])
    layout = cf.Layout(sectors, cf.Nodes(cf.ULA(1), [[-50, -80, 1], [90, 5, 1], [-40, 70, 1]]))
    network = layout.network(SCATTERING.replace(elevation_spread_deg=0), rng=1)
    named, given = (
        run(network, cf.SpectralEfficiency(114, serving=each), trials=50).users()
        for each in ("strongest", np.eye(3)[:, [2, 0, 1]])
    )
    assert_close(named, given)


@given(st.integers(0, 999), st.integers(1, 6), st.integers(1, 9), st.integers(1, 5))
def test_the_rules_beside_the_algorithm_as_loops(seed, stations, users, count):
    gains = np.random.default_rng(seed).lognormal(-20, 3, (stations, users))
    pilots, serving = [], np.zeros(gains.shape, bool)
    for k in range(users):
        serving[master := gains[:, k].argmax(), k] = True
        heard = [sum(gains[master, i] for i in range(k) if pilots[i] == t) for t in range(count)]
        pilots.append(k if k < count else int(np.argmin(heard)))
    for station, pilot in np.ndindex(stations, min(count, users)):
        sharers = [k for k in range(users) if pilots[k] == pilot]
        serving[station, max(sharers, key=gains[station].__getitem__)] = True
    gain_db = 10 * np.log10(gains)
    assert cf.greedy_pilots(gain_db, count) == tuple(pilots)
    assert (cf.user_centric_clusters(gain_db, pilots) == serving).all()
    powers = 10 ** (cf.fractional_powers_db(gain_db, -1, serving) / 10)
    arriving = powers * (gains * serving).sum(axis=0)
    assert (powers.max(), arriving.min()) == pytest.approx((1, arriving.max()), rel=1e-9, abs=0)


def test_noise_power():
    assert cf.noise_power_dbm(1e6) == pytest.approx(10 * np.log10(1.380649e-14 * 290), abs=0.03)
    assert cf.noise_power_dbm(20e6, 7) == pytest.approx(-94, abs=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (
            {"serving": np.ones((5, 4))},
            r"\(5, 4\), but there are 4 stations and 5 users.*swap",
        ),
        ({"serving": np.ones(5)}, r"serving has shape \(5,\)\. Give a row for each station"),
        ({"serving": np.eye(4, 5, 1) * 2}, "is 2.0 for station 0 and user 1"),
        ({"serving": np.zeros((4, 5))}, "no station that serves"),
        ({"serving": "nearest"}, "serving is 'nearest'.*strongest"),
        ({"serving": "user-centric", "pilots": None}, "there are no pilots"),
        ({"serving": MASKS["cells"] * [0, 1, 1, 1, 1], "user": 0}, "whom no station serves"),
        ({"serving": lambda network: 3}, "serving returned is 3|serving returned has"),
        ({"powers_db": [0, 0]}, "2 values, but the network has 5 users: user 2 has none"),
        ({"powers_db": [0, np.nan, 0, 0, 0]}, r"powers_db\[1\] is nan"),
        ({"coherence_block": 3}, "3 samples, but the pilots take 3"),
        ({"coherence_block": 200, "pilots": None}, "there are no pilots"),
        ({"processing": "local", "bound": "instantaneous"}, "statistics alone"),
        ({"processing": "local", "scheme": "zero-forcing"}, "station 0"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(cf.ChanfwError, match=message):
        run(small(), RATE.replace(**options), trials=20)
