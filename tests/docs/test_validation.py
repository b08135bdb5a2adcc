"""Each row of docs/validation.md, against the page and against an independent answer.

An independent answer is a closed form, plain NumPy from `answers`, or a value that was recomputed
by quadrature or Monte Carlo outside chanfw. Those values are written here as text.
"""

import itertools
import re
import warnings

import numpy as np
import pytest
from scipy import optimize, special

import chanfw as cf

import answers
from answers import ROOT, SIGMAS

PAGE = (ROOT / "docs" / "validation.md").read_text()
ROWS = dict(re.findall(r"^\| ([A-Z]\d+) \|[^|]*\|[^|]*\|([^|]*)\|", PAGE.replace(r"\|", ""), re.M))
FAMILIES = (cf.Uniform, cf.Triangular, cf.Gaussian, cf.Laplacian)
TRIALS = 20_000


def cluster(mean, width, family=cf.Uniform):
    return family(mean, width / 12**0.5)


def pair(first, second, family=cf.Uniform):
    return cf.Mixture([cluster(first, 10, family), cluster(second, 10, family)])


def matrix(array, spectrum):
    parts = getattr(spectrum, "spectra", [spectrum])
    return sum(answers.correlation(array, part) for part in parts) / len(parts)


def integral(spectrum, spacing):
    return matrix(cf.ULA(2, spacing), spectrum)[1, 0]


def measured(links_and_models, metric, trials=TRIALS):
    runs = [answers.run(link, metric, model, trials) for link, model in links_and_models]
    return [run.value() for run in runs], [run.stderr() for run in runs]


def normals(*shape, seed=5):
    return np.random.default_rng(seed).standard_normal((*shape, 2)).view(complex)[..., 0] / 2**0.5


def plain_kronecker(rx, tx, trials=TRIALS, seed=5):
    left, right = (u * values.clip(0) ** 0.5 for values, u in map(np.linalg.eigh, (rx, tx)))
    return left @ normals(trials, len(rx), len(tx), seed=seed) @ right.T


def ten(rx, arrival):
    return cf.Link(tx=cf.ULA(len(rx)), rx=rx, arrival=arrival)


def both(array, mean, spread):
    spectrum = cf.Laplacian(mean, spread)
    return cf.Link(tx=array, rx=array, departure=spectrum, arrival=spectrum)


def distance(link, metric, model, reference, trials=50_000):
    study = cf.Scenario(link).compare(model=model, reference=reference).measure(d=metric)
    return study.run(trials, rng=1).details[0]


def half_area(samples, bins):
    first, second = (np.histogram(v, np.histogram_bin_edges(samples, bins))[0] for v in samples)
    return abs(first - second).sum() / np.size(samples)


def psi(found, reference):
    return np.linalg.norm(found - reference) / np.linalg.norm(reference)


# Each returns chanfw's values, their standard errors or 0, and the independent answers.


def row_l1():
    spacing = 1 / (2 * np.pi * np.radians(1))
    terms = [[cf.moment_series(f(0, 1), spacing, n).real for n in (4, 2)] for f in FAMILIES]
    return [high - low for high, low in terms], 0, [3 / 40, 1 / 10, 1 / 8, 1 / 4]


def row_l2():
    spacing = 1.1 / (2 * np.pi * np.radians(1))
    found = [abs(cf.pair_correlation(f(0, 1), spacing, "small-angle")) for f in FAMILIES]
    x = 1.1 / np.pi
    return found, 0, [np.sinc(3**0.5 * x), np.sinc(1.5**0.5 * x) ** 2, np.exp(-0.605), 1 / 1.605]


def row_l3():
    d = np.linspace(0, 10, 101)
    found = cf.two_cluster_correlation(d, (-30, 30), (10, 10)) - cf.pair_correlation(
        pair(-30, 30), d
    )
    printed = np.cos(np.pi * d) * np.sinc(d * np.radians(10) * 0.75**0.5)
    return abs(found).max(), 0, abs(printed - [integral(pair(-30, 30), x) for x in d]).max()


def figure_4(spacing):
    cases = [(ten(cf.ULA(10, spacing), pair(-30, 30, f)), cf.Rays(40)) for f in FAMILIES]
    return measured(cases, cf.Capacity(20), 5000)


def row_l4():
    return *figure_4(1), "23.7 24.8 25.2 26.0"


def row_l5():
    return *figure_4(10), "52.7 53.4 53.3 52.8"


def row_t1():
    odd = np.arange(1, 40, 2)
    printed = special.jv(odd, np.pi) @ (np.sin(odd * np.pi / 6) * np.sinc(odd / 18))
    return cf.pair_correlation(cluster(30, 20), 0.5).imag, 0, 2 * printed


def row_t2():
    places = [cf.UCA(n, 22.5).coordinates for n in (10, 50)]
    return [np.linalg.norm(p[1] - p[0]) for p in places], 0, "13.9 2.8"


def row_t3():
    arrays, arrival = [cf.UCA(n, 22.5) for n in (10, 50)], cluster(0, 20)
    found = [abs(cf.adjacent_correlation(array, arrival)).max() for array in arrays]
    return found, 0, [abs(matrix(array, arrival).diagonal(1)).max() for array in arrays]


def row_t4():
    cosine, sinc = cf.zero_spacings(30, 10, 7)
    return [*cosine[:2], sinc[0]], 0, "0.50 1.50 6.6"


def row_t5():
    mixture = cf.Mixture([cf.Uniform(0, 0), cluster(30, 10)])
    return abs(cf.pair_correlation(mixture, 6.6)), 0, abs(1 + integral(cluster(30, 10), 6.6)) / 2


def row_t6():
    return [cluster(90, width).rms_spread_deg for width in (208, 104)], 0, "60.0 30.0"


def row_t7():
    return cf.zero_spacings(60, 60, 3)[1][0], 0, 6 / np.pi


def row_t8():
    routes = cf.pair_correlation, integral
    found, expected = (
        optimize.brentq(lambda d, f=f: f(cluster(0, 20), d).real, 2, 4) for f in routes
    )
    return found, 0, expected


def row_t9():
    case = [(ten(cf.ULA(10, 5), cluster(0, 20)), cf.Rays(20))]
    return *np.hstack([measured(case, cf.Capacity(snr), 5000) for snr in (30, 20)]), "80.5 50.6"


def row_t10():
    links = [cf.Link(cf.ULA(10), cf.UCA(n, 22.5), arrival=cluster(0, 20)) for n in (10, 11)]
    return *measured([(link, cf.Rays(20)) for link in links], cf.Capacity(20), 5000), "46.5 52.5"


def row_t11():
    link = ten(cf.ULA(10, 5), cluster(0, 20))
    bound = np.linalg.slogdet(np.eye(10) + 100 * matrix(link.rx, link.arrival))[1] / np.log(2)
    return *measured([(link, None)], cf.Capacity(20, method="jensen")), bound


def row_t12():
    def neighbours(radius):
        return cf.adjacent_correlation(cf.UCA(5, radius), cf.Isotropic())[0].real

    return optimize.brentq(neighbours, 0.1, 0.5), 0, "0.326"


def row_t13():
    turns = itertools.product((0, 15, 30, 45), np.arange(0.5, 8.1, 0.5))
    links = [ten(cf.ULA(10, d, rotation_deg=turn), pair(0, 90)) for turn, d in turns]
    draws = (plain_kronecker(matrix(link.rx, link.arrival), np.eye(10), 1000) for link in links)
    expected = [answers.capacity(each, 20).mean() for each in draws]
    found = measured([(link, None) for link in links], cf.Capacity(20), 1000)
    return np.reshape([*found, expected], (3, 4, -1)).mean(axis=2)


def gains(*magnitudes):
    return [cf.mrc_diversity_gain_db(cf.exponential_correlation(2, r), 0.01) for r in magnitudes]


def row_t14():
    return gains(0, 1), 0, "11.70 3.01"


def row_t15():
    return gains(0.5, 0.7, 0.9), 0, "11.11 10.32 8.38"


def row_t16():
    def two_branches(r):
        def outage(x):
            return 1 - sum(s * (1 + s * r) * np.exp(-x / (1 + s * r)) for s in (1, -1)) / (2 * r)

        return 10 * np.log10(optimize.brentq(lambda x: outage(x) - 0.01, 0, 1) / -np.log(0.99))

    cases = [(pair(-5, 5), 2), (pair(-30, 30), 2), (pair(-30, 30), 5)]
    links = [(cf.Link(cf.ULA(1), cf.ULA(2, d), arrival=arrival), None) for arrival, d in cases]
    expected = [two_branches(abs(integral(*case))) for case in cases]
    return *measured(links, cf.DiversityGain(0.01)), expected


def row_f1():
    link = both(cf.ULA(4), 30, 10)
    vectors, one_end = (
        answers.vec(cf.Rays(20).sample(link, 50_000, rng=1)),
        matrix(link.rx, link.arrival),
    )
    found = vectors.T @ vectors.conj() / len(vectors)
    kronecker, mirrored = np.kron(one_end, one_end), np.kron(one_end.conj(), one_end)
    return (
        [psi(found, kronecker), psi(found, mirrored)],
        50_000**-0.5,
        [0, psi(kronecker, mirrored)],
    )


def row_f2():
    with pytest.warns(cf.ChanfwWarning):
        return cf.correlation(cf.ULA(2), cf.Laplacian(0, 50), "small-angle")[0, 0].real, 0, 1


def row_f3():
    link, metric = both(cf.ULA(4), 0, 50), cf.PdfDistance(10, "reference")
    rows = [distance(link, metric, cf.Rays(n), cf.Kronecker()) for n in (5, 10, 20, 40, 70, 100)]
    found = [[row[key] for row in rows] for key in ("value", "stderr")]
    return *found, "0.50 0.29 0.15 0.079 0.053 0.037"


def row_f4():
    link, model = both(cf.ULA(4), 0, 50), cf.Kronecker()
    metrics = [cf.PdfDistance(10, "reference", bins) for bins in (20, 100)]
    found = [distance(link, metric, model, model, 10_000)["noise_floor"] for metric in metrics]
    one_end = matrix(link.rx, link.arrival)
    pairs = answers.capacity(plain_kronecker(one_end, one_end, 200_000), 10).reshape(10, 2, -1)
    plain = np.array([[half_area(values, bins) for bins in (20, 100)] for values in pairs])
    return found, plain.std(axis=0) / 10**0.5, plain.mean(axis=0)


def row_f5():
    link = cf.Link(tx=cf.ULA(4), rx=cf.ULA(1), departure=cf.Laplacian(0, 20))
    vectors = answers.vec(cf.Rays(1).sample(link, 400_000, rng=1))
    found = vectors.T @ vectors.conj() / len(vectors)
    return psi(found, matrix(link.tx, link.departure)), 400_000**-0.5, 0


def small_angle(array, spread, metric):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cf.ChanfwWarning)
        links = [both(array, mean, spread) for mean in (0, 60, 90)]
        rows = [
            distance(link, metric, cf.Kronecker("small-angle"), cf.Kronecker()) for link in links
        ]
    return [[row[key] for row in rows] for key in ("value", "stderr")]


def by_their_formula(array, spread):
    """Yield the matrices of (19) or (32), each with the exact one."""
    for mean in (0, 60, 90):
        along, across = (answers.direction(np.radians(mean + turn)) for turn in (0, 90))
        apart = 2 * np.pi * (array.coordinates[:, None] - array.coordinates)
        formula = np.exp(1j * apart @ along) / (1 + (np.radians(spread) * apart @ across) ** 2 / 2)
        yield formula, matrix(array, cf.Laplacian(mean, spread))


def plain_d_pdf(array, spread):
    for matrices in by_their_formula(array, spread):
        draws = [plain_kronecker(r, r, 50_000, seed) for seed, r in enumerate(matrices)]
        yield half_area([answers.capacity(each, 10) for each in draws], 40)


CIRCLE = cf.UCA(4, 0.5 / 2**0.5)


def row_f6():
    found = small_angle(cf.ULA(4), 10, cf.PdfDistance(10, "reference"))
    return *found, list(plain_d_pdf(cf.ULA(4), 10))


def row_f7():
    return *small_angle(CIRCLE, 5, cf.PdfDistance(10, "reference")), list(plain_d_pdf(CIRCLE, 5))


def row_f8():
    return *small_angle(cf.ULA(4), 10, cf.CovarianceDistance("reference")), "0.007 0.043 0.100"


def row_f9():
    expected = [psi(np.kron(a, a), np.kron(b, b)) for a, b in by_their_formula(CIRCLE, 5)]
    return *small_angle(CIRCLE, 5, cf.CovarianceDistance("reference")), expected


def row_a1():
    found, expected = [], []
    for kappa in (3, 1e5):
        angle, weight = answers.rule(cf.VonMises(150, kappa))
        turns = (5 * np.radians(2) + 0.4) * np.sin(angle) - 0.3 * np.cos(angle - np.pi / 4)
        expected.append(abs(np.exp(2j * np.pi * turns) @ weight))
        setting = {"tx_spacing": 5, "rx_spacing": 0.4, "doppler_hz": 100, "lag_s": 3e-3}
        ring = {"kappa": kappa, "mean_deg": 150, "beamwidth_deg": 2, "motion_deg": 45}
        found.append(abs(cf.abdi_kaveh_correlation(**ring, **setting)))
    return found, 0, expected


def separable_error(kappa, place):
    """Return the error at a place, and the largest anywhere."""

    def rho(**spacings):
        return cf.abdi_kaveh_correlation(kappa=kappa, mean_deg=180, beamwidth_deg=2, **spacings)

    rx, tx = np.meshgrid(np.arange(101) / 100, np.arange(201) / 10)
    error = abs(rho(rx_spacing=rx, tx_spacing=tx) - rho(rx_spacing=rx) * rho(tx_spacing=tx))
    return [*error[(rx == place[0]) & (tx == place[1])], error.max()]


def row_a2():
    return separable_error(3, (0.28, 8.1)), 0, "0.343 0.343"


def row_a3():
    return separable_error(0, (0.25, 7.3)), 0, "0.527 0.527"


def row_a4():
    angle, weight = answers.rule(cf.VonMises(0, 3))
    return cf.VonMises(180, 3).rms_spread_deg, 0, np.degrees((angle**2 @ weight) ** 0.5)


def row_s1():
    channel = normals(21, 21)
    return np.linalg.norm(cf.to_virtual(channel)) / np.linalg.norm(channel), 0, 1


def row_s2():
    return cf.virtual_bins(cf.ULA(21), 11.25, 33.75), 0, [2, 5]


def row_s3():
    link = cf.Link(
        cf.ULA(21), cf.ULA(21), departure=cluster(-22.5, 22.5), arrival=cluster(22.5, 22.5)
    )
    (found,) = cf.virtual_clusters(cf.Virtual().power_matrix(link))
    return [len(beams) for beams in found], 0, [5, 5]


def banded(metric, *bands):
    return measured([(cf.Link(cf.ULA(10), cf.ULA(10)), cf.Virtual(k)) for k in bands], metric)


def row_s4():
    return *banded(cf.Capacity(20), 0, 1, 2, 3, 9), "58.9 55.1 54.7 54.5 54.9"


def row_s5():
    return *banded(cf.OutageCapacity(20, 0.01), 0, 1, 3, 9), "45.3 47.4 49.1 50.4"


def row_s6():
    powers = [cf.Virtual(k).power_matrix(cf.Link(cf.ULA(10), cf.ULA(10))) for k in (0, 9)]
    found = [f(each) for each in powers for f in (cf.parallel_channels, cf.diversity_level)]
    return found, 0, [10, 1, 10, 10]


def row_s7():
    spectra, array = [cluster(mean, 22.5) for mean in (45, -45)], cf.ULA(10)
    link = cf.Link(array, array, [cf.Cluster(departure=each, arrival=each) for each in spectra])
    apart = abs(np.subtract.outer(range(10), range(10)))
    virtual = cf.to_virtual(cf.Rays(100).sample(link, 3000, rng=1))
    found = [cf.Capacity(20).per_trial(virtual * (apart <= k)) for k in (2, 9)]

    rng = np.random.default_rng(5)
    angles = np.radians(rng.uniform(-11.25, 11.25, (2, 3000, 1, 200)) + np.repeat([45, -45], 100))
    beams = np.exp(-2j * np.pi * np.outer(range(-5, 5), range(10)) / 10) / 10**0.5
    rx, tx = beams @ np.exp(1j * np.pi * np.arange(10)[:, None] * np.sin(angles))
    plain = (rx * normals(3000, 1, 200, seed=6) / 200**0.5) @ tx.swapaxes(1, 2)
    expected = [answers.capacity(plain * (apart <= k), 20).mean() for k in (2, 9)]
    return np.mean(found, axis=1), np.std(found, axis=1) / 3000**0.5, expected


def written(text):
    """Return the numbers in a text, and half of the last digit of each."""
    words = re.findall(r"\d+\.?\d*", text)
    rounding = [0.5 * 10.0 ** -len(word.partition(".")[2]) if "." in word else 0 for word in words]
    return np.array(words, float), np.array(rounding)


def test_every_row_has_its_test():
    assert [f"row_{name.lower()}" for name in ROWS] == [
        n for n in globals() if n.startswith("row_")
    ]


@pytest.mark.parametrize("name", ROWS)
def test_row(name):
    found, stderr, independent = globals()[f"row_{name.lower()}"]()
    found, stderr = np.atleast_1d(found), np.asarray(stderr)
    expected, rounding = written(independent) if isinstance(independent, str) else (independent, 0)
    assert (abs(found - expected) <= rounding + SIGMAS * stderr + 1e-9).all(), (found, expected)
    shown, rounding = written(ROWS[name])
    assert shown.shape == found.shape
    assert (abs(found - shown) <= rounding + SIGMAS * stderr + 1e-9).all(), (found, shown)
