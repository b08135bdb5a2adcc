import numpy as np
import pytest

import chanfw as cf
from chanfw.testing import parametrize_with_checks
from chanfw_antennas import (
    CutsPattern,
    Dipole,
    Patch,
    TabulatedPattern,
    read_msi,
    read_pattern,
    read_patterns,
)

MSI = """NAME Café panel
FREQUENCY 900
GAIN 10.5 dBd
COMMENT horizontal beam 65°
HORIZONTAL 4
0 0.0
90 6.5
180 25
270 12.5
VERTICAL 4
0 0.0
90 10.5
180 25
270 20.5
"""
TABLE = "Element,Azimuth (°),Theta (°),Gain [dBi],Phase (°)\n" + "".join(
    f"{element},{azimuth},{zenith},{element - azimuth / 30 - zenith / 10},{azimuth + zenith}\n"
    for element in (2, 1)
    for azimuth in range(0, 360, 30)
    for zenith in (60, 90, 120)
)


def gain_db(pattern, azimuth_deg, elevation_deg=0):
    return 20 * np.log10(
        abs(cf.ULA(1, pattern=pattern).response(azimuth_deg, elevation_deg)[..., 0])
    )


@parametrize_with_checks(
    [
        Dipole(),
        Patch(),
        TabulatedPattern([0, 90, 200], [1, 1j, 0.3]),
        CutsPattern([0, 180], [0, 20], [0, 90], [0, 9]),
    ]
)
def test_conforms(component, check):
    check(component)


@pytest.mark.parametrize(("length", "directivity"), [(0, 1.5), (0.5, 1.641), (1, 2.411)])
def test_the_directivity_of_dipoles(length, directivity):
    assert 10 ** (gain_db(Dipole(length), 77) / 10) == pytest.approx(directivity, abs=1e-3)


def test_shapes_of_the_dipole_and_the_patch():
    assert gain_db(Dipole(), 0, 30) - gain_db(Dipole(), 0) == pytest.approx(10 * np.log10(2 / 3))
    assert 10 ** (gain_db(Patch(0, 0), 0) / 10) == pytest.approx(3)  # a short slot over a plane
    assert gain_db(Patch(), 0, 30) - gain_db(Patch(), 0) == pytest.approx(
        20 * np.log10(np.cos(0.165 * np.pi))
    )
    sphere = cf.Isotropic().with_elevation(cf.Cosine(0, 1))
    assert cf.correlation(cf.ULA(1, pattern=Patch()), sphere)[0, 0] == pytest.approx(1, abs=1e-6)


def test_a_turning_phase_loses_no_gain_and_a_sector_has_no_back():
    pattern = TabulatedPattern([-40, 0, 40], [2, 2j, -2])
    assert pattern.amplitude(np.radians([20, 40, 180]), np.zeros(3)) == pytest.approx(
        [2 * np.exp(0.75j * np.pi), -2, 0]
    )


def test_msi_however_it_is_saved(write, saved):
    pattern = read_msi(write("a.msi", saved(MSI)))
    found = gain_db(pattern, [0, -90, 180, 90, -45, 0, 0], [0, 0, 0, 0, 0, -45, 45])
    assert 12.65 - found == pytest.approx([0, 6.5, 25, 12.5, 3.25, 5.25, 10.25])


def test_msi_options(write):
    assert read_msi(write("a.msi", MSI.replace("dBd", "dBi"))).gain_dbi == 10.5
    assert read_msi(write("a.msi", MSI.replace(" dBd", ""))).gain_dbi == 12.65
    assert gain_db(read_msi(write("a.msi", MSI), gain_dbi=0, clockwise=False), 90) == pytest.approx(
        -6.5
    )


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (MSI[:-9], "line 13: VERTICAL ends after 3 of its 4"),
        (MSI[:-6], "line 14: '270' is not an angle and a loss"),
        (MSI[: MSI.index("VERT")], "line 9: the file ends with no VERTICAL"),
        (MSI.replace("6.5", "6.5.1"), "line 7: '6.5.1' is not a number"),
        (MSI.replace("10.5 dBd", "high"), "line 3: .*is no gain"),
        (MSI.replace("HORIZONTAL 4", "HORIZONTAL 999999999999"), "line 9: HORIZONTAL ends after 4"),
        ("", "line 1"),
    ],
)
def test_a_bad_msi_file_gets_its_line(write, content, message):
    with pytest.raises(cf.ChanfwError, match=f"a.msi, {message}"):
        read_msi(write("a.msi", content))


def test_the_real_msi_file(samples):
    pattern = read_msi(samples / "anonymous.msi")
    assert gain_db(pattern, [0, -13]) == pytest.approx(7.69 + 2.15 - np.array([0.27, 0.15]))


@pytest.mark.parametrize(
    "content", [TABLE, TABLE.replace(",", ";").replace(".", ",").upper().encode("utf-16")]
)
def test_tables_with_a_pattern_for_each_element(write, content):
    patterns = read_patterns(write("a.csv", content))
    found = cf.ULA(2, 0, pattern=patterns).response(-60, 30)
    assert found == pytest.approx(
        10 ** ((np.array([1, 2]) - 16) / 20) * np.exp(1j * np.radians(360))
    )
    assert read_pattern(write("a.csv", content), 1) == patterns[1]


def test_a_table_over_azimuth_alone_in_a_scenario_file(write):
    write("a.csv", "az,gain (dBd)\n0,0\n90,-6\n180,-20\n270,-6\n360,0\n")
    text = """link.tx = { type = "ula", size = 1 }
    link.rx = { type = "ula", size = 1, pattern = { type = "pattern-file", path = "a.csv" } }"""
    assert gain_db(
        cf.Scenario.load(write("study.toml", text)).link.rx.pattern, 90, 40
    ) == pytest.approx(-3.85)


def test_a_cut_off_table_gets_its_line(write):
    with pytest.raises(
        cf.ChanfwError, match="line 72: there is no row for azimuth 330° at elevation -30°"
    ):
        read_patterns(write("a.csv", TABLE[: TABLE.rindex("1,330,120")]))
    with pytest.raises(cf.ChanfwError, match="2 elements. Give index="):
        read_pattern(write("a.csv", TABLE))
