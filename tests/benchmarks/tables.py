"""Reading a large table."""

import tempfile
import tracemalloc
from pathlib import Path

import numpy as np

import chanfw as cf
import chanfw_antennas

from timing import Row, agree, duration, in_turns

NAMES = ("element", "azimuth", "elevation", "gain", "phase")


def peak(function):
    tracemalloc.start()
    function()
    found = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return found


def rows():
    places = np.indices((16, 360, 181)).reshape(3, -1).T - [0, 0, 90]
    values = np.random.default_rng(1).uniform([-30, -180], [8, 180], (len(places), 2))
    header = "Element,Azimuth (deg),Elevation (deg),Gain (dBi),Phase (deg)"
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "patterns.csv"
        np.savetxt(path, np.c_[places, values], "%d,%d,%d,%.4f,%.3f", header=header, comments="")

        def ours():
            table = cf.read_table(path, dict.fromkeys(NAMES, ()), NAMES)
            return [table.numbers(name) for name in NAMES]

        def theirs():
            return np.loadtxt(path, delimiter=",", skiprows=1)

        agree("A table", np.transpose(ours()), numbers := theirs(), 0)
        own, whole, peer = in_turns(
            ours, lambda: chanfw_antennas.read_patterns(path), theirs, rounds=3
        )
        work, memory = f"a table of {path.stat().st_size / 2**20:.0f} MiB", peak(ours)
        yield Row(f"Time for {work}", "numpy.loadtxt", duration(own), own / peer, 2, None, True)
        ratio = memory / numbers.nbytes
        yield Row(
            f"Memory for {work}", "its numbers", f"{memory / 1e6:.0f} MB", ratio, 4, None, True
        )
        yield Row(
            "Time for its 16 patterns on a 1° grid", "numpy.loadtxt", duration(whole), whole / peer
        )
