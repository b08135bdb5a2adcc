"""A wrapper needs `on_link`."""

from typing import ClassVar

import attrs
import numpy as np
from typing_extensions import override

import chanfw as cf


@attrs.frozen
class Cabled(cf.PreparedGenerator):
    """Another model behind receive cables, each `step_deg` of phase longer than the last."""

    handles: ClassVar[tuple[str, ...]] = ("distance", "beam_squint", "polarisation_matrix")

    model: cf.ChannelGenerator = attrs.field(validator=cf.fields.instance(cf.ChannelGenerator))
    step_deg: float = attrs.field(validator=cf.fields.real())

    @override
    def on_link(self, link: cf.Link) -> cf.PreparedModel:
        """Return the other model on the link, with a fixed matrix in front of it."""
        phases = np.radians(self.step_deg) * np.arange(len(link.rx))
        return cf.prepare(self.model, link).transformed(left=np.diag(np.exp(-1j * phases)))
