"""Covariances over time and frequency, and unit power."""

import attrs
import numpy as np
import pytest
from scipy import special

import chanfw as cf
from chanfw_example import Cabled, ClusterSum
from chanfw_standards import Nakagami, Panel, cdl_link, cdl_rays

from answers import assert_close, assert_mean, vec

TIMES, BAND = np.array([0, 1e-3, 4e-3, -2.5e-3]), np.array([-3e6, 0, 1e6, 7e6])
CLUSTERS = [
    cf.Cluster(arrival=cf.VonMises(40, 5), departure=cf.Laplacian(10, 20), delay_s=3e-8),
    cf.Cluster(arrival=cf.Laplacian(-20, 9), departure=cf.Gaussian(50, 9), delay_s=2e-7, power=2),
]
TURNED = cf.ULA(
    3, pattern=cf.CosinePattern(2), rotation_deg=35, coupling=np.eye(3) + 0.2j * np.eye(3, k=1)
)
PLAIN = cf.Link(cf.ULA(2), TURNED, CLUSTERS, doppler_hz=90, motion_deg=20, gain_db=4)
LINK = PLAIN.replace(line_of_sight=cf.LineOfSight(-2, 10, 60), tx_doppler_hz=30)
SQUINT = LINK.replace(carrier_hz=3e7, beam_squint=True)
PATHS = cf.link_from_paths(
    cf.ULA(2),
    TURNED,
    [1, 0.7j, -0.4],
    [0, 1e-7, 1e-7],
    departure_deg=[0, 20, 50],
    arrival_deg=[10, 70, -9],
).replace(doppler_hz=70)


@attrs.frozen
class Own(cf.ChannelGenerator):
    def draw(self, link, size, rng):
        return cf.Kronecker().draw(link, size, rng)

    def covariance(self, link, lag_s=0):
        return cf.Kronecker().covariance(link, float(lag_s))


@pytest.mark.parametrize(
    ("model", "link"),
    [
        (cf.Rays(), LINK),
        (cf.Kronecker(), LINK),
        (Cabled(cf.Virtual(), 35), LINK),
        (Nakagami(3, cf.Kronecker()), PLAIN),
        (cf.UnitPower(cf.Rays()), SQUINT),
        (cf.FixedPaths(), PATHS),
        (cf.FixedPaths(), PATHS.replace(carrier_hz=3e7, beam_squint=True)),
        (Own(), LINK),
        (cf.Rays(), cf.Cell([LINK, PLAIN.replace(tx=cf.ULA(1), gain_db=-2)])),
    ],
    ids=lambda own: type(own).__name__,
)
def test_they_are_those_of_realisations(model, link):
    h = model.realize(link, size=1500, rng=1).frequency_response(TIMES, BAND)
    entries = link.shape[0] * link.shape[1]
    for own, expected in (
        (h[:, :, 1], model.time_covariance(link, TIMES)),
        (h[:, 0], model.frequency_covariance(link, BAND)),
    ):
        assert_mean(np.einsum("smij,snij->smn", own, own.conj()) / entries, expected, 1e-9)
    every = model.covariance(link, TIMES[:, None], BAND)
    assert_mean(vec(h[:, 0, 1])[:, None, None, :, None] * vec(h)[..., None, :].conj(), every, 1e-9)
    assert_close(model.covariance(link, TIMES[2], offset_hz=BAND[3]), every[2, 3])
    assert_close(model.covariance([link] * 2, TIMES)[1], every[:, 1])
    means = np.trace(every, axis1=2, axis2=3) / entries
    assert_close(model.time_covariance([link], TIMES)[0, 0], means[:, 1], 1e-8)
    assert_close(model.frequency_covariance(link, BAND)[1], means[0], 1e-8)


@pytest.mark.parametrize("model", [cf.Iid(), cf.Rays(), ClusterSum()])
@pytest.mark.parametrize("band", [BAND, np.arange(40) * 1e5, [5e5]])
def test_closed_forms(model, band):
    clusters = [cf.Cluster(delay_s=1e-7), cf.Cluster(delay_s=4e-7, power=3)]
    link = cf.Link(cf.ULA(2), cf.ULA(1), clusters, doppler_hz=120)
    apart = np.subtract.outer(band, band)
    expected = (np.exp(-2j * np.pi * apart * 1e-7) + 3 * np.exp(-2j * np.pi * apart * 4e-7)) / 4
    assert_close(model.frequency_covariance(link, band), expected)
    jakes = special.j0(2 * np.pi * 120 * np.subtract.outer(TIMES, TIMES))
    assert_close(model.time_covariance(link, TIMES + 3600), jakes, 1e-8)


def test_arrays_whose_covariance_would_not_fit():
    link = cf.Link(cf.ULA(256), cf.ULA(256), CLUSTERS, doppler_hz=50)
    assert_close(cf.Rays().time_covariance(link, TIMES).diagonal(), 1)
    assert_close(cf.Rays().frequency_covariance(link, BAND).diagonal(), 1)


def test_unit_power():
    link = cdl_link("C", Panel(1, 2), Panel(1, 1, rotation_deg=180))
    assert cdl_rays().frequency_covariance(link, [0]).real > 2
    h = cf.UnitPower(cdl_rays()).sample(link.replace(gain_db=-10), 2000, rng=1)
    assert_mean((abs(h) ** 2).mean(axis=(1, 2)), 0.1)
    wide = (
        cf.UnitPower(cf.FixedPaths()).realize(PATHS).frequency_response([0], np.arange(4) * 2.5e6)
    )
    assert_close((abs(wide) ** 2).mean(), PATHS.gain)


class Normalised(cf.ChannelGenerator):
    def draw(self, link, size, rng):
        return len(link.clusters) * cf.Iid().draw(cf.Link(link.tx, link.rx), size, rng)


def test_taps_that_do_not_add_up_warn():
    link = cf.Link(cf.ULA(1), cf.ULA(1), cf.exponential_profile(1e-7, taps=2))
    with pytest.warns(cf.ChanfwWarning, match="do not add up"):
        Normalised().frequency_covariance(link, BAND)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cf.Rays().covariance(LINK, [0, 1], [0, 1, 2]), "broadcast"),
        (lambda: cf.Rays().covariance(LINK, 0, np.nan), "offset_hz"),
        (lambda: cf.Rays().time_covariance(LINK, [[0, 1]]), "times_s"),
        (lambda: cf.Rays().frequency_covariance(LINK, np.arange(30_000)), "fewer frequencies"),
        (lambda: cf.Kronecker().frequency_covariance(SQUINT, BAND), "beam_squint"),
        (lambda: cf.Kronecker().covariance(SQUINT, 0, 1e6), "beam_squint"),
        (
            lambda: cf.UnitPower(cf.Rays()).sample(
                PATHS.replace(rx=TURNED.replace(rotation_deg=200)), 1
            ),
            "no power",
        ),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(cf.ChanfwError, match=message):
        make()
