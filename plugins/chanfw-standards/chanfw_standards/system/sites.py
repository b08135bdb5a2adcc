"""Step 1: the sites of a layout, whose sectors share all that is drawn."""

import warnings
from collections.abc import Iterable
from typing import Any

import numpy as np

import chanfw as cf

Array = np.ndarray
Range = tuple[str, Array | float, Array | float, Array | float, str]
"""What has a range, its values, their least and their most, and the unit."""


class Sites:
    """Stations at one place are one site. The arrays have the shape (sites, users)."""

    def __init__(self, layout: cf.Layout, consistent: bool) -> None:
        self.consistent = consistent
        places = layout.stations.positions_m
        _, first, index = np.unique(places, True, True, axis=0)
        self._first = np.sort(first)
        self.of_station = np.searchsorted(self._first, first)[index.ravel()]
        """The site of each station."""
        self.layout = layout.replace(stations=cf.Nodes(layout.stations.array, places[self._first]))
        self.ghz = layout.carrier_hz / 1e9
        self.horizontal_m, self.distance_m = self.layout.horizontal_m, self.layout.distance_m
        self.shape = self.distance_m.shape
        self.station_m = np.broadcast_to(places[self._first, 2:], self.shape)
        """The height of the station."""
        self.user_m = np.broadcast_to(layout.users.positions_m[:, 2], self.shape)
        """The height of the user."""

    def maps(
        self, distance_m: float, rng: Any, size: int = 1, users: Any = slice(None), sites: int = 0
    ) -> Array:
        """Draw unit normal maps (sites, users, size), apart for each floor, at some of the users.

        With a number of `sites`, they are for so many alone.
        """
        layout, places = self.layout, self.layout.users.positions_m[users]
        changes: dict[str, Any] = {"users": cf.Nodes(layout.users.array, places)}
        if sites:
            first = cf.Nodes(layout.stations.array, layout.stations.positions_m[:sites])
            changes["stations"] = first
        found = np.zeros((sites or self.shape[0], self.shape[1], size))
        found[:, users] = layout.replace(**changes).correlated_normals(
            distance_m, rng, floors=places[:, 2] // 3, size=size
        )
        return found

    def normals(
        self, distance_m: float, rng: Any, size: int = 1, users: Any = slice(None), sites: int = 0
    ) -> Array:
        """7.6.3.1: draw the same, but without spatial consistency independently for each link."""
        if self.consistent:
            return self.maps(distance_m, rng, size, users, sites)
        shape = sites or self.shape[0], self.shape[1], size
        return np.random.default_rng(rng).standard_normal(shape)

    def uniform(self, distance_m: float, rng: Any, size: int = 1, sites: int = 0) -> Array:
        """Draw such numbers between 0 and 1, with shape (size, sites, users)."""
        from scipy import special

        return np.moveaxis(special.ndtr(self.normals(distance_m, rng, size, sites=sites)), 2, 0)

    def shared(self, name: str, given: Any) -> Array:
        """Take one value, or one for each link, to the sites."""
        shape = len(self.of_station), self.shape[1]
        try:
            values = np.broadcast_to(given, shape)
        except ValueError:
            raise cf.ChanfwError(
                f"{name} has shape {np.shape(given)}. Give one value, or shape {shape}, which is "
                "(stations, users)."
            ) from None
        first = self._first[self.of_station]
        for station, user in np.argwhere(values != values[first]):
            raise cf.ChanfwError(
                f"{name} is {values[station, user]} for station {station} and user {user}, but "
                f"{values[first[station], user]} for station {first[station]}. They are sectors of "
                "one site: give both one value."
            )
        return values[self._first]

    def warn_outside(self, who: str, ranges: Iterable[Range]) -> None:
        """Give one warning of all links that lie outside any range."""
        found, sectors = [], np.bincount(self.of_station)
        for name, *numbers, unit in ranges:
            values, least, most = (np.broadcast_to(own, self.shape) for own in numbers)
            if (outside := (values < least - 1e-9) | (values > most + 1e-9)).any():
                limits = dict.fromkeys(f"{own[outside][0]:g}" for own in (least, most))
                found.append(
                    f"{name} of {sectors @ outside.sum(axis=1):,} links is outside the range of "
                    f"{' to '.join(limits)} {unit} (one has {values[outside][0]:.4g} {unit})"
                )
        if found:
            warnings.warn(
                f"{who} is used where TR 38.901 does not define it: {'; '.join(found)}. Its "
                "formulas are extended to them as they stand.",
                cf.ChanfwWarning,
                stacklevel=2,
            )
