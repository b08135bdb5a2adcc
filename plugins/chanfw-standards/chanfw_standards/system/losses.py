"""The losses in walls and cars (7.4.3), and in oxygen (7.6.1)."""

import numpy as np

from chanfw_standards.profiles import tables
from chanfw_standards.system.sites import Array, Sites

LIGHT = 3e8  # m/s, as the standard has it


def indoor_distance_m(sites: Sites, model: str | None, most_m: float, seed: int) -> Array:
    """7.4.3.1: draw how much of each link's distance would lie inside a building."""
    apart_m, legacy = tables("system")["consistency"]["indoors"]["distance"], model == "legacy"
    shares = sites.uniform(apart_m, seed) if legacy else sites.uniform(apart_m, seed, 2, sites=1)
    return np.broadcast_to(most_m * shares.min(axis=0), sites.shape)


def shell_db(model: str, version: str, ghz: float, normals: Array) -> Array:
    """Tables 7.4.3-2 and 7.4.3-3, and 7.4.3.2: the loss in an outer wall, or in a car's body."""
    every = tables("system")["penetration"]
    table = every.get(f"{model}_v{version}", every[model])
    passing = sum(share * 10 ** (-(a + b * ghz) / 10) for share, a, b in table.get("materials", ()))
    return np.asarray(
        table["fixed_db"] - 10 * np.log10(passing or 1) + table["deviation_db"] * normals
    )


def oxygen_db(ghz: float, length_m: Array) -> Array:
    """7.6.1: the loss along paths of these lengths."""
    table = tables("system")["oxygen"]
    return np.asarray(np.interp(ghz, table["ghz"], table["db_per_km"]) * length_m / 1000)
