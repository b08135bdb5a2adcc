import numpy as np
import pytest
from hypothesis import given, strategies as st
from scipy.spatial.transform import Rotation

import chanfw as cf

from answers import assert_close, direction

ANGLE = st.floats(-180, 180)


def test_responses_follow_the_conventions():
    az, el, m = np.radians(25), np.radians(-15), np.arange(5)
    assert_close(cf.ULA(5, 0.7).response(25), np.exp(2j * np.pi * 0.7 * m * np.sin(az)))
    circle = np.exp(2j * np.pi * 0.6 * np.cos(el) * np.cos(az - 2 * np.pi * m / 5))
    assert_close(cf.UCA(5, 0.6).response(25, -15), circle)
    rows, columns = (
        np.exp(1j * np.pi * m[:n] * s) for n, s in ((2, np.sin(el)), (3, np.cos(el) * np.sin(az)))
    )
    assert_close(cf.UPA(2, 3).response(25, -15), np.kron(rows, columns))


def test_metres_need_a_carrier():
    assert_close(
        cf.UCA(3, radius_m=0.1, carrier_hz=2 * cf.SPEED_OF_LIGHT).coordinates,
        cf.UCA(3, 0.2).coordinates,
    )
    with pytest.raises(cf.ChanfwError, match="Give carrier_hz"):
        cf.ULA(2, spacing_m=0.1)


@given(ANGLE, ANGLE, ANGLE, ANGLE, st.floats(-85, 85), st.floats(-90, 90))
def test_positions_patterns_and_polarisation_turn_together(
    turn, tilt, roll, azimuth, elevation, slant
):
    def basis(u):
        across = np.cross([0, 0, 1], u)
        across /= np.linalg.norm(across)
        return np.stack(
            [np.cross(across, u), across]
        )  # towards the nadir, and towards more azimuth

    def pattern(az, el):
        return (2 + np.cos(az - 1) * np.cos(el)) * np.exp(1j * np.sin(el))

    rotation = Rotation.from_euler("ZYX", [turn, tilt, roll], degrees=True).as_matrix()
    u = direction(*np.radians([azimuth, elevation]))
    local = rotation.T @ u
    if abs(local[2]) > 0.9999:
        return  # polarisation has no direction at the array's own pole
    vector = rotation @ ([np.cos(np.radians(slant)), np.sin(np.radians(slant))] @ basis(local))
    gain = pattern(np.arctan2(local[1], local[0]), np.arcsin(local[2])) * np.exp(
        1j * np.pi * local[1]
    )
    array = cf.ULA(
        2, rotation_deg=turn, tilt_deg=tilt, roll_deg=roll, pattern=pattern, slant_deg=slant
    )
    assert_close(array.field(azimuth, elevation)[1], gain * basis(u) @ vector, 1e-8)


def test_each_element_can_have_its_own_pattern_and_coupling_mixes_them():
    patterns, coupling = [cf.CosinePattern(0), cf.CosinePattern(2)], np.array([[1, 0.2j], [0.1, 1]])
    expected = np.array([2**0.5, 6**0.5 * np.cos(np.pi / 6) * 1j])
    assert_close(cf.ULA(2, pattern=patterns, coupling=coupling).response(30), coupling @ expected)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: cf.ULA(0), "ULA.size is 0"),
        (lambda: cf.ULA(10**9), "at most 4,096"),
        (lambda: cf.UPA(4000, 4000), "at most 4,096"),
        (lambda: cf.ULA(4, 1e6), "aperture limit"),
        (lambda: cf.Positions(np.empty((0, 3))), "empty"),
        (lambda: cf.Positions([[0, 1]]), "x, y, z"),
        (lambda: cf.ULA(3, coupling=np.eye(2)), r"Give shape \(3, 3\)"),
        (lambda: cf.ULA(3, pattern=[cf.CosinePattern()] * 2), "one, or 3"),
    ],
)
def test_bad_input_is_named(make, message):
    with pytest.raises(cf.ChanfwError, match=message):
        make()


def test_a_panel_with_two_spacings():
    panel = cf.UPA(2, 3, spacing=[0.5, 0.7])
    assert panel == cf.UPA(2, 3, spacing=np.array([0.5, 0.7])) != cf.UPA(2, 3, (0.7, 0.5))
    assert panel.coordinates[5].tolist() == [0, 1.4, 0.5]
    metres = cf.UPA(2, 3, spacing_m=(0.05, 0.07), carrier_hz=10 * cf.SPEED_OF_LIGHT)
    np.testing.assert_allclose(metres.coordinates, panel.coordinates)
    link = cf.Link(cf.ULA(1), panel, arrival=cf.VonMisesFisher(20, 10, 30))
    study = cf.Scenario(link).compare(v=cf.Virtual()).measure(c=cf.Capacity(10))
    across = study.sweep({"rx.spacing.1": [0.7, 0.2]}).run(50, rng=1).value()
    assert across[0] == study.run(50, rng=1).value() != across[1]
    with pytest.raises(cf.ChanfwError, match="between rows, between columns"):
        cf.UPA(2, 3, spacing=(1, 2, 3))
