"""Spatial consistency, and the scenarios of TR 38.901 along a track."""

import warnings

import numpy as np
import pytest
from scipy import stats

import chanfw as cf
from chanfw.testing import check
from chanfw_standards import InF, InH, Panel, RMa, UMa, UMi, cdl_rays
from chanfw_standards.system import clusters
from chanfw_standards.system.sites import Sites

from answers import assert_close, assert_mean

ONE, BAND = cf.ULA(1), [0, 4e6]
PHONE = Panel(1, 1, "vh", pattern=None)
SITE = cf.Nodes(Panel(1, 2), [[0, 0, 25]] * 2, [30, 150], 6)
URBAN = UMa(spatial_consistency=True)
PLACES = np.array([[90, 40, 1.5], [-60, 70, 7.5], [150, -20, 1.5]])


@pytest.mark.parametrize("make", [UMa, UMi, RMa, InH, lambda **own: InF("DH", **own)])
def test_users_at_one_place_have_one_channel(make):
    layout = cf.Layout(cf.Nodes(ONE, [[0, 0, 10]]), cf.Nodes(ONE, PLACES[[0, 0]] / 3 + [0, 0, 1]))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*does not define it")
        h = layout.realize(make(spatial_consistency=True), 1).frequency_response([0], BAND)
    assert h.all() and (h[..., 0] == h[..., 1]).all()


def test_a_channel_depends_on_the_place_and_not_on_the_others():
    users = cf.Nodes(
        PHONE,
        PLACES,
        20,
        velocity_mps=[[3, 4, 0], [0, 0, 0], [-30, 0, 0]],
        indoor=[False, True, False],
    )
    moving = cf.Layout(SITE, users).realize(URBAN, 1)
    every = moving.frequency_response([7], BAND)
    for user, place in enumerate(moving.positions_m([7])[1][0]):
        alone = cf.Layout(SITE, cf.Nodes(PHONE, [place], 20, indoor=user == 1))
        own = alone.realize(URBAN, 1).frequency_response([0], BAND)
        assert_close(
            every[..., moving.place(0, user)[1]] / abs(own).max(), own / abs(own).max(), 1e-8
        )
        pair = moving.network(7).link(1, user), alone.network(URBAN, 1).link(1, 0)
        first, second = (cdl_rays().covariance(link) / link.gain for link in pair)
        assert_close(first, second, 1e-7)


@pytest.mark.parametrize(("los", "distance_m"), [(True, 40), (False, 50)])
def test_clusters_and_states_stay_alike_over_the_table_s_distances(los, distance_m):
    sites = cf.Nodes(ONE, [[1e-6 * i, 0, 25] for i in range(40)])
    turns = np.linspace(0, 2 * np.pi, 12, endpoint=False)
    centres = 300 * np.column_stack([np.cos(turns), np.sin(turns), 0 * turns]) + [0, 0, 1.5]
    places = (centres[:, None] + np.outer([0, 0.01, distance_m], [0.6, 0.8, 0])).reshape(-1, 3)
    layout = cf.Layout(sites, cf.Nodes(ONE, places))
    drawn = layout.network(URBAN.replace(los=los), 1).drawn
    for name, most in (("powers", 0.003), ("aoa_deg", 4)):
        own = getattr(drawn, name).reshape(480, 3, -1)
        assert np.median(abs(own[:, 0] - own[:, 1])) < most < np.median(abs(own[:, 0] - own[:, 2]))

    every = np.ones((40, 36), bool)
    normals = clusters.chances(
        Sites(layout, True), 1, URBAN._alike_m("LOS" if los else "NLOS"), every, 1
    )
    normals = normals[:, 0].reshape(-1, 3)
    assert_mean(normals * normals[:, :1], [1, 1, np.exp(-1)], 1e-3)
    state = layout.network(URBAN.replace(fast_fading=False), 1).drawn.los.reshape(-1, 3)
    assert (state[:, 0] != state[:, 1]).mean() < 0.01 < (state[:, 0] != state[:, 2]).mean()


@pytest.mark.parametrize("consistent", [True, False])
def test_nothing_jumps_even_where_the_state_changes(consistent):
    """In a step of 1 cm, no ray turns by more than 2π · 1 cm / λ."""
    car = cf.Nodes(ONE, [[15, 0, 1.5]], velocity_mps=(1, 0, 0))
    layout = cf.Layout(cf.Nodes(cf.ULA(4), [[0, 0, 10]]), car, 1e9)
    moving = layout.realize(UMi(spatial_consistency=consistent), 1)
    assert len({moving.network(t).drawn.los.item() for t in range(0, 100, 10)}) == 2
    h = moving.frequency_response(np.arange(0, 100, 0.01), np.arange(8) * 2e7).reshape(10_000, -1)
    steps = np.linalg.norm(np.diff(h, axis=0), axis=1) / np.linalg.norm(h[1:], axis=1)
    assert steps.max() < 2 * (2 * np.pi * 0.01 / 0.3)


def figures(taps, delays_s):
    """Return the power in dB, the delay spread, and the correlations across each array."""
    powers = (abs(taps) ** 2).sum(axis=(2, 3))
    shares = powers / (total := powers.sum(axis=1))[:, None]
    late = delays_s - (shares * delays_s).sum(axis=1, keepdims=True)
    across = [
        np.einsum("lti,lti->l", *pair) / total
        for pair in ((taps[:, :, 0], taps[:, :, 1].conj()), (taps[..., 0], taps[..., 1].conj()))
    ]
    return [total, (shares * late**2).sum(axis=1), *map(abs, across)]


def test_along_a_track_the_statistics_are_those_of_independent_drops():
    turns = np.linspace(0, 2 * np.pi, 9)
    ring = 200 * np.column_stack([np.cos(turns), np.sin(turns), 0 * turns]) + [0, 0, 1.5]
    sites = cf.Nodes(cf.ULA(2), [[1e-6 * i, 0, 25] for i in range(100)])
    moving = cf.Layout(sites, cf.Nodes.along(cf.ULA(2), range(9), ring[:, None])).realize(URBAN, 1)
    taps, delays_s = moving.cir(times := np.arange(8) + 0.3)
    along = figures(taps.reshape(800, *taps.shape[2:]), delays_s.reshape(800, -1))
    still = cf.Layout(sites, cf.Nodes(cf.ULA(2), moving.positions_m(times)[1][:, 0]))
    taps, delays_s = cdl_rays().realize(still.network(UMa(), 2).links, rng=2).cir([0])
    for own, other in zip(along, figures(taps[:, 0], delays_s), strict=True):
        assert stats.ks_2samp(own, other).pvalue > 1e-3


def test_over_a_few_wavelengths_the_covariance_is_the_still_link_s():
    """Each site has clusters of its own, and so its own covariance."""
    sites = cf.Nodes(Panel(1, 1), [[1e-6 * i, 0, 25] for i in range(500)], 20, 6)
    user = cf.Nodes(PHONE, PLACES[:1], 70, 15, (12, -5, 0))
    moving = cf.Layout(sites, user).realize(UMa(path_loss=False, shadowing=False), 1, "downlink")
    network, lag_s = moving.network(0.1), 0.01
    h = moving.frequency_response([0.1, 0.1 + lag_s], [0]).reshape(2, 2, 500, 2)
    h = h.transpose(0, 2, 3, 1).reshape(2, 500, 4)
    products = h[0, :, :, None] * h[:, :, None].conj()
    assert_mean(products[0] - cdl_rays().covariance(network.links), 0)
    still = cdl_rays().realize(network.links, size=4, rng=1).frequency_response([0, lag_s], [0])
    still = still.swapaxes(-1, -2).reshape(500, 4, 2, 4)
    assert_mean(
        products[1] - (still[:, :, 0, :, None] * still[:, :, 1, None].conj()).mean(axis=1), 0
    )


def test_only_a_user_s_own_places_warn_and_only_once():
    user = cf.Nodes(ONE, [[10.01, 0, 1.5]], velocity_mps=(-1, 0, 0))
    moving = cf.Layout(cf.Nodes(ONE, [[0, 0, 25]]), user).realize(URBAN, 1)
    moving.cir([-1, 0])
    with pytest.warns(cf.ChanfwWarning, match="distance on the map") as said:
        moving.cir([4]), moving.cir([9])
    assert len(said) == 1


def test_a_climbing_user_and_a_moving_station():
    drone = cf.Nodes.along(ONE, [0, 9], [[[60, 0, 1.5]], [[62, 0, 22.5]]])
    moving = cf.Layout(SITE.replace(velocity_mps=(0, 2, 0)), drone).realize(URBAN, 1)
    times = np.r_[0, 4, 4 + 1e-5, 9]
    h = moving.frequency_response(times, BAND)
    assert_close(
        h[::-1] / abs(h).max(), moving.frequency_response(times[::-1], BAND) / abs(h).max()
    )
    assert 0 < abs(h[1] - h[2]).max() < 0.01 * abs(h[1]).max()


def test_it_passes_the_checks():
    check(URBAN)
