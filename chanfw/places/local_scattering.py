"""The propagation of the massive MIMO and cell-free textbooks."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, ChanfwError
from chanfw.link.cluster_table import ClusterTable
from chanfw.places.layout import Layout, Propagation
from chanfw.places.links import LinkParameters

_SPREAD = fields.real(0, 360, optional=True)


@attrs.frozen
class LocalScattering(Propagation):
    r"""Path loss as a power of the distance, and scatterers about each user.

    A station sees a `Gaussian` spectrum about the user's true direction. The links are flat.

    $$ \beta_\mathrm{dB} = \beta_\mathrm{1\,m} - 10 \, \alpha \log_{10} d + \sigma z $$

    Args:
        gain_at_1m_db: β at one metre.
        exponent: α, for the distance d in three dimensions.
        spread_deg: That of azimuth at the station. With `None` its antennas fade apart, for `Iid`.
        elevation_spread_deg: That of elevation at the station.
        shadowing_db: σ. The unit normal z is independent between stations.
        decorrelation_m: The distance between two users at which the correlation of z is a half.
            By default users are independent.
        nearest_strongest: Whether a user's z is drawn again until its nearest station is strongest.
        k_factor_db: That of a plane line of sight on every link, which shares the link's gain.
        user_spread_deg: That of azimuth at the user. By default its antennas fade apart, which
            users with patterns or polarisations cannot.

    Source: Björnson, Hoydis and Sanguinetti, Massive MIMO Networks, (2.3) and (2.23).

    >>> import chanfw as cf
    >>> layout = cf.Layout(cf.Nodes(cf.ULA(4), [[0, 0, 0]]), cf.Nodes(cf.ULA(1), [[0, 100, 0]]))
    >>> link = layout.network(LocalScattering(-30, 3.5, 10)).link(0, 0)
    >>> link.gain_db, link.arrival
    (-100.0, Gaussian(mean_deg=90.0, spread_deg=10.0, limit_deg=180.0))
    """

    gain_at_1m_db: float = attrs.field(validator=fields.real())
    exponent: float = attrs.field(validator=fields.real(0, 10, hint="Free space has 2."))
    spread_deg: float | None = attrs.field(validator=_SPREAD)
    elevation_spread_deg: float = attrs.field(default=0.0, validator=fields.real(0, 360))
    shadowing_db: float = attrs.field(default=0.0, validator=fields.real(0, 50))
    decorrelation_m: float | None = attrs.field(
        default=None, kw_only=True, validator=fields.real(above=0, optional=True)
    )
    nearest_strongest: bool = attrs.field(
        default=False, kw_only=True, validator=fields.instance(bool)
    )
    k_factor_db: float | None = attrs.field(
        default=None, kw_only=True, validator=fields.real(-300, 300, optional=True)
    )
    user_spread_deg: float | None = attrs.field(default=None, kw_only=True, validator=_SPREAD)

    def __attrs_post_init__(self) -> None:
        if self.spread_deg is None and self.elevation_spread_deg:
            raise ChanfwError(
                "LocalScattering has an elevation_spread_deg, but spread_deg is None, with which "
                "waves have no direction. Give both, or neither."
            )
        if self.nearest_strongest and self.decorrelation_m:
            raise ChanfwError(
                "LocalScattering.nearest_strongest draws each user's shadowing again, which would "
                "undo its correlation over decorrelation_m. Give just one."
            )

    def _shadowing(self, layout: Layout, median_db: Array, rng: np.random.Generator) -> Array:
        if self.decorrelation_m:
            return self.shadowing_db * layout.correlated_normals(
                self.decorrelation_m / math.log(2), rng
            )
        found, users = np.empty(median_db.shape), np.arange(median_db.shape[1])
        while len(users):
            found[:, users] = rng.normal(0, self.shadowing_db, (len(users), len(found))).T
            best = (median_db + found)[:, users].argmax(axis=0)
            worse = median_db[best, users] < median_db[:, users].max(axis=0)
            users = users[worse & self.nearest_strongest]
        return found

    @override
    def propagate(self, layout: Layout, rng: np.random.Generator) -> LinkParameters:
        """Return each link's gain, and its one cluster."""
        gain_db = self.gain_at_1m_db - 10 * self.exponent * np.log10(layout.distance_m)
        spectra: dict[str, Any] = {}
        for end, spread in (("departure", self.spread_deg), ("arrival", self.user_spread_deg)):
            if spread is not None:
                spectra[f"{end}_deg"] = getattr(layout, f"{end}_deg").ravel()
                spectra[f"{end}_elevation_deg"] = getattr(layout, f"{end}_elevation_deg").ravel()
                spectra[f"{end}_spread_deg"] = np.full(gain_db.size, spread)
        if self.elevation_spread_deg:
            spectra["departure_elevation_spread_deg"] = np.full(
                gain_db.size, self.elevation_spread_deg
            )
        clusters = ClusterTable(np.ones(gain_db.size), np.zeros(gain_db.size), **spectra)
        return LinkParameters(
            gain_db + self._shadowing(layout, gain_db, rng), clusters, self.k_factor_db
        )
