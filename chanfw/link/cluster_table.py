"""Clusters, held as arrays."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from typing import Any

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, ChanfwError, array_like, derived, frozen
from chanfw.link.cluster import DELAY, ENDS, RAY_SHARE, XPR, XPR_SPREAD, Cluster, check_polarisation
from chanfw.spectra.base import AngularSpectrum, Elevated, is_as_made
from chanfw.spectra.discrete import Discrete
from chanfw.spectra.gaussian import GaussianRows

_ROWS, _ANGLES = fields.array(1, optional=True), fields.array(None, optional=True)
_SPREAD, _DISTANCE = fields.real(0, 360), fields.real(above=0)
_RANGES = {"delay_s": DELAY, "xpr_db": XPR, "ray_share": RAY_SHARE, "xpr_spread_db": XPR_SPREAD}
_MATRICES = fields.array(3, complex, optional=True)


def check_each(name: str, values: Array, check: fields.Check, kept: Array | None = None) -> None:
    """Hold the values that are `kept` to a check of a range, and name the first that fails."""
    own = values if kept is None else values[kept]
    if own.size and not (check.is_plain(float(own.min())) and check.is_plain(float(own.max()))):
        for index in np.argwhere(np.ones(values.shape, bool) if kept is None else kept).tolist():
            check.on(f"{name}{index or ''}", values[*index])


@attrs.frozen(eq=False, repr=False)
class ClusterTable(Sequence[Cluster]):
    """Clusters as arrays, for a `Link`. A `Cluster` is made only when asked for.

    Each array has a row for each cluster, and is named as in `Cluster`. One angle a cluster is one
    wave. With shape (clusters, n), a cluster pairs each of its n azimuths with each of its n
    elevations, as in 3GPP TR 38.901. An end with no azimuths has no spectrum. With a spread of
    azimuth or of elevation, the one angle is the mean of a `Gaussian` spectrum. With `offsets`
    (clusters, n) too, the n angles are that mean plus the spread times those, and an elevation
    turns back at a pole. Of n angles, a cluster has only the first n · `ray_share`. With a
    distance in wavelengths, an end's waves are spherical.

    >>> ClusterTable([1, 0.5], [0, 1e-7], arrival_deg=[10, 40])[1].arrival.azimuth_deg
    array([40.])
    """

    power: Array = attrs.field(converter=array_like, validator=fields.array(1, low=0))
    delay_s: Array = attrs.field(converter=array_like, validator=fields.array(1))
    phase_deg: Array | None = attrs.field(default=None, converter=array_like, validator=_ROWS)
    departure_deg: Array | None = attrs.field(default=None, converter=array_like, validator=_ANGLES)
    arrival_deg: Array | None = attrs.field(default=None, converter=array_like, validator=_ANGLES)
    departure_elevation_deg: Array | None = attrs.field(
        default=None, converter=array_like, validator=_ANGLES
    )
    arrival_elevation_deg: Array | None = attrs.field(
        default=None, converter=array_like, validator=_ANGLES
    )
    xpr_db: Array | None = attrs.field(default=None, converter=array_like, validator=_ROWS)
    polarisation: Array | None = attrs.field(
        default=None, converter=array_like, validator=_MATRICES
    )
    departure_spread_deg: Array | None = attrs.field(
        default=None, converter=array_like, validator=_ROWS
    )
    arrival_spread_deg: Array | None = attrs.field(
        default=None, converter=array_like, validator=_ROWS
    )
    departure_elevation_spread_deg: Array | None = attrs.field(
        default=None, converter=array_like, validator=_ROWS
    )
    arrival_elevation_spread_deg: Array | None = attrs.field(
        default=None, converter=array_like, validator=_ROWS
    )
    offsets: Array | None = attrs.field(
        default=None, converter=array_like, validator=fields.array(2, optional=True)
    )
    ray_share: Array | None = attrs.field(default=None, converter=array_like, validator=_ROWS)
    xpr_spread_db: Array | None = attrs.field(default=None, converter=array_like, validator=_ROWS)
    departure_distance: Array | None = attrs.field(
        default=None, converter=array_like, validator=_ROWS
    )
    arrival_distance: Array | None = attrs.field(
        default=None, converter=array_like, validator=_ROWS
    )

    def __attrs_post_init__(self) -> None:
        for name, values in (columns := self.columns()).items():
            mean = re.sub("_elevation|_spread", "", name).replace("_distance", "_deg")
            if (around := columns.get(mean)) is None:
                needed = "a ratio to spread" if mean == "xpr_db" else "azimuths"
                raise ChanfwError(f"{name} needs {needed}. Give {mean} too.")
            if name.endswith(("spread_deg", "distance")):
                check_each(
                    f"ClusterTable.{name}", values, _SPREAD if name[-1] == "g" else _DISTANCE
                )
                if around.ndim > 1:
                    raise ChanfwError(
                        f"{name} needs one azimuth a cluster. Give shape {(len(self),)}."
                    )
            wanted = (len(self), *around.shape[1 : 3 if name == "polarisation" else 2])
            if values.shape != wanted:
                raise ChanfwError(f"ClusterTable.{name} has shape {values.shape}. Give {wanted}.")
        for name, check in _RANGES.items():
            check_each(f"ClusterTable.{name}", columns.get(name, np.empty(0)), check)
        if self.offsets is not None and not any(name.endswith("spread_deg") for name in columns):
            raise ChanfwError("offsets needs a spread to scale them. Give arrival_spread_deg too.")
        if (matrices := self.polarisation) is not None:
            check_polarisation("ClusterTable", matrices.shape, (len(self), 2, 2), self.xpr_db)

    def columns(self) -> dict[str, Array]:
        """Return the arrays that were given, by name."""
        every = ((field.name, getattr(self, field.name)) for field in attrs.fields(ClusterTable))
        return {name: values for name, values in every if values is not None}

    def _hides(self, end: str, near: bool) -> bool:
        return not near and getattr(self, f"{end}_distance") is not None

    def angles_deg(self, end: str, *, near: bool = False) -> Array | None:
        """Return the azimuths and elevations of "arrival" or "departure": (clusters, 2, n).

        They are those of plane waves, or with `near` also of spherical ones.
        """
        around = getattr(self, f"{end}_deg")
        if around is None or self.gaussians(end, near=True) or self._hides(end, near):
            return None
        if self.offsets is not None and (spread := self._spread(end)) is not None:
            both = spread[:, ::2, None] + spread[:, 1::2, None] * self.offsets[:, None]
            if (past := abs(both[:, 1]) > 90).any():
                both[:, 1][past] = abs((both[:, 1][past] - 90) % 360 - 180) - 90
            return np.asarray(both)
        up = getattr(self, f"{end}_elevation_deg")
        both = np.stack([around, np.zeros(around.shape) if up is None else up], axis=1)
        return both.reshape(len(self), 2, -1)

    def _spread(self, end: str) -> Array | None:
        """Return the mean and the spread of azimuth, then of elevation, if there is a spread."""
        names = ("deg", "spread_deg", "elevation_deg", "elevation_spread_deg")
        given = [getattr(self, f"{end}_{name}") for name in names]
        if given[1] is None and given[3] is None:
            return None
        return np.array([np.zeros(len(self)) if own is None else own for own in given]).T

    def gaussians(self, end: str, *, near: bool = False) -> GaussianRows | None:
        """Return the spectra at "arrival" or "departure", if they are Gaussian."""
        if (
            self.offsets is not None
            or self._hides(end, near)
            or (spread := self._spread(end)) is None
        ):
            return None
        around, wide, up, high = spread.T
        return GaussianRows(
            around, wide, GaussianRows(up, high) if up.any() or high.any() else None
        )

    def reversed(self) -> ClusterTable:
        """Return them as the link in the other direction has them."""
        other = dict(zip(ENDS, ENDS[::-1], strict=True))
        own = {
            re.sub("|".join(ENDS), lambda m: other[m[0]], n): v for n, v in self.columns().items()
        }
        matrices = None if self.polarisation is None else self.polarisation.swapaxes(1, 2)
        return _checked_before(own | {"polarisation": matrices})

    @derived
    def _clusters(self) -> tuple[Cluster, ...]:
        own: dict[str, Any] = {n: v for n, v in self.columns().items() if not n.startswith(ENDS)}
        own.pop("offsets", None)
        for end in ENDS:
            if (angles := self.angles_deg(end, near=True)) is not None:
                counts = share_of(angles.shape[2], own.get("ray_share", np.ones(len(self))))
                own[end] = [_spectrum(*row[:, :n]) for row, n in zip(angles, counts, strict=True)]
            elif rows := self.gaussians(end, near=True):
                own[end] = rows
            if (distances := getattr(self, f"{end}_distance")) is not None:
                own[end] = [own[end][i].at_distance(far) for i, far in enumerate(distances)]
        return tuple(Cluster(**{n: v[i] for n, v in own.items()}) for i in range(len(self)))

    @override
    def __len__(self) -> int:
        return len(self.power)

    @override
    def __getitem__(self, index: Any) -> Any:
        """Return one `Cluster`, or for a slice or an array of indices another table."""
        if isinstance(index, slice | np.ndarray) and len(self.power[index]):
            return _checked_before({name: own[index] for name, own in self.columns().items()})
        return self._clusters[index]

    @override
    def __eq__(self, other: object) -> bool:
        return isinstance(other, tuple | ClusterTable) and self._clusters == tuple(other)

    @override
    def __hash__(self) -> int:
        return hash(self._clusters)

    def __add__(self, other: Iterable[Cluster]) -> tuple[Cluster, ...]:
        return (*self, *other)

    def __radd__(self, other: Iterable[Cluster]) -> tuple[Cluster, ...]:
        return (*other, *self)

    @override
    def __repr__(self) -> str:
        return repr(self._clusters)

    @override
    def __reduce__(self) -> Any:
        return ClusterTable, attrs.astuple(self, recurse=False)


def _checked_before(columns: dict[str, Any]) -> ClusterTable:
    """Return a table of another one's values, which are neither checked again nor copied."""
    table = object.__new__(ClusterTable)
    for field in attrs.fields(ClusterTable):
        own = columns.get(field.name)
        object.__setattr__(table, field.name, own if own is None else frozen(own))
    return table


def share_of(count: int, shares: Array) -> Array:
    """Return how many of so many rays, or angles, go to clusters with these shares."""
    return np.asarray(np.maximum(1, np.rint(count * shares)).astype(int))


def _spectrum(around: Array, up: Array) -> AngularSpectrum:
    return Elevated(Discrete(around), Discrete(up)) if len(up) > 1 else Discrete(around, None, up)


def angles_deg(spectrum: Any) -> tuple[Array, Array] | None:
    """Return a spectrum's azimuths and elevations, if a `ClusterTable` could hold it."""
    if isinstance(spectrum, Discrete) and is_as_made(spectrum, Discrete):
        up = np.zeros(1) if spectrum.elevation_deg is None else spectrum.elevation_deg
        return (spectrum.azimuth_deg, up) if len(spectrum.azimuth_deg) == 1 else None
    if type(spectrum) is Elevated and type(spectrum.azimuth) is Discrete:
        parts: Any = spectrum.azimuth, spectrum.elevation
        if all(type(p) is Discrete and p.powers is None for p in parts):
            around, up = (part.azimuth_deg for part in parts)
            return (around, up) if len(around) == len(up) > 1 else None
    return None
