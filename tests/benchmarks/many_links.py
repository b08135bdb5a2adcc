"""Many links that all differ, as one table: beside a loop over them, and beside batched NumPy."""

import bisect
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path

import numpy as np
from scipy import special

import chanfw as cf
from chanfw_standards import Panel, cdl_link, cdl_rays

from timing import Row, agree, best_setting, duration, in_numpy, in_turns, seconds

RELEASE = "2d756fc"  # the last that went link by link
SUBCARRIERS = (np.arange(64) - 32) * 120e3


def cdl_links(count):
    turns = np.random.default_rng(1).uniform([-60, 0, 0], [60, 15, 360], (count, 3)).tolist()
    return [
        cdl_link("C", Panel(4, 4, rotation_deg=a, tilt_deg=b), Panel(1, 1, rotation_deg=c))
        for a, b, c in turns
    ]


def cdl_loop(count):
    each = (cdl_rays().realize(link, rng=seed) for seed, link in enumerate(cdl_links(count)))
    return np.stack([fading.frequency_response([0], SUBCARRIERS) for fading in each])


def released_loop():
    """Return the time and the power of each link, from the release in this repository's history."""
    root = Path(__file__).parents[2]
    with tempfile.TemporaryDirectory() as folder:
        archive = Path(folder, "release.tar")
        subprocess.run(["git", "archive", "-o", archive, RELEASE], cwd=root, check=True)
        with tarfile.open(archive) as files:
            files.extractall(folder, filter="data")
        paths = os.pathsep.join([folder, f"{folder}/plugins/chanfw-standards"])
        command = [sys.executable, __file__, folder]
        done = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": paths})
    time, *powers = map(float, done.split())
    return time, np.array(powers)


def cdl():
    def ours():
        return cdl_rays().realize(cdl_links(1000), rng=1).frequency_response([0], SUBCARRIERS)

    slow, powers = released_loop()
    ratios = (abs(ours()[: len(powers)]) ** 2).mean(axis=(1, 2, 3, 4)) / powers
    agree("power", np.log(ratios).mean(), 0, 5 * np.log(ratios).std() / len(powers) ** 0.5)
    fast, plain, loop = in_turns(ours, in_numpy(ours), lambda: cdl_loop(100), rounds=5)
    work, beside = "1,000 CDL-C links, 32×2 polarised, 64 subcarriers", f"a loop on {RELEASE}"
    yield Row(work, beside, duration(fast / 1000), 1000 * slow / fast, 10, 30)
    yield Row("The same, NumPy alone", beside, duration(plain / 1000), 1000 * slow / plain)
    yield Row("The same", "our own loop", duration(fast / 1000), 10 * loop / fast)


def traced():
    rng, shape = np.random.default_rng(1), (20_000, 13)
    gains, delays = cf.complex_normal(shape, rng=rng) * 1e-4, rng.uniform(0, 1e-6, shape)
    azimuth, elevation = rng.uniform(-90, 90, shape), rng.uniform(-30, 10, shape)
    station = cf.UPA(4, 8)

    def ours():
        links = cf.link_from_paths(
            cf.ULA(1), station, gains, delays, arrival_deg=azimuth, arrival_elevation_deg=elevation
        )
        return cf.FixedPaths().realize(links).frequency_response([0], SUBCARRIERS)[:, 0, :, :, 0]

    def by_numpy(batch):
        response = np.empty((shape[0], len(SUBCARRIERS), len(station)), complex)
        for part in (slice(start, start + batch) for start in range(0, shape[0], batch)):
            a, e = np.radians(azimuth[part]), np.radians(elevation[part])
            u = np.stack([np.cos(e) * np.cos(a), np.cos(e) * np.sin(a), np.sin(e)], axis=-1)
            steered = gains[part, :, None] * np.exp(2j * np.pi * (u @ station.coordinates.T))
            delaying = np.exp(-2j * np.pi * SUBCARRIERS[:, None] * delays[part, None])
            np.matmul(delaying, steered, out=response[part])
        return response

    batch = best_setting(lambda b: seconds(lambda: by_numpy(b)), [100, 1000])
    agree("response", ours()[::50], by_numpy(batch)[::50], 1e-14)
    fast, plain, slow = in_turns(ours, in_numpy(ours), lambda: by_numpy(batch), rounds=3)
    work = "20,000 users of 13 paths, 32 antennas, 64 subcarriers"
    yield Row(work, "batched NumPy", duration(fast / shape[0]), slow / fast, 1, 3)
    yield Row("The same, NumPy alone", "batched NumPy", duration(plain / shape[0]), slow / plain)


def by_hermite(means, spreads, counts):
    """Return Toeplitz matrices from a product of Gauss–Hermite rules, in azimuth and elevation."""
    (around, a), (up, b) = (special.roots_hermitenorm(count) for count in counts)
    weights, lags = np.outer(a, b).ravel() / (a.sum() * b.sum()), np.arange(16)
    columns, batch = np.empty((len(means), 16), complex), 2**15 // len(weights) + 1
    for part in (slice(start, start + batch) for start in range(0, len(means), batch)):
        azimuth = means[part, :1] + spreads[part, :1] * around
        elevation = means[part, 1:] + spreads[part, 1:] * up
        phases = np.pi * np.sin(azimuth)[:, :, None] * np.cos(elevation)[:, None]
        step = np.exp(1j * phases.reshape(len(phases), -1))
        wave = np.ones_like(step)
        for lag in lags:  # each lag's wave from the one before, with no exponential
            columns[part, lag] = wave @ weights
            wave *= step
    return np.hstack([columns[:, :0:-1].conj(), columns])[:, np.subtract.outer(lags, lags) + 15]


def covariances():
    rng, station, phone = np.random.default_rng(1), cf.ULA(16), cf.ULA(1)
    means, spreads = rng.uniform([[[-60, -20]], [[5, 2]]], [[[60, 0]], [[15, 6]]], (2, 1000, 2))
    for tall in (0, 1):
        spectra = [
            cf.Gaussian(m[0], s[0]).with_elevation(cf.Gaussian(m[1], s[1]))
            if tall
            else cf.Gaussian(m[0], s[0])
            for m, s in zip(means, spreads, strict=True)
        ]
        links = [cf.Link(phone, station, arrival=spectrum) for spectrum in spectra]
        given, exact = np.radians([means, spreads]) * [1, tall], cf.Kronecker().covariance(links)
        counts = [200, 60 if tall else 1]
        for axis in (0, 1):  # the fewest nodes that are as accurate as we are

            def is_enough(count, axis=axis, counts=counts, given=given, exact=exact):
                tried = [count if own == axis else counts[own] for own in (0, 1)]
                return abs(by_hermite(*given, tried) - exact).max() < 1e-12

            counts[axis] = 1 + bisect.bisect(range(1, counts[axis]), False, key=is_enough)
        fast, slow = in_turns(
            lambda links=links: cf.Kronecker().covariance(links),
            lambda given=given, counts=counts: by_hermite(*given, counts),
        )
        work = f"Covariance of 1,000 links, 16 elements{', with elevation' * tall}"
        beside = f"Gauss–Hermite, {counts[0]}×{counts[1]}"
        yield Row(work, beside, duration(fast / 1000), slow / fast, 1, 3)


def cliffs():
    """Each job is made ten times as large, so a ratio of 10 is growth in proportion."""

    def measured(link, model, metric, trials):
        return lambda: cf.Scenario(link).compare(m=model).measure(x=metric).run(trials, rng=1)

    def own_delays(count):
        profiles = (cf.exponential_profile(5e-8 + 1.37e-9 * i, taps=12) for i in range(count))
        return [cf.Link(cf.ULA(1), cf.ULA(16), profile) for profile in profiles]

    def wideband_cell(users):
        return measured(cf.Cell(own_delays(users)), cf.Iid(), cf.WidebandCapacity(10, 20e6), 200)

    def scaled(links):
        fading = cf.Iid().realize(own_delays(links), rng=1)
        return lambda: fading.transformed(2).frequency_response([0], SUBCARRIERS)

    def pilots(antennas):
        cell = cf.Cell([cf.Link(cf.ULA(1), cf.ULA(antennas))] * 10)
        rate = cf.SpectralEfficiency(0, "maximum-ratio", [0, 1, 2, 3, 4] * 2)
        return measured(cell, cf.Iid(), rate, 500)

    def fixed(paths):
        delays, angles = np.linspace([0, -80], [1e-6, 80], paths).T
        gains = cf.complex_normal((paths,), rng=1)
        link = cf.link_from_paths(cf.ULA(4), cf.ULA(4), gains, delays, angles, angles[::-1])
        return measured(link, cf.FixedPaths(), cf.WidebandCapacity(10, 20e6), 1000)

    def taps(count):
        links = own_delays(count)
        return lambda: [link.taps for _ in range(20) for link in links]

    for work, job, small in (
        ("wideband capacity of {} users with their own delays", wideband_cell, 4),
        ("the scaled response of {} links", scaled, 30),
        ("maximum ratio with pilots, {} antennas, Iid", pilots, 102),
        ("wideband capacity of {} fixed paths", fixed, 300),
        ("the taps of {} links", taps, 100),
    ):
        short, long = in_turns(job(small), job(10 * small), rounds=3)
        yield Row(
            f"Time for {work.format(f'{10 * small:,}')}", f"{small}", duration(long), long / short
        )


def rows():
    for function in (cdl, traced, covariances, cliffs):
        yield from function()


if __name__ == "__main__":
    assert cf.__file__.startswith(sys.argv[1]), "this is not the release"
    (best,) = in_turns(lambda: cdl_loop(200), rounds=3)
    print(best / 200, *(abs(cdl_loop(200)) ** 2).mean(axis=(1, 2, 3, 4)))
