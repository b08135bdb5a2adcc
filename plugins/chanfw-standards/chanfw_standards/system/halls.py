"""The scenarios whose stations and users share one hall."""

from collections.abc import Iterator
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy import log10 as lg
from typing_extensions import override

import chanfw as cf
from chanfw_standards.system.model import SystemModel
from chanfw_standards.system.sites import Array, Range, Sites

_SMALL, _LARGE = (120.0, 60.0, 10.0), (300.0, 150.0, 10.0)
FACTORIES = {"SL": _SMALL, "DL": _LARGE, "SH": _LARGE, "DH": _SMALL, "HH": _LARGE}
"""Table 7.8-7: the length, width and height of each kind's hall. It has none for HH."""
_CLUTTER = {"S": (0.2, 10.0, 2.0), "D": (0.6, 2.0, 6.0)}
_BLOCKED = {"SL": (33, 25.5), "DL": (18.6, 35.7), "SH": (32.4, 23), "DH": (33.63, 21.9)}
_LENGTH = cf.fields.real(above=0, optional=True)


@attrs.frozen
class InH(SystemModel):
    """The indoor office of 3GPP TR 38.901, whose `office` is "open" or "mixed".

    Its other parameters are those of `UMa`, without walls and cars: all users are in the office.
    """

    table: ClassVar[str] = "InH"

    office: str = attrs.field(default="open", validator=cf.fields.choice("open", "mixed"))

    @override
    def _ranges(self, sites: Sites, los: Array) -> Iterator[Range]:
        yield "the carrier", sites.ghz, 0.5, 100, "GHz"
        yield "the distance", sites.distance_m, 1, 150, "m"

    @override
    def _los_probability(self, sites: Sites, outdoor_m: Array) -> Array:
        if self.office == "open":
            near, far = np.exp((5 - outdoor_m) / 70.8), 0.54 * np.exp((49 - outdoor_m) / 211.7)
            return np.asarray(np.where(outdoor_m <= 49, near, far))
        near, far = np.exp((1.2 - outdoor_m) / 4.7), 0.32 * np.exp((6.5 - outdoor_m) / 32.6)
        return np.asarray(np.where(outdoor_m < 6.5, near, far))

    @override
    def _path_loss_db(self, sites: Sites, rng: np.random.Generator) -> tuple[Array, Array]:
        distance, carrier = lg(sites.distance_m), lg(sites.ghz)
        return 32.4 + 17.3 * distance + 20 * carrier, 17.3 + 38.3 * distance + 24.9 * carrier

    @override
    def _log_carrier(self, ghz: float) -> float:
        return float(lg(1 + max(ghz, 6)))


def _kind(name: str, given: Any) -> str:
    short = given.upper().removeprefix("INF-") if isinstance(given, str) else given
    return str(cf.fields.choice(*FACTORIES).on(name, short))


def _hall(name: str, given: Any) -> tuple[float, ...]:
    sides: tuple[float, ...] = cf.fields.sequence(cf.fields.real(above=0)).on(name, given)
    if len(sides) != 3:
        raise cf.ChanfwError(f"{name} is {sides}. Give a length, a width and a height.")
    return sides


@attrs.frozen
class InF(SystemModel):
    """The indoor factory of 3GPP TR 38.901.

    Its other parameters are those of `UMa`, without walls and cars. The hall and the clutter are
    by default those of the standard's calibration, as `hall_layout` has them.

    Args:
        kind: Sparse or dense clutter, with low or high stations: "SL", "DL", "SH" or "DH". In "HH"
            the users too are above the clutter, and always have a line of sight.
        hall_m: The length, width and height, from which the delay spread follows.
        clutter_density: The share of the floor that is covered. With `clutter_size_m`, and for high
            stations `clutter_height_m`, it gives the probability of a line of sight.
    """

    table: ClassVar[str] = "InF"

    kind: str = attrs.field(validator=cf.fields.Check(_kind))  # type: ignore[misc]
    hall_m: tuple[float, ...] | None = attrs.field(
        default=None, kw_only=True, validator=cf.fields.Check(_hall, optional=True)
    )
    clutter_density: float | None = attrs.field(
        default=None, kw_only=True, validator=cf.fields.real(above=0, below=1, optional=True)
    )
    clutter_size_m: float | None = attrs.field(default=None, kw_only=True, validator=_LENGTH)
    clutter_height_m: float | None = attrs.field(default=None, kw_only=True, validator=_LENGTH)

    @override
    def __attrs_post_init__(self) -> None:
        super().__attrs_post_init__()
        if self.kind == "HH" and self.los is not None and not np.all(self.los):
            raise cf.ChanfwError('InF.los is false, but "HH" has no such links. Use another kind.')
        unused = {"HH": ("density", "size_m", "height_m"), "SL": ("height_m",), "DL": ("height_m",)}
        for name in (f"clutter_{own}" for own in unused.get(self.kind, ())):
            if getattr(self, name) is not None:
                raise cf.ChanfwError(f'InF.{name} has no part in "{self.kind}". Leave it out.')

    @property
    def _clutter(self) -> list[float]:
        given = self.clutter_density, self.clutter_size_m, self.clutter_height_m
        return [own or usual for own, usual in zip(given, _CLUTTER[self.kind[0]], strict=True)]

    @override
    def _alike_m(self, what: str) -> float:
        if what != "state":
            return super()._alike_m(what)
        return 1 if self.kind == "HH" else self._clutter[1] / 2

    @override
    def _ranges(self, sites: Sites, los: Array) -> Iterator[Range]:
        yield "the carrier", sites.ghz, 0.5, 100, "GHz"
        yield "the distance", sites.distance_m, 1, 600, "m"
        if self.kind in ("SH", "DH"):  # the stations are above the clutter, and the users in it
            roof_m, clutter_m = (self.hall_m or FACTORIES[self.kind])[2], self._clutter[2]
            yield "the station's height", sites.station_m, clutter_m, roof_m, "m"
            yield "the user's height", sites.user_m, 0, clutter_m, "m"

    @override
    def _los_probability(self, sites: Sites, outdoor_m: Array) -> Array:
        if self.kind == "HH":
            return np.ones(sites.shape)
        (density, size_m, height_m), within = self._clutter, np.ones(sites.shape)
        if self.kind[1] == "H":  # the share of the way that lies below the clutter's top
            low, high = np.sort([sites.user_m, sites.station_m], axis=0)
            within = ((height_m - low) / (high - low + 1e-12)).clip(0, 1)
        return np.asarray((1 - density) ** (within * outdoor_m / size_m))

    @override
    def _path_loss_db(self, sites: Sites, rng: np.random.Generator) -> tuple[Array, Array]:
        distance, carrier = lg(sites.distance_m), lg(sites.ghz)
        clear = 31.84 + 21.5 * distance + 19 * carrier
        kinds = {"DL": ("DL", "SL"), "HH": ()}.get(self.kind, (self.kind,))
        each = [_BLOCKED[own][0] + _BLOCKED[own][1] * distance + 20 * carrier for own in kinds]
        return clear, np.max([clear, *each], axis=0)

    @override
    def _log_carrier(self, ghz: float) -> float:
        return float(lg(1 + ghz))

    @override
    def _laws(self, state: str, sites: Sites, los: Array) -> dict[str, tuple[Any, Any]]:
        table, laws = self._table(state), super()._laws(state, sites, los)
        volume_by_surface = 0.5 / sum(1 / side for side in self.hall_m or FACTORIES[self.kind])
        (p, q), (mean, deviation) = table["hall"], laws["DS"]
        shadowing_db = table["shadowing_db"] if state == "LOS" else table["shadowing_db"][self.kind]
        delay = mean + lg(p * volume_by_surface + q), deviation
        return laws | {"DS": delay, "SF": (0, shadowing_db)}
