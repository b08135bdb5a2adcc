import numpy as np
import pytest

import chanfw as cf
from chanfw.testing import parametrize_with_checks
from chanfw_example import (
    Blockage,
    Cabled,
    ClusterSum,
    ConditionNumber,
    Coprime,
    Keyhole,
    WrappedCauchy,
)


@parametrize_with_checks(
    [
        WrappedCauchy(30, 5),
        Coprime(3, 4),
        Keyhole(),
        ConditionNumber(),
        Blockage(),
        ClusterSum(),
        Cabled(ClusterSum(), 20),
    ]
)
@pytest.mark.long
def test_conforms(component, check):
    check(component)


def test_the_wrapped_cauchy_coefficients_decay_exponentially():
    expected = np.exp(np.arange(200) * np.radians(1) * (30j - 0.5))
    assert WrappedCauchy(30, 0.5).coefficients(199) == pytest.approx(expected, abs=1e-10)


def test_coprime_positions():
    assert Coprime(3, 4, spacing=1).coordinates[:, 1].tolist() == [0, 3, 4, 6, 8, 9]


def test_a_keyhole_has_rank_one():
    channels = Keyhole().sample(cf.Link(tx=cf.ULA(3), rx=cf.ULA(4)), 5, rng=1)
    assert ConditionNumber().per_trial(channels).tolist() == [100] * 5
    assert ConditionNumber().per_trial(np.diag([10, 1j])[None]) == pytest.approx([20])


def test_blockage_leaves_a_line_of_sight_with_its_probability():
    users = cf.Nodes(cf.ULA(1), [[50, 0, 0]] * 4000)
    layout = cf.Layout(cf.Nodes(cf.ULA(2), [[0, 0, 0]]), users)
    network = layout.network(Blockage(), rng=1)
    clear = np.isclose(network.gain_db, layout.network(cf.FreeSpace()).gain_db)[0]
    assert clear.mean() == pytest.approx(np.exp(-0.5), abs=5 * 0.5 / 4000**0.5)
    assert [network.link(0, k).line_of_sight is not None for k in range(20)] == clear[:20].tolist()


PAS = cf.Laplacian(30, 10)
LINK = cf.Link(tx=cf.ULA(2), rx=cf.ULA(3), departure=PAS, arrival=PAS)


def test_the_sum_of_clusters_has_the_covariance_of_rays():
    clusters = [
        cf.Cluster(departure=cf.Laplacian(a, 5), arrival=cf.Laplacian(-a, 9)) for a in (10, 60)
    ]
    link = LINK.replace(clusters=clusters)
    assert ClusterSum().covariance(link) == pytest.approx(cf.Rays().covariance(link), abs=1e-12)


def test_cables_turn_a_wave_from_their_angle_to_broadside():
    wave = LINK.replace(arrival=cf.Laplacian(30, 0))
    expected = cf.Rays().covariance(LINK.replace(arrival=cf.Laplacian(0, 0)))
    assert Cabled(cf.Rays(), 90).covariance(wave) == pytest.approx(expected, abs=1e-12)


@pytest.mark.parametrize("model", [ClusterSum(), Cabled(ClusterSum(), 20)], ids=repr)
def test_they_get_the_routes_of_a_built_in(model):
    metrics = {"c": cf.Capacity(10, method="auto"), "d": cf.DiversityGain(0.01)}
    ours, built_in = (
        cf.Scenario(LINK).compare(m=each).measure(**metrics).run(5000, rng=1).details
        for each in (model, cf.Kronecker())
    )
    assert [row["route"] for row in ours] == ["control-variates", "exact"]
    assert [row["value"] for row in ours] == pytest.approx([row["value"] for row in built_in])
    assert cf.prepare(model, LINK).singular_values(9, np.random.default_rng(1), complex) is not None
