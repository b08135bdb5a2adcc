"""How close each kind of work is to the one step that it cannot do without."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np

import chanfw as cf
from chanfw.numerics import backend, phasors, threads

from timing import Row, duration, in_turns, laplacian_link, study


def on_all_cores(function, calls):
    def work(_):
        with threads.as_worker(), backend.job(np.inf):
            function()

    def run():
        with ThreadPoolExecutor(threads.thread_count()) as pool:
            list(pool.map(work, range(calls)))

    return run


def normals(count):
    return on_all_cores(lambda: cf.complex_normal((2**17,), rng=1), count // 2**17)


def fresh_memory(entries):
    def run():
        values = np.empty(entries, complex)
        threads.for_each(lambda part: values[part].fill(1), threads.blocks(entries, 2**19))

    return run


def row(work, floor, ours, least):
    taken, needed = in_turns(ours, least)
    return Row(f"Cost of {work}, double", floor, duration(taken), taken / needed)


def rows():
    for rx, tx in ((4, 4), (10, 10), (64, 8)):
        link, trials = laplacian_link(rx, tx), 2**24 // (rx * tx)

        def capacity(link=link, trials=trials):
            return study(link).run(trials, rng=1, progress=False)

        def draws(link=link, trials=trials):
            return cf.Kronecker().sample(link, trials, rng=1)

        yield row(
            f"Kronecker + capacity, {rx}×{tx}", "its random numbers", capacity, normals(2**24)
        )
        yield row(f"Kronecker draws, {rx}×{tx}", "writing the result", draws, fresh_memory(2**24))
    rays, turns = study(laplacian_link(4, 4, 15), cf.Rays(100)), np.linspace(0, 9, 2**15)
    waves = on_all_cores(lambda: phasors.phasor(turns), 2**16 * 800 // len(turns))
    yield row(
        "100 rays + capacity",
        "its 800 phasors a trial",
        lambda: rays.run(2**16, rng=1, progress=False),
        waves,
    )
    spectra = [cf.Laplacian(mean, 5) for mean in np.linspace(-60, 60, 2000)]
    yield row(
        "2,000 correlations",
        "writing the result",
        lambda: cf.correlation(cf.ULA(64), spectra),
        fresh_memory(2000 * 64**2),
    )
    left, right = (cf.complex_normal(shape, rng=1) for shape in ((2**9, 16), (16, 16)))
    products = on_all_cores(lambda: [left @ right for _ in range(32)], 2**6)
    yield row(
        "Kronecker draws, 4×4",
        "its matrix product",
        lambda: cf.Kronecker().sample(laplacian_link(4, 4), 2**20, rng=1),
        products,
    )
