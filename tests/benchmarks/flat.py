"""Flat channels and their capacity, beside Sionna, CommPy and plain NumPy."""

import itertools

import numpy as np
import torch
from commpy.channels import MIMOFlatChannel
from sionna.phy.channel import GenerateFlatFadingChannel, KroneckerModel

import chanfw as cf
from chanfw_example import Cabled, ClusterSum

from timing import (
    PRECISIONS,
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

SIZES = (
    (2, 2),
    (3, 5),
    (4, 4),
    (8, 8),
    (10, 10),
    (16, 4),
    (16, 16),
    (32, 4),
    (32, 8),
    (47, 7),
    (64, 8),
)


def batches(rx, tx):
    return [max(16, 2**power // (rx * tx)) for power in (14, 16, 17, 18, 19, 20, 21)]


def repeated(function, batch, total):
    """Return a function that makes about `total` trials in batches, and their exact number."""
    calls = max(1, total // batch)
    return (lambda: [function(batch) for _ in range(calls)]), calls * batch


def tuned(function, rx, tx, total):
    def per_trial(batch):
        run, count = repeated(function, batch, total // 8)
        return seconds(run) / count

    return repeated(function, best_setting(per_trial, batches(rx, tx)), total)


def matrices(link):
    return cf.correlation(link.tx, link.departure), cf.correlation(link.rx, link.arrival)


def sionna_channel(link, precision):
    tx, rx = (matrix.astype(PRECISIONS[precision]) for matrix in matrices(link))
    both = map(torch.from_numpy, (tx.conj(), rx))  # its H is L_rx G L_txᴴ
    model = KroneckerModel(*both, precision=precision)
    return GenerateFlatFadingChannel(len(link.tx), len(link.rx), model, precision=precision)


def kronecker_capacity(rx, tx, precision, targets=(12, 30), note=""):
    link, trials = laplacian_link(rx, tx), 2**24 // (rx * tx)
    channel, scenario = sionna_channel(link, precision), study(link)

    def capacities(batch):
        h = channel(batch)
        return torch.linalg.slogdet(torch.eye(tx) + 10 / tx * (h.mH @ h))[1] / np.log(2)

    def ours():
        return scenario.run(trials, rng=1, dtype=PRECISIONS[precision], progress=False)

    peer, count = tuned(capacities, rx, tx, trials // 4)
    theirs = torch.cat(peer()).double()
    plain = (rx, tx) in ((4, 4), (10, 10), (64, 8)) and not note
    runs = {note: (ours, targets)} | ({", NumPy alone": (in_numpy(ours), [2])} if plain else {})
    for run in (ours, in_numpy(ours)):
        agree("capacity", run().value(), theirs.mean().item(), 6 * theirs.std().item() / count**0.5)
    *times, slow = in_turns(*(run for run, _ in runs.values()), peer)
    for (name, (_, goals)), time in zip(runs.items(), times, strict=True):
        work = f"Kronecker + capacity, {rx}×{tx}, {precision}{name}"
        yield Row(work, "Sionna", duration(time / trials), slow / count / time * trials, *goals)


def kronecker_draws(rx, tx, precision):
    link, model, total = laplacian_link(rx, tx), cf.Kronecker(), 2**23 // (rx * tx)
    channel = sionna_channel(link, precision)
    commpy = MIMOFlatChannel(tx, rx, 0, (np.zeros((rx, tx), complex), *matrices(link)))

    def commpy_draws(batch):
        commpy.propagate(np.ones(batch * tx))
        return commpy.channel_gains

    def ours():
        return model.sample(link, total, rng=1, dtype=PRECISIONS[precision])

    def into_out(out=np.zeros((total, rx, tx), PRECISIONS[precision])):  # noqa: B008
        return model.sample(link, total, rng=1, dtype=out.dtype, out=out)

    def correlations(h):
        return [(h[:, 1] * h[:, 0].conj()).mean(), (h[..., 1] * h[..., 0].conj()).mean()]

    peers = {"Sionna": tuned(lambda batch: channel(batch).numpy(), rx, tx, total)}
    if precision == "double" and (rx, tx) in ((4, 4), (10, 10), (64, 8)):  # CommPy has no other
        wanted = 2**29 // (rx * tx) ** 2 // 16
        peers["CommPy"] = repeated(commpy_draws, wanted, wanted)
    runs = {"": (ours, (3, 10))}
    if precision == "single":
        runs = {"": (ours, (6, 10)), ", with out=": (into_out, ())}
    for name, (peer, count) in peers.items():
        found = correlations(np.concatenate(peer()))
        agree("correlation", correlations(ours()), found, 6 / count**0.5)
        *times, slow = in_turns(*(run for run, _ in runs.values()), peer)
        for (note, (_, goals)), time in zip(runs.items(), times, strict=True):
            work = f"Kronecker draws, {rx}×{tx}, {precision}{note}"
            yield Row(work, name, duration(time / total), slow / count / time * total, *goals)


def rays():
    link, trials, rng = laplacian_link(4, 4, 15), 100_000, np.random.default_rng(1)
    scenario = study(link, cf.Rays(100))

    def capacities(batch):
        angles = rng.laplace(np.radians(30), np.radians(15) / 2**0.5, (2, batch, 1, 100))
        rx, tx = np.exp(1j * np.pi * np.arange(4)[:, None] * np.sin(angles))
        gains = rng.standard_normal((batch, 1, 200)).view(complex) / 200**0.5
        h = (rx * gains) @ tx.swapaxes(1, 2)
        return np.linalg.slogdet(np.eye(4) + 2.5 * h @ h.conj().swapaxes(1, 2))[1] / np.log(2)

    def ours():
        return scenario.run(trials, rng=1, progress=False)

    best = best_setting(
        lambda batch: seconds(repeated(capacities, batch, 2048)[0]), [32, 128, 512, 2048]
    )
    peer, count = repeated(capacities, best, 20_480)
    theirs = np.concatenate(peer())
    agree("rays", ours().value(), theirs.mean(), 6 * theirs.std() / count**0.5)
    fast, slow = in_turns(ours, peer)
    yield Row(
        "100 rays + capacity, 4×4, double",
        "batched NumPy",
        duration(fast / trials),
        slow / count / fast * trials,
        5,
        15,
    )


def many_snrs():
    for (rx, tx), trials in (((4, 4), 2_000_000), ((10, 10), 400_000)):
        one = study(laplacian_link(rx, tx))
        many = one.sweep({"snr_db": np.linspace(-8, 30, 20)})
        runs = [lambda s=s, n=trials: s.run(n, rng=1, progress=False) for s in (one, many)]
        agree("capacity at 10 dB", runs[0]().value(), runs[1]().value()[9], 1e-10)
        first, all_twenty = in_turns(*runs)
        yield Row(
            f"Cost of 20 SNRs, {rx}×{tx}",
            "one SNR",
            duration(all_twenty / trials),
            all_twenty / first,
            5,
            2,
            True,
        )


def control_variates():
    link, trials = laplacian_link(4, 4, 15), 1_000_000
    scenarios = study(link), study(link, method="control-variates")
    runs = [lambda s=s: s.run(trials, rng=1, progress=False) for s in scenarios]
    plain, controlled = (run() for run in runs)
    agree("control variates", controlled.value(), plain.value(), 5 * plain.stderr())
    fewer, (quick, slow) = (plain.stderr() / controlled.stderr()) ** 2, in_turns(*runs)
    yield Row(
        "Fewer trials with control variates, 4×4, 15°",
        "plain trials",
        duration(slow / trials),
        fewer,
        3,
        30,
    )
    yield Row("The same, in time to a given error", "plain trials", "", fewer * quick / slow)


def plugin_model():
    link, trials = laplacian_link(4, 4), 2**21
    models = {
        "Kronecker": cf.Kronecker(),
        "model": ClusterSum(),
        "wrapper": Cabled(ClusterSum(), 20),
    }
    works = {
        "capacity": lambda model: study(link, model).run(trials, rng=1, progress=False).value(),
        "draws": lambda model: abs(model.sample(link, trials // 2, rng=1)[:9]),
    }
    for work, run in works.items():
        for model in models.values():
            agree(f"a plugin's {work}", run(model), run(cf.Kronecker()), 1e-9)
        built_in, *own = in_turns(
            *(lambda m=m, run=run: run(m) for m in models.values()), rounds=15
        )
        for name, time in zip(list(models)[1:], own, strict=True):
            must = 1.1 if name == "model" else None
            row = f"Cost of the example plugin's {name}, {work}, 4×4"
            yield Row(row, "our Kronecker", duration(time), time / built_in, must, None, True)


def rows():
    for function in (kronecker_capacity, kronecker_draws):
        for size, precision in itertools.product(SIZES, PRECISIONS):
            yield from function(*size, precision)
    for function in (rays, many_snrs, control_variates, plugin_model):
        yield from function()
