"""The error of a station's channel estimates."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, ChanfwError
from chanfw.generators.generator import ChannelGenerator
from chanfw.generators.prepared import PreparedModel
from chanfw.metrics.allocation import EXPONENT
from chanfw.metrics.base import ModelMetric, PreparedMetric
from chanfw.metrics.draws import Draws
from chanfw.metrics.estimators import ESTIMATOR, Knowledge, estimate, knowledge_of
from chanfw.metrics.priors import power_of
from chanfw.metrics.users import ASSUMED, PILOTS, POWERS, SERVING, SNR_DB, USER, Pilots, Users


@attrs.frozen
class EstimationError(ModelMetric):
    """E‖h - ĥ‖² / E‖h‖² of one `user`, or the mean of that over the users of a cell or a network.

    h is the user's channel to all stations that serve it. The `estimator` is "mmse", "element-wise"
    or "least-squares" (Björnson, Hoydis and Sanguinetti (3.9), (3.33) and (3.36)), and the other
    parameters are as for `SpectralEfficiency`. The value is exact wherever the covariance is.

    >>> import chanfw as cf
    >>> study = cf.Scenario(cf.Cell([cf.Link(tx=cf.ULA(1), rx=cf.ULA(4))])).compare(iid=cf.Iid())
    >>> round(study.measure(error=EstimationError(0, pilots=[0], user=0)).run().value(), 9)
    0.5
    """

    snr_db: float = attrs.field(validator=SNR_DB)
    pilots: Pilots = attrs.field(validator=PILOTS)
    user: int | None = attrs.field(default=None, validator=USER)
    estimator: str = attrs.field(default="mmse", validator=ESTIMATOR)
    assume: str | ChannelGenerator | None = attrs.field(
        default=None, kw_only=True, validator=ASSUMED
    )
    method: str = attrs.field(
        default="auto", kw_only=True, validator=fields.choice("auto", "monte-carlo")
    )
    serving: Any = attrs.field(default=None, kw_only=True, validator=SERVING, eq=fields.array_key)
    powers_db: Any = attrs.field(default=None, kw_only=True, validator=POWERS)
    power_control: float | None = attrs.field(default=None, kw_only=True, validator=EXPONENT)

    @override
    def on_model(
        self, model: PreparedModel, models: Mapping[str, ChannelGenerator]
    ) -> PreparedMetric:
        """Return the errors of the served users."""
        users = Users(self, model)
        known = knowledge_of(self, users, model, models)
        return _Errors(users, self.user, known, closed=self.method == "auto")


class _Errors(PreparedMetric):
    """The statistics are each served user's squared error, and then each one's power."""

    def __init__(
        self, users: Users, user: int | None, known: Sequence[Knowledge], *, closed: bool
    ) -> None:
        self._users, self._known, self._closed = users, known, closed
        self.served, self._firsts = tuple(users.served.tolist()), [own.start for own in users.spans]
        self._masks = [users.serving[span][:, self._firsts] for span in users.spans_of_parts]
        self._counted = (
            users.served == user if user is not None else np.ones(len(self.served), bool)
        )
        self._powers = np.ones(len(self.served))
        if known[0].truth:
            self._powers = self._totals(enumerate(p.moment() for p in own.priors) for own in known)
        for index in users.served[self._counted & (self._powers <= 0)]:
            raise ChanfwError(
                f"{users.called(index)} has no power, so {users.name} has no relative error for "
                "it. Turn the antennas towards its clusters, or name another user."
            )

    def _totals(self, parts: Iterable[Iterable[tuple[int, Array]]]) -> Array:
        """Add up the traces of each part's users' matrices over the stations that serve them."""
        totals = np.zeros(len(self._users))
        for known, mask, matrices in zip(self._known, self._masks, parts, strict=True):
            for user, own in matrices:
                totals[user] += known.streams.by_station(power_of(own), 0) @ mask[:, user]
        return totals[self._users.served]

    @override
    def statistics(self, draws: Draws) -> Array:
        draws, totals = self._users.precise(draws), np.zeros((2, len(self._users), draws.size))
        for index, (known, mask) in enumerate(zip(self._known, self._masks, strict=True)):
            own = draws.part(index)
            streams, estimates = (estimate(own, known.streams, each) for each in (None, known.uses))
            for total, values in zip(totals, (streams - estimates, streams), strict=True):
                powers = np.add.reduceat(
                    known.streams.by_station(abs(values) ** 2, 2), self._firsts, 1
                )
                total += np.einsum("tks,sk->kt", powers, mask)
        return totals[:, self._users.served].reshape(-1, draws.size)

    @override
    def known_means(self) -> Array | None:
        if not self._closed:
            return None
        errors = self._totals(
            own.uses.errors(own.truth, np.flatnonzero(mask.any(axis=0)))
            if own.uses and own.truth
            else ()
            for own, mask in zip(self._known, self._masks, strict=True)
        )
        return np.append(np.maximum(errors, 0), self._powers)

    @override
    def by_user(self, means: Array) -> Array:
        errors, powers = means.reshape(2, -1)
        return np.asarray(errors / np.maximum(powers, 1e-250))

    @override
    def value(self, means: Array) -> float:
        return float(self.by_user(means)[self._counted].mean())
