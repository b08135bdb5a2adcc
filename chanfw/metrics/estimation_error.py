"""The error of a station's channel estimates."""

from collections.abc import Mapping, Sequence

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import Array, ChanfwError
from chanfw.generators.generator import ChannelGenerator
from chanfw.generators.prepared import PreparedModel
from chanfw.metrics.base import ModelMetric, PreparedMetric
from chanfw.metrics.draws import SNR_DB, Draws
from chanfw.metrics.estimators import ESTIMATOR, Knowledge, estimate, knowledge_of
from chanfw.metrics.users import ASSUMED, PILOTS, USER, Users, power_of


@attrs.frozen
class EstimationError(ModelMetric):
    """E‖h - ĥ‖² / E‖h‖² of one `user` of a cell, or the mean of that over all users.

    `snr_db`, `pilots` and `assume` are as for `SpectralEfficiency`. The `estimator` is "mmse",
    "element-wise" or "least-squares" (Björnson, Hoydis and Sanguinetti (3.9), (3.33) and (3.36)).
    The value is exact wherever the model's covariance is.

    >>> import chanfw as cf
    >>> study = cf.Scenario(cf.Cell([cf.Link(tx=cf.ULA(1), rx=cf.ULA(4))])).compare(iid=cf.Iid())
    >>> round(study.measure(error=EstimationError(0, pilots=[0], user=0)).run().value(), 9)
    0.5
    """

    snr_db: float = attrs.field(validator=SNR_DB)
    pilots: Sequence[int] | str | None = attrs.field(validator=PILOTS)
    user: int | None = attrs.field(default=None, validator=USER)
    estimator: str = attrs.field(default="mmse", validator=ESTIMATOR)
    assume: str | ChannelGenerator | None = attrs.field(
        default=None, kw_only=True, validator=ASSUMED
    )
    method: str = attrs.field(
        default="auto", kw_only=True, validator=fields.choice("auto", "monte-carlo")
    )

    @override
    def on_model(
        self, model: PreparedModel, models: Mapping[str, ChannelGenerator]
    ) -> PreparedMetric:
        """Return the errors of a cell's users."""
        users = Users(type(self).__name__, model.link, self.snr_db)
        users.checked("user", self.user or 0)
        known = knowledge_of(self, users, model, models)
        return _Errors(users, self.user, known, closed=self.method == "auto")


class _Errors(PreparedMetric):
    """The statistics are each user's squared error, and then each one's power."""

    def __init__(
        self, users: Users, user: int | None, known: Knowledge | None, *, closed: bool
    ) -> None:
        self._users, self._known, self._closed = users, known, closed
        self._counted = np.arange(len(users)) if user is None else np.array([user])
        powers = [power_of(prior.moment()) for prior in known.truth.priors] if known else []
        self._powers = np.array(powers) if powers else np.ones(len(users))
        for index in self._counted[self._powers[self._counted] <= 0]:
            raise ChanfwError(
                f"links[{index}] has no power, so {users.name} has no relative error for it. Turn "
                "the antennas towards its clusters, or name another user."
            )

    @override
    def statistics(self, draws: Draws) -> Array:
        streams = self._users.streams(draws)
        errors = streams - (estimate(draws, self._known.uses) if self._known else streams)
        starts = [span.start for span in self._users.spans]
        sums = ((abs(each) ** 2).sum(axis=2).T for each in (errors, streams))
        return np.vstack([np.add.reduceat(each, starts) for each in sums])

    @override
    def known_means(self) -> Array | None:
        if not self._closed:
            return None
        if (known := self._known) is None:
            return np.append(0 * self._powers, self._powers)
        errors = list(map(power_of, known.uses.errors(known.truth)))
        return np.append(np.maximum(errors, 0), self._powers)

    @override
    def by_user(self, means: Array) -> Array:
        errors, powers = means.reshape(2, -1)
        return np.asarray(errors / np.maximum(powers, 1e-250))

    @override
    def value(self, means: Array) -> float:
        return float(self.by_user(means)[self._counted].mean())
