"""What is derived from a value follows the value, however that is changed."""

import dataclasses
import functools
import gc
import weakref

import attrs
import numpy as np
import pytest

import chanfw as cf
from chanfw.base.digests import Digester

from answers import assert_close

LINK = cf.Link(cf.ULA(1), cf.ULA(2))


class Plain(cf.GaussianGenerator):
    def __init__(self, power):
        self.power = power

    def modes(self, link):
        return [cf.Modes.separable(np.sum(self.power) * np.eye(2), np.eye(1))]


@attrs.define
class Slotted(cf.GaussianGenerator):
    power: object
    modes = Plain.modes


@attrs.frozen
class Frozen(cf.GaussianGenerator):
    power: object
    modes = Plain.modes


@dataclasses.dataclass(frozen=True)
class FrozenData(cf.GaussianGenerator):
    power: object
    modes = Plain.modes


def rician(model):
    return cf.Rician(model, np.zeros((2, 1)))


@pytest.mark.parametrize("wrap", [lambda model: model, cf.Separable, rician])
@pytest.mark.parametrize("kind", [Plain, Slotted, Frozen, FrozenData])
@pytest.mark.parametrize("held", [list, np.array])
def test_a_changed_model_is_followed(wrap, kind, held):
    model = wrap(inner := kind(held([1.0])))
    model.covariance(LINK), model.covariance(cf.Cell([LINK]))
    inner.power[0] = 4.0
    assert_close([model.covariance(LINK), model.covariance(cf.Cell([LINK]))], [4 * np.eye(2)] * 2)
    if kind in (Plain, Slotted):
        inner.power = 9.0
        assert_close(model.covariance([LINK]), [9 * np.eye(2)])


def test_a_changed_array_spectrum_or_pattern_is_followed():
    class Line(cf.ArrayGeometry):
        spacing = 0.5
        positions = property(lambda self: np.outer([0, 1], [0, self.spacing, 0]))

        def pattern(self, azimuth, elevation):
            return gain + 0 * azimuth

    class Wave(cf.AngularSpectrum):
        sine = 0.2

        def nodes(self, bandwidth):
            return np.arcsin([self.sine]), None, np.ones(1)

    link, gain = cf.Link(cf.ULA(1), line := Line(), arrival=(wave := Wave())), 1
    before = cf.Rays().realize([link, link], rng=1)
    taps = before.at([0])
    assert_close(cf.Kronecker().covariance(link)[1, 0], np.exp(0.2j * np.pi))
    line.spacing, wave.sine, gain = 1, 0.35, 2
    assert_close(cf.Kronecker().covariance(link)[1, 0], 4 * np.exp(0.7j * np.pi))
    assert_close(link.received_tap_powers, [4])
    assert_close(before.at([0]), taps, 0)


def test_changes_keep_no_array_of_the_callers():
    left, mean, rng = np.eye(2, dtype=complex), np.ones((2, 1)), np.random.default_rng(0)
    link = cf.link_from_paths(cf.ULA(1), cf.ULA(2), [1], arrival_deg=0)
    prepared = cf.prepare(cf.FixedPaths(), link).transformed(left).plus(cf.Wave(mean))
    fading = cf.FixedPaths().realize([link]).transformed(left).plus(cf.Wave(mean))
    left *= 3
    mean *= 5
    for found in (
        prepared.realize(1, rng, "D").at([0]),
        prepared.draw(1, rng, "D"),
        fading.at([0]),
    ):
        assert_close(found.ravel(), [2, 2])


def test_what_is_derived_lasts_as_long_as_its_value():
    links = [LINK.replace(gain_db=-number / 10) for number in range(600)]
    taps = [link.taps for link in links]
    assert all(link.taps is own for link, own in zip(links, taps, strict=True))
    gone = weakref.ref(taps[0][0])
    del links, taps
    gc.collect()
    assert gone() is None


def test_a_result_that_holds_its_value_does_not_keep_it_for_ever():
    @attrs.frozen
    class Selfish(cf.Isotropic):
        @cf.fields.derived
        def holder(self):
            return [self]

    gone = weakref.ref(Selfish().holder[0])
    assert all(Selfish().holder for _ in range(300))
    assert gone() is None


def test_a_partial_that_binds_is_known_by_its_arguments():
    class Binding(functools.partial):  # as all are from Python 3.14
        def __get__(self, instance, owner=None):
            return self

    for kind in (Binding, functools.partialmethod):
        first, again, other = (Digester()(kind(round, ndigits=count)) for count in (1, 1, 2))
        assert first == again != other
