import runpy
import subprocess
import sys

import pytest

from chanfw.cli import main

from answers import ROOT, SIGMAS

EXAMPLES = ROOT / "examples"


def test_the_bit_error_rate_matches_its_closed_form():
    names = runpy.run_path(EXAMPLES / "ber_mrc.py")
    for _, simulated, exact in names["table"]:
        assert abs(simulated - exact) < SIGMAS * (exact / names["BITS"]) ** 0.5


def test_ofdm_through_a_stream_is_the_frequency_response_plus_noise():
    names = runpy.run_path(EXAMPLES / "mimo_ofdm.py")
    assert names["unexplained"] == pytest.approx(1, abs=0.02)
    assert names["bit_error_rate"] < 0.05


def test_the_schemes_of_massive_mimo_come_in_their_order(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = (EXAMPLES / "massive_mimo.py").read_text()
    assert "drops=50" in text
    exec(text.replace("drops=50", "drops=8"), names := {})
    rates = [row["value"] for row in names["results"].rows]
    assert rates[0] < rates[2] < rates[3] > rates[1]
    assert (tmp_path / "massive_mimo.png").exists()


def test_the_two_cluster_file(capsys):
    assert main(["run", str(EXAMPLES / "two_clusters.toml"), "--trials", "10"]) == 0
    assert capsys.readouterr().out.count("rays") == 4 * 65


def test_the_gallery_draws(tmp_path):
    figures = ["abdi_kaveh_4_5", "sayeed_3_4", "thesis_3_circular"]
    subprocess.run([sys.executable, EXAMPLES / "gallery/draw.py", tmp_path, *figures], check=True)
    assert sorted(path.stem for path in tmp_path.glob("*.png")) == figures
