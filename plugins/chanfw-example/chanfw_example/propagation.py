"""A propagation needs `propagate`."""

import attrs
import numpy as np
from typing_extensions import override

import chanfw as cf


@attrs.frozen
class Blockage(cf.Propagation):
    """A line of sight that the buildings block more often the longer a link is."""

    mean_free_path_m: float = attrs.field(default=100.0, validator=cf.fields.real(above=0))
    blocked_db: float = attrs.field(default=20.0, validator=cf.fields.real(0, 100))

    @override
    def propagate(self, layout: cf.Layout, rng: np.random.Generator) -> cf.LinkParameters:
        """Return arrays of shape (stations, users), using only `rng` for randomness."""
        distance = layout.distance_m
        clear = rng.exponential(self.mean_free_path_m, distance.shape) > distance
        gain_db = 20 * np.log10(cf.SPEED_OF_LIGHT / (4 * np.pi * layout.carrier_hz * distance))
        return cf.LinkParameters(
            gain_db=np.where(clear, gain_db, gain_db - self.blocked_db),
            k_factor_db=np.where(clear, 10, -np.inf),
        )
