"""The spectral efficiency of a cell or a network."""

from __future__ import annotations

import functools
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, ChanfwError, limits
from chanfw.generators.generator import ChannelGenerator
from chanfw.generators.prepared import PreparedModel
from chanfw.metrics.allocation import EXPONENT
from chanfw.metrics.base import ModelMetric, PreparedMetric
from chanfw.metrics.combiners import SCHEME
from chanfw.metrics.draws import Draws
from chanfw.metrics.estimators import ESTIMATOR, Knowledge, knowledge_of
from chanfw.metrics.priors import is_rician
from chanfw.metrics.processing import Processing
from chanfw.metrics.rate_formulas import mean_products, spare_antennas
from chanfw.metrics.rates import Hardening, Instantaneous, Weighted
from chanfw.metrics.users import (
    ASSUMED,
    PILOTS,
    POWERS,
    SERVED,
    SERVING,
    SNR_DB,
    USER,
    Pilots,
    Users,
    received_db,
)
from chanfw.numerics import streams


class _Unstated(str):
    """A default that can be told from the same word when a user gives it."""


_BOUND = fields.Check(
    fields.choice("instantaneous", "hardening").on, is_plain=lambda v: isinstance(v, _Unstated)
)


@attrs.frozen
class SpectralEfficiency(ModelMetric):
    """The sum of the served users' rates with linear processing, or that of one `user`.

    It measures a `Cell` or a `Network`, in either direction. The formulas are those of Björnson,
    Hoydis and Sanguinetti, chapter 4, and of Demir, Björnson and Sanguinetti, chapter 5.

    Args:
        snr_db: Each user's, for pilots and data, at `gain_db=0`.
        scheme: The combiner, which is the precoder too, such as "mmse" or "partial-mmse".
        pilots: Each user's pilot index, a number of pilots for `greedy_pilots`, or "orthogonal".
            `None` is perfect knowledge.
        served: The users who are decoded or sent to. The default is all.
        user: The one whose rate is the result.
        bound: "instantaneous" or "hardening". Local processing has only the second.
        estimator: "mmse", "element-wise" or "least-squares".
        assume: The model that the stations believe in, by name or itself, if not the true one.
        method: "auto" takes a closed form where there is one, and "monte-carlo" never does.
        serving: A mask (stations, users), "strongest" or "user-centric". By default all serve all.
        processing: "central" combines over all of a user's stations, and "local" at each alone.
        powers_db: Each user's power over `snr_db`.
        power_control: The exponent for `fractional_powers_db`, whose result is added to that.
        coherence_block: The samples of a block, which gives the factor 1 - pilots / samples.

    `pilots`, `serving` and `powers_db` may also be functions that take each drop's network.

    >>> import chanfw as cf
    >>> cell = cf.Cell([cf.Link(tx=cf.ULA(1), rx=cf.ULA(9))] * 2)
    >>> rate = SpectralEfficiency(0, "maximum-ratio", bound="hardening")
    >>> round(cf.Scenario(cell).compare(iid=cf.Iid()).measure(rate=rate).run().value(), 9)
    4.0
    """

    unit: ClassVar[str] = "bit/s/Hz"

    snr_db: float = attrs.field(validator=SNR_DB)
    scheme: str = attrs.field(default="mmse", validator=SCHEME)
    pilots: Pilots = attrs.field(default=None, validator=PILOTS)
    served: Sequence[int] | None = attrs.field(default=None, validator=SERVED)
    user: int | None = attrs.field(default=None, validator=USER)
    bound: str = attrs.field(default=_Unstated("instantaneous"), kw_only=True, validator=_BOUND)
    estimator: str = attrs.field(default="mmse", kw_only=True, validator=ESTIMATOR)
    assume: str | ChannelGenerator | None = attrs.field(
        default=None, kw_only=True, validator=ASSUMED
    )
    method: str = attrs.field(
        default="auto", kw_only=True, validator=fields.choice("auto", "monte-carlo")
    )
    serving: Any = attrs.field(default=None, kw_only=True, validator=SERVING, eq=fields.array_key)
    processing: str = attrs.field(
        default="central", kw_only=True, validator=fields.choice("central", "local")
    )
    powers_db: Any = attrs.field(default=None, kw_only=True, validator=POWERS)
    power_control: float | None = attrs.field(default=None, kw_only=True, validator=EXPONENT)
    coherence_block: int | None = attrs.field(
        default=None, kw_only=True, validator=fields.integer(2, optional=True)
    )

    def __attrs_post_init__(self) -> None:
        if self.served is not None and self.user is not None and self.user not in self.served:
            raise ChanfwError(
                f"SpectralEfficiency.user is {self.user}, but links[{self.user}] is not in served. "
                "Add it, or name a served user."
            )
        if self.processing == "local" and self.bound == "instantaneous" and type(self.bound) is str:
            raise ChanfwError(
                'SpectralEfficiency.bound is "instantaneous", but local processing weights the '
                'stations by statistics alone. Leave bound out, or give "hardening".'
            )

    def _pre_log(self, known: Knowledge) -> float:
        if self.coherence_block is None:
            return 1
        if known.truth is None or (length := known.truth.length) >= self.coherence_block:
            pilots = (
                f"the pilots take {known.truth.length}" if known.truth else "there are no pilots"
            )
            raise ChanfwError(
                f"SpectralEfficiency.coherence_block is {self.coherence_block} samples, but "
                f"{pilots}. Give pilots that leave some for data, or leave coherence_block out."
            )
        return 1 - length / self.coherence_block

    @override
    def on_model(
        self, model: PreparedModel, models: Mapping[str, ChannelGenerator]
    ) -> PreparedMetric:
        """Return the users' rates."""
        users, local, auto = Users(self, model), self.processing == "local", self.method == "auto"
        limits.check_memory("The users' products", (len(users.owners),) * 2, 64, "Use fewer users")
        known = knowledge_of(self, users, model, models)
        pre_log = self._pre_log(known[0])
        processing = Processing(users, known, self.scheme, local)
        if self.scheme == "zero-forcing":
            processing.check_zero_forcing(
                Draws(model, 4, functools.partial(streams.substream, 0), complex)
            )
        shares = _shares(processing, received_db(model)) if local and not users.uplink else None
        if not local and self.bound == "instantaneous":
            return Instantaneous(processing, self.user, pre_log)
        if local and users.uplink:
            circular = model.gaussian and all(
                own.uses.training.priors.centred for own in known if own.uses
            )
            rates: Hardening | Weighted = Weighted(processing, self.user, pre_log, circular)
        else:
            rates = Hardening(processing, self.user, pre_log, shares)
        if self.scheme == "zero-forcing" and users.uplink:
            rates.endless, hopeless = spare_antennas(processing)
            if hopeless and auto and is_rician(model):
                rates.silence()
        closed = ("mean-maximum-ratio", "maximum-ratio")[: 1 + users.uplink]
        if (
            auto
            and self.scheme in closed
            and model.gaussian
            and (mean := mean_products(processing))
        ):
            rates.solve(mean)
        return rates


def _shares(processing: Processing, gain_db: Array) -> Array:
    """Share each stream's downlink power among its stations as the square roots of their gains."""
    stream, station = processing.pairs
    roots = 10 ** (gain_db[station, processing.users.owners[stream]] / 20)
    return np.asarray(roots / np.bincount(stream, roots)[stream])
