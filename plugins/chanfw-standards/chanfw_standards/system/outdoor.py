"""The scenarios whose stations stand outdoors."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

import attrs
import numpy as np
from numpy import log10 as lg
from typing_extensions import override

import chanfw as cf
from chanfw_standards.profiles import tables
from chanfw_standards.system import losses
from chanfw_standards.system.model import SystemModel
from chanfw_standards.system.sites import Array, Range, Sites


def _or_off(*names: str) -> cf.fields.Check:
    """Accept one of some names, or false, for which `None` may stand."""
    choice = cf.fields.choice(*names)
    return cf.fields.Check(lambda name, v: False if v is None or v is False else choice.on(name, v))


@attrs.frozen(kw_only=True)
class _Outdoor(SystemModel):
    """Users may be in buildings or in cars."""

    deepest_m: ClassVar[float] = 25

    penetration: Any = attrs.field(
        default="mixed", validator=_or_off("mixed", "low", "high", "legacy")
    )
    cars: Any = attrs.field(default=False, validator=_or_off("plain", "metallised"))

    @override
    def _penetration(self, sites: Sites, seed: int) -> tuple[Array, Array, Array]:
        indoor, rng = sites.layout.users.indoor, np.random.default_rng([seed, 1])
        inside_m = losses.indoor_distance_m(sites, self.penetration, self.deepest_m, seed) * indoor
        apart_m = tables("system")["consistency"]["indoors"]
        normals, coin = (
            sites.normals(apart_m[n], rng, sites=1)[0, :, 0] for n in ("wall", "building")
        )
        loss_db = np.zeros(sites.shape)

        def shell(model: str) -> Array:
            return losses.shell_db(model, self.version, sites.ghz, normals)

        if self.penetration:
            walls = ("low", "high") if self.penetration == "mixed" else (self.penetration,) * 2
            loss_db += indoor * np.where(coin < 0, *map(shell, walls)) + 0.5 * inside_m
        if self.cars:
            loss_db += ~indoor * shell("car" if self.cars == "plain" else "car_metallised")
        return np.broadcast_to(indoor, sites.shape), inside_m, loss_db

    def _zsd_height_m(self, sites: Sites, state: str) -> Array:
        """Return the height that the mean of ZSD goes by."""
        return np.asarray(sites.user_m - 1.5)

    def _zsd_law(self, state: str, sites: Sites) -> Array:
        """Tables 7.5-7 to 7.5-9: return the mean and the deviation of lg ZSD."""
        least, mean, per_km, per_m = (table := self._table(state))["zsd"]
        mean += per_km * sites.horizontal_m / 1000 + per_m * self._zsd_height_m(sites, state)
        return np.stack(np.broadcast_arrays(np.maximum(least, mean), table["zsd_deviation"]))

    @override
    def _laws(self, state: str, sites: Sites, los: Array) -> dict[str, tuple[Any, Any]]:
        if "zsd" in self._table(state):
            mean, deviation = self._zsd_law(state, sites)
        else:  # an indoor user has that of the link's state outdoors
            mean, deviation = np.where(los, *(self._zsd_law(own, sites) for own in ("LOS", "NLOS")))
        return super()._laws(state, sites, los) | {"ZSD": (mean, deviation)}


@attrs.frozen(kw_only=True)
class _Urban(_Outdoor):
    station_m: ClassVar[float]

    @override
    def _ranges(self, sites: Sites, los: Array) -> Iterator[Range]:
        yield "the carrier", sites.ghz, 0.5, 6 if self.penetration == "legacy" else 100, "GHz"
        yield "the distance on the map", sites.horizontal_m, 10, 5000, "m"
        yield "the station's height", sites.station_m, self.station_m, self.station_m, "m"
        yield "the user's height", sites.user_m, 1.5, 22.5, "m"

    @abstractmethod
    def _environment_m(self, sites: Sites, rng: np.random.Generator) -> Array | float:
        """Table 7.4.1-1, note 1: return the height from which the ground reflection is counted."""

    def _two_slopes_db(self, sites: Sites, rng: np.random.Generator, slope: float) -> Array:
        """Return `slope` dB for each tenfold distance up to the breakpoint, and 40 dB beyond."""
        ground = self._environment_m(sites, rng)
        heights = (sites.station_m - ground) * (sites.user_m - ground)
        breakpoint_m = 4 * heights * sites.ghz * 1e9 / losses.LIGHT
        turn = np.hypot(breakpoint_m, sites.station_m - sites.user_m).clip(1e-9)
        beyond = (sites.horizontal_m > breakpoint_m) * lg(sites.distance_m / turn)
        return np.asarray(slope * lg(sites.distance_m) + (40 - slope) * beyond + 20 * lg(sites.ghz))


def _in_a_street(outdoor_m: Array, reach_m: float) -> Array:
    near = 18 / np.maximum(outdoor_m, 18)
    return np.asarray(near + (1 - near) * np.exp(-outdoor_m / reach_m))


def _above_roofs(distance_m: Array, user_m: Array) -> Array:
    """Return C(d, h), by which a high user sees farther."""
    growth = 1.25 * (distance_m / 100) ** 3 * np.exp(-distance_m / 150) * (distance_m > 18)
    return np.asarray((np.maximum(user_m - 13, 0) / 10) ** 1.5 * growth)


@attrs.frozen(kw_only=True)
class UMa(_Urban):
    """The urban macrocell of 3GPP TR 38.901, with stations above the roofs, at 25 m.

    Args:
        los: Whether a link has a line of sight. By default it is drawn.
        shadowing: Whether there is shadow fading. `path_loss` and `oxygen` are such switches too.
        version: The tables of V19.2, "19", or those of V16.1, "16".
        fast_fading: Whether there are clusters. Without them each link is one direct wave.
        spatial_consistency: Whether the state and the clusters are functions of the user's place
            (7.6.3.1), so that users who are near each other see nearly the same.
        penetration: The walls of indoor users: "low" or "high" loss, "mixed" for half of each,
            "legacy" for those of TR 36.873, or false for no loss.
        cars: Puts all other users into "plain" or "metallised" cars.

    `los`, `shadow_fading_db`, `k_factor_db`, `delay_spread_s` and the spreads from `asd_deg` to
    `zsa_deg` can be fixed at one value, or at one for each link, with shape (stations, users).

    >>> import chanfw as cf
    >>> ends = cf.Nodes(cf.ULA(1), [[0, 0, 25]]), cf.Nodes(cf.ULA(1), [[200, 0, 1.5]])
    >>> cf.Layout(*ends).network(UMa(los=False, shadowing=False)).gain_db.round(2)
    array([[-114.46]])
    """

    table: ClassVar[str] = "UMa"
    station_m: ClassVar[float] = 25

    @override
    def _los_probability(self, sites: Sites, outdoor_m: Array) -> Array:
        return np.asarray(_in_a_street(outdoor_m, 63) * (1 + _above_roofs(outdoor_m, sites.user_m)))

    @override
    def _environment_m(self, sites: Sites, rng: np.random.Generator) -> Array:
        which, storey = sites.uniform(self._alike_m("state"), rng, 2)
        low = which < 1 / (1 + _above_roofs(sites.horizontal_m, sites.user_m))
        choices = np.maximum((sites.user_m - 13.5) // 3 + 1, 1)
        return np.where(low, 1, 12 + 3 * np.floor(storey * choices))

    @override
    def _path_loss_db(self, sites: Sites, rng: np.random.Generator) -> tuple[Array, Array]:
        blocked = 13.54 + 39.08 * lg(sites.distance_m) + 20 * lg(sites.ghz)
        return 28 + self._two_slopes_db(sites, rng, 22), blocked - 0.6 * (sites.user_m - 1.5)

    @override
    def _log_carrier(self, ghz: float) -> float:
        return float(lg(max(ghz, 6)))

    @override
    def _zod_offset_deg(self, sites: Sites, los: Array, indoor: Array) -> Array:
        log, distance = self._log_carrier(sites.ghz), lg(np.maximum(25, sites.horizontal_m))
        exponent = (0.208 * log - 0.782) * distance + 2.03 - 0.13 * log
        return np.where(los, 0, 7.66 * log - 5.96 - 10 ** (exponent - 0.07 * (sites.user_m - 1.5)))


@attrs.frozen(kw_only=True)
class UMi(_Urban):
    """The urban microcell of 3GPP TR 38.901, with stations in a street, at 10 m.

    Its parameters are those of `UMa`.
    """

    table: ClassVar[str] = "UMi"
    station_m: ClassVar[float] = 10

    @override
    def _los_probability(self, sites: Sites, outdoor_m: Array) -> Array:
        return _in_a_street(outdoor_m, 36)

    @override
    def _environment_m(self, sites: Sites, rng: np.random.Generator) -> float:
        return 1

    @override
    def _path_loss_db(self, sites: Sites, rng: np.random.Generator) -> tuple[Array, Array]:
        blocked = 22.4 + 35.3 * lg(sites.distance_m) + 21.3 * lg(sites.ghz)
        return 32.4 + self._two_slopes_db(sites, rng, 21), blocked - 0.3 * (sites.user_m - 1.5)

    @override
    def _log_carrier(self, ghz: float) -> float:
        return float(lg(1 + max(ghz, 2)))

    @override
    def _zsd_height_m(self, sites: Sites, state: str) -> Array:
        above = sites.user_m - sites.station_m
        return np.asarray(abs(above) if state == "LOS" else np.maximum(above, 0))

    @override
    def _zod_offset_deg(self, sites: Sites, los: Array, indoor: Array) -> Array:
        return np.where(los, 0, -(10 ** (3.3 - 1.5 * lg(np.maximum(10, sites.horizontal_m)))))


@attrs.frozen(kw_only=True)
class RMa(_Outdoor):
    """The rural macrocell of 3GPP TR 38.901.

    Its parameters are those of `UMa`, with the mean `building_height_m` and `street_width_m`. Its
    buildings all have the "low" `penetration`.
    """

    table: ClassVar[str] = "RMa"
    deepest_m: ClassVar[float] = 10

    penetration: Any = attrs.field(default="low", validator=_or_off("low"))
    building_height_m: float = attrs.field(default=5.0, validator=cf.fields.real(5, 50))
    street_width_m: float = attrs.field(default=20.0, validator=cf.fields.real(5, 50))

    @override
    def _ranges(self, sites: Sites, los: Array) -> Iterator[Range]:
        if (lowest := min(sites.station_m.min(), sites.user_m.min())) <= 0:
            raise cf.ChanfwError(
                f"RMa takes the logarithm of each height, but one is {lowest:g} m. Give stations "
                "10 to 150 m, and users 1 to 10 m."
            )
        yield "the carrier", sites.ghz, 0.5, 30, "GHz"
        yield "the distance on the map", sites.horizontal_m, 10, np.where(los, 10_000, 5000), "m"
        yield "the station's height", sites.station_m, 10, 150, "m"
        yield "the user's height", sites.user_m, 1, 10, "m"

    @override
    def _los_probability(self, sites: Sites, outdoor_m: Array) -> Array:
        return np.asarray(np.exp(-(outdoor_m - 10) / 1000))

    def _breakpoint_m(self, sites: Sites) -> Array:
        heights = sites.station_m * sites.user_m
        return np.asarray(2 * np.pi * heights * sites.ghz * 1e9 / losses.LIGHT)

    @override
    def _path_loss_db(self, sites: Sites, rng: np.random.Generator) -> tuple[Array, Array]:
        roofs, station, turn = self.building_height_m, sites.station_m, self._breakpoint_m(sites)
        near = np.where(sites.horizontal_m > turn, turn, sites.distance_m)
        clear = 20 * lg(40 * np.pi * near * sites.ghz / 3) + 40 * lg(sites.distance_m / near)
        clear += min(0.03 * roofs**1.72, 10) * lg(near) - min(0.044 * roofs**1.72, 14.77)
        blocked = 161.04 - 7.1 * lg(self.street_width_m) + 7.5 * lg(roofs) + 20 * lg(sites.ghz)
        blocked -= (24.37 - 3.7 * (roofs / station) ** 2) * lg(station)
        blocked += (43.42 - 3.1 * lg(station)) * (lg(sites.distance_m) - 3)
        blocked -= 3.2 * lg(11.75 * sites.user_m) ** 2 - 4.97
        return clear + 0.002 * lg(roofs) * near, blocked

    @override
    def _log_carrier(self, ghz: float) -> float:
        return 0

    @override
    def _laws(self, state: str, sites: Sites, los: Array) -> dict[str, tuple[Any, Any]]:
        table, far = self._table(state), sites.horizontal_m > self._breakpoint_m(sites)
        near_db = table["shadowing_db"]
        shadowing = np.where(far, table.get("far_shadowing_db", near_db), near_db)
        return super()._laws(state, sites, los) | {"SF": (0, shadowing)}

    @override
    def _zod_offset_deg(self, sites: Sites, los: Array, indoor: Array) -> Array:
        lower, upper = (np.arctan2(height, sites.horizontal_m) for height in (31.5, 33.5))
        return np.where(los & ~indoor, 0, np.degrees(lower - upper))
