import numpy as np
import pytest
from hypothesis import given, strategies as st

import chanfw as cf

from answers import LINK, assert_close, assert_mean, capacity


@given(st.integers(1, 9), st.integers(1, 9))
def test_the_transform_is_unitary(rx, tx):
    channels = cf.complex_normal((3, rx, tx), rng=1)
    assert_close(cf.from_virtual(cf.to_virtual(channels)), channels)
    assert_close(capacity(cf.to_virtual(channels), 10), capacity(channels, 10))


@pytest.mark.parametrize(
    ("rx", "tx"), [(cf.ULA(5), cf.ULA(4, 0.8)), (cf.UPA(3, 4, 0.9), cf.ULA(3, 2))]
)
def test_a_wave_from_a_virtual_angle_fills_one_bin(rx, tx):
    link = cf.Link(tx=tx, rx=rx)
    for q, arrival in enumerate(cf.virtual_angles_deg(rx)):
        for p, departure in enumerate(cf.virtual_angles_deg(tx)):
            image = (
                abs(
                    cf.to_virtual(
                        np.outer(rx.response(*np.ravel(arrival)), tx.response(departure)), link
                    )
                )
                ** 2
            )
            assert image[q, p] == pytest.approx(len(rx) * len(tx))


def test_beams_that_point_nowhere():
    assert np.isnan(cf.virtual_angles_deg(cf.ULA(5, 0.25))).tolist() == [
        True,
        False,
        False,
        False,
        True,
    ]


def test_the_power_matrix_is_that_of_rays():
    link = LINK.replace(rx=cf.UPA(2, 2), tx=cf.ULA(3))
    assert_mean(
        abs(cf.to_virtual(cf.Rays(9).sample(link, 20_000, rng=1), link)) ** 2,
        cf.Virtual().power_matrix(link),
    )


def test_the_k_diagonal_model():
    link = cf.Link(tx=cf.ULA(4), rx=cf.ULA(4))
    band = abs(np.subtract.outer(range(4), range(4))) <= 1
    assert_close(cf.Virtual(1, equal_power=False).power_matrix(link), band)
    assert_mean(abs(cf.to_virtual(cf.Virtual(1).sample(link, 20_000, rng=1))) ** 2, band * 1.6)
    assert (cf.parallel_channels(band * 1.0), cf.diversity_level(band * 1.0)) == (4, 2.5)
    assert (cf.parallel_channels(np.ones((2, 5))), cf.diversity_level(np.ones((2, 5)))) == (2, 5)


def test_separate_clusters_add_their_capacities():
    powers = np.zeros((5, 4))
    powers[:2, 2:], powers[3:, 0] = 3, 4
    clusters = cf.virtual_clusters(powers)
    assert [(r.tolist(), c.tolist()) for r, c in clusters] == [([0, 1], [2, 3]), ([3, 4], [0])]
    channels = cf.Virtual(powers=powers).sample(cf.Link(tx=cf.ULA(4), rx=cf.ULA(5)), 10, rng=1)
    assert_close(cf.cluster_capacity(cf.to_virtual(channels), clusters, 15), capacity(channels, 15))
    assert cf.parallel_channels(powers) == 3
