"""One drop of a network, from places to the users' rates, beside batched NumPy."""

from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from processes import measure

import chanfw as cf

from timing import Row, agree, best_setting, duration, in_numpy, in_turns, seconds

SNR_DB, PILOTS = 114, 10


def cell_free_layout(stations=100, users=40):
    side = 100 * stations**0.5
    return cf.Layout(
        cf.Nodes(cf.ULA(4), cf.random_positions(stations, side, 10, rng=1)),
        cf.Nodes(cf.ULA(1), cf.random_positions(users, side, rng=2)),
        wrap_m=cf.rectangular_wrap(side),
    )


def cellular_layout():
    sites = cf.grid_positions(4, 4, 250)
    users = cf.random_positions(10, 250, around_m=sites, min_distance_m=35, rng=1)
    nodes = cf.Nodes(cf.ULA(100), sites), cf.Nodes(cf.ULA(1), users)
    return cf.Layout(*nodes, wrap_m=cf.rectangular_wrap(1000))


def rates(network, trials, **metrics):
    results = cf.Scenario(network).compare(m=cf.Kronecker()).measure(**metrics).run(trials, rng=1)
    return [results.users(metric=name) for name in metrics]


def normal(rng, *shape):
    return rng.standard_normal((*shape[:-1], 2 * shape[-1])).view(complex) * 0.5**0.5


def adjoint(matrices):
    return matrices.conj().swapaxes(-1, -2)


def gaussian(mean, spread_deg, count):
    """Return Gauss–Hermite nodes, or for a long array even ones, of which it needs fewer."""
    nodes = np.linspace(-7, 7, count)
    even = nodes, np.exp(-(nodes**2) / 2)
    nodes, weights = even if count > 50 else np.polynomial.hermite_e.hermegauss(count)
    return mean[..., None] + np.radians(spread_deg) * nodes, weights / weights.sum()


def covariances(layout, gain_at_1m_db, exponent, spreads_deg, counts):
    """Return each link's SNR in dB and its covariance, lag after lag."""
    shifts = np.pad(layout.wrap_m, [(0, 0), (0, 1)])
    apart = layout.users.positions_m - layout.stations.positions_m[:, None] - shifts[:, None, None]
    nearest = (apart**2).sum(axis=3).argmin(axis=0)
    x, y, z = np.moveaxis(np.take_along_axis(apart, nearest[None, ..., None], 0)[0], 2, 0)
    snr_db = SNR_DB + gain_at_1m_db - 5 * exponent * np.log10(x * x + y * y + z * z)
    around, across = gaussian(np.arctan2(y, x), spreads_deg[0], counts[0])
    up, along = gaussian(np.arctan2(z, np.hypot(x, y)), spreads_deg[1], counts[1])
    step = np.exp(1j * np.pi * np.sin(around)[..., None] * np.cos(up)[..., None, :])
    step, weights = step.reshape(x.size, -1), np.outer(across, along).ravel() + 0j
    size = len(layout.stations.array)
    lags, wave = np.ones((x.size, size), complex), step.copy()
    for lag in range(1, size):
        lags[:, lag] = wave @ weights
        wave *= step
    lags *= 10 ** (snr_db.reshape(-1, 1) / 10)
    both = np.hstack([lags[:, :0:-1], lags.conj()])
    R = np.ascontiguousarray(sliding_window_view(both, size, axis=1)[:, ::-1])
    return snr_db, R.reshape(*x.shape, size, size)


def training(R, pilots):
    """Return the channels' factors, the estimators' matrices, and the noise with all errors."""
    size, sharing = R.shape[-1], np.equal.outer(range(PILOTS), pilots) + 0j
    Q = PILOTS * (sharing @ R.reshape(*R.shape[:2], -1)).reshape(len(R), PILOTS, size, size)
    inverse, A = PILOTS**0.5 * np.linalg.inv(Q + np.eye(size)), np.empty_like(R)
    for user, pilot in enumerate(pilots):
        np.matmul(R[:, user], inverse[:, pilot], out=A[:, user])
    Z = np.stack([(r - PILOTS**0.5 * a @ r).sum(axis=0) for a, r in zip(A, R, strict=True)])
    factors = [np.linalg.cholesky(r + 1e-11 * r[:, :1, :1] * np.eye(size)) for r in R]
    return factors, A, Z + np.eye(size), sharing


def estimated(rng, factors, A, sharing, pilots, batch):
    """Return the channels and their estimates: (..., users, antennas, trials)."""
    h = factors @ normal(rng, *factors.shape[:-1], batch)
    y = PILOTS**0.5 * (sharing @ h.reshape(*h.shape[:-2], -1))
    y = (y + normal(rng, *y.shape)).reshape(*y.shape[:-1], -1, batch)
    return h, A @ y[..., pilots, :, :]


def cell_free_by_numpy(layout, trials, batch):
    """Central MMSE inverts among the users, and local MMSE keeps the means of pilot sharers."""
    rng, (snr_db, R) = (
        np.random.default_rng(1),
        covariances(layout, -30.5, 3.67, (15, 15), (14, 12)),
    )
    pilots = list(cf.greedy_pilots(snr_db, PILOTS))
    serving, users = cf.user_centric_clusters(snr_db, pilots), len(pilots)
    factors, A, Z, sharing = training(R, pilots)
    factors, whitening = np.stack(factors), np.linalg.inv(np.linalg.cholesky(Z))
    served = np.argsort(~serving, axis=1, kind="stable")[:, : serving.sum(axis=1).max()]
    central, mean, total = np.zeros(users), 0, 0
    for _ in range(trials // batch):
        h, x = estimated(rng, factors, A, sharing, pilots, batch)
        white = np.ascontiguousarray((whitening[:, None] @ x).transpose(3, 1, 0, 2))
        for user in range(users):
            own = white[:, :, serving[:, user]].reshape(batch, users, -1)
            products = own.conj() @ own.swapaxes(1, 2) + np.eye(users)
            central[user] -= np.log2(
                np.linalg.solve(products, np.eye(users)[user])[:, user].real
            ).sum()
        h, x = (np.ascontiguousarray(each.transpose(3, 0, 2, 1)) for each in (h, x))
        v = np.linalg.solve(x @ adjoint(x) + Z, np.take_along_axis(x, served[None, :, None], 3))
        g = adjoint(v) @ h
        mean += g.sum(axis=0) / trials
        powers = np.einsum("tlki,tlki->lk", g.view(float), g.view(float))
        total += (powers + (abs(v) ** 2).sum(axis=(0, 2))) / trials
    local = np.empty(users)
    for user in range(users):
        own = np.nonzero((served == user) & serving[:, [user]])
        m = mean[own] * np.equal(pilots, pilots[user])
        B = m @ adjoint(m) + np.diag(total[own] - (abs(m) ** 2).sum(axis=1))
        local[user] = -np.log2(1 - (m[:, user].conj() @ np.linalg.solve(B, m[:, user])).real)
    return central / trials, local


def cellular_by_numpy(layout, trials, batch):
    """Station by station, with the inverse among its antennas."""
    rng, (_, R) = np.random.default_rng(1), covariances(layout, -35.3, 3.76, (10, 0), (140, 1))
    pilots, found = list(range(PILOTS)) * 16, []
    factors, A, Z, sharing = training(R, pilots)
    for station in range(16):
        total = 0
        for _ in range(trials // batch):
            _, x = estimated(rng, factors[station], A[station], sharing, pilots, batch)
            x = np.ascontiguousarray(x.T)
            own = x[..., 10 * station :][..., :10]
            solved = np.linalg.solve(x @ adjoint(x) + Z[station], own)
            total -= np.log2(1 - np.einsum("tmk,tmk->tk", own.conj(), solved).real).sum(axis=0)
        found.append(total / trials)
    return (np.concatenate(found),)


def cell_free():
    network = cell_free_layout().network(cf.LocalScattering(-30.5, 3.67, 15, 15), rng=1)
    central = cf.SpectralEfficiency(SNR_DB, "mmse", PILOTS, serving="user-centric")
    return rates(network, 500, central=central, local=central.replace(processing="local"))


def cellular():
    network = cellular_layout().network(cf.LocalScattering(-35.3, 3.76, 10), rng=1)
    rate = cf.SpectralEfficiency(SNR_DB, "mmse", list(range(PILOTS)) * 16, serving="strongest")
    return rates(network, 100, rate=rate)


def beside_numpy():
    for work, ours, peer, layout, trials, batches in (
        (
            "100 stations × 4, 40 users, central and local MMSE, 500 trials",
            cell_free,
            cell_free_by_numpy,
            cell_free_layout(),
            500,
            [10, 25, 100],
        ),
        (
            "16 cells × 100, 160 users, multi-cell MMSE, 100 trials",
            cellular,
            cellular_by_numpy,
            cellular_layout(),
            100,
            [25, 100],
        ),
    ):

        def theirs(batch, peer=peer, layout=layout, trials=trials):
            return peer(layout, trials, batch)

        batch = best_setting(lambda b, run=theirs: seconds(lambda: run(b)), batches)
        for found, expected in zip(ours(), theirs(batch), strict=True):
            agree("the mean rate", found.mean(), expected.mean(), 0.04)
            agree("each user's rate", found, expected, 0.4)
        fast, plain, slow = in_turns(
            ours, in_numpy(ours), lambda b=batch, run=theirs: run(b), rounds=3
        )
        yield Row(work, "batched NumPy", duration(fast), slow / fast, 2, 5)
        yield Row("The same, NumPy alone", "batched NumPy", duration(plain), slow / plain)


LARGE = """
from networks import cell_free_layout, rates
propagation = cf.LocalScattering(-30.5, 3.67, 15, 15, 4, decorrelation_m=9)
network = cell_free_layout({}, {}).network(propagation, rng=1)
rate = cf.SpectralEfficiency(114, "partial-mmse", 10, serving="user-centric", processing="{}")
rates(network, 100, rate=rate)
"""


def large():
    folder = str(Path(__file__).parent)
    setup = f"import sys; sys.path.insert(0, {folder!r}); import chanfw as cf, networks"
    for processing in ("central", "local"):
        (short, _), (long, peak) = (
            measure(setup, LARGE.format(*n, processing)) for n in ((316, 126), (1000, 400))
        )
        work = f"1,000 stations × 4, 400 users, {processing} partial MMSE"
        yield Row(f"Memory for {work}", "2 GiB", f"{peak:.0f} MB", peak / 2147, 1, None, True)
        yield Row(
            "Time for the same, 100 trials", "a tenth of the links", duration(long), long / short
        )


def rows():
    yield from beside_numpy()
    yield from large()
