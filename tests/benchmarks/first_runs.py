"""Whole processes, with and without the kernels. No code is kept, so each is a first run."""

import os
import subprocess
import sys

from timing import Row, agree, duration, seconds

LINK = """
import chanfw as cf
pas = cf.Laplacian(30, 15)
link = cf.Link(tx=cf.ULA({0}), rx=cf.ULA({0}), departure=pas, arrival=pas)
"""
STUDY = f"""{LINK}
study = cf.Scenario(link).compare(model=cf.Kronecker()).measure(mean=cf.Capacity(10))
print([study.run({{1}}, rng=seed).value() for seed in range({{2}})][-1])
"""
DRAWS = LINK + 'print(abs(cf.Kronecker().sample(link, {1}, rng=1, dtype="F")[-1, -1, -1]))'
# antennas at each end, trials and calls; some are just past the change to the kernels
CASES = [(4, trials, 1) for trials in (10**4, 10**5, 600_000, 2 * 10**6, 10**7, 10**8)]
CASES += [(1, 8_400_000, 1), (2, 2_100_000, 1), (10, 84_000, 1), (4, 50_000, 12), (4, 50_000, 100)]


def row(script, what, tolerance, size, trials, calls):
    command, values = [sys.executable, "-c", script.format(size, trials, calls)], []

    def process(setting):
        environment = os.environ | {"CHANFW_NUMBA": setting}
        return seconds(lambda: values.append(subprocess.check_output(command, env=environment)))

    rounds = [[process("auto"), process("0")] for _ in range(5 if trials < 10**7 else 1)]
    ours, plain = map(min, zip(*rounds, strict=True))
    agree(what, float(values[0]), float(values[1]), tolerance)
    each = f"{calls} calls of " * (calls > 1)
    work = f"Time for a process, {size}×{size}, {each}{trials:,} {what}"
    return Row(work, "NumPy alone", duration(ours), ours / plain, 1.2, 1, True)


def rows():
    yield from (row(STUDY, "trials", 1e-10, *case) for case in CASES)
    yield row(DRAWS, "single draws", 1e-5, 10, 84_000, 1)
