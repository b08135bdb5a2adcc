"""Mean capacity."""

from __future__ import annotations

import math
from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, ChanfwError
from chanfw.generators.generator import ChannelGenerator, prepare
from chanfw.generators.prepared import ESTIMATE_TRIALS, watching_estimates
from chanfw.link.link import Link
from chanfw.metrics.base import DrawsMetric
from chanfw.metrics.capacity_formulas import (
    deterministic_equivalent,
    iid_capacity,
    jensen_bound,
)
from chanfw.metrics.controls import controls
from chanfw.metrics.draws import SNR_DB, Draws
from chanfw.metrics.tallies import Estimate
from chanfw.numerics.hermitian import partial_traces

_METHOD = fields.choice("monte-carlo", "control-variates", "exact", "auto", "large-array", "jensen")


@attrs.frozen
class Capacity(DrawsMetric):
    """The mean of log2 det(I + snr / n_tx · H Hᴴ), with equal power at all transmit antennas.

    `method` chooses the route. "control-variates" needs far fewer trials, for flat Kronecker,
    virtual and Weichselberger channels; on others it is plain "monte-carlo". "exact" is Telatar's
    integral, for i.i.d. channels, and "auto" the best of these three. "large-array" is the limit
    for many antennas, and "jensen" an upper bound.

    >>> Capacity(snr_db=0).per_trial(np.eye(2)[None] * 2**0.5).round(9)
    array([2.])
    """

    unit: ClassVar[str] = "bit/s/Hz"
    exact_on_any_link: ClassVar[bool] = True

    snr_db: float = attrs.field(validator=SNR_DB)
    method: str = attrs.field(default="monte-carlo", kw_only=True, validator=_METHOD)

    @override
    def from_draws(self, draws: Draws) -> Array:
        """Return each trial's capacity."""
        return draws.capacity(self.snr_db)

    @override
    def exact(self, link: Link, model: ChannelGenerator) -> Estimate | None:
        """Return the value by a formula, where `method` asks for one."""
        if self.method in ("monte-carlo", "control-variates"):
            return None
        prepared, (rx, tx) = prepare(model, link), link.shape
        powers, snr = prepared.mode_powers, 10 ** (self.snr_db / 10)
        if self.method == "jensen":
            with watching_estimates() as used:
                if powers is None:
                    receive = partial_traces(prepared.covariance(), rx, tx)[0]
                else:
                    receive = np.diag(powers.sum(axis=1) / tx)
            error = _error(snr * np.linalg.eigvalsh(receive)) if used or not prepared.exact else 0
            return Estimate(jensen_bound(receive, self.snr_db), error, "jensen")
        if self.method == "large-array" and powers is not None:
            error = 0 if prepared.exact else _error(snr * powers.sum(axis=1) / tx)
            return Estimate(deterministic_equivalent(powers * snr / tx), error, "large-array")
        white = powers is not None and powers.shape == link.shape
        if white and abs(np.asarray(powers) / link.gain - 1).max() < 1e-10:
            return Estimate(iid_capacity(rx, tx, snr * link.gain), 0, "exact")
        if self.method == "auto":
            return None
        needed = (
            "an i.i.d. channel"
            if self.method == "exact"
            else "one Kronecker or Weichselberger term"
        )
        raise ChanfwError(
            f"Capacity.method is {self.method!r}, which needs {needed}. {type(model).__name__} on "
            'this link is not that. Use method="auto".'
        )

    @override
    def control_variates(self, draws: Draws) -> Array | None:
        """Return functions of the draws whose means are known, where `method` asks for them."""
        return None if self.method == "monte-carlo" else controls(draws, self.snr_db)


def _error(snrs: Array) -> float:
    """Bound the error of Σ log2(1 + snr) when each mode's power is an estimate."""
    return float((snrs / (1 + snrs)).sum() / math.log(2) / math.sqrt(ESTIMATE_TRIALS))
