import shutil
from pathlib import Path

import pytest

import chanfw as cf

STORED = Path(__file__).parent / "stored"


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
