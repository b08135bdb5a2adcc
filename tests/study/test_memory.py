import tracemalloc

import numpy as np
import pytest

import chanfw as cf

from answers import BARE, run
from specimens import White
from study.counting import Counting

MIB = 2**20


def peak(compute):
    tracemalloc.start()
    try:
        return compute(), tracemalloc.get_traced_memory()[1] / MIB
    finally:
        tracemalloc.stop()


@pytest.fixture(autouse=True)
def one_thread(monkeypatch):
    monkeypatch.setenv("CHANFW_THREADS", "1")
    monkeypatch.setenv("CHANFW_NUMBA", "0")


TAPS = cf.Link(cf.ULA(4), cf.ULA(4), cf.exponential_profile(1e-7, taps=100))


@pytest.mark.parametrize(
    ("model", "link"),
    [
        (cf.Kronecker(), TAPS),
        (cf.Rician(White(), np.full((4, 4), 0.5)), TAPS),
        (cf.Rays(2), TAPS.replace(arrival=cf.Isotropic())),
        (cf.SalehValenzuela(resolution_s=2e-9, ray_interval_s=1e-7), cf.Link(cf.ULA(4), cf.ULA(4))),
    ],
    ids=lambda each: type(each).__name__,
)
def test_taps_keep_to_the_limit_and_give_the_same_numbers(model, link, monkeypatch):
    def outage():
        return run(link, cf.WidebandCapacity(10, 1e8, 6, probability=0.1), model, 2000).value()

    right, roomy = peak(outage)
    monkeypatch.setenv("CHANFW_MEMORY_GB", str(8 / 1024))
    found, tight = peak(outage)
    assert found == pytest.approx(right, abs=1e-9)
    assert tight < 24 and roomy > 48


def swept(points):
    study = cf.Scenario(BARE).compare(a=cf.Iid(), b=cf.Exponential(rx=0.5))
    study = study.measure(o=cf.OutageCapacity(0, 0.1), d=cf.PdfDistance(0, "a", 4))
    return study.sweep({"snr_db": np.linspace(0, 20, points)})


def test_a_sweep_runs_in_waves_that_change_no_number(monkeypatch):
    right, roomy = peak(lambda: swept(40).run(20_000, rng=1).details)
    monkeypatch.setenv("CHANFW_MEMORY_GB", str(8 / 1024))
    (_, few), (found, many) = (
        peak(lambda n=n: swept(n).run(20_000, rng=1).details) for n in (10, 40)
    )
    assert found == right
    assert many < few + 2 and many < roomy / 3


@pytest.mark.parametrize("options", [{"trials": 50_000}, {"tolerance": 0.02}])
def test_a_run_that_stops_within_a_wave_resumes(monkeypatch, tmp_path, options):
    right = swept(5).run(rng=1, **options).details
    monkeypatch.setenv("CHANFW_MEMORY_GB", str(8 / 1024))
    with Counting(tasks=7) as first, pytest.raises(cf.Interrupted) as stop:
        swept(5).run(rng=1, checkpoint=tmp_path / "c", executor=first, **options)
    assert len(stop.value.results.rows) < len(right)
    assert swept(5).run(rng=1, checkpoint=tmp_path / "c", **options).details == right
