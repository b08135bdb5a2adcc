"""Step 4: the large-scale parameters."""

from typing import Any

import numpy as np

from chanfw_standards.system.sites import Array, Sites

NAMES = {
    "SF": "shadow_fading_db",
    "K": "k_factor_db",
    "DS": "delay_spread_s",
    "ASD": "asd_deg",
    "ASA": "asa_deg",
    "ZSD": "zsd_deg",
    "ZSA": "zsa_deg",
}
"""Ours for the standard's, in its order."""
_WIDEST_DEG = {"ASD": 104, "ASA": 104, "ZSD": 52, "ZSA": 52}


def correlated(table: dict[str, Any], sites: Sites, users: Array, seed: int) -> dict[str, Array]:
    """Draw a unit normal map for each parameter of one state, correlated as in Table 7.5-6.

    It is 0 but for the mask of `users`.
    """
    names, rng = list(table["distance_m"]), np.random.default_rng(seed)
    maps = [sites.maps(own, rng, users=users)[..., 0] for own in table["distance_m"].values()]
    matrix = np.eye(len(names))
    for pair, value in table["correlations"].items():
        first, second = map(names.index, pair.split("_"))
        matrix[first, second] = matrix[second, first] = value
    return dict(zip(names, np.tensordot(np.linalg.cholesky(matrix), maps, 1), strict=True))


def scaled(name: str, normals: Array, mean: Array | float, deviation: Array | float) -> Array:
    """Give a parameter its mean and deviation, which for a spread are those of its logarithm."""
    values: Array = mean + deviation * normals
    return values if name in ("SF", "K") else np.minimum(10**values, _WIDEST_DEG.get(name, np.inf))
