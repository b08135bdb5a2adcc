import pickle

import numpy as np
import pytest
from scipy import integrate

import chanfw as cf
from chanfw.testing import parametrize_with_checks
from chanfw_antennas import DipoleArray, read_coupling, touchstone_array

SPHERE = cf.Isotropic().with_elevation(cf.Cosine(0, 1))
S2P = """! Two ports, 20 °C
# MHz S RI R 50
900 0.1 0.0 0.0 0.3 0.0 0.2 -0.2 0.0 ! S21 comes before S12
1100 0.3 0.0 0.0 0.5 0.0 0.4 -0.2 0.2
"""
VERSION_2 = """[Version] 2.0
# S GHz R 50 RI
[Number of Ports] 2
[Two-Port Data Order] 12_21
[Number of Frequencies] 1
[Reference] 50
50
[Network Data]
1 0.2 0 0 0.3 0 0.4 -0.2 0.1
[End]
"""


def from_scattering(s):
    impedance = (np.eye(len(s)) + s) @ np.linalg.inv(np.eye(len(s)) - s)
    return (np.eye(len(s)) - s) * np.sqrt(impedance.diagonal().real)


EXPECTED = from_scattering(np.array([[0.2, 0.3j], [0.4j, -0.2 + 0.1j]]))


@parametrize_with_checks([DipoleArray(cf.UCA(3, 0.1), load_ohm=50)])
def test_conforms(component, check):
    check(component)


@pytest.mark.parametrize(("apart", "height"), [(0.1, 0), (0.5, 0), (0.3, 0.4), (0, 0.6), (2, -1)])
def test_mutual_impedance_is_the_induced_emf_integral(apart, height):
    def field(z):
        distances = np.hypot(apart, z + height - np.array([0.25, -0.25]))
        return (
            29.9792458j
            * np.cos(2 * np.pi * z)
            * np.sum(np.exp(-2j * np.pi * distances) / distances)
        )

    found = DipoleArray(cf.Positions([[0, 0, 0], [apart, 0, height]])).impedance_ohm
    assert found[0, 1] == pytest.approx(
        integrate.quad(field, -0.25, 0.25, complex_func=True)[0], abs=1e-6
    )
    assert found[0, 0] == pytest.approx(73.1 + 42.5j, abs=0.05)


@pytest.mark.parametrize("array", [cf.ULA(2, 0.05), cf.UCA(4, 0.15), cf.UPA(2, 2, 0.6)], ids=repr)
def test_coupled_dipoles_conserve_energy(array):
    """In an isotropic field, the ports of a lossless array have the correlation I - S Sᴴ."""
    dipoles, load = DipoleArray(array, load_ohm=50), 50 * np.eye(len(array))
    s = (dipoles.impedance_ohm - load) @ np.linalg.inv(dipoles.impedance_ohm + load)
    assert cf.correlation(dipoles, SPHERE) == pytest.approx(
        np.eye(len(array)) - s @ s.conj().T, abs=1e-8
    )


def test_the_coupling_follows_a_sweep_of_the_spacing():
    link = cf.Link(tx=cf.ULA(1), rx=DipoleArray(cf.ULA(2)), arrival=cf.Isotropic())
    study = cf.Scenario(link).compare(m=cf.Kronecker()).measure(power=cf.Eigenvalue())
    near, far = study.sweep({"rx.array.spacing": [0.02, 100]}).run(rng=1).value() / 2
    assert far == pytest.approx(1.64, rel=0.04) and near < 0.6 * far
    with pytest.raises(cf.ChanfwError, match="Dipoles 0 and 1 overlap"):
        DipoleArray(cf.UPA(2, 1, 0.3))


def test_touchstone_however_it_is_saved(write, saved):
    assert read_coupling(write("a.S2P", saved(S2P)), 1e9) == pytest.approx(EXPECTED)


def test_version_2_and_noise_data(write):
    assert read_coupling(write("a.ts", VERSION_2), 1e9) == pytest.approx(EXPECTED)
    assert read_coupling(write("a.s2p", S2P + "900 1 0.5 20 0.3\n"), 1e9) == pytest.approx(EXPECTED)
    assert abs(
        read_coupling(write("a.s1p", "# GHz S DB\n1 -6.0206 40"), 1e9)
    ) ** 2 == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.s2p", S2P[:-9], "line 4: there are 7 numbers"),
        ("a.s3p", S2P, "line 4: there are 18 numbers"),
        ("a.s2p", S2P.replace("0.5", "O.5"), "line 4: 'o.5' is not a number"),
        ("a.s2p", S2P.replace(" RI", " XY"), "line 2: .*cannot be used"),
        ("a.s2p", S2P.replace("1100", "800"), "line 4: the frequency 800 does not rise"),
        ("a.s2p", S2P.replace("0.5", "50"), "amplifies"),
        ("a.s2p", S2P.replace("MHz", "GHz"), "frequency_hz is 1e"),
        ("a.ts", VERSION_2[: VERSION_2.index("50\n[Net")], "line 6: the file ends with no data"),
        ("a.ts", VERSION_2.replace("cies] 1", "cies] 2"), "line 9: there are 1 frequencies, not 2"),
        ("a.s99999p", S2P, "4,096 ports"),
        ("a.s2p", pickle.dumps(S2P), "not a text file"),
    ],
)
def test_a_bad_file_gets_its_line(write, name, content, message):
    with pytest.raises(cf.ChanfwError, match=message):
        read_coupling(write(name, content), 1e9)


def test_in_a_scenario_file(write):
    path = write("a.s2p", S2P)
    text = """[link]
    tx = { type = "ula", size = 1 }
    [link.rx]
    type = "touchstone-array"
    path = "a.s2p"
    frequency_hz = 1e9
    array = { type = "ula", size = 2 }"""
    assert cf.Scenario.load(write("study.toml", text)).link.rx.response(30) == pytest.approx(
        EXPECTED @ [1, 1j]
    )
    with pytest.raises(cf.ChanfwError, match="2 ports, but the array 3"):
        touchstone_array(path, cf.ULA(3), 1e9)


def test_the_real_patch_array(samples):
    path = samples / "hfss_2x2_patch_Sweep_DV231.s4p"
    numbers = np.array(path.read_text().split("Patch_T1")[-1].split()[1:33], float)
    s = (numbers[::2] * np.exp(1j * np.radians(numbers[1::2]))).reshape(4, 4)
    assert read_coupling(path, 21e9) == pytest.approx(from_scattering(s))
