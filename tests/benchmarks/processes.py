"""Start-up, memory and scaling, each in a fresh process."""

import os
import subprocess
import sys

from timing import Row, duration

STUDY = """
import chanfw as cf
pas = cf.Laplacian(30, 15)
link = cf.Link(tx=cf.ULA(4), rx=cf.ULA(4), departure=pas, arrival=pas)
study = cf.Scenario(link).compare(model=cf.Kronecker())
study = study.measure(mean=cf.Capacity(10), outage=cf.OutageCapacity(10, 0.01))
"""
STREAM = """
import chanfw as cf
link = cf.Link(cf.ULA(4), cf.ULA(4), cf.exponential_profile(1e-7, taps=23), doppler_hz=100)
stream = cf.Kronecker().realize(link, rng=1).stream(30.72e6, bandwidth_hz=24e6)
block = cf.complex_normal((32_768, 4), rng=1)
"""
TIMED = """
import resource, sys, time
{setup}
started = time.perf_counter()
{work}
seconds = time.perf_counter() - started
if sys.platform == "linux":  # where getrusage would count the parent's peak too
    peak = 1024 * int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
else:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
print(seconds, peak / 1e6)
"""


def measure(setup, work, **environment):
    """Return the seconds that some work took, and the process's peak memory in MB."""
    command = [sys.executable, "-c", TIMED.format(setup=setup, work=work)]
    done = subprocess.run(command, check=True, capture_output=True, env=os.environ | environment)
    return tuple(map(float, done.stdout.split()))


USERS = """
station, phone = cf.ULA(64), cf.ULA(1)
links = [cf.Link(phone, station, arrival=cf.Laplacian(i % 120 - 60, 7)) for i in range({})]
cf.Kronecker().sample(links, 1)
"""


def many_users():
    setup = "import chanfw as cf; cf.Kronecker"
    (few, _), (many, peak) = (
        measure(setup, USERS.format(n), CHANFW_NUMBA="0") for n in (10**4, 10**5)
    )
    yield Row(
        "Time for 100,000 users, 64 elements",
        "10,000",
        duration(many),
        many / few,
        None,
        None,
        True,
    )
    peak = max(peak, measure(setup, USERS.format(10**5))[1])
    yield Row("Memory for 100,000 users", "1 GB", f"{peak:.0f} MB", peak / 1000, 1, None, True)


def rows():
    first_use = "import chanfw as cf; cf.correlation, cf.ULA, cf.Laplacian, cf.Kronecker, cf.Link"
    imports = ("import chanfw", first_use, "import numpy, scipy.special")
    times = [[measure("", work)[0] for work in imports] for _ in range(15)]
    ours, used, theirs = map(min, zip(*times, strict=True))
    yield Row(
        "Cost of `import chanfw`", "NumPy and SciPy", duration(ours), ours / theirs, 1.3, None, True
    )

    yield Row(
        "The same, with a first use of five names", "NumPy and SciPy", duration(used), used / theirs
    )

    large = "study.run(1_000_000, rng=1)"
    (short, less), (long, more) = (
        measure(STUDY + large, f"study.run({n}, rng=1)") for n in (10**7, 10**8)
    )
    yield Row(
        "Memory for 10 million trials, 4×4", "500 MB", f"{less:.0f} MB", less / 500, 1, None, True
    )
    yield Row("Time for 100 million trials", "10 million", duration(long), long / short)
    yield Row("Memory for 100 million trials", "10 million", f"{more:.0f} MB", more / less)
    less, more = (measure(STREAM, f"for _ in range({n}): stream(block)")[1] for n in (50, 500))
    yield Row(
        "Memory for a stream of 16 million samples", "1.6 million", f"{more:.0f} MB", more / less
    )
    yield from many_users()
