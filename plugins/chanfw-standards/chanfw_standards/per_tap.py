"""A correlation matrix for each tap."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar

import attrs
from typing_extensions import override

import chanfw as cf
from chanfw_standards.rayleigh import rayleigh


@attrs.frozen
class PerTap(cf.PreparedGenerator):
    r"""One Rayleigh model for each tap, in the rising order of `link.delays_s`.

    The link gives each tap its delay and power, and has the line of sight.

    $$ \mathrm{vec} \, H_l \sim \mathcal{CN}(0, p_l \, C_l) $$

    Args:
        models: For each tap l of power p, the model that gives its covariance C.

    Source: the correlation for each tap that channel emulators offer.

    >>> link = cf.Link(cf.ULA(1), cf.ULA(2), [cf.Cluster(), cf.Cluster(delay_s=1e-7)])
    >>> model = PerTap([cf.Kronecker(rx_matrix=[[1, r], [r, 1]]) for r in (0.9, 0.1)])
    >>> cf.prepare(model, link).tap_covariance(1).real.round(9)
    array([[0.5 , 0.05],
           [0.05, 0.5 ]])
    """

    handles: ClassVar[tuple[str, ...]] = ("distance", "polarisation_matrix")

    models: Sequence[cf.ChannelGenerator] = attrs.field(
        validator=cf.fields.sequence(cf.fields.instance(cf.ChannelGenerator))
    )

    @override
    def on_link(self, link: cf.Link) -> cf.PreparedModel:
        """Return each model's covariance in its tap."""
        if len(self.models) != len(link.taps):
            raise cf.UnsupportedLinkError(
                f"PerTap.models has {len(self.models)} models, but the link has {len(link.taps)} "
                "taps. Give one for each of link.delays_s."
            )
        own = {
            index: rayleigh(self, model, link.flat(tap))
            for index, (model, tap) in enumerate(zip(self.models, link.taps, strict=True))
            if tap.power
        }
        for index in (i for i, prepared in own.items() if prepared.delays_s.any()):
            raise cf.UnsupportedLinkError(
                f"PerTap.models[{index}] has delays of its own. Give a flat model."
            )
        return _Taps(link, own).plus(link.direct)


class _Taps(cf.PreparedGaussian):
    def __init__(self, link: cf.Link, own: dict[int, cf.PreparedModel]) -> None:
        terms = [
            [cf.Modes.joint(own[index].covariance()).scaled(tap.power)] if tap.power else []
            for index, tap in enumerate(link.taps)
        ]
        super().__init__(link, terms)
        self._own = own

    @override
    def doppler(self, index: int) -> Any:
        return self._own[index].doppler(0) if index in self._own else super().doppler(index)

    @override
    def for_workers(self) -> cf.PreparedModel:
        light = super().for_workers()
        vars(light)["_own"] = {}
        return light
