"""Measurements that would mislead a fit are noticed, and sound ones are not."""

import numpy as np
import pytest

import chanfw as cf

UNUSED = [0, 29, 30, 31, 32]


def capture(shape=(2, 2)):
    return 300 * cf.complex_normal((100, 64, *shape), rng=1)


def read(tmp_path, values, **options):
    np.save(tmp_path / "csi.npy", values)
    return cf.read_channels(tmp_path / "csi.npy", "sample,sample,rx,tx", **options)


PADDING = {
    "zeros": (0, "500 of 6,400 samples are all zeros"),
    "a constant of the usual size": (200 - 100j, "500 of 6,400 samples repeat"),
    "large noise": (1e5 * cf.complex_normal((100, 5, 2, 2), rng=2), "500 of 6,400 .* dB above"),
    "faint noise": (cf.complex_normal((100, 5, 2, 2), rng=2), "500 of 6,400 .* dB below"),
}


@pytest.mark.parametrize("kind", PADDING)
@pytest.mark.parametrize(
    "use", [cf.Replay, lambda h: cf.fit(h, "kronecker"), lambda h: cf.rank_models(h, ["iid"]), None]
)
def test_padding_is_noticed_wherever_channels_go_in(tmp_path, kind, use):
    values = capture()
    values[:, UNUSED], message = PADDING[kind]
    with pytest.warns(cf.ChanfwWarning, match=message) as caught:
        use(values.reshape(-1, 2, 2)) if use else read(tmp_path, values)
    assert len(caught) == 1


@pytest.mark.parametrize(("gain", "side"), [(5, "above"), (0.2, "below")])
def test_subcarriers_that_stand_out_only_on_average_are_named(tmp_path, gain, side):
    values = capture((1, 1))
    values[:, UNUSED] *= gain
    with pytest.warns(cf.ChanfwWarning, match=f"axis 1, 0, 29, 30, 31, 32 lie 14 dB {side}"):
        read(tmp_path, values)


@pytest.mark.parametrize("shape", [(1, 1), (3, 2)])
@pytest.mark.parametrize("seed", range(10))
def test_selective_and_quantised_channels_stay_quiet(tmp_path, shape, seed):
    link = cf.Link(cf.ULA(shape[1]), cf.ULA(shape[0]), cf.exponential_profile(5e-8), doppler_hz=5)
    times, frequencies = np.arange(100) * 0.01, np.arange(-28, 28) * 312.5e3
    response = cf.Kronecker().realize(link, rng=seed).frequency_response(times, frequencies)
    channels = read(tmp_path, np.round(300 * response))
    assert cf.Replay(channels).channels.shape == (5600, *shape)


@pytest.mark.parametrize("k_factor_db", [3, 10, 25])
@pytest.mark.parametrize("each", [False, True], ids=["together", "one by one"])
def test_a_phase_that_jumps_is_noticed(k_factor_db, each):
    link = cf.Link(cf.ULA(2), cf.ULA(3), line_of_sight=cf.LineOfSight(k_factor_db, 20, -30))
    channels = cf.Iid().sample(link, 3000, rng=1)
    channels /= np.linalg.norm(channels, axis=(1, 2), keepdims=True) if each else 1
    assert cf.fit(channels, "iid", rician=True).k_factor_db == pytest.approx(k_factor_db, abs=0.6)
    for steps in (2, 10**6):
        turns = np.random.default_rng(2).integers(steps, size=(3000, 1, 1)) / steps
        with pytest.warns(cf.ChanfwWarning, match="phase changes from sample to sample"):
            cf.fit(channels * np.exp(2j * np.pi * turns), "iid", rician=True)


@pytest.mark.parametrize("rho", [0, 0.99])
@pytest.mark.parametrize("count", [200, 5000])
def test_rayleigh_channels_have_no_phase_to_lose(rho, count):
    channels = cf.Exponential(rx=rho, tx=rho).sample(cf.Link(cf.ULA(2), cf.ULA(2)), count, rng=1)
    assert cf.fit(channels, "iid", rician=True).k_factor_db < -12


@pytest.mark.parametrize("estimate", [cf.fit_clusters, cf.bartlett, cf.capon])
def test_directions_that_the_array_cannot_tell_apart(estimate):
    def run(array):
        return estimate(cf.correlation(array, cf.Laplacian(10, 1)), array)

    estimate(cf.correlation(cf.ULA(4), cf.Uniform(90, 10)), cf.ULA(4))
    run(cf.ULA(4, 0.5)), run(cf.ULA(4, 0.8)), run(cf.UCA(7, 0.8))
    with pytest.warns(cf.ChanfwWarning, match=r"from (10\.\d|-55\.\d)° and from (-55|10|9)\."):
        run(cf.ULA(4, 1.0))


def test_a_sector_that_is_known_settles_the_direction():
    array = cf.ULA(4, 1.0)
    found = cf.bartlett(cf.correlation(array, cf.Laplacian(10, 1)), array, np.arange(-25, 26))
    assert found.azimuth_deg[found.powers.argmax()] == 10
