"""The views of spectra that are made of others."""

from collections.abc import Iterator, Sequence

import numpy as np
from typing_extensions import override

from chanfw.base import Array, lazy, limits
from chanfw.numerics.ranges import Range
from chanfw.numerics.streams import stratified
from chanfw.spectra.angles import NO_EDGES, Angles, Directions, Lobe, Nodes, Shell


def share_out(uniform: Array, shares: Sequence[float] | Array) -> Iterator[tuple[Array, Array]]:
    """Yield, for each share of 1, which numbers fall into it, and those stretched to [0, 1)."""
    starts = np.cumsum([0.0, *shares])
    owner = np.searchsorted(starts[1:-1], uniform, "right")
    for index, share in enumerate(shares):
        own = owner == index
        yield own, np.minimum((uniform[own] - starts[index]) / share, 1 - 2**-53)


class Sum(Angles):
    """Parts, each with its share of the power."""

    def __init__(self, spectrum: object, parts: Sequence[tuple[float, Angles]]) -> None:
        super().__init__(spectrum)
        self._parts = parts
        self.planar = all(part.planar for _, part in parts)

    @lazy
    @override
    def near(self) -> bool:
        return any(part.near for _, part in self._parts)

    @override
    def shells(self) -> list[Shell]:
        if not self.near:
            return super().shells()
        each = ((share, shell) for share, part in self._parts for shell in part.shells())
        return [shell._replace(power=share * shell.power) for share, shell in each]

    @override
    def lobes(self) -> list[Lobe]:
        return [
            lobe._replace(power=share * lobe.power)
            for share, part in self._parts
            for lobe in part.lobes()
        ]

    @override
    def rule(self, bandwidth: float, edges: Array = NO_EDGES, heights: Array = NO_EDGES) -> Nodes:
        rules = [(share, part.rule(bandwidth, edges, heights)) for share, part in self._parts]
        ups = [0 * r.azimuth if r.elevation is None else r.elevation for _, r in rules]
        return Nodes(
            np.concatenate([rule.azimuth for _, rule in rules]),
            None if self.planar else np.concatenate(ups),
            np.concatenate([share * rule.weight for share, rule in rules]),
        )

    def _mixed(
        self, uniform: Array, rng: np.random.Generator, bandwidth: float, even: bool
    ) -> Directions:
        azimuth, elevation = np.empty(uniform.shape), np.zeros(uniform.shape)
        shares, parts = zip(*self._parts, strict=True)
        for part, (own, within) in zip(parts, share_out(uniform, shares), strict=True):
            azimuth[own], up = (
                part.place(within, rng, bandwidth)
                if even
                else part.scatter(within.shape, rng, bandwidth)
            )
            elevation[own] = 0 if up is None else up
        return azimuth, None if self.planar else elevation

    @override
    def place(self, uniform: Array, rng: np.random.Generator, bandwidth: float = 0) -> Directions:
        return self._mixed(uniform, rng, bandwidth, even=True)

    @override
    def scatter(
        self, shape: tuple[int, ...], rng: np.random.Generator, bandwidth: float = 0
    ) -> Directions:
        return self._mixed(rng.random(shape), rng, bandwidth, even=False)


class Distant(Sum):
    """Another view, at a range."""

    def __init__(self, spectrum: object, inner: Angles, where: Range | None) -> None:
        super().__init__(spectrum, [(1.0, inner)])
        self.near, self._shell = where is not None, Shell(1.0, inner, where)

    @override
    def shells(self) -> list[Shell]:
        return [self._shell]


class Product(Angles):
    """Independent azimuth and elevation."""

    def __init__(self, spectrum: object, around: Angles, up: Angles) -> None:
        super().__init__(spectrum)
        self._around, self._up = around, up
        self.planar = False

    @override
    def lobes(self) -> list[Lobe]:
        return [
            Lobe(around.power * up.power, around.azimuth, up.azimuth)
            for around in self._around.lobes()
            for up in self._up.lobes()
        ]

    @override
    def rule(self, bandwidth: float, edges: Array = NO_EDGES, heights: Array = NO_EDGES) -> Nodes:
        around, up = self._around.rule(bandwidth, edges), self._up.rule(bandwidth, heights)
        shape = (len(up.weight), len(around.weight))
        limits.check_memory("The grid of directions", shape, 48, "Use a smaller aperture")
        return Nodes(
            np.tile(around.azimuth, shape[0]),
            np.repeat(up.azimuth, shape[1]),
            np.outer(up.weight, around.weight).ravel(),
        )

    @override
    def place(self, uniform: Array, rng: np.random.Generator, bandwidth: float = 0) -> Directions:
        heights = stratified(uniform.shape, rng)
        around = self._around.place(uniform, rng, bandwidth)[0]
        return around, self._up.place(heights, rng, bandwidth)[0]

    @override
    def scatter(
        self, shape: tuple[int, ...], rng: np.random.Generator, bandwidth: float = 0
    ) -> Directions:
        around = self._around.scatter(shape, rng, bandwidth)[0]
        return around, self._up.scatter(shape, rng, bandwidth)[0]
