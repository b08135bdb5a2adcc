"""Propagation by exact geometry: free space, and single bounces off points."""

from __future__ import annotations

from abc import abstractmethod
from typing import Any

import attrs
import numpy as np
from numpy.typing import ArrayLike
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, ChanfwError, array_like, limits, warn
from chanfw.link.cluster_table import ClusterTable
from chanfw.numerics.ranges import SPEED_OF_LIGHT
from chanfw.places.bounces import Bounces
from chanfw.places.courses import check_speeds
from chanfw.places.layout import Layout, Propagation
from chanfw.places.links import LinkParameters
from chanfw.places.positions import checked_positions
from chanfw.places.scene import Scene


class SingleBounce(Propagation):
    """A propagation of the direct path and of paths over one point each. Implement `bounces`.

    `Layout.realize` then follows every path exactly. Each keeps its polarisation. With
    wrap-around, the points are copied with the stations.
    """

    @abstractmethod
    def bounces(
        self, stations_m: Array, users_m: Array, times_s: Array
    ) -> tuple[ArrayLike, ArrayLike, ArrayLike]:
        """Return the paths of n links, whose ends are at places (n, 3) at times (n,).

        They are the direct path's gain (n,), the other paths' gains (n, k) and their points
        (n, k, 3), or arrays that broadcast to these. A gain multiplies the amplitude that free
        space has over the path's whole length.
        """

    @override
    def propagate(self, layout: Layout, rng: np.random.Generator) -> LinkParameters:
        """Return a spherical line of sight, and a traced path over each point."""
        scene, shape = Scene(layout, np.dtype(complex)), layout.distance_m.shape
        rows = scene.rows(np.arange(shape[0]), np.arange(shape[1]), np.array([layout.time_s]))
        one, later = (
            Bounces(scene, self, rows.part(slice(1))._replace(times=rows.times[:1] + t))
            for t in (0, 1e-3)
        )
        limits.check_memory("The paths", (*shape, one.width), 256, "Use fewer users or points")
        if not np.array_equal(one.towards, later.towards):
            warn(
                f"The points of {type(self).__name__} move, but the links of a network have only "
                "the Doppler shifts of their ends. Its channels are right at its own time. For "
                "other times, use layout.realize."
            )
        paths = Bounces(scene, self, rows)
        powers, lengths = abs(paths.gains) ** 2, rows.distance_m[:, None] + paths.extra_m
        direct, bounced = powers[:, 0].copy(), powers[:, 1:].sum(axis=1)
        powers[:, 0] = bounced == 0  # otherwise it only gives the direct wave its tap
        columns: dict[str, Any] = {}
        for end, towards, ranges in zip(
            ("arrival", "departure"), paths.towards, paths.ranges_m, strict=True
        ):
            x, y, z = towards.swapaxes(0, 1)
            columns[f"{end}_deg"] = np.degrees(np.arctan2(y, x))
            columns[f"{end}_elevation_deg"] = np.degrees(np.arctan2(z, np.hypot(x, y)))
            columns[f"{end}_distance"] = ranges / scene.wavelength
        columns = {n: np.hstack([v[:, :1], v]).ravel() for n, v in columns.items() if v.size}
        phases = np.degrees(np.angle(paths.gains)) - 360 * (lengths / scene.wavelength % 1)
        if columns:
            columns["phase_deg"] = phases.ravel()
        with np.errstate(divide="ignore", invalid="ignore"):
            gain_db = (10 * np.log10(direct + bounced)).clip(limits.GAIN_DB[0])
            factors_db = np.where(bounced, 10 * np.log10(direct / bounced), np.inf)
        return LinkParameters(
            gain_db.reshape(shape),
            ClusterTable(powers.ravel(), lengths.ravel() / SPEED_OF_LIGHT, **columns),
            factors_db.reshape(shape),
            spherical=True,
        )


@attrs.frozen
class FreeSpace(SingleBounce):
    r"""One spherical wave on each link, which no model lets fade.

    $$ H_{mn} = \frac{\lambda}{4 \pi d} \, e^{-j 2 \pi d_{mn} / \lambda} $$

    d is the distance between the arrays' centres, and gives the delay. Each pair of elements has
    its own distance in the phase, so the near field is exact. Patterns come on top.

    >>> import chanfw as cf
    >>> ends = cf.Nodes(cf.ULA(1), [[0, 0, 0]]), cf.Nodes(cf.ULA(1), [[1e3, 0, 0]])
    >>> cf.Layout(*ends, carrier_hz=1e9).network(FreeSpace()).gain_db.round(2)
    array([[-92.45]])
    """

    @override
    def bounces(
        self, stations_m: Array, users_m: Array, times_s: Array
    ) -> tuple[ArrayLike, ArrayLike, ArrayLike]:
        """Return the direct path alone."""
        return 1, 1, np.empty((0, 3))


@attrs.frozen
class Scatterers(SingleBounce):
    r"""Points that each reflect one path of every link, as walls, cars or a radar's targets do.

    $$ H_{mn} = \sum_{i} \frac{g_i \, \lambda}{4 \pi L_i} \,
    e^{-j 2 \pi (r_{mi} + r_{ni}) / \lambda} $$

    r is the range from an element to a point, and L the path's length between the arrays' centres.
    On a network, `FixedPaths` gives this sum, and the other models let the bounces fade.

    Args:
        positions_m: The points at time 0, with shape (k, 3).
        gains: The complex amplitude g of each, or one for all.
        direct: Whether the direct wave of `FreeSpace` is there too.
        velocity_mps: That of each point, or one for all.

    >>> import chanfw as cf
    >>> ends = cf.Nodes(cf.ULA(1), [[0, 0, 0]]), cf.Nodes(cf.ULA(1), [[60, 0, 0]])
    >>> link = cf.Layout(*ends).network(Scatterers([[30, 40, 0]], [0.5j])).link(0, 0)
    >>> (link.delays_s * cf.SPEED_OF_LIGHT).round(9)
    array([ 60., 100.])
    """

    positions_m: Array = attrs.field(
        converter=array_like, validator=fields.Check(checked_positions), eq=fields.array_key
    )
    gains: Array = attrs.field(
        converter=array_like, validator=fields.array(None, complex), eq=fields.array_key
    )
    direct: bool = attrs.field(default=True, validator=fields.instance(bool))
    velocity_mps: Array = attrs.field(
        default=(0.0, 0.0, 0.0),
        kw_only=True,
        converter=array_like,
        validator=fields.array(None),
        eq=fields.array_key,
    )

    def __attrs_post_init__(self) -> None:
        for name, one in (("gains", ()), ("velocity_mps", (3,))):
            if (shape := getattr(self, name).shape) not in (one, (len(self.positions_m), *one)):
                raise ChanfwError(
                    f"Scatterers.{name} has shape {shape}. Give shape {one} for all points, or "
                    f"{(len(self.positions_m), *one)}."
                )
        check_speeds("Scatterers.velocity_mps", np.atleast_2d(self.velocity_mps), "It is in m/s")

    @override
    def bounces(
        self, stations_m: Array, users_m: Array, times_s: Array
    ) -> tuple[ArrayLike, ArrayLike, ArrayLike]:
        """Return the points where they are at those times."""
        return (
            self.direct,
            self.gains,
            self.positions_m + times_s[:, None, None] * self.velocity_mps,
        )
