"""The standards' tables, and the scaling of delays and powers that TDL and CDL share."""

import functools
import math
import tomllib
from importlib import resources
from typing import Any, NamedTuple

import numpy as np

import chanfw as cf

_SPREAD = cf.fields.real(0, 1e-3, hint="It is in seconds: write 100 nanoseconds as 100e-9.")


@functools.cache
def tables(family: str) -> dict[str, Any]:
    """Return all tables of "tgn", "tdl", "cdl" or "conformance"."""
    return tomllib.loads(
        (resources.files(__package__) / "tables" / f"{family}.toml").read_text("utf-8")
    )


def model_table(family: str, model: str) -> dict[str, Any]:
    """Return one model's table. It may be named "C" or "CDL-C"."""
    letter = model.lower().removeprefix(f"{family}-") if isinstance(model, str) else model
    if str(model).upper().replace("-", "").startswith(tuple(tables("conformance"))):
        raise cf.ChanfwError(
            f"model is {model!r}, which is a conformance test's. Use conformance_link, or "
            'type = "conformance" in a file.'
        )
    letters = [name for name in tables(family) if len(name) == 1]
    return dict(tables(family)[cf.fields.choice(*letters).on("model", letter)])


class Profile(NamedTuple):
    """The clusters' delays and powers, and the power of the line of sight on the same scale."""

    delays_s: np.ndarray
    powers: np.ndarray
    direct: float

    @property
    def k_factor_db(self) -> float:
        """The line of sight over all clusters together."""
        return 10 * math.log10(self.direct / self.powers.sum())


def scaled_profile(
    table: dict[str, Any], delay_spread_s: float, k_factor_db: float | None
) -> Profile:
    """Scale the delays (TR 38.901, 7.7.3) and the K-factor (7.7.6)."""
    delays, powers = np.array(table["delays"], float), 10 ** (np.array(table["powers_db"]) / 10)
    direct = 10 ** (table.get("line_of_sight_db", -math.inf) / 10)
    if k_factor_db is not None:
        if not direct:
            raise cf.ChanfwError(
                f"k_factor_db is {k_factor_db}, but this model has no line of sight. Use D or E."
            )
        direct = powers.sum() * 10 ** (cf.fields.real(-60, 60).on("k_factor_db", k_factor_db) / 10)
        shares = powers / (direct + powers.sum())
        delays /= math.sqrt(shares @ delays**2 - (shares @ delays) ** 2)
    return Profile(delays * _SPREAD.on("delay_spread_s", delay_spread_s), powers, direct)
