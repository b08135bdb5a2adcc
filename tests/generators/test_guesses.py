"""Plugins that write only `draw`: their other routes are right, or say that they are guesses."""

import attrs
import numpy as np
import pytest
from scipy import special

import chanfw as cf
from chanfw.testing import laws
from chanfw_example import Keyhole

from answers import assert_close, assert_mean
from laws.mixes import OnlyDraw, OwnRoutes, mix

ONE, PAIR = cf.ULA(1), cf.ULA(2)
GAINS, DELAYS, ANGLES = np.array([0.6j, -1, 0.3]), np.array([2e-8, 7e-8, 3e-7]), [10, -35, 60]
TRACED = cf.link_from_paths(ONE, PAIR, GAINS, DELAYS, arrival_deg=ANGLES)
HERTZ = np.array([0, 4e6, -9e6])


@pytest.mark.parametrize(
    "wrap", [OnlyDraw, lambda m: cf.Separable(OnlyDraw(m)), lambda m: cf.Separable(OwnRoutes(m))]
)
def test_means_keep_their_delays(wrap):
    expected = np.exp(-2j * np.pi * np.outer(HERTZ, DELAYS)) * GAINS @ PAIR.response(ANGLES)
    found = wrap(cf.FixedPaths()).realize(TRACED, rng=1).frequency_response([0], HERTZ)
    assert_close(found[0, :, :, 0], expected, 1e-6)


def test_a_mean_of_each_cluster_stays_in_its_tap():
    @attrs.frozen
    class Steady(cf.ChannelGenerator):
        def draw(self, link, size, rng):
            fixed = sum(np.sqrt(0.7 * tap.powers).sum() for tap in link.taps)
            return fixed + 0.3**0.5 * cf.complex_normal((size, *link.shape), rng=rng)

    link = cf.Link(ONE, PAIR, [cf.Cluster(power=p, delay_s=p * 1e-7) for p in (0.2, 0.8)])
    taps = Steady().realize(link, size=3000, rng=1).at([0])[:, 0, :, 0, 0]
    assert_mean(taps, np.sqrt([0.14, 0.56]), 0.01)
    assert_mean(abs(taps) ** 2, [0.2, 0.8], 0.01)


def test_a_mean_that_any_link_has_is_in_the_first_tap():
    link = cf.Link(ONE, PAIR, cf.exponential_profile(1e-7, taps=3))
    (wave,) = cf.prepare(OnlyDraw(cf.Rician(cf.Iid(), [[0.5], [0.6j]])), link).waves
    assert wave.tap == 0
    assert_close(wave.matrix, [[0.5], [0.6j]], 0.02)


def test_means_that_cannot_be_told_apart_or_might_move_are_called_guesses():
    both = cf.Rician(cf.FixedPaths(), [[0.5], [0.6j]])
    with pytest.warns(cf.ChanfwWarning, match="their delays are a guess"):
        guessed = OnlyDraw(both).realize(TRACED, rng=1)
    assert_close(guessed.at([0]), both.realize(TRACED).at([0]), 1e-6)
    with pytest.warns(cf.ChanfwWarning, match="holding them still is a guess"):
        OnlyDraw(cf.FixedPaths()).realize(TRACED.replace(doppler_hz=30), rng=1)


@pytest.mark.parametrize("share", [0.5, 0.58, 0.7, 0.9])
def test_two_waves_are_not_made_rayleigh_in_silence(share):
    @attrs.frozen
    class TwoWaves(cf.ChannelGenerator):
        def draw(self, link, size, rng):
            first, second = np.exp(2j * np.pi * rng.random((2, size, *link.shape)))
            return share**0.5 * first + (1 - share) ** 0.5 * second

    with pytest.warns(cf.ChanfwWarning, match="is not Rayleigh"):
        TwoWaves().realize(cf.Link(ONE, PAIR, doppler_hz=5), rng=1)


def test_a_rayleigh_plugin_fades_quietly_as_clarke_says():
    fading = OnlyDraw(cf.Iid()).realize(cf.Link(ONE, ONE, doppler_hz=50), size=2000, rng=1)
    now, later = fading.at([0, 4e-3]).reshape(-1, 2).T
    assert_mean(now * later.conj(), special.j0(0.4 * np.pi))


@pytest.mark.parametrize(
    "part",
    [{"clusters": cf.exponential_profile(1e-7, taps=2)}, {"line_of_sight": cf.LineOfSight(3)}],
)
def test_realize_says_when_it_gets_round_a_refusal(part):
    with pytest.warns(cf.ChanfwWarning, match="Keyhole.draw refuses this link"):
        Keyhole().realize(cf.Link(PAIR, PAIR, **part), rng=1)


def test_every_way_to_write_draw_gets_the_gain_once():
    def ones(link, size, rng):
        return np.ones((size, *link.shape))

    class Static(cf.ChannelGenerator):
        draw = staticmethod(ones)

    class OfClass(cf.ChannelGenerator):
        draw = classmethod(lambda cls, *given: ones(*given))

    class Mixin:
        def draw(self, link, size, rng):
            return ones(link, size, rng)

    class Listed(Mixin, cf.ChannelGenerator):
        def draw_links(self, links, size, rng):
            return np.array([self.draw(link, size, rng) for link in links])

    link = cf.Link(ONE, ONE, gain_db=-20)
    for model in (Static(), OfClass(), Listed()):
        found = model.draw(link, 1, None), model.sample(link, 1), model.sample([link], 1)[0]
        assert_close(found, np.full((3, 1, 1, 1), 0.1))


@pytest.mark.parametrize("number", [5102, 5182, 9226, 9626])
@pytest.mark.long
def test_mixes_whose_guesses_were_wrong(number):
    said = laws.hold(*mix(number))
    assert all(
        "not Rayleigh" in text or "moves its mean" in text or "each drawn alone" in text
        for text in said
    )
