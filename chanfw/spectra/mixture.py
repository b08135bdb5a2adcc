"""Sums of spectra."""

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np

from chanfw import fields
from chanfw.errors import ChanfwError
from chanfw.spectra.base import AngularSpectrum, Directions, Lobe, Nodes, relative
from chanfw.values import Array, array_like

_NO_EDGES = np.empty(0)


def _powers(name: str, value: Any) -> Any:
    if isinstance(value, str):
        return fields.choice("width").on(name, value)
    return fields.array(1, low=0).on(name, value)


@attrs.frozen
class Mixture(AngularSpectrum):
    """Several spectra with relative powers: equal, given, or "width" (Zhao's thesis 3.3).

    With `powers="width"` each has power in proportion to its RMS spread, so that uniform
    clusters have one common density.

    >>> import chanfw as cf
    >>> Mixture([cf.Uniform(0, 6), cf.Uniform(40, 2)], "width").shares.round(2)
    array([0.75, 0.25])
    """

    spectra: Sequence[AngularSpectrum] = attrs.field(
        validator=fields.sequence(fields.instance(AngularSpectrum))
    )
    powers: Array | str | None = attrs.field(
        default=None,
        converter=array_like,
        validator=fields.Check(_powers, optional=True),
        eq=fields.array_key,
    )

    def __attrs_post_init__(self) -> None:
        self._parts()

    @property
    def shares(self) -> Array:
        """The fraction of the power in each spectrum."""
        if not isinstance(self.powers, str):
            return relative("Mixture.powers", self.powers, len(self.spectra))
        widths = np.array([spectrum.rms_spread_deg for spectrum in self.spectra])
        if not widths.any():
            raise ChanfwError('Mixture.powers is "width", but no spectrum has any. Give numbers.')
        return np.asarray(widths / widths.sum())

    def _parts(self) -> list[tuple[float, AngularSpectrum]]:
        return [(float(s), part) for s, part in zip(self.shares, self.spectra, strict=True) if s]

    def pdf(self, azimuth: Array) -> Array:
        """Return the density of azimuth, if every part has one."""
        degrees = np.degrees(azimuth)
        return np.asarray(sum(share * part.density(degrees) for share, part in self._parts()))

    def breakpoints(self) -> Array:
        """Return those of all parts."""
        return np.concatenate([np.ravel(part.breakpoints()) for _, part in self._parts()])

    def fourier(self, order: int) -> Array:
        """Return the weighted sum of the parts' coefficients."""
        return np.asarray(sum(share * part.coefficients(order) for share, part in self._parts()))

    def _lobes(self) -> list[Lobe]:
        return [
            lobe._replace(power=share * lobe.power)
            for share, part in self._parts()
            for lobe in part._lobes()
        ]

    @property
    def _planar(self) -> bool:
        return all(part._planar for _, part in self._parts())

    def _rule(self, bandwidth: float, edges: Array = _NO_EDGES) -> Nodes:
        rules = [(share, part._rule(bandwidth, edges)) for share, part in self._parts()]
        heights = [0 * r.azimuth if r.elevation is None else r.elevation for _, r in rules]
        return Nodes(
            np.concatenate([rule.azimuth for _, rule in rules]),
            None if self._planar else np.concatenate(heights),
            np.concatenate([share * rule.weight for share, rule in rules]),
        )

    def _place(self, uniform: Array, rng: np.random.Generator, even: bool = True) -> Directions:
        azimuth, elevation = np.empty(uniform.shape), np.zeros(uniform.shape)
        parts = self._parts()
        starts = np.cumsum([0.0, *(share for share, _ in parts)])
        owner = np.searchsorted(starts[1:-1], uniform, "right")
        for index, (share, part) in enumerate(parts):
            own = owner == index
            within = np.minimum((uniform[own] - starts[index]) / share, 1 - 2**-53)
            azimuth[own], up = (
                part._place(within, rng) if even else part._scatter(within.shape, rng)
            )
            elevation[own] = 0 if up is None else up
        return azimuth, None if self._planar else elevation

    def _scatter(self, shape: tuple[int, ...], rng: np.random.Generator) -> Directions:
        return self._place(rng.random(shape), rng, even=False)
