"""Subclasses and wrappers change every route together."""

import pickle

import attrs
import numpy as np
import pytest
from scipy import special

import chanfw as cf

from answers import ARRIVAL, BARE, LINK, SIGMAS, assert_close, assert_covariance, assert_mean, run
from specimens import Power, White

ONE = cf.ULA(1)
SIGHT = cf.LineOfSight(3, 20, -30)
TAPS = [cf.Cluster(arrival=ARRIVAL), cf.Cluster(arrival=cf.Laplacian(-40, 20), delay_s=1e-7)]


@attrs.frozen
class Complete(cf.ChannelGenerator):
    """Its `draw` is built on its own `covariance`, as a plugin's may be."""

    def covariance(self, link, lag_s=0):
        return cf.Kronecker().covariance(link, lag_s)

    def realize(self, link, **options):
        return cf.Kronecker().realize(link, **options)

    def draw(self, link, size, rng):
        bare = cf.Link(link.tx, link.rx)
        return cf.FullCovariance(self.covariance(link), len(link.rx)).draw(bare, size, rng)


def doubling(parent, member):
    def doubled(self, *arguments, **options):
        found = getattr(parent, member)(self, *arguments, **options)
        if member == "modes":
            return [modes.scaled(4) for modes in found]
        return found.scaled(2) if member == "on_link" else 2 * found

    return type("Doubled", (parent,), {member: doubled})


@pytest.mark.parametrize(
    ("parent", "arguments", "member"),
    [
        *((cf.Kronecker, (), member) for member in ("draw", "sample", "modes", "on_link")),
        *((cf.AbdiKaveh, (3,), member) for member in ("draw", "modes")),
        *((cf.Separable, (cf.Rays(),), member) for member in ("draw", "modes")),
        *((Complete, (), member) for member in ("draw", "sample")),
    ],
)
def test_replacing_one_member_changes_every_route(parent, arguments, member):
    link = cf.Link(cf.ULA(2), cf.ULA(2), arrival=ARRIVAL, doppler_hz=50)
    model, before = doubling(parent, member)(*arguments), parent(*arguments)
    assert_close(model.covariance(link), 4 * before.covariance(link), 0.08)
    assert_close(
        model.covariance(link, 4e-3).trace(), 4 * before.covariance(link, 4e-3).trace(), 0.3
    )
    taps = model.realize(link, size=2000, rng=1).at([0])[:, 0, 0]
    for channels in (model.sample(link, 2000, rng=1), taps):
        assert_covariance(channels, 4 * before.covariance(link))
    power, gain = (run(link, metric, model) for metric in (Power(), cf.DiversityGain(0.1)))
    assert abs(power.value() - 4) < SIGMAS * power.stderr()
    right = run(link, cf.DiversityGain(0.1), before).value() + 10 * np.log10(4)
    assert abs(gain.value() - right) < SIGMAS * gain.stderr() + 1e-6


def test_members_that_are_replaced_together_still_reach_their_parent():
    class Doubled(cf.Kronecker):
        def draw(self, link, size, rng):
            return 2 * super().draw(link, size, rng)

        def covariance(self, link, lag_s=0):
            return 4 * super().covariance(link, lag_s)

    prepared = cf.prepare(Doubled(), LINK)
    assert prepared.exact
    assert_close(prepared.covariance(), 4 * cf.Kronecker().covariance(LINK))


def test_a_replaced_realize_decides_the_covariance_at_a_lag():
    class Slow(cf.Iid):
        def realize(self, link, **options):
            return super().realize(link.replace(doppler_hz=link.doppler_hz / 2), **options)

    link = cf.Link(ONE, ONE, doppler_hz=100)
    for model in (Slow(), cf.Separable(Slow())):
        assert_close(model.covariance(link, 4e-3), [[special.j0(0.4 * np.pi)]], 0.015)
    assert run(link, cf.Capacity(10, method="exact"), Slow()).details[0]["route"] == "exact"


@pytest.mark.parametrize("parent", [cf.Iid, White])
def test_a_model_that_refuses_to_be_realised_still_has_its_flat_metrics(parent):
    class Timeless(parent):
        def realize(self, link, **options):
            raise NotImplementedError

    link = BARE.replace(clusters=cf.exponential_profile(1e-7, taps=2))
    for model in (Timeless(), cf.Separable(Timeless())):
        capacity = run(link, cf.Capacity(10), model)
        assert abs(capacity.value() - cf.telatar_capacity(3, 2, 10)) < SIGMAS * capacity.stderr()


def test_a_subclass_keeps_its_parents_line_of_sight_in_step():
    link = LINK.replace(line_of_sight=SIGHT, doppler_hz=40)
    found, right = (
        model.realize(link, size=3000, rng=1).at([0, 5e-3])[:, :, 0]
        for model in (doubling(cf.Kronecker, "draw")(), cf.Kronecker())
    )
    assert_mean(found - 2 * right, 0, slack=0.02)


def frequency_correlation(model, link):
    h = model.realize(link, size=3000, rng=1).frequency_response([0], [0, 10e6])[:, 0]
    return h[:, 0] * h[:, 1].conj()


def test_separable_has_the_delay_profile_of_saleh_and_valenzuela():
    """A ray's delay is the sum of two: each is 0, or else exponential with its decay."""
    model = cf.SalehValenzuela(resolution_s=2e-9)
    right = np.prod(
        [
            (1 + decay / interval / (1 - 2j * np.pi * 10e6 * decay)) / (1 + decay / interval)
            for decay, interval in ((40e-9, 40e-9), (20e-9, 10e-9))
        ]
    )
    link = cf.Link(ONE, ONE)
    prepared = cf.prepare(cf.Separable(model), link)
    powers = [prepared.tap_covariance(i)[0, 0] for i in range(len(prepared.delays_s))]
    assert np.exp(2j * np.pi * 10e6 * prepared.delays_s) @ powers == pytest.approx(right, abs=3e-3)
    for each in (model, cf.Separable(model)):
        assert_mean(frequency_correlation(each, link), right, slack=3e-3)


def test_separable_has_the_doppler_shift_of_the_ring():
    link = cf.Link(ONE, ONE, arrival=cf.Isotropic(), tx_doppler_hz=100, doppler_hz=30)
    right = np.exp(-2j * np.pi * 0.4) * special.j0(2 * np.pi * 0.12)
    assert_close(cf.Separable(cf.AbdiKaveh(2)).covariance(link, 4e-3), [[right]], 1e-9)


@pytest.mark.parametrize("inner", [cf.Iid(), White()], ids=repr)
def test_wrappers_keep_a_mean_and_its_cross_terms(inner):
    first, second = np.full((3, 2), 0.6), 0.5j * np.eye(3, 2)
    nested = cf.Rician(cf.Rician(inner, first), second)
    rest = 1 - 0.25 / 3
    mean = (rest**0.5 * first + second).T.ravel()
    right = np.outer(mean, mean.conj()) + rest * 0.64 * np.eye(6)
    for model in (nested, cf.Separable(nested)):
        assert_close(model.covariance(BARE), right, 1e-12 if inner == cf.Iid() else 0.02)
        assert_mean(model.sample(BARE, 5000, rng=1), mean.reshape(2, 3).T)


def test_the_mean_of_a_plugin_does_not_fade():
    class Steady(cf.ChannelGenerator):
        def draw(self, link, size, rng):
            return 0.8 + 0.6 * White().draw(link, size, rng)

    link = cf.Link(ONE, ONE, cf.exponential_profile(1e-7, taps=2), doppler_hz=100)
    for model in (Steady(), cf.Separable(Steady())):
        assert_mean(model.realize(link, size=2000, rng=1).at([0, 1]).sum(axis=2), 0.8, slack=0.01)
        assert_close(model.covariance(link, 4e-3), [[0.64 + 0.36 * special.j0(0.8 * np.pi)]], 0.02)


def test_separable_adds_what_its_model_refuses():
    model = cf.Separable(cf.Rician(cf.Iid(), np.full((3, 2), 0.6)))
    link = BARE.replace(line_of_sight=cf.LineOfSight(0))
    assert_mean(model.sample(link, 5000, rng=1), 1.6 * 0.5**0.5)


def test_a_plugin_that_ignores_the_line_of_sight_is_told():
    with pytest.warns(cf.ChanfwWarning, match="White.draw ignores the link's line of sight"):
        fading = White().realize(BARE.replace(line_of_sight=cf.LineOfSight(0)), size=2000, rng=1)
    assert_mean(fading.at([0]), 0.5**0.5)


def test_a_line_of_sight_that_takes_no_power_from_the_rest_is_admitted():
    class Added(cf.ChannelGenerator):
        def draw(self, link, size, rng):
            return White().draw(link, size, rng) + (link.direct.matrix if link.direct else 0)

    link = BARE.replace(line_of_sight=cf.LineOfSight(0))
    assert_mean(abs(Added().realize(link, size=2000, rng=1).at([0])) ** 2, 1.5)
    with pytest.warns(cf.ChanfwWarning, match="do not add up"):
        Added().realize(link.replace(doppler_hz=9))


def test_taps_of_a_plugin_that_do_not_add_up_are_admitted():
    class OnOff(cf.ChannelGenerator):
        def draw(self, link, size, rng):
            return np.exp(2j * np.pi * rng.random((size, *link.shape)))

    link = cf.Link(ONE, ONE, cf.exponential_profile(1e-7, taps=8))
    assert run(link, cf.Capacity(0), OnOff()).value() == pytest.approx(1)
    with pytest.warns(cf.ChanfwWarning, match="do not add up"):
        assert run(link, cf.WidebandCapacity(0, 1e6, 1), OnOff()).value() == pytest.approx(1)


@pytest.mark.parametrize("inner", [cf.Rays(3), cf.Kronecker()], ids=repr)
def test_any_matrices_can_be_put_round_a_model(inner):
    link = LINK.replace(clusters=TAPS, line_of_sight=SIGHT, doppler_hz=60)
    left, right = cf.complex_normal((3, 3), rng=1), cf.complex_normal((2, 2), rng=2)
    before = cf.prepare(inner, link)
    after = pickle.loads(pickle.dumps(before.transformed(left, right)))
    both, rng = np.kron(right.T, left), np.random.default_rng
    assert_close(after.covariance(2e-3), both @ before.covariance(2e-3) @ both.conj().T)
    assert_close(after.draw(5, rng(1), complex), left @ before.draw(5, rng(1), complex) @ right)
    taps = (each.realize(2, rng(1), complex).at([0, 1]) for each in (after, before))
    assert_close(next(taps), left @ next(taps) @ right)
    with pytest.raises(cf.ChanfwError, match=r"left has shape \(2, 2\). Give shape \(3, 3\)"):
        before.transformed(right)


def test_a_prepared_model_of_a_plugin_gets_the_other_routes():
    class Tone(cf.PreparedModel):
        def taps(self, size, rng, dtype):
            yield cf.Taps(self.delays_s, cf.complex_normal((size, 1, *self.shape), rng=rng))

        def realize(self, size, rng, dtype):
            gains = next(self.taps(size, rng, dtype)).values[:, None]
            return cf.Fading.from_sinusoids(self.delays_s, np.full((size, 1, 1), 25), gains)

        def tap_covariance(self, index, lag_s=0):
            return np.eye(6) * np.exp(-2j * np.pi * 25 * lag_s)

    class Model(cf.PreparedGenerator):
        def on_link(self, link):
            return Tone(link).plus(link.direct)

    link = BARE.replace(doppler_hz=25)
    assert_close(cf.Separable(Model()).covariance(link, 0.01), -1j * np.eye(6))
    assert Model().realize(link).at([0]).shape == (1, 1, 3, 2)
    capacity = run(link, cf.WidebandCapacity(10, 1e6, 2), Model())
    assert abs(capacity.value() - cf.telatar_capacity(3, 2, 10)) < SIGMAS * capacity.stderr()


def test_an_array_whose_response_no_model_reads_is_told():
    class Louder(cf.ULA):
        def response(self, azimuth_deg, elevation_deg=0):
            return 2 * super().response(azimuth_deg, elevation_deg)

    with pytest.warns(cf.ChanfwWarning, match="Louder.response is replaced"):
        cf.correlation(Louder(2), ARRIVAL)


@pytest.mark.parametrize(
    "parent", [cf.Laplacian(0, 0), cf.Mixture([ARRIVAL]), ARRIVAL.with_elevation(ARRIVAL)]
)
@pytest.mark.parametrize("member", ["pdf", "nodes"])
def test_a_spectrum_that_replaces_its_definition_keeps_no_formula(parent, member):
    def even(self, given):
        grid = np.linspace(-np.pi, np.pi, 400, endpoint=False)
        return 1 + 0 * given if member == "pdf" else (grid, None, np.ones(400))

    spectrum = type("Even", (type(parent),), {member: even})(**parent.parameters())
    link, right = cf.Link(ONE, cf.ULA(2), arrival=spectrum), special.j0(np.pi)
    assert_close(cf.correlation(link.rx, [spectrum] * 9)[:, 1, 0], right, 1e-9)
    assert_covariance(cf.Rays(5).sample(link, 4000, rng=1), [[1, right], [right, 1]])


def test_a_plugin_s_taps_add_up_to_its_draws_also_in_modes_too_weak_to_invert():
    @attrs.frozen
    class Hidden(cf.ChannelGenerator):
        def draw(self, link, size, rng):
            return cf.Kronecker().draw(link, size, rng)

    clusters = [cf.Cluster(arrival=cf.Gaussian(9 * i, 2), delay_s=i * 1e-7) for i in range(2)]
    prepared = cf.prepare(Hidden(), cf.Link(cf.ULA(1), cf.ULA(16, 0.2), clusters))
    taps = sum(
        block.values.sum(axis=1) for block in prepared.taps(9, np.random.default_rng(1), "D")
    )
    assert_close(taps, prepared.draw(9, np.random.default_rng(1), "D"), 1e-9)
