"""How the rest of chanfw reads a spectrum, whichever members it has: integrals and samples."""

import functools
import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from chanfw import fields
from chanfw.base import Array, ChanfwError, Component, ContractError, Memo, lazy, returned, supplies
from chanfw.numerics.phasors import harmonic_sums
from chanfw.numerics.quadrature import wrap
from chanfw.numerics.ranges import Range
from chanfw.spectra.density import Density

Directions = tuple[Array, Array | None]  # azimuth, and elevation unless all are on the horizon

NO_EDGES = np.empty(0)


class Nodes(NamedTuple):
    """Directions in radians, and weights that stand for a spectrum in integrals."""

    azimuth: Array
    elevation: Array | None
    weight: Array


class Lobe(NamedTuple):
    """A share of the power whose azimuth and elevation are independent."""

    power: float
    azimuth: "Angles"
    elevation: "Angles | None"


class Shell(NamedTuple):
    """A share of the power whose sources lie at one range, or with `None` are plane waves."""

    power: float
    angles: "Angles"
    range: Range | None


def has_formula(spectrum: object, member: str) -> bool:
    """Tell whether a spectrum has an optional member that belongs with its `pdf` or `nodes`."""
    return supplies(spectrum, member, "pdf", "nodes")


class Angles:
    """A checked view of one spectrum."""

    coarsest = 256  # the least bandwidth of nodes that directions are picked from

    def __init__(self, spectrum: Any) -> None:
        self.spectrum = spectrum
        self._plane_wave = getattr(spectrum, "is_plane_wave", False) is True
        self.by_nodes = self._plane_wave or supplies(spectrum, "nodes", "pdf")
        self._ladders: dict[int, tuple[Array, Array | None, Array | None]] = {}

    @lazy
    def density(self) -> Density:
        """The density of azimuth."""
        own = has_formula(self.spectrum, "breakpoints")
        hints = self.spectrum.breakpoints() if own else NO_EDGES
        return Density(self.spectrum, self.spectrum.pdf, np.ravel(np.asarray(hints, float)))

    @lazy
    def planar(self) -> bool:
        """Whether all power is on the horizon."""
        return not self.by_nodes or self.rule(8).elevation is None

    @lazy
    def discrete(self) -> bool:
        """Whether it is a set of plane waves."""
        return self.by_nodes and np.array_equal(self.rule(8).azimuth, self.rule(256).azimuth)

    def lobes(self) -> list[Lobe]:
        """Return the parts that are no mixtures."""
        return [Lobe(1.0, self, None)]

    @lazy
    def near(self) -> bool:
        """Whether any source lies at a distance. `shells` then says which."""
        if _holds_near(self.spectrum):
            raise ChanfwError(
                f"{type(self.spectrum).__name__} holds a spectrum at a distance, which it would "
                "lose. Give it the plain one, and call at_distance on the result."
            )
        return False

    def shells(self) -> list[Shell]:
        """Return the parts that lie at one range each."""
        return [Shell(1.0, self, None)]

    def transform(self, separations: Array) -> Array | None:
        """Return E[exp(2πj d·u)] for separations (3, k), if it has a closed form."""
        return None

    def rule(self, bandwidth: float, edges: Array = NO_EDGES, heights: Array = NO_EDGES) -> Nodes:
        """Return nodes for an integrand with kinks at the azimuths `edges` and at `heights`."""
        if self._plane_wave:
            return Nodes(np.radians([self.spectrum.circular_mean_deg]), None, np.ones(1))
        if not self.by_nodes:
            azimuth, weight = self.density.rule(bandwidth, edges)
            return Nodes(azimuth, None, weight)
        spectrum = self.spectrum
        azimuth, elevation, weight = spectrum.nodes(bandwidth)
        shape = (np.size(azimuth),)
        azimuth, weight = (
            returned(spectrum, "nodes", v, shape, real=True) for v in (azimuth, weight)
        )
        if weight.sum() <= 0 or weight.min() < 0:
            raise ContractError(
                f"{type(spectrum).__name__}.nodes gives negative or no power. Return weights of at "
                "least 0, not all 0."
            )
        if elevation is not None:
            elevation = returned(spectrum, "nodes", elevation, shape, real=True)
        level = elevation is None or not elevation.any()
        return Nodes(azimuth, None if level else elevation, weight / weight.sum())

    def _azimuth_rule(self, bandwidth: float, edges: Array = NO_EDGES) -> tuple[Array, Array]:
        rules = [(lobe.power, lobe.azimuth.rule(bandwidth, edges)) for lobe in self.lobes()]
        return (
            np.concatenate([rule.azimuth for _, rule in rules]),
            np.concatenate([power * rule.weight for power, rule in rules]),
        )

    def fourier(self, order: int) -> Array:
        """Return the Fourier coefficients of azimuth, by integrating."""
        azimuth, weight = self._azimuth_rule(order)
        return harmonic_sums(azimuth / (2 * np.pi), weight, order + 1)

    def offsets(self, bandwidth: float) -> tuple[Array, Array]:
        """Return nodes of the offset from the mean azimuth, and their weights."""
        mean = math.radians(self.spectrum.circular_mean_deg)
        azimuth, weight = self._azimuth_rule(bandwidth, np.array([mean + np.pi]))
        return wrap(azimuth - mean), weight

    def place(self, uniform: Array, rng: np.random.Generator, bandwidth: float = 0) -> Directions:
        """Map uniform numbers to directions, so that even numbers give even directions.

        Nodes are picked from a rule that is fine enough for `bandwidth`.
        """
        if has_formula(self.spectrum, "quantile") and self.planar:
            azimuth = self.spectrum.quantile(uniform.ravel())
            checked = returned(self.spectrum, "quantile", azimuth, (uniform.size,), real=True)
            return checked.reshape(uniform.shape), None
        if not self.by_nodes:
            return self.density.quantile(uniform), None
        azimuth, elevation, steps = self._ladder(bandwidth)
        if steps is None:
            index = np.minimum((uniform * len(azimuth)).astype(int), len(azimuth) - 1)
        else:
            index = np.searchsorted(steps, uniform, "right")
        return azimuth[index], None if elevation is None else elevation[index]

    def _ladder(self, bandwidth: float) -> tuple[Array, Array | None, Array | None]:
        """Return the nodes to sample from, and their cumulative weights unless all are equal."""
        level = 2 ** math.ceil(math.log2(max(bandwidth, self.coarsest)))
        if level not in self._ladders:
            azimuth, elevation, weight = self.rule(level)
            steps = np.cumsum(weight)[:-1] if np.ptp(weight) else None
            self._ladders[level] = azimuth, elevation, steps
        return self._ladders[level]

    def scatter(
        self, shape: tuple[int, ...], rng: np.random.Generator, bandwidth: float = 0
    ) -> Directions:
        """Draw independent directions."""
        if has_formula(self.spectrum, "draw") and self.planar:
            size = math.prod(shape)
            drawn = returned(
                self.spectrum, "draw", self.spectrum.draw(size, rng), (size,), real=True
            )
            return drawn.reshape(shape), None
        return self.place(rng.random(shape), rng, bandwidth)


def _holds_near(owner: object) -> bool:
    """Tell whether a spectrum's attributes, or lists among them, hold one at a distance."""
    names = [*vars(owner), *getattr(owner, "__slots__", ())] if owner is not None else []
    held = (getattr(owner, name, None) for name in names)
    items = (item for each in held for item in (each if isinstance(each, list | tuple) else [each]))
    return any(
        isinstance(item, Component)
        and item.kind == "spectrum"
        and item is not owner
        and angles_of(item).near
        for item in items
    )


@functools.singledispatch
def view(spectrum: object) -> Angles:
    """Make a spectrum's view. Spectra that are made of others register their own."""
    return Angles(spectrum)


angles_of = Memo(view, 256)


def all_planar(spectra: Sequence[object]) -> bool:
    """Tell whether spectra lie on the horizon, with no view for those whose class says so."""
    simple = {
        cls
        for cls, one in {type(each): each for each in spectra}.items()
        if view.dispatch(cls) is view.dispatch(object) and not supplies(one, "nodes", "pdf")
    }
    return all(type(each) in simple or angles_of(each).planar for each in spectra)


@functools.lru_cache(maxsize=256)
def _may_be_near(cls: type) -> bool:
    """Tell whether a class is a plugin's, or one of the built-in spectra that hold distances."""
    own = cls.__module__.startswith("chanfw.")
    return cls is not type(None) and (not own or "_holds_distances" in vars(cls))


def is_near(spectrum: object) -> bool:
    """Tell whether any source of a spectrum, which may be `None`, lies at a distance."""
    kind: type = type(spectrum)
    return _may_be_near(kind) and angles_of(spectrum).near


def near_ones(spectra: Sequence[Any]) -> list[Any]:
    """Return those of many spectra that are near. Their classes rule out most at once."""
    unsure = any(map(_may_be_near, set(map(type, spectra))))
    return list(filter(is_near, spectra)) if unsure else []


def all_simple(spectra: Sequence[object]) -> bool:
    """Tell whether spectra are plane waves on the horizon."""
    return all_planar(spectra) and not near_ones(spectra)


def coefficients_of(spectrum: Any, order: int) -> Array:
    """Return a spectrum's Fourier coefficients: by its own formula, checked, or by integrating."""
    if not has_formula(spectrum, "fourier"):
        return angles_of(spectrum).fourier(order)
    values = returned(spectrum, "fourier", spectrum.fourier(order), (order + 1,))
    if abs(values[0] - 1) > 1e-9:
        raise ContractError(
            f"{type(spectrum).__name__}.fourier gives {values[0]} for m = 0. Normalise it to 1."
        )
    return values


def same_carriers(stated: Mapping[str, float], spectra: Iterable[Any], *parts: object) -> None:
    """Warn unless the `stated` carriers, those of near spectra and those of other parts agree."""
    ranges = [shell.range for each in spectra for shell in angles_of(each).shells() if shell.range]
    own = (("A distance's carrier_hz", each.carrier_hz) for each in ranges if each.carrier_hz)
    if first := next(itertools.chain(stated.items(), own), None):
        fields.same_carrier(*first, *parts, *ranges)
