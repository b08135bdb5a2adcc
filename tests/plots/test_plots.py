import numpy as np
import pytest
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

import chanfw as cf

from answers import BARE
from specimens import ODD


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


def test_probabilities_get_a_log_axis_and_bounds_a_mark(tmp_path):
    study = cf.Scenario(BARE).compare(iid=cf.Iid()).measure(out=cf.OutageProbability(0, rate=2))
    sweep = {"snr_db": [0, 5, 40], "rx.spacing": [0.5], "gain_db": [-3, 0]}
    study.sweep(sweep).run(2000, rng=1).save(tmp_path / "a.json")
    results = cf.Results.load(tmp_path / "a.json").select({"rx.spacing": 0.5})
    axes = Figure().add_subplot()
    assert results.plot(ax=axes) is axes.figure
    assert (axes.get_yscale(), axes.get_ylabel()) == ("log", "out (probability)")
    assert axes.get_legend_handles_labels()[1] == ["gain = -3 dB", "gain = 0 dB"]
    curve, bound = axes.lines[:2]
    assert np.isnan(curve.get_ydata()[2]) and (bound.get_marker(), bound.get_xdata()) == ("v", [40])
    assert results.plot(tmp_path / "b.png", log=False).axes[0].get_yscale() == "linear"
    assert isinstance(results.plot_heatmap(tmp_path / "c.png").axes[0].collections[0].norm, LogNorm)
