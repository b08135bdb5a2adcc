"""What all scenarios share: the steps of 7.5 in their order, and what they draw."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any, ClassVar

import attrs
import numpy as np
from typing_extensions import override

import chanfw as cf
from chanfw_standards.profiles import tables
from chanfw_standards.system import clusters, large_scale, losses
from chanfw_standards.system.sites import Array, Range, Sites

_SPREADS = ("asd", "asa", "zsd", "zsa")
_SWITCH = cf.fields.instance(bool)
_OF_CLUSTERS = ("delays_s", "powers", "aod_deg", "aoa_deg", "zod_deg", "zoa_deg")
_OF_RAYS = ("ds_s", "xpr_db", "xpr_spread_db", *_SPREADS)  # the same in all clusters of a link


@attrs.frozen(eq=False, kw_only=True, repr=False)
class Drawn(cf.LinkParameters):
    """All that a TR 38.901 scenario drew, which is `network.drawn`, as in the downlink.

    The arrays have the shape (stations, users), and `gain_db` is `shadow_fading_db` less the three
    losses. `k_factor_db` is -inf where no wave is direct. `delays_s`, `powers` and the angles have
    a last axis for the clusters, before two of them are split; a power of 0 marks an absent one.
    """

    los: Array
    indoor: Array
    path_loss_db: Array
    penetration_db: Array
    oxygen_db: Array
    shadow_fading_db: Array
    delay_spread_s: Array
    asd_deg: Array
    asa_deg: Array
    zsd_deg: Array
    zsa_deg: Array
    delays_s: Array
    powers: Array
    aod_deg: Array
    aoa_deg: Array
    zod_deg: Array
    zoa_deg: Array

    @override
    def __repr__(self) -> str:
        names = ", ".join(field.name for field in attrs.fields(Drawn))
        return "<Drawn for {} stations x {} users: {}>".format(*self.los.shape, names)


def _fixed(check: cf.fields.Check, kind: type = float) -> Any:
    """Return the options of a field that is drawn, unless it has one value, or one a link."""

    def convert(name: str, given: Any) -> Any:
        if not hasattr(given, "__len__") or isinstance(given, str):
            return check.on(name, given)
        values = np.array(given, object)
        for index in np.ndindex(values.shape):
            check.on(f"{name}{list(index)}", values[index])
        values = values.astype(kind)
        values.flags.writeable = False
        return values

    return {"validator": cf.fields.Check(convert, optional=True), "eq": cf.fields.array_key}


def _version(name: str, given: Any) -> str:
    return str(cf.fields.choice("19", "16").on(name, str(given) if type(given) is int else given))


@attrs.frozen(kw_only=True)
class SystemModel(cf.Propagation):
    """A scenario supplies the formulas of 7.4. `Drawn` names what can be fixed."""

    table: ClassVar[str]
    """Its name in the tables."""

    los: Any = attrs.field(default=None, **_fixed(cf.fields.instance(bool), bool))
    shadowing: bool = attrs.field(default=True, validator=_SWITCH)
    # A file leaves out plain defaults, but this one may change.
    version: str = attrs.field(factory=lambda: "19", validator=cf.fields.Check(_version))
    path_loss: bool = attrs.field(default=True, validator=_SWITCH)
    oxygen: bool = attrs.field(default=True, validator=_SWITCH)
    fast_fading: bool = attrs.field(default=True, validator=_SWITCH)
    spatial_consistency: bool = attrs.field(default=False, validator=_SWITCH)
    shadow_fading_db: Any = attrs.field(default=None, **_fixed(cf.fields.real(-100, 100)))
    k_factor_db: Any = attrs.field(default=None, **_fixed(cf.fields.real(-50, 50)))
    delay_spread_s: Any = attrs.field(
        default=None, **_fixed(cf.fields.real(1e-12, 1e-5, hint="Write 100 ns as 100e-9."))
    )
    asd_deg: Any = attrs.field(default=None, **_fixed(cf.fields.real(0, 104)))
    asa_deg: Any = attrs.field(default=None, **_fixed(cf.fields.real(0, 104)))
    zsd_deg: Any = attrs.field(default=None, **_fixed(cf.fields.real(0, 52)))
    zsa_deg: Any = attrs.field(default=None, **_fixed(cf.fields.real(0, 52)))

    def __attrs_post_init__(self) -> None:
        for name, off in (("shadow_fading_db", "shadowing"), ("k_factor_db", "los")):
            if getattr(self, name) is not None and getattr(self, off) is False:
                raise cf.ChanfwError(
                    f"{type(self).__name__} has a {name}, but {off} is false. Give just one."
                )

    @property
    @override
    def spatially_consistent(self) -> bool:
        """Whether it has `spatial_consistency`, and nothing is fixed link by link."""
        fixed = (getattr(self, name) for name in ("los", *large_scale.NAMES.values()))
        return self.spatial_consistency and not any(map(np.ndim, fixed))

    def _alike_m(self, what: str) -> float:
        """Table 7.6.3.1-2: return the distance for the "state", or for the clusters of one."""
        return float(tables("system")["consistency"][self.table][what])

    @abstractmethod
    def _los_probability(self, sites: Sites, outdoor_m: Array) -> Array:
        """7.4.2, for the part of the distance that is outdoors."""

    @abstractmethod
    def _path_loss_db(self, sites: Sites, rng: np.random.Generator) -> tuple[Array, Array]:
        """7.4.1: the loss with a line of sight, and the expression for links without."""

    @abstractmethod
    def _ranges(self, sites: Sites, los: Array) -> Iterator[Range]:
        """Yield the ranges for which the standard gives those."""

    @abstractmethod
    def _log_carrier(self, ghz: float) -> float:
        """Return that over which Table 7.5-6 has its slopes."""

    def _penetration(self, sites: Sites, seed: int) -> tuple[Array, Array, Array]:
        """7.4.3: return which links enter a building, their distance in it, and their loss."""
        return np.zeros(sites.shape, bool), np.zeros(sites.shape), np.zeros(sites.shape)

    def _table(self, state: str) -> dict[str, Any]:
        own = tables("system")[self.table][state]
        return dict(own | own.get(f"v{self.version}", {}))

    def _laws(self, state: str, sites: Sites, los: Array) -> dict[str, tuple[Any, Any]]:
        """Table 7.5-6: return the mean and the deviation of each parameter in a state."""
        table, log = self._table(state), self._log_carrier(sites.ghz)
        rows = {name: table[name] for name in large_scale.NAMES if name in table}
        laws = {name: (a + b * log, c + d * log) for name, (a, b, c, d) in rows.items()}
        return laws | {"SF": (0, table["shadowing_db"])}

    def _zod_offset_deg(self, sites: Sites, los: Array, indoor: Array) -> Array:
        """Tables 7.5-7 to 7.5-9."""
        return np.zeros(sites.shape)

    def _given(self, name: str, sites: Sites, drawn: Array) -> Array:
        own = getattr(self, name)
        return drawn if own is None else sites.shared(f"{type(self).__name__}.{name}", own)

    def _large_scale(
        self, state: str, sites: Sites, los: Array, users: Array, seed: int
    ) -> dict[str, Array]:
        """Run step 4 as if some users' links were all in one state. Add the rays' spreads."""
        table, laws = self._table(state), self._laws(state, sites, los)
        found = {"k_factor_db": np.full(sites.shape, -np.inf)}
        for short, normals in large_scale.correlated(table, sites, users, seed).items():
            name = large_scale.NAMES[short]
            found[name] = self._given(name, sites, large_scale.scaled(short, normals, *laws[short]))
        (xpr, spread), (ds, slope) = table["xpr_db"], table["cluster_ds_ns"]
        within: dict[str, Any] = {name: table.get(f"cluster_{name}_deg") for name in _SPREADS} | {
            "zsd": 3 / 8 * 10 ** laws["ZSD"][0],
            "ds_s": 1e-9 * max(0.25, ds + slope * np.log10(max(sites.ghz, 6))),
            "xpr_db": xpr - spread**2 * np.log(10) / 20,  # that of the rays' mean powers
            "xpr_spread_db": spread,
        }
        return found | {name: np.broadcast_to(own, sites.shape) for name, own in within.items()}

    def _clusters(
        self, state: str, ghz: float, links: dict[str, Array], chances: Array
    ) -> dict[str, Array]:
        """Run steps 5 to 7 and 7.6.1 for the links of one state, which have a row each."""
        table = self._table(state)
        k_db, spread_s = links["k_factor_db"] if state == "LOS" else None, links["delay_spread_s"]
        delays = clusters.delays_s(table, spread_s, chances[0, 0])
        powers = clusters.powers(table, delays - delays[:, :1], spread_s, chances[0, 1])
        depth, powers = clusters.depths(powers, k_db), clusters.pruned(powers)
        found = {"delays_s": clusters.stretched(delays - delays[:, :1], k_db) * (powers > 0)}
        for name, spread, chance in zip(_OF_CLUSTERS[2:], _SPREADS, chances[1:], strict=True):
            draw = clusters.azimuths_deg if name[0] == "a" else clusters.zeniths_deg
            found[name] = draw(depth, links[f"{spread}_deg"], links[name], k_db, chance)
        detour_m = losses.LIGHT * (delays if k_db is None else found["delays_s"])
        powers *= 10 ** (-self.oxygen * losses.oxygen_db(ghz, detour_m) / 10)
        left, direct = powers.sum(axis=1, keepdims=True), 10 ** (links["k_factor_db"] / 10)
        found |= {
            "powers": powers / left,
            "k_factor_db": links["k_factor_db"] - 10 * np.log10(left),
        }
        return found | {
            "oxygen_db": links["oxygen_db"] - 10 * np.log10((direct + left) / (direct + 1))
        }

    @override
    def propagate(self, layout: cf.Layout, rng: np.random.Generator) -> Drawn:
        """Run the steps. Each has its own seed, so that fixing one result changes no other."""
        size = 9000 if self.fast_fading else 512
        cf.fields.check_memory(
            "The links' clusters", layout.distance_m.shape, size, "Use fewer users"
        )
        sites, seeds = Sites(layout, self.spatial_consistency), rng.integers(2**63, size=9).tolist()
        indoor, inside_m, penetration_db = self._penetration(sites, seeds[0])
        chance = self._los_probability(sites, sites.horizontal_m - inside_m)
        los = self._given("los", sites, sites.uniform(self._alike_m("state"), seeds[1])[0] < chance)
        sites.warn_outside(type(self).__name__, self._ranges(sites, los))
        clear, blocked = self._path_loss_db(sites, np.random.default_rng(seeds[2]))
        path_loss_db = np.where(los, clear, np.maximum(clear, blocked)) * self.path_loss
        masks = {"LOS": los & ~indoor, "NLOS": ~los & ~indoor, "O2I": indoor}
        every = zip(masks, masks.values(), seeds[3:6], seeds[6:], strict=True)
        states = [each for each in every if each[1].any()]
        found = {name: np.zeros(sites.shape) for name in (*large_scale.NAMES.values(), *_OF_RAYS)}
        for state, own, seed, _ in states:
            for name, values in self._large_scale(state, sites, los, own.any(axis=0), seed).items():
                found[name][own] = values[own]
        found["shadow_fading_db"] *= self.shadowing
        found["oxygen_db"] = self.oxygen * losses.oxygen_db(sites.ghz, sites.distance_m)
        centres = _centres_deg(sites.layout, indoor, self._zod_offset_deg(sites, los, indoor))
        counts = [self._table(state)["clusters"] for state, *_ in states]
        each = {n: np.zeros((*sites.shape, max(counts) * self.fast_fading)) for n in _OF_CLUSTERS}
        for state, own, _, seed in states if self.fast_fading else ():
            links = {name: values[own, None] for name, values in (found | centres).items()}
            count, apart_m = self._table(state)["clusters"], self._alike_m(state)
            chances = clusters.chances(sites, count, apart_m, own, seed)
            for name, values in self._clusters(state, sites.ghz, links, chances).items():
                target = each[name] if name in each else found[name][..., None]
                target[own, : values.shape[1]] = values
        table = _cluster_table(found | each, sites.of_station) if self.fast_fading else None
        found["k_factor_db"][:] = found["k_factor_db"] if self.fast_fading else np.inf
        loss_db = path_loss_db + penetration_db + found["oxygen_db"]
        found |= {"gain_db": found["shadow_fading_db"] - loss_db, "los": los, "indoor": indoor}
        found |= {"path_loss_db": path_loss_db, "penetration_db": penetration_db, **each}
        shown: dict[str, Any] = {
            n: v[sites.of_station] for n, v in found.items() if n not in _OF_RAYS
        }
        for values in shown.values():
            values.flags.writeable = False
        return Drawn(clusters=table, **shown)


def _centres_deg(layout: cf.Layout, indoor: Array, zod_offset_deg: Array) -> dict[str, Array]:
    """Step 7: return the angles about which the clusters lie."""
    return {
        "aod_deg": layout.departure_deg,
        "aoa_deg": layout.arrival_deg,
        "zod_deg": 90 - layout.departure_elevation_deg + zod_offset_deg,
        "zoa_deg": 90 - layout.arrival_elevation_deg * ~indoor,
    }


def _cluster_table(drawn: dict[str, Array], site_of_station: Array) -> cf.ClusterTable:
    """Step 11: return all stations' clusters and sub-clusters, which `cdl_rays` fills with rays."""
    (sites, _, count), (offsets, shares) = drawn["powers"].shape, clusters.ray_offsets()
    cluster, kind = clusters.split(drawn["powers"].reshape(-1, count))
    rows = {n: np.take_along_axis(drawn[n].reshape(-1, count), cluster, 1) for n in _OF_CLUSTERS}
    rows |= {n: np.broadcast_to(drawn[n].reshape(-1, 1), kind.shape) for n in _OF_RAYS}
    later = np.array([0, *tables("system")["subcluster_delays"]])[kind] * (rows["powers"] > 0)
    columns = {
        "power": rows["powers"] * shares[kind],
        "delay_s": rows["delays_s"] + later * rows["ds_s"],
        "xpr_db": rows["xpr_db"],
        "xpr_spread_db": rows["xpr_spread_db"],
        "ray_share": shares[kind],
        "offsets": kind,
    }
    for end, letter in (("departure", "d"), ("arrival", "a")):
        columns[f"{end}_deg"] = rows[f"ao{letter}_deg"]
        columns[f"{end}_elevation_deg"] = 90 - rows[f"zo{letter}_deg"]
        columns[f"{end}_spread_deg"] = rows[f"as{letter}"]
        columns[f"{end}_elevation_spread_deg"] = rows[f"zs{letter}"]
    columns = {n: v.reshape(sites, -1)[site_of_station].ravel() for n, v in columns.items()}
    return cf.ClusterTable(**columns | {"offsets": offsets.take(columns["offsets"], axis=0)})
