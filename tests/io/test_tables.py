import json
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, strategies as st

import chanfw as cf
from chanfw.io.numerals import numeral

from answers import assert_close, assert_covariance

ANGLES, LEVELS = [-30.5, 0, 12.25, 45], [-10.5, 0, -3.125, -20]
EXPECTED = cf.Tabulated(ANGLES, 10 ** (np.array(LEVELS) / 10))
ROWS = "-30.5,-10.5\n0,0\n12.25,-3.125\n45,-20\n"
CLEAN = "azimuth_deg,power_db\n" + ROWS
EUROPEAN = "Azimuth (°);Power [dB]\n" + ROWS.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN,
    "bom": "\ufeff" + CLEAN,
    "utf-16 with tabs": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "semicolons": EUROPEAN,
    "windows": EUROPEAN.encode("cp1252"),
    "dos": EUROPEAN.encode("cp850"),
    "mac": EUROPEAN.replace("\n", "\r").encode("mac-roman"),
    "sep line": "sep=;\n" + EUROPEAN,
    "spaces and decimal commas": EUROPEAN.replace(";", "   "),
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "title and blank rows": "Hall 3, run 2\n2.4,5\n\n" + CLEAN.replace("\n", "\n,\n\n"),
    "upper case": CLEAN.upper(),
    "row of units": "Azimuth,Power\ndeg,dBm\n" + ROWS,
    "other names": "Angle of arrival / deg, Received power in dBm\n" + ROWS,
    "savetxt": "# azimuth power\n" + ROWS.replace(",", " "),
    "no header": ROWS,
    "pasted from a page": f"```csv\n{CLEAN}```\n",
    "full-width digits": CLEAN.replace("-30.5", "－３０．５"),
    "more columns": "note,Power (dB),,Az\nfirst,-10.5,,329.5\nb,-20,,45\nc,0,,0\nd,-3.125,,12.25\n",
    "units in cells": "azimuth;power\n−30,5°;−10,5 dB\n0°;0 dB\n+12,25°;−3,125 dB\n45°;−20 dB",
    "totals and notes": CLEAN + "Total,-33.6\nExported by a sounder\n",
    "radians and watts": "phi (rad),power (W)\n"
    + "".join(f"{np.radians(a)},{10 ** (p / 10)}\n" for a, p in zip(ANGLES, LEVELS, strict=True)),
}


@pytest.fixture
def write(tmp_path):
    def write(content, name="table.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return write


@pytest.mark.parametrize("form", FORMS)
def test_a_profile_however_it_is_saved(write, form):
    assert_close(cf.read_spectrum(write(FORMS[form])).coefficients(9), EXPECTED.coefficients(9))


def test_workbooks(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet("Hall")
    for row in [
        ["A title"],
        [],
        [None, "Azimuth (°)", "Power [dB]"],
        *([None, *pair] for pair in zip(ANGLES, LEVELS, strict=True)),
    ]:
        sheet.append(row)
    book.save(path := tmp_path / "book.xlsx")
    assert cf.read_spectrum(path) == EXPECTED
    book.copy_worksheet(sheet)
    book.save(path)
    assert cf.read_spectrum(path, sheet="Hall") == EXPECTED
    with pytest.raises(cf.ChanfwError, match="Choose one with sheet="):
        cf.read_spectrum(path)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(cf.ChanfwError, match="cut off"):
        cf.read_spectrum(path)
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("a", "w") as part,
    ):
        for _ in range(130):
            part.write(bytes(2**20))
    with pytest.raises(cf.ChanfwError, match="unpacks to over"):
        cf.read_spectrum(path)


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        ("azimuth,power\n0,1\n30,2\n", "power_unit", {"power_unit": "linear"}),
        ("azimuth,power (W)\n0,1\n0.5235987755982988,2\n", "angle_unit", {"angle_unit": "rad"}),
        ("Winkel;Leistung\n0;1\n30;2\n", "columns=", {"columns": ["azimuth", "power (W)"]}),
        ("az\tpower (W)\n0\t1,000\n30\t2,000\n", "line 2: .*decimal=", {"decimal": ","}),
    ],
)
def test_what_is_ambiguous_is_asked_for_by_name(write, content, message, remedy):
    with pytest.raises(cf.ChanfwError, match=message):
        cf.read_spectrum(write(content))
    found = cf.read_spectrum(write(content), **remedy)
    assert_close([found.azimuth_deg, found.powers], [[0, 30], [1, 2]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN[:-5], "line 5: power is missing"),
        (CLEAN.replace("-3.125", "n/a"), "line 4: power is 'n/a'"),
        (CLEAN.replace("12.25", "1e999"), "line 4: azimuth is 1e999"),
        (CLEAN.replace("12.25", "12,25"), "line 4: there are 3 cells"),
        (CLEAN + "0,-1\n", "line 6: the azimuth 0° has a second"),
        (CLEAN.encode("utf-16")[:-1], "line 5: .*cut off"),
        ("azimuth,power\n", "no rows of numbers"),
        ("", "empty"),
        (bytes(range(256)), "not a text file"),
        (b"\xd0\xcf\x11\xe0...", "Save it as .xlsx"),
    ],
)
def test_bad_files_get_a_message(write, content, message):
    with pytest.raises(cf.ChanfwError, match=f"table.csv.*{message}"):
        cf.read_spectrum(write(content))


@given(
    st.floats(-1e9, 1e9),
    st.sampled_from([(",", "."), (".", ","), (" ", ","), ("'", "."), ("", ",")]),
)
def test_numerals_in_any_locale(value, marks):
    text = f"{value:,.4f}".translate({ord(","): marks[0], ord("."): marks[1]})
    assert numeral(text).value(".") == float(f"{value:.4f}")


def test_positions(write):
    expected = cf.Positions([[0, 0, 0], [1, 0.5, 0]]).coordinates
    carrier = {"carrier_hz": cf.SPEED_OF_LIGHT * 10}
    assert_close(
        cf.read_positions(write("name;Y [mm];X [cm]\na;0;0\nb;50;10\n"), **carrier).coordinates,
        expected,
    )
    assert_close(
        cf.read_positions(write("0 0\n1 .5\n"), length_unit="wavelengths").coordinates, expected
    )
    for content, options, message in (
        ("x,y\n0,1\n", {}, "length_unit"),
        ("x_m,y_m\n0,1\n", {}, "carrier_hz"),
        ("x_m,y_m\n0,1\n", {"length_unit": "mm"}, "agree"),
    ):
        with pytest.raises(cf.ChanfwError, match=message):
            cf.read_positions(write(content), **options)


PATHS = {
    "Delay": [2e-8, 5e-8],
    "Gain": [-60, -70],
    "AOAAZ": [30, 300],
    "AOAEL": [80, 95],
    "AODAZ": [-20, 45],
    "AODEL": [90, 70],
}
ARRAYS = cf.UPA(2, 1), cf.UPA(2, 2)


@pytest.mark.parametrize(
    "content",
    [
        "Delay (ns),Power (dB),AoA,ZoA,AoD,ZoD\n20,-60,30,80,-20,90\n50,-70,300,95,45,70\n",
        "tau_us;gain [W];Arrival azimuth;Arrival elevation;tx az;tx "
        "el\n0,05;1;-60;-5;45;20\n0,02;10;30;10;340;0\n",
        json.dumps({key: [values] for key, values in PATHS.items()}) + "\n",
        json.dumps([PATHS], indent=2).encode("utf-16"),
    ],
)
def test_a_path_list_becomes_a_link(write, content):
    link = cf.read_paths(write(content), *ARRAYS)
    waves = [
        np.kron(ARRAYS[0].response(*tx), ARRAYS[1].response(*rx))
        for tx, rx in (((-20, 0), (30, 10)), ((45, 20), (-60, -5)))
    ]
    expected = sum(p / 11 * np.outer(w, w.conj()) for p, w in zip((10, 1), waves, strict=True))
    assert_close(link.delays_s, [2e-8, 5e-8], 1e-20)
    assert_close(cf.Rays(1).covariance(link), expected)
    direct = cf.read_paths(write(content), *ARRAYS, line_of_sight=True)
    assert direct.line_of_sight.k_factor_db == pytest.approx(10)
    assert_covariance(cf.Kronecker().sample(direct, 2000, rng=1), expected)


def test_vertical_angles_that_could_be_either_are_asked_for(write):
    path = write("power_db,aoa,aoa_theta\n0,30,80\n")
    with pytest.raises(cf.ChanfwError, match="vertical="):
        cf.read_paths(path, *ARRAYS)
    assert cf.read_paths(path, *ARRAYS, vertical="zenith").arrival.elevation_deg == 10
    with pytest.raises(cf.ChanfwError, match="vertical="):
        cf.read_paths(write("power_db,aoa,arrival elevation\n0,30,120\n"), *ARRAYS)


def test_a_cut_off_json_line_is_named(write):
    with pytest.raises(cf.ChanfwError, match="line 2: this is not a whole JSON"):
        cf.read_paths(write((json.dumps(PATHS) + "\n" + json.dumps(PATHS))[:-9]), *ARRAYS, record=0)


def test_a_scenario_file_names_tables_relative_to_itself(write):
    write(EUROPEAN, "pas.csv"), write("x,y\n0,0\n0,0.5\n", "array.csv")
    link = """[link]
    tx = { type = "ula", size = 1 }
    rx = { type = "positions-file", path = "array.csv", length_unit = "wavelengths" }
    arrival = { type = "spectrum-file", path = "pas.csv" }"""
    found = cf.Scenario.load(write(link, "study.toml")).link
    assert_close(cf.Kronecker().covariance(found), cf.correlation(cf.ULA(2), EXPECTED))


def test_real_layouts(real_files):
    assert (
        len(
            cf.read_positions(
                real_files / "oskar_station_layout.txt", length_unit="m", carrier_hz=1e8
            )
        )
        == 2587
    )
    assert (
        len(cf.read_positions(real_files / "mwa_ant_pos.csv", length_unit="m", carrier_hz=1.5e8))
        == 262
    )
    with pytest.raises(cf.ChanfwError, match="aperture limit"):
        cf.read_positions(real_files / "mwa_ant_pos.csv", length_unit="m", carrier_hz=2.4e9)


def test_the_ray_traced_file_runs_through_a_scenario(real_files, write):
    path = real_files / "nist_qd_LectureRoom.json"
    with pytest.raises(cf.ChanfwError, match=r"record=1 \(TX 1 to RX 0\)"):
        cf.read_paths(path, *ARRAYS)
    text = f"""[link]
    type = "paths-file"
    path = '{path}'
    record = 0
    tx = {{ type = "upa", rows = 2, columns = 2 }}
    rx = {{ type = "upa", rows = 2, columns = 2 }}"""
    study = cf.Scenario.load(write(text, "study.toml")).compare(
        rays=cf.Rays(1), exact=cf.Kronecker()
    )
    rays, exact = study.measure(c=cf.Capacity(10)).run(2000, rng=1).rows
    assert (
        len(study.link.clusters) == 93 and abs(rays["value"] - exact["value"]) < 7 * rays["stderr"]
    )
    first = min(study.link.clusters, key=lambda cluster: cluster.delay_s)
    assert_close(
        first.arrival.elevation_deg, -first.departure.elevation_deg, 1e-3
    )  # a straight line
