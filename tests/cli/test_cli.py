import csv
import sys

import numpy as np
import pytest
from scipy.io import savemat

import chanfw as cf
from chanfw.cli import main

from answers import BARE

STUDY = """
trials = 100
seed = 1
[link]
tx = { type = "ula", size = 2 }
rx = { type = "ula", size = 3 }
arrival = { type = "laplacian", mean_deg = 30, spread_deg = 10 }
[models]
fast = { type = "kronecker", method = "small-angle" }
[metrics]
capacity = { type = "capacity", snr_db = 10 }
[sweep]
"arrival.spread_deg" = [5, 30]
"""


@pytest.fixture
def chanfw(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "study.toml").write_text(STUDY)

    def run(line):
        status = main(line.split())
        return status, *capsys.readouterr()

    return run


def test_run(chanfw, tmp_path):
    status, out, errors = chanfw("run study.toml -o out.csv --plot out.png --trials 2e2 --seed 5")
    assert status == 0 and "capacity (bit/s/Hz)" in out and "200 trials; seed 5" in out
    assert errors.startswith("warning: The small-angle") and errors.count("\n") == 1
    assert len(list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))) == 2
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_a_failed_point_gives_status_1(chanfw, tmp_path):
    (tmp_path / "study.toml").write_text(
        STUDY.replace('"capacity", snr_db = 10', '"eigenvalue"') + "index = [0, 5]"
    )
    status, out, _ = chanfw("run study.toml")
    assert status == 1 and "Failed at arrival.spread_deg = 5, index = 5" in out


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("run absent.toml", "absent.toml: No such file"),
        ("run .", "Is a directory"),
        ("run study.toml -o absent/out.csv", "folder is missing"),
        ("run study.toml -o out.xls", "Known: .csv, .json, .mat"),
        ("run study.toml --plot out.gif", "png"),
        ("run study.toml --checkpoint study.toml", "would be overwritten"),
        ("run study.toml --trials 0", "trials is 0"),
        ("describe kroneker", "Did you mean 'kronecker'"),
        ("list spectra", "Did you mean 'spectrum'"),
        ("check spectrum-file", "reads a file"),
        ("new-plugin 2-fast", "cannot name a package"),
        ("new-plugin numpy", "module numpy already"),
        ("fit study.toml", "not a whole .mat"),
    ],
)
def test_errors_are_one_plain_line(chanfw, line, message):
    status, out, errors = chanfw(line)
    assert (
        (status, out, errors.count("\n")) == (2, "", 1)
        and errors.startswith("error: ")
        and message in errors
    )


def test_a_missing_extra_gives_the_install_command_before_the_run(chanfw, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    status, out, errors = chanfw("run study.toml --plot out.png")
    assert (status, out) == (2, "") and 'pip install "chanfw[plot]"' in errors


def test_list_and_describe(chanfw):
    listed = chanfw("list")[1]
    for entry in cf.default_registry().entries():
        assert entry.summary and entry.summary in listed
        assert entry.summary in chanfw(f"describe {entry.name}")[1]
    assert "limit_deg   180.0" in chanfw("describe laplacian")[1]
    assert "laplacian" not in chanfw("list metric")[1]


def test_check(chanfw, tmp_path):
    assert chanfw("check laplacian")[0] == chanfw("check study.toml")[0] == 0
    (tmp_path / "parts.toml").write_text('[weak]\ntype = "virtual"\npowers = [[0.5, 0.2]]')
    status, out, _ = chanfw("check parts.toml")
    assert status == 1 and "FAILED  unit-power: The mean power is 0.3" in out


def test_fit(chanfw, tmp_path):
    savemat(
        tmp_path / "a.mat",
        {"H": cf.Exponential(rx=0.8j).sample(BARE, 2000, rng=1).transpose(1, 2, 0)},
    )
    status, _, errors = chanfw("fit a.mat")
    assert status == 2 and "H: shape (3, 2, 2000)" in errors and "--axes rx,tx,sample" in errors
    status, out, _ = chanfw(
        "fit a.mat --axes rx,tx,sample --models iid,kronecker -o r.csv --plot r.png --save m.json"
    )
    assert (
        status == 0
        and out.splitlines()[3].split()[:3] == ["1", "kronecker", "11"]
        and "floor" in out
    )
    assert np.isclose(cf.load_model(tmp_path / "m.json").rx_matrix[1, 0], 0.8j, atol=0.05)
    assert (
        (tmp_path / "r.csv")
        .read_text()
        .startswith("model,parameters,psi,cmd,d_pdf,mean_error,outage_error")
    )
    assert (tmp_path / "r.png").read_bytes().startswith(b"\x89PNG")


def test_example(chanfw, tmp_path):
    assert all(name in chanfw("example")[1] for name in ("tgn-b", "ber-mrc", "maximum-ratio"))
    assert "chanfw run tgn-b.toml" in chanfw("example tgn_b")[1]
    (tmp_path / "tgn-b.toml").write_text("mine")
    status, _, errors = chanfw("example tgn-b")
    assert (status, (tmp_path / "tgn-b.toml").read_text()) == (2, "mine") and "exists" in errors
    assert "Did you mean 'tgn-b'" in chanfw("example tgnb")[2]


def test_a_python_example_can_be_imported(chanfw, tmp_path):
    assert "python ber_mrc.py" in chanfw("example ber-mrc")[1]
    assert (tmp_path / "ber_mrc.py").is_file()


def test_a_plot_can_have_a_logarithmic_axis(chanfw, tmp_path, monkeypatch):
    scales, plot = [], cf.Results.plot

    def watched(*given, **options):
        scales.append(plot(*given, **options).axes[0].get_yscale())

    monkeypatch.setattr(cf.Results, "plot", watched)
    chanfw("example tgn-b")
    for flag in ("", "--log"):
        assert chanfw(f"run tgn-b.toml --trials 20 --plot a.png {flag}")[0] == 0
    assert scales == ["linear", "log"]
    assert "Give --plot too" in chanfw("run tgn-b.toml --log")[2]
