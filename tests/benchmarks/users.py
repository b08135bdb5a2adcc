"""Many users: one draw for each, and a cell's spectral efficiency, beside plain NumPy."""

import multiprocessing
import time
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import linalg

import chanfw as cf
from chanfw.numerics.backend import thread_count

from timing import (
    Row,
    agree,
    best_setting,
    duration,
    in_numpy,
    in_turns,
    laplacian_link,
    seconds,
    study,
)

USERS = 4000
RNG = np.random.default_rng(1)
MEANS, SPREADS = RNG.uniform(-60, 60, (2, USERS)).tolist(), RNG.uniform(2, 10, USERS).tolist()


def normal(rng, *shape):
    return rng.standard_normal((*shape[:-1], 2 * shape[-1])).view(complex) / 2**0.5


def large_array():
    def ours():
        station, phone = cf.ULA(64), cf.ULA(1)
        pairs = zip(MEANS[0], SPREADS, strict=True)
        links = [cf.Link(tx=phone, rx=station, arrival=cf.Laplacian(*pair)) for pair in pairs]
        return cf.Kronecker().sample(links, 1, rng=1)[:, 0, :, 0]

    def loop(count=USERS // 8):
        rng, x, draws = np.random.default_rng(1), np.pi * np.arange(64), []
        for mean, spread in np.radians([MEANS[0], SPREADS]).T[:count]:
            column = np.exp(1j * x * np.sin(mean)) / (1 + (spread * x * np.cos(mean)) ** 2 / 2)
            powers, modes = np.linalg.eigh(linalg.toeplitz(column))
            draws.append(modes @ (np.sqrt(powers.clip(0)) * normal(rng, 64)))
        return np.array(draws)

    def aligned(draws):
        turns = np.exp(-1j * np.pi * np.sin(np.radians(MEANS[0])))[:, None]
        return (draws[:, 1:] * draws[:, :-1].conj() * turns).mean()

    agree("neighbours", aligned(ours()), aligned(loop(USERS)), 0.04)
    fast, slow = in_turns(ours, loop)
    work = "One draw for each of 4,000 users, 64 elements"
    yield Row(work, "a NumPy loop", duration(fast / USERS), 8 * slow / fast, 5, 10)


def small_arrays():
    def draws(model):
        array = cf.ULA(4)
        links = [
            cf.Link(array, array, departure=cf.Laplacian(a, s), arrival=cf.Laplacian(b, s))
            for a, b, s in zip(*MEANS, SPREADS, strict=True)
        ]
        return model.sample(links, 1, rng=1)[:, 0]

    runs = [lambda m=m: draws(m) for m in (cf.Kronecker(), cf.Rays(100))]
    agree("capacity", *(cf.Capacity(10).per_trial(run()).mean() for run in runs), 0.2)
    fast, slow = in_turns(*runs)
    work = "One draw for each of 4,000 users, 4×4, Kronecker"
    yield Row(work, "our 100 rays, one call", duration(fast / USERS), slow / fast, 1, 3)


def forenza():
    """Their section V: the cost of each user's channels, set-up included."""
    array, spectra = (
        cf.ULA(4),
        [cf.Laplacian(*pair) for pair in zip(MEANS[0], SPREADS, strict=True)],
    )
    links = [cf.Link(array, array, departure=spectra[i], arrival=spectra[-i]) for i in range(500)]
    models = cf.Kronecker(), cf.Kronecker("small-angle"), cf.Kronecker("quadrature"), cf.Rays(100)
    for draws, users in ((1, links), (100, links), (10_000, links[:20])):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", cf.ChanfwWarning)
            runs = [lambda m=m, n=draws, own=users: m.sample(own, n, rng=1) for m in models]
            *times, rays = in_turns(*runs, rounds=3)
        for model, own in zip(models, times, strict=False):
            work = f"A user, 4×4, {model.method}, draws: {draws:,}"
            yield Row(work, "our 100 rays", duration(own / len(users)), rays / own)


def small_points():
    """The client's own time bounds what any number of workers can gain."""
    swept = study(laplacian_link(4, 4)).sweep({"arrival.mean_deg": np.linspace(-60, 60, 10_000)})
    with ProcessPoolExecutor(thread_count(), multiprocessing.get_context("spawn")) as pool:
        study(laplacian_link(4, 4)).sweep({"gain_db": range(99)}).run(
            1, executor=pool, progress=False
        )
        before = time.process_time()
        wall = seconds(lambda: swept.run(100, rng=1, executor=pool, progress=False))
        client = time.process_time() - before
    local = seconds(lambda: swept.run(100, rng=1, progress=False))
    work = "A sweep of 10,000 points of 100 trials, on processes"
    yield Row(work, "threads", duration(wall / 10_000), local / wall)
    yield Row(
        "The same, in the client's own time", "threads", duration(client / 10_000), local / client
    )


def by_numpy(spectra, pilots, snr, trials, batch, among_users):
    """Theorem 4.1 with the MMSE combiner, solved among the antennas or among the users."""
    rng, length = np.random.default_rng(1), len(set(pilots))
    R = snr * cf.correlation(cf.ULA(100), spectra)
    powers, modes = np.linalg.eigh(R)
    roots = modes * np.sqrt(powers.clip(0))[:, None]
    sharing = np.equal.outer(range(length), pilots) * 1.0
    Q = length * np.tensordot(sharing, R, 1) + np.eye(100)
    A = length**0.5 * np.linalg.solve(Q[pilots], R).conj().swapaxes(1, 2)
    Z = (R - length**0.5 * A @ R).sum(axis=0) + np.eye(100)
    inverse, rates = np.linalg.inv(Z), []
    for _ in range(trials // batch):
        h = roots @ normal(rng, 10, 100, batch)
        y = length**0.5 * np.tensordot(sharing, h, 1) + normal(rng, length, 100, batch)
        estimates = A @ y[pilots]
        X = np.ascontiguousarray(estimates.T)
        Xh = X.conj().swapaxes(1, 2)
        if among_users:
            errors = np.linalg.inv(Xh @ (inverse @ estimates).T + np.eye(10))
            rates.append(-np.log2(np.einsum("tkk->tk", errors).real).sum(axis=1))
        else:
            own = np.einsum("tkm,tmk->tk", Xh, np.linalg.solve(X @ Xh + Z, X)).real
            rates.append(-np.log2(1 - own).sum(axis=1))
    return np.concatenate(rates)


def spectral_efficiency():
    spectra, pilots = [cf.Laplacian(mean, 10) for mean in MEANS[0][:10]], [0, 1, 2, 3, 4] * 2
    trials = 8192

    def ours():
        cell = cf.Cell([cf.Link(cf.ULA(1), cf.ULA(100), arrival=each) for each in spectra])
        scenario = cf.Scenario(cell).compare(model=cf.Kronecker())
        return scenario.measure(rate=cf.SpectralEfficiency(0, "mmse", pilots)).run(trials, rng=1)

    for beside, among_users, targets in (
        ("batched NumPy", False, (2, 5)),
        ("the same, 10×10 inverse", True, ()),
    ):

        def peer(batch, count=trials, among_users=among_users):
            return by_numpy(spectra, pilots, 1, count, batch, among_users)

        batch = best_setting(lambda b: seconds(lambda: peer(b, 1024)), [16, 64, 256, 1024])
        theirs = peer(batch)
        agree("rate", ours().value(), theirs.mean(), 8 * theirs.std() / trials**0.5)
        fast, plain, slow = in_turns(ours, in_numpy(ours), lambda b=batch: peer(b), rounds=3)
        work = "MMSE rate, 100 antennas, 10 users with pilots"
        yield Row(work, beside, duration(fast / trials), slow / fast, *targets)
        yield Row(f"{work}, NumPy alone", beside, duration(plain / trials), slow / plain)


def rows():
    for function in (large_array, small_arrays, spectral_efficiency, forenza, small_points):
        yield from function()
