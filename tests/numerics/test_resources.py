"""Memory, threads, forks, and a compiler that fails."""

import os
import signal
import subprocess
import sys
import threading

import numpy as np
import pytest

import chanfw as cf
from chanfw.numerics import backend


def test_large_results_are_ordinary_arrays():
    link = cf.Link(cf.ULA(8), cf.ULA(8))
    sample = cf.Iid().sample(link, 2**15, rng=1)
    response = cf.Iid().realize(link, rng=1).frequency_response([0], np.arange(2**15) * 1e3)
    assert sample.flags.owndata
    assert response.flags.owndata


@pytest.mark.skipif(sys.platform != "linux", reason="it is for Linux alone")
def test_threads_move_apart_but_stay_free(monkeypatch):
    allowed, asked = os.sched_getaffinity(0), []
    backend.take_own_core(taken := set())
    assert len(taken) == 1
    backend.for_each(lambda _: asked.append(os.sched_getaffinity(0)), range(50))
    assert asked == [allowed] * 50
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: allowed | {999})
    monkeypatch.setattr(os, "sched_setaffinity", lambda _, cores: asked.append(cores))
    backend.take_own_core(set(allowed))
    assert asked[50:] == [{999}, allowed | {999}]


@pytest.mark.skipif(not hasattr(os, "fork"), reason="it needs fork")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_child_forked_beside_a_busy_thread_can_sample():
    link, inside, stop = cf.Link(cf.ULA(2), cf.ULA(2)), threading.Event(), threading.Event()

    def hold():
        with backend.single_blas(), backend._lock:
            inside.set()
            stop.wait(0.1)

    (thread := threading.Thread(target=hold)).start()
    inside.wait()
    if not (child := os.fork()):
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
        signal.alarm(20)
        os._exit(len(cf.Iid().sample(link, 3)) - 3 + len(backend._holders))
    thread.join()
    assert os.waitpid(child, 0)[1] == 0


FAILING = """
import warnings, numpy as np, chanfw as cf
from chanfw.numerics import backend
from llvmlite import binding

clusters = cf.exponential_profile(1e-7, taps=3, arrival=cf.Laplacian(9, 9))
link = cf.Link(cf.ULA(2), cf.ULA(4), clusters, doppler_hz=50)
flat = cf.Link(cf.ULA(2), cf.ULA(4), arrival=cf.Laplacian(9, 9), departure=cf.Laplacian(9, 9))
backend._failures.append(None)
fading = cf.Kronecker().realize(link, rng=1)
study = cf.Scenario(flat).compare(m=cf.Kronecker())
routes = [
    lambda: cf.Kronecker().sample(flat, 100, rng=1),
    lambda: cf.Rays(9).sample(flat, 100, rng=1),
    lambda: study.measure(c=cf.Capacity(9)).run(300_000, rng=1).value(),
    lambda: study.measure(c=cf.Eigenvalue(0)).run(100, rng=1).value(),
    lambda: fading.frequency_response(np.arange(99) / 1e6, [0, 1e6]),
    lambda: fading.stream(1e7, snr_db=9, rng=1)(np.ones((20_000, 2))),
]
expected = [route() for route in routes]
usual, allowed = binding.parse_assembly, 0

def parse(text):
    global allowed
    if (allowed := allowed - 1) < 0:
        raise RuntimeError("LLVM IR parsing error")
    return usual(text)

binding.parse_assembly, told = parse, 0
for route, right in zip(routes, expected):
    while True:  # each round compiles one more of the route's kernels, and fails at the next
        backend._failures.clear()
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            assert np.allclose(route(), right, atol=1e-8)
        assert len(said) <= 1
        told, allowed = told + len(said), 1
        if not said:
            break
    allowed = 0
print(told)
"""


def test_numpy_takes_over_whichever_kernel_fails_to_compile():
    environment = os.environ | {"CHANFW_NUMBA": "1"}
    assert int(subprocess.check_output([sys.executable, "-c", FAILING], env=environment)) >= 6
