import attrs
import numpy as np
import pytest

import chanfw as cf
from chanfw.testing import ConformanceError, check, kit, laws, parametrize_with_checks, run_checks
from chanfw.testing.examples import example_of

from answers import LINK
from specimens import SHAPES, Corner, Phases, Power, Shape

BUILT_IN = [
    example_of(entry) for entry in cf.Registry(plugins=False).entries() if not entry.reads_file
]


MODELS = [each for each in BUILT_IN if each.kind == "generator"]
OTHERS = [each for each in BUILT_IN if each.kind != "generator"]


@parametrize_with_checks(
    [*OTHERS, *map(Shape, SHAPES), Corner(), Phases(), Power(), cf.Laplacian(30, 0)]
)
@pytest.mark.long
def test_built_ins_and_minimal_components_conform(component, check):
    check(component)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
def test_built_in_models_conform(model):
    """tests/laws holds them to the laws, on far more links."""
    held = {law.__name__.replace("_", "-") for law in laws.LAWS}
    for part, name, function in kit.named_checks(model, None):
        if name not in held:
            function(part)


class Negative(cf.AngularSpectrum):
    def pdf(self, azimuth):
        return 0.9 + np.cos(azimuth)


class Cardioid(cf.AngularSpectrum):
    def pdf(self, azimuth):
        return 1 + np.sin(azimuth)


class MirroredSamples(Cardioid):
    def draw(self, size, rng):
        return -np.radians(Cardioid().sample_deg(size, rng=rng))


class ConjugateFourier(Cardioid):
    def fourier(self, order):
        return Cardioid().coefficients(order).conj()


class Flat(cf.ArrayGeometry):
    positions = np.zeros((4, 2))


class NormalisedPattern(cf.ElementPattern):
    def amplitude(self, azimuth, elevation):
        return (2 + np.cos(azimuth)) / (2 + np.cos(azimuth)).max()


class WrongQuantile(cf.FlatDoppler):
    def quantile(self, probability):
        return -np.cos(np.pi * probability)


class Good(cf.ChannelGenerator):
    def draw(self, link, size, rng):
        return self.spoil(cf.Kronecker().sample(link, size, rng=self.source(rng)))

    def spoil(self, channels):
        return channels

    def source(self, rng):
        return rng


class Transposed(Good):
    def spoil(self, channels):
        return channels.swapaxes(1, 2)


class TwiceThePower(Good):
    def spoil(self, channels):
        return channels * 2**0.5


class Conjugated(Good):
    def spoil(self, channels):
        return channels.conj()


class Unseeded(Good):
    def source(self, rng):
        return None


class OwnSeed(Good):
    def source(self, rng):
        return 7


class ConjugateCovariance(Good):
    def covariance(self, link, lag_s=0):
        return cf.Kronecker().covariance(link).conj()


class OtherRealisation(Good):
    def realize(self, link, **options):
        return cf.Kronecker().realize(link.replace(arrival=None), **options)


class Timeless(Good):
    def covariance(self, link, lag_s=0):
        return cf.Kronecker().covariance(link)


class _TwoFaced(cf.PreparedGaussian):
    def draw(self, size, rng, dtype):
        return super().draw(size, rng, dtype)[::-1] * 1.01


class _Rigid(cf.PreparedGaussian):
    def realize(self, size, rng, dtype):
        return cf.prepare(cf.Kronecker(), self.link).realize(size, rng, dtype)

    def doppler(self, index):
        return cf.prepare(cf.Kronecker(), self.link.replace(doppler_hz=0)).doppler(index)


class _Rough(cf.PreparedGaussian):
    def fill(self, channels, rng):
        rng.random(channels.itemsize)
        super().fill(channels, rng)


@attrs.frozen
class Prepares(cf.PreparedGenerator):
    faulty: type

    def on_link(self, link):
        if link.line_of_sight:
            raise cf.UnsupportedLinkError("No line of sight.")
        terms = [[m.scaled(t.power) for m in cf.Kronecker().modes(link.flat(t))] for t in link.taps]
        return self.faulty(link, terms)


class Copies(Good):
    def draw_links(self, links, size, rng):
        return np.stack([self.draw(links[0], size, rng)] * len(links))


class _HalfSquinted(cf.PreparedGaussian):
    def realize(self, size, rng, dtype):
        return cf.prepare(cf.Kronecker(), self.link).realize(size, rng, dtype)


class ClaimsSquint(Prepares):
    handles = ("beam_squint",)


class Tilted(cf.VonMisesFisher):
    def spatial_correlation(self, separations):
        return super().spatial_correlation(separations[::-1])

    def directions(self, first, second):
        azimuth, elevation = super().directions(first, second)
        return azimuth, -elevation


class Hollow(cf.SphericalSpectrum):
    def pdf(self, azimuth, elevation):
        return np.sin(elevation) + 0.5


class _Stuck(cf.PreparedGaussian):
    def realize(self, size, rng, dtype):
        return super().realize(size, np.random.default_rng(size), dtype)


@attrs.frozen
class Idle(Good):
    strength: float = 0.5


class OneNumber(cf.Metric):
    def per_trial(self, channels):
        return abs(channels).mean()


class NormalisedByChunk(cf.Metric):
    def per_trial(self, channels):
        return abs(channels[:, 0, 0]) / abs(channels).mean()


class WrongExact(Power):
    def exact(self, link, model):
        return cf.Estimate(1.1)


class HoldsFunction(cf.Metric):
    def __init__(self):
        self.function = lambda channels: abs(channels).mean(axis=(1, 2))

    def per_trial(self, channels):
        return self.function(channels)


class ConjugateMoments(cf.GaussianGenerator):
    def modes(self, link):
        return cf.Kronecker().modes(link)

    def moments_links(self, links):
        means, covariances = cf.Kronecker().moments_links(links)
        return means, covariances.conj()


class Absolute(cf.Propagation):
    def propagate(self, layout, rng):
        apart = layout.stations.positions_m[:, None] - layout.users.positions_m
        return cf.LinkParameters(-20 * np.log10(np.linalg.norm(apart, axis=2)))


class OnTheMap(cf.Propagation):
    def propagate(self, layout, rng):
        return cf.LinkParameters(-20 * np.log10(layout.horizontal_m + 1e-20))


class ByNumber(cf.Propagation):
    spatially_consistent = True

    def propagate(self, layout, rng):
        return cf.LinkParameters(rng.normal(-80, 5, layout.distance_m.shape))


FAULTS = [
    (ByNumber(), "consistent-if-it-says-so", "For a user alone"),
    (Absolute(), "follows-the-nearest-copy", r"is -7\d.*, but without it is -3\d"),
    (OnTheMap(), "links-are-sound", "gain_db of station 0 and user 0 is 400"),
    (ConjugateMoments(), "networks-match-links", "but the link alone has"),
    (Negative(), "density-not-negative", "-0.1 at -180°"),
    (MirroredSamples(), "samples-match-density", r"-0\.\d+j, but the density gives .*\+0.5j"),
    (ConjugateFourier(), "formulas-match-density", r"-0.5j, but .*\+0.5j"),
    (Flat(), "shapes", r"\(4, 2\).*\(n, 3\)"),
    (NormalisedPattern(), "directions-independent", "alone gives 1"),
    (WrongQuantile(), "formulas-match-density", r"is 0\.\d+, but should be 0\.\d+"),
    (Transposed(), "shapes", r"\(1, 2, 3\).*\(1, 3, 2\)"),
    (TwiceThePower(), "unit-power", r"is (2\.0|1\.9)\d*, but should be 1"),
    (Conjugated(), "phase-convention", r"-0\.\d+j, but the link gives .*\+0\.\d+j"),
    (ConjugateCovariance(), "covariance-matches-draws", r"j, but the draws have .*j"),
    (OtherRealisation(), "realisation-matches-draws", r"j, but the draws have .*j"),
    (Timeless(), "time-and-delay-match-covariance", "but the realisations have"),
    (Prepares(_TwoFaced), "scenario-matches-draws", "but its matrices give"),
    (Prepares(_Rough), "backends-agree", "but double gives"),
    (Prepares(_Rigid), "wrappers-keep-the-model", "but the model has"),
    (Copies(), "lists-match-links", "but other draws give"),
    (Prepares(_Stuck), "cells-match-links", "but its realisations have"),
    (ClaimsSquint(_HalfSquinted), "squint-is-modelled-or-refused", "only a scenario answers"),
    (Tilted(10, 30, 5), "formulas-match-density", "but integrating the density gives"),
    (Tilted(10, 30, 5), "samples-match-density", "but the density gives"),
    (Hollow(), "density-not-negative", "-0.5 at azimuth .* elevation -90°"),
    (Unseeded(), "repeatable", "but the first run's was"),
    (OwnSeed(), "draws-vary", "rng=1 and rng=2"),
    (Idle(), "parameters-matter", "strength=0.5 and strength=0.315"),
    (HoldsFunction(), "pickles", "cannot be pickled"),
    (OneNumber(), "shapes", r"shape \(\).*shape \(1,\)"),
    (NormalisedByChunk(), "trials-independent", "alone gives"),
    (WrongExact(), "routes-agree", r"is 1.1, but 50,000 trials give (1\.00|0\.99)"),
]


@pytest.mark.parametrize(
    ("specimen", "name", "numbers"), FAULTS, ids=[type(f[0]).__name__ for f in FAULTS]
)
def test_each_fault_trips_its_check_with_both_numbers(specimen, name, numbers):
    (function,) = (
        function for _, label, function in kit.named_checks(specimen, None) if label == name
    )
    with pytest.raises(ConformanceError, match=numbers):
        function(specimen)


def test_every_check_has_a_specimen():
    names = {name for component in BUILT_IN for _, name, _ in kit.named_checks(component, None)}
    assert names == {name for _, name, _ in FAULTS} | {"link-parts-matter"}


def test_ignoring_a_part_of_the_link_warns():
    class Deaf(Good):
        def draw(self, link, size, rng):
            return super().draw(link.replace(departure=None), size, rng)

    with pytest.warns(cf.ChanfwWarning, match="Deaf ignores the link's departure"):
        run_checks(Deaf(), link=LINK)

    class Farsighted(Good):
        handles = ("distance",)

        def draw(self, link, size, rng):
            plain = getattr(link.arrival, "spectrum", link.arrival)
            return super().draw(link.replace(arrival=plain), size, rng)

    (check,) = (f for _, n, f in kit.named_checks(Farsighted(), LINK) if n == "link-parts-matter")
    with pytest.warns(cf.ChanfwWarning, match="Farsighted ignores the link's distance"):
        check(Farsighted())


def test_as_a_function():
    check(Good(), link=LINK)
    with pytest.raises(ConformanceError, match="TwiceThePower does not conform:\n  unit-power"):
        check(TwiceThePower(), link=LINK)


def test_nodes_that_collapse_to_one_direction_are_compared_with_the_density():
    class Collapsed(cf.AngularSpectrum):
        def pdf(self, azimuth):
            return 1 + np.cos(azimuth)

        def nodes(self, bandwidth):
            return np.zeros(1), None, np.ones(1)

    assert "pdf gives" in run_checks(Collapsed())["formulas-match-density"]
