"""Links of traced paths: a cluster of one plane wave for each."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from chanfw import fields
from chanfw.arrays.base import ArrayGeometry
from chanfw.base import Array, ChanfwError, brief, limits
from chanfw.base.values import check_keywords
from chanfw.link.cluster import DELAY, Cluster, LineOfSight
from chanfw.link.link import Link
from chanfw.spectra.discrete import Discrete

_TOTAL = fields.real(-200, 200, hint="Gains are complex amplitudes, not dB. Scale them.")
_ELEVATION = fields.real(-90, 90, hint="It is up from the horizon: 90° less the zenith angle.")


class Traced(NamedTuple):
    """Paths with linear powers. What is `None` is not known."""

    powers: Array
    delays_s: Array
    phases_deg: Array | None = None
    departure_deg: Array | None = None
    arrival_deg: Array | None = None
    departure_elevation_deg: Array | None = None
    arrival_elevation_deg: Array | None = None

    def link(
        self, tx: ArrayGeometry, rx: ArrayGeometry, direct: bool, options: dict[str, Any]
    ) -> Link:
        """Return their link, with relative powers. If `direct`, the earliest is a line of sight."""
        count = fields.integer(1, limits.RAYS).on("The number of paths", len(self.powers))
        powers, phases = self.powers / (self.powers.max() or 1), self.phases_deg
        if fields.instance(bool).on("line_of_sight", direct):
            first = int(np.lexsort((-powers, self.delays_s))[0])
            if not (powers[first] > 0 and (others := np.delete(powers, first).sum()) > 0):
                raise ChanfwError("A line of sight needs power in the first path, and in another.")
            angles = (0.0 if each is None else each[first] for each in self[3:])
            sight = LineOfSight(10 * np.log10(powers[first] / others), *angles)
            options = options | {"line_of_sight": sight}
            powers[first] = 0  # its cluster stays, to hold its delay
            phases = None if phases is None else phases - phases[first]
        clusters = [
            Cluster(
                departure=_ray(self.departure_deg, self.departure_elevation_deg, i),
                arrival=_ray(self.arrival_deg, self.arrival_elevation_deg, i),
                power=float(powers[i]),
                delay_s=float(self.delays_s[i]),
                phase_deg=None if phases is None else float(phases[i]),
            )
            for i in range(count)
        ]
        return Link(tx, rx, clusters, **options)


def with_total(options: dict[str, Any], total_db: float) -> dict[str, Any]:
    """Return a link's options with the paths' power added to its gain."""
    own = fields.real().on("gain_db", options.get("gain_db", 0))
    return options | {"gain_db": _TOTAL.on("The paths' total power in dB", own + total_db)}


def _ray(azimuth: Array | None, elevation: Array | None, index: int) -> Discrete | None:
    if azimuth is None:
        return None
    own = slice(index, index + 1)
    return Discrete(azimuth[own], None, np.zeros(1) if elevation is None else elevation[own])


def _of_paths(name: str, given: ArrayLike | None, kept: Array, check: fields.Check) -> Any:
    """Return a value for each path that is kept. The others may have anything."""
    if given is None:
        return None
    try:
        values = np.broadcast_to(np.asarray(given).astype(float, casting="same_kind"), kept.shape)
    except (TypeError, ValueError):
        raise ChanfwError(
            f"{name} is {brief(given)}. Give a real number for each of the {len(kept)} gains."
        ) from None
    each = zip(np.flatnonzero(kept), values[kept].tolist(), strict=True)
    return np.array([v if check.is_plain(v) else check.on(f"{name}[{i}]", v) for i, v in each])


def link_from_paths(
    tx: ArrayGeometry,
    rx: ArrayGeometry,
    gains: ArrayLike,
    delays_s: ArrayLike = 0.0,
    departure_deg: ArrayLike | None = None,
    arrival_deg: ArrayLike | None = None,
    departure_elevation_deg: ArrayLike | None = None,
    arrival_elevation_deg: ArrayLike | None = None,
    *,
    line_of_sight: bool = False,
    **options: Any,
) -> Link:
    """Return the link of traced paths, whose total power becomes its `gain_db`.

    `gains` are complex amplitudes at the carrier, between isotropic antennas at the arrays'
    origins. A path of zero gain is padding, whatever its other values. `FixedPaths` keeps the
    phases; other models let each path fade. With `line_of_sight` the earliest path fades in no
    model, and all phases count from its own. Further options go to `Link`.

    >>> import chanfw as cf
    >>> link = link_from_paths(cf.ULA(1), cf.ULA(2), [0.1, 0.1j], arrival_deg=[0, 30])
    >>> round(link.gain_db), cf.FixedPaths().sample(link, 1)[0, :, 0].round(9) + 0
    (-17, array([0.1+0.1j, 0. +0.j ]))
    """
    check_keywords(link_from_paths, options, Link)
    amplitudes = fields.array(1, complex).on("gains", gains)
    if not (kept := amplitudes != 0).any():
        raise ChanfwError("gains is all zeros, so there is no path. Give at least one.")
    anything, ends = fields.real(), []
    for end, azimuth, elevation in (
        ("departure", departure_deg, departure_elevation_deg),
        ("arrival", arrival_deg, arrival_elevation_deg),
    ):
        if azimuth is None and elevation is not None:
            raise ChanfwError(f"{end}_elevation_deg needs azimuths. Give {end}_deg too.")
        ends.append(_of_paths(f"{end}_deg", azimuth, kept, anything))
        ends.append(_of_paths(f"{end}_elevation_deg", elevation, kept, _ELEVATION))
    peak, amplitudes = abs(amplitudes).max(), amplitudes[kept]
    powers = (abs(amplitudes) / peak) ** 2
    delays = _of_paths("delays_s", 0.0 if delays_s is None else delays_s, kept, DELAY)
    paths = Traced(powers, delays, np.angle(amplitudes, deg=True), *ends[::2], *ends[1::2])
    total_db = 20 * np.log10(peak) + 10 * np.log10(powers.sum())
    return paths.link(tx, rx, line_of_sight, with_total(options, total_db))
