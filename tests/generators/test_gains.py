"""A link's gain reaches every route, also of plugins that know nothing of it."""

import pickle

import attrs
import numpy as np
import pytest

import chanfw as cf
from chanfw_example import Cabled, Keyhole

from answers import BARE, LINK, assert_close, capacity, run
from laws.mixes import OwnRoutes, louder
from specimens import Power

MOVING = LINK.replace(doppler_hz=40, line_of_sight=cf.LineOfSight(0, 10, 20))


@attrs.frozen
class Own(cf.ChannelGenerator):
    """It has every optional member, with its own names, and no idea of a gain."""

    def draw(self, link, size, rng):
        return cf.complex_normal((size, *link.shape), rng=rng)

    def sample(self, link, size, **options):
        return super().sample(link, size, **options)

    def covariance(self, where, lag_s=0):
        return np.eye(where.shape[0] * where.shape[1])

    def realize(self, link, *, size=None, rng=None, dtype=complex):
        batch = () if size is None else (size,)
        gains = cf.complex_normal((*batch, 1, 1, *link.shape), rng=rng, dtype=dtype)
        return cf.Fading.from_sinusoids([0], np.zeros((*batch, 1, 1)), gains)


CASES = [
    (cf.Kronecker(), MOVING),
    (cf.Rays(3), MOVING),
    (Cabled(cf.Separable(cf.Rays(3)), 20), MOVING),
    (OwnRoutes(cf.Kronecker()), MOVING),
    (louder(cf.Kronecker)(), LINK),
    (cf.Rician(cf.Iid(), np.full((3, 2), 0.5j)), BARE),
    (Keyhole(), LINK),
    (Own(), BARE),
]


@pytest.mark.parametrize(("model", "link"), CASES, ids=lambda each: type(each).__name__)
def test_every_route_is_scaled_once(model, link):
    def routes(own):
        return [
            model.draw(own, 3, np.random.default_rng(1)),
            model.sample(link=own, size=3, rng=1),
            model.realize(own, rng=1).at([0.01]),
            cf.prepare(model, own).draw(3, np.random.default_rng(1), complex),
            model.covariance(own) / 10 ** (own.gain_db / 20),
            run(own, Power(), model, 50).value() / 10 ** (own.gain_db / 20),
        ]

    for found, plain in zip(routes(link.replace(gain_db=-20)), routes(link), strict=True):
        assert_close(found, 0.1 * plain, 1e-12)


def test_a_plugin_s_own_members_take_lists_and_cells():
    links = [BARE, BARE.replace(gain_db=10)]
    assert_close(Own().covariance(links), [np.eye(6), 10 * np.eye(6)])
    assert_close(Own().covariance(cf.Cell(links)), np.diag([1] * 6 + [10] * 6))
    assert Own().realize(links, size=5, rng=1).at([0]).shape == (2, 5, 1, 1, 3, 2)
    assert Own().draw(cf.Cell(links), 4, np.random.default_rng(1)).shape == (4, 3, 4)
    assert pickle.loads(pickle.dumps(Own().sample))(links, 4).shape == (2, 4, 3, 2)


@pytest.mark.parametrize("dtype", ["complex64", "complex128"])
@pytest.mark.parametrize("model", [cf.Kronecker(), cf.Rays(5)], ids=repr)
def test_a_loss_is_a_lower_snr(model, dtype, both_backends):
    link = LINK.replace(line_of_sight=None if model == cf.Rays(5) else cf.LineOfSight(0))
    for metric in (cf.Capacity(10), cf.WaterFillingCapacity(10), cf.DegreesOfFreedom(10)):
        weak = run(link.replace(gain_db=-180), metric.replace(snr_db=190), model, 200, dtype=dtype)
        assert_close(weak.value(), run(link, metric, model, 200).value(), 1e-4)


def test_exact_routes_have_the_gain():
    weak = BARE.replace(gain_db=-7)
    assert_close(run(weak, cf.Capacity(10, method="exact")).value(), cf.telatar_capacity(3, 2, 3))
    gains = [run(link, cf.DiversityGain(0.01)).value() for link in (weak, BARE)]
    assert_close(gains[0], gains[1] - 7, 1e-8)
    assert_close(weak.received_tap_powers, [10**-0.7])
    assert_close(cf.Virtual().power_matrix(weak), np.full((3, 2), 10**-0.7))


def test_a_released_metric_s_formula_is_not_asked_about_a_gain():
    @attrs.frozen
    class Telatar(cf.Capacity):
        def exact(self, link, model):
            return cf.Estimate(cf.telatar_capacity(*link.shape, self.snr_db))

    assert run(BARE, Telatar(10)).details[0]["route"] == "exact"
    weak = run(BARE.replace(gain_db=-10), Telatar(10))
    expected = capacity(cf.complex_normal((50_000, 3, 2), rng=1), 0).mean()
    assert_close(weak.value(), expected, 6 * weak.stderr())


def test_a_released_metric_keeps_a_sweep_of_its_own_gain_db():
    @attrs.frozen
    class Amplified(Power):
        gain_db: float = 0.0

        def per_trial(self, channels):
            return super().per_trial(channels) * 10 ** (self.gain_db / 10)

    study = cf.Scenario(BARE).compare(iid=cf.Iid()).measure(power=Amplified())
    for name in ("gain_db", "link.gain_db"):
        low, high = study.sweep({name: [0, 10]}).run(10, rng=1).value()
        assert_close(high, 10 * low)
