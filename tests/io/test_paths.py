"""Traced paths, from arrays and from files."""

import json
import re

import numpy as np
import pytest

import chanfw as cf

from answers import assert_close, assert_mean, direction, steering
from mutations import assert_survives

TX, RX = cf.ULA(2, 0.7), cf.UPA(2, 2, rotation_deg=25)
GAINS = np.array([1e-3 * np.exp(0.4j), 5e-4 * np.exp(-2j), 2e-4j])
DELAYS, AOD, AOA, EOA = np.array(
    [[20e-9, 55e-9, 20e-9], [10, -40, 70], [130, 5, -60], [0, 20, -35]]
)
DB, PHASES = 20 * np.log10(abs(GAINS)), np.angle(GAINS, deg=True)
TRACED = cf.link_from_paths(TX, RX, GAINS, DELAYS, AOD, AOA, arrival_elevation_deg=EOA)


def assert_traced(link, time_s=0, shifts=0, offset=4e6, scale=1):
    ends = steering(RX, *np.radians([AOA, EOA])), steering(TX, np.radians(AOD))
    if scale != 1:
        each = ((RX, np.radians([AOA, EOA])), (TX, np.radians([AOD])))
        ends = (np.exp(2j * np.pi * scale * a.coordinates @ direction(*u)) for a, u in each)
    turned = GAINS * np.exp(2j * np.pi * (shifts * time_s - offset * DELAYS))
    found = cf.FixedPaths().realize(link).frequency_response([time_s], [offset])[0, 0]
    assert_close(found, np.einsum("p,rp,tp->rt", turned, *ends), 1e-9)


def test_fixed_paths_are_their_sum_at_any_time_and_frequency():
    assert_traced(TRACED)
    shifts = 80 * direction(np.radians(30)) @ direction(*np.radians([AOA, EOA]))
    assert_traced(TRACED.replace(doppler_hz=80, motion_deg=30), 0.37, shifts)
    assert_traced(TRACED.replace(carrier_hz=1e9, beam_squint=True), offset=1e8, scale=1.1)


def test_paths_in_antiphase_cancel_unless_they_fade():
    link = cf.link_from_paths(TX, RX, [0.1, -0.1, 0], [0, 0, np.nan], [5, 5, np.nan], [9, 9, 0])
    assert_close(cf.FixedPaths().sample(link, 2), 0, 1e-15)
    assert_mean(abs(cf.Rays().sample(link, 4000, rng=1)) ** 2, 0.02)


def table(folder, levels="Path gain (dB),Phase (deg)", values=(DB, PHASES), rest=None, more=()):
    rest = rest or {
        "Propagation delay (ns)": DELAYS * 1e9,
        "AoD (°)": AOD,
        "AoA (°)": AOA,
        "EoA (°)": EOA,
    }
    rows = (
        ",".join(f"{cell:.12g}" for cell in row)
        for row in zip(*values, *rest.values(), strict=True)
    )
    (folder / "paths.csv").write_text("\n".join([",".join([levels, *rest]), *rows, *more, ""]))
    return folder / "paths.csv"


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"levels": "Path loss (dB),Phase (rad)", "values": (-DB, np.radians(PHASES))},
        {"levels": "a_real,a_imag", "values": (GAINS.real, GAINS.imag), "more": ["0,0,-1,0,0,0"]},
        {"levels": "Amplitude (linear),Phase (deg)", "values": (abs(GAINS), PHASES)},
        {"more": ["nan,nan,nan,nan,nan,nan", "-inf,0,0,0,0,0", "-250,0,0,0,0,0"]},
    ],
    ids=["gain", "loss", "parts", "amplitude", "padding"],
)
def test_tables_keep_phases_and_levels(tmp_path, options):
    assert_traced(cf.read_paths(table(tmp_path, **options), TX, RX, absolute=True))


def test_rows_of_zeros_are_padding(tmp_path):
    with pytest.warns(cf.ChanfwWarning, match="line 5: 2 rows of zeros"):
        link = cf.read_paths(table(tmp_path, more=["0,0,0,0,0,0"] * 2), TX, RX, absolute=True)
    assert_traced(link)


RECEIVERS = {
    "levels": "Receiver,Power (dBm),Phase (deg)",
    "values": ([7] * 3, DB, PHASES),
    "more": ["2,-70,0,5,1,2,3", "5,nan,nan,nan,nan,nan,nan"],
}
BARE = {"Delay (s)": DELAYS, "AoD (°)": AOD, "AoA (°)": AOA}
ADVICE = [
    (RECEIVERS, "record=2 (receiver 7)", {"record": 2}),
    (RECEIVERS | {"levels": "Step,Power (dBm),Phase (deg)"}, "step=", {"step": 2}),
    ({"rest": BARE | {"EoA (°)": 90 - EOA}}, '"zenith"', {"vertical": "zenith"}),
    (
        {"rest": BARE | {"Launch tilt (°)": EOA}},
        "Launch tilt",
        {"columns": ["power", "phase", "delay", "aod", "aoa", "eoa"]},
    ),
    (
        {"levels": "Power (dBm),Path gain (dB),Phase (deg)", "values": (DB + 9, DB, PHASES)},
        "columns=",
        {"columns": ["", "power", "phase", "delay", "aod", "aoa", "eoa"]},
    ),
    (
        {"levels": "Power,Phase (deg)", "values": (abs(GAINS) ** 2, PHASES)},
        '"linear"',
        {"power_unit": "linear"},
    ),
    (
        {"levels": "Amplitude,Phase (deg)", "values": (abs(GAINS), PHASES)},
        '"linear"',
        {"power_unit": "linear"},
    ),
    (
        {"rest": {"Delay": DELAYS * 1e6, "AoD (°)": AOD, "AoA (°)": AOA, "EoA (°)": EOA}},
        '"us"',
        {"delay_unit": "us"},
    ),
    (
        {"levels": "Power (dB),Phase", "values": (DB, np.radians(PHASES))},
        '"rad"',
        {"angle_unit": "rad"},
    ),
]


@pytest.mark.parametrize(("written", "said", "options"), ADVICE, ids=[case[1] for case in ADVICE])
def test_advice_leads_to_the_paths(tmp_path, written, said, options):
    path = table(tmp_path, **written)
    with pytest.raises((cf.ChanfwError, cf.ChanfwWarning), match=re.escape(said)):
        cf.read_paths(path, TX, RX)
    assert_traced(cf.read_paths(path, TX, RX, absolute=True, **options))


def test_all_receivers_at_once(tmp_path):
    links = cf.read_links(table(tmp_path, **RECEIVERS), TX, RX)
    assert (links.numbers, links[0].gain_db) == ((0, 2), pytest.approx(-70))
    assert_traced(links[1])
    assert cf.Rays().sample(links, 5).shape == (2, 5, 4, 2)


def test_a_row_with_no_receiver_is_padding_or_an_error(tmp_path):
    path = table(tmp_path, **RECEIVERS | {"more": ["nan,nan,nan,nan,nan,nan,nan"]})
    assert_traced(cf.read_paths(path, TX, RX, absolute=True))
    with pytest.raises(cf.ChanfwError, match="line 5: the path has no receiver"):
        cf.read_links(table(tmp_path, **RECEIVERS | {"more": [",-70,0,5,1,2,3"]}), TX, RX)


def nist(folder):
    phases = np.angle(GAINS) + 2 * np.pi * 60.01e9 * DELAYS
    values = (DB, DELAYS, phases, AOD, AOA, np.full(3, 90), 90 - EOA)
    keys = ("Gain", "Delay", "Phase", "AODAZ", "AOAAZ", "AODEL", "AOAEL")
    record = {"TX": 0, "RX": 1} | {k: [v.tolist()] for k, v in zip(keys, values, strict=True)}
    (folder / "qd.json").write_text(json.dumps(record, indent=1))
    return folder / "qd.json"


def test_nist_s_phases_get_that_of_the_carrier(tmp_path):
    assert_traced(cf.read_paths(nist(tmp_path), TX, RX, absolute=True, carrier_hz=60.01e9))


def test_a_checkpoint_from_before_phases_were_read_resumes(tmp_path):
    link, saved = cf.read_paths(table(tmp_path), TX, RX), tmp_path / "run.json"

    def run(link):
        study = cf.Scenario(link).compare(k=cf.Kronecker()).measure(c=cf.Capacity(10))
        return study.run(100, rng=1, checkpoint=saved).value("k", "c")

    before = run(link.replace(clusters=[each.replace(phase_deg=None) for each in link.clusters]))
    with pytest.raises(cf.ChanfwError):
        run(link)
    saved.write_text(
        json.dumps({k: v for k, v in json.loads(saved.read_text()).items() if k != "phases"})
    )
    assert run(link) == before


@pytest.mark.parametrize("write", [nist, table, lambda folder: table(folder, **RECEIVERS)])
def test_damaged_files(tmp_path, write):
    assert_survives(write(tmp_path), lambda path: cf.read_links(path, TX, RX))


@pytest.mark.parametrize(
    ("read", "text"),
    [
        (cf.read_spectrum, "Azimuth (deg);Power (dB)\n-20;-3,5\n0;0\n15;-2\n40;-9\n"),
        (cf.read_positions, "x y z\nwavelengths wavelengths wavelengths\n0 0 0\n0 0.5 0\n1 2 3\n"),
    ],
    ids=["spectrum", "positions"],
)
def test_damaged_tables(tmp_path, read, text):
    (tmp_path / "table.csv").write_text(text)
    assert_survives(tmp_path / "table.csv", read)
