import csv
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.io import loadmat

import chanfw as cf

from answers import BARE, LINK
from specimens import Phases, Power

STORED = Path(__file__).parents[1] / "formats" / "stored"
ODD = "=2+$x_{$ <b>"


@pytest.fixture(scope="module")
def results():
    study = cf.Scenario(LINK).compare(exact=cf.Kronecker(), **{ODD: cf.Rays(3)})
    study = study.measure(c=cf.Capacity(10), d=cf.PdfDistance(10, "exact"))
    return study.sweep({"arrival.mean_deg": [-10, 5, 30], "tx.size": [1, 2]}).run(200, rng=1)


def test_exports_hold_the_rows(results, tmp_path):
    values = [row["value"] for row in results.rows]
    assert results.to_pandas()["value"].tolist() == values
    assert results.to_xarray()["value"].values.ravel().tolist() == values
    assert (
        results.to_xarray()
        .sel({"tx.size": 2, "model": ODD, "metric": "c"})["stderr"]
        .values.tolist()
        == results.stderr(ODD, "c")[:, 1].tolist()
    )
    results.to_json(tmp_path / "r.json")
    assert json.loads((tmp_path / "r.json").read_text()) == results.details
    results.save(tmp_path / "r.mat")
    matlab = loadmat(tmp_path / "r.mat", squeeze_me=True)
    assert (matlab["value"].tolist(), matlab["model"][2], matlab["tx_size"][4]) == (values, ODD, 2)
    results.save(tmp_path / "r.csv")
    rows = list(csv.DictReader((tmp_path / "r.csv").read_text().splitlines()))
    assert (
        list(rows[0]) == list(results.rows[0]) and [float(row["value"]) for row in rows] == values
    )
    assert (rows[0]["arrival.mean_deg"], rows[2]["model"]) == ("-10", f"'{ODD}")
    assert "<b>" not in results._repr_html_() and ODD in repr(results)


def test_save_and_load_keep_the_scenario_seed_and_versions(results, tmp_path):
    results.save(tmp_path / "r.json")
    loaded = cf.Results.load(tmp_path / "r.json")
    assert loaded.details == results.details == loaded.scenario.run().details
    assert (loaded.seed, loaded.versions["chanfw"], loaded.versions["numpy"]) == (
        1,
        cf.__version__,
        np.__version__,
    )


def test_link_functions_and_unregistered_components_are_saved_too(tmp_path):
    study = (
        cf.Scenario(lambda n: BARE.replace(tx=cf.ULA(n)))
        .compare(m=cf.Iid())
        .measure(c=cf.Capacity(0))
    )
    study.sweep({"n": [1, 2], "snr_db": [0, 3]}).run(20, rng=1).save(tmp_path / "r.json")
    loaded = cf.Results.load(tmp_path / "r.json")
    assert loaded.scenario.run().rows == loaded.rows
    cf.Scenario(BARE).compare(m=Phases()).measure(p=Power()).run(1, rng=1).save(tmp_path / "r.json")
    loaded = cf.Results.load(tmp_path / "r.json")
    assert loaded.stderr() == np.inf
    with pytest.raises(cf.ChanfwError, match="Phases had no registered name"):
        loaded.scenario.run()


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:500], "not a whole chanfw results file"),
        (lambda text: text.replace('"format_version": 1', '"format_version": 2'), "Upgrade chanfw"),
        (lambda text: text.replace('"rows"', '"ruws"'), "is damaged"),
        (lambda text: "[]", "not a chanfw results file"),
    ],
)
def test_a_damaged_file_is_named(results, tmp_path, damage, message):
    results.save(path := tmp_path / "r.json")
    path.write_text(damage(path.read_text()))
    with pytest.raises(cf.ChanfwError, match=message):
        cf.Results.load(path)


def test_a_failed_write_leaves_the_old_file(results, tmp_path, monkeypatch):
    def full(_):
        raise OSError("disk full")

    (path := tmp_path / "r.csv").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="disk full"):
        results.save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]


def test_plots_show_the_numbers(results, tmp_path):
    lines = results.plot(tmp_path / "a.png").axes[0]
    assert (lines.get_xlabel(), lines.get_ylabel()) == ("arrival.mean (°)", "c (bit/s/Hz)")
    assert lines.lines[1].get_ydata().tolist() == results.value("exact", "c")[:, 1].tolist()
    assert len(lines.collections) == 4  # the error bands
    mesh = results.plot_heatmap(tmp_path / "b.svg", model=ODD, metric="c").axes[0].collections[0]
    assert np.array_equal(mesh.get_array(), results.value(ODD, "c").T)
    curve = results.plot_cdf(tmp_path / "c.pdf").axes[0].lines[0]
    assert curve.get_xdata().mean() == pytest.approx(results.rows[0]["value"], abs=0.05)
    spectra = {"smooth": cf.Laplacian(179, 0.5), "rays": cf.Discrete([0, 20])}
    x, y = cf.plot_spectrum(spectra, tmp_path / "d.png").axes[0].lines[0].get_data()
    assert np.trapezoid(y, x) == pytest.approx(1, abs=1e-3)
    image = cf.plot_correlation([[1, 0.5j], [-0.5j, 1]], tmp_path / "e.png").axes[0].images[0]
    assert image.get_array()[0, 1] == 0.5
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


def test_files_of_format_version_1_open_whole(tmp_path):
    """The stored files were written by release 0.1.0. Never write them again."""
    results, study = (
        cf.Results.load(STORED / "results-1.json"),
        cf.Scenario.load(STORED / "study-1.toml"),
    )
    expected = pytest.approx([row["value"] for row in results.rows], abs=1e-9)
    assert (len(results.rows), results.versions["chanfw"]) == (16, "0.1.0")
    resumed = study.run(checkpoint=shutil.copy(STORED / "checkpoint-1.json", tmp_path))
    for again in (study.run(), results.scenario.run(), resumed):
        assert [row["value"] for row in again.rows] == expected
    model = cf.load_model(STORED / "model-1.json")
    assert model == cf.Rician(cf.Kronecker(rx_matrix=[[1, 0.5j], [-0.5j, 1]]), [[0.3], [0.4j]])
