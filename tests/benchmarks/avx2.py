"""Kronecker with capacity, in a process whose libraries are all held to AVX2."""

import itertools
import json
import os
import platform
import subprocess
import sys

from timing import PRECISIONS, Row

LIMITS = {
    "NUMBA_CPU_NAME": "haswell",
    "NUMBA_CPU_FEATURES": "+64bit,+avx,+avx2,+bmi,+bmi2,+cmov,+f16c,+fma,+lzcnt,+popcnt,+sse4.2",
    "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR",
    "OPENBLAS_CORETYPE": "Haswell",
    "MKL_ENABLE_INSTRUCTIONS": "AVX2",
    "ONEDNN_MAX_CPU_ISA": "AVX2",
    "ATEN_CPU_CAPABILITY": "avx2",
}


def rows():
    if platform.machine() in ("x86_64", "AMD64"):
        command = [sys.executable, __file__]
        done = subprocess.run(command, env=os.environ | LIMITS, stdout=subprocess.PIPE, check=True)
        yield from (Row(*json.loads(line)) for line in done.stdout.splitlines())


if __name__ == "__main__":
    from flat import kronecker_capacity

    for size, precision in itertools.product(((2, 2), (4, 4), (12, 12), (64, 8)), PRECISIONS):
        for row in kronecker_capacity(*size, precision, (10, 20), ", AVX2"):
            print(json.dumps(row))
