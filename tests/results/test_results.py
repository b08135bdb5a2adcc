import csv
import json

import numpy as np
import pytest
from scipy.io import loadmat

import chanfw as cf

from answers import BARE
from specimens import ODD, Phases, Power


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
