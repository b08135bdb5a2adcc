"""Seeded mixes of every registered model, wrapper and subclass with every part of a link.

A new model joins by being registered. A new part of a link joins in `random_link`.
"""

import functools

import attrs
import numpy as np

import chanfw as cf
from chanfw.testing.examples import example_of
from chanfw_example import Cabled
from chanfw_standards import Nakagami, PerTap

from specimens import ByNodes, Corner, Shape

MODELS = [
    entry
    for entry in cf.default_registry().entries()
    if entry.kind == "generator" and not entry.reads_file and entry.target is not cf.UnitPower
]


@attrs.frozen
class OnlyDraw(cf.ChannelGenerator):
    """Hides all but `draw`."""

    handles = ("distance",)

    inner: cf.ChannelGenerator

    def draw(self, link, size, rng):
        return self.inner.draw(link, size, rng)


@attrs.frozen
class OwnRoutes(OnlyDraw):
    """A plugin that supplies the two optional members of a generator."""

    handles = ("distance", "tx_doppler_spectrum")

    def covariance(self, link, lag_s=0):
        return self.inner.covariance(link, lag_s)

    def realize(self, link, **options):
        return self.inner.realize(link, **options)


@functools.cache
def louder(family):
    class Louder(family):
        def draw(self, link, size, rng):
            return 1.5j * super().draw(link, size, rng)

    return Louder


def pick(rng, *options):
    return options[rng.integers(len(options))]


def random_spectrum(rng):
    mean, spread = rng.uniform(-70, 70), rng.uniform(3, 40)
    return pick(
        rng,
        cf.Laplacian(mean, spread),
        cf.Gaussian(mean, spread),
        cf.Uniform(mean, spread),
        cf.VonMises(mean, 100 / spread),
        cf.Isotropic(),
        cf.Laplacian(mean, 0),
        cf.Discrete([mean, mean + spread, -20], [1, 2, 0.5]),
        cf.Mixture([cf.Uniform(mean, 5), cf.Discrete([10])], [2, 1]),
        cf.Uniform(mean, spread).with_elevation(cf.Uniform(10, 8)),
        Shape(),
        ByNodes(mean, 100 / spread),
        cf.VonMisesFisher(mean, spread, 300 / spread),
    )


def placed(spectrum, rng):
    near = spectrum.at_distance(rng.uniform(3, 12), taper=bool(rng.random() < 0.5))
    mixed = cf.Mixture([near, cf.Uniform(-30, 4).at_distance(5), cf.Discrete([15])], [3, 2, 1])
    return pick(rng, *[spectrum] * 6, near, mixed)


def random_array(rng, size, plain):
    options = {}
    if not plain:
        options = pick(
            rng,
            {"pattern": cf.CosinePattern(2), "rotation_deg": rng.uniform(-20, 20)},
            {"slant_deg": rng.uniform(-60, 60, size), "tilt_deg": 10},
            {"coupling": np.eye(size) + 0.3j * np.eye(size, k=1)},
        )
    if size == 3 and plain and rng.random() < 0.2:
        return Corner()
    return pick(rng, cf.ULA, cf.UCA)(size, rng.uniform(0.2, 1.5), **options)


def random_link(rng, shape):
    named = {end: rng.random() < 0.65 for end in ("arrival", "departure")}
    clusters = [
        cf.Cluster(
            **{end: placed(random_spectrum(rng), rng) for end in named if named[end]},
            power=rng.uniform(0.2, 1),
            delay_s=pick(rng, 0, 40e-9, 170e-9) if index else pick(rng, 0, 0, 0, 10e-9),
            xpr_db=(xpr_db := pick(rng, None, 6)),
            **({"xpr_spread_db": 3, "ray_share": 0.5} if xpr_db and index else {}),
        )
        for index in range(pick(rng, 1, 1, 2, 3))
    ]
    rx, tx = (
        random_array(rng, size, plain=not named[end] or rng.random() < 0.6)
        for size, end in zip(shape, named, strict=True)
    )
    sight = cf.LineOfSight(*rng.uniform([-3, -50, -50, -10, -10], [8, 50, 50, 10, 10]))
    sight = pick(rng, sight, sight.replace(distance=9, taper=True))
    return cf.Link(
        tx,
        rx,
        clusters,
        line_of_sight=pick(rng, None, None, sight),
        doppler_hz=pick(rng, 0, 70),
        motion_deg=rng.uniform(-180, 180),
        motion_elevation_deg=pick(rng, 0, 25),
        tx_doppler_hz=pick(rng, 0, 0, 45),
        tx_motion_deg=rng.uniform(-180, 180),
        doppler_spectrum=pick(rng, None, None, None, cf.FlatDoppler(), cf.GaussianDoppler()),
        tx_doppler_spectrum=pick(rng, None, None, None, cf.FlatDoppler()),
        gain_db=(gain_db := pick(rng, 0, -9, 4)),
        phase_deg=35 * gain_db,
    )


def traced(link, rng):
    """Return it with one direction at each end, and a phase, for each cluster."""
    clusters = [
        cluster.replace(
            departure=cf.Discrete([rng.uniform(-70, 70)]).at_distance(9 if link.near else np.inf),
            arrival=cf.Discrete([rng.uniform(-70, 70)], None, [rng.uniform(-20, 20)]),
            phase_deg=rng.uniform(-180, 180),
        )
        for cluster in link.clusters
    ]
    return link.replace(clusters=clusters)


def with_matrices(link, rng):
    """Return it with a polarisation matrix for each cluster."""
    matrices = cf.complex_normal((len(link.clusters), 2, 2), rng=rng)
    each = zip(link.clusters, matrices, strict=True)
    return link.replace(
        clusters=[c.replace(xpr_db=None, xpr_spread_db=None, polarisation=m) for c, m in each]
    )


def varied(model, rng):
    if isinstance(model, Nakagami):
        return Nakagami(pick(rng, 0.6, 4), pick(rng, cf.Kronecker(), cf.Separable(cf.Rays())))
    if isinstance(model, PerTap):
        return PerTap([cf.Weichselberger(), cf.Kronecker()])
    if isinstance(model, cf.Rays):
        return cf.Rays(pick(rng, 1, 2, 5, 20), regular=bool(rng.random() < 0.4))
    if isinstance(model, cf.SalehValenzuela):  # fewer rays and taps
        return model.replace(cluster_interval_s=200e-9, ray_interval_s=60e-9, resolution_s=80e-9)
    if isinstance(model, cf.Exponential):
        return cf.Exponential(rx=0.5 + 0.4j, tx=-0.6)
    if isinstance(model, cf.AbdiKaveh):
        return model.replace(count=pick(rng, 1, 100))
    return model


def wrapped(model, rng, shape):
    mean = np.exp(1j * rng.uniform(0, 6, shape)) * 0.6
    wrappers = (
        lambda: cf.Separable(model),
        lambda: cf.Rician(model, mean),
        lambda: Cabled(model, 35),
        lambda: OnlyDraw(model),
        lambda: OwnRoutes(model),
        lambda: louder(type(model))(**model.parameters()),
    )
    # Behind `draw` alone, each tap is drawn on a flat link, which PerTap refuses.
    return pick(rng, *wrappers[: 3 if "PerTap" in repr(model) else None])()


def mix(number):
    """Return a model and a link that it takes. Every registered model has its turn."""
    rng = np.random.default_rng(number)
    base = varied(example_of(MODELS[number % len(MODELS)]), rng)
    wraps = pick(rng, 0, 1, 1, 2)
    for _ in range(5000):
        shape = pick(rng, (3, 2), (3, 2), (1, 1), (2, 4), (1, 3), (2, 2))
        model, link = base, random_link(rng, shape)
        if isinstance(base, cf.FixedPaths):
            link = traced(link, rng)
        for _ in range(wraps):
            model = wrapped(model, rng, shape)
        model = cf.UnitPower(model) if number % 11 == 5 else model
        try:
            for each in (base, model):
                each.draw(link, 1, rng)
        except cf.ChanfwError as error:
            assert not isinstance(error, cf.ContractError)
        else:
            return model, link
    raise AssertionError(f"{base} takes none of the links")
