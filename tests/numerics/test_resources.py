"""Memory for large results, and the placing of threads."""

import os
import sys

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
