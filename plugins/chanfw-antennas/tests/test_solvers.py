"""One made-up element, written in the layout of each solver and chamber."""

import itertools
import re

import numpy as np
import pytest

import chanfw as cf
from chanfw_antennas import read_coupling, read_msi, read_pattern, read_patterns

from mutations import assert_survives

THETAS, PHIS = range(0, 181, 30), range(0, 360, 45)
GRID = [(theta, phi) for phi in PHIS for theta in THETAS]
PROBES = np.array([(90, 0), (60, 45), (120, 225), (30, 270), (150, 135)]).T
VOLTS = (376.730313 / (2 * np.pi)) ** 0.5  # for a gain of 1, fed with 1 W


def root(theta, phi):
    """The root of the gain, with the phase."""
    x, y = (np.sin(np.radians(theta)) * part(np.radians(phi)) for part in (np.cos, np.sin))
    return (1.2 + 0.5 * x - 0.4 * y + 0.2 * np.cos(np.radians(theta))) * np.exp(1j * (x + 2 * y))


def dbi(theta, phi):
    return 20 * np.log10(abs(root(theta, phi)))


def degrees(theta, phi):
    return np.angle(root(theta, phi), deg=True)


def table(header, row, grid=GRID, separator=","):
    rows = (separator.join(f"{cell:.7g}" for cell in row(*place)) for place in grid)
    return "\n".join([header, *rows, ""])


def fields(scale):
    return lambda t, p: (*(scale * VOLTS * root(t, p)).reshape(1).view(float), 0, 0)


def ffs():
    head = "// CST Farfield Source File\n\n// Version:\n3.0\n\n// Data Type\nFarfield\n\n"
    head += "// #Frequencies\n2\n\n// Radiated/Accepted/Stimulated Power , Frequency\n"
    head += "3\n4\n5\n2e9\n\n3\n4\n16\n3e9\n\n"
    title = "// >> Total #phi samples, total #theta samples\n8 7\n\n"
    title += "// >> Phi, Theta, Re(E_Theta), Im(E_Theta), Re(E_Phi), Im(E_Phi):"
    return head + "\n".join(
        table(title, lambda t, p, s=scale: (p, t, *fields(s)(t, p)), separator=" ")
        for scale in (7, 2)
    )


def ffe(scales=(1,)):
    title = "#Frequency: 3E+09\n#No. of Theta Samples: 7\n#No. of Phi Samples: 8\n"
    title += '#  "Theta" "Phi" "Re(Etheta)" "Im(Etheta)" "Re(Ephi)" "Im(Ephi)" "Gain(Total)"'
    return "##File Type: Far field\n##File Format: 8\n\n" + "\n".join(
        table(
            f"#Configuration Name: Port{scale}\n{title}",
            lambda t, p, s=scale: (t, p, *fields(0.3)(t, p), dbi(t, p) + 20 * np.log10(s)),
            separator="  ",
        )
        for scale in scales
    )


def ffd():
    blocks = (
        table(f"Frequency {hertz}", fields(scale), sorted(GRID), " ")
        for hertz, scale in (("2.0e+09", 5), ("3.0e+09", 1))
    )
    return "0 180 7\n0 315 8\nFrequencies 2\n" + "".join(blocks)


def wide():
    titles = (
        f"\"dB(RealizedGainTotal) [] - Freq='{f}GHz' Phi='{p}deg'\"" for f in (2, 3) for p in PHIS
    )
    return table(
        ",".join(['"Theta [deg]"', *titles]),
        lambda t: (t, *(dbi(t, p) + shift for shift in (-9, 0) for p in PHIS)),
        [(theta,) for theta in THETAS],
    )


def angles_and(titles, row, **options):
    return table(f"Phi [deg],Theta [deg],{titles}", lambda t, p: (p, t, *row(t, p)), **options)


CST = "Theta [deg.]  Phi   [deg.]  Abs(Gain)[dBi   ]   Abs(Theta)[dBi   ]  Phase(Theta)[deg.]  "
CST += "Abs(Phi  )[dBi   ]  Phase(Phi  )[deg.]  Ax.Ratio[dB    ]\n" + "-" * 120
AT_3 = {"frequency_hz": 3e9}
# name: text, options, and whether it has phases
FILES = {
    "cst.txt": (
        table(
            CST,
            lambda t, p: (t, p, dbi(t, p), -80, 5, dbi(t, p), degrees(t, p), 40),
            separator="    ",
        ),
        {},
        True,
    ),
    "cst.ffs": (ffs(), AT_3, True),
    "feko.ffe": (ffe(), {}, True),
    "hfss.ffd": (ffd(), AT_3 | {"power_w": 1}, True),
    "wide.csv": (wide(), AT_3, False),
    "long.csv": (angles_and("GainTotal []", lambda t, p: [abs(root(t, p)) ** 2]), {}, False),
    "parts.csv": (
        angles_and("re(rETheta) [mV],im(rETheta) [mV]", lambda t, p: fields(1e3)(t, p)[:2]),
        {"power_w": 1},
        True,
    ),
    "signed.csv": (
        angles_and(
            "Gain (dBi)",
            lambda t, p: [dbi(t, p)],
            grid=list(itertools.product(range(-180, 181, 30), range(0, 180, 45))),
        ),
        {},
        False,
    ),
    "ratio.csv": (
        angles_and("Magnitude (linear),Phase (deg)", lambda t, p: [abs(root(t, p)), degrees(t, p)]),
        {},
        True,
    ),
}


def assert_element(pattern, phases=False, scale=1):
    found, expected = pattern.amplitude(*np.radians([PROBES[1], 90 - PROBES[0]])), root(*PROBES)
    assert found == pytest.approx(scale * (expected if phases else abs(expected)), abs=1e-5)


@pytest.mark.parametrize("name", FILES)
def test_each_layout_gives_the_element(write, name):
    text, options, phases = FILES[name]
    assert_element(read_pattern(write(name, text), **options), phases)


@pytest.mark.parametrize("name", ["cst.ffs", "feko.ffe", "hfss.ffd"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_as_windows_saves_them(write, name, encoding):
    text, options, _ = FILES[name]
    path = write(name, text.replace("\n", "\r\n").encode(encoding))
    assert_element(read_pattern(path, **options), True)


def test_cst_s_powers_tell_the_gains_apart(write):
    path = write("a.ffs", ffs())
    for quantity, power in (("directivity", 3), ("realized gain", 16)):
        assert_element(read_pattern(path, quantity=quantity, **AT_3), True, (4 / power) ** 0.5)


def test_several_elements_and_several_files(write):
    sizes = [
        write(f"m{db}.csv", angles_and("dB(GainTotal) []", lambda t, p, db=db: [dbi(t, p) + db]))
        for db in (0, 20)
    ]
    phases = write("p.csv", angles_and("ang_deg(rETheta) [deg]", lambda t, p: [degrees(t, p)]))
    assert_element(read_pattern([sizes[0], phases]), True)
    for given, known in ((sizes, False), (write("two.ffe", ffe((1, 10))), True)):
        for pattern, scale in zip(read_patterns(given), (1, 10), strict=True):
            assert_element(pattern, known, scale)


def test_gaps_are_bridged_with_a_warning(write):
    with pytest.warns(cf.ChanfwWarning, match="2 readings are missing"):
        pattern = read_pattern(
            write("a.csv", "Azimuth (deg),Gain (dBi)\n0,0\n60,\n120,0\n180,NaN\n240,0\n300,0")
        )
    assert pattern.amplitude(np.radians([60, 180]), np.zeros(2)) == pytest.approx(1)


def plain(titles, row=lambda t, p: [dbi(t, p)], angles="Phi [deg],Theta [deg]"):
    return table(f"{angles},{titles}", lambda t, p: (p, t, *row(t, p)))


# The text, words of the advice, and the options that follow it.
ADVICE = [
    (wide(), "frequency_hz=2e+09", AT_3),
    (
        plain("Gain", lambda t, p: [abs(root(t, p)) ** 2]),
        'power_unit="db" or "linear"',
        {"power_unit": "linear"},
    ),
    (plain("Magnitude", lambda t, p: [abs(root(t, p))]), '"linear"', {"power_unit": "linear"}),
    (
        plain("Gain (dBi),Directivity (dBi)", lambda t, p: [dbi(t, p), 3]),
        'quantity="gain" or "directivity"',
        {"quantity": "gain"},
    ),
    (
        plain("Gain theta (dBi),Gain LHCP (dBi)", lambda t, p: [dbi(t, p), 3]),
        'component="theta" or "left"',
        {"component": "theta"},
    ),
    (plain("Reading (dB)"), "columns=", {"columns": ["phi", "theta", "gain"]}),
    (
        plain("Gain (dBi),Gain (dB)", lambda t, p: [dbi(t, p), 3]),
        "columns=",
        {"columns": ["phi", "theta", "gain", ""]},
    ),
    (plain("Gain (dBi)", angles="Azimuth,Elevation"), '"zenith"', {"vertical": "zenith"}),
    (
        table("Phi,Theta,Gain (dBi)", lambda t, p: (*np.radians([p, t]), dbi(t, p))),
        'angle_unit="deg" or "rad"',
        {"angle_unit": "rad"},
    ),
    (
        table(
            "Port,Phi [deg],Theta [deg],Gain (dBi)",
            lambda n, t, p: (n, p, t, dbi(t, p) + n - 2),
            [(n, *place) for n in (1, 2) for place in GRID],
        ),
        "Give index=",
        {"index": 1},
    ),
]


@pytest.mark.parametrize(("text", "said", "options"), ADVICE, ids=[case[1] for case in ADVICE])
def test_advice_leads_to_the_element(write, text, said, options):
    path = write("a.csv", text)
    with pytest.raises(cf.ChanfwError, match=re.escape(said)):
        read_pattern(path)
    assert_element(read_pattern(path, **options))


def test_advice_to_leave_an_option_out_or_to_add_a_file(write):
    gains, feko = write("a.csv", plain("Gain (dBi)")), write("a.ffe", ffe())
    for path, name, value in [
        (gains, "frequency_hz", 1e9),
        (gains, "power_w", 1),
        (gains, "component", "phi"),
        (feko, "vertical", "zenith"),
    ]:
        with pytest.raises(cf.ChanfwError, match=f"Leave {name} out"):
            read_pattern(path, **{name: value})
        assert_element(read_pattern(path), path == feko)
    real, imag = (
        write(f"{name}.csv", plain(name, lambda t, p, part=part: [part(root(t, p))]))
        for name, part in (("Real", np.real), ("Imag", np.imag))
    )
    with pytest.raises(cf.ChanfwError, match="both files as a list"):
        read_pattern(real)
    assert_element(read_pattern([real, imag]), True)


def msi(bearing, tilt, step=1):
    angles, lines = np.arange(0, 360, step), ["NAME Panel", "GAIN 15 dBi"]
    for name, peak, width in (("HORIZONTAL", bearing, 60), ("VERTICAL", tilt, 16)):
        losses = np.minimum(12 * (((angles - peak + 180) % 360 - 180) / width) ** 2, 35)
        lines += [f"{name} {len(angles)}", *map("{} {:.3f}".format, angles, losses)]
    return "\n".join([*lines, ""])


@pytest.mark.parametrize(("bearing", "tilt"), [(0, 8), (50, 0), (-40, 5)])
def test_both_cuts_of_an_msi_file_run_through_its_peak(write, bearing, tilt):
    across, up = np.array([[0, 30, -30, 0, 0], [0, 0, 0, 8, -8]])
    pattern = read_msi(write("a.msi", msi(bearing, tilt)))
    found = pattern.amplitude(*np.radians([across - bearing, up - tilt]))
    assert 20 * np.log10(abs(found)) == pytest.approx([15, 12, 12, 12, 12], abs=0.01)


VERSION_2 = """[Version] 2.0
! Port impedance is as below
# GHz S RI R 75
[Number of Ports] 2
[Two-Port Data Order] 21_12
[Number of Frequencies] 1
[Reference]
! first
50
50
[Matrix Format] Lower
[Begin Information]
1 2 3
[End Information]
[Network Data]
2 0.2 0.1 -0.3 0.25 0.05 -0.15
[End]
"""


def test_touchstone_2_with_a_triangle_comments_and_information(write):
    s = np.array([[0.2 + 0.1j, -0.3 + 0.25j], [-0.3 + 0.25j, 0.05 - 0.15j]])
    z = 50 * np.linalg.solve(np.eye(2) - s, np.eye(2) + s)
    expected = (np.eye(2) - s) * np.sqrt(z.diagonal().real / 50)
    assert read_coupling(write("a.ts", VERSION_2), 2e9) == pytest.approx(expected)


@pytest.mark.parametrize("name", ["cst.txt", "cst.ffs", "feko.ffe", "hfss.ffd", "wide.csv"])
def test_damaged_far_fields(write, name):
    text, options, _ = FILES[name]
    assert_survives(write(name, text), lambda path: read_pattern(path, **options), 40)


def test_damaged_msi_files(write):
    assert_survives(write("a.msi", msi(20, 0, 30)), read_msi)


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.ts", VERSION_2),
        ("a.s2p", "# GHz S MA R 50\n1 .1 9 .2 8 .2 8 .1 7\n3 .1 5 .3 4 .3 4 .1 3\n"),
    ],
    ids=["2", "1"],
)
def test_damaged_touchstone_files(write, name, text):
    assert_survives(write(name, text), lambda path: read_coupling(path, 2e9))
