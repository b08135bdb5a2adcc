"""The spectral efficiency of a cell."""

import functools
from collections.abc import Mapping, Sequence
from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

from chanfw import fields
from chanfw.base import ChanfwError, limits
from chanfw.generators.generator import ChannelGenerator
from chanfw.generators.prepared import Changed, PreparedModel
from chanfw.metrics.base import ModelMetric, PreparedMetric
from chanfw.metrics.combiners import SCHEME, Combiner, check_separable
from chanfw.metrics.draws import SNR_DB, Draws
from chanfw.metrics.estimators import ESTIMATOR, knowledge_of
from chanfw.metrics.rates import Hardening, Instantaneous
from chanfw.metrics.users import ASSUMED, PILOTS, SERVED, USER, Users, are_white, power_of
from chanfw.numerics import streams


@attrs.frozen
class SpectralEfficiency(ModelMetric):
    """The sum of the `served` users' rates with linear processing, or that of one `user`.

    `snr_db` is each user's at `gain_db=0`. `pilots` has each user's pilot index, or is
    "orthogonal"; `None` is perfect knowledge. The `estimator` knows the model that draws, unless
    it is to `assume` another one, given by name or itself. `bound` is "instantaneous" or
    "hardening". There is no pre-log factor (Björnson, Hoydis and Sanguinetti, chapter 4).

    >>> import chanfw as cf
    >>> cell = cf.Cell([cf.Link(tx=cf.ULA(1), rx=cf.ULA(9))] * 2)
    >>> rate = SpectralEfficiency(0, "maximum-ratio", bound="hardening")
    >>> round(cf.Scenario(cell).compare(iid=cf.Iid()).measure(rate=rate).run().value(), 9)
    4.0
    """

    unit: ClassVar[str] = "bit/s/Hz"

    snr_db: float = attrs.field(validator=SNR_DB)
    scheme: str = attrs.field(default="mmse", validator=SCHEME)
    pilots: Sequence[int] | str | None = attrs.field(default=None, validator=PILOTS)
    served: Sequence[int] | None = attrs.field(default=None, validator=SERVED)
    user: int | None = attrs.field(default=None, validator=USER)
    bound: str = attrs.field(
        default="instantaneous", kw_only=True, validator=fields.choice("instantaneous", "hardening")
    )
    estimator: str = attrs.field(default="mmse", kw_only=True, validator=ESTIMATOR)
    assume: str | ChannelGenerator | None = attrs.field(
        default=None, kw_only=True, validator=ASSUMED
    )
    method: str = attrs.field(
        default="auto", kw_only=True, validator=fields.choice("auto", "monte-carlo")
    )

    def __attrs_post_init__(self) -> None:
        if self.served is not None and self.user is not None and self.user not in self.served:
            raise ChanfwError(
                f"SpectralEfficiency.user is {self.user}, but links[{self.user}] is not in served. "
                "Add it, or name a served user."
            )

    @override
    def on_model(
        self, model: PreparedModel, models: Mapping[str, ChannelGenerator]
    ) -> PreparedMetric:
        """Return the rates of a cell's users."""
        users = Users(type(self).__name__, model.link, self.snr_db)
        listed = range(len(users)) if self.served is None else self.served
        served = np.sort([users.checked("served", index) for index in listed])
        users.checked("user", self.user or 0)
        remedy = "Use fewer users"
        limits.check_memory("The users' products", (len(users.owners),) * 2, 64, remedy)
        known = knowledge_of(self, users, model, models)
        priors = functools.cache(
            lambda: (
                list(known.truth.priors)
                if known
                else users.priors(model.members, are_white(model.members))
            )
        )
        kind = Hardening if self.bound == "hardening" else Instantaneous
        combiner = Combiner(
            self.scheme, users, np.flatnonzero(np.isin(users.owners, served)), known, priors
        )
        rates = kind(users, served, self.user, combiner, known)
        if self.scheme == "zero-forcing":
            specimens = Draws(model, 4, functools.partial(streams.substream, 0), complex)
            pilots = users.pilots(self.pilots)
            check_separable(users, rates.streams, rates.estimates(specimens), pilots)
            if isinstance(rates, Hardening) and users.uplink:
                outputs = known.uses.outputs(known.truth) if known else priors()
                rates.force_zeros(
                    outputs, self.method == "auto" and all(map(_scatters, model.members))
                )
        if self.scheme == "mean-maximum-ratio" and not users.uplink:
            outputs = known.uses.outputs(known.truth) if known else priors()
            moments = users.by_stream([output.moment() for output in outputs])
            rates.mean_norms = power_of(moments)[rates.streams]
        closed = ("mean-maximum-ratio", "maximum-ratio")[: 1 + users.uplink]
        wanted = self.method == "auto" and self.scheme in closed
        if isinstance(rates, Hardening) and wanted and model.gaussian:
            rates.solve(priors())
        return rates


def _scatters(member: PreparedModel) -> bool:
    """Tell whether a user's channel is Gaussian about its mean."""
    return member.gaussian or (type(member) is Changed and _scatters(member.inner))
