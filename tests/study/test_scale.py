import json
import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest
from distributed import Client, LocalCluster

import chanfw as cf
from chanfw.cli import main
from chanfw_example import ConditionNumber, Coprime, Keyhole, WrappedCauchy

from answers import BARE, ROOT
from specimens import KillsItsWorker, NotesItsProcess, Power
from study.counting import Counting

PLUGINS = (
    cf.Scenario(cf.Link(tx=cf.ULA(2), rx=Coprime(2, 3), arrival=WrappedCauchy(20, 5)))
    .compare(keyhole=Keyhole(), exact=cf.Kronecker())
    .measure(
        spread=ConditionNumber(),
        outage=cf.OutageCapacity(10, 0.1),
        psi=cf.CovarianceDistance("exact"),
    )
    .sweep({"arrival.width_deg": [2, 20]})
)
FILE = """
trials = 120_000
seed = 3
[link]
tx = { type = "ula", size = 2 }
rx = { type = "coprime", first = 2, second = 3 }
arrival = { type = "wrapped-cauchy", mean_deg = 20, width_deg = 5 }
[models]
keyhole = { type = "keyhole" }
[metrics]
spread = { type = "condition-number" }
outage = { type = "outage-capacity", snr_db = 10, probability = 0.1 }
[sweep]
"arrival.width_deg" = { start = 2, stop = 20, count = 14 }
"""


def to_rounding(rows):
    return [
        row | {k: pytest.approx(row[k], rel=1e-12) for k in ("value", "stderr")} for row in rows
    ]


@pytest.fixture(scope="module")
def serial():
    return to_rounding(PLUGINS.run(35_000, rng=1).rows)


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            env={"PYTHONPATH": str(ROOT / "tests")},
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            **options,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    path = tmp_path_factory.mktemp("study") / "study.toml"
    path.write_text(FILE)
    return path, to_rounding(cf.Scenario.load(path).run().rows)


def test_process_and_thread_pools(serial):
    with (
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as processes,
        ThreadPoolExecutor(3) as threads,
    ):
        for executor in (processes, threads):
            assert PLUGINS.run(35_000, rng=1, executor=executor).rows == serial


@pytest.mark.parametrize("metric", [cf.Capacity(0), cf.Eigenvalue(), ConditionNumber()], ids=repr)
def test_threads_draw_at_the_same_time(monkeypatch, metric):
    meeting = threading.Barrier(2, timeout=30)

    class Waits(cf.ChannelGenerator):
        def draw(self, link, size, rng):
            meeting.wait()
            return cf.complex_normal((size, *link.shape), rng=rng)

    monkeypatch.setenv("CHANFW_THREADS", "2")
    study = cf.Scenario(cf.Link(cf.ULA(1), cf.ULA(1))).compare(model=Waits()).measure(m=metric)
    assert study.run(2**15, rng=1).details[0]["trials"] == 2**15


def test_workers_set_a_sweep_up_and_their_warnings_and_failures_come_back(client, tmp_path):
    cell = cf.Cell([cf.Link(cf.ULA(1), cf.ULA(4), arrival=cf.Gaussian(a, 2)) for a in (0, 30)])
    study = cf.Scenario(cell).compare(model=NotesItsProcess("small-angle", str(tmp_path)))
    study = study.measure(rate=cf.SpectralEfficiency(0, "zero-forcing", [0, 0]))
    study = study.sweep(
        {"links.1.arrival.mean_deg": range(0, 30, 3), "arrival.spread_deg": [2, 11]}
    )
    runs = []
    for executor in (client, None):
        with pytest.warns(cf.ChanfwWarning) as caught:
            runs.append(study.run(50, rng=1, executor=executor))
        assert any("holds for spreads up to" in str(each.message) for each in caught)
        assert (tmp_path / str(os.getpid())).exists() == (executor is None)
    assert runs[0].rows == to_rounding(runs[1].rows)
    assert runs[0].failures == runs[1].failures != []


def test_long_jobs_and_links_that_cannot_travel_go_by_tasks(client, monkeypatch):
    lock = threading.Lock()
    array = cf.ULA(2, pattern=lambda azimuth, _: np.ones(len(azimuth)) + lock.locked())
    study = cf.Scenario(cf.Link(cf.ULA(1), array, arrival=cf.Isotropic()))
    study = study.compare(model=cf.Kronecker()).measure(outage=cf.OutageCapacity(0, 0.1))
    study = study.sweep({"gain_db": range(4)})
    expected = to_rounding(study.run(100_000, rng=1).rows)
    assert study.run(100_000, rng=1, executor=client).rows == expected
    monkeypatch.setattr("chanfw.study.batches._PATIENCE_S", 1e-3)
    with ThreadPoolExecutor(2) as threads:
        assert study.run(100_000, rng=1, executor=threads).rows == expected


def test_dask_gives_the_same_numbers(serial, client):
    assert PLUGINS.run(35_000, rng=1, executor=client).rows == serial


def test_dask_gives_the_same_numbers_after_a_worker_is_killed(serial, client, tmp_path):
    killing = PLUGINS.measure(power=KillsItsWorker(str(tmp_path / "killed")))
    rows = killing.run(35_000, rng=1, executor=client).rows
    assert (tmp_path / "killed").exists()
    assert [row for row in rows if row["metric"] != "power"] == serial
    assert rows == to_rounding(PLUGINS.measure(power=Power()).run(35_000, rng=1).rows)


def start(path, checkpoint, *options):
    """Start a run, and return once its checkpoint holds finished values."""
    command = [sys.executable, "-m", "chanfw", "run", path, "--checkpoint", checkpoint, *options]
    process = subprocess.Popen(
        command,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )
    while not (checkpoint.exists() and finished(checkpoint)):
        assert process.poll() is None, process.communicate()
        time.sleep(0.02)
    return process


def finished(checkpoint):
    return sum(len(job["cells"]) for job in json.loads(checkpoint.read_text())["jobs"])


@pytest.mark.long
def test_a_run_on_dask_that_is_killed_resumes(study, client, tmp_path):
    (path, expected), checkpoint = study, tmp_path / "progress.json"
    scheduler = ["--scheduler", client.scheduler.address]
    process = start(path, checkpoint, *scheduler)
    process.kill()
    process.communicate()
    assert 0 < finished(checkpoint) < len(expected)
    assert (
        main(
            [
                "run",
                str(path),
                "--checkpoint",
                str(checkpoint),
                *scheduler,
                "-o",
                str(tmp_path / "out.json"),
            ]
        )
        == 0
    )
    assert cf.Results.load(tmp_path / "out.json").rows == expected


@pytest.mark.long
def test_ctrl_c_keeps_what_is_finished(study, tmp_path, monkeypatch):
    (path, expected), checkpoint = study, tmp_path / "progress.json"
    monkeypatch.setenv("CHANFW_THREADS", "1")
    process = start(path, checkpoint, "-o", tmp_path / "out.json")
    os.kill(process.pid, signal.SIGINT)
    _, errors = process.communicate()
    assert process.returncode == 130 and "Traceback" not in errors
    kept = cf.Results.load(tmp_path / "out.json").rows
    assert 0 < len(kept) < len(expected) and all(row in expected for row in kept)


@pytest.mark.parametrize("options", [{"trials": 400_000}, {"tolerance": 0.006}])
def test_resuming_within_a_point_repeats_no_work(tmp_path, options):
    study = (
        cf.Scenario(BARE)
        .compare(m=cf.Iid())
        .measure(c=cf.Capacity(10, method="control-variates"), o=cf.OutageCapacity(10, 0.1))
    )
    with Counting(tasks=12) as first, pytest.raises(cf.Interrupted) as stop:
        study.run(checkpoint=tmp_path / "c.json", executor=first, **options)
    with Counting() as second, Counting() as whole:
        resumed = study.run(checkpoint=tmp_path / "c.json", executor=second, **options)
        assert (
            resumed.details
            == study.run(rng=stop.value.results.seed, executor=whole, **options).details
        )
    assert second.trials < whole.trials - 100_000


def test_a_checkpoint_of_a_different_study_is_refused_and_left_alone(tmp_path):
    path, study = (
        tmp_path / "c.json",
        cf.Scenario(BARE).compare(m=cf.Iid()).measure(c=cf.Capacity(10)),
    )
    study.run(100, rng=1, checkpoint=path)
    saved = path.read_bytes()
    for other, trials, rng in (
        (study.measure(c=cf.Capacity(11)), 100, 1),
        (study, 200, 1),
        (study, 100, 2),
    ):
        with pytest.raises(cf.ChanfwError, match="different study"):
            other.run(trials, rng=rng, checkpoint=path)
    assert path.read_bytes() == saved


def with_pattern(pattern, model):
    link = cf.Link(cf.ULA(1), cf.ULA(2, pattern=pattern), arrival=cf.Laplacian(10, 20))
    return cf.Scenario(link).compare(model=model).measure(capacity=cf.Capacity(10))


def test_lambdas_travel_and_what_cannot_is_explained(client):
    lock = threading.Lock()

    def locked(azimuth, elevation):
        with lock:
            return np.cos(azimuth / 2)

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as processes:
        for executor in (processes, client):
            for study in (
                with_pattern(lambda az, el: cf.CosinePattern().amplitude(az, el), cf.Rays(5)),
                with_pattern(locked, cf.Rician(cf.Kronecker(), [[0.1], [0.2]])),  # it stays here
            ):
                assert study.run(500, rng=1, executor=executor).rows == to_rounding(
                    study.run(500, rng=1).rows
                )
            with pytest.raises(cf.ChanfwError, match="cannot be sent to another process.*lock"):
                with_pattern(locked, cf.Rays(5)).run(500, rng=1, executor=executor)
