"""How a scenario is run."""

import math
from collections.abc import Mapping
from typing import Any

import attrs

from chanfw import fields
from chanfw.base import limits
from chanfw.numerics import backend

_TOLERANCE = fields.real(above=0)


def _tolerance(name: str, value: Any) -> Any:
    if isinstance(value, Mapping):
        return {
            metric: _TOLERANCE.on(f"tolerance.{metric}", each) for metric, each in value.items()
        }
    return _TOLERANCE.on("tolerance", value)


def _named(name: str, check: fields.Check) -> fields.Check:
    return fields.Check(lambda _, value: check.on(name, value), optional=True)


@attrs.frozen(kw_only=True)
class Settings:
    """The arguments of `run` that decide the numbers. A scenario file may give each of them."""

    trials: int | None = attrs.field(
        default=None, validator=_named("trials", fields.integer(1, limits.TRIALS))
    )
    seed: int | None = attrs.field(default=None, validator=_named("seed", fields.integer(0)))
    dtype: str = attrs.field(
        default="complex128",
        validator=fields.Check(lambda _, value: backend.complex_dtype(value).name),
    )
    tolerance: float | Mapping[str, float] | None = attrs.field(
        default=None, validator=fields.Check(_tolerance, optional=True)
    )
    drops: int | None = attrs.field(
        default=None, validator=_named("drops", fields.integer(2, limits.SWEEP_POINTS))
    )

    def table(self) -> dict[str, Any]:
        """Return them as files keep them."""
        return {k: v for k, v in attrs.asdict(self).items() if k != "drops" or v}

    @property
    def most_trials(self) -> int:
        """The number of trials, or with a tolerance the cap on it."""
        return self.trials or (10_000 if self.tolerance is None else 10_000_000)

    def tolerance_of(self, metric: str) -> float | None:
        """Return the half-width that a metric's 95% interval must reach, if it has one."""
        return self.tolerance.get(metric) if isinstance(self.tolerance, Mapping) else self.tolerance

    def tolerance_in_drop(self, metric: str) -> float | None:
        """Return the same for one drop, so that the trials of all take half of the tolerance."""
        tolerance = self.tolerance_of(metric)
        return tolerance and tolerance * max(1, math.sqrt(self.drops or 1) / 2)
