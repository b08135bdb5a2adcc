"""Any chain of changes to a realisation, against the same chain on plain arrays."""

import pickle

import numpy as np
from hypothesis import given, settings, strategies as st

import chanfw as cf

from answers import assert_close

TIMES, HERTZ = np.array([2e-3, 0, 1e-3]), np.array([-3e6, 0, 1e6])
STATION, RATE_HZ = cf.ULA(3), 1e7


def user(number, antennas=2, *, downlink=False):
    clusters = [
        cf.Cluster(
            departure=cf.Laplacian(20 * number, 10),
            arrival=cf.Laplacian(-9 * tap, 25),
            delay_s=tap / RATE_HZ,
        )
        for tap in range(0, 3 * number + 2, number + 1)
    ]
    link = cf.Link(
        cf.ULA(antennas),
        STATION,
        clusters=clusters,
        doppler_hz=40,
        line_of_sight=cf.LineOfSight(k_factor_db=3, arrival_deg=15) if number else None,
    )
    return link.reversed() if downlink else link


def traced():
    gains = cf.complex_normal((3, 2), rng=1)
    delays = np.array([[0, 1], [2, 2], [0, 4]]) / RATE_HZ
    return cf.link_from_paths(
        cf.ULA(2), STATION, gains, delays, *40 * gains.view(float).reshape(2, 3, 2)
    )


GIVEN = {
    "link": lambda: (cf.Kronecker(), user(1)),
    "list": lambda: (cf.Rays(), [user(own) for own in range(3)]),
    "mixed list": lambda: (cf.Kronecker(), [user(own) for own in range(3)]),
    "traced": lambda: (cf.FixedPaths(), traced()),
    "uplink": lambda: (
        cf.Rays(),
        cf.Cell([user(own).replace(gain_db=3 * own) for own in range(3)]),
    ),
    "downlink": lambda: (
        cf.Rays(),
        cf.Cell([user(own, downlink=True) for own in range(2)], direction="downlink"),
    ),
    "unlike users": lambda: (cf.Kronecker(), cf.Cell([user(0, 1), user(1), user(2, 1)])),
    "cells": lambda: (cf.Rays(), [cf.Cell([user(own), user(2)]) for own in range(2)]),
}


def factor(kind, size, rng):
    """Return a factor as it is given, and as a matrix."""
    full = cf.complex_normal((size, size), rng=rng)
    matrix = {
        "none": np.eye(size),
        "number": full[0, 0] * np.eye(size),
        "diagonal": np.diag(full[0]),
        "pairs": full * np.equal.outer(*[np.arange(size) // 2] * 2),
        "full": full,
    }[kind]
    return {"none": None, "number": full[0, 0]}.get(kind, matrix), matrix


def changed(fading, taps, step, rng):
    if step == "reversed":
        return fading.reversed(), taps.swapaxes(-1, -2)
    if step == "pickled":
        return pickle.loads(pickle.dumps(fading)), taps
    if step == "mapped":
        return cf.map_fading(fading, np.conj), taps.conj()
    if step == "plus":
        tap, matrix = (
            int(rng.integers(len(fading.delays_s))),
            cf.complex_normal(fading.shape, rng=rng),
        )
        more = np.zeros(taps.shape[-4:], complex)
        more[:, tap] = np.exp(2j * np.pi * 30 * TIMES)[:, None, None] * matrix
        return fading.plus(cf.Wave(matrix=matrix, doppler_hz=30, tap=tap)), taps + more
    (left, first), (right, second) = map(factor, step, fading.shape, (rng, rng))
    return fading.transformed(left, right), first @ taps @ second


FACTORS = st.sampled_from(["none", "number", "diagonal", "pairs", "full"])
STEPS = st.sampled_from(["reversed", "pickled", "mapped", "plus"]) | st.tuples(FACTORS, FACTORS)


@settings(max_examples=150)
@given(
    st.sampled_from(list(GIVEN)),
    st.sampled_from([None, 1, 2]),
    st.sampled_from([np.complex64, np.complex128]),
    st.lists(STEPS, min_size=1, max_size=4),
)
def test_every_route_follows_a_chain_of_changes(name, size, dtype, steps):
    model, links = GIVEN[name]()
    fading, rng = model.realize(links, size=size, rng=1, dtype=dtype), np.random.default_rng(2)
    taps, delays = fading.at(TIMES), fading.delays_s
    for step in steps:
        fading, taps = changed(fading, taps, step, rng)
    near = 1e3 * np.finfo(dtype).eps * abs(taps).max()
    assert_close(fading.at(TIMES), taps, near)
    response = np.einsum("fp,...tpab->...tfab", np.exp(-2j * np.pi * np.outer(HERTZ, delays)), taps)
    found = fading.frequency_response(TIMES, HERTZ)
    assert found.dtype == fading.at(TIMES).dtype == dtype
    assert_close(found, response, near)
    grid = cf.complex_normal((3, 3, fading.shape[1]), rng=rng)
    assert_close(fading.apply_ofdm(grid, TIMES, HERTZ), (response @ grid[..., None])[..., 0], near)
    impulse = np.zeros((12, fading.shape[1]), complex)
    impulse[0] = grid[0, 0]
    stream = fading.stream(RATE_HZ)
    out = np.concatenate([stream(impulse), stream.flush()], axis=-2)
    assert_close(out.sum(-2), taps[..., 1, :, :, :].sum(-3) @ grid[0, 0], 1e-2 * abs(taps).max())
    if name != "unlike users":
        gains, own = fading.cir(TIMES)
        assert abs(np.sum(gains) - taps.sum()) < 100 * near
        assert set(own.ravel()) == set(delays)
