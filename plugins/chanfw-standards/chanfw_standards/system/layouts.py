"""The standard's maps, and its drops of users (7.2 and 7.8)."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

import chanfw as cf
from chanfw_standards.system.halls import FACTORIES
from chanfw_standards.system.sites import Array

_SECTORS_DEG = np.array([30, 150, 270])
_TURNS = np.exp(1j * np.pi / 3 * np.arange(6))
_NEIGHBOURS = np.exp(1j * np.pi / 6) * _TURNS  # of a site, at a distance of 1
_SITES = np.concatenate([[0], _NEIGHBOURS, (1 + _TURNS[1]) * _NEIGHBOURS, 2 * _NEIGHBOURS])
_COPY = {1: 1, 7: 2 + _TURNS[1], 19: 3 + 2 * _TURNS[1]}  # the step to the next copy of all sites


class _Cells(NamedTuple):
    site_distance_m: float
    station_m: float
    nearest_m: float
    indoor_share: float
    storeys: bool


_CELLS = {
    "UMa": _Cells(500, 25, 35, 0.8, True),
    "UMi": _Cells(200, 10, 10, 0.8, True),
    "RMa": _Cells(1732, 35, 35, 0.5, False),
}
_HALLS = ("InH", *(f"InF-{kind}" for kind in FACTORIES if kind != "HH"))


def _count(name: str, given: int, stations: int, groups: int = 1) -> int:
    """Check the number of users in each of some groups, before any of them is dropped."""
    count = int(cf.fields.integer(1).on(name, given))
    cf.fields.check_memory(
        "The layout's links", (stations, groups * count), 512, f"Give fewer {name}"
    )
    return count


def _places(points: Array, height_m: Array | float) -> Array:
    return np.column_stack(np.broadcast_arrays(points.real, points.imag, height_m))


def _users(
    array: cf.ArrayGeometry, places: Array, indoor: Any, speed_mps: float, rng: Any
) -> cf.Nodes:
    """Return users who face, and move in, directions of their own."""
    bearing, heading = cf.random_positions(len(places), 360, rng=rng)[:, :2].T
    velocity = cf.fields.real(0).on("speed_mps", speed_mps) * np.exp(1j * np.radians(heading))
    return cf.Nodes(array, places, bearing, 0, _places(velocity, 0), indoor)


def _generator(rng: Any) -> np.random.Generator:
    """Return a generator whose numbers are not those that others take from the same seed."""
    return np.random.default_rng(cf.random_positions(1, 1, rng=rng).view(np.uint64).ravel())


@cf.fields.checked_keywords
def hexagonal_layout(
    station_array: cf.ArrayGeometry,
    user_array: cf.ArrayGeometry,
    carrier_hz: float,
    scenario: str = "UMa",
    sites: int = 19,
    users_per_sector: int = 10,
    rng: Any = None,
    *,
    site_distance_m: float | None = None,
    indoor_share: float | None = None,
    downtilt_deg: float = 0.0,
    speed_mps: float = 0.0,
    wrap: bool = True,
) -> cf.Layout:
    """Return 1, 7 or 19 sites of three sectors, and users dropped as in "UMa", "UMi" or "RMa".

    Station 3i + j is sector j of site i, and faces 30°, 150° or 270°. Site 0 is the centre. The
    users come sector by sector, uniform in its third of the site's hexagon, with random bearings
    and headings. In the urban scenarios, those indoors are on one of four to eight floors.

    >>> hexagonal_layout(cf.ULA(4), cf.ULA(1), 3.5e9, sites=7, rng=1).distance_m.shape
    (21, 210)
    """
    if str(scenario).lower().startswith(("inh", "inf")):
        raise cf.ChanfwError(f"scenario is {scenario!r}, which has no hexagons. Use hall_layout.")
    usual = _CELLS[cf.fields.choice(*_CELLS).on("scenario", scenario)]
    if (sites := cf.fields.integer().on("sites", sites)) not in _COPY:
        raise cf.ChanfwError(f"sites is {sites}. Give 1, 7 or 19, which are whole rings.")
    room = cf.fields.real(2.5 * usual.nearest_m, optional=True, hint="Users keep off the sites.")
    apart = room.on("site_distance_m", site_distance_m) or usual.site_distance_m
    share = cf.fields.real(0, 1, optional=True).on("indoor_share", indoor_share)
    each, source = (
        _count("users_per_sector", users_per_sector, 3 * sites, 3 * sites),
        _generator(rng),
    )
    points, left = np.empty(3 * sites * each, complex), np.arange(3 * sites * each)
    while len(left):  # in a sector that faces 30°
        radii, angles = source.random((2, len(left)))
        points[left] = np.sqrt(radii / 3) * np.exp(1j * np.radians(120 * angles - 30))
        outside = (points[left, None] / _NEIGHBOURS).real.max(axis=1) > 0.5
        left = left[outside | (apart * abs(points[left]) < usual.nearest_m)]
    points = points.reshape(sites, 3, each) * _TURNS[::2, None] + _SITES[:sites, None, None]
    indoor = source.random(points.size) < (usual.indoor_share if share is None else share)
    floors = source.integers(source.integers(4, 9, points.size)) * indoor * usual.storeys
    places = _places(apart * points.ravel(), 1.5 + 3 * floors)
    stations = _places(apart * _SITES[:sites].repeat(3), usual.station_m)
    wraps = cf.fields.instance(bool).on("wrap", wrap)
    return cf.Layout(
        cf.Nodes(station_array, stations, np.tile(_SECTORS_DEG, sites), downtilt_deg),
        _users(user_array, places, indoor, speed_mps, source),
        carrier_hz,
        _places(apart * _COPY[sites] * _NEIGHBOURS, 0)[:, :2] if wraps else None,
    )


@cf.fields.checked_keywords
def hall_layout(
    station_array: cf.ArrayGeometry,
    user_array: cf.ArrayGeometry,
    carrier_hz: float,
    scenario: str = "InH",
    users: int = 120,
    rng: Any = None,
    *,
    downtilt_deg: float = 0.0,
    speed_mps: float = 0.0,
) -> cf.Layout:
    """Return the hall of "InH", "InF-SL", "InF-DL", "InF-SH" or "InF-DH", with uniform users.

    The office has 12 sites of three sectors under its ceiling. A factory has 18 single stations,
    and no user within a metre of one on the map.

    >>> hall_layout(cf.ULA(4), cf.ULA(1), 3.5e9, "InF-DH", users=5, rng=1).distance_m.shape
    (18, 5)
    """
    kind, source = cf.fields.choice(*_HALLS).on("scenario", scenario)[4:], _generator(rng)
    if kind:
        size_m, user_m, bearings = FACTORIES[kind][:2], 1.5, np.zeros(1)
        sites = cf.grid_positions(3, 6, size_m[0] / 6, 8 if kind[1] == "H" else 1.5)
    else:
        size_m, user_m, bearings = (120, 50), 1, _SECTORS_DEG
        sites = cf.grid_positions(2, 6, 20, 3)
    places, left = (
        np.empty((_count("users", users, len(sites) * len(bearings)), 3)),
        np.arange(users),
    )
    while len(left):
        places[left] = cf.random_positions(len(left), size_m, user_m, rng=source)
        nearest = np.linalg.norm(places[left, None, :2] - sites[:, :2], axis=2).min(axis=1)
        left = left[nearest < bool(kind)]
    stations = sites.repeat(len(bearings), axis=0), np.tile(bearings, len(sites)), downtilt_deg
    return cf.Layout(
        cf.Nodes(station_array, *stations),
        _users(user_array, places, True, speed_mps, source),
        carrier_hz,
    )
