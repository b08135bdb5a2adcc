"""When the kernels are used, and that they are right on vectors of any width."""

import contextvars

import numpy as np
import pytest

import chanfw as cf
from chanfw.numerics import backend, singular
from chanfw.numerics.jit import compiler, kernel, loop
from chanfw.numerics.kernels import series

from answers import LINK, assert_close, run
from laws.mixes import louder

ECHOES = [cf.Cluster(delay_s=delay, arrival=cf.Laplacian(20, 30)) for delay in (0, 0.37e-6, 9e-6)]


def compiled(work, share=1):
    with backend.job(work, share):
        return backend.kernels() is not None


def test_small_calls_never_compile_and_a_loop_of_larger_ones_comes_to(monkeypatch):
    monkeypatch.delenv("CHANFW_NUMBA", raising=False)
    monkeypatch.setattr(backend, "_done", 0)
    assert not any(compiled(1000) for _ in range(10_000))
    assert [compiled(2**20) for _ in range(10)] == [False] * 8 + [True] * 2
    assert not compiled(1000)
    monkeypatch.setattr(backend, "_done", 0)
    assert not any(compiled(2**22, 0.01) for _ in range(100))  # the tasks of one run
    assert contextvars.copy_context().run(compiled, 2**23)


@kernel
def _copy(source, target):
    for start in loop(0, target.shape[0], 8):
        target.write(start, source.read(start, 8))


@pytest.mark.parametrize("dtype", ["f", "D"])
@pytest.mark.parametrize(("first", "second"), [(1, 1), (3, 2)])
def test_vectors_stop_at_an_array_s_end(dtype, first, second):
    for count in range(20):
        source, target = np.arange(1, 99).astype(dtype), np.full(99, -1, dtype)
        _copy(source[::first][:count], target[::second][: count + 2])
        expected = np.full(99, -1, dtype)
        expected[::second][: count + 2] = np.append(source[::first][:count], [0, 0])
        assert np.array_equal(target, expected)


@kernel
def _series(x, logs, waves):
    for start in loop(0, x.shape[0], 8):
        logs.write(start, series.log(x.read(start, 8)))
        waves.write(start, series.phasor(x.read(start, 8), x.kind))


@pytest.mark.parametrize("dtype", ["f", "d"])
def test_the_series_are_right_to_rounding(dtype):
    x = np.concatenate([np.geomspace(1e-30, 1e30, 5000), np.linspace(0.01, 2, 5001)]).astype(dtype)
    _series(x, logs := np.empty_like(x), waves := np.empty(len(x), dtype.upper()))
    rounding, x = 8 * np.finfo(dtype).eps, x.astype(float)
    np.testing.assert_allclose(logs, np.log(x), rtol=rounding)
    assert_close(waves, np.exp(2j * np.pi * (x - np.rint(x))), rounding)


def every_kernel(dtype):
    link = cf.Link(cf.ULA(3), cf.UCA(5, 0.6), ECHOES, doppler_hz=40)
    long = cf.Link(cf.ULA(3), cf.ULA(13))
    fading, sent = (
        cf.Kronecker().realize(link, rng=1, dtype=dtype),
        cf.complex_normal((999, 3), rng=2),
    )
    drawn = singular.of_normals(np.array([1, 2], np.uint64), np.ones((19, 5)), 77, dtype)
    found = [
        singular.lone_log2det(drawn, 0.5),
        *(model.sample(LINK, 101, rng=1, dtype=dtype) for model in (cf.Kronecker(), cf.Rays(37))),
        *(
            run(each, cf.Capacity(snr), trials=77, dtype=dtype).value()
            for each in (LINK, long)
            for snr in (5, 60)
        ),
        run(LINK, cf.Eigenvalue(1), cf.Rays(3), trials=77, dtype=dtype).value(),
        fading.stream(1e6, bandwidth_hz=8e5)(sent),
        cf.Rays(5)
        .realize(
            link.replace(clusters=cf.exponential_profile(1e-7, taps=9)), size=2, rng=1, dtype=dtype
        )
        .frequency_response(np.arange(33) * 1e-6, np.arange(53) * 1e5),
    ]
    return np.concatenate([np.ravel(each) for each in found])


@pytest.mark.parametrize(
    ("register", "dtype", "tolerance"), [(16, "D", 1e-10), (64, "F", 1e-4), (None, "F", 1e-4)]
)
def test_other_processors_get_the_same_numbers(monkeypatch, register, dtype, tolerance):
    monkeypatch.setenv("CHANFW_NUMBA", "0")
    expected = every_kernel("D")
    monkeypatch.setenv("CHANFW_NUMBA", "1")
    monkeypatch.setattr(compiler, "REGISTER_BYTES", register or compiler.REGISTER_BYTES)
    assert_close(every_kernel(dtype), expected, tolerance)


@pytest.mark.parametrize("doppler_hz", [0, 3, 200, 9000])
@pytest.mark.parametrize("delays", [[0], [0, 3, 700]], ids=["flat", "long"])
def test_folded_streams_are_the_sum_over_the_taps(monkeypatch, doppler_hz, delays):
    monkeypatch.setenv("CHANFW_NUMBA", "1")
    clusters = [cf.Cluster(delay_s=delay / 1e7) for delay in delays]
    link = cf.Link(cf.ULA(2), cf.ULA(3), clusters, doppler_hz=doppler_hz)
    fading, sent = cf.Iid().realize(link, size=2, rng=1), cf.complex_normal((60_000, 2), rng=2)
    stream = fading.stream(1e7, start_s=5)
    found = np.hstack([stream(block) for block in np.split(sent, [3, 900, 2500, 41_111])])
    probes = np.arange(700, 60_000, 97)
    taps, delayed = fading.at(5 + probes / 1e7), sent[probes[:, None] - delays]
    assert_close(found[:, probes], np.einsum("bnlrt,nlt->bnr", taps, delayed), 1e-9)


class OwnSample(cf.Iid):
    def sample(self, link, size, *, rng=None, dtype=complex):
        return 2 * super().sample(link, size, rng=rng, dtype=dtype)


def test_results_go_into_out():
    link = cf.Link(cf.ULA(2), cf.ULA(2), doppler_hz=50, gain_db=-3)
    fading, sent = cf.Iid().realize([link, link], rng=1), cf.complex_normal((40, 2), rng=1)
    calls = [
        lambda **out: cf.Kronecker().sample(link, 9, rng=1, **out),
        lambda **out: cf.Rays().sample([link, link], 9, rng=1, dtype="F", **out),
        lambda **out: louder(cf.Iid)().sample(cf.Cell([link, link]), 9, rng=1, **out),
        lambda **out: OwnSample().sample(link, 9, rng=1, **out),
        lambda **out: fading.frequency_response([0, 1], [0, 1e6, 2e6], **out),
        lambda **out: fading.stream(1e6, snr_db=9, rng=1)(sent, **out),
    ]
    for call in calls:
        out = np.full_like(expected := call(), np.nan)
        assert call(out=out) is out
        assert np.array_equal(out, expected)
        for wrong in (out[1:], out.real.copy(), np.asfortranarray(out), out.tolist()):
            with pytest.raises(cf.ChanfwError, match=r"out is a .* like np.empty"):
                call(out=wrong)
    single = cf.Iid().realize(link, rng=1)
    assert np.array_equal(single.stream(1e6)(sent), single.stream(1e6)(sent, out=sent))


def test_a_large_ring_has_its_covariance_without_factorising_it():
    link = cf.Link(cf.ULA(3, 4), cf.ULA(200, 0.2), arrival=cf.VonMises(40, 2))
    model = cf.AbdiKaveh(15)
    (modes,) = model.modes(link)
    columns = modes.rx * np.sqrt(modes.powers.T)
    expected = cf.abdi_kaveh_correlation(
        kappa=2,
        mean_deg=40,
        beamwidth_deg=15,
        tx_spacing=4 * np.arange(3)[:, None],
        rx_spacing=0.2 * np.arange(200),
    )
    assert_close(columns @ columns[0].conj(), expected.ravel(), 1e-9)
    assert columns.shape[1] < 600
