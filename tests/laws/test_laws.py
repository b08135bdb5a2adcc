"""Every route of every mix describes one channel. `make laws` runs many more mixes."""

import os
import re

import numpy as np
import pytest

import chanfw as cf
from chanfw.testing import laws
from chanfw_example import Cabled, ClusterSum

from answers import LINK, SIGMAS, assert_close, assert_mean, direction, panels, vec
from laws.mixes import MODELS, OnlyDraw, OwnRoutes, mix, random_link, traced, with_matrices
from specimens import ByNodes

QUICK = range(34, 60)  # every model and wrapper, and no mix that takes long
FIRST, COUNT = (int(os.environ.get(f"CHANFW_MIXES{name}", 0)) for name in ("_FROM", ""))
NUMBERS = range(FIRST, FIRST + COUNT) if COUNT else QUICK
ADMISSION = (
    r"(Keyhole|OnlyDraw|Louder|OwnRoutes)( is not Rayleigh|'s taps, each drawn alone)"
    r"|OwnRoutes.realize moves its mean"
)


@pytest.mark.parametrize("number", NUMBERS)
@pytest.mark.filterwarnings("ignore:.* is not Rayleigh")
def test_all_routes_agree(number):
    said = laws.hold(*mix(number))
    assert [text for text in said if not re.match(ADMISSION, text)] == []


TURNING = LINK.replace(doppler_hz=10, tx_doppler_hz=90, tx_motion_deg=90)


@pytest.mark.parametrize(
    ("model", "link"),
    [(cf.Rays(1), TURNING), (cf.AbdiKaveh(20, count=1), TURNING.replace(departure=None))],
    ids=["few rays", "a Doppler spectrum of the model's own"],
)
def test_mixes_that_chance_seldom_makes(model, link):
    assert laws.hold(model, link) == []


def test_a_mean_that_only_realize_moves_is_not_frozen_in_silence():
    path = cf.Cluster(departure=cf.Discrete([20]), arrival=cf.Discrete([-40]), phase_deg=30)
    link = cf.Link(cf.ULA(2), cf.ULA(3), [path], doppler_hz=50)
    with pytest.warns(cf.ChanfwWarning, match="OwnRoutes.realize moves its mean"):
        cf.Separable(OwnRoutes(cf.FixedPaths())).realize(link, rng=1)
    still = OwnRoutes(cf.Rician(cf.Kronecker(), np.full((3, 2), 0.6 - 0.3j)))
    sighted = TURNING.replace(line_of_sight=cf.LineOfSight(k_factor_db=3))
    assert laws.hold(still, TURNING, [laws.wrappers_keep_the_model]) == []
    assert laws.hold(OwnRoutes(cf.Kronecker()), sighted, [laws.wrappers_keep_the_model]) == []


class Overstated(OwnRoutes):
    def covariance(self, link, lag_s=0):
        return 2 * self.inner.covariance(link, lag_s)


class Unrealised(OwnRoutes):
    def realize(self, link, **options):
        raise NotImplementedError


def test_a_moving_mean_excuses_only_what_holds_it_still():
    path = cf.Cluster(departure=cf.Discrete([20]), arrival=cf.Discrete([-40]), phase_deg=30)
    link = cf.Link(cf.ULA(2), cf.ULA(3), [path], doppler_hz=50)
    (said,) = set(laws.hold(OwnRoutes(cf.FixedPaths()), link))
    assert "moves its mean" in said

    def warned(model, link):
        return cf.prepare(model, link).waves

    with pytest.raises(laws.ConformanceError, match="covariance"):
        laws.hold(Overstated(cf.FixedPaths()), link, [warned, laws.covariance_matches_draws])
    assert len(cf.prepare(Unrealised(cf.FixedPaths()), link).waves) == 1


def waves(spectrum):
    """Return azimuths, elevations and weights by brute force, from the density alone."""
    if isinstance(spectrum, cf.Mixture):
        parts = [waves(part) for part in spectrum.spectra]
        weights = [share * part[2] for share, part in zip(spectrum.shares, parts, strict=True)]
        return *(np.concatenate([part[i] for part in parts]) for i in (0, 1)), np.concatenate(
            weights
        )
    if isinstance(spectrum, cf.Elevated):
        (around, _, across), (up, _, along) = waves(spectrum.azimuth), waves(spectrum.elevation)
        return np.tile(around, len(up)), up.repeat(len(around)), np.outer(along, across).ravel()
    if isinstance(spectrum, cf.VonMisesFisher):
        (around, across), (up, along) = (
            panels(np.linspace(-x, x, 25), 8) for x in (np.pi, np.pi / 2)
        )
        azimuth, elevation = np.tile(around, len(up)), up.repeat(len(around))
        mean = direction(*np.radians([spectrum.mean_deg, spectrum.mean_elevation_deg]))
        weight = np.outer(along * np.cos(up), across).ravel()
        weight *= np.exp(spectrum.kappa * (mean @ direction(azimuth, elevation) - 1))
        return azimuth, elevation, weight / weight.sum()
    if isinstance(spectrum, cf.Discrete):
        azimuth, weight = np.radians(spectrum.azimuth_deg), spectrum.powers
        weight = np.ones(len(azimuth)) if weight is None else weight
    elif getattr(spectrum, "spread_deg", None) == 0:
        azimuth, weight = np.radians([spectrum.mean_deg]), np.ones(1)
    elif isinstance(spectrum, cf.Uniform):
        half = 3**0.5 * spectrum.spread_deg
        azimuth, weight = panels(np.radians(spectrum.mean_deg + np.linspace(-half, half, 21)), 8)
    else:
        centre = np.radians(getattr(spectrum, "mean_deg", 0))
        azimuth, weight = panels(centre + np.linspace(-np.pi, np.pi, 401), 8)
        density = spectrum.shape if isinstance(spectrum, ByNodes) else spectrum.pdf
        weight = weight * density((azimuth + np.pi) % (2 * np.pi) - np.pi)
    return azimuth, 0 * azimuth, weight / weight.sum()


def chosen_autocorrelation(spectrum, turns):
    extent = getattr(spectrum, "extent", 1)
    shift, weight = panels(np.linspace(-extent, extent, 41))
    weight = weight * spectrum.pdf(shift)
    return np.exp(-2j * np.pi * turns * shift) @ weight / weight.sum()


def ports(array, azimuth, elevation, where, scale):
    """Return the responses (waves, ports, polarisations), with all lengths times a scale."""
    coupling, places = getattr(array, "coupling", None), array.coordinates
    bare = array if coupling is None else array.replace(coupling=None)
    field = bare.field(np.degrees(azimuth), np.degrees(elevation), **where)
    towards = direction(azimuth, elevation).T
    path = towards @ places.T
    if distance := where.get("distance"):
        centre = places.mean(axis=0)
        ranges = np.linalg.norm(centre + distance * towards[:, None] - places, axis=2)
        path = (towards @ centre)[:, None] - ranges + distance
    field = field * np.exp(2j * np.pi * (scale - 1) * path)[..., None]
    return field if coupling is None else coupling @ field


def at_end(link, name, spectrum, lag, scale=1):
    """Return E[a a(scale)ᴴ exp(-2πj shift lag)] for both polarisations."""
    if isinstance(spectrum, cf.Mixture):
        each = zip(spectrum.shares, spectrum.spectra, strict=True)
        return sum(share * at_end(link, name, part, lag, scale) for share, part in each)
    where = {}
    if isinstance(spectrum, cf.AtDistance):
        spectrum, where = (
            spectrum.spectrum,
            {"distance": spectrum.distance, "taper": spectrum.taper},
        )
    array, prefix = (link.rx, "") if name == "arrival" else (link.tx, "tx_")
    heading = (
        np.radians(getattr(link, f"{prefix}motion{each}_deg")) for each in ("", "_elevation")
    )
    fastest = getattr(link, f"{prefix}doppler_hz")
    azimuth, elevation, weight = waves(spectrum or cf.Isotropic())
    shifts = fastest * direction(*heading) @ direction(azimuth, elevation)
    turning = np.exp(-2j * np.pi * lag * shifts)
    if chosen := getattr(link, f"{prefix}doppler_spectrum"):
        turning = chosen_autocorrelation(chosen, fastest * lag)
    if spectrum is None:
        return (
            np.stack([np.eye(len(array)), np.zeros((len(array),) * 2)]) * (weight * turning).sum()
        )
    field = ports(array, azimuth, elevation, where, 1)
    other = field if scale == 1 else ports(array, azimuth, elevation, where, scale)
    return (field.T * (weight * turning)) @ other.conj().transpose(2, 0, 1)


def by_definition(link, lag, scale=1):
    """Return the covariance of the scattered waves in each tap."""
    total, taps = sum(cluster.power for cluster in link.clusters), {}
    scattered = 1 / (1 + 10 ** (link.line_of_sight.k_factor_db / 10)) if link.line_of_sight else 1
    scattered *= 10 ** (link.gain_db / 10)
    for cluster in link.clusters:
        rx, tx = (
            at_end(link, end, getattr(cluster, end), lag, scale) for end in ("arrival", "departure")
        )
        leak = 0 if cluster.xpr_db is None else 10 ** (-cluster.xpr_db / 10)
        given = cluster.polarisation
        shares = np.array([[1, leak], [leak, 1]]) if given is None else abs(given) ** 2
        term = sum(share * np.kron(tx[q], rx[p]) for (p, q), share in np.ndenumerate(shares))
        taps[cluster.delay_s] = (
            taps.get(cluster.delay_s, 0) + scattered * cluster.power / total * term
        )
    return [taps[delay] for delay in sorted(taps)]


@pytest.mark.parametrize("number", NUMBERS if COUNT else QUICK[:15])
def test_models_and_the_links_own_figures_agree_with_quadrature(number):
    link = random_link(np.random.default_rng([1, number]), (3, 2))
    now, later = (np.array(by_definition(link, lag)) for lag in (0, 3e-3))
    tolerance = 2e-4 * abs(now).max()
    for model in (cf.Rays(3), OwnRoutes(cf.Rays(3)), cf.Separable(cf.Rays(3)), ClusterSum()):
        prepared = cf.prepare(model, link)
        found = np.array([prepared.tap_covariance(i) for i in range(len(now))])
        if isinstance(model, cf.Separable):
            assert_close(found.trace(0, 1, 2), now.trace(0, 1, 2), 6 * tolerance)
        else:
            assert_close(found, now, tolerance)
    direct = 0 if link.direct is None else vec(link.direct.matrix) * 10 ** (link.gain_db / 20)
    turn = 0 if link.direct is None else np.exp(-2j * np.pi * link.direct.doppler_hz * 3e-3)
    whole = later.sum(axis=0) + turn * np.outer(direct, np.conj(direct))
    assert_close(cf.Rays().covariance(link, 3e-3), whole, tolerance)
    assert link.reversed().reversed() == link
    back = cf.Rays().covariance(link.reversed(), 3e-3).reshape(3, 2, 3, 2).transpose(1, 0, 3, 2)
    assert_close(back.reshape(6, 6), whole, tolerance)
    for model in (cf.Kronecker(), cf.Weichselberger(), cf.Separable(cf.Rays())):
        assert_close(model.covariance(link, 3e-3).trace(), whole.trace(), 6 * tolerance)
    steady = np.sum(abs(direct) ** 2)
    powers = now.trace(0, 1, 2).real + steady * (np.arange(len(now)) == 0)
    assert_close(link.received_tap_powers, powers / 6, tolerance)
    if np.isfinite(lag := link.coherence_time_s(0.9)) and lag < 0.1:
        turn = 0 if link.direct is None else np.exp(-2j * np.pi * link.direct.doppler_hz * lag)
        left = sum(tap.trace() for tap in by_definition(link, lag)) + steady * turn
        assert abs(left) / powers.sum() == pytest.approx(0.9, abs=1e-3)


@pytest.mark.parametrize("number", NUMBERS[::5])
def test_polarisation_matrices_agree_with_quadrature_and_keep_the_laws(number):
    rng = np.random.default_rng([5, number])
    link = with_matrices(random_link(rng, (3, 2)), rng)
    expected = np.array(by_definition(link, 0))
    prepared = cf.prepare(Cabled(cf.Rays(3), 0), link)
    found = [prepared.tap_covariance(index) for index in range(len(expected))]
    assert_close(found, expected, 2e-4 * abs(expected).max())
    model = [cf.Rays(3), cf.Kronecker(), cf.FixedPaths()][number % 3]
    if isinstance(model, cf.FixedPaths):
        link = traced(link, rng).replace(
            line_of_sight=None, doppler_spectrum=None, tx_doppler_spectrum=None
        )
    assert laws.hold(model, link) == []


@pytest.mark.parametrize("number", NUMBERS[::3])
def test_a_cell_of_unlike_users_agrees_with_quadrature(number):
    rng, uplink = np.random.default_rng([2, number]), number % 2
    shared = "rx" if uplink else "tx"
    links = [random_link(rng, (3, n) if uplink else (n, 3)) for n in (1, 2, 1)]
    links = [link.replace(**{shared: cf.UCA(3, 0.4)}) for link in links]
    cell = cf.Cell(links, "uplink" if uplink else "downlink")
    entries = np.arange(12).reshape(cell.shape, order="F")
    lag, offset = 3e-3, 2e6
    expected, means = np.zeros((12, 12), complex), np.zeros((2, 12), complex)
    for link, own in zip(links, np.split(entries, [1, 3], axis=uplink), strict=True):
        turns, own = np.exp(2j * np.pi * offset * link.delays_s), vec(own)
        expected[np.ix_(own, own)] = np.tensordot(turns, by_definition(link, lag), 1)
        if link.direct:
            later = np.exp(2j * np.pi * link.direct.doppler_hz * lag) / turns[0]
            amplitude = 10 ** (link.gain_db / 20) * np.exp(1j * np.radians(link.phase_deg))
            means[:, own] = np.outer([1, later], vec(link.direct.matrix)) * amplitude
    expected += np.outer(means[0], means[1].conj())
    response = cf.Rays(3).realize(cell, size=2000, rng=1).frequency_response([0, lag], [0, offset])
    now, later = (h.swapaxes(1, 2).reshape(-1, 12) for h in (response[:, 0, 0], response[:, 1, 1]))
    products = now[:, :, None] * later[:, None].conj()
    allowed = SIGMAS * products.std(axis=0) / 2000**0.5 + 1e-3 * abs(expected).max()
    assert (abs(products.mean(axis=0) - expected) <= allowed).all()


@pytest.mark.parametrize("number", NUMBERS[::3])
def test_squint_agrees_with_quadrature(number):
    link = random_link(np.random.default_rng([4, number]), (3, 2))
    link = link.replace(line_of_sight=None, carrier_hz=1e8, beam_squint=True)
    lag, offset = 3e-3, 0.23e8
    turns = np.exp(2j * np.pi * offset * link.delays_s)
    expected = np.tensordot(turns, by_definition(link, lag, 1.23), 1)
    response = cf.Rays(3).realize(link, size=3000, rng=1).frequency_response([0, lag], [0, offset])
    products = vec(response[:, 0, 0])[:, :, None] * vec(response[:, 1, 1])[:, None].conj()
    assert_mean(products, expected, 1e-3 * abs(expected).max() + 1e-12)


def test_the_mixes_reach_every_model_and_wrapper():
    models = [mix(number)[0] for number in QUICK]
    text = " ".join(f"{type(model).__mro__} {model!r}" for model in models)
    names = {entry.makes.__name__ for entry in MODELS} | {OnlyDraw.__name__, "OwnRoutes", "Louder"}
    assert {name for name in names if name not in text} == set()
