"""How close each kind of work is to the one step that it cannot do without."""

import itertools
import subprocess
import sys

import numpy as np
from first_runs import STUDY
from large import first_ring_draw
from scipy import fft
from wideband import CDL, RATE, TDL

import chanfw as cf
import chanfw_standards as standards
from chanfw.numerics import backend, phasors, streams

from timing import PRECISIONS, Row, duration, in_turns, laplacian_link, study


def on_all_cores(function, calls):
    def run():
        with backend.job(np.inf):
            backend.for_each(lambda _: function(), range(calls))

    return run


def normals(count, dtype):
    key = np.array([1, 2], np.uint64)
    return on_all_cores(lambda: streams.normals(key, 0, 2**19, dtype), count // 2**19)


def writing(entries, dtype):
    values = np.empty(entries, dtype)
    parts = backend.blocks(entries, 2**19)
    return lambda: backend.for_each(lambda part: values[part].fill(1), parts)


def row(work, floor, ours, least, rounds=7):
    taken, needed = in_turns(ours, least, rounds=rounds)
    return Row(f"Cost of {work}", floor, duration(taken), taken / needed)


def flat(shape, precision):
    link, trials, dtype = laplacian_link(*shape), 2**24 // np.prod(shape), PRECISIONS[precision]
    model = cf.Kronecker()
    works = {
        "+ capacity": lambda: study(link).run(trials, rng=1, dtype=dtype, progress=False),
        "draws": lambda: model.sample(link, trials, rng=1, dtype=dtype),
    }
    for name, work in works.items():
        title = f"Kronecker {name}, {shape[0]}×{shape[1]}, {precision}"
        yield row(title, "its random numbers", work, normals(2**24, dtype))


def wideband(precision):
    dtype = PRECISIONS[precision]
    blocks = cf.complex_normal((32, 2**15, 4), rng=1, dtype=dtype)
    stream = cf.Kronecker().realize(TDL, rng=1, dtype=dtype).stream(RATE, bandwidth_hz=0.8 * RATE)
    transforms = on_all_cores(lambda: fft.ifft(fft.fft(blocks[0].reshape(-1, 1024))), len(blocks))
    yield row(
        f"the stream, {precision}",
        "an FFT and its inverse",
        lambda: list(map(stream, blocks)),
        transforms,
    )

    def response():
        fading = standards.cdl_rays().realize(CDL, size=64, rng=1, dtype=dtype)
        return fading.frequency_response(np.arange(14) / 28e3, np.arange(-136, 136) * 30e3)

    least = writing(response().size, dtype)
    yield row(f"CDL-C, 272 subcarriers, {precision}", "writing the result", response, least)


def others():
    rays, turns = study(laplacian_link(4, 4, 15), cf.Rays(100)), np.linspace(0, 9, 2**15)
    yield row(
        "100 rays + capacity, double",
        "its 800 phasors a trial",
        lambda: rays.run(2**16, rng=1, progress=False),
        on_all_cores(lambda: phasors.phasor(turns), 2**16 * 800 // len(turns)),
    )
    spectra = [cf.Laplacian(mean, 5) for mean in np.linspace(-60, 60, 2000)]
    yield row(
        "2,000 correlations, double",
        "writing the result",
        lambda: cf.correlation(cf.ULA(64), spectra),
        lambda: writing(2000 * 64**2, complex)(),
    )
    yield row(
        "AbdiKaveh's set-up, 1024×4",
        "writing its factor",
        lambda: first_ring_draw(cf.AbdiKaveh(10)),
        lambda: writing(4096**2, complex)(),
        rounds=2,
    )
    scripts = STUDY.format(4, 600_000, 1), "import numpy, scipy.special"
    processes = (lambda s=s: subprocess.check_output([sys.executable, "-c", s]) for s in scripts)
    yield row("a process, 4×4, 600,000 trials", "importing NumPy and SciPy", *processes)


def rows():
    for shape, precision in itertools.product(((4, 4), (10, 10), (64, 8)), PRECISIONS):
        yield from flat(shape, precision)
    for precision in PRECISIONS:
        yield from wideband(precision)
    yield from others()
