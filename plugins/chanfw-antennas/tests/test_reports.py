"""The odd corners of solvers' reports and chambers' logs."""

import itertools

import numpy as np
import pytest

import chanfw as cf
from chanfw_antennas import CutsPattern, read_pattern, read_patterns

SPHERE = list(itertools.product(range(0, 181, 30), range(0, 360, 60)))


def value(pattern, azimuth_deg, elevation_deg=0):
    return pattern.amplitude(*np.radians([[azimuth_deg], [elevation_deg]]))[0]


def written(path, *lines):
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.mark.parametrize("parts", [("Theta", "Phi  "), ("Verti", "Horiz"), ("Eleva", "Azimu")])
@pytest.mark.parametrize("unit", ["dBi", "   "])
def test_cst_components_stand_in_for_a_total_that_was_left_at_zero(tmp_path, parts, unit):
    own = "".join(f"  Abs({name})[{unit}]  Phase({name})[deg.]" for name in parts)
    sizes = 10 * np.log10([3.96, 0.04]) if unit == "dBi" else [3.96, 0.04]
    rows = (f"{t} {p} 0 {sizes[0]} {t / 3} {sizes[1]} -70" for t, p in SPHERE)
    path = written(
        tmp_path / "a.txt", f"Theta [deg.]  Phi [deg.]  Abs(Gain)[{unit}]{own}", "-" * 99, *rows
    )
    assert value(read_pattern(path), 60, 30) == pytest.approx(2 * np.exp(1j * np.radians(20)))


def test_columns_that_are_left_out_and_dead_elements_are_told(tmp_path):
    head = "Theta [deg.]  Phi [deg.]  Abs(Gain)[ ]"
    with pytest.warns(cf.ChanfwWarning, match="Abs.Other.* is not known"):
        read_pattern(
            written(
                tmp_path / "a.txt", head + "  Abs(Other)[ ]", *(f"{t} {p} 1 1" for t, p in SPHERE)
            )
        )
    with pytest.warns(cf.ChanfwWarning, match="no gain in any direction"):
        read_pattern(written(tmp_path / "b.txt", head, *(f"{t} {p} 0" for t, p in SPHERE)))


@pytest.mark.parametrize(("bearing", "tilt"), [(0, 6), (25, 3), (0, 1), (180, 8)])
def test_the_horizontal_cut_runs_through_a_tilted_beam(bearing, tilt):
    angles = np.arange(-180, 180)
    across = np.minimum(12 * (((angles - bearing + 180) % 360 - 180) / 65) ** 2, 28)
    peak = tilt - 180 if bearing == 180 else -tilt
    along = np.minimum(12 * (((angles - peak + 180) % 360 - 180) / 9) ** 2, 25 + 4 * np.sin(angles))
    pattern = CutsPattern(angles, across, angles, along, 17)
    found = pattern.amplitude(np.radians(angles), np.full(360, np.radians(-tilt)))
    assert 20 * np.log10(found) == pytest.approx(17 - across, abs=0.01)


def hfss_title(mark, phi):
    return f"\"dB(RealizedGainTotal){mark} [] - Freq='2GHz' Phi='{phi}deg'\""


def test_marked_traces_are_cuts_unless_they_repeat_one(tmp_path):
    rows = [f"{theta},1,2,3" for theta in range(0, 181, 30)]
    cuts = ",".join(itertools.starmap(hfss_title, [("", 0), ("_1", 120), ("_2", 240)]))
    (one,) = read_patterns(written(tmp_path / "a.csv", f'"Theta [deg]",{cuts}', *rows))
    assert abs(value(one, 240)) ** 2 == pytest.approx(10**0.3)
    ports = ",".join(f'"dB(GainTotal){mark} []"' for mark in ("", "_1"))
    rows = [f"{t},{p},1,2" for t, p in SPHERE]
    assert (
        len(read_patterns(written(tmp_path / "b.csv", f'"Theta [deg]","Phi [deg]",{ports}', *rows)))
        == 2
    )


@pytest.mark.parametrize("variable", ["y2 []", "phase1 [deg]", "$amp []", "h []"])
def test_a_design_variable_is_no_quantity(tmp_path, variable):
    head = f'"{variable}","Theta [deg]","Phi [deg]","GainTotal []"'
    (one,) = read_patterns(written(tmp_path / "a.csv", head, *(f"30,{t},{p},9" for t, p in SPHERE)))
    assert value(one, 0) == pytest.approx(3)


def test_a_report_as_text_has_its_settings_below_its_titles(tmp_path):
    cuts = (0, 120, 240)
    path = written(
        tmp_path / "a.txt",
        "=" * 60,
        "Gain plot      02/03/2020",
        "-" * 60,
        "Theta [deg]" + "        dB(GainTotal) []" * 3,
        "           " + "   Setup1 : LastAdaptive" * 3,
        "           " + "".join(f"  Freq='2GHz' Phi='{phi}deg'" for phi in cuts),
        *(f"{theta:11.4f}      10.0000      20.0000      0.0000" for theta in range(0, 181, 30)),
    )
    assert [value(read_pattern(path), phi) for phi in cuts] == pytest.approx([10**0.5, 10, 1])


def test_a_turntable_that_stops_twice_at_an_angle(tmp_path):
    rows = [f"{pan},1,0" for pan in range(-180, 180, 45) if pan != 90] + ["90,1,175", "90,9,-165"]
    with pytest.warns(cf.ChanfwWarning, match="1 angles have several readings"):
        pattern = read_pattern(
            written(tmp_path / "a.csv", "Pan (deg),Gain (linear),Phase (deg)", *rows)
        )
    assert value(pattern, 90) == pytest.approx(2 * np.exp(1j * np.radians(185)))
