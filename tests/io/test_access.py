import pytest


def test_a_failed_write_leaves_the_old_file(results, tmp_path, monkeypatch):
    def full(_):
        raise OSError("disk full")

    (path := tmp_path / "r.csv").write_text("old")
    monkeypatch.setattr("os.fsync", full)
    with pytest.raises(OSError, match="disk full"):
        results.save(path)
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
