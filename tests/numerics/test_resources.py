"""Memory for large results, and the placing of threads."""

import os
import sys

import numpy as np
import pytest

from chanfw.numerics import buffers, threads

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="both are for Linux alone")


def large(rows=2**11):
    return buffers.room_for("It", (rows, 2**11), np.dtype("F"), "")


@pytest.mark.parametrize(
    "kept", [lambda x: x, lambda x: x[:1].T.real, lambda x: x[0].data, np.ma.asarray]
)
def test_memory_is_reused_only_when_nothing_refers_to_it(kept):
    result = large()
    address, view = result.ctypes.data, kept(result)
    del result
    other = large()
    assert other.flags.carray
    assert other.ctypes.data != address
    del view
    assert large().ctypes.data == address


def test_a_larger_result_does_not_get_the_spare_memory():
    large()
    assert large(3001).shape == (3001, 2**11)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_child_process_has_its_own_copy():
    (result := large())[0] = 1
    if not (child := os.fork()):
        result[0] = 2
        os._exit(0)
    os.waitpid(child, 0)
    assert (result[0] == 1).all()


def test_threads_move_apart_but_stay_free(monkeypatch):
    allowed, asked = os.sched_getaffinity(0), []
    threads.take_own_core(taken := set())
    assert len(taken) == 1
    threads.for_each(lambda _: asked.append(os.sched_getaffinity(0)), range(50))
    assert asked == [allowed] * 50
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: allowed | {999})
    monkeypatch.setattr(os, "sched_setaffinity", lambda _, cores: asked.append(cores))
    threads.take_own_core(set(allowed))
    assert asked[50:] == [{999}, allowed | {999}]
